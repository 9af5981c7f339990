"""Writing a file so that a failure loses nothing."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from creditbayes.errors import DataError

type PathLike = str | os.PathLike[str]

_unfinished: set[Path] = set()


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


def check_writable(path: PathLike) -> Path:
    """Refuse a path that cannot be written, before any time is spent on what goes there."""
    target = Path(path).expanduser()
    try:
        if target.exists() and not target.is_file():
            raise DataError(f"Cannot write {target}: it is not a file. Give a file's name.")
        if target.exists() and not os.access(target, os.W_OK):
            raise DataError(f"Cannot write {target}: it is read-only. Choose another name.")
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


def write_atomically(path: PathLike, content: bytes | memoryview) -> None:
    """Replace the file with `content`, or leave it as it was."""
    target = check_writable(path).resolve()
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
