"""A folder for PyTensor where the home folder cannot be written, as in many containers."""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from creditbayes.runtime.cache import cache_folder


def find_room_for_pytensor() -> None:
    """PyTensor makes a folder as it is imported, and fails if it cannot. A user's choice stands."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" in sys.modules or sys.platform == "win32" or "compiledir" in flags:
        return
    if _can_use(Path(os.path.expanduser("~/.pytensor"))) or "compiledir" in _settings_files():
        return
    folder = cache_folder() / "pytensor"
    folder = folder if _can_use(folder) else Path(tempfile.mkdtemp(prefix="pytensor-"))
    os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir='{folder}'".lstrip(",")


def _can_use(folder: Path) -> bool:
    with suppress(OSError):
        folder.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        folder.mkdir(exist_ok=True, mode=0o770)
    return folder.is_dir() and os.access(folder, os.W_OK)


def _settings_files() -> str:
    texts = []
    for name in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError):
            texts.append(Path(os.path.expanduser(name)).read_text(errors="replace"))
    return "\n".join(texts)
