"""What was understood, in plain sentences."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from creditbayes.data.dataset import (
    GIVEN_RATE,
    bucket_rates,
    has_bucket_rates,
    has_history,
    history_names,
    is_counted,
    pooled_rate,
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
    if is_counted(data):
        lines = [_span(data, "Default counts"), *_counts(data), *_gaps(data), *_empty_cells(data)]
    elif "default_rate" in data:
        lines = [_span(data, "Default rates"), *_rates(data), *_gaps(data), *_empty_cells(data)]
    else:
        lines = [_span(data, "Series with no default history")]
    lines += _other_series(data)
    if has_history(data) and not is_counted(data):
        lines.append(_BASIS[data.attrs["basis"]])
    return lines + notes_in(data.attrs)


def _span(data: xr.Dataset, kind: str) -> str:
    labels = data["period"].values
    length = counted(len(labels), UNIT[data.attrs["periods_per_year"]])
    return f"{kind} from {data.attrs['source']}: {length}, {labels[0]} to {labels[-1]}."


def _buckets(data: xr.Dataset) -> str:
    return f"{counted(data.sizes['bucket'], 'bucket')}: {listed(data['bucket'].values, most=25)}."


def _counts(data: xr.Dataset) -> Iterable[str]:
    buckets = data["bucket"].values
    defaults = np.nansum(data["defaults"].values, axis=0)
    exposed = np.nansum(data["obligors"].values)
    unit = UNIT[data.attrs["periods_per_year"]]
    yield _buckets(data)
    yield (
        f"{counted(int(defaults.sum()), 'default')} in {counted(int(exposed), f'obligor-{unit}')}, "
        f"counted as a flow: new defaults in each {unit}."
    )
    if len(buckets) > 1 and (defaults == 0).any():
        yield f"No defaults at all in {listed(buckets[defaults == 0])}."


def _rates(data: xr.Dataset) -> Iterable[str]:
    if has_bucket_rates(data):
        yield _buckets(data)
    rates = 100 * bucket_rates(data)
    rates = rates[~np.isnan(rates)]
    if rates.size:
        yield (
            f"The default rate averages {rates.mean():.3g}% and runs from {rates.min():.3g}% "
            f"to {rates.max():.3g}%."
        )


def _gaps(data: xr.Dataset) -> Iterable[str]:
    missing = data["period"].values[np.isnan(pooled_rate(data))]
    if missing.size:
        yield f"No default figures for {counted(missing.size, 'period')}: {listed(missing)}."


def _empty_cells(data: xr.Dataset) -> Iterable[str]:
    empty = np.isnan(data["obligors"].values if is_counted(data) else bucket_rates(data))
    rows, columns = np.nonzero(empty & ~empty.all(axis=1, keepdims=True))
    if rows.size:
        pairs = zip(data["bucket"].values[columns], data["period"].values[rows], strict=True)
        cells = [f"{bucket} in {period}" for bucket, period in pairs]
        yield f"{counted(len(cells), 'missing cell')}: {listed(cells)}."


def _other_series(data: xr.Dataset) -> Iterable[str]:
    history = [*history_names(data), GIVEN_RATE]
    names = []
    for name, series in data.data_vars.items():
        if name not in history:
            gaps = int(series.isnull().sum())
            names.append(f"{name} (missing in {counted(gaps, 'period')})" if gaps else name)
    if names:
        yield f"Other series: {listed(names, most=25)}."
