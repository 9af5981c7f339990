"""What identifies a row: its period and its bucket."""

import unicodedata
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from creditbayes.data.columns import names
from creditbayes.data.tables import spellings, totals
from creditbayes.data.tables.table import UNNAMED, Cells, Table, as_text
from creditbayes.data.wording import quoted

_YEARS = ("year", "yr", "fiscalyear", "fy", "jahr", "jaar", "année", "annee", "año", "ano")
_YEAR_PARTS = {
    **dict.fromkeys(["quarter", "qtr", "quartal", "kwartaal", "trimestre"], "Q"),
    **dict.fromkeys(["month", "monat", "maand", "mois", "mes"], "M"),
    **dict.fromkeys(["half", "semester", "halbjahr", "halfjaar", "semestre"], "H"),
}
_MOST_CELLS = 100_000


def with_period(table: Table, column: str | None, taken: Iterable[str]) -> tuple[Table, str | None]:
    """The table and its period column, which may be made of two columns or of the index."""
    if column is not None:
        return _with_year(table, column), column
    first = table.columns[0]
    if first not in taken and is_dated(table, first):
        table.notes.append(f"The first column, {quoted(first)}, is read as the period.")
        return table, first
    if is_index_dated(table):
        return with_index_as_period(table), "period"
    return table, None


def dated_instead(table: Table, column: str) -> str:
    """A column of dates, if there is one beside a `column` that only numbers the periods."""
    for other in [] if is_dated(table, column) else table.columns:
        is_period = names.role_of(other) == "period" and not is_year(other)
        if (is_period and is_dated(table, other)) or _is_finer(table, column, other):
            table.notes.append(f"The periods are those of {quoted(other)}.")
            return other
    return column


def dated_beside(table: Table, column: str) -> list[str]:
    """The columns that have a period of the calendar for each value of this one."""
    dated = [other for other in table.columns if other != column and is_dated(table, other)]
    head = table.rows(slice(_MOST_CELLS))
    sets = [([column], [other], [column, other]) for other in dated]
    return [
        c for c, s in zip(dated, sets, strict=True) if len({groups(head, x).max() for x in s}) == 1
    ]


def _is_finer(table: Table, column: str, other: str) -> bool:
    if not is_dated(table, other) or other not in dated_beside(table, column):
        return False
    spelt = [found for text in table.cells(other).texts if (found := spellings.parse(text))]
    return len({each.year for each in spelt}) < len(spelt)


def with_index_as_period(table: Table) -> Table:
    return replace(table, frame=table.frame.assign(period=table.frame.index.to_flat_index()))


def is_dated(table: Table, column: str) -> bool:
    return _mostly_calendar(table.frame[column].head(50))


def is_index_dated(table: Table) -> bool:
    return table.place == "index" and _mostly_calendar(table.frame.index[:50])


def is_year(column: str) -> bool:
    return names.key(column) in _YEARS


def groups(table: Table, columns: Iterable[str]) -> np.ndarray:
    """A number for each row, from 0, which rows that agree in these columns share."""
    found = np.zeros(len(table.frame), np.int64)
    for column in columns:
        codes, texts = labels(table.cells(column))
        found = pd.factorize(found * len(texts) + codes)[0]
    return found


def repeats(table: Table, columns: Iterable[str]) -> bool:
    """Whether two rows agree in all these columns, once merged cells are filled in."""
    columns = list(columns)
    head = with_filled_down(table.rows(slice(_MOST_CELLS)).quiet, columns)
    return groups(head, columns).max(initial=-1) + 1 < len(head.frame)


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
    is_plain = not cells.texts.str.contains(r"[^\x00-\x7f]").any()
    codes, found = pd.factorize(cells.texts if is_plain else cells.texts.str.normalize("NFC"))
    return cells.by_row(codes), found.tolist()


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


def _mostly_calendar(values: Iterable[object]) -> bool:
    found = [spellings.is_calendar(text) for value in values if (text := as_text(value).strip())]
    return 2 * sum(found) > len(found)


def _with_year(table: Table, column: str) -> Table:
    """Join a year and a quarter or month that are in separate columns."""
    years = [name for name in table.columns if names.key(name) in _YEARS]
    if not years or column in years or is_dated(table, column):
        return table
    table = totals.without_totals(table, years[0], None)
    year = filled_down(table.cells(years[0]))
    part = filled_down(table.cells(column), repeats=True)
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
