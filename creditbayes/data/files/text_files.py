"""Delimited text to a grid of cells: the encoding, the separator and the rows."""

import codecs
import csv
import re
from collections import Counter
from itertools import islice
from pathlib import Path

import pandas as pd

from creditbayes.data.files.layout import recognised
from creditbayes.data.options import Options
from creditbayes.data.tables.table import Table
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
_CHUNK_ROWS = 250_000


def read_grid(path: Path, options: Options) -> Table:
    """Every cell as text, indexed by the row number that a spreadsheet would show."""
    notes: list[str] = []
    encoding = _encoding(path, options.encoding, notes)
    with path.open(encoding=encoding) as file:
        sample = list(islice(file, _SAMPLE_LINES))
    if not "".join(sample).strip():
        raise DataError(f"{path.name} is empty. It needs a row of column names, then the data.")
    try:
        separator = _separator(sample, options)
        # One spare column catches the cells of a row that is longer than any in the sample.
        width = max(map(len, _split(sample, separator))) + 1
        frame = _parse(path, encoding, separator, width)
    except (csv.Error, pd.errors.ParserError) as error:
        raise DataError(f"{path.name}{_explain(error)}") from None
    return Table(frame, path.name, "row", separator, options.decimal, notes)


def _encoding(path: Path, declared: str | None, notes: list[str]) -> str:
    raw = path.read_bytes()
    known = _marked_encoding(raw) or declared
    encoding = known or "utf-8"
    if not known and raw.isascii() and b"\0" not in raw:
        return encoding  # spares a large file a decoded copy
    try:
        text = raw.decode(encoding)
    except (LookupError, TypeError):
        raise DataError(f"Unknown encoding {declared!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        if known or not _is_western(raw):
            raise _undecodable(path, raw, encoding, getattr(error, "start", 0)) from None
        encoding, text = "cp1252", raw.decode("cp1252")
        notes.append(
            "The file is not UTF-8 and is read as Western European (cp1252); "
            "if names look wrong, give encoding=."
        )
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"{path.name}, line {line}: there is a NUL character, so the file is damaged or is "
            "not text. Save the table again as CSV, Excel or Parquet."
        )
    return encoding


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


def _undecodable(path: Path, raw: bytes, encoding: str, at: int) -> DataError:
    line = raw.count(b"\n", 0, at) + 1
    return DataError(
        f"{path.name}, line {line}: the text is not valid {encoding}. Save the table as UTF-8 CSV, "
        "Excel or Parquet, or name its code page, as in encoding='cp1250', 'cp1251' or 'gbk'."
    )


def _split(lines: list[str], separator: str) -> list[list[str]]:
    return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))


def _separator(sample: list[str], options: Options) -> str:
    """The one that Excel's `sep=` line declares, else that which gives the most sensible rows."""
    if declared := re.fullmatch(r'"?sep=([\t;,|])"?\n?', sample[0], re.IGNORECASE):
        return declared[1]

    def score(separator: str) -> tuple[int, int]:
        rows = [row for row in _split(sample, separator) if len(row) > 1]
        names = max((recognised(row, options) for row in rows[:30]), default=0)
        return names, max(Counter(map(len, rows)).values(), default=0)

    best = max(_SEPARATORS, key=score)
    return best if any(best in line for line in sample) else ","


def _parse(path: Path, encoding: str, separator: str, width: int) -> pd.DataFrame:
    chunks = []
    with (
        path.open(encoding=encoding) as file,
        pd.read_csv(
            file,
            sep=separator,
            names=range(width),
            dtype="str",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            chunksize=_CHUNK_ROWS,
        ) as reader,
    ):
        for chunk in reader:
            chunks.append(chunk)
            if len(chunks) * _CHUNK_ROWS > limits.LOANS + _CHUNK_ROWS:
                raise DataError(
                    f"{path.name} has more than {limits.LOANS:,} rows. Aggregate or split it."
                )
    frame = pd.concat(chunks, ignore_index=True)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _explain(error: Exception) -> str:
    if found := re.search(r"fields in line (\d+)", str(error)):
        return (
            f", row {found[1]}: there are more cells than column names. "
            "Put quotes round any value that contains the separator."
        )
    if found := re.search(r"inside string starting at row (\d+)", str(error)):
        return f", row {int(found[1]) + 1}: a quotation mark is never closed. Close or remove it."
    return f" is not a readable table ({quoted(error)}). Save it again as CSV, Excel or Parquet."
