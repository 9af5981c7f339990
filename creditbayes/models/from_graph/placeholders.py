"""Histories with placeholders: in their missing cells, and in periods yet to come."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data import periods
from creditbayes.data.dataset import ordinals_of


def filled(data: xr.Dataset, *, others: bool = False) -> xr.Dataset:
    """With a neighbour's value in each missing cell, or with `others`."""
    gappy = [name for name, series in data.items() if _is_series(series) and series.isnull().any()]
    whole = data.assign({name: _with_neighbours(data[name]) for name in gappy})
    if others:
        changed = altered(whole, gappy)
        whole = whole.assign({name: data[name].fillna(changed[name]) for name in gappy})
    return _possible(whole)


def altered(data: xr.Dataset, names: Collection[object], since: int = 0) -> xr.Dataset:
    """With other values of these series from a position on. Each is still a possible one."""
    position = xr.DataArray(np.arange(data.sizes["period"]), dims="period")
    changed = {}
    for name in names:
        series = data[name]
        if name == "obligors":
            other = 2 * series + 11 + position % 3
        elif name == "defaults" and "obligors" in data:
            other = (series + 1 + position % 3) % (data["obligors"] + 1)
        else:
            other = series * (0.7 + position % 3 / 20) + 0.001
        changed[name] = series.where(position < since, other)
    return data.assign(changed)


def extended(
    data: xr.Dataset, count: int, paths: Mapping[str, np.ndarray], *, others: bool = False
) -> xr.Dataset:
    """A history without gaps, and `count` more periods. Series with no path get placeholders."""
    length = data.sizes["period"]
    ordinals, per_year = ordinals_of(data)
    labels = periods.labels(ordinals[0] + np.arange(length + count), per_year)
    longer = data.isel(period=np.minimum(np.arange(length + count), length - 1))
    longer = longer.assign_coords(period=labels)
    if others:
        series = [name for name, values in longer.items() if _is_series(values)]
        longer = altered(longer, series, since=length)
    given = {name: ("period", np.r_[data[name].values, path]) for name, path in paths.items()}
    return longer.assign(given)


def _is_series(values: xr.DataArray) -> bool:
    return "period" in values.dims and values.dtype.kind in "fi"


def _with_neighbours(series: xr.DataArray) -> xr.DataArray:
    by_period = series.transpose("period", ...)
    table = pd.DataFrame(by_period.values.reshape(len(by_period), -1)).ffill().bfill()
    values = table.ffill(axis=1).bfill(axis=1).to_numpy().reshape(by_period.shape)
    return by_period.copy(data=values).transpose(*series.dims)


def _possible(data: xr.Dataset) -> xr.Dataset:
    if not {"defaults", "obligors"} <= set(data):
        return data
    return data.assign(defaults=data["defaults"].clip(max=data["obligors"]))
