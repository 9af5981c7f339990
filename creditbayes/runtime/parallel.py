"""Running independent tasks on local cores or on a Dask cluster."""

import hashlib
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import ExitStack
from itertools import islice
from typing import Any

import joblib
from threadpoolctl import threadpool_limits

from creditbayes.errors import DataError
from creditbayes.runtime.threads import core_limit, cores


def run_all[K: Hashable, R](
    function: Callable[..., R],
    tasks: Mapping[K, tuple[Any, ...]],
    client: Any = None,
    *,
    warm_up: bool = False,
) -> Iterator[tuple[K, R | Exception]]:
    """Call `function` on each task's arguments, and yield the results in the order they finish.

    A task that fails yields its exception, and the others go on. Warnings inside a task are not
    shown, so its result must hold what the caller needs to report. `client` is a Dask client or a
    scheduler's address; without one, the tasks run in local processes that need no main guard.
    `warm_up` runs the first local task here, so that what it compiles is on disk for the workers.
    """
    if client is not None:
        yield from _on_cluster(function, tasks, client)
        return
    items = list(tasks.items())
    here = len(items) if min(cores(), len(items) - warm_up) <= 1 else int(warm_up)
    for key, arguments in items[:here]:
        yield key, _attempt(function, arguments)
    if items[here:]:
        pool = joblib.Parallel(cores(), return_as="generator_unordered", batch_size=1)
        yield from pool(joblib.delayed(_in_worker)(function, *task) for task in items[here:])


def seed_for(seed: int, task: object) -> int:
    """A task's own seed, which does not depend on the other tasks or on where it runs."""
    return int.from_bytes(hashlib.sha256(f"{seed} {task}".encode()).digest()[:7])


def _attempt(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return function(*arguments)
    except Exception as error:
        return error


def _in_worker(function: Callable[..., Any], key: Any, arguments: tuple[Any, ...]) -> tuple:
    token = core_limit.set(1)
    try:
        with threadpool_limits(1):
            return key, _attempt(function, arguments)
    finally:
        core_limit.reset(token)


def _on_cluster(function: Callable[..., Any], tasks: Mapping, client: Any) -> Iterator[tuple]:
    try:
        import distributed
    except ImportError:
        raise DataError('A cluster needs Dask. Install the "dask" extra of creditbayes.') from None
    with ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(distributed.Client(client, set_as_default=False))
            except (OSError, ValueError) as error:
                raise DataError(f"No Dask scheduler answers at {client}: {error}") from None
        waiting, keys = iter(tasks.items()), {}
        running = distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for key, arguments in islice(waiting, count):
                future = client.submit(_in_worker, function, None, arguments, pure=False)
                keys[future] = key
                running.add(future)

        # Only a few tasks a thread are out at once, so finished results do not pile up there.
        submit(4 * max(4, sum(client.nthreads().values())))
        for future in running:
            try:
                result = future.result()[1]
            except Exception as error:
                result = error
            submit(1)
            yield keys.pop(future), result
