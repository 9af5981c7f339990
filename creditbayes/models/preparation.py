"""Taking from a Dataset what a model needs, with errors that say what is missing."""

import json
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data import pooled_rate, read
from creditbayes.data.dataset import (
    GIVEN_RATE,
    ONLY_BUCKET,
    check_history,
    has_bucket_rates,
    history_names,
    mean_rates,
)
from creditbayes.data.excluding import excluded
from creditbayes.data.reading import Source
from creditbayes.data.wording import listed
from creditbayes.data.years import yearly_means
from creditbayes.errors import DataError
from creditbayes.notes import note_attrs, notes_in, qualifier


def with_notes(data: xr.Dataset, notes: Iterable[str]) -> xr.Dataset:
    """The data with notes on what a model did to it, which every forecast repeats."""
    return data.assign_attrs(note_attrs([*model_notes(data), *notes], "model_notes"))


def model_notes(data: xr.Dataset) -> list[str]:
    """What a model did to the data. The first release stored no kinds, and had one qualifier."""
    notes = notes_in(data.attrs, "model_notes")
    if "model_notes_kinds" in data.attrs:
        return notes
    return [qualifier(note) if note.startswith("The model uses") else note for note in notes]


def bucket_labels(data: xr.Dataset) -> list[str]:
    """The buckets; a series of rates is one bucket."""
    return data["bucket"].values.tolist() if "bucket" in data.coords else [ONLY_BUCKET]


def sector_labels(data: xr.Dataset) -> list[str] | None:
    """Each bucket's sector, if the data has them."""
    return list(map(str, data["sector"].values)) if "sector" in data.coords else None


def up_to_last_default(data: xr.Dataset) -> xr.Dataset:
    """The data without the periods after its default history, which forecasts start from."""
    if not data.data_vars:
        return data
    return data.isel(period=slice(np.flatnonzero(~np.isnan(pooled_rate(data)))[-1] + 1))


def default_history(
    source: Source, series: Sequence[str] = (), *, by_bucket: bool = False
) -> xr.Dataset:
    """The default history and the named series, from its first period with data to its last."""
    data = selected(read(source), series, by_bucket=by_bucket)
    return _with_whole_series(spanning(data, ~np.isnan(pooled_rate(data)), least=2), data, series)


def beside_whole_series(source: Source, series: Sequence[str]) -> xr.Dataset:
    """The same, from the first period in which all the series have begun."""
    data = selected(read(source), series)
    has_begun = np.cumsum(~np.isnan(covariate_matrix(data, series)), axis=0).all(axis=1)
    kept = spanning(data, has_begun & ~np.isnan(pooled_rate(data)), least=2)
    return _with_whole_series(kept, data, series)


def _with_whole_series(kept: xr.Dataset, data: xr.Dataset, series: Sequence[str]) -> xr.Dataset:
    """The series often start before the defaults and end after them. An attribute keeps that."""
    names = [base for name in series if (base := lag_of(name)[0]) in data]
    if not names or any(data[name].ndim != 1 for name in names):
        return kept
    table = whole_series(data, list(dict.fromkeys(names)))
    return kept.assign_attrs(whole_series=json.dumps(table.to_dict("split")))


def whole_series(data: xr.Dataset, names: Sequence[str]) -> pd.DataFrame:
    """Series by period, with their values before and after the prepared data."""
    own = pd.DataFrame(covariate_matrix(data, names), data["period"].values, list(names))
    if "whole_series" not in data.attrs:
        return own
    table = pd.DataFrame(**json.loads(data.attrs["whole_series"])).reindex(columns=own.columns)
    if not own.index.isin(table.index).all():  # The periods have been changed since.
        return own
    table.loc[own.index] = own
    return table


def selected(data: xr.Dataset, series: Sequence[str], *, by_bucket: bool = False) -> xr.Dataset:
    """The default history, any LGD, and the named series, which must all be there.

    A name such as "gdp[t-2]" is that series, two periods before. Only with `by_bucket` may the
    history be rates in several buckets.
    """
    check_history(data)
    if has_bucket_rates(data) and not by_bucket:
        raise DataError(
            f"The data has rates in {data.sizes['bucket']} buckets and no counts, which only "
            "SectorFactor can take (sector-factor). For another model, give the cohort sizes with "
            "obligors=, or fit the buckets one by one with read_segments or --by."
        )
    lagged = {name: lag_of(name) for name in series if name not in data and lag_of(name)[1]}
    require(data, [lagged[name][0] if name in lagged else name for name in series])
    data = data.assign({name: data[base].shift(period=k) for name, (base, k) in lagged.items()})
    bases = [lag_of(name)[0] for name in series]
    for_capital = ["lgd", "defaults"] if "lgd" in data else []
    wanted = dict.fromkeys([*history_names(data), *series, *bases, *for_capital, GIVEN_RATE])
    data = data[[name for name in wanted if name in data]]
    if not lagged:
        return data
    known = np.cumsum(~np.isnan(covariate_matrix(data, list(lagged))).any(axis=1)) > 0
    return spanning(data, known, least=2)


def lag_of(covariate: str) -> tuple[str, int]:
    """The series and the lag in a name such as "gdp[t-2]"; any other name has a lag of 0."""
    found = re.fullmatch(r"(.+)\[t-(\d{1,3})\]", str(covariate))
    return (found[1], int(found[2])) if found else (covariate, 0)


