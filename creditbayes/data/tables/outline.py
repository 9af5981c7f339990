"""A pivot table's compact layout, in which periods and buckets share the first column."""

from dataclasses import replace

import numpy as np
import pandas as pd

from creditbayes.data.tables import names, spellings, totals
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted

_HINT = (
    " If this is a pivot table, show it in the tabular layout, with a column for each field "
    "(Design, Report Layout, Show in Tabular Form)."
)
_MOST_ROWS = 100_000


def unfolded(table: Table) -> Table:
    """The table with its outer and inner labels in two columns, if it has both in one."""
    column = table.columns[0]
    if names.is_pivot_label(column):
        table = replace(table, hint=table.hint + _HINT)
    if len(table.frame) > _MOST_ROWS or table.frame[column].dtype.kind != "O":
        return table
    if any(names.role_of(other) in ("period", "bucket") for other in table.columns[1:]):
        return table
    rows = totals.without_totals(replace(table, notes=[]), None, column)
    cells = rows.cells(column)
    labels = pd.Series(cells.by_row(cells.texts), dtype=object)
    is_dated = cells.by_row(cells.texts.map(spellings.is_calendar)).astype(bool)
    is_outer = is_dated == is_dated[0]
    inner = labels[~is_outer]
    are_groups = is_outer.sum() > 1 and not (is_outer & np.append(is_outer[1:], True)).any()
    if not are_groups or labels[is_outer].duplicated().any() or not inner.duplicated().any():
        return table
    outer = labels.where(is_outer).ffill()[~is_outer]
    period, bucket = (outer, inner) if is_dated[0] else (inner, outer)
    frame = rows.without([column]).frame.iloc[~is_outer]
    joined = period + " " + bucket
    if is_dated[0] and all(map(spellings.is_calendar, joined)):  # years and their quarters
        made = {"period": joined.to_numpy()}
    else:
        made = {"period": period.to_numpy(), "bucket": bucket.to_numpy()}
    table.notes.extend(rows.notes)
    table.notes.append(
        f"{quoted(column)} holds two levels of labels; the rows of the outer one, such as "
        f"{quoted(labels[0])}, are left out as subtotals."
    )
    return table.reshaped(frame.assign(**made), {name: [column] for name in made})
