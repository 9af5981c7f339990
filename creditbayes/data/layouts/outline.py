"""Layouts in which the first column also holds headings: a pivot table's, and sections."""

from dataclasses import replace

import numpy as np
import pandas as pd

from creditbayes.data.columns import names
from creditbayes.data.tables import spellings, totals
from creditbayes.data.tables.table import Table, as_text
from creditbayes.data.wording import quoted, quoted_list

_HINT = (
    " If this is a pivot table, show it in the tabular layout, with a column for each field "
    "(Design, Report Layout, Show in Tabular Form)."
)
_MOST_ROWS = 100_000
_PROJECTIONS = r"(?:\w+ ){0,3}(?:projections?|forecasts?|scenario)"


def unfolded(table: Table) -> Table:
    """The table with its outer and inner labels in two columns, if it has both in one."""
    column = table.columns[0]
    if names.is_pivot_label(column):
        table = replace(table, hint=table.hint + _HINT)
    if len(table.frame) > _MOST_ROWS or table.frame[column].dtype.kind != "O":
        return table
    if any(names.role_of(other) in ("period", "bucket") for other in table.columns[1:]):
        return _with_sections(table)
    rows = totals.without_totals(table.quiet, None, column)
    cells = rows.cells(column)
    labels = pd.Series(cells.rows, dtype=object)
    is_dated = cells.by_row(cells.texts.map(spellings.is_calendar)).astype(bool)
    is_outer = is_dated == is_dated[0]
    inner = labels[~is_outer]
    are_groups = is_outer.sum() > 1 and not (is_outer & np.append(is_outer[1:], True)).any()
    if not are_groups or labels[is_outer].duplicated().any() or not inner.duplicated().any():
        return _with_sections(table)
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


def _with_sections(table: Table) -> Table:
    """Give a column to labels that stand alone in their row, above rows that repeat under each."""
    column, *others = table.columns
    opening = table.frame.iloc[0].map(as_text).str.strip()
    if not others or "segment" in others or (opening[others] != "").any():
        return table
    filled = [table.cells(other) for other in others]
    is_outer = ~np.any([cells.by_row(cells.texts != "") for cells in filled], axis=0)
    cells = table.cells(column)
    labels = pd.Series(cells.rows, dtype=object)
    outer = labels[is_outer]
    are_names = len(outer) > 1 and outer.is_unique and not any(map(spellings.is_calendar, outer))
    if not are_names or not labels[~is_outer].duplicated().any():
        return table
    frame = table.frame.iloc[~is_outer].copy()
    is_across = any(map(spellings.is_calendar, others))
    frame.insert(0 if is_across else 1, "segment", labels.where(is_outer).ffill()[~is_outer].array)
    table.notes.append(f"The rows stand in sections, headed {quoted_list(outer)}.")
    return table.reshaped(frame, {"segment": [column]})


def one_section(table: Table, *, projections: bool) -> Table:
    """The history or the projections, where a row such as "Projections" stands between them."""
    column, *others = table.columns
    if not others or len(table.frame) > _MOST_ROWS or table.frame[column].dtype.kind != "O":
        return table
    cells = table.cells(column)
    is_named = cells.by_row(cells.texts.str.fullmatch(_PROJECTIONS, case=False))
    if is_named.sum() != 1:
        return table
    start = int(np.argmax(is_named))
    if table.frame[others].iloc[start].map(as_text).str.strip().ne("").any():
        return table
    position = np.arange(len(is_named))
    if not projections:
        return table.leave_out(position >= start, "row from the projections on")
    is_later_text = (position > start) & ~cells.by_row(cells.texts.map(spellings.is_calendar))
    kept = (position > start) & (np.cumsum(is_later_text) == 0)
    return table.leave_out(~kept, "row outside the projections") if kept.any() else table


def without_outer_rows(table: Table, one: str, other: str) -> Table:
    """From a pivot's outline layout, in which each outer label has a row of subtotals to itself."""
    columns = sorted([one, other], key=table.columns.index)
    outer, inner = map(table.cells, columns)
    is_outer = outer.by_row(outer.texts != "")
    if not is_outer[0] or is_outer.all() or (is_outer == inner.by_row(inner.texts != "")).any():
        return table
    labels = pd.Series(outer.rows).where(is_outer).ffill().to_numpy()
    table = replace(table, frame=table.frame.assign(**{columns[0]: labels}))
    return table.leave_out(is_outer, "total row")
