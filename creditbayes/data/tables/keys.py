"""What identifies a row: its period and its bucket, and the totals that are not data."""

import unicodedata
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from creditbayes.data.tables import names, spellings
from creditbayes.data.tables.table import UNNAMED, Cells, Table, as_text
from creditbayes.data.wording import quoted

_TOTAL = (
    r"(?:grand |sub-? ?)?(?:totals?|sum|overall|summe|gesamt)(?: \d\S*| \(.*\)| all.*)?:?"
    r"|.+ (?:sub)?total|all(?: rated| ratings| grades| years)?"
)
_STATISTIC = (
    r"(?:weighted )?(?:average|avg|mean|median|min|minimum|max|maximum|st(?:d|andard)?[. ]*dev\w*)"
    r"(?: \d\S*| \(.*\))?[.:]?"
)
_CLOSING_ROWS = 10
_YEARS = ("year", "yr", "fiscalyear")
_YEAR_PARTS = {"quarter": "Q", "qtr": "Q", "month": "M", "half": "H", "semester": "H"}


def with_period(table: Table, column: str | None, taken: Iterable[str]) -> tuple[Table, str | None]:
    """The table and its period column, which may be made of two columns or of the index."""
    if column is not None:
        return _with_year(table, column), column
    first = table.columns[0]
    if first not in taken and _mostly_calendar(table.frame[first].head(50)):
        table.notes.append(f"The first column, {quoted(first)}, is read as the period.")
        return table, first
    if table.place == "index" and _mostly_calendar(table.frame.index[:50]):
        return with_index_as_period(table), "period"
    return table, None


def dated_instead(table: Table, column: str) -> str:
    """A column of dates, if there is one beside a `column` that only numbers the periods."""
    if not _mostly_calendar(table.frame[column].head(50)):
        for other in table.columns:
            is_dated = names.role_of(other) == "period" and names.key(other) not in _YEARS
            if is_dated and _mostly_calendar(table.frame[other].head(50)):
                table.notes.append(f"The periods are those of {quoted(other)}.")
                return other
    return column


def with_index_as_period(table: Table) -> Table:
    return replace(table, frame=table.frame.assign(period=table.frame.index.to_flat_index()))


def without_totals(table: Table, period: str | None, bucket: str | None) -> Table:
    """Leave out rows whose period or bucket is "Total" or the like, and closing rows so headed."""
    totals = np.zeros(len(table.frame), bool)
    summary = f"{_TOTAL}|{_STATISTIC}"
    if period is not None:
        totals |= _saying(table, period, summary)
    if bucket is not None:  # where "Average" may well be the name of a grade
        totals |= _saying(table, bucket, _TOTAL)
    if table.columns[0] != bucket:
        closing = _saying(table.rows(slice(-_CLOSING_ROWS, None)), table.columns[0], summary)
        totals[-len(closing) :] |= np.minimum.accumulate(closing[::-1])[::-1]
    return table.leave_out(totals, "total row")


def with_filled_down(table: Table, columns: Iterable[str]) -> Table:
    """The table with each of these columns' labels repeated over the empty cells below it."""
    for column in columns:
        cells = table.cells(column)
        if (filled := filled_down(cells, repeats=True)) is not cells:
            texts = filled.texts.array.take(filled.codes)
            table = replace(table, frame=table.frame.assign(**{column: texts}))
    return table


def filled_down(cells: Cells, *, repeats: bool = False) -> Cells:
    """Repeat each label over the empty cells below it, if the table states each just once.

    With `repeats` a label may come again, as an inner one does, but not straight after itself.
    """
    empty = cells.by_row(cells.texts == "")
    stated = cells.codes[~empty]
    if empty[0] or 2 * empty.sum() < len(empty):
        return cells
    if (np.diff(stated) == 0).any() if repeats else len(np.unique(stated)) < len(stated):
        return cells
    cells.table.notes.append(f"An empty {quoted(cells.column)} continues the one above it.")
    codes, kept = pd.factorize(stated[np.cumsum(~empty) - 1])
    return replace(cells, codes=codes, texts=cells.texts.iloc[kept].reset_index(drop=True))


def labels(cells: Cells) -> tuple[np.ndarray, list[str]]:
    """Each row's number in the list of labels, and that list in order of first appearance."""
    codes, found = pd.factorize(cells.texts.str.normalize("NFC"))
    return cells.by_row(codes), list(found)


def buckets(cells: Cells, noun: str = "bucket") -> tuple[np.ndarray, list[str]]:
    """As `labels`, but refusing an empty name and two spellings of one name."""
    cells.refuse(cells.texts == "", f"names no {noun}. Fill it in, or remove the row.")
    spelling: dict[str, str] = {}
    for index, text in enumerate(cells.texts.str.normalize("NFC")):
        loose = " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")
        if spelling.setdefault(loose, text) != text:
            raise cells.error(
                index,
                f"is nearly the same as {quoted(spelling[loose])}. Spell one {noun} in one way, "
                f"or give different {noun}s clearly different names.",
            )
    return labels(cells)


def is_bookkeeping(column: str) -> bool:
    """Whether a column holds row numbers or restates the period, and so is not a series."""
    return bool(UNNAMED.fullmatch(column)) or names.role_of(column) in ("period", "loan_id")


def _saying(table: Table, column: str, pattern: str) -> np.ndarray:
    """The rows whose cell matches, unless all do: a lone bucket "all" is the data itself."""
    cells = table.cells(column)
    matches = cells.texts.str.lower().str.fullmatch(f"(?:{pattern})")
    return cells.by_row(matches & (not matches.all()))


def _mostly_calendar(values: Iterable[object]) -> bool:
    found = [spellings.is_calendar(text) for value in values if (text := as_text(value).strip())]
    return 2 * sum(found) > len(found)


def _with_year(table: Table, column: str) -> Table:
    """Join a year and a quarter or month that are in separate columns."""
    years = [name for name in table.columns if names.key(name) in _YEARS]
    if not years or column in years or _mostly_calendar(table.frame[column].head(50)):
        return table
    year, part = filled_down(table.cells(years[0])), table.cells(column)
    if names.key(column) not in _YEAR_PARTS and part.texts.str.isdigit().any():
        raise table.error(
            f"It is unclear how {quoted(years[0])} and {quoted(column)} make a period. Name the "
            "second column 'quarter' or 'month', or remove one of them."
        )
    parts = part.texts.mask(
        part.texts.str.isdigit(), _YEAR_PARTS.get(names.key(column), "") + part.texts
    )
    joined = year.texts.array.take(year.codes) + " " + parts.array.take(part.codes)
    table.notes.append(f"The period is made of {quoted(years[0])} and {quoted(column)}.")
    return replace(table, frame=table.frame.assign(**{column: joined})).without(years[:1])
