"""Large files, of which only the columns that are needed are loaded."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.data.files import text_files
from creditbayes.data.files.text_files import TextFile
from creditbayes.data.layouts import header
from creditbayes.data.options import Options
from creditbayes.data.tables.table import TEXT, Table
from creditbayes.errors import DataError
from creditbayes.runtime import limits

SAMPLE_ROWS = 21_000
_LEAST_BYTES = 4_000_000
_TAIL_BYTES = 2**16
_MOST_FOOTNOTES = 60

#: From the first rows of a table, the columns that are not needed and the notes that say so.
type Spare = Callable[[Table], tuple[list[str], list[str]]]


def unneeded(head: Table, spare: Spare) -> tuple[list[str], list[str]]:
    """What `spare` says; nothing if the first rows have a fault, which is reported later."""
    try:
        return ([], []) if head.frame.columns.has_duplicates else spare(replace(head, notes=[]))
    except DataError:
        return [], []


def read_text(file: TextFile, options: Options, spare: Spare | None) -> Table:
    """The table in a text file."""
    if spare is not None and file.path.stat().st_size > _LEAST_BYTES:
        top = pd.concat(text_files.chunks(file, SAMPLE_ROWS))
        if len(top) == SAMPLE_ROWS and (table := _needed_part(file, top, options, spare)):
            return table
    return header.find_table(file.grid(pd.concat(text_files.chunks(file))), options)


def _needed_part(file: TextFile, top: pd.DataFrame, options: Options, spare: Spare) -> Table | None:
    """The table without its spare columns, or None if the first rows do not settle its layout."""
    head = header.find_table(file.grid(top), options)
    places = [place for place in top if header.filled(top[place]).any()]
    is_plain = len(places) == len(head.columns) and head.frame.index[-1] == top.index[-1]
    if not is_plain or len(head.columns) < 2:
        return None
    dropped, notes = unneeded(head, spare)
    names = {
        place: name for place, name in zip(places, head.columns, strict=True) if name not in dropped
    }
    if len(names) < 2:
        return None
    start = int(head.frame.index[0])
    # A cell in a column that has no name shows a row that was split in a wrong place.
    kept = [*names, *(place for place in top if place not in places)]
    breaks = sum(cell.count("\n") for cell in top.loc[: start - 1].to_numpy(object).ravel())
    frame = _by_arrow(file, top.loc[start:], kept, lines_above=start - 1 + breaks)
    if frame is None:
        frame = pd.concat(_thinned(chunk.loc[start:], kept) for chunk in text_files.chunks(file))
    body = replace(head, frame=frame[sorted(kept)], given_columns=tuple(head.columns))
    body.notes.extend(notes)
    return header.under_header(body, [names.get(place, "") for place in sorted(kept)])


def _thinned(chunk: pd.DataFrame, kept: list[int]) -> pd.DataFrame:
    """The kept columns. A row that has text only in others keeps it, so as not to seem empty."""
    part = chunk[kept].copy()
    empty = ~np.any([header.filled(part[place]) for place in kept], axis=0)
    if empty.any():
        part.loc[empty, kept[0]] = [" ".join(row).strip() for row in chunk[empty].to_numpy(object)]
    return part


def _by_arrow(
    file: TextFile, top: pd.DataFrame, kept: list[int], lines_above: int
) -> pd.DataFrame | None:
    """The kept columns by Arrow's quicker parser, or None unless each line is one regular row."""
    import pyarrow as pa
    from pyarrow import csv

    if file.encoding not in ("utf-8", "utf-8-sig", "cp1252"):
        return None
    start = int(top.index[0])
    tail = _irregular_tail(file)
    count = _line_count(file) - lines_above - len(tail)
    stored = [str(place) for place in kept if place < file.width]
    skipped: list[int] = []

    def skip(row: Any) -> str:
        skipped.append(row.number)
        return "skip" if len(skipped) <= len(tail) else "error"

    if count > limits.LOANS:
        return None
    try:
        with csv.open_csv(
            file.path,
            csv.ReadOptions(
                use_threads=False,
                skip_rows=lines_above,
                column_names=[str(place) for place in range(file.width)],
                encoding="cp1252" if file.encoding == "cp1252" else "utf8",
            ),
            csv.ParseOptions(delimiter=file.separator, invalid_row_handler=skip),
            csv.ConvertOptions(
                column_types=dict.fromkeys(stored, pa.large_string()), include_columns=stored
            ),
        ) as reader:
            cells = reader.read_all()
    except pa.ArrowException:
        return None
    if cells.num_rows != count or len(skipped) != sum(map(bool, tail)):
        return None
    frame = cells.to_pandas(types_mapper=lambda _: TEXT).set_axis(list(map(int, stored)), axis=1)
    frame.index = pd.RangeIndex(start, start + count)
    is_filled = np.any([header.filled(frame[place]) for place in frame], axis=0)
    if not is_filled.all() or any(frame[p].str.startswith(" ").any() for p in frame):
        return None
    if tail:
        padded = [row + [""] * (len(top.columns) - len(row)) for row in tail]
        rows = pd.DataFrame(padded, pd.RangeIndex(len(tail)) + start + count, dtype=TEXT)
        frame = pd.concat([frame, _thinned(rows, list(frame))])
    for place in kept:
        if place not in frame:
            frame[place] = pd.Series("", frame.index, TEXT)
    return frame


def _line_count(file: TextFile) -> int:
    count = 0
    block = b"\n"
    for block in text_files.blocks(file.path):
        count += block.count(b"\n")
    return count + (not block.endswith(b"\n"))


def _irregular_tail(file: TextFile) -> list[list[str]]:
    """The last lines that have fewer cells than the rest, as footnotes and empty lines do."""
    with file.path.open("rb") as stream:
        stream.seek(-_TAIL_BYTES, 2)
        lines = stream.read().decode(file.encoding, "replace").removesuffix("\n").split("\n")
    tail: list[list[str]] = []
    for line in lines[:0:-1][:_MOST_FOOTNOTES]:
        cells = text_files.split([line.replace("\r", "")], file.separator)[0]
        if len(cells) >= file.width:
            break
        tail.insert(0, cells)
    return tail
