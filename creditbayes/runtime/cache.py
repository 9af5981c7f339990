"""The folder of compiled code, which is safe to damage or lose.

An entry's name covers everything that went into the code, its content carries a checksum, and it
is written atomically. The checksum finds accidents, not forgeries. Entries are unpickled and run,
so the folder is made private, and must never be one that other people can write.
"""

import hashlib
import inspect
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from creditbayes.runtime.files import create_beside

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path:
    """Where compiled code is kept: `CREDITBAYES_CACHE`, or the user's cache folder."""
    return Path(os.environ.get("CREDITBAYES_CACHE") or platformdirs.user_cache_dir("creditbayes"))


def digest(*parts: object) -> str:
    """A hash of the parts' representations."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@cache
def source_digest(module_name: str) -> str:
    """A hash of a module's source and of every module whose kernels it imports."""
    from numba.extending import is_jitted  # Slow to import.

    module = sys.modules[module_name]
    others = {v.py_func.__module__ for v in vars(module).values() if is_jitted(v)}
    imported = [source_digest(name) for name in sorted(others - {module_name})]
    return digest(inspect.getsource(module), imported)


def read_entry(name: str) -> bytes | None:
    """What was stored under this name; None if it is absent or damaged."""
    try:
        content = (cache_folder() / f"{name}.bin").read_bytes()
    except OSError:
        return None
    payload = content[_CHECKSUM_BYTES:]
    return payload if content[:_CHECKSUM_BYTES] == _checksum(name, payload) else None


def write_entry(name: str, payload: bytes) -> None:
    """Store an entry. A cache that cannot be written costs time and nothing else."""
    path = cache_folder() / f"{name}.bin"
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with create_beside(path, 0o600) as (file, partial):
            file.write(_checksum(name, payload) + payload)
            file.close()
            partial.replace(path)


def _checksum(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()
