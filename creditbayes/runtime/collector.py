"""Pausing Python's search for reference cycles."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module


def relax() -> None:
    """For a process of our own: search seldom, and never among what has been imported so far.

    Nor on the way out, where the search takes longer than some commands' work.
    """
    gc.freeze()
    atexit.register(gc.freeze)
    gc.set_threshold(200_000, 50, 100)


def load(module: str) -> None:
    """Import a large module without any search."""
    with paused():
        import_module(module)


@contextmanager
def paused() -> Iterator[None]:
    """Importing and compiling make millions of objects, and searching them adds a third to it."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
