"""Finding the table in a grid of cells: its header, and the titles and footnotes around it."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import accumulate

import numpy as np
import pandas as pd

from creditbayes.data.columns import headings, names
from creditbayes.data.layouts import blocks, wide
from creditbayes.data.options import Options
from creditbayes.data.tables import spellings
from creditbayes.data.tables.table import Table, as_text
from creditbayes.data.wording import quoted
from creditbayes.errors import DataError

_SEARCHED_ROWS = 60
_MOST_HEADER_ROWS = 2
_FIGURE = re.compile(r"[-+−(]?[$€£]?\.?\d[\d\s.,:/%)eE+-]*")
_UNIT = re.compile(
    r"[(\[].*[)\]]|(?:in )?(?:%|per ?cent|pct|bps?|fraction|count|number|no\.|#|units?|index|"
    r"years?|months?|text|date|eur|usd|gbp|chf|[$€£])",
    re.IGNORECASE,
)
_FOOTNOTE = re.compile(
    r"(?:sources?|notes?|units?|quelle|bron|fuente|nota) ?(?::|$)|[*†‡©¹²³`]|#\s|\(\w\)\s|\[\w\]\s",
    re.IGNORECASE,
)


def find_table(grid: Table, options: Options) -> Table:
    """The rows of data under their column names. Every row with text that is left out is noted."""
    table = _without_blanks(grid)
    if table.frame.empty:
        raise grid.error("The table is empty. It needs a row of column names, then the data.")
    top = _texts(table.frame.head(_SEARCHED_ROWS))
    if options.bare and _lacks_header(top):
        return _named(table, [f"Unnamed: {at}" for at in range(len(top[0]))])
    first, last, header = _header(top, options)
    _check_is_header(table, first, header, options)
    _note_rows(table, slice(first), "above the column names")
    if sum(sum(map(_is_figure, row)) > 1 for row in top[:first]) > 2:
        text = (
            f"The rows above {table.row(first)} hold figures, but are left out as a title. "
            "If they are data, put them in the table."
        )
        table.warn("title-rows", text)
    if last + 1 < len(top) and _is_units_row(top[last + 1]):
        last += 1
        header = [_with_unit(*pair, options) for pair in zip(header, top[last], strict=True)]
        _note_rows(table, slice(last, last + 1), "of units")
    titles = [" ".join(blocks.said(row)) for row in top[:first]]
    table = replace(table, title="\n".join(titles))
    table = _without_footnotes(table.rows(slice(last + 1, None)))
    return blocks.joined(_named(table, header), titles[-1] if titles else "")


def recognised(row: list[str], options: Options) -> int:
    """How many cells of a row are column names that we or the caller know."""
    given = {names.key(name) for name in options.named_columns}
    role_of = names.usual_role if _has_figure(row[:100]) else names.role_of
    return sum(
        names.key(cell) in given or (len(cell) > 1 and role_of(cell) is not None)
        for cell in row[:100]
    )


def _lacks_header(top: list[list[str]]) -> bool:
    """Whether the first row has figures that are not the labels of the rows below."""
    cells = top[0][1:]
    labels = {row[0] for row in top[1:]}
    return all(map(_is_figure, cells)) and 2 * len(labels & set(cells)) <= len(cells) > 0


def _texts(frame: pd.DataFrame) -> list[list[str]]:
    return [
        [" ".join(as_text(cell).split()) for cell in row] for row in frame.to_numpy(object).tolist()
    ]


def _filled(column: pd.Series) -> np.ndarray:
    return ((column != "") & ~column.str.isspace()).to_numpy()


def _without_blanks(grid: Table) -> Table:
    rows = np.zeros(len(grid.frame), bool)
    kept = []
    for name, column in grid.frame.items():
        if _filled(column.head(_SEARCHED_ROWS)).any() or _filled(column).any():
            kept.append(name)
            if not rows.all():
                rows |= _filled(column)
    if len(kept) == 1:  # in a lone column, an empty row between others is a missing value
        rows = np.maximum.accumulate(rows) & np.maximum.accumulate(rows[::-1])[::-1]
    table = replace(grid, frame=grid.frame[kept])
    return table if rows.all() else table.rows(rows)


def _header(top: list[list[str]], options: Options) -> tuple[int, int, list[str]]:
    """The header's first and last row, and the names. Two rows give names like "Defaults A"."""
    at = _header_row(top, options)
    header = top[at]
    below = top[at + 1] if at + 2 < len(top) else []
    is_group = _has_repeats(header) and below and (_is_periods(below) or not _has_figure(below))
    if is_group and not _is_units_row(below) and not _has_repeats(_stacked(header, below)):
        return at, at + 1, _stacked(header, below)
    first = at
    while first > 0 and _has_repeats(header) and at - first < _MOST_HEADER_ROWS:
        first -= 1
        header = _stacked(top[first], header)
    fills_gaps = below and any(b and not a for a, b in zip(header, below, strict=True))
    if first == at and fills_gaps and not _has_figure(below):
        return at, at + 1, _stacked(header, below)
    return first, at, header


def _has_repeats(header: list[str]) -> bool:
    given = [name for name in header if name]
    return len(set(given)) < len(given)


def _is_periods(row: list[str]) -> bool:
    """Whether a row lists periods. Numbers near 2000 count only if they are successive years."""
    found = list(dict.fromkeys(cell for cell in row[1:] if spellings.is_calendar(cell)))
    if len(found) < 2 or any(_is_figure(cell) and cell not in found for cell in row):
        return False
    if all(cell.isdigit() and len(cell) == 4 for cell in found):
        return set(np.abs(np.diff([int(cell) for cell in found]))) == {1}
    return len(found) > 2


