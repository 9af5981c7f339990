"""Silencing what a library says that does not apply here."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


def hide_compiler_advice() -> None:
    """Without a C++ compiler PyTensor asks for one in every process. Numba needs none."""
    logging.getLogger("pytensor.configdefaults").addFilter(
        lambda record: not str(record.msg).startswith(("g++ not available", "g++ not detected"))
    )
    # Without one it also fuses fewer operations into a loop, and says so each time.
    warnings.filterwarnings("ignore", "Loop fusion failed", module=r"pytensor\.")


@contextmanager
def ignoring(*, module: str = "", message: str = "") -> Iterator[None]:
    """Ignore a library's warnings that match these patterns.

    `warnings.catch_warnings` restores the whole list of filters, so in two threads it can leave
    one thread's in force for good. This adds one narrow filter, and takes that one away.
    """
    entry = ("ignore", re.compile(message), Warning, re.compile(module), 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(entry)
