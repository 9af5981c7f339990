"""Delimited text to a grid of cells: the encoding, the separator and the rows."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from statistics import mode

import chardet
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow

from creditbayes.data.layouts.header import recognised
from creditbayes.data.options import Options
from creditbayes.data.tables.table import TEXT, Table
from creditbayes.data.tables.totals import is_total
from creditbayes.data.wording import quoted
from creditbayes.errors import DataError
from creditbayes.notes import warning
from creditbayes.runtime import limits

_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_MARKUP = r"<(?:!doctype|\?xml|html|table|head|meta|body|div|style|workbook)\b|mime-version:"
_SEPARATORS = "\t;,|"
_SAMPLE_LINES = 200
_RESAVE = "Save or export the table as CSV, Excel or Parquet."


def read_grid(path: Path, options: Options) -> Table:
    """Every cell as text, indexed by the row number that a spreadsheet would show."""
    notes: list[str] = []
    text = _text(path, options.encoding, notes)
    if re.match(rf"(?i)\s*(?:{_MARKUP})", text):
        raise DataError(f"{path.name} is a web page or XML. Open it in Excel and save it as xlsx.")
    sample = [line[0] for line in islice(re.finditer(".+\n?", text), _SAMPLE_LINES)] or [" "]
    try:
        separator = _separator(sample, options)
        widths = list(map(len, _split(sample, separator)))
        # A spreadsheet that expects another separator adds that to the lines which it left whole.
        ends = "".join({line.rstrip("\n")[-1] for line in sample})
        if ends in (";", ",", "|") and ends != separator:
            text = re.sub(f"(?m)[{ends}]+$", "", text)
            notes.append(f"Left out the {ends!r} at the end of each line.")
        # Arrow takes quotes after a space as part of the value.
        if '"' in text and ' "' in text and re.search(f'(?:^|[{separator}\n]) +"', text):
            text = re.sub(f'(?<![^{separator}\n]) *("[^"]*(?:""[^"]*)*")', r"\1", text)
        # A row that starts with NUL is added. It is read last, unless an open quote takes it in.
        if not text.endswith("\n"):
            text += "\n"
        text += "\0".ljust(mode(widths), separator)
        content = text.encode()
        del text
        frame = _cells(path, content, separator, widths, notes)
    except csv.Error as error:
        raise DataError(f"{path.name} is no readable table ({quoted(error)}). {_RESAVE}") from None
    return Table(frame, path.name, "row", separator, options.decimal, notes)


def _text(path: Path, declared: str | None, notes: list[str]) -> str:
    """The file's text, in which every line end is a line feed."""
    raw = path.read_bytes()
    encoding = declared
    if not encoding:
        found = chardet.detect(
            raw, max_bytes=limits.FILE_BYTES, include_encodings=_ENCODINGS, compat_names=False
        )
        if (encoding := found["encoding"]) is None:
            raise DataError(
                f"{path.name} is not text, but of the type {found['mime_type']}. {_RESAVE} Unpack "
                "a compressed file. If it is text after all, give encoding=."
            )
        if encoding == "cp1252":
            notes.append(
                "The file is not UTF-8 and is read as Western European (cp1252); "
                "if names look wrong, give encoding=."
            )
    remedy = "Save it as UTF-8 CSV, or name its encoding, as in encoding='utf-8' or 'cp1251'."
    try:
        text = io.TextIOWrapper(io.BytesIO(raw), encoding).read()
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(f"{path.name}, line {line}: it is not {encoding} text. {remedy}") from None
    except (LookupError, TypeError, ValueError):
        raise DataError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"{path.name}, line {line}: there is a NUL character, so the file is damaged, or is "
            f"not {encoding} text. {_RESAVE}"
        )
    # A wrong encoding may raise no error, yet garble UTF-8's byte order mark or the line ends.
    loses_mark = raw.startswith(codecs.BOM_UTF8) and "utf-8" not in codecs.lookup(encoding).name
    if loses_mark or (b"\n" in raw and "\n" not in text):
        raise DataError(f"{path.name} is not {encoding} text. {remedy}")
    return text.removeprefix("\ufeff")


