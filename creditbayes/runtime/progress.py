"""Progress on standard error, for a person at a terminal, or in a notebook's output."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from creditbayes.runtime import notebook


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
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    transient = console.is_terminal
    with Progress(*columns, TimeElapsedColumn(), console=console, transient=transient) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=share)
        bar.update(task, completed=1)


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
