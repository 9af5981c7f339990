"""A table as a CSV or Excel file, in which text stays text and never becomes a formula."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd

from creditbayes.errors import DataError
from creditbayes.notes import notes_in
from creditbayes.report.headings import AS_IT_IS, Heading, heading
from creditbayes.runtime.files import CSV, WORKBOOK, PathLike, text_of, write_atomically

_EXCEL_ROWS = 1_048_575
_LONG = 10**11  # Excel shows a longer whole number rounded, and keeps only 15 digits.
_WIDTHS = (17, 100)  # In characters.
_MEASURED_ROWS = 200
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]")


@dataclass(frozen=True)
class Sheet:
    """A table without its index, with any headings of its `own`.

    `row_formats` is for a column whose rows differ in their unit.
    """

    table: pd.DataFrame
    own: Mapping[str, Heading] = field(default_factory=dict)
    row_formats: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, table: pd.DataFrame, own: Mapping[str, Heading] | None = None) -> Self:
        """With the index as its first columns."""
        return cls(table.reset_index(allow_duplicates=True), own or {})

    @classmethod
    def of_lines(cls, name: str, lines: Sequence[str]) -> Self:
        return cls(pd.DataFrame({name: list(map(text_of, lines))}))

    @property
    def headings(self) -> list[tuple[str, Heading]]:
        return [(str(name), heading(str(name), self.own)) for name in self.table.columns]


def as_given(names: Sequence[object], number_format: str = AS_IT_IS) -> dict[str, Heading]:
    """Headings for columns that a user named."""
    return {str(name): Heading(str(name), number_format) for name in names}


def sheets_of(table: pd.DataFrame, own: Mapping[str, Heading] | None = None) -> dict[str, Sheet]:
    """The sheets of a result's table."""
    notes = Sheet.of_lines("note", notes_in(table.attrs))
    return {"table": Sheet.of(table, own), "notes": notes}


def write_csv(path: PathLike, sheets: Mapping[str, Sheet]) -> None:
    """Write the first sheet. An apostrophe leads text that a spreadsheet would run."""
    frame = next(iter(sheets.values())).table

    def guarded(value: object) -> object:
        if not isinstance(value, str | bytes):
            return text_of(value) if isinstance(value, Decimal) else value
        text = text_of(value)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

    columns = [c if pd.api.types.is_numeric_dtype(c) else c.map(guarded) for _, c in frame.items()]
    safe = pd.concat(columns, axis=1).rename(columns=guarded)
    write_atomically(path, "\N{BOM}" + safe.to_csv(index=False, lineterminator="\r\n"), CSV)


def write_workbook(
    path: PathLike, sheets: Mapping[str, Sheet], settings: Mapping[str, Any]
) -> None:
    """Write the sheets, and after them the run's inputs, its settings and the columns' names."""
    if max(len(sheet.table) for sheet in sheets.values()) > _EXCEL_ROWS:
        raise DataError(
            f"A sheet holds {_EXCEL_ROWS:,} rows, and this table has more. Write a CSV."
        )
    options = [(k, text_of(v)) for k, v in settings.items() if k != "inputs" and v is not None]
    columns = [
        (title, name, found.words)
        for title, sheet in sheets.items()
        for name, found in sheet.headings
    ]
    record = {
        "inputs": Sheet(pd.DataFrame(settings.get("inputs"), dtype=object)),
        "settings": Sheet(pd.DataFrame(options, columns=["setting", "value"])),
        "columns": Sheet(pd.DataFrame(columns, columns=["sheet", "name", "heading"])),
    }
    try:
        content = _workbook({**sheets, **record})
    except OSError as error:  # Each sheet passes through a temporary file.
        raise DataError(
            f"Cannot write {path}: {error.strerror or error}. Free some space in the temporary "
            "folder, or write a CSV."
        ) from None
    write_atomically(path, content, WORKBOOK)


def _workbook(sheets: Mapping[str, Sheet]) -> bytes:
    from openpyxl import Workbook  # Slow to import.

    workbook = Workbook(write_only=True)
    for title, sheet in sheets.items():
        target = workbook.create_sheet(title)
        _fill(target, sheet, _start(target, sheet))
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()


def _shown_as(words: str, name: str) -> str:
    """The format in which a cell shows words, while a program still reads its name.

    A user's own text is its own heading, and so never becomes part of a format.
    """
    return AS_IT_IS if words == name or '"' in words else f'General;General;General;"{words}"'


def _start(target: Any, sheet: Sheet) -> list[Any]:
    """Write the headings, and give a styled cell for each column."""
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    target.freeze_panes = "A2"
    header = []
    cells = []
    for at, (name, found) in enumerate(sheet.headings):
        values = sheet.table.iloc[:_MEASURED_ROWS, at]
        longest = max((len(value) for value in values if isinstance(value, str)), default=0)
        width = min(max(longest + 2, _WIDTHS[0]), _WIDTHS[1])
        target.column_dimensions[get_column_letter(at + 1)].width = width
        side = "right" if pd.api.types.is_numeric_dtype(values) else "left"
        header.append(_set(WriteOnlyCell(target), name))
        header[-1].number_format = _shown_as(found.words, name)
        header[-1].font = Font(name="Calibri", size=11, bold=True)
        header[-1].alignment = Alignment(side, "top", wrap_text=True)
        cells.append(WriteOnlyCell(target))
        cells[-1].number_format = found.number_format
        cells[-1].alignment = Alignment(side, "top", wrap_text=longest > width)
    target.append(header)
    return cells


def _fill(target: Any, sheet: Sheet, cells: list[Any]) -> None:
    """Each row is written at once, so a column's one cell serves them all."""
    from openpyxl.cell import WriteOnlyCell

    by_row = {list(sheet.table).index(name): own for name, own in sheet.row_formats.items()}
    for at, row in enumerate(sheet.table.itertuples(index=False)):
        for column, formats in by_row.items():
            cells[column] = WriteOnlyCell(target)  # A style must not change once it is written.
            cells[column].number_format = formats[at]
        pairs = zip(cells, row, strict=True)
        target.append([None if pd.isna(value) else _set(cell, value) for cell, value in pairs])


def _set(cell: Any, value: object) -> Any:
    is_long = isinstance(value, Integral) and abs(int(value)) >= _LONG
    if isinstance(value, Real | np.bool_) and not is_long:
        cell.value = value
    else:
        cell.value = _NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], text_of(value))
        cell.data_type = "s"
    return cell
