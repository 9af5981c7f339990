"""Compiling a report's later models in other processes while the first ones are fitted.

Compiling is work for one core. Each of those processes computes a model's likelihood and a
forecast at one draw, which leaves their machine code in the cache on disk. Nothing else of it is
used, so if one fails, only time is lost.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Self

import xarray as xr

import creditbayes as cb
from creditbayes.data.dataset import is_counted
from creditbayes.inference.bank import Bank
from creditbayes.inference.fixing import stand_in
from creditbayes.models import Model
from creditbayes.models.base import is_users
from creditbayes.projection.project import project
from creditbayes.projection.shocks import Plain
from creditbayes.runtime.cache import cache_folder, digest
from creditbayes.runtime.progress import compiling
from creditbayes.runtime.stopping import exit_with
from creditbayes.runtime.threads import cores

type Task = tuple[Model, xr.Dataset]


class Warming:
    """While it is open, spare cores compile the last `tasks` that this machine has not seen.

    Another process may not find a user's class, so only built-in models are compiled.
    """

    def __init__(self, tasks: Sequence[Task]) -> None:
        self._unseen = [
            task for task in tasks if not is_users(type(task[0])) and not _marker(*task).exists()
        ]
        self._running: dict[Path, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        for task in self._unseen[:0:-1][: cores() - 1]:
            with suppress(OSError):
                self._start(task)
        return self

    def _start(self, task: Task) -> None:
        quiet = subprocess.DEVNULL
        command = [sys.executable, "-P", "-m", __name__, str(os.getpid())]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
        self._running[_marker(*task)] = process
        threading.Thread(target=process.communicate, args=[pickle.dumps(task)], daemon=True).start()

    def wait_for(self, model: Model, data: xr.Dataset, progress: bool | None) -> None:
        """Return once no other process is compiling this model."""
        process = None if is_users(type(model)) else self._running.get(_marker(model, data))
        if process is not None and process.poll() is None:
            with compiling(model.name, progress):
                process.wait()

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        for process in self._running.values():
            process.kill()
            process.wait()
        for task in self._unseen if error is None else []:
            with suppress(OSError):
                _marker(*task).touch()


def _compile(model: Model, data: xr.Dataset) -> None:
    fit = stand_in(model, model.prepare(data))
    fit.model.log_likelihood(fit.draws, fit.data)
    project(Bank.of(fit)).run(Plain.spread(1, 1, seed=0), lambda block: None)


def _marker(model: Model, data: xr.Dataset) -> Path:
    """A file whose presence suggests that the model has been compiled for this kind of data."""
    name = digest(repr(model), is_counted(data), sys.version, cb.__version__)
    return cache_folder() / f"{name}.seen"


if __name__ == "__main__":
    exit_with(int(sys.argv[1]))
    _compile(*pickle.load(sys.stdin.buffer))
