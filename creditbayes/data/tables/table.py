"""A user's table before it is interpreted: named columns that remember where they came from."""

import json
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from creditbayes.data.dataset import UNNAMED_SOURCE
from creditbayes.data.wording import counted, listed, quoted, quoted_list
from creditbayes.errors import DataError
from creditbayes.notes import warning

#: The name given to a column that has no header.
UNNAMED = re.compile(r"Unnamed: \d+")
#: In a workbook's cell, what parts the value from the unit that its number format shows.
FORMAT = "\ue000"
#: Ends that unit if the format divides the value, as one for thousands does.
DIVIDED = "\ue001"
#: A workbook's cell whose formula has no saved value.
UNSAVED = "#UNSAVED"
UNSAVED_HINT = (
    " The workbook has formulas with no saved values: open it in Excel and save it again, or paste "
    "them as values."
)
_SAMPLE_ROWS = 10_000


def _text_type() -> pd.StringDtype:
    """Arrow's strings with NaN for a gap, which pandas 2.2 has under another name."""
    try:
        return pd.StringDtype("pyarrow", na_value=np.nan)
    except TypeError:
        return pd.StringDtype("pyarrow_numpy")


TEXT = _text_type()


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
    footnotes: str = ""
    #: What every error about the whole table should add.
    hint: str = ""
    #: Whether cells may end with `FORMAT` and a unit.
    has_formats: bool = False
    #: The user's own columns, if the table has been reshaped, and those behind each new one.
    given_columns: tuple[str, ...] = ()
    origins: Mapping[str, list[str]] = field(default_factory=dict)
    #: Whether this is a reader's own result, whose units are settled.
    is_read: bool = False
    counts_from_1904: bool = False
    #: The column that has each role, and the unit in which it was read, as far as is known.
    roles: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    @property
    def unassigned(self) -> list[str]:
        """The columns that have no role."""
        return [column for column in self.columns if column not in self.roles.values()]

    @property
    def quiet(self) -> Self:
        """The same for a trial, of which nothing is recorded."""
        return replace(self, notes=[], units={})

    def attempt[T](self, reader: Callable[[Self, str], T], column: str) -> T | None:
        """What a reader would make of a column, or None if it would refuse it."""
        try:
            return reader(self.quiet, column)
        except DataError:
            return None

    @property
    def step(self) -> int:
        """How far apart the rows of `sample` are."""
        return len(self.frame) // _SAMPLE_ROWS + 1

    @cached_property
    def sample(self) -> Self:
        """Rows from all along the table."""
        return self.rows(slice(None, None, self.step))

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    def account(self, roles: Mapping[str, str]) -> str:
        """What each of the user's columns was read as, in JSON; "" if it was left out."""
        found = dict.fromkeys(self.given_columns or self.columns, "")
        for role, column in roles.items():
            role += f" ({self.units[role]})" if self.units.get(role) else ""
            for origin in self.origins.get(column, [column]):
                found[origin] = ", ".join(filter(None, [found.get(origin), role]))
        return json.dumps(found)

    def named(self, column: str) -> str:
        """A column as the user knows it, in quotes."""
        return quoted_list(self.origins.get(column, [column]), most=3)

    def reshaped(self, frame: pd.DataFrame, origins: Mapping[str, list[str]]) -> Self:
        """The table in another shape, whose new columns come from these old ones."""
        traced = {
            new: list(
                dict.fromkeys(first for old in olds for first in self.origins.get(old, [old]))
            )
            for new, olds in origins.items()
        }
        given = self.given_columns or tuple(self.columns)
        return replace(self, frame=frame, given_columns=given, origins={**self.origins, **traced})

    def row(self, at: int | np.integer) -> str:
        """The row at a position, as the user sees it."""
        label = self.frame.index[at]
        return f"the row at index {label}" if self.place == "index" else f"{self.place} {label}"

    def where(self, at: int | np.integer) -> str:
        """The start of a message about one row."""
        row = self.row(at)
        return (
            row[0].upper() + row[1:] if self.source == UNNAMED_SOURCE else f"{self.source}, {row}"
        )

    def error(self, message: str) -> DataError:
        """An error about the whole table."""
        message += self.hint
        return DataError(message if self.source == UNNAMED_SOURCE else f"{self.source}: {message}")

    def refuse(self, column: str, faulty: np.ndarray, problem: str) -> None:
        """Raise an error at the first faulty row, if any."""
        if faulty.any():
            raise DataError(f"{self.where(faulty.argmax())}: {self.named(column)} {problem}")

    def warn(self, code: str, text: str) -> None:
        """Note that the table may mean something else. The reader raises that when it is done."""
        self.notes.append(warning(code, text))

    def rows(self, keep: np.ndarray | slice) -> Self:
        return replace(self, frame=self.frame.iloc[keep])

    def without(self, columns: Iterable[str]) -> Self:
        return replace(self, frame=self.frame.drop(columns=list(columns)))

    def leave_out(self, rows: np.ndarray, kind: str) -> Self:
        """The table without the rows of a mask, and a note that lists them."""
        if not rows.any():
            return self
        labels = self.frame.index[rows].unique()
        noun, row, rest = kind.partition("row")
        what = counted(len(labels), noun + row) + rest
        self.notes.append(
            f"Left out {what} ({self.place} {listed(labels[:9], total=len(labels))})."
        )
        return self.rows(~rows)

    def cells(self, column: str) -> "Cells":
        """A column as trimmed text, in which a missing value is empty."""
        if column not in self._factorised:
            self._factorised[column] = self._factorise(column)
        return Cells(self, column, *self._factorised[column])

    @cached_property
    def _factorised(self) -> dict[str, tuple[np.ndarray, pd.Series]]:
        return {}

    def _factorise(self, column: str) -> tuple[np.ndarray, pd.Series]:
        series = self.frame[column]
        if self.has_formats and isinstance(series.dtype, pd.StringDtype):
            series = series.str.replace(f"{FORMAT}.*", "", regex=True)
        try:
            codes, values = pd.factorize(series, use_na_sentinel=False)
        except (TypeError, NotImplementedError):
            codes, values = pd.factorize(series.map(str))
        if not isinstance(values.dtype, pd.StringDtype):
            values = pd.Index([as_text(value) for value in values], dtype=TEXT)
        return codes.astype(np.int32), pd.Series(values, dtype=TEXT).fillna("").str.strip()

    def formats(self, column: str) -> list[str]:
        """The units that the number formats of a column's cells show."""
        if not self.has_formats:
            return []
        texts = self.frame[column].dropna().unique()
        return list(dict.fromkeys(t.partition(FORMAT)[2] for t in map(str, texts) if FORMAT in t))


