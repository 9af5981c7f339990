"""Histories with placeholders: in their missing cells, and in periods yet to come."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data import periods
from creditbayes.data.dataset import ordinals_of

EXTREMES = (0.9, 1e-5)
"""The default rates that placeholders are tried at, since a graph may read them by a threshold."""


def filled(data: xr.Dataset, extreme: float | None = None) -> xr.Dataset:
    """With a neighbour's value in each missing cell, or with an `extreme` one."""
    gappy = [name for name, series in data.items() if _is_series(series) and series.isnull().any()]
    whole = data.assign({name: _with_neighbours(data[name]) for name in gappy})
    if extreme:
        changed = altered(whole, gappy, extreme)
        whole = whole.assign({name: data[name].fillna(changed[name]) for name in gappy})
    if {"defaults", "obligors"} <= set(whole):
        whole = whole.assign(defaults=whole["defaults"].clip(max=whole["obligors"]))
    return whole


def altered(
    data: xr.Dataset, names: Collection[object], extreme: float, since: int = 0
) -> xr.Dataset:
    """With very high or very low values of these series from a position on. Each is possible."""
    position = xr.DataArray(np.arange(data.sizes["period"]), dims="period")
    share = extreme * (1 - position % 3 / 20)
    factor = 10 if extreme > 0.5 else 0.1
    for name in sorted(names, key=lambda name: name != "obligors"):
        series = data[name]
        other: Any
        if name == "obligors":
            other = np.ceil(factor * series) + 11
        elif name == "defaults" and "obligors" in data:
            other = (np.floor(share * data["obligors"]) + position % 2).clip(max=data["obligors"])
        elif name in ("default_rate", "lgd"):
            other = share
        else:
            other = factor * series + share
        data = data.assign({name: series.where(position < since, other)})
    return data


def extended(
    data: xr.Dataset, count: int, paths: Mapping[str, np.ndarray], extreme: float | None = None
) -> xr.Dataset:
    """A history without gaps, and `count` more periods. Series with no path get placeholders."""
    length = data.sizes["period"]
    ordinals, per_year = ordinals_of(data)
    labels = periods.labels(ordinals[0] + np.arange(length + count), per_year)
    longer = data.isel(period=np.minimum(np.arange(length + count), length - 1))
    longer = longer.assign_coords(period=labels)
    if extreme:
        series = [name for name, values in longer.items() if _is_series(values)]
        longer = altered(longer, series, extreme, since=length)
    given = {name: ("period", np.r_[data[name].values, path]) for name, path in paths.items()}
    return longer.assign(given)


def _is_series(values: xr.DataArray) -> bool:
    return "period" in values.dims and values.dtype.kind in "fi"


def _with_neighbours(series: xr.DataArray) -> xr.DataArray:
    by_period = series.transpose("period", ...)
    table = pd.DataFrame(by_period.values.reshape(len(by_period), -1)).ffill().bfill()
    values = table.ffill(axis=1).bfill(axis=1).to_numpy().reshape(by_period.shape)
    return by_period.copy(data=values).transpose(*series.dims)