def _header_row(top: list[list[str]], options: Options) -> int:
    """The well-filled row with the most known names, else the first well-filled row."""
    sizes = [sum(map(bool, row)) for row in top]
    usual = max(Counter(sizes).items(), key=lambda item: (item[1], item[0]))[0]

    def score(at: int) -> tuple[bool, int, bool]:
        known = recognised(top[at], options)
        if _is_periods(top[at]):
            return 2 * sizes[at] > usual, max(known, 2), True
        return 2 * sizes[at] > usual, known, known > 0 and not _has_figure(top[at])

    last_figure = max((at for at, row in enumerate(top) if _has_figure(row)), default=len(top))
    best = max(range(max(last_figure, 1)), key=score)
    return next((at for at in range(best) if blocks.is_same_header(top[at], top[best])), best)


def _check_is_header(table: Table, at: int, header: list[str], options: Options) -> None:
    opens_with_value = _FIGURE.fullmatch(header[0]) or spellings.is_calendar(header[0])
    has_periods_across = sum(map(spellings.is_calendar, header)) > max(len(header) - 2, 1)
    if opens_with_value and not has_periods_across and not recognised(header, options):
        raise DataError(
            f"{table.where(at)}: this row holds data, and no row above it names each column. "
            "Add the column names, such as period and default_rate."
        )


def _has_figure(row: list[str]) -> bool:
    return any(map(_is_figure, row))


def _is_figure(cell: str) -> bool:
    return bool(_FIGURE.fullmatch(cell))


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    groups: Iterable[str] = accumulate(upper, lambda before, group: group or before)
    return [
        name if _is_corner(group, name) else f"{group} {name}".strip()
        for group, name in zip(groups, lower, strict=True)
    ]


def _is_corner(upper: str, lower: str) -> bool:
    """Whether the lower cell names the rows' labels, whatever stands above it."""
    return names.role_of(lower) == "period" or upper == lower or names.is_pivot_label(lower)


def _is_units_row(row: list[str]) -> bool:
    is_rule = len(row) > 1 and not "".join(row).strip("-–—=:")
    has_figure = any(_is_figure(cell) and not headings.is_only_a_unit(cell) for cell in row)
    is_stated = all(
        _UNIT.fullmatch(cell) or headings.is_only_a_unit(cell) for cell in row[1:] if cell
    )
    has_unit = any(map(_UNIT.fullmatch, row)) or (is_stated and any(row[1:]))
    return is_rule or (has_unit and not has_figure)


def _with_unit(name: str, text: str, options: Options) -> str:
    """The name, with the unit where that changes what the numbers mean."""
    marked = f"({text.strip('()[]')})"
    unit = headings.parse(marked).unit
    role = names.role_of(name)
    is_sized = role in (*names.MEASURES, "exposure") or wide.split(name) is not None
    is_sized |= any(options.columns.get(ours) == name for ours in ("obligors", "defaults"))
    matters = unit.share > 1 or (is_sized and bool(unit._replace(per_year=0).suffix))
    return f"{name} {marked}" if matters or (role == "maturity" and unit.suffix) else name


def _without_footnotes(table: Table) -> Table:
    end = len(table.frame)
    for row in reversed(_texts(table.frame.tail(_SEARCHED_ROWS))):
        if any(row) and not _is_footnote([cell for cell in row if cell]):
            break
        end -= 1
    footnotes = _note_rows(table, slice(end, None), "below the data")
    return replace(table.rows(slice(end)), footnotes="\n".join(footnotes))


def _is_footnote(cells: list[str]) -> bool:
    words = re.findall(r"[^\W\d]{2,}", cells[0])
    is_prose = len(cells) == 1 and len(words) > 2 and any(word.islower() for word in words)
    is_prose |= len(cells) == 1 and len(words) > 1 and bool(headings.in_prose(cells[0]).suffix)
    figures = sum(map(_is_figure, cells))
    return is_prose or (bool(_FOOTNOTE.match(cells[0])) and figures < 2)


def _note_rows(table: Table, rows: slice, kind: str) -> list[str]:
    """Note that these rows are left out, and give the text of each."""
    frame = table.frame.iloc[rows]
    texts = [" ".join(filter(None, row)) for row in _texts(frame)]
    if any(texts):
        first = frame.index[0]
        last = frame.index[-1]
        span = f"row {first}" if first == last else f"rows {first} to {last}"
        table.notes.append(f"Left out the text {kind} ({span}): {quoted(' '.join(texts))}.")
    return texts


def _named(table: Table, header: list[str]) -> Table:
    """Put the names on. A cell beyond the last name suggests a row split in a wrong place."""
    last_named = max(at for at, name in enumerate(header) if name)
    kept = {}
    for at, (name, column) in enumerate(zip(header, table.frame, strict=True)):
        if name:
            kept[column] = name
        elif (mask := _filled(table.frame[column])).any():
            if at > last_named and table.separator:
                row = int(np.argmax(mask))
                raise DataError(
                    f"{table.where(row)}: {quoted(table.frame[column].iloc[row])} has no column "
                    "name above it. Name the column, or put quotes round any value that contains "
                    f"the separator {table.separator!r}."
                )
            kept[column] = f"Unnamed: {column}"
    return replace(table, frame=table.frame[list(kept)].set_axis(list(kept.values()), axis=1))
