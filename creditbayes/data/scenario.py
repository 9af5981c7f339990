"""Future paths of covariates, or of the factor."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.data import doubts
from creditbayes.data.files.sources import Tabular, open_table
from creditbayes.data.options import Columns, Options
from creditbayes.data.tables import keys, names, turning
from creditbayes.data.tables.numbers import is_numeric, numbers
from creditbayes.data.tables.rows import Rows
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import DataError, note_attrs
from creditbayes.runtime import limits


def read_scenario(
    source: Tabular | Mapping[str, Any],
    *,
    columns: Columns | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Read a scenario: one float column for each series, under its own name, with no gaps.

    The index holds the period labels if the source has periods, else it counts from 0. In a
    mapping, a single number is held over the length of the other paths. `attrs["notes"]` lists
    the assumptions, one a line. The options are those of `read`.
    """
    options = Options(
        {} if columns is None else columns,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
        dayfirst=dayfirst,
    )
    table = open_table(_from_mapping(source) if isinstance(source, Mapping) else source, options)
    table = turning.with_series_in_columns(table)
    if len(table.frame) > limits.HORIZON:
        raise table.error(f"A scenario may have at most {limits.HORIZON} periods. Shorten it.")
    names.check_present(table.columns, options.named_columns)
    roles = names.assign(table, options.columns, ["period"])
    # Numbers near 2000 in an unrecognised first column are likelier to be a path than years.
    paths = [c for c in table.columns if is_numeric(table, c) and not keys.is_bookkeeping(c)]
    table, period = keys.with_period(table, roles.pop("period", None), paths)
    frame = _paths(table.without([period] if period else []), roles)
    if period is not None:
        frame = _by_period(frame, Rows.of(table, period, None, options))
    frame.attrs |= note_attrs(table.notes)
    doubts.warn(table.notes)
    return frame


def _from_mapping(paths: Mapping[str, Any]) -> pd.DataFrame:
    try:
        if all(np.ndim(path) == 0 for path in paths.values()):
            return pd.DataFrame({name: [np.asarray(value).item()] for name, value in paths.items()})
        return pd.DataFrame(dict(paths))
    except (ValueError, TypeError):
        raise DataError(
            f"The scenario's paths ({quoted_list(paths)}) must be flat lists of numbers of the "
            "same length, or single numbers."
        ) from None


def _paths(table: Table, renamed: dict[str, str]) -> pd.DataFrame:
    new_names = {column: name for name, column in renamed.items()}
    paths = {}
    for column in table.columns:
        if column not in new_names and _is_label(table, column):
            table.notes.append(f"Left out the column {quoted(column)}: it is not a series.")
            continue
        name = new_names.get(column, column.replace("/", "_"))
        if name in paths:
            raise table.error(f"Two series are named {quoted(name)}. Rename or remove one.")
        paths[name] = numbers(table, column)
        for at in np.flatnonzero(np.isnan(paths[name]))[:1]:
            raise DataError(
                f"{table.where(at)}: {quoted(column)} is missing. A scenario needs a value for "
                "every period; fill it in."
            )
    if not paths:
        raise table.error("The scenario has no column of numbers. Add one for each series.")
    return pd.DataFrame(paths)


def _is_label(table: Table, column: str) -> bool:
    """Whether a column only describes the rows. Anything else must be a path, without a slip."""
    described = names.key(column) in ("scenario", "name", "comment", "comments", "note", "notes")
    return keys.is_bookkeeping(column) or described


def _by_period(paths: pd.DataFrame, rows: Rows) -> pd.DataFrame:
    rows.check_unique()
    for absent in np.delete(rows.period_labels, rows.period)[:1]:
        raise rows.table.error(f"The scenario has a gap at {absent}. Add a row for that period.")
    return paths.iloc[np.argsort(rows.period)].set_axis(pd.Index(rows.period_labels, name="period"))
