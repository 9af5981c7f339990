"""Which columns of a loan-level table need not be loaded, judging by its first rows."""

import numpy as np

from creditbayes.data.columns import advice, names
from creditbayes.data.histories.identifying import OURS, identify, is_tape
from creditbayes.data.histories.tidy import series_of
from creditbayes.data.options import Options
from creditbayes.data.tables.numbers import is_missing
from creditbayes.data.tables.rows import Rows
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted
from creditbayes.errors import DataError


def spare(head: Table, options: Options, by: str | None = None) -> tuple[list[str], list[str]]:
    """The columns that can be neither part of the history nor a series by period, with notes.

    With `by`, a series need only be the same within a period and a value of that column.
    """
    segment = names.find(head.columns, by) if by is not None else None
    names.check_present(head.columns, [*options.named_columns, *([by] if by else [])])
    if segment is not None:
        codes = head.cells(segment).codes
        head = head.rows(codes == np.bincount(codes).argmax()).without([segment])
    table, roles = identify(head, options, is_history=True)
    if not is_tape(roles, options):
        return [], []
    rows = Rows.of(table, roles["period"], None, options)
    reasons = {}
    for column in table.columns[1:]:
        if column in roles.values() or _may_matter(table, column):
            continue
        try:
            found = series_of(rows, column, is_named=False)
        except DataError as error:
            found = f"it cannot be read. {str(error).removesuffix('.')}"
        if isinstance(found, str):
            reasons[column] = found
    return list(reasons), [f"Left out the column {quoted(c)}: {why}." for c, why in reasons.items()]


def _may_matter(table: Table, column: str) -> bool:
    is_known = names.role_of(column) in (*OURS, "survivors") or names.sector_columns([column])
    # A series that starts late is empty in the first rows.
    is_empty = is_missing(table.cells(column).texts).all()
    return bool(is_known) or is_empty or advice.holds_grades(table, column)