@dataclass(frozen=True)
class Cells:
    """A column's distinct texts in order of appearance, and for each row the text it holds.

    Parsing the distinct texts alone is what makes millions of rows quick.
    """

    table: Table
    column: str
    codes: np.ndarray
    texts: pd.Series

    @property
    def rows(self) -> np.ndarray:
        """Each row's text."""
        return self.by_row(self.texts)

    def by_row(self, values: pd.Series | np.ndarray) -> np.ndarray:
        """Spread one value for each distinct text over the rows."""
        return np.asarray(values)[self.codes]

    def error(self, index: int, problem: str) -> DataError:
        """An error at the first row that holds the distinct text number `index`."""
        text = self.texts.iloc[index]
        cell = quoted(text) if text else "the empty cell"
        row = self.table.where(int(np.argmax(self.codes == index)))
        if text == UNSAVED:
            cell = "the formula"
            problem = f"has no value.{UNSAVED_HINT}"
        return DataError(f"{row}: {cell} under {self.table.named(self.column)} {problem}")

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
    return str(value).partition(FORMAT)[0]


def first_repeat(keys: np.ndarray) -> tuple[int, int] | None:
    """The positions of the first integer key that occurs again and of its repeat, or None."""
    ordered = np.sort(keys)
    if not (ordered[1:] == ordered[:-1]).any():
        return None
    repeat = int(np.argmax(pd.Index(keys).duplicated()))
    return int(np.argmax(keys == keys[repeat])), repeat
