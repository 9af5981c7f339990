"""Writing a file so that a failure loses nothing."""

import os
import secrets
import tempfile
from pathlib import Path

from creditbayes.errors import DataError

type PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Refuse a path that cannot be written, before any time is spent on what goes there."""
    target = Path(path).expanduser()
    try:
        if target.exists() and not target.is_file():
            raise DataError(f"Cannot write {target}: it is not a file. Give a file's name.")
        if target.exists() and not os.access(target, os.W_OK):
            raise DataError(f"Cannot write {target}: it is read-only. Choose another name.")
        with tempfile.TemporaryFile(dir=target.parent):
            return target
    except OSError as error:
        raise DataError(
            f"Cannot write {target}: {error.strerror}. Create the folder, or choose another."
        ) from None


def write_atomically(path: PathLike, content: bytes | memoryview) -> None:
    """Replace the file with `content`, or leave it as it was."""
    target = check_writable(path).resolve()
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            if target.exists():
                partial.chmod(target.stat().st_mode)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise DataError(
            f"Cannot write {path}: {error.strerror}. Any earlier file is unchanged; free some "
            "space or choose another folder."
        ) from None
    finally:
        partial.unlink(missing_ok=True)
