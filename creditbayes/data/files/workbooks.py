"""An Excel sheet to a grid of cells. Formulas give their saved values; macros are never run."""

import datetime
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from decimal import Decimal
from functools import lru_cache, partial
from itertools import islice
from operator import is_not
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from creditbayes.data.columns import headings
from creditbayes.data.options import Options
from creditbayes.data.tables.table import (
    DIVIDED,
    FORMAT,
    TEXT,
    UNSAVED,
    UNSAVED_HINT,
    Table,
    as_text,
)
from creditbayes.data.wording import listed, quoted, quoted_list
from creditbayes.errors import DataError
from creditbayes.runtime import limits
from creditbayes.runtime.quiet import ignoring

XLSX = b"PK\x03\x04"
XLS = b"\xd0\xcf\x11\xe0"

_FORMULA = r'<c r="(\w+)"[^>]*><f[^>]*>(?:[^<]*</f>)?<v>([^<]+)</v>'
_SAMPLE_ROWS = 100
_MOST_CELLS = 100_000_000
# A grid with this many cells for each that holds something is no table.
_SPARSE = 1000

#: A row's number, and the text of each cell that holds something, by its column from 0.
type Row = tuple[int, dict[int, str]]
type Sheets = dict[str, "Sheet"]


class Sheet(NamedTuple):
    """`rows(True)` also looks for formulas that have no value.

    `unseen` gives the hidden rows, and the cells whose formulas were never calculated.
    """

    rows: Callable[[bool], Iterator[Row]]
    unseen: Callable[[], tuple[set[int], list[str]]]
    is_hidden: bool
    counts_from_1904: bool


def read_grid(path: Path, signature: bytes, options: Options) -> Table:
    """The cells of one sheet as text, indexed by row number. Other sheets are at most sampled."""
    try:
        with ExitStack() as stack:
            stack.enter_context(ignoring(module="openpyxl|xlrd"))
            sheets = (_xlsx_sheets if signature == XLSX else _xls_sheets)(path, stack)
            name = _choose(path, sheets, options.sheet)
            rows = dict(sheets[name].rows(True))
            hidden, uncalculated = sheets[name].unseen()
    except DataError:
        raise
    except Exception as error:  # the libraries raise all sorts for a damaged file
        raise DataError(
            f"{path.name} could not be opened as an Excel workbook ({quoted(error)}). It may be "
            "damaged, protected by a password, or of another kind, such as Strict Open XML, xlsb "
            "or OpenDocument. Save it with the type Excel Workbook (xlsx), or as CSV. "
            "Unpack a zip archive."
        ) from None
    has_unsaved = uncalculated or any(UNSAVED in row.values() for row in rows.values())
    frame = _frame(path, rows)
    table = Table(
        frame,
        path.name,
        "row",
        decimal=options.decimal,
        hint=UNSAVED_HINT if has_unsaved else "",
        counts_from_1904=sheets[name].counts_from_1904,
        has_formats=any(frame[column].str.contains(FORMAT).any() for column in frame),
    )
    if len(sheets) > 1 and options.sheet is None:
        which = "hidden sheet" if sheets[name].is_hidden else "sheet"
        table.notes.append(f"Only the {which} {quoted(name)} is read; sheet= chooses another.")
    if hidden := hidden & set(rows):
        text = (
            f"Excel hides some rows ({listed(sorted(hidden))}), but they are read. Delete them, or "
            "show them."
        )
        table.warn("hidden-rows", text)
    if uncalculated:
        text = f"The formulas in {listed(uncalculated)} were never calculated, and are read as 0."
        table.warn("uncalculated", text + UNSAVED_HINT)
    return table


def _frame(path: Path, rows: dict[int, dict[int, str]]) -> pd.DataFrame:
    """The rows and columns that hold something, and one empty row for each gap."""
    columns = sorted({column for row in rows.values() for column in row})
    filled = sum(map(len, rows.values()))
    if len(rows) * len(columns) > min(_MOST_CELLS, _SPARSE * filled):
        raise DataError(
            f"{path.name} has cells in {len(rows):,} rows and {len(columns):,} columns. Copy the "
            "table alone to a new sheet, or save it as CSV."
        )
    numbers = sorted({*rows, *(number + 1 for number in rows)})[:-1]
    cells = {
        column: pd.array([rows.get(number, {}).get(column, "") for number in numbers], dtype=TEXT)
        for column in columns
    }
    return pd.DataFrame(cells, index=numbers)


def _choose(path: Path, sheets: Sheets, wanted: str | int | None) -> str:
    """The sheet of that name or number (from 1), else the only one that holds figures."""
    if wanted is not None:
        numbered = {str(number): name for number, name in enumerate(sheets, start=1)}
        known = numbered | {name.strip().casefold(): name for name in sheets}
        if (name := known.get(str(wanted).strip().casefold())) is not None:
            return name
        problem = f"has no sheet {wanted!r}"
    else:
        candidates = [
            name
            for name, sheet in sheets.items()
            if len(sheets) == 1 or _has_figures(sheet.rows(False))
        ] or list(sheets)
        candidates = [name for name in candidates if not sheets[name].is_hidden] or candidates
        if len(candidates) == 1:
            return candidates[0]
        problem = "has several sheets that could hold the data"
    raise DataError(f"{path.name} {problem}. Give sheet= one of: {quoted_list(sheets, 30)}.")


