"""Running tasks on a Dask cluster, which may lose workers or its scheduler at any time."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from creditbayes.errors import DataError
from creditbayes.notes import warn, warning

if TYPE_CHECKING:
    import distributed

type Cluster = distributed.Client | distributed.deploy.Cluster | str | None

_POLL_SECONDS = 0.02
_PATIENCE_SECONDS = 10.0
_LOST = "The connection to the Dask scheduler was lost. Start the cluster, and run this again."
_NO_WORKERS = (
    "The Dask cluster has no workers, so the work is waiting for one. Start a worker, or "
    "interrupt this and leave out the client to use this computer's cores."
)


def on_cluster(
    function: Callable[..., Any], tasks: Mapping[Any, tuple[Any, ...]], client: Any
) -> Iterator[tuple[Any, Any]]:
    """Each task's key and its result, or the exception that kept it from having one."""
    with ExitStack() as stack:
        client = _connect(client, stack)
        waiting = deque(tasks)
        running: dict[Any, Any] = {}
        try:
            yield from _run(function, tasks, client, waiting, running)
        except Exception as error:
            # Dask raises many kinds of error when its scheduler has gone.
            lost = ConnectionError(f"{_LOST} ({type(error).__name__}: {error})")
            yield from ((key, lost) for key in [*running, *waiting])


def _connect(client: Any, stack: ExitStack) -> Any:
    try:
        import distributed
    except ImportError:
        raise DataError('A cluster needs Dask. Install the "dask" extra of creditbayes.') from None
    if isinstance(client, distributed.Client):
        if client.status != "running":
            raise DataError("The Dask client is not connected. Make a new one.")
        return client
    address = getattr(client, "scheduler_address", client)
    if not isinstance(address, str):
        raise DataError(
            "client must be a Dask client, a cluster or a scheduler's address, not this "
            f"{type(client).__name__}. Leave it out to use this computer's cores."
        )
    try:
        return stack.enter_context(distributed.Client(client, set_as_default=False))
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(f"No Dask scheduler answers at {address}: {error}") from None


def _run(
    function: Callable[..., Any],
    tasks: Mapping[Any, tuple[Any, ...]],
    client: Any,
    waiting: deque[Any],
    running: dict[Any, Any],
) -> Iterator[tuple[Any, Any]]:
    """A key stays in `waiting` or `running` until its result has been given."""
    next_look = time.monotonic()
    threads = None
    told = False
    while waiting or running:
        if client.status != "running":
            raise ConnectionError(f"the client is {client.status}")
        if time.monotonic() >= next_look:
            had_none = threads == 0
            threads = sum(client.nthreads().values())
            next_look = time.monotonic() + _PATIENCE_SECONDS
            if had_none and not threads and not told:
                told = True
                warn([warning("no-workers", _NO_WORKERS)])
        # Only a few tasks a thread are out at once, so finished results do not pile up there.
        while waiting and len(running) < 4 * max(4, threads or 0):
            running[waiting[0]] = client.submit(function, tasks[waiting[0]], pure=False)
            waiting.popleft()
        finished = [key for key, future in running.items() if future.done()]
        for key in finished:
            yield key, _result(running.pop(key))
        if not finished:
            time.sleep(_POLL_SECONDS)


def _result(future: Any) -> Any:
    try:
        return future.result()
    except Exception as error:
        return ConnectionError(_LOST) if future.client.status != "running" else error