def _split(lines: Iterable[str], separator: str) -> list[list[str]]:
    return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))


def _separator(sample: list[str], options: Options) -> str:
    """The one that Excel's `sep=` line declares, else that which gives the most sensible rows."""
    if declared := re.fullmatch(r'"?sep=([\t;,|])"?\n?', sample[0], re.IGNORECASE):
        return declared[1]

    def score(separator: str) -> tuple[int, int, int]:
        rows = [row for row in _split(sample, separator) if len(row) > 1]
        names = max((recognised(row, options) for row in rows[:30]), default=0)
        widths = Counter(len(row) for row in rows if names or any(row[1:]))
        return names, max(widths.values(), default=0), len(rows)

    best = max(_SEPARATORS, key=score)
    return best if any(best in line for line in sample) else ","


def _cells(
    path: Path, content: bytes, separator: str, widths: list[int], notes: list[str]
) -> pd.DataFrame:
    """Arrow splits the rows of the usual width. Others, such as titles, are put in among them."""
    others: dict[int, str] = {}

    def set_aside(row: arrow.InvalidRow) -> str:
        others[row.number] = row.text
        return "skip"

    schema = pa.schema((str(at), pa.large_string()) for at in range(mode(widths)))
    reading = arrow.ReadOptions(use_threads=False, column_names=schema.names)
    parsing = arrow.ParseOptions(
        delimiter=separator,
        newlines_in_values=True,
        ignore_empty_lines=False,
        invalid_row_handler=set_aside,
    )
    converting = arrow.ConvertOptions(column_types=schema, check_utf8=False)
    batches = []
    count = 0
    try:
        for batch in arrow.open_csv(pa.BufferReader(content), reading, parsing, converting):
            batches.append(batch)
            count += len(batch)
            if count + len(others) > limits.LOANS + _SAMPLE_LINES:
                raise DataError(f"{path.name} has more than {limits.LOANS:,} rows. Split it.")
    except pa.ArrowInvalid:  # the next row goes on for megabytes
        count += 1
    frame = pa.Table.from_batches(batches, schema).to_pandas(types_mapper=lambda _: TEXT)
    numbers = pd.RangeIndex(1, count + len(others) + 1)
    if frame["0"].tail(1).tolist() != ["\0"]:
        raise DataError(
            f"{path.name}, row {numbers[-1]}: a quotation mark is never closed. Close or remove it."
        )
    rows = _split(others.values(), separator)
    most = max(widths) + 1
    for number, cells in zip(others, rows, strict=True):
        if len(cells) > most:
            raise DataError(
                f"{path.name}, row {number}: there are more cells than column names. "
                "Put quotes round any value that contains the separator."
            )
        ends_in_figures = all(re.fullmatch(r"[-\d.,%]+", cell) for cell in cells[-2:])
        if 2 < len(cells) < len(schema) and ends_in_figures and not is_total(cells[0]):
            text = f"Row {number} is short, so its last cells are blank. Add a separator for each."
            notes.append(warning("blanks", text))
        cells.extend([""] * (most - len(cells)))
    frame = frame.set_axis(numbers.difference(list(others))).rename(columns=int)
    if others:
        frame = frame.reindex(columns=range(most), fill_value="").astype(TEXT)
        frame = pd.concat([frame, pd.DataFrame(rows, list(others), dtype=TEXT)]).sort_index()
    whole_row = f"\n(?:[^\n{separator}]*[{separator}]){{{max(len(schema) - 1, 2)}}}"
    for at in frame if content.count(b"\n") >= len(frame) else []:
        if (has_row := frame[at].str.contains(whole_row)).any():
            text = f"Quotation marks in row {has_row.idxmax()} enclose the rows below. Remove them."
            notes.append(warning("hidden-rows", text))
    if b" " in content:
        for at in [at for at in frame if frame[at].str.startswith(" ").any()]:
            frame[at] = frame[at].str.lstrip(" ")
    return frame.set_axis(numbers).iloc[:-1]
