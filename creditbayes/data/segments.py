"""One table split into the histories of its segments."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np
import xarray as xr

from creditbayes.data import raising
from creditbayes.data.columns import names, stated, units
from creditbayes.data.dataset import BUCKET_COORDINATES
from creditbayes.data.histories.identifying import identify
from creditbayes.data.options import Options
from creditbayes.data.reading import Part, Source, assemble, earlier_notes, open_parts, read
from creditbayes.data.tables import keys
from creditbayes.data.tables.numbers import has_percent_signs, numbers
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted
from creditbayes.errors import DataError, check_choice
from creditbayes.notes import notes_in

_UNLABELLED = "(no segment)"
_OURS = ("bucket", *BUCKET_COORDINATES)


def read_segments(
    source: Source, by: str, **read_options: Any
) -> dict[str, xr.Dataset | DataError]:
    """Read one history for each value of a column. Units are judged on the whole file.

    Parameters
    ----------
    source : path, DataFrame or Dataset
        As for `read`.
    by : str
        The column that names each row's segment. It may also be "bucket", "sector" or "grade",
        where the Dataset has that coordinate.
    **read_options : optional
        The options of `read`.

    Returns
    -------
    dict
        Each segment's Dataset, or its `DataError` if it cannot be read. A fault of the whole file
        is raised.

    Examples
    --------
    >>> len(cb.read_segments("example:us_segments", "segment"))
    8
    """
    for name in read_options:
        check_choice("option", name, list(signature(read).parameters)[1:])
    options = Options.among(read_options)
    parts = open_parts(source, options)
    found = _segments(parts, by, options)
    notes = [n for d in found.values() if isinstance(d, xr.Dataset) for n in notes_in(d.attrs)]
    raising.warn_of(notes, known=earlier_notes(parts))
    return found


def _segments(parts: list[Part], by: str, options: Options) -> dict[str, xr.Dataset | DataError]:
    whole, *additions = parts
    if isinstance(whole, Table) and by in _OURS and names.find(whole.columns, by) is None:
        data = assemble(parts, options)
        if by in data.coords:
            return _segments([data], by, Options())
    if isinstance(whole, Table):
        tables = _split(whole, by)
        options = replace(options, units=options.units or _shared_units(whole, tables, options))
    segments = tables.items() if isinstance(whole, Table) else _selections(whole, by)
    return {name or _UNLABELLED: _read(name, part, additions, options) for name, part in segments}


def _selections(data: xr.Dataset, by: str) -> Iterator[tuple[str, xr.Dataset]]:
    dimensions = [str(name) for name in data.dims if name != "period"]
    groups = [n for n in BUCKET_COORDINATES if n in data.coords and data[n].dims == ("bucket",)]
    check_choice("dimension to split by", by, dimensions + groups)
    for label in dict.fromkeys(data[by].values):
        if by in dimensions:
            yield str(label), data.sel({by: label})
            continue
        part = data.isel(bucket=data[by].values == label).drop_vars(by)
        if by == "sector" and "grade" in groups:
            part = part.assign_coords(bucket=part["grade"].values).drop_vars("grade")
        elif "sector" in part.coords:
            part = part.assign_coords(bucket=part["sector"].values)
        yield str(label), part


def _split(table: Table, by: str) -> dict[str, Table]:
    column = names.required(table.columns, by)
    codes, labels = keys.labels(keys.filled_down(table.cells(column)))
    rest = table.without([column])
    members = rest.frame.groupby(codes).indices.items()
    return {labels[code]: replace(rest.rows(at), notes=list(table.notes)) for code, at in members}


def _read(name: str, part: Part, additions: list[Part], options: Options) -> xr.Dataset | DataError:
    if not name and isinstance(part, Table):
        return DataError(f"{part.where(0)}: the segment is empty. Fill it in, or remove the row.")
    try:
        return assemble([part, *additions], options)
    except DataError as error:
        return error


def _shared_units(whole: Table, segments: dict[str, Table], options: Options) -> str | None:
    """Judge the units on all segments: the percentages of a safe one look like fractions."""
    rates = []
    column = ""
    for segment in segments.values():
        with suppress(DataError):  # reported when the segment itself is read
            table, roles = identify(segment.quiet, options, is_history=True)
            if "default_rate" not in roles or {"defaults", "obligors"} <= set(roles):
                continue
            column = roles["default_rate"]
            if not (stated.unit(table, column).share or has_percent_signs(table, column)):
                rates.append(numbers(table, column))
                if any(unit.share > 100 for _, unit in stated.around(table, column)):
                    return None
    if not any((values > 1).sum() > 1 for values in rates):
        return None
    if units.typical(np.concatenate(rates)) <= units.QUANTITIES["default_rate"].other_above:
        raise whole.error(
            f"Some segments have rates above 1 under {quoted(column)}, but most rates look like "
            "fractions. Give units='percent' or units='fraction'."
        )
    return "percent"
