"""Running independent tasks on local cores or on a Dask cluster."""

import copyreg
import hashlib
import os
import pickle
import pkgutil
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import partial
from typing import Any

import cloudpickle
import joblib
import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from creditbayes.notes import held
from creditbayes.runtime import collector
from creditbayes.runtime.cluster import on_cluster
from creditbayes.runtime.progress import progress_bar
from creditbayes.runtime.stopping import exit_with
from creditbayes.runtime.threads import core_limit, cores

_MOST_BREAKS = 5  # In a row, with no result between them. Then no worker can be running.


def _by_public_name(function: np.ufunc) -> Any:
    """SciPy's functions name no module, so pickle may credit one to a script that imports it.

    A worker does not run the script, and would not find the function there.
    """
    if getattr(special, function.__name__, None) is function:
        return pkgutil.resolve_name, (f"scipy.special:{function.__name__}",)
    return function.__name__  # As NumPy does.


copyreg.pickle(np.ufunc, _by_public_name)


def run_all[K: Hashable, R](
    function: Callable[..., R],
    tasks: Mapping[K, tuple[Any, ...]],
    client: Any = None,
    *,
    warm_up: bool = False,
) -> Iterator[tuple[K, R | Exception]]:
    """Call `function` on each task's arguments, and yield the results in the order they finish.

    A task that fails yields its exception, and the others go on; so does one that is lost with a
    worker or a scheduler. Our warnings in a task are not shown, so its result must hold what the
    caller needs to report. `client` is a Dask client, a cluster or a scheduler's address; without
    one, the tasks run in local processes that need no main guard.
    `warm_up` runs the first local task here, so that what it compiles is on disk for the workers.
    """
    if client is not None:
        yield from on_cluster(partial(_in_worker, function), tasks, client)
        return
    items = list(tasks.items())
    here = len(items) if min(cores(), len(items) - warm_up) <= 1 else int(warm_up)
    for key, arguments in items[:here]:
        yield key, _attempt(function, arguments)
    yield from _in_processes(function, dict(items[here:]))


def results_of[K: Hashable, R](
    title: str, function: Callable[..., R], tasks: Mapping[K, Any], client: Any, bar: bool | None
) -> tuple[dict[K, R], dict[K, str]]:
    """`run_all` under a progress bar: the results in order, and why the other tasks failed."""
    found = {}
    with progress_bar(title, bar) as advance:
        for key, result in run_all(function, tasks, client, warm_up=True):
            found[key] = result
            advance(len(found) / len(tasks))
    results = {key: r for key in tasks if not isinstance(r := found[key], Exception)}
    return results, {key: str(found[key]) for key in tasks if key not in results}


def seed_for(seed: int, task: object) -> int:
    """A task's own seed, which does not depend on the other tasks or on where it runs."""
    return int.from_bytes(hashlib.sha256(f"{seed} {task}".encode()).digest()[:7])


def _attempt(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    try:
        with held(Warning):
            return function(*arguments)
    except Exception as error:
        return error


def _in_worker(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    token = core_limit.set(1)
    try:
        with threadpool_limits(1):
            return _attempt(function, arguments)
    finally:
        core_limit.reset(token)


def _numbered(number: int, task: bytes) -> tuple:
    with collector.paused():  # A worker's first task imports all that it needs as it is loaded.
        function, arguments = pickle.loads(task)
    with warnings.catch_warnings(action="ignore"):  # The process is ours, and has one thread.
        return number, _in_worker(function, arguments)


def _in_processes(function: Callable[..., Any], waiting: dict[Any, Any]) -> Iterator[tuple]:
    """A dead worker breaks the whole pool, which does not say whose task it had.

    So the tasks that were running are then run one at a time, and only one that breaks a pool of
    its own has failed.
    """
    suspects = 0
    breaks = 0
    while waiting:
        keys = list(waiting)[: 1 if suspects else None]
        suspects = max(0, suspects - 1)
        pool = joblib.Parallel(
            cores(),
            return_as="generator_unordered",
            batch_size=1,
            initializer=exit_with,
            initargs=(os.getpid(),),
        )
        packed = (cloudpickle.dumps((function, waiting[key])) for key in keys)
        calls = (joblib.delayed(_numbered)(*task) for task in enumerate(packed))
        try:
            for number, result in pool(calls):
                breaks = 0
                del waiting[keys[number]]
                yield keys[number], result
        except Exception as error:
            breaks += 1
            cause = str(error).strip().partition("\n")[0]
            lost = RuntimeError(
                "Its worker process died or could not start. If memory ran out, use fewer draws "
                f"or fewer cores (LOKY_MAX_CPU_COUNT). {type(error).__name__}: {cause}"
            )
            failed = keys if len(keys) == 1 and keys[0] in waiting else []
            for key in list(waiting) if breaks >= _MOST_BREAKS else failed:
                del waiting[key]
                yield key, lost
            suspects = suspects if failed else cores()
