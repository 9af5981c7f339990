"""Delimited text to a grid of cells: the encoding, the separator and the rows."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from creditbayes.data.layouts.header import recognised
from creditbayes.data.options import Options
from creditbayes.data.tables.table import TEXT, Table
from creditbayes.data.wording import quoted
from creditbayes.errors import DataError
from creditbayes.runtime import limits

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SEPARATORS = "\t;,|"
_SAMPLE_LINES = 200
_CHUNK_CELLS = 1_000_000
_BLOCK_BYTES = 2**22


@dataclass(frozen=True)
class TextFile:
    """A file, and how it is written."""

    path: Path
    encoding: str
    separator: str
    #: The most cells in any of the first rows.
    width: int
    decimal: str | None
    notes: tuple[str, ...]

    def grid(self, frame: pd.DataFrame) -> Table:
        return Table(frame, self.path.name, "row", self.separator, self.decimal, list(self.notes))


def inspect(path: Path, options: Options) -> TextFile:
    """Find the encoding and the separator."""
    notes: list[str] = []
    encoding = _encoding(path, options.encoding, notes)
    with path.open(encoding=encoding) as file:
        sample = list(islice(file, _SAMPLE_LINES))
    if not "".join(sample).strip():
        raise DataError(f"{path.name} is empty. It needs a row of column names, then the data.")
    try:
        separator = _separator(sample, options)
        width = max(map(len, split(sample, separator)))
    except csv.Error as error:
        raise DataError(f"{path.name}{_explain(error)}") from None
    return TextFile(path, encoding, separator, width, options.decimal, tuple(notes))


def blocks(path: Path) -> Iterator[bytes]:
    """The file's bytes in parts that end with a line."""
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            yield block + file.readline(_BLOCK_BYTES)


def _encoding(path: Path, declared: str | None, notes: list[str]) -> str:
    with path.open("rb") as file:
        known = _marked_encoding(file.read(8)) or declared
    try:
        b"\n".decode(known or "utf-8", "ignore")
    except (LookupError, TypeError, UnicodeError):
        raise DataError(f"Unknown encoding {declared!r}. Try 'utf-8' or 'cp1252'.") from None
    encoding = known or "utf-8"
    if (line := _undecodable_line(path, encoding)) is None:
        return encoding
    if known or not all(map(_is_western, blocks(path))):
        raise DataError(
            f"{path.name}, line {line}: the text is not valid {encoding}. Save the table as UTF-8 "
            "CSV, Excel or Parquet, or name its code page, as in encoding='cp1250', 'cp1251' or "
            "'gbk'."
        )
    _undecodable_line(path, "cp1252")
    notes.append(
        "The file is not UTF-8 and is read as Western European (cp1252); "
        "if names look wrong, give encoding=."
    )
    return "cp1252"


def _undecodable_line(path: Path, encoding: str) -> int | None:
    """The first line that is not in this encoding, if any. A NUL character is an error."""
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    for block in chain(blocks(path), [b""]):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeError as error:
            return line + block.count(b"\n", 0, getattr(error, "start", 0))
        if (at := text.find("\0")) >= 0:
            line += text.count("\n", 0, at)
            raise DataError(
                f"{path.name}, line {line}: there is a NUL character, so the file is damaged or is "
                "not text. Save the table again as CSV, Excel or Parquet."
            )
        line += text.count("\n")
    return None


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    if re.match(rb"(?:[^\0]\0){4}", raw):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(?:\0[^\0]){4}", raw) else None


def _is_western(raw: bytes) -> bool:
    """Western text has lone accents among plain letters; other scripts and UTF-8 have runs."""
    if re.search(rb"[\xc2-\xc5][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]", raw):
        return False
    runs = {run.decode("cp1252").strip() for run in set(re.findall(rb"[\x80-\xff]{2,}", raw))}
    return all(len(run) < 2 or (len(run) == 2 and run.isalpha()) for run in runs)


def split(lines: list[str], separator: str) -> list[list[str]]:
    return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))


def _separator(sample: list[str], options: Options) -> str:
    """The one that Excel's `sep=` line declares, else that which gives the most sensible rows."""
    if declared := re.fullmatch(r'"?sep=([\t;,|])"?\n?', sample[0], re.IGNORECASE):
        return declared[1]

    def score(separator: str) -> tuple[int, int]:
        rows = [row for row in split(sample, separator) if len(row) > 1]
        names = max((recognised(row, options) for row in rows[:30]), default=0)
        return names, max(Counter(map(len, rows)).values(), default=0)

    best = max(_SEPARATORS, key=score)
    return best if any(best in line for line in sample) else ","


def chunks(file: TextFile, most: int | None = None) -> Iterator[pd.DataFrame]:
    """Every cell as text, indexed by the row number that a spreadsheet would show."""
    width = file.width + 1  # a spare column catches a row that is longer than any in the sample
    try:
        with (
            file.path.open(encoding=file.encoding) as text,
            pd.read_csv(
                text,
                sep=file.separator,
                names=range(width),
                dtype=TEXT,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                chunksize=max(_CHUNK_CELLS // width, 1000),
                nrows=most,
            ) as reader,
        ):
            rows = 0
            for chunk in reader:
                yield chunk.set_axis(pd.RangeIndex(rows + 1, rows + len(chunk) + 1))
                rows += len(chunk)
                if rows > limits.LOANS + _SAMPLE_LINES:
                    raise DataError(
                        f"{file.path.name} has more than {limits.LOANS:,} rows. "
                        "Aggregate or split it."
                    )
    except pd.errors.ParserError as error:
        raise DataError(f"{file.path.name}{_explain(error)}") from None


def _explain(error: Exception) -> str:
    if found := re.search(r"fields in line (\d+)", str(error)):
        return (
            f", row {found[1]}: there are more cells than column names. "
            "Put quotes round any value that contains the separator."
        )
    if found := re.search(r"inside string starting at row (\d+)", str(error)):
        return f", row {int(found[1]) + 1}: a quotation mark is never closed. Close or remove it."
    return f" is not a readable table ({quoted(error)}). Save it again as CSV, Excel or Parquet."
