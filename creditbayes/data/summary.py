"""What was understood, in plain sentences."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from creditbayes.data.dataset import (
    GIVEN_RATE,
    has_bucket_rates,
    has_history,
    history_names,
    is_counted,
    pooled_rate,
    tallies,
)
from creditbayes.data.periods import UNIT
from creditbayes.data.wording import counted, listed
from creditbayes.notes import notes_in

_BASIS = {
    "flow": "The rates are a flow: new defaults in each period.",
    "stock": "The rates are a stock: the share delinquent at the end of each period.",
    "annualised": "The rates are annualised: each period's new defaults at a yearly rate.",
    "unknown": "It is not stated whether the rates are a flow, a stock or annualised (basis=).",
}


def describe(data: xr.Dataset) -> list[str]:
    """Sentences on the kind of data, its span, its gaps, its other series and every assumption."""
    labels = data["period"].values
    unit = UNIT[data.attrs["periods_per_year"]]
    span = f"{data.attrs['source']}: {counted(len(labels), unit)}, {labels[0]} to {labels[-1]}."
    if is_counted(data):
        lines = [f"Default counts from {span}", *_history(data, unit), *_other_series(data)]
    elif has_history(data):
        lines = [f"Default rates from {span}", *_history(data, unit), *_other_series(data)]
        lines.append(_BASIS[data.attrs["basis"]])
    else:
        lines = [f"Series with no default history from {span}", *_other_series(data)]
    return lines + notes_in(data.attrs)


def _history(data: xr.Dataset, unit: str) -> Iterator[str]:
    """Its buckets, its level and its gaps."""
    labels = data["period"].values
    buckets = data["bucket"].values if is_counted(data) or has_bucket_rates(data) else np.empty(0)
    defaults, obligors = tallies(data)
    empty = np.isnan(defaults)
    if buckets.size:
        yield f"{counted(buckets.size, 'bucket')}: {listed(buckets, most=25)}."
    if is_counted(data):
        events = counted(int(np.nansum(defaults)), "default")
        exposed = counted(int(np.nansum(obligors)), f"obligor-{unit}")
        yield f"{events} in {exposed}, counted as a flow: new defaults in each {unit}."
        if buckets.size > 1 and (spared := buckets[np.nansum(defaults, axis=0) == 0]).size:
            yield f"No defaults at all in {listed(spared)}."
    elif (rates := 100 * defaults[~empty]).size:
        yield (
            f"The default rate averages {rates.mean():.3g}% and runs from {rates.min():.3g}% "
            f"to {rates.max():.3g}%."
        )
    if (missing := labels[np.isnan(pooled_rate(data))]).size:
        yield f"No default figures for {counted(missing.size, 'period')}: {listed(missing)}."
    holes = np.argwhere(empty & ~empty.all(axis=1, keepdims=True))
    if cells := [f"{buckets[column]} in {labels[row]}" for row, column in holes]:
        yield f"{counted(len(cells), 'missing cell')}: {listed(cells)}."


def _other_series(data: xr.Dataset) -> Iterator[str]:
    history = [*history_names(data), GIVEN_RATE]
    names = []
    for name, series in data.data_vars.items():
        if name not in history:
            gaps = int(series.isnull().sum())
            names.append(f"{name} (missing in {counted(gaps, 'period')})" if gaps else name)
    if names:
        yield f"Other series: {listed(names, most=25)}."