def history_means(data: xr.Dataset) -> tuple[np.ndarray, float]:
    """`yearly_means` of the user's whole history, even if a model has kept only a part of it."""
    whole = json.loads(data.attrs.get("whole_history", "{}"))
    if whole.get("kept") != _extent(data):
        return yearly_means(data)
    return np.array(whole["pd"]), whole["lgd"]


def with_means_of(joined: xr.Dataset, histories: Iterable[xr.Dataset]) -> xr.Dataset:
    """Histories side by side, with the `history_means` that each has alone."""
    if not joined.data_vars:
        return joined
    pds = np.concatenate([history_means(data)[0] for data in histories])
    whole = {"kept": _extent(joined), "pd": pds.tolist(), "lgd": np.nan}
    return joined.assign_attrs(whole_history=json.dumps(whole))


def _extent(data: xr.Dataset) -> list[object]:
    return [
        *data["period"].values[[0, -1]].tolist(),
        bucket_labels(data),
        mean_rates(data).tolist(),
    ]


def require(data: xr.Dataset, series: Iterable[str]) -> None:
    """Refuse data that lacks one of these series."""
    for name in series:
        if name not in data:
            raise DataError(
                f"The model needs a series named {name!r}, and the data has "
                f"{', '.join(map(str, data))}. Add the column, join another file with "
                "read([first, second]), or rename one with columns=."
            )


def spanning(data: xr.Dataset, present: np.ndarray, least: int) -> xr.Dataset:
    """The data from the first period that is `present` to the last, with a note if that is less."""
    where = np.flatnonzero(present)
    if len(where) < least:
        raise DataError(
            f"The model needs at least {least} periods with data, and there are {len(where)}. "
            "Use a longer history or a simpler model."
        )
    kept = data.isel(period=slice(where[0], where[-1] + 1))
    left_out = data.sizes["period"] - kept.sizes["period"]
    if not left_out:
        return kept
    pds, lgd = history_means(data)
    whole = {"kept": _extent(kept), "pd": pds.tolist(), "lgd": lgd}
    kept = kept.assign_attrs(whole_history=json.dumps(whole))
    first, last = kept["period"].values[[0, -1]]
    others = "1 other period lacks" if left_out == 1 else f"{left_out} other periods lack"
    note = f"The model uses {first} to {last}; {others} the series that it models."
    return with_notes(kept, [qualifier(note)])


def check_complete(data: xr.Dataset, series: Iterable[str], remedy: str) -> None:
    """Refuse a gap in any of these series."""
    labels = data["period"].values
    for name in series:
        missing = ~np.isfinite(data[name].values)
        if not missing.any():
            continue
        text = f"{name} has no value in {listed(labels[missing])}."
        first = np.argmax(missing)
        earlier = f"End the history sooner, with last={str(labels[first - 1])!r}."
        if first > 1 and excluded(data)[first]:
            raise DataError(f"{text} This model cannot bridge the gap of exclude=. {earlier}")
        if first > 1 and missing[first:].all():
            raise DataError(f"{text} The defaults run on after that series has ended. {earlier}")
        raise DataError(f"{text} {remedy}")


def check_inside(data: xr.Dataset, name: str, remedy: str) -> None:
    """Refuse a fraction of exactly 0 or 1, which has no density."""
    values = data[name].values
    for edge, beyond in ((0, values <= 0), (1, values >= 1)):
        if beyond.any():
            periods = data["period"].values[beyond.reshape(len(beyond), -1).any(axis=1)]
            raise DataError(
                f"{name} is exactly {edge} in {listed(periods)}, which this "
                f"model cannot take. {remedy}"
            )


def check_rates(data: xr.Dataset) -> None:
    """Refuse a default rate of exactly 0 or 1."""
    check_inside(
        data,
        "default_rate",
        "SingleFactor and the other factor models can, as counts: give defaults and obligors, or "
        "the cohort's size with obligors=.",
    )


def never_changes(values: np.ndarray) -> np.ndarray:
    """Whether each column's values are the same, but for gaps and rounding to single precision."""
    highest = np.fmax.reduce(values)
    return highest - np.fmin.reduce(values) <= 1e-6 * np.abs(highest)


def covariate_matrix(data: xr.Dataset, names: Sequence[str]) -> np.ndarray:
    """The covariates as (period, covariate)."""
    return np.array([data[name].values for name in names]).reshape(-1, data.sizes["period"]).T


def check_covariates(data: xr.Dataset, names: Sequence[str]) -> None:
    """Refuse covariates that have gaps, or whose effects could not be told apart."""
    for name in names:
        if lag_of(name)[0] in ("defaults", "obligors", "default_rate", "factor", GIVEN_RATE):
            raise DataError(f"{name} cannot be a covariate. Rename the column if it is one.")
    bases = [base for name in names if (base := lag_of(name)[0]) in data]
    check_complete(
        data, [*names, *bases], "Fill the covariate's gap, or shorten the history to avoid it."
    )
    values = covariate_matrix(data, names)
    for name, column in zip(names, values.T, strict=True):
        if np.ptp(column) == 0:
            raise DataError(f"The covariate {name} never changes. Leave it out.")
    if len(names) > 1 and np.linalg.eigvalsh(np.corrcoef(values.T))[0] < 1e-8:
        raise DataError(f"One of {', '.join(names)} is a combination of the others. Leave it out.")
