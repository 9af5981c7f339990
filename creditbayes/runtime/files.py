"""Writing a file so that a failure loses nothing, with labels as text that any file can hold."""

import errno
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from pathlib import Path
from typing import BinaryIO, NamedTuple

from creditbayes.errors import DataError

type PathLike = str | os.PathLike[str]


class Kind(NamedTuple):
    """A kind of file that we write, with the pattern of its first bytes."""

    words: str
    endings: tuple[str, ...]
    start: bytes | None = None


FIT = Kind("a saved fit", (".nc",), rb"\x89HDF")
PRIORS = Kind("JSON", (".json",), rb"\s*\{")
PAGE = Kind("a web page", (".html", ".htm"), rb"(?i)\s*<(!doctype )?html")
WORKBOOK = Kind("a workbook", (".xlsx",), rb"PK\x03\x04")
CSV = Kind("a CSV table", (".csv",))
_KINDS = (FIT, PRIORS, PAGE, WORKBOOK, CSV)
_BY_ENDING = {ending: kind for kind in _KINDS for ending in kind.endings}
_FORMATS = {*_BY_ENDING, ".pdf", ".xls", ".xlsm", ".ods", ".docx", ".tsv", ".parquet", ".png"}

_unfinished: set[Path] = set()


def expanded(path: PathLike) -> Path:
    """With `~` for the home folder. `Path.expanduser` fails on a name such as `~old.csv`."""
    return Path(os.path.expanduser(path))


def kind_named(path: PathLike) -> Kind | None:
    """What the name's ending stands for."""
    return _BY_ENDING.get(Path(path).suffix.lower())


def kind_held(path: Path) -> Kind | None:
    """What a file is, by its first bytes or else by its name."""
    with suppress(OSError), path.open("rb") as file:
        start = file.read(64)
        for kind in _KINDS:
            if kind.start and re.match(kind.start, start):
                return kind
    return kind_named(path.resolve())


def is_zarr(path: Path) -> bool:
    return any(os.path.exists(path / name) for name in ("zarr.json", ".zgroup"))


@contextmanager
def create_beside(target: Path, mode: int = 0o666) -> Iterator[tuple[BinaryIO, Path]]:
    """A new open file in the target's folder, and its path. Unless it is moved, it is removed.

    `tempfile` would not do: on Windows it tries for ever in a folder that may not be written.
    """
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    _unfinished.add(partial)
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file, partial
    finally:
        with suppress(OSError):
            partial.unlink()
        _unfinished.discard(partial)


def remove_partial_files() -> None:
    """For a process that is about to end without unwinding."""
    for partial in list(_unfinished):
        with suppress(OSError):
            partial.unlink()


def check_writable(path: PathLike, kind: Kind) -> Path:
    """Refuse a path that cannot take this kind of file, before any time is spent on the content."""
    target = expanded(path)
    try:
        if target.exists() and not target.is_file():
            raise DataError(f"Cannot write {target}: it is not a file. Give a file's name.")
        if target.exists() and not os.access(target, os.W_OK):
            raise DataError(f"Cannot write {target}: it is read-only. Choose another name.")
        _check_kind(target, kind)
        with create_beside(target):
            return target
    except PermissionError as error:
        raise DataError(
            f"Cannot write {target}: {error.strerror}. Choose a folder that you may write in."
        ) from None
    except OSError as error:
        raise DataError(
            f"Cannot write {target}: {error.strerror}. Create the folder, or choose another."
        ) from None


def _check_kind(target: Path, kind: Kind) -> None:
    is_opened_by_name = kind not in (FIT, PRIORS)  # These two are read back under any name.
    if is_opened_by_name and target.suffix.lower() in _FORMATS.difference(kind.endings):
        raise DataError(
            f"Cannot write {target}: {kind.words} is not a {target.suffix} file. End the name in "
            f"{kind.endings[0]}."
        )
    if target.exists() and target.stat().st_size and (held := kind_held(target)) != kind:
        raise DataError(
            f"Cannot write {target}: it holds {held.words if held else 'something else'}, which "
            f"{kind.words} would replace. Choose another name, or delete the file first."
        )


def write_atomically(path: PathLike, content: str | bytes | memoryview, kind: Kind) -> None:
    """Replace the file with `content`, or leave it as it was. Text is written as UTF-8."""
    target = check_writable(path, kind).resolve()
    if isinstance(content, str):
        content = content.encode(errors="backslashreplace")
    try:
        with create_beside(target) as (file, partial):
            if target.exists():
                partial.chmod(target.stat().st_mode)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
            file.close()  # Windows cannot move an open file.
            partial.replace(target)
    except OSError as error:
        raise DataError(
            f"Cannot write {path}: {error.strerror}. Any earlier file is unchanged; "
            f"{_remedy(error)}."
        ) from None


def _remedy(error: OSError) -> str:
    if isinstance(error, PermissionError):
        return "if it is open in another program, close it there, or else choose another name"
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "free some space or choose another folder"
    return "try again or choose another folder"


def text_of(label: object) -> str:
    """Decimals keep all their digits. Bytes that are not UTF-8, as in a file's name, are shown."""
    if isinstance(label, Decimal):
        return f"{label:f}"
    if isinstance(label, bytes):
        text = label.decode(errors="surrogateescape")
        return text if text.isprintable() else label.hex()
    return str(label).encode(errors="backslashreplace").decode()
