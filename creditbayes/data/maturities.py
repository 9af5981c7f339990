"""A column of maturities, in years."""

from dataclasses import replace

import numpy as np

from creditbayes.data.tables import headings, stated
from creditbayes.data.tables.numbers import numbers
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted
from creditbayes.errors import doubt

_LETTERS = {"y": 1, "m": 12, "d": 365}
_WITH_UNIT = r"^([\d.,]+) ?([^\W\d_]+)\.?$"
# Few loans have more years than this left.
_LONG = 40


def in_years(table: Table, column: str) -> np.ndarray:
    """The maturities, from the unit that the cells, the heading or the title give."""
    cells = table.cells(column)
    parts = cells.texts.astype(object).str.extract(_WITH_UNIT)
    sizes = parts[1].map(_per_year, na_action="ignore").fillna(0).to_numpy(float)
    if sizes.any():
        cells.refuse((sizes == 0) & (cells.texts != ""), "has no unit of time, but others have.")
        bare = table.frame.assign(**{column: cells.by_row(parts[0].fillna(""))})
        table.notes.append(f"{quoted(column)} is converted to years from each cell's unit.")
        return numbers(replace(table, frame=bare), column) / cells.by_row(np.maximum(sizes, 1))
    values = numbers(table, column)
    per_year = _stated(table, column, values[~np.isnan(values)])
    if per_year > 1:
        unit = headings.TIME_WORDS[per_year]
        table.notes.append(f"{quoted(column)} is converted from {unit} to years.")
    return values / per_year


def _per_year(word: str) -> int:
    return _LETTERS.get(word.lower()) or headings.parse(word).unit.per_year


def _stated(table: Table, column: str, values: np.ndarray) -> int:
    unit = stated.unit(table, column)
    if named := unit.per_year or headings.parse(" ".join(headings.words(column))).unit.per_year:
        return named
    if "month" in column.lower() or "day" in column.lower():
        return 12 if "month" in column.lower() else 365
    if unit.letter in ("y", "d"):
        return _LETTERS[unit.letter]
    for text, remarked in stated.around(table, column):
        if (
            remarked.per_year
            and stated.is_about(text, column)
            and " in " in f" {text} ".replace("(", " ")
        ):
            return remarked.per_year
    if not values.size or (values % 1).any():
        return 1
    # M is also Basel's symbol for the maturity in years.
    top = values.max()
    if unit.letter == "m" and (top > _LONG or (top >= 12 and not (values % 3).any())):
        return 12
    looks_monthly = top >= 24 and not (values % 6).any() and np.unique(values).size > 2
    if looks_monthly or np.median(values) > _LONG or (unit.letter == "m" and top > 5):
        text = (
            f"{quoted(column)} is read as years, up to {top:g}, but may be months. End the "
            "column's name with '(months)' or '(years)'."
        )
        table.notes.append(doubt(text))
    return 1
