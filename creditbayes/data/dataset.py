"""The checked Dataset that every other layer receives."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import xarray as xr

from creditbayes.data import periods
from creditbayes.data.wording import listed
from creditbayes.errors import DataError, check_choice, check_count
from creditbayes.notes import note_attrs, notes_in, with_code
from creditbayes.runtime import limits

BASES = ("flow", "stock", "annualised")
GIVE_BASIS = (
    'Read the data with basis="flow" (new defaults in each period), "stock" (the share delinquent '
    'at its end) or "annualised"'
)
ONLY_BUCKET = "all"
PANEL = ("period", "bucket")
UNNAMED_SOURCE = "a table"
#: The rates that `obligors=` turned into counts. They are neither a history nor a covariate.
GIVEN_RATE = "given_rate"
#: The coordinates that may describe each bucket.
BUCKET_COORDINATES = ("sector", "grade")

#: Turns the flat position of a faulty value into the words that locate it for the user.
type Locate = Callable[[int], str]


def says_little(data: xr.Dataset) -> bool:
    """Whether it has under five defaults or periods. A fit that is saved without it keeps that."""
    if not has_history(data):
        return "says_little" in data.attrs
    periods = np.sum(~np.isnan(pooled_rate(data)))
    return bool(min(periods, data["defaults"].sum() if is_counted(data) else periods) < 5)


def periods_seen(data: xr.Dataset) -> int:
    """How many periods have a default rate, in the sector that has the fewest.

    A fit that is saved without its data keeps the count. If it is an earlier release's, all count.
    """
    if not has_history(data):
        return int(data.attrs.get("periods_seen", data.sizes["period"]))
    parts = [own for _, own in data.groupby("sector")] if "sector" in data.coords else [data]
    return min(int(np.sum(~np.isnan(pooled_rate(own)))) for own in parts)


def is_counted(data: xr.Dataset) -> bool:
    """Whether its default history is counts of defaults and obligors."""
    return "obligors" in data


def has_history(data: xr.Dataset) -> bool:
    """Whether it has a default history, as counts or as rates."""
    return is_counted(data) or "default_rate" in data


def has_bucket_rates(data: xr.Dataset) -> bool:
    """Whether its default history is rates by period and bucket, with no counts."""
    return not is_counted(data) and "default_rate" in data and "bucket" in data["default_rate"].dims


def history_names(data: xr.Dataset) -> list[str]:
    """The series that make up its default history."""
    return ["defaults", "obligors"] if is_counted(data) else ["default_rate"]


def checked(data: xr.Dataset) -> xr.Dataset:
    """A copy of `data` on its complete grid with all attributes set, or a `DataError`."""
    data, per_year = _on_grid(data)
    if is_counted(data):
        data = _with_counts(data)
    elif "default_rate" in data:
        data = _with_rates(data)
    for name in ("default_rate", "lgd"):
        if name in data:
            _check_fractions(data[name], by_bucket=name != "lgd" and has_bucket_rates(data))
    basis = "flow" if is_counted(data) else data.attrs.get("basis", "unknown")
    check_choice("basis", basis, (*BASES, "unknown"))
    attrs = {"source": UNNAMED_SOURCE, "notes": ""} | data.attrs
    return data.assign_attrs(attrs, periods_per_year=per_year, basis=basis)


def with_notes(data: xr.Dataset, notes: Iterable[str]) -> xr.Dataset:
    """`data` with more notes, none of them twice."""
    return data.assign_attrs(note_attrs([*notes_in(data.attrs), *notes]))


def check_history(data: xr.Dataset) -> None:
    """Refuse data without defaults or a default rate, and say why a likely series is not one."""
    if not has_history(data):
        notes = with_code(notes_in(data.attrs), "not-a-history")
        reasons = "".join(f" {note}" for note in notes)
        raise DataError(
            f"The data has no default history, only {listed(data)}.{reasons} It needs defaults and "
            "obligors, or a default rate; if they have other names, give them in columns=. Other "
            "series go in a second file, after the history."
        )


def tallies(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The defaults and obligors by period and bucket. A rate counts as a cohort of size 1."""
    if is_counted(data):
        return data["defaults"].values, data["obligors"].values
    rates = np.column_stack([data["default_rate"].transpose("period", ...)])
    return rates, ~np.isnan(rates)


