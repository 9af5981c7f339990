"""Rows that add up others, and so are not data."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from creditbayes.data.tables.numbers import numbers
from creditbayes.data.tables.table import Table, as_text
from creditbayes.data.wording import quoted
from creditbayes.errors import DataError

_SUBTOTAL = (
    r"grand total|sub-? ?tota(?:ls?|al)|zwischensumme|gesamtsumme|gesamtergebnis|eindtotaal|"
    r"sous-total|total g[ée]n[ée]ral"
)
_WORD = r"totals?|sum|overall|summe|gesamt|insgesamt|ergebnis|totaal|totale|totaux|ensemble|suma"
_TOTAL = (
    rf"(?:grand |sub-? ?)?(?:{_WORD})(?: \d\S*| \(.*\)| all.*)?:?|(?:{_SUBTOTAL})(?:[ :].*)?"
    r"|.+ (?:(?:sub-?)?tota(?:l|al)|ergebnis)|all(?: rated| ratings| grades| years)?|alle|"
    r"tous|todos"
)
_STATISTIC = (
    r"(?:weighted )?(?:average|avg|mean|median|min|minimum|max|maximum|st(?:d|andard)?[. ]*dev\w*|"
    r"durchschnitt|mittelwert|gemiddelde?|moyenne|promedio)(?: \d\S*| \(.*\))?[.:]?"
)
_MENTION = rf"(?:.*\W)?(?:{_WORD}|{_SUBTOTAL})(?:\W.*)?"
_ANY_WORD = f"{_WORD}|all|tous|todos"
_CLOSING_ROWS = 10
# Rounded figures add up to their total only so nearly.
_TOLERANCE = 0.02


def is_total(label: str) -> bool:
    return bool(re.fullmatch(_TOTAL, label.lower()))


def is_summary(label: str) -> bool:
    """Whether it heads a total or a statistic."""
    return is_total(label) or bool(re.fullmatch(_STATISTIC, label.lower()))


def mentioned(table: Table, column: str) -> np.ndarray:
    """The rows in which a word for a total is part of the cell."""
    return _saying(table, column, _MENTION)


def without_totals(table: Table, period: str | None, bucket: str | None) -> Table:
    """Leave out the rows that are `labelled` as totals."""
    return table.leave_out(labelled(table, period, bucket), "total row")


def labelled(table: Table, period: str | None, bucket: str | None) -> np.ndarray:
    """The rows whose period or bucket is "Total" or the like, and closing rows so headed."""
    totals = np.zeros(len(table.frame), bool)
    summary = f"{_TOTAL}|{_STATISTIC}"
    if period is not None:
        totals |= _saying(table, period, summary, merged=True)
    if bucket is not None:  # where "Average" may well be the name of a grade
        totals |= _saying(table, bucket, _TOTAL, merged=True)
    if table.columns[0] != bucket:
        closing = _saying(table.rows(slice(-_CLOSING_ROWS, None)), table.columns[0], summary)
        totals[-len(closing) :] |= np.minimum.accumulate(closing[::-1])[::-1]
    return totals


def only_loans(
    table: Table, exposure: str, labelled: np.ndarray, columns: Iterable[str], loans: np.ndarray
) -> Table:
    """Leave out the totals among loans. A borrower may be named Total, so the sums decide.

    The rows that are `labelled` as totals always go, with a warning if they do not add up. Those
    that are known to be `loans` stay.
    """
    certain = labelled.copy()
    likely = np.zeros(len(labelled), bool)
    possible = likely.copy()
    for column in columns:
        texts = table.frame[column]
        texts = texts if isinstance(texts.dtype, pd.StringDtype) else table.cells(column).texts
        if texts.str.contains(_ANY_WORD, case=False).any():
            possible |= _saying(table, column, f"{_MENTION}|{_TOTAL}")
            likely |= _saying(table, column, _TOTAL)
            certain |= _saying(table, column, rf"(?:.* )?(?:{_SUBTOTAL})(?:[ :].*)?")
    possible &= ~loans
    likely &= ~loans
    if not (possible | certain).any():
        return table
    amounts = np.zeros(len(labelled))
    amounts[~labelled] = numbers(replace(table.rows(~labelled), notes=[]), exposure)
    with suppress(DataError):  # A total's own cell need not be readable.
        amounts = numbers(table.quiet, exposure) if labelled.any() else amounts
    amounts = np.nan_to_num(amounts) * (possible | ~certain)  # A mean is no sum.
    sums = _adding_up(amounts, possible | certain) & possible
    if (is_off := (likely | certain) & ~sums & (amounts != 0)).any():
        at = is_off.argmax()
        kept = amounts[~(certain | sums)].sum()
        text = (
            f"{table.where(at)}: this is labelled as a total but is not the sum of the rows beside "
        )
        text += (
            f"it. It has {amounts[at]:,.10g} and is left out, and the loans add up to "
            f"{kept:,.10g}. Look for rows that are missing or counted twice. If it is a loan, "
            "rename it."
            if certain[at]
            else "it, so it is read as a loan. Remove it if it is a total."
        )
        table.warn("totals", text)
    return table.leave_out(certain | sums, "total row")


def warn_unlabelled(table: Table, column: str, amounts: np.ndarray) -> None:
    """Note an amount that is the sum of all those above it, or of all the others."""
    if len(amounts) <= 4:
        return
    above = np.cumsum(amounts) - amounts
    places = [len(amounts) - 1] if np.ptp(amounts[:-1]) else []
    places += [0] if np.ptp(amounts[1:]) else []
    found = [at for at in places if np.isclose(2 * amounts[at], amounts.sum(), 1e-9)]
    for at in np.flatnonzero(np.isclose(amounts, above, 1e-9) & (amounts > 0))[:10]:
        rest = amounts[at + 1 :]  # a second subtotal, or an empty cell, rules out chance
        again = np.isclose(rest, np.cumsum(rest) - rest, 1e-9) & (rest > 0)
        has_gap = any(as_text(cell).strip() == "" for cell in table.frame.iloc[at])
        if at > 1 and (has_gap or again[2:].any()) and np.ptp(amounts[:at]):
            found.append(int(at))
    if found:
        text = (
            f"The {quoted(column)} of {table.row(found[0])} equals the sum of the others beside it "
            "but is read as a loan; remove it if it is a total."
        )
        table.warn("totals", text)


def _adding_up(amounts: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """The marked rows that are about the sum of the rows up to another mark, or to either end."""
    sums = np.concatenate([[0], np.cumsum(np.where(marked, 0, amounts))])
    places = np.flatnonzero(marked)
    edges = np.concatenate([[0], places, [len(amounts)]])
    found = np.zeros(len(amounts), bool)
    for number, at in enumerate(places, start=1):
        near = edges[[0, *range(max(number - 30, 0), min(number + 30, len(edges))), -1]]
        runs = np.append(np.abs(sums[near] - sums[at]), sums[-1])
        # Of many runs one would fit by chance, so only the adjoining and the whole may be rough.
        rough = np.abs(sums[edges[[0, number - 1, number + 1, -1]]] - sums[at])
        is_near = np.isclose(np.append(rough, sums[-1]), amounts[at], _TOLERANCE).any()
        found[at] = is_near or np.isclose(runs, amounts[at], 1e-5).any()
    return found


def _saying(table: Table, column: str, pattern: str, *, merged: bool = False) -> np.ndarray:
    """The rows whose cell matches, unless all do: a lone bucket "all" is the data itself.

    With `merged`, a match covers the empty cells below it, in a column that is mostly empty.
    """
    cells = table.cells(column)
    matches = cells.texts.str.lower().str.fullmatch(f"(?:{pattern})").to_numpy(bool)
    rows = cells.by_row(matches & (not matches.all()))
    if not merged or not rows.any():
        return rows
    empty = cells.by_row(cells.texts == "")
    if empty[0] or 2 * empty.sum() < len(empty):
        return rows
    return rows[~empty][np.cumsum(~empty) - 1]
