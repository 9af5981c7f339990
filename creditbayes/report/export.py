"""A table as a CSV or Excel file, in which text stays text and never becomes a formula."""

import io
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path

import pandas as pd

from creditbayes.errors import DataError, notes_in
from creditbayes.report.document import printable
from creditbayes.runtime.files import PathLike, write_atomically

_EXCEL_ROWS = 1_048_575
_LONG = 10**11  # Excel shows a longer whole number rounded, and keeps only 15 digits.


def check_table_name(path: PathLike) -> str:
    """The file's kind, from its name."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".xlsx"):
        raise DataError(f"Cannot write a table to {path}. End the name in .csv or .xlsx.")
    return suffix


def write_table(table: pd.DataFrame, path: PathLike, **others: pd.DataFrame) -> None:
    """Write the table with its index. A workbook also has sheets for its notes and `others`."""
    frame = table.reset_index(allow_duplicates=True)
    if check_table_name(path) == ".csv":
        write_atomically(path, _csv(frame))
    else:
        notes = pd.DataFrame({"note": notes_in(table.attrs)})
        write_workbook(path, {"table": frame, "notes": notes, **others})


def _csv(frame: pd.DataFrame) -> bytes:
    """A spreadsheet would run a cell that starts with =, +, − or @, unless an apostrophe leads."""

    def guarded(value: object) -> object:
        is_risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if is_risky else value

    columns = [c if pd.api.types.is_numeric_dtype(c) else c.map(guarded) for _, c in frame.items()]
    safe = pd.concat(columns, axis=1).rename(columns=guarded)
    return safe.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig")


def write_workbook(path: PathLike, sheets: Mapping[str, pd.DataFrame]) -> None:
    """Write a sheet for each table, without its index."""
    if max(map(len, sheets.values())) > _EXCEL_ROWS:
        raise DataError(
            f"A sheet holds {_EXCEL_ROWS:,} rows, and this table has more. Write a CSV."
        )
    try:
        content = _workbook(sheets)
    except OSError as error:  # Each sheet passes through a temporary file.
        raise DataError(
            f"Cannot write {path}: {error.strerror or error}. Free some space in the temporary "
            "folder, or write a CSV."
        ) from None
    write_atomically(path, content)


def _workbook(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    from openpyxl import Workbook  # Slow to import.
    from openpyxl.cell import WriteOnlyCell

    workbook = Workbook(write_only=True)
    for name, frame in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in [frame.columns, *frame.itertuples(index=False)]:
            cells = [None if pd.isna(value) else value for value in row]
            for at, value in enumerate(cells):
                if isinstance(value, str) or (
                    isinstance(value, Integral) and abs(int(value)) >= _LONG
                ):
                    cells[at] = text = WriteOnlyCell(sheet, printable(str(value)))
                    text.data_type = "s"
            sheet.append(cells)
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()
