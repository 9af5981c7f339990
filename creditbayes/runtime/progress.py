"""Progress on standard error, for a person at a terminal, or in a notebook's output."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from importlib import import_module

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    ProgressColumn,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)

from creditbayes.runtime import notebook

type Waiting = Callable[[], AbstractContextManager[None]]
"""Makes a context that shows a wait for as long as it is open."""


@contextmanager
def progress_bar(label: str, show: bool | None) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the share done. `show=None` shows it if someone watches."""
    if show is not False and notebook.in_notebook():
        advance = _in_notebook(label)
        yield advance
        advance(1)
        return
    console = Console(stderr=True, force_jupyter=False)
    if show is False or not (show or sys.stderr.isatty()):
        yield lambda share: None
        return
    transient = console.is_terminal
    with Progress(*_columns(), console=console, transient=transient) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=share)
        bar.update(task, completed=1)


@contextmanager
def busy(label: str, show: bool | None) -> Iterator[None]:
    """For a step of unknown length: a moving bar and the time so far, on a terminal."""
    if show is False or not sys.stderr.isatty():
        yield
        return
    console = Console(stderr=True, force_jupyter=False)
    with Progress(*_columns(), console=console, transient=True) as bar:
        bar.add_task(label, total=None)
        yield


@contextmanager
def compiling(name: str, show: bool | None) -> Iterator[None]:
    """The longest wait, so it is announced in a log or a notebook too."""
    if show is not False:
        print(f"Compiling {name}. This is done once, and kept.", file=sys.stderr, flush=True)
    with busy(f"Compiling {name}", show):
        yield


def _columns() -> tuple[ProgressColumn, ...]:
    label = TextColumn("{task.description}", markup=False)
    return label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()


def _in_notebook(label: str) -> Callable[[float], None]:
    ipython = import_module("IPython.display")
    shown = 0

    def content() -> dict[str, str]:
        return {"text/html": notebook.bar(label, shown), "text/plain": f"{label} {shown}%"}

    handle = ipython.display(content(), raw=True, display_id=True)

    def advance(share: float) -> None:
        nonlocal shown
        if int(100 * share) > shown:
            shown = int(100 * share)
            handle.update(content(), raw=True)

    return advance
