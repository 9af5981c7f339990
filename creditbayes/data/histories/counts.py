"""Defaults and obligors for each row, as the table counts them."""

from collections.abc import Mapping

import numpy as np

from creditbayes.data.columns import names, stated
from creditbayes.data.columns.headings import Unit
from creditbayes.data.dataset import check_counts
from creditbayes.data.options import Obligors, Options
from creditbayes.data.tables.numbers import blanks, has_percent_signs, numbers
from creditbayes.data.tables.rows import Rows
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import counted, listed, quoted
from creditbayes.errors import check_count
from creditbayes.numerics.labels import aligned

FROM_RATES = "The defaults are not observed counts: they are the rates times the obligors, rounded."

_MOST_OBLIGORS = 10**12
# No lender has this many borrowers in a bucket, so a letter that implies it is only a symbol.
_IMPLAUSIBLE = 10**8


def count_column(
    table: Table, column: str, options: Options, *, letters: bool = True
) -> np.ndarray:
    """A column's counts, multiplied out. Without `letters`, "(k)" is a symbol and not a unit."""
    unit = stated.unit(table, column)
    if unit.share or has_percent_signs(table, column):
        raise table.error(
            f"{table.named(column)} does not hold plain counts. Give whole numbers of borrowers, "
            "or say in columns= that it is the 'default_rate'."
        )
    multiple = unit.scale if letters else unit.multiple
    values = numbers(table, column, whole=not multiple, large=True, dashes=False)
    is_symbol = not unit.multiple and np.nanmax(values, initial=0) * multiple > _IMPLAUSIBLE
    if multiple and not is_symbol:
        table.notes.append(
            f"{table.named(column)} is multiplied by {multiple:,}, as its unit says."
        )
        return np.round(values * multiple)
    if column not in options.named_columns and "(number)" not in column.lower():
        _warn_scale(table, column, unit)
    return values


def _warn_scale(table: Table, column: str, own: Unit) -> None:
    """A remark may be about another column, so it leaves the counts as they are."""
    has_amounts = any(map(names.is_amount, table.columns))  # which explains a currency
    causes = [("their cells show a currency", True)] if own.is_amount else []
    for text, unit in stated.around(table, column):
        is_money = unit.is_amount and unit.money != "amount"
        if (unit.multiple or is_money) and not (unit.money and (has_amounts or own.is_count)):
            causes.append((f"the table says {quoted(text)}", is_money))
    if causes:
        cause, is_money = causes[0]
        remedy = (
            "Amounts of money cannot stand for counts: give counts or a default rate."
            if is_money
            else "End the name of a scaled column with '(thousands)' or '(millions)'."
        )
        text = (
            f"The counts are read as they stand, but {cause}. {remedy} Name a column of plain "
            "counts in columns=, or end its name with '(number)'."
        )
        table.warn("units", text)


def with_blanks_settled(
    rows: Rows, column: str, values: np.ndarray, obligors: np.ndarray | None, options: Options
) -> np.ndarray:
    """Defaults or their rates, with a blank or a dash as the caller says; else missing."""
    table = rows.table
    blank, dash = blanks(table, column)
    if obligors is not None:
        blank &= obligors > 0
    if options.blanks == "missing" or not blank.any():
        return values
    if options.blanks == "zero":
        table.notes.append(f"Read as no defaults: {counted(blank.sum(), 'blank or dashed cell')}.")
        return np.where(blank, 0, values)
    last = rows.period == rows.period.max()
    is_unfinished = np.array_equal(blank, last) and np.nansum(values) > 10 * rows.period.max()
    hides_zeros = obligors is not None and not (values == 0).any() and not is_unfinished
    if (dash & blank).any() or hides_zeros:
        at = int(np.argmax(blank))
        text = (
            f"A {'dash' if (dash & blank).any() else 'blank'} under {table.named(column)} is read "
            f"as a missing value, not as zero ({counted(blank.sum(), 'cell')}, first in "
            f"{table.row(at)}). If it means no defaults, the PDs come out too high. "
            "Give blanks='zero' or blanks='missing'."
        )
        table.warn("blanks", text)
    return values


def cohort_sizes(obligors: Obligors, buckets: list[str]) -> np.ndarray:
    """The size of each bucket, from the caller's `obligors`."""
    if not isinstance(obligors, Mapping):
        obligors = dict.fromkeys(buckets, obligors)
    sizes = aligned("obligors", obligors, {"bucket": buckets})
    return np.array([check_count("obligors", size, 1, _MOST_OBLIGORS) for size in sizes], float)


def complete_cells(rows: Rows, defaults: np.ndarray, obligors: np.ndarray) -> np.ndarray:
    """Check each row's counts, and tell which rows have both, with someone at risk."""
    check_counts(defaults, obligors, rows.where)
    half_empty = (np.isnan(defaults) & (obligors > 0)) | (np.isnan(obligors) & (defaults >= 0))
    reasons = {
        "only one of the two counts is given (write 0 for no defaults)": half_empty,
        "there are no obligors": obligors == 0,
    }
    for reason, affected in reasons.items():
        if affected.any():
            cells = listed((f"({rows.name(int(at))})" for at in np.flatnonzero(affected)), most=3)
            rows.table.notes.append(
                f"Treated as missing because {reason}: {counted(affected.sum(), 'cell')} {cells}."
            )
    return ~np.isnan(defaults) & (obligors > 0)
