"""Periods that the user leaves out: some from the defaults, or all after a last one."""

import json
import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from creditbayes.data import periods
from creditbayes.data.dataset import (
    GIVEN_RATE,
    check_history,
    checked,
    history_names,
    ordinals_of,
    with_notes,
)
from creditbayes.data.options import Options
from creditbayes.data.wording import listed, quoted
from creditbayes.errors import DataError
from creditbayes.notes import qualifier


def shortened(data: xr.Dataset, options: Options) -> xr.Dataset:
    """The data up to `options.last`, with no defaults in the spans of `options.exclude`."""
    if options.last is not None:
        ordinals, per_year = ordinals_of(data)
        kept = ordinals <= _span(options.last, per_year, "last")[1]
        if kept.sum() < 2:
            raise DataError(
                f"last is {options.last}, and the data {_extent(data)}. Give a later one."
            )
        note = f"Left out the periods after {options.last}, as last= asks."
        data = with_notes(checked(data.isel(period=kept)), [] if kept.all() else [note])
    if not options.exclude:
        return data
    check_history(data)
    ordinals, per_year = ordinals_of(data)
    for text in options.exclude:
        if not _within([text], ordinals, per_year).any():
            raise DataError(f"exclude has {text}, and the data {_extent(data)}. Correct it.")
    gone = _within(options.exclude, ordinals, per_year)
    data = marked_as_excluded(without_defaults(data, gone), gone | excluded(data))
    note = f"The defaults of {listed(options.exclude)} are left out, as exclude= asks."
    return with_notes(data, [qualifier(note)])


def marked_as_excluded(data: xr.Dataset, gone: np.ndarray) -> xr.Dataset:
    """The data, for which `excluded` gives this mask."""
    return data.assign_attrs(excluded=json.dumps(data["period"].values[gone].tolist()))


def without_defaults(data: xr.Dataset, gone: np.ndarray) -> xr.Dataset:
    """The data with its default history missing in the periods of a mask."""
    stays = xr.DataArray(~gone, dims="period")
    names = {*history_names(data), "defaults", GIVEN_RATE, "lgd"}
    return data.assign({name: data[name].where(stays) for name in data if name in names})


def excluded(data: xr.Dataset) -> np.ndarray:
    """Whether the user left out each period's defaults."""
    labels = set(json.loads(data.attrs.get("excluded", "[]")))
    return np.array([label in labels for label in data["period"].values.tolist()])


def unwanted(ordinals: np.ndarray, per_year: int, options: Options) -> np.ndarray:
    """Whether either option leaves out each of these periods' defaults."""
    last = np.inf if options.last is None else _span(options.last, per_year, "last")[1]
    return _within(options.exclude or [], ordinals, per_year) | (ordinals > last)


def _within(spans: Sequence[object], ordinals: np.ndarray, per_year: int) -> np.ndarray:
    inside = np.zeros(len(ordinals), bool)
    for text in map(str, spans):
        start, colon, end = (part.strip() for part in text.partition(":"))
        end = end if colon else start
        first = -np.inf if end and not start else _span(start, per_year, "exclude")[0]
        last = np.inf if start and not end else _span(end, per_year, "exclude")[1]
        if first > last:
            raise DataError(f"exclude has {text}, which ends before it starts. Swap the two.")
        inside |= (first <= ordinals) & (ordinals <= last)
    return inside


def _span(label: object, per_year: int, option: str) -> tuple[int, int]:
    """The first and last of the data's periods that a year, a quarter or a month touches."""
    text = re.sub(r"\s|-(?=[QH])", "", str(label).upper())
    found = periods.from_labels(np.array([int(text) if text.isdecimal() else text]))
    if found is None:
        spans = ', or spans such as "2020Q2:2022Q2"' if option == "exclude" else ""
        raise DataError(
            f"{option} has {quoted(label)}, which is no period. Write 2020, 2020Q2 or "
            f"2020-04{spans}."
        )
    (ordinal,), own = found
    return ordinal * per_year // own, ((ordinal + 1) * per_year - 1) // own


def _extent(data: xr.Dataset) -> str:
    return "runs from {} to {}".format(*data["period"].values[[0, -1]])
