"""Splitting array work over the cores that this process may use."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context

import joblib

# Set to 1 inside a worker, whose siblings occupy the other cores.
core_limit: ContextVar[int | None] = ContextVar("core_limit", default=None)


def cores() -> int:
    """The number of threads that are worth starting."""
    return core_limit.get() or joblib.cpu_count()


def blocks(length: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover `length`."""
    size = max(1, size)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def map_threads[T, R](function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`function` of each item, in order. It should spend its time outside the GIL."""
    items = list(items)
    workers = min(cores(), len(items), 8)  # Each thread holds a block's arrays in memory.
    if workers <= 1:
        return [function(item) for item in items]
    context = copy_context()
    context.run(core_limit.set, 1)
    pool = ThreadPoolExecutor(workers)
    try:
        return list(pool.map(lambda item: context.copy().run(function, item), items))
    finally:
        pool.shutdown(cancel_futures=True)
