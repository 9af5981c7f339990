"""Stopping when asked to: on Ctrl-C, and when the process that started this one has gone."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from creditbayes.runtime.files import remove_partial_files

INTERRUPTED = 130
_GRACE_SECONDS = 2.0
_said = threading.Event()


@contextmanager
def never_swallowed() -> Iterator[None]:
    """Raise an interrupt again if the code inside lost it, or turned it into another error.

    The compiler calls back into Python, and an exception in such a call is only printed.
    """
    is_main = threading.current_thread() is threading.main_thread()
    usual = signal.getsignal(signal.SIGINT)
    if not is_main or not callable(usual):
        yield
        return
    seen = []

    def note(number: int, frame: FrameType | None) -> None:
        try:
            usual(number, frame)
        except KeyboardInterrupt:
            seen.append(number)
            raise

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if seen:
            raise KeyboardInterrupt from None


def exit_soon_after_interrupt() -> None:
    """For a process of our own. Native code may run on for long before Python sees the signal."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.fileno())

    def watch() -> None:
        with reader, writer:
            while reader.recv(1) != bytes([signal.SIGINT]):
                pass
            time.sleep(_GRACE_SECONDS)
            remove_partial_files()
            if not _said.is_set():
                say_interrupted()
            os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()


def say_interrupted() -> None:
    _said.set()
    print("creditbayes: interrupted", file=sys.stderr, flush=True)


def exit_with(parent: int) -> None:
    """For a worker, which would otherwise outlive a parent that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        remove_partial_files()
        os._exit(1)

    if sys.platform != "win32":  # There a launcher may stand between the two.
        threading.Thread(target=watch, daemon=True).start()
