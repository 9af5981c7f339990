"""`yearly`: a history in whole years."""

import numpy as np
import xarray as xr

from creditbayes.data import periods
from creditbayes.data.dataset import (
    GIVE_BASIS,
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
from creditbayes.data.reading import Source, read
from creditbayes.data.wording import counted, listed
from creditbayes.errors import DataError, condition

_LEVELS = ("house_price",)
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
    """
    data = read(data)
    check_history(data)
    ordinals, per_year = ordinals_of(data)
    basis = data.attrs["basis"]
    if per_year == 1:
        return data
    if basis == "unknown":
        raise DataError(
            f"To make years of these periods, it matters what the rate means. {GIVE_BASIS}."
        )
    present = np.flatnonzero(~np.isnan(pooled_rate(data)))
    last = present[-1] if len(present) else len(ordinals) - 1
    ends = np.arange(per_year - 1 + (last + 1) % per_year, len(ordinals), per_year)
    if len(ends) < 2:
        raise DataError("The history has fewer than two whole years. Use a longer one.")
    members = ends[:, None] + np.arange(1 - per_year, 1)
    by_year = {
        str(name): series.transpose("period", ...).values[members] for name, series in data.items()
    }
    values = _aggregated(by_year, basis, counts=is_counted(data))
    coords = {name: v for name, v in data.coords.items() if "period" not in v.dims}
    result = xr.Dataset(
        {name: (data[name].transpose("period", ...).dims, v) for name, v in values.items()},
        coords=coords | {"period": ordinals[ends] // per_year},
        attrs=data.attrs | {"basis": "stock" if basis == "stock" else "flow"},
    )
    return with_notes(checked(result), _notes(data, members, last))


def _aggregated(by_year: dict[str, np.ndarray], basis: str, counts: bool) -> dict[str, np.ndarray]:
    """From series shaped (year, period in it, ...) to one value a year."""
    values = {name: v[:, -1] if name in _LEVELS else v.mean(axis=1) for name, v in by_year.items()}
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


def _notes(data: xr.Dataset, members: np.ndarray, last: int) -> list[str]:
    labels = data["period"].values
    per_year = data.attrs["periods_per_year"]
    unit = periods.UNIT[per_year]
    notes = [f"The {unit}s are made into years. A year's rate {_RULES[data.attrs['basis']]}."]
    if (ordinals_of(data)[0][last] + 1) % per_year:
        span = f"{labels[last + 1 - per_year]} to {labels[last]}"
        notes.append(condition(f"A year is named for its end: the last is {span}."))
    left_out = np.delete(labels, members.ravel())
    if len(left_out):
        notes.append(
            f"Left out {counted(len(left_out), unit)} of no whole year: {listed(left_out)}."
        )
    return notes


def yearly_means(data: xr.Dataset) -> tuple[np.ndarray, float]:
    """The mean of each bucket's one-year default rates, and the LGD's, weighted by defaults.

    Where there are no whole years, the periods' mean rate is compounded. With no LGD it is NaN.
    """
    pds = to_one_year(mean_rates(data), data)
    lgd = _mean_lgd(data)
    try:
        years = yearly(data)
    except DataError:
        return pds, lgd
    has_years = ~np.isnan(bucket_rates(years)).all(axis=0)
    of_years = _mean_lgd(years)
    return np.where(has_years, mean_rates(years), pds), lgd if np.isnan(of_years) else of_years


def to_one_year(pds: np.ndarray, data: xr.Dataset) -> np.ndarray:
    """PDs on the data's basis, compounded over a year. A stock stays as it is."""
    per_year = data.attrs["periods_per_year"]
    if per_year == 1 or data.attrs["basis"] == "stock":
        return pds
    return 1 - (1 - pds / (per_year if data.attrs["basis"] == "annualised" else 1)) ** per_year


def from_one_year(pds: np.ndarray, data: xr.Dataset) -> np.ndarray:
    """The inverse of `to_one_year`."""
    per_year = data.attrs["periods_per_year"]
    if per_year == 1 or data.attrs["basis"] == "stock":
        return pds
    if data.attrs["basis"] == "unknown":
        raise DataError('To use one-year PDs on shorter periods, read the data with basis="flow".')
    each = 1 - (1 - pds) ** (1 / per_year)
    return np.minimum(each * (per_year if data.attrs["basis"] == "annualised" else 1), 1 - 1e-9)


def _mean_lgd(data: xr.Dataset) -> float:
    if "lgd" not in data:
        return np.nan
    lgd = data["lgd"].values
    defaults = data["defaults" if "defaults" in data else "default_rate"].values
    weight = np.nansum(defaults.reshape(len(lgd), -1), axis=1) * ~np.isnan(lgd)
    return float(np.nansum(weight * lgd) / weight.sum()) if weight.any() else np.nan
