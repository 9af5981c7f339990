"""Any kind of source to a Table: a DataFrame, a Series, or a file told by its content."""

import os
import re
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from creditbayes.data.files import large, text_files, workbooks
from creditbayes.data.files.large import Spare
from creditbayes.data.layouts import header
from creditbayes.data.options import Options
from creditbayes.data.tables.table import Table, as_text
from creditbayes.data.wording import quoted
from creditbayes.errors import DataError
from creditbayes.runtime import limits

type Tabular = str | os.PathLike[str] | pd.DataFrame | pd.Series

_PARQUET = b"PAR1"
_OTHER_FILES = {
    (b"\x89HDF", b"CDF\x01", b"CDF\x02"): "a netCDF file, such as a saved fit",
    (b"\x1f\x8b", b"BZh9", b"\xfd7zX", b"\x28\xb5\x2f\xfd"): "compressed",
    (b"%PDF",): "a PDF document",
    (b"HEADER RECORD*",): "a SAS transport file, which PROC EXPORT saves as CSV",
    (bytes(12) + b"\xc2\xea\x81\x60",): "a SAS data set, which PROC EXPORT saves as CSV",
    (b"<stata_dta>",): "a Stata data set, which `export delimited` saves as CSV",
    (b"$FL2@", b"$FL3@"): "an SPSS data set",
    (b"SQLite format",): "an SQLite database",
    (b"ARROW1",): "an Arrow or Feather file",
    (b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which could run code and is never opened",
}
_OTHER_TEXTS = {
    rb"<(?:!doctype html|html|table|head|meta|body|div|style)\b|mime-version:": "a web page (HTML)",
    rb"<\?xml|<workbook": "an XML document",
}
_OTHER_ARCHIVES = {
    "xl/workbook.bin": "a binary workbook (xlsb)",
    "content.xml": "an OpenDocument file",
}
_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"
_RESAVE = "Open it in Excel and save it as xlsx or CSV."


def open_table(source: object, options: Options, spare: Spare | None = None) -> Table:
    """The source's cells under unique column names, with at least one row.

    `spare` picks, from the first rows of a large file, the columns that need not be loaded.
    """
    source = as_pandas(source)
    if isinstance(source, pd.Series):
        source = source.to_frame("value" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, options)
    elif isinstance(source, str | os.PathLike):
        table = _from_file(Path(os.path.expanduser(source)), options, spare)
    else:
        raise DataError(
            f"Cannot read a value of type {type(source).__name__}. Give a path or a DataFrame."
        )
    if table.frame.empty:
        raise table.error("The table is empty. It needs column names and rows of data under them.")
    if len(table.frame) > limits.LOANS:
        raise table.error(f"There are more than {limits.LOANS:,} rows. Aggregate or split them.")
    for twice in table.frame.columns[table.frame.columns.duplicated()][:1]:
        raise table.error(f"Two columns are named {quoted(twice)}. Rename or remove one.")
    return table


def as_pandas(source: Any) -> Any:
    """A polars or Arrow table, or a polars or xarray vector, in pandas; anything else as it is."""
    if isinstance(source, xr.DataArray) and source.ndim == 1:
        return source.to_series() if source.indexes else pd.Series(source.values, name=source.name)
    library = type(source).__module__.partition(".")[0]
    if library == "polars" and hasattr(source, "collect"):
        source = source.collect()
    return (
        source.to_pandas()
        if library in ("polars", "pyarrow") and hasattr(source, "to_pandas")
        else source
    )


def _from_frame(frame: pd.DataFrame, options: Options) -> Table:
    """Named index levels become columns too, and the index stays to name the rows."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    cells = frame.set_axis([_column_name(name) for name in frame.columns], axis=1)
    for at, level in enumerate(dict.fromkeys(levels)):
        values = frame.index.get_level_values(frame.index.names.index(level))
        cells.insert(at, _column_name(level), values, allow_duplicates=True)
    cells.attrs = {}
    return Table(cells.rename_axis([None] * frame.index.nlevels), decimal=options.decimal)


def _column_name(name: object) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return " ".join(" ".join(map(as_text, parts)).split())


def _from_file(path: Path, options: Options, spare: Spare | None) -> Table:
    try:
        signature = _signature(path)
        if signature == _PARQUET:
            return _from_parquet(path, options, spare)
        if signature in (workbooks.XLSX, workbooks.XLS):
            return header.find_table(workbooks.read_grid(path, signature, options), options)
        return large.read_text(text_files.inspect(path, options), options, spare)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the file.") from None


def _signature(path: Path) -> bytes:
    """The first bytes of a file that may hold a table."""
    if not path.is_file():
        problem = "is not a regular file" if os.path.exists(path) else "does not exist"
        raise DataError(
            f"{str(path)[:300]!r} {problem}. Give the path of a CSV, Excel or Parquet file."
        )
    if (size := path.stat().st_size) > limits.FILE_BYTES:
        raise DataError(
            f"{path.name} has {size:,} bytes; the limit is {limits.FILE_BYTES:,}. "
            "Remove the columns that are not needed, or aggregate the rows."
        )
    with path.open("rb") as file:
        signature = file.read(512)
    for starts, kind in _OTHER_FILES.items():
        if signature.startswith(starts):
            raise DataError(f"{path.name} is {kind}. Give a plain CSV, Excel or Parquet file.")
    text = signature.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    for start, kind in _OTHER_TEXTS.items():
        if re.match(start, text):
            raise DataError(f"{path.name} is {kind}, whatever its name says. {_RESAVE}")
    if signature.startswith(workbooks.XLSX) and zipfile.is_zipfile(path):
        _check_archive(path)
    return signature[:4]


def _check_archive(path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
            is_strict = "xl/workbook.xml" in members and _STRICT in archive.open(
                "xl/workbook.xml"
            ).read(2000)
    except zipfile.BadZipFile:
        return  # the reader of workbooks reports it
    if is_strict:
        raise DataError(
            f"{path.name} is a Strict Open XML workbook. Open it in Excel, and save it with the "
            "type Excel Workbook, or as CSV."
        )
    for member, kind in _OTHER_ARCHIVES.items():
        if member in members:
            raise DataError(f"{path.name} is {kind}. {_RESAVE}")
    if "[Content_Types].xml" not in members:
        raise DataError(f"{path.name} is a zip archive, not an Excel workbook. Unpack it.")


def _from_parquet(path: Path, options: Options, spare: Spare | None) -> Table:
    import pyarrow.parquet as parquet  # slow to import

    notes: list[str] = []
    given: tuple[str, ...] = ()
    try:
        with parquet.ParquetFile(path) as file:
            if file.metadata.num_rows > limits.LOANS:
                raise ValueError(f"it has more than {limits.LOANS:,} rows")
            columns = file.schema_arrow.names
            if spare is not None and file.metadata.num_rows > large.SAMPLE_ROWS:
                head = next(file.iter_batches(large.SAMPLE_ROWS)).to_pandas()
                top = _from_frame(head, options)
                unneeded, notes = large.unneeded(top, spare)
                given = tuple(top.columns)
                columns = [name for name in columns if _column_name(name) not in unneeded]
            frame = file.read(columns, use_pandas_metadata=True).to_pandas()
    except (ValueError, TypeError, KeyError, OSError, NotImplementedError) as error:
        raise DataError(
            f"{path.name} could not be read as Parquet ({quoted(error)}). Export it again."
        ) from None
    table = replace(_from_frame(frame, options), source=path.name, notes=notes, given_columns=given)
    if not table.frame.index.equals(pd.RangeIndex(len(frame))):
        return table
    return replace(table, frame=table.frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), place="row")
