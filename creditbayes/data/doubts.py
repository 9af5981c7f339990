"""Doubts about the input, raised as Python warnings."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from creditbayes.errors import DataError, DataWarning, NoteKind, emit, of_kind

_reader: ContextVar[str] = ContextVar("reader", default="")


def warn(notes: Iterable[str], *, known: Iterable[str] = ()) -> None:
    """Warn once of each doubt, at the caller's own line, unless an earlier reading raised it."""
    earlier = tuple(known)
    for note in dict.fromkeys(of_kind(notes, NoteKind.DOUBT)):
        if not note.endswith(earlier):  # joining puts the source's name in front
            emit(_with_reader(note), DataWarning)


@contextmanager
def through(reader: str) -> Iterator[None]:
    """While a function reads a file for its caller, advice says whose options it names."""
    token = _reader.set(reader)
    try:
        yield
    except DataError as error:
        raise DataError(_with_reader(str(error))) from None
    finally:
        _reader.reset(token)


def _with_reader(message: str) -> str:
    if not (_reader.get() and re.search(r"\b[a-z_]+=", message)):
        return str(message)
    return f"{message} Give that option to {_reader.get()}, and pass its result."
