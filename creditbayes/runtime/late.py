"""Imports that wait until they are used."""

from functools import cache
from pkgutil import resolve_name
from typing import Any

from creditbayes.runtime import collector


@cache
@collector.paused()
def _resolved(path: str) -> Any:
    return resolve_name(path if ":" in path else f"{path}:")


class _Late:
    def __init__(self, path: str) -> None:
        self._path = path

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # Tools that only inspect it must not cause the import.
            raise AttributeError(name)
        return getattr(_resolved(self._path), name)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return _resolved(self._path)(*arguments, **options)


def late(path: str) -> Any:
    """A stand-in for "module" or "module:name", which imports it on first use."""
    return _Late(path)
