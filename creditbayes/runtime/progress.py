"""Progress on standard error, for a person at a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


@contextmanager
def progress_bar(label: str, show: bool | None) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the share done. `show=None` shows it if someone watches."""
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