def _has_figures(rows: Iterator[Row]) -> bool:
    sample = [
        cells.values() for number, cells in islice(rows, _SAMPLE_ROWS) if number <= _SAMPLE_ROWS
    ]
    return sum(any(re.fullmatch(r"-?[\d.,]+%?", as_text(c)) for c in row) for row in sample) > 1


def _xlsx_sheets(path: Path, stack: ExitStack) -> Sheets:
    import openpyxl  # slow to import
    from openpyxl.cell.read_only import EMPTY_CELL

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
            raise ValueError(f"it unpacks to more than {limits.FILE_BYTES:,} bytes")
        settings = archive.read("xl/workbook.xml")
    if b"purl.oclc.org/ooxml/spreadsheetml" in settings[:2000]:
        raise ValueError("it is in the format Strict Open XML")

    def opened(*, values: bool) -> Any:
        file = stack.enter_context(path.open("rb"))
        book = openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)
        return stack.enter_context(closing(book))

    def stored(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
        sheet.reset_dimensions()  # some programs save a wrong size, which would cut rows off
        for number, row in enumerate(sheet.rows, start=1):
            if row:
                yield number, list(filter(partial(is_not, EMPTY_CELL), row))

    def rows(sheet: Any, is_thorough: bool) -> Iterator[Row]:
        formulas = None
        for number, cells in stored(sheet):
            texts = {
                c.column - 1: _shown(c.value, c.number_format) for c in cells if c.value is not None
            }
            blank = {c.column for c in cells if c.value is None and c.data_type == "n"}
            if is_thorough and texts and blank:
                formulas = formulas or stored(opened(values=False)[sheet.title])
                written = next(row for at, row in formulas if at == number)
                texts |= {c.column - 1: UNSAVED for c in written if c.column in blank and c.value}
            if texts:
                yield number, texts

    def unseen(sheet: Any) -> tuple[set[int], list[str]]:
        """openpyxl gives neither in its quick mode."""
        with zipfile.ZipFile(path) as archive:
            xml = archive.read(sheet._worksheet_path).decode("utf-8", "ignore")
        is_stale = re.search(rb'fullCalcOnLoad="(?:1|true)"', settings)
        tags = re.findall(r'<row [^>]*hidden="(?:1|true)"[^>]*>', xml) if "hidden=" in xml else []
        saved = re.findall(_FORMULA, xml) if is_stale and "<f" in xml else []
        hidden = {int(found[1]) for tag in tags if (found := re.search(r' r="(\d+)"', tag))}
        return hidden, [cell for cell, _ in saved] if {v for _, v in saved} == {"0"} else []

    book = opened(values=True)
    return {
        s.title: Sheet(
            partial(rows, s),
            partial(unseen, s),
            s.sheet_state != "visible",
            book.epoch.year == 1904,
        )
        for s in book.worksheets
    }


def _xls_sheets(path: Path, stack: ExitStack) -> Sheets:
    import xlrd

    settings = {"formatting_info": True, "on_demand": True, "ragged_rows": True}
    book = stack.enter_context(xlrd.open_workbook(str(path), logfile=io.StringIO(), **settings))

    def shown(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _shown(xlrd.xldate_as_datetime(cell.value, book.datemode), None)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _shown(cell.value, style and style.format_str)

    def rows(name: str, _: bool) -> Iterator[Row]:
        for number, row in enumerate(book.sheet_by_name(name).get_rows(), start=1):
            if texts := {at: shown(cell) for at, cell in enumerate(row) if cell.value != ""}:
                yield number, texts

    def sheet(name: str) -> Sheet:
        found = book.sheet_by_name(name)
        hidden = {at + 1 for at, row in found.rowinfo_map.items() if row.hidden}
        return Sheet(partial(rows, name), lambda: (hidden, []), found.visibility, book.datemode)

    return {name: sheet(name) for name in book.sheet_names()}


def _shown(value: object, number_format: str | None) -> str:
    """A cell's text at full precision, with the % sign or the unit that the sheet shows."""
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    if type(value) not in (int, float):
        return as_text(value)
    unit = _unit_of_format(number_format or "")
    if unit is None:
        return f"{Decimal(str(value)).scaleb(2):f}%"
    return f"{as_text(value)}{FORMAT}{unit}" if unit else as_text(value)


@lru_cache(maxsize=256)
def _unit_of_format(number_format: str) -> str | None:
    """The unit that a format writes after an unchanged number. None for Excel's own percentage."""
    codes = re.sub(r'".*?"|[\\_*].|\[.*?\]', "", number_format)
    if "%" in codes:
        return None
    first = number_format.split(";")[0]
    parts = re.findall(r'"(.*?)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|[_*].|\[.*?\]|([$€£¥‰kKmM])', first)
    text = "".join(map("".join, parts)).strip(" ()")
    if re.search(r"[0#],+(?![0#,])", codes):  # the format divides, and the value is whole
        return headings.currency_in(text) + DIVIDED
    return text if headings.parse(f"({text})").unit.suffix else ""
