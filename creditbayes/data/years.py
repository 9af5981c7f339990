"""`yearly`: a history in whole years."""

import re
from collections.abc import Collection

import numpy as np
import xarray as xr

from creditbayes.data.calendar import Calendar
from creditbayes.data.combining import marked_as_averaged
from creditbayes.data.dataset import (
    GIVEN_RATE,
    bucket_rates,
    check_history,
    checked,
    is_counted,
    mean_rates,
    ordinals_of,
    pooled_rate,
    with_notes,
)
from creditbayes.data.excluding import excluded, marked_as_excluded
from creditbayes.data.periods import from_labels
from creditbayes.data.reading import Source, read
from creditbayes.data.wording import counted, listed
from creditbayes.errors import DataError, check_count
from creditbayes.notes import qualifier

LEVELS = ("house_price",)
"""The series whose value for a year is its last one."""
_NAMED_FOR_ITS_END = re.compile(r"A year is named for its end: the last is \S+ to (\S+)\.")
_RULES = {
    "flow": "compounds its periods' rates",
    "annualised": "is the mean of its periods' annualised rates",
    "stock": "is the stock at its end",
}


def yearly(data: Source) -> xr.Dataset:
    """The history in whole years, counted back from its last period.

    Counts and flows compound: a year's rate is 1 − Π(1 − rate). Counts keep their sum of defaults,
    and get the obligors that give that rate. Annualised rates and covariates take the mean, a stock
    and `house_price` the last value, and `lgd` the mean weighted by defaults. A year is labelled by
    its end, and is missing if it lacks a period that it needs. Yearly data is returned as it is.

    Parameters
    ----------
    data : path, DataFrame or Dataset
        The default history: anything that `read` takes.

    Returns
    -------
    Dataset
        The history by year.

    Examples
    --------
    >>> cb.yearly("example:us_mortgages").sizes["period"]
    33
    """
    data = read(data)
    check_history(data)
    ordinals, per_year = ordinals_of(data)
    calendar = Calendar.of(data)
    if calendar.is_yearly:
        return data
    calendar.check_year()
    present = np.flatnonzero(~np.isnan(pooled_rate(data)))
    last = present[-1] if len(present) else len(ordinals) - 1
    ends = np.arange(per_year - 1 + (last + 1) % per_year, len(ordinals), per_year)
    if len(ends) < 2:
        raise DataError("The history has fewer than two whole years. Use a longer one.")
    members = ends[:, None] + np.arange(1 - per_year, 1)
    data = data.transpose("period", ...)
    by_year = {str(name): series.values[members] for name, series in data.items()}
    values = _aggregated(by_year, calendar.basis, counts=is_counted(data))
    result = data.isel(period=ends).copy(data=values)
    result = result.assign_coords(period=ordinals[ends] // per_year)
    result.attrs["basis"] = "stock" if calendar.is_stock else "flow"
    unit = calendar.unit
    labels = data["period"].values
    notes = [f"The {unit}s are made into years. A year's rate {_RULES[calendar.basis]}."]
    if month := (ordinals[last] + 1) % per_year * 12 // per_year:
        result.attrs["year_end"] = int(month)
        span = f"{labels[last + 1 - per_year]} to {labels[last]}"
        notes.append(qualifier(f"A year is named for its end: the last is {span}."))
    if rest := np.delete(labels, members.ravel()).tolist():
        notes.append(f"Left out {counted(len(rest), unit)} of no whole year: {listed(rest)}.")
    result = marked_as_averaged(result, [name for name in by_year if name not in LEVELS])
    if "excluded" in data.attrs:
        gone = excluded(data)[members].any(axis=1) & np.isnan(pooled_rate(result))
        result = marked_as_excluded(result, gone)
    return with_notes(checked(result), notes)


def year_end(data: xr.Dataset) -> int:
    """The month in which a history's years end. Earlier releases recorded it only in a note."""
    if not Calendar.of(data).is_yearly:
        return 12
    note = _NAMED_FOR_ITS_END.search(data.attrs.get("notes", ""))
    last = from_labels(np.array([note[1]])) if note else None
    if "year_end" in data.attrs or last is None:
        return check_count("The history's year_end", data.attrs.get("year_end", 12), 1, 12)
    (ordinal,), per_year = last
    return int(ordinal % per_year + 1) * 12 // per_year


def averaged(data: xr.Dataset) -> list[str]:
    """The house prices whose years are means. Earlier releases recorded that only in a note."""
    notes = data.attrs.get("notes", "")
    if "averaged" in data.attrs or not Calendar.of(data).is_yearly:
        return data.attrs.get("averaged", "").splitlines()
    if "Each year has the mean of its" in notes:
        return list(map(str, data))
    return [str(name) for name in data if name not in LEVELS and "made into years" in notes]


def year_values(name: object, values: np.ndarray, levels: Collection[str] = LEVELS) -> np.ndarray:
    """From a series shaped (year, period in it) to its last values or its means."""
    return values[:, -1] if name in levels else values.mean(axis=1)


def in_years(source: Source | DataError) -> xr.Dataset | DataError:
    """`yearly` for one of a batch, where a bad history stands as its error."""
    try:
        return source if isinstance(source, DataError) else yearly(source)
    except DataError as error:
        return error


def _aggregated(by_year: dict[str, np.ndarray], basis: str, counts: bool) -> dict[str, np.ndarray]:
    """From series shaped (year, period in it, ...) to one value a year."""
    values = {name: year_values(name, v) for name, v in by_year.items()}
    if "defaults" in by_year:
        values["defaults"] = by_year["defaults"].sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        if GIVEN_RATE in by_year:
            values[GIVEN_RATE] = _compounded(by_year[GIVEN_RATE])
        if counts:
            obligors = by_year["obligors"]
            rate = _compounded(by_year["defaults"] / obligors)
            first = np.where(np.isnan(rate), np.nan, obligors[:, 0])
            values["obligors"] = np.where(rate > 0, np.round(values["defaults"] / rate), first)
        elif basis == "flow":
            values["default_rate"] = _compounded(by_year["default_rate"])
        elif basis == "stock":
            values["default_rate"] = by_year["default_rate"][:, -1]
        if "lgd" in by_year:
            lgd = by_year["lgd"]
            weight = by_year["defaults" if "defaults" in by_year else "default_rate"]
            weight = np.nansum(weight.reshape(*lgd.shape, -1), axis=2)
            lost = np.where(weight > 0, weight * lgd, 0).sum(axis=1)
            values["lgd"] = lost / weight.sum(axis=1)
    return values


def _compounded(rates: np.ndarray) -> np.ndarray:
    return np.abs(np.expm1(np.log1p(-rates).sum(axis=1)))


def yearly_means(data: xr.Dataset) -> tuple[np.ndarray, float]:
    """The mean of each bucket's one-year default rates, and the LGD's, weighted by defaults.

    Where there are no whole years, the periods' mean rate is compounded. With no LGD it is NaN.
    """
    pds = Calendar.of(data).to_one_year(mean_rates(data))
    lgd = _mean_lgd(data)
    try:
        years = yearly(data)
    except DataError:
        return pds, lgd
    has_years = ~np.isnan(bucket_rates(years)).all(axis=0)
    of_years = _mean_lgd(years)
    return np.where(has_years, mean_rates(years), pds), lgd if np.isnan(of_years) else of_years


def _mean_lgd(data: xr.Dataset) -> float:
    if "lgd" not in data:
        return np.nan
    lgd = data["lgd"].values
    defaults = data["defaults" if "defaults" in data else "default_rate"].values
    weight = np.nansum(defaults.reshape(len(lgd), -1), axis=1) * ~np.isnan(lgd)
    return float(np.nansum(weight * lgd) / weight.sum()) if weight.any() else np.nan