def pooled_rate(data: xr.Dataset) -> np.ndarray:
    """The default rate of each period over all buckets; NaN where it is missing.

    Rates in several buckets have no sizes, so theirs is the plain mean of the buckets present.
    """
    check_history(data)
    defaults, obligors = (np.nansum(panel, axis=1) for panel in tallies(data))
    return defaults / np.where(obligors > 0, obligors, np.nan)


def bucket_rates(data: xr.Dataset) -> np.ndarray:
    """The default rates by period and bucket, with NaN in the gaps. One series is one bucket."""
    defaults, obligors = tallies(data)
    return defaults / np.where(obligors > 0, obligors, np.nan)


def mean_rates(data: xr.Dataset) -> np.ndarray:
    """The mean of each bucket's default rates; 0 if it has none."""
    rates = bucket_rates(data)
    return np.nansum(rates, axis=0) / np.maximum(np.sum(~np.isnan(rates), axis=0), 1)


def future_periods(data: xr.Dataset, horizon: int) -> list[int | str]:
    """The labels of the `horizon` periods that follow the last one."""
    horizon = check_count("horizon", horizon, 1, limits.HORIZON)
    ordinals, per_year = ordinals_of(data)
    return [periods.label(ordinals.max() + step, per_year) for step in range(1, horizon + 1)]


def ordinals_of(data: xr.Dataset) -> tuple[np.ndarray, int]:
    """The ordinal of each period, and the periods per year."""
    found = periods.from_labels(data["period"].values)
    if found is None:
        raise DataError(
            "The Dataset's periods must be whole years, or labels of one kind such as '1991H1', "
            "'1991Q1' or '1991-01'. For other spellings, read data.to_dataframe() instead."
        )
    return found


def check_counts(defaults: np.ndarray, obligors: np.ndarray, locate: Locate) -> None:
    """Refuse counts that no cohort could produce. NaN passes."""
    check_whole("obligors", obligors, locate)
    check_whole("defaults", defaults, locate)
    if (faulty := defaults > obligors).any():
        at = int(faulty.argmax())
        raise DataError(
            f"{locate(at)}: there are more defaults ({defaults.flat[at]:,.0f}) than obligors "
            f"({obligors.flat[at]:,.0f}). Obligors are counted at the start of the period, "
            "those who then default included; correct the counts, or see if they are swapped."
        )


def check_whole(name: str, values: np.ndarray, locate: Locate) -> None:
    """Refuse a count that is negative, fractional or absurdly large. NaN passes."""
    faults = {
        "is negative": values < 0,
        "is not a whole number": np.floor(values) < values,
        "is too large to be a count": values > 1e15,
    }
    for cause, faulty in faults.items():
        if faulty.any():
            at = int(faulty.argmax())
            raise DataError(
                f"{locate(at)}: {name} is {values.flat[at]:.10g}, which {cause}. Give a count of "
                "borrowers, or leave the cell empty; rates belong in a column 'default_rate'."
            )


def check_bucket_count(count: int) -> None:
    if not 1 <= count <= limits.BUCKETS:
        raise DataError(
            f"The data has {count:,} buckets; it may have 1 to {limits.BUCKETS}. A bucket is a "
            "grade or a pool, not a borrower: merge buckets, or name another column in columns=."
        )


def _on_grid(data: xr.Dataset) -> tuple[xr.Dataset, int]:
    if "period" not in data.coords:
        raise DataError("The Dataset has no coordinate 'period'. Add one, or read a table.")
    if data["period"].size < 2:
        raise DataError("The data has fewer than two periods. A history needs at least two.")
    ordinals, per_year = ordinals_of(data)
    grid = periods.grid(ordinals, per_year)
    if np.array_equal(ordinals, grid):
        return data, per_year
    if twice := data["period"].values[data.indexes["period"].duplicated()].tolist():
        raise DataError(f"The Dataset holds period {twice[0]} twice. Keep one of them.")
    return data.reindex(period=periods.labels(grid, per_year)), per_year


