"""Any kind of source to a Table: a DataFrame, a Series, or a file told by its content."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from creditbayes.data.files import text_files, workbooks
from creditbayes.data.layouts import header
from creditbayes.data.options import Options
from creditbayes.data.tables.table import Table, as_text
from creditbayes.data.wording import quoted
from creditbayes.errors import DataError
from creditbayes.runtime import limits
from creditbayes.runtime.files import expanded

type Tabular = str | os.PathLike[str] | pd.DataFrame | pd.Series

_PARQUET = b"PAR1"


def open_table(source: object, options: Options) -> Table:
    """The source's cells under unique column names, with at least one row."""
    source = as_pandas(source)
    if isinstance(source, pd.Series):
        source = source.to_frame("value" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, options)
    elif isinstance(source, str | os.PathLike):
        table = _from_file(expanded(source), options)
    else:
        raise DataError(
            f"Cannot read a value of type {type(source).__name__}. Give a path or a DataFrame."
        )
    if table.frame.empty:
        raise table.error("The table is empty. It needs column names and rows of data under them.")
    if len(table.frame) > limits.LOANS:
        raise table.error(f"There are more than {limits.LOANS:,} rows. Aggregate or split them.")
    if (twice := table.frame.columns[table.frame.columns.duplicated()]).size:
        raise table.error(f"Two columns are named {quoted(twice[0])}. Rename or remove one.")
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


def _from_file(path: Path, options: Options) -> Table:
    if not os.path.isfile(path):
        problem = "is not a regular file" if os.path.exists(path) else "does not exist"
        raise DataError(
            f"{str(path)[:300]!r} {problem}. Give the path of a CSV, Excel or Parquet file."
        )
    if (size := path.stat().st_size) > limits.FILE_BYTES:
        raise DataError(
            f"{path.name} has {size:,} bytes; the limit is {limits.FILE_BYTES:,}. "
            "Remove the columns that are not needed, or aggregate the rows."
        )
    try:
        with path.open("rb") as file:
            signature = file.read(4)
        if signature == _PARQUET:
            return _from_parquet(path, options)
        if signature in (workbooks.XLSX, workbooks.XLS):
            return header.find_table(workbooks.read_grid(path, signature, options), options)
        return header.find_table(text_files.read_grid(path, options), options)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the file.") from None


def _from_parquet(path: Path, options: Options) -> Table:
    import pyarrow.parquet as parquet  # slow to import

    try:
        with path.open("rb") as stream, parquet.ParquetFile(stream) as file:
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
