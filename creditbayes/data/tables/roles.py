"""The meaning of each column of a history."""

import re

import numpy as np
import pandas as pd

from creditbayes.data.options import Options
from creditbayes.data.tables import keys, names
from creditbayes.data.tables.numbers import is_numeric, numbers
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import Note, NoteKind

OURS = ("period", "bucket", "obligors", "defaults", "default_rate", "lgd", "house_price", "loan_id")

_MACRO = re.compile(r"gdp|unemp|unrate|hpi|cpi|inflation|interest|price|growth|recovery", re.I)

#: Our name for a column, or the caller's new name for a series, to the table's name for it.
type Roles = dict[str, str]


def identify(table: Table, options: Options, *, is_history: bool) -> tuple[Table, Roles]:
    """The rows of data and what their columns mean.

    A table that only adds series to a history keeps its own names, so no synonyms apply to it.
    """
    roles = names.assign(table, options.columns, OURS if is_history else ["period"])
    if not is_history:
        own = [name for name in OURS if name in table.columns and name not in roles.values()]
        roles = {name: name for name in own} | roles
    if "period" in roles and "period" not in options.columns:
        roles["period"] = keys.dated_instead(table, roles["period"])
    table, roles["period"] = _with_period(table, roles)
    table = keys.without_totals(table, roles["period"], roles.get("bucket"))
    has_history = "defaults" in roles or "default_rate" in roles
    if is_history and not has_history and "default_rate" not in options.columns:
        roles |= _only_series(table, roles)
    return table, roles


def _with_period(table: Table, roles: Roles) -> tuple[Table, str]:
    table, column = keys.with_period(table, roles.get("period"), roles.values())
    if column is not None:
        return table, column
    index = table.frame.index
    is_deliberate = len(table.columns) == 1 or not index.equals(pd.RangeIndex(len(index)))
    if table.place == "index" and index.dtype.kind in "iu" and is_deliberate:
        table.notes.append("There is no period column, so the index is read as years.")
        return keys.with_index_as_period(table), "period"
    raise table.error(
        f"No column holds the period. The columns are {quoted_list(table.columns)}. Add one, or "
        "name it, as in columns={'period': 'Yr'}."
    )


def _only_series(table: Table, roles: Roles) -> Roles:
    """A table's only series is its default rate, unless it cannot be one."""
    series = [
        column
        for column in table.columns
        if column not in roles.values()
        and not keys.is_bookkeeping(column)
        and is_numeric(table, column)
    ]
    if len(series) != 1 or _MACRO.search(series[0]):
        return {}
    column = series[0]
    values = numbers(table, column)
    values = values[~np.isnan(values)]
    if values.min() < 0 or (np.median(values) > 100 and not names.BASIS_POINTS.search(column)):
        reason = "goes below zero" if values.min() < 0 else "is mostly above 100"
        text = f"{quoted(column)} {reason}, so it is a covariate, not a default rate."
        table.notes.append(Note(text, NoteKind.NOT_A_HISTORY))
        return {}
    table.notes.append(f"The only series, {quoted(column)}, is read as the default rate.")
    return {"default_rate": column}
