"""What identifies a row: its period and its bucket, and the totals that are not data."""

import unicodedata
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from creditbayes.data import names, spellings
from creditbayes.data.table import UNNAMED, Cells, Table, as_text
from creditbayes.data.wording import quoted

_TOTAL = (
    r"(?:grand |sub-? ?|weighted )?(?:totals?|sum|average|avg|mean|median|overall|summe|gesamt)"
    r"(?: \d\S*| \(.*\)| all.*)?:?|.+ (?:sub)?total|all(?: rated| ratings| grades| years)?"
)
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


def with_index_as_period(table: Table) -> Table:
    return replace(table, frame=table.frame.assign(period=table.frame.index.to_flat_index()))


def without_totals(table: Table, columns: Iterable[str]) -> Table:
    """Leave out rows that say "Total" or the like in those columns, and a last row so headed."""
    totals = np.zeros(len(table.frame), bool)
    for column in columns:
        cells = table.cells(column)
        is_total = _is_total(cells.texts)
        if not is_total.all():
            totals |= cells.by_row(is_total)
    opening = table.rows(slice(-2, None)).cells(table.columns[0])
    totals[-1] |= opening.by_row(_is_total(opening.texts)).tolist() == [False, True]
    return table.leave_out(totals, "total row")


def filled_down(cells: Cells) -> Cells:
    """Repeat each period over the empty cells below it, if the table states each just once."""
    empty = cells.by_row(cells.texts == "")
    stated = cells.codes[~empty]
    if empty[0] or 2 * empty.sum() < len(empty) or len(np.unique(stated)) < len(stated):
        return cells
    cells.table.notes.append(f"An empty {quoted(cells.column)} continues the one above it.")
    codes, kept = pd.factorize(stated[np.cumsum(~empty) - 1])
    return replace(cells, codes=codes, texts=cells.texts.iloc[kept].reset_index(drop=True))


def labels(cells: Cells) -> tuple[np.ndarray, list[str]]:
    """Each row's number in the list of labels, and that list in order of first appearance."""
    codes, found = pd.factorize(cells.texts.str.normalize("NFC"))
    return cells.by_row(codes), list(found)


def buckets(cells: Cells) -> tuple[np.ndarray, list[str]]:
    """As `labels`, but refusing an empty name and two spellings of one name."""
    cells.refuse(cells.texts == "", "names no bucket. Fill it in, or remove the row.")
    spelling: dict[str, str] = {}
    for index, text in enumerate(cells.texts.str.normalize("NFC")):
        loose = " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")
        if spelling.setdefault(loose, text) != text:
            raise cells.error(
                index,
                f"is nearly the same as {quoted(spelling[loose])}. Spell one bucket in one way, "
                "or give different buckets clearly different names.",
            )
    return labels(cells)


def is_bookkeeping(column: str) -> bool:
    """Whether a column holds row numbers or restates the period, and so is not a series."""
    return bool(UNNAMED.fullmatch(column)) or names.role_of(column) in ("period", "loan_id")


def _is_total(texts: pd.Series) -> pd.Series:
    return texts.str.lower().str.fullmatch(_TOTAL)


def _mostly_calendar(values: Iterable[object]) -> bool:
    found = [spellings.is_calendar(text) for value in values if (text := as_text(value).strip())]
    return 2 * sum(found) > len(found)


def _with_year(table: Table, column: str) -> Table:
    """Join a year and a quarter or month that are in separate columns."""
    years = [name for name in table.columns if names.key(name) in ("year", "yr", "fiscalyear")]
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
