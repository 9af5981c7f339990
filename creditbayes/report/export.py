"""A table as a CSV or Excel file, in which text stays text and never becomes a formula."""

import io
from pathlib import Path

import pandas as pd

from creditbayes.errors import DataError, notes_in
from creditbayes.report.document import printable
from creditbayes.runtime.files import PathLike, write_atomically

_EXCEL_ROWS = 1_048_575


def check_table_name(path: PathLike) -> str:
    """The file's kind, from its name."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".xlsx"):
        raise DataError(f"Cannot write a table to {path}. End the name in .csv or .xlsx.")
    return suffix


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    """Write the table with its index. A workbook has its notes on a second sheet."""
    frame = table.reset_index(allow_duplicates=True)
    is_text = check_table_name(path) == ".csv"
    write_atomically(path, _csv(frame) if is_text else _workbook(frame, notes_in(table.attrs)))


def _csv(frame: pd.DataFrame) -> bytes:
    """A spreadsheet would run a cell that starts with =, +, − or @, unless an apostrophe leads."""

    def guarded(value: object) -> object:
        is_risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if is_risky else value

    columns = [c if pd.api.types.is_numeric_dtype(c) else c.map(guarded) for _, c in frame.items()]
    safe = pd.concat(columns, axis=1).rename(columns=guarded)
    return safe.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig")


def _workbook(frame: pd.DataFrame, notes: list[str]) -> bytes:
    from openpyxl import Workbook  # Slow to import.
    from openpyxl.cell import WriteOnlyCell

    if len(frame) > _EXCEL_ROWS:
        raise DataError(
            f"A sheet holds {_EXCEL_ROWS:,} rows, and this table has more. Write a CSV."
        )
    workbook = Workbook(write_only=True)
    sheets = {
        "table": [frame.columns, *frame.itertuples(index=False)],
        "notes": [[note] for note in ("note", *notes)],
    }
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            cells = [None if pd.isna(value) else value for value in row]
            for at, value in enumerate(cells):
                if isinstance(value, str):
                    cells[at] = text = WriteOnlyCell(sheet, printable(value))
                    text.data_type = "s"
            sheet.append(cells)
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()
