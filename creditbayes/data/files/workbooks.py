"""An Excel sheet to a grid of cells. Formulas give their saved values; macros are never run."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from creditbayes.data.options import Options
from creditbayes.data.tables.table import Table, as_text
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import DataError
from creditbayes.runtime import limits

XLSX = b"PK\x03\x04"
XLS = b"\xd0\xcf\x11\xe0"

type Rows = list[list[str]]


def read_grid(path: Path, signature: bytes, options: Options) -> Table:
    """Every cell of one sheet as text, indexed by its row number."""
    try:
        sheets = dict(_xlsx_sheets(path) if signature == XLSX else _xls_sheets(path))
    except Exception as error:  # the libraries raise all sorts for a damaged file
        raise DataError(
            f"{path.name} could not be opened as an Excel workbook ({quoted(error)}). It may be "
            "damaged, protected by a password or another kind of file. Save it as xlsx or CSV."
        ) from None
    name = _choose(path, sheets, options.sheet)
    notes = []
    if len(sheets) > 1 and options.sheet is None:
        notes.append(f"Only the sheet {quoted(name)} is read; sheet= chooses another.")
    columns = dict(enumerate(zip_longest(*sheets[name], fillvalue="")))
    frame = pd.DataFrame(columns, index=range(1, len(sheets[name]) + 1), dtype="str")
    return Table(frame, path.name, "row", decimal=options.decimal, notes=notes)


def _choose(path: Path, sheets: dict[str, Rows], wanted: str | int | None) -> str:
    """The sheet of that name or number (from 1), else the only one that holds figures."""
    if wanted is not None:
        numbered = {str(number): name for number, name in enumerate(sheets, start=1)}
        known = numbered | {name.strip().casefold(): name for name in sheets}
        if (name := known.get(str(wanted).strip().casefold())) is not None:
            return name
        problem = f"has no sheet {wanted!r}"
    else:
        candidates = [name for name, rows in sheets.items() if _has_figures(rows)] or list(sheets)
        if len(candidates) == 1:
            return candidates[0]
        problem = "has several sheets that could hold the data"
    raise DataError(f"{path.name} {problem}. Give sheet= one of: {quoted_list(sheets, 30)}.")


def _has_figures(rows: Rows) -> bool:
    return sum(any(re.fullmatch(r"-?[\d.,]+%?", cell) for cell in row) for row in rows[:100]) > 1


def _xlsx_sheets(path: Path) -> Iterator[tuple[str, Rows]]:
    import openpyxl  # slow to import

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
            raise ValueError(f"it unpacks to more than {limits.FILE_BYTES:,} bytes")
    with path.open("rb") as file, warnings.catch_warnings(action="ignore", category=UserWarning):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs save a wrong size, which would cut rows off
            rows = [[_shown(cell.value, cell.number_format) for cell in row] for row in sheet.rows]
            yield sheet.title, rows


def _xls_sheets(path: Path) -> Iterator[tuple[str, Rows]]:
    import xlrd

    book = xlrd.open_workbook(str(path), formatting_info=True, logfile=io.StringIO())

    def shown(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _shown(xlrd.xldate_as_datetime(cell.value, book.datemode), None)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _shown(cell.value, style and style.format_str)

    for sheet in book.sheets():
        yield sheet.name, [[shown(cell) for cell in row] for row in sheet.get_rows()]


def _shown(value: object, number_format: str | None) -> str:
    """A cell's text at full precision, with the % sign if the sheet shows it as a percentage."""
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    codes = re.sub(r'".*?"|\\.', "", number_format or "")
    if type(value) in (int, float) and "%" in codes:
        return f"{Decimal(str(value)).scaleb(2):f}%"
    return as_text(value)
