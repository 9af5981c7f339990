"""Standard output and error that cannot stop a command, whatever becomes of their reader."""

import os
from typing import Any, TextIO


def reopen_closed() -> None:
    """For a process of our own. Another file would take a closed stream's number, and its text."""
    while (number := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(number, True)  # Workers cannot start without it.
    os.close(number)


class Forgiving:
    """A stream that keeps its `failure`, and drops all that follows. A closed one is None."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or open(os.devnull, "w")  # noqa: SIM115
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        encoding = self._stream.encoding or "utf-8"
        try:
            self._stream.write(text.encode(encoding, "replace").decode(encoding))
            self._stream.flush()
        except OSError as error:
            self.failure = error
            with open(os.devnull, "w") as nowhere:  # Or Python's last flush would fail too.
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
