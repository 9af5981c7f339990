"""Default flags: a tape with one row for each loan, or counts of loans grouped by their flag."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from creditbayes.data.columns import headings, names, spare
from creditbayes.data.options import Options
from creditbayes.data.tables import keys
from creditbayes.data.tables.numbers import are_flags, as_flags, is_numeric, numbers, sampled
from creditbayes.data.tables.rows import Rows
from creditbayes.data.tables.table import Table, first_repeat
from creditbayes.data.wording import counted, quoted
from creditbayes.errors import DataError

_PLURAL = re.compile(r"(?:s|en|falle|faelle)$|^(?:number|n[ou]|nr|sum|count|aantal|anzahl|d$)")
# A period with more rows than this is no table of buckets.
_MOST_BUCKETS = 60


def may_count(table: Table, roles: dict[str, str], sizes: dict[str, str]) -> bool:
    """Whether a column beside 0s and 1s counts obligors, rather than describing single loans."""
    if not sizes or "loan_id" in roles:
        return False
    column = next(iter(sizes.values()))
    if not spare.is_whole(table, column) or sampled(table, column).max() <= 1:
        return False
    labels = [c for c in spare.unused(table, roles) if not is_numeric(table, c)]
    if _is_plural(roles["defaults"]):
        return not keys.repeats(table, [*_keys(table, roles), *labels])
    return not keys.repeats(table, [*_keys(table, roles), roles["defaults"]])


def settled(table: Table, roles: dict[str, str], options: Options) -> Table:
    """Settle what a column named for obligors is beside flags: their ids, or their number."""
    if "obligors" not in roles or "defaults" not in roles:
        return table
    column = roles["obligors"]
    if not are_flags(table, roles["defaults"]) or not keys.repeats(table, _keys(table, roles)):
        return table
    is_grouped = not keys.repeats(table, [*_keys(table, roles), roles["defaults"]])
    may_be_counts = is_grouped or (_is_plural(roles["defaults"]) and len(table.frame) < 1000)
    is_singular = "borrower" in names.ranks(column)
    is_id = not is_numeric(table, column) or (is_singular and not may_be_counts)
    if is_id and "obligors" not in options.columns:
        names.give_up(table, roles, "obligors")
        if "loan_id" not in roles and "loan_id" not in options.columns:
            names.take(table, roles, "loan_id", column)
        return table
    return _ungrouped(table, roles) if is_grouped and not _is_plural(roles["defaults"]) else table


def loan_flags(rows: Rows, roles: dict[str, str], options: Options) -> np.ndarray:
    """1 for each loan-level row that defaulted, else 0."""
    table = rows.table
    column = roles["defaults"]
    cells = table.cells(column)
    flags = as_flags(cells)
    sizes = partial(spare.candidates, table, roles, "obligors")
    if (flags.isna().any() and _is_plural(column) and sizes()) or first_repeat(rows.cell) is None:
        raise table.error(
            f"There are defaults but no obligors. {spare.naming(table, 'obligors', sizes())} If "
            "the cohorts have a constant size, give it with obligors=."
        )
    cells.refuse(
        flags.isna(),
        "is not a default flag. With no column of obligors each row is one loan, flagged 1 or 0, "
        "yes or no, true or false. If these are counts, add the obligors or give obligors=.",
    )
    defaulted = cells.by_row(flags.to_numpy(float))
    table.notes.append(
        f"Each of the {len(defaulted):,} rows is one obligor in one period, and "
        f"{quoted(column)} says whether it defaulted."
    )
    if (cells.texts == "").any():
        table.notes.append(f"Only defaults are marked under {quoted(column)}: a blank means none.")
    # Counts of 0 or 1 defaults look like flags, if the obligors' column is not recognised.
    is_short = np.bincount(rows.period).max() <= _MOST_BUCKETS and "obligors" not in options.columns
    if "loan_id" in roles:
        _check_loans(rows, roles["loan_id"], defaulted)
    elif is_short and (_is_plural(column) or not first_repeat(2 * rows.cell + (defaulted > 0))):
        spare.warn(table, "obligors", sizes(), "Each row is read as one obligor")
    if len(rows.bucket_labels) == 1 and "bucket" not in options.columns:
        spare.warn(table, "bucket", spare.of_grades(table, roles), "The loans are pooled")
    return defaulted


def _is_plural(column: str) -> bool:
    """Whether a heading reads as a number of defaults, rather than as a flag."""
    name = headings.folded(names.key(column))
    return bool(_PLURAL.search(name)) and not name.endswith("status")


def _keys(table: Table, roles: dict[str, str]) -> list[str]:
    named = [roles[name] for name in ("period", "bucket", "sector") if name in roles]
    return named + names.named(spare.unused(table, roles), "sector")


def _ungrouped(table: Table, roles: dict[str, str]) -> Table:
    """One row for each period and bucket, from one for its defaults and one for the rest."""
    flag = roles["defaults"]
    size = roles["obligors"]
    cells = table.cells(flag)
    flags = as_flags(cells)
    cells.refuse(flags.isna(), "is not a default flag. Write 1 or 0.")
    sizes = numbers(table, size, whole=True)
    table.refuse(size, ~(sizes >= 0), "is missing or negative. Correct it.")
    labels = _keys(table, roles)
    groups = keys.groups(table, labels)
    table.notes.append(f"{quoted(size)} counts the obligors with each value of {quoted(flag)}.")
    variety = table.without([*labels, size, flag]).frame.groupby(groups).nunique(dropna=False).max()
    for column in variety.index[variety > 1]:
        table.notes.append(f"Left out the column {quoted(column)}: it varies with the flag.")
        for role in [role for role, name in roles.items() if name == column]:
            del roles[role]
    frame = table.frame[[*labels, *variety.index[variety == 1]]].groupby(groups).head(1)
    defaults = sizes * cells.by_row(flags)
    sums = {size: np.bincount(groups, sizes), flag: np.bincount(groups, defaults)}
    return replace(table, frame=frame.assign(**sums))


def _check_loans(rows: Rows, column: str, defaulted: np.ndarray) -> None:
    ids = rows.table.frame[column]
    for period in range(len(rows.period_labels)):  # one at a time, which bounds the memory
        members = np.flatnonzero(rows.period == period)
        if repeat := first_repeat(pd.factorize(ids.iloc[members])[0]):
            first, again = members[list(repeat)]
            raise DataError(
                f"{rows.where(again)}: {quoted(column)} {quoted(ids.iloc[again])} is a duplicate "
                f"of {rows.table.row(first)}. Keep one row for each loan and period, or give "
                "columns={'loan_id': None} to count every row."
            )
    in_default = ids[defaulted > 0]
    if repeated := in_default[in_default.duplicated()].nunique():
        text = (
            f"Flagged in more than one period: {counted(repeated, 'loan')}. Every flag counts as "
            "a new default, so remove the later rows of a loan that stays in default."
        )
        rows.table.warn("repeated-rows", text)
