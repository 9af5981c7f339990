"""What is done to checked Datasets: counts from rates, the basis, thinning and joining."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from creditbayes.data import periods
from creditbayes.data.columns import names
from creditbayes.data.dataset import (
    GIVEN_RATE,
    ONLY_BUCKET,
    PANEL,
    bucket_rates,
    checked,
    has_bucket_rates,
    has_history,
    is_counted,
    ordinals_of,
    pooled_rate,
    with_notes,
)
from creditbayes.data.histories import counts
from creditbayes.data.options import Obligors
from creditbayes.data.wording import quoted
from creditbayes.errors import DataError, check_choice
from creditbayes.notes import Note, concerning, notes_in


def as_counts(data: xr.Dataset, obligors: Obligors) -> xr.Dataset:
    """Rates as the counts of cohorts of constant size."""
    if is_counted(data) or not has_history(data):
        raise DataError("obligors= turns rates into counts, but the data has no rates. Omit it.")
    buckets = data["bucket"].values.tolist() if has_bucket_rates(data) else [ONLY_BUCKET]
    rates = bucket_rates(data)
    sizes = np.where(np.isnan(rates), np.nan, counts.cohort_sizes(obligors, buckets))
    panels = {"defaults": np.round(rates * sizes), "obligors": sizes, GIVEN_RATE: rates}
    data = data.drop_vars(["default_rate", "bucket"], errors="ignore").assign_coords(bucket=buckets)
    data = data.assign({name: (PANEL, panel) for name, panel in panels.items()})
    data = data.assign_attrs(guessed_obligors=1)
    notes = [note for note in notes_in(data.attrs) if Note.of(note).code != "rates-only"]
    return with_notes(checked(data).assign_attrs(notes=""), [*notes, counts.FROM_RATES])


def deannualised(data: xr.Dataset) -> xr.Dataset:
    """Counts that were made from annualised rates, made again from one period's rates."""
    per_year = data.attrs["periods_per_year"]
    rate = data[GIVEN_RATE] / per_year
    data = data.assign({GIVEN_RATE: rate, "defaults": (rate * data["obligors"]).round()})
    note = f"The rates are annualised, so they were divided by {per_year} to count the defaults."
    return with_notes(data.assign_attrs(basis="flow"), [note] if per_year > 1 else [])


def of_buckets(data: xr.Dataset, wanted: Sequence[str]) -> xr.Dataset:
    """Only these buckets, in the data's order."""
    present = data["bucket"].values.tolist() if "bucket" in data.dims else [ONLY_BUCKET]
    for name in wanted:
        check_choice("bucket", name, present)
    return checked(data.isel(bucket=np.isin(present, wanted), missing_dims="ignore"))


def check_flow(basis: str | None) -> None:
    if basis not in (None, "flow", "unknown"):
        raise DataError(
            f"Counts are new defaults in each period, but the basis is {basis!r}. "
            "Use rates without obligors, or give basis='flow' if the figures are a flow."
        )


def thinned(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """Keep one overlapping one-year window in each year, ending with the history's last."""
    ordinals, per_year = ordinals_of(parts[0])
    if per_year == 1:
        raise DataError(
            "The periods are years, so one-year windows do not overlap. Omit overlapping=."
        )
    last = ordinals[~np.isnan(pooled_rate(parts[0]))].max(initial=ordinals[0])

    def thin(data: xr.Dataset) -> xr.Dataset:
        own = ordinals_of(data)[0]
        kept = own % per_year == last % per_year
        return checked(data.isel(period=kept).assign_coords(period=own[kept] // per_year))

    history, *rest = (thin(p) if p.attrs["periods_per_year"] == per_year else p for p in parts)
    note = (
        f"The one-year windows overlap, so one a year is kept: that of "
        f"{periods.label(last, per_year)} and of the same {periods.UNIT[per_year]} in other years."
    )
    return [with_notes(history.assign_attrs(basis="flow"), [note]), *rest]


def joined(parts: list[xr.Dataset]) -> xr.Dataset:
    """The first Dataset with the series of the others, over all their periods."""
    data, *rest = parts
    for part in rest:
        part = _as_often(part, data.attrs["periods_per_year"])
        _check_joinable(data, part)
        source = part.attrs["source"]
        notes = [f"Joined by period from {source}: {', '.join(map(str, part.data_vars))}."]
        notes += [concerning(source, note) for note in notes_in(part.attrs)]
        merged = xr.merge([data, part], join="outer", compat="equals", combine_attrs="override")
        data = with_notes(checked(merged), notes)
        data = marked_as_averaged(data, part.attrs.get("averaged", "").splitlines())
    return data


def marked_as_averaged(data: xr.Dataset, series: Iterable[object]) -> xr.Dataset:
    """With a record of any house prices among these means, since a scenario's must be means too."""
    prices = [str(name) for name in series if names.usual_role(str(name)) == "house_price"]
    known = data.attrs.get("averaged", "").splitlines()
    return data.assign_attrs(averaged="\n".join([*known, *prices])) if prices else data


def _as_often(part: xr.Dataset, per_year: int) -> xr.Dataset:
    """Series of shorter periods as their means. A period that lacks one of its parts is missing."""
    ordinals, own = ordinals_of(part)
    if own <= per_year or own % per_year or has_history(part):
        return part
    size = own // per_year
    groups = part.assign_coords(period=ordinals // size).groupby("period")
    means = groups.mean().where(groups.count() == size)
    means = means.assign_coords(period=periods.labels(means["period"].values, per_year))
    note = f"Each {periods.UNIT[per_year]} has the mean of its {periods.UNIT[own]}s."
    means = with_notes(checked(means.assign_attrs(part.attrs)), [note])
    return marked_as_averaged(means, means.data_vars) if per_year == 1 else means


def _check_joinable(data: xr.Dataset, part: xr.Dataset) -> None:
    source = part.attrs["source"]
    ours, theirs = (periods.UNIT[each.attrs["periods_per_year"]] for each in (data, part))
    if ours != theirs:
        raise DataError(
            f"The history is by {ours}, but {source} is by {theirs}. Give the series for each "
            f"{ours}, or make whole years of the history with yearly."
        )
    if has_history(part):
        raise DataError(
            f"Only the first source may hold a default history, but {source} has one. Put it "
            "first, or rename its column to use it as a covariate."
        )
    for name in part.data_vars:
        if name in data:
            raise DataError(
                f"{source} has the series {quoted(name)}, as an earlier source has. "
                "Rename or remove one."
            )
    (one, _), (other, _) = ordinals_of(data), ordinals_of(part)
    if one[-1] < other[0] or other[-1] < one[0]:
        raise DataError(
            f"{source} runs from {part['period'].values[0]} to {part['period'].values[-1]} and "
            "shares no period with the history. Check the periods of both."
        )