def _with_counts(data: xr.Dataset) -> xr.Dataset:
    if "defaults" not in data:
        raise DataError("The Dataset has 'obligors' but no 'defaults'. Add the default counts.")
    if "bucket" not in data.coords:  # the buckets were added up, which rates cannot be
        data = data.drop_vars(GIVEN_RATE, errors="ignore")
    data = _as_panel(data, [name for name in ("defaults", "obligors", GIVEN_RATE) if name in data])
    defaults, obligors = tallies(data)
    check_counts(defaults, obligors, partial(_place, data["defaults"]))
    missing = np.isnan(defaults) | np.isnan(obligors)
    if np.array_equal(np.isnan(defaults), np.isnan(obligors)):
        return data
    return data.assign({name: data[name].where(~missing) for name in ("defaults", "obligors")})


def _with_rates(data: xr.Dataset) -> xr.Dataset:
    """Rates in several buckets as a panel, and those of one bucket as a plain series."""
    if has_bucket_rates(data) and data.sizes["bucket"] == 1:
        data = data.isel(bucket=0)
    if not has_bucket_rates(data):
        labels = [name for name in ("bucket", *BUCKET_COORDINATES) if name in data.coords]
        return data.drop_vars([name for name in labels if not data[name].ndim])
    has_defaults = "defaults" in data and "bucket" in data["defaults"].dims
    return _as_panel(data, ["default_rate", "defaults"] if has_defaults else ["default_rate"])


def _place(series: xr.DataArray, at: int) -> str:
    cell = series[np.unravel_index(at, series.shape)]
    bucket = f", bucket {cell['bucket'].item()!r}" if "bucket" in series.dims else ""
    return f"Period {cell['period'].item()}{bucket}"


def _as_panel(data: xr.Dataset, names: list[str]) -> xr.Dataset:
    """These series by period and bucket, a shape that selecting, summing or transposing undoes."""
    has_buckets = "bucket" in data.coords or "bucket" in data.dims
    buckets = np.atleast_1d(data["bucket"] if has_buckets else ONLY_BUCKET).astype(str)
    check_bucket_count(len(buckets))
    if len(set(buckets)) < len(buckets):
        raise DataError("The Dataset holds a bucket twice. Give each bucket its own name.")
    data = data.drop_vars("bucket", errors="ignore").assign_coords(bucket=buckets)
    for name in BUCKET_COORDINATES:
        if name in data.coords and not data[name].ndim:
            data.coords[name] = data[name].variable.set_dims({"bucket": len(buckets)})
    shape = {"period": data.sizes["period"], "bucket": len(buckets)}
    for name in names:
        _check_numeric(data[name], set(PANEL))
        data[name] = data[name].variable.set_dims(shape).astype(float)
    return data


def _check_fractions(series: xr.DataArray, *, by_bucket: bool) -> None:
    """Refuse a value outside 0 to 1. NaN passes."""
    _check_numeric(series, set(PANEL) if by_bucket else {"period"})
    if (faulty := (series.values < 0) | (series.values > 1)).any():
        at = int(faulty.argmax())
        value = series.values.flat[at]
        raise DataError(
            f"{_place(series, at)}: {series.name} is {value:.6g} ({100 * value:.6g}%), outside "
            "0 to 1. Correct the value, or its units."
        )


def _check_numeric(variable: xr.DataArray, dims: set[str]) -> None:
    has_dims = set(variable.dims) <= dims and ("period" in variable.dims or "bucket" in dims)
    if variable.dtype.kind not in "fiu" or not has_dims:
        raise DataError(
            f"In a Dataset, {variable.name!r} must hold numbers by {' and '.join(sorted(dims))}, "
            f"but it holds {variable.dtype} by {variable.dims}. Select or convert it first."
        )
