"""Any kind of source to a Table: a DataFrame, a Series, or a file told by its content."""

import os
from dataclasses import replace
from pathlib import Path

import pandas as pd

from creditbayes.data.files import layout, text_files, workbooks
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
    (b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which could run code and is never opened",
}


def open_table(source: object, options: Options) -> Table:
    """The source's cells under unique column names, with at least one row."""
    if isinstance(source, pd.Series):
        source = source.to_frame("value" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, options)
    elif isinstance(source, str | os.PathLike):
        table = _from_file(Path(os.path.expanduser(source)), options)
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


def _from_file(path: Path, options: Options) -> Table:
    try:
        signature = _signature(path)
        if signature == _PARQUET:
            return _from_parquet(path, options)
        if signature in (workbooks.XLSX, workbooks.XLS):
            return layout.find_table(workbooks.read_grid(path, signature, options), options)
        return layout.find_table(text_files.read_grid(path, options), options)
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
        signature = file.read(4)
    for starts, kind in _OTHER_FILES.items():
        if signature.startswith(starts):
            raise DataError(f"{path.name} is {kind}. Give a plain CSV, Excel or Parquet file.")
    return signature


def _from_parquet(path: Path, options: Options) -> Table:
    import pyarrow.parquet as parquet  # slow to import

    try:
        with parquet.ParquetFile(path) as file:
            if file.metadata.num_rows > limits.LOANS:
                raise ValueError(f"it has more than {limits.LOANS:,} rows")
            frame = file.read().to_pandas()
    except (ValueError, TypeError, KeyError, OSError, NotImplementedError) as error:
        raise DataError(
            f"{path.name} could not be read as Parquet ({quoted(error)}). Export it again."
        ) from None
    table = replace(_from_frame(frame, options), source=path.name)
    if not table.frame.index.equals(pd.RangeIndex(len(frame))):
        return table
    return replace(table, frame=table.frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), place="row")
