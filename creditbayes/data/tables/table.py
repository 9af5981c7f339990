"""A user's table before it is interpreted: named columns that remember where they came from."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from creditbayes.data.dataset import UNNAMED_SOURCE
from creditbayes.data.wording import counted, listed, quoted
from creditbayes.errors import DataError

#: The name given to a column that has no header.
UNNAMED = re.compile(r"Unnamed: \d+")


@dataclass(frozen=True)
class Table:
    """The cells, indexed by what the user calls each row, and the notes made while reading."""

    frame: pd.DataFrame
    source: str = UNNAMED_SOURCE
    #: What the index holds: a file's "row", a DataFrame's "index", or a turned table's "column".
    place: str = "index"
    #: The field separator of a text file, which says something about its decimal mark.
    separator: str = ""
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    #: The text above the column names, which may mention the units.
    title: str = ""
    #: Whether this is a reader's own result, whose units are settled.
    is_read: bool = False

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    def row(self, at: int) -> str:
        """The row at a position, as the user sees it."""
        label = self.frame.index[at]
        return f"the row at index {label}" if self.place == "index" else f"{self.place} {label}"

    def where(self, at: int) -> str:
        """The start of a message about one row."""
        row = self.row(at)
        return (
            row[0].upper() + row[1:] if self.source == UNNAMED_SOURCE else f"{self.source}, {row}"
        )

    def error(self, message: str) -> DataError:
        """An error about the whole table."""
        return DataError(message if self.source == UNNAMED_SOURCE else f"{self.source}: {message}")

    def rows(self, keep: np.ndarray | slice) -> Self:
        return replace(self, frame=self.frame.iloc[keep])

    def without(self, columns: Iterable[str]) -> Self:
        return replace(self, frame=self.frame.drop(columns=list(columns)))

    def leave_out(self, rows: np.ndarray, kind: str) -> Self:
        """The table without the rows of a mask, and a note that lists them."""
        if not rows.any():
            return self
        labels = self.frame.index[rows].unique()
        self.notes.append(f"Left out {counted(len(labels), kind)} ({self.place} {listed(labels)}).")
        return self.rows(~rows)

    def cells(self, column: str) -> "Cells":
        """A column as trimmed text, in which a missing value is empty."""
        try:
            codes, values = pd.factorize(self.frame[column], use_na_sentinel=False)
        except (TypeError, NotImplementedError):
            codes, values = pd.factorize(self.frame[column].map(str))
        if not isinstance(values.dtype, pd.StringDtype):
            values = pd.Index([as_text(value) for value in values], dtype="str")
        return Cells(self, column, codes, pd.Series(values, dtype="str").fillna("").str.strip())


@dataclass(frozen=True)
class Cells:
    """A column's distinct texts in order of appearance, and for each row the text it holds.

    Parsing the distinct texts alone is what makes millions of rows quick.
    """

    table: Table
    column: str
    codes: np.ndarray
    texts: pd.Series

    def by_row(self, values: pd.Series | np.ndarray) -> np.ndarray:
        """Spread one value for each distinct text over the rows."""
        return np.asarray(values)[self.codes]

    def error(self, index: int, problem: str) -> DataError:
        """An error at the first row that holds the distinct text number `index`."""
        text = self.texts.iloc[index]
        cell = quoted(text) if text else "the empty cell"
        row = self.table.where(int(np.argmax(self.codes == index)))
        return DataError(f"{row}: {cell} under {quoted(self.column)} {problem}")

    def refuse(self, faulty: pd.Series | np.ndarray, problem: str) -> None:
        """Raise an error at the first of the distinct texts that is faulty, if any is."""
        if faulty.any():
            raise self.error(int(np.argmax(faulty)), problem)


def as_text(value: object) -> str:
    """A cell as a spreadsheet would show it: 3.0 is "3" and a missing value is empty."""
    if pd.isna(value) is True or value is None:
        return ""
    if isinstance(value, float | np.floating):
        return str(value).removesuffix(".0")
    return str(value)


def first_repeat(keys: np.ndarray) -> tuple[int, int] | None:
    """The positions of the first integer key that occurs again and of its repeat, or None."""
    ordered = np.sort(keys)
    if not (ordered[1:] == ordered[:-1]).any():
        return None
    repeat = int(np.argmax(pd.Index(keys).duplicated()))
    return int(np.argmax(keys == keys[repeat])), repeat
