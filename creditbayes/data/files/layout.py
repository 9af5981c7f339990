"""Finding the table in a grid of cells: its header, and the titles and footnotes around it."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from creditbayes.data.options import Options
from creditbayes.data.tables import names, spellings
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted
from creditbayes.errors import DataError

_SEARCHED_ROWS = 60
_FIGURE = re.compile(r"[-+−(]?[$€£]?\.?\d[\d\s.,:/%)eE+-]*")
_UNIT = re.compile(
    r"[(\[].*[)\]]|(?:in )?(?:%|per ?cent|pct|bps?|fraction|count|number|no\.|#|units?|index|"
    r"years?|months?|text|date|eur|usd|gbp|chf|[$€£])",
    re.IGNORECASE,
)
_FOOTNOTE = re.compile(
    r"(?:sources?|notes?) ?(?::|$)|[*†‡©¹²³`]|#\s|\(\w\)\s|\[\w\]\s", re.IGNORECASE
)


def find_table(grid: Table, options: Options) -> Table:
    """The rows of data under their column names. Every row with text that is left out is noted."""
    table = _without_blanks(grid)
    if table.frame.empty:
        raise grid.error("The table is empty. It needs a row of column names, then the data.")
    top = _texts(table.frame.head(_SEARCHED_ROWS))
    first, last, header = _header(top, options)
    _check_is_header(table, first, header, options)
    _note_rows(table, slice(first), "above the column names")
    if last + 1 < len(top) and _is_units_row(top[last + 1]):
        last += 1
        header = [_with_unit(name, unit) for name, unit in zip(header, top[last], strict=True)]
        _note_rows(table, slice(last, last + 1), "of units")
    table = replace(table, title=" ".join(cell for row in top[:first] for cell in row))
    table = _without_footnotes(table.rows(slice(last + 1, None)))
    return _named(table, header)


def recognised(row: list[str], options: Options) -> int:
    """How many cells of a row are column names that we or the caller know."""
    given = {names.key(name) for name in options.named_columns}
    return sum(
        names.key(cell) in given or (len(cell) > 1 and names.role_of(cell) is not None)
        for cell in row[:100]
    )


def _texts(frame: pd.DataFrame) -> list[list[str]]:
    return [[" ".join(cell.split()) for cell in row] for row in frame.to_numpy(object).tolist()]


def _filled(column: pd.Series) -> np.ndarray:
    return ((column != "") & ~column.str.isspace()).to_numpy()


def _without_blanks(grid: Table) -> Table:
    filled = {name: mask for name in grid.frame if (mask := _filled(grid.frame[name])).any()}
    rows = np.zeros(len(grid.frame), bool)
    for mask in filled.values():
        rows |= mask
    if len(filled) == 1:  # in a lone column, an empty row between others is a missing value
        rows = np.maximum.accumulate(rows) & np.maximum.accumulate(rows[::-1])[::-1]
    table = replace(grid, frame=grid.frame[list(filled)])
    return table if rows.all() else table.rows(rows)


def _header(top: list[list[str]], options: Options) -> tuple[int, int, list[str]]:
    """The header's first and last row, and the names. Two rows give names like "Defaults A"."""
    at = _header_row(top, options)
    header = top[at]
    given = [name for name in header if name]
    if at > 0 and len(set(given)) < len(given):
        return at - 1, at, _stacked(top[at - 1], header)
    below = top[at + 1] if at + 2 < len(top) else []
    if (
        below
        and not _has_figure(below)
        and any(b and not a for a, b in zip(header, below, strict=True))
    ):
        return at, at + 1, _stacked(header, below)
    return at, at, header


def _header_row(top: list[list[str]], options: Options) -> int:
    """The well-filled row with the most known names, else the first well-filled row."""
    sizes = [sum(map(bool, row)) for row in top]
    usual = max(Counter(sizes).items(), key=lambda item: (item[1], item[0]))[0]

    def score(at: int) -> tuple[bool, int, bool]:
        known = recognised(top[at], options)
        return 2 * sizes[at] > usual, known, known > 0 and not _has_figure(top[at])

    last_figure = max((at for at, row in enumerate(top) if _has_figure(row)), default=len(top))
    return max(range(max(last_figure, 1)), key=score)


def _check_is_header(table: Table, at: int, header: list[str], options: Options) -> None:
    opens_with_value = _FIGURE.fullmatch(header[0]) or spellings.is_calendar(header[0])
    has_periods_across = sum(map(spellings.is_calendar, header)) > max(len(header) - 2, 1)
    if opens_with_value and not has_periods_across and not recognised(header, options):
        raise DataError(
            f"{table.where(at)}: this row holds data, and no row above it names each column. "
            "Add the column names, such as period and default_rate."
        )


def _has_figure(row: list[str]) -> bool:
    return any(_FIGURE.fullmatch(cell) for cell in row)


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    groups = pd.Series(upper, dtype="str").replace("", None).ffill().fillna("")
    return [
        name if names.role_of(name) == "period" else f"{group} {name}".strip()
        for group, name in zip(groups, lower, strict=True)
    ]


def _is_units_row(row: list[str]) -> bool:
    is_rule = len(row) > 1 and not "".join(row).strip("-–—=:")
    return is_rule or (not _has_figure(row) and any(_UNIT.fullmatch(cell) for cell in row))


def _with_unit(name: str, unit: str) -> str:
    """The name, with the unit where that changes what the numbers mean."""
    matters = names.PERCENT.search(unit) or names.BASIS_POINTS.search(unit)
    if matters or (names.role_of(name) == "maturity" and _UNIT.fullmatch(unit)):
        return f"{name} ({unit.strip('()[]')})"
    return name


def _without_footnotes(table: Table) -> Table:
    end = len(table.frame)
    for row in reversed(_texts(table.frame.tail(_SEARCHED_ROWS))):
        if any(row) and not _is_footnote([cell for cell in row if cell]):
            break
        end -= 1
    _note_rows(table, slice(end, None), "below the data")
    return table.rows(slice(end))


def _is_footnote(cells: list[str]) -> bool:
    words = re.findall(r"[^\W\d]{2,}", cells[0])
    is_prose = len(cells) == 1 and len(words) > 2 and any(word.islower() for word in words)
    figures = sum(bool(_FIGURE.fullmatch(cell)) for cell in cells)
    return is_prose or (bool(_FOOTNOTE.match(cells[0])) and figures < 2)


def _note_rows(table: Table, rows: slice, kind: str) -> None:
    frame = table.frame.iloc[rows]
    texts = [" ".join(filter(None, row)) for row in _texts(frame)]
    if any(texts):
        first, last = frame.index[0], frame.index[-1]
        span = f"row {first}" if first == last else f"rows {first} to {last}"
        table.notes.append(f"Left out the text {kind} ({span}): {quoted(' '.join(texts))}.")


def _named(table: Table, header: list[str]) -> Table:
    """Put the names on. A cell beyond the last name suggests a row split in a wrong place."""
    last_named = max(at for at, name in enumerate(header) if name)
    kept = {}
    for at, (name, column) in enumerate(zip(header, table.frame, strict=True)):
        if name:
            kept[column] = name
        elif (filled := _filled(table.frame[column])).any():
            if at > last_named and table.separator:
                row = int(np.argmax(filled))
                raise DataError(
                    f"{table.where(row)}: {quoted(table.frame[column].iloc[row])} has no column "
                    "name above it. Name the column, or put quotes round any value that contains "
                    f"the separator {table.separator!r}."
                )
            kept[column] = f"Unnamed: {column}"
    return replace(table, frame=table.frame[list(kept)].set_axis(list(kept.values()), axis=1))
