"""Raising the warnings of the readers."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from creditbayes.errors import DataError
from creditbayes.notes import WARNINGS, Note, warn, with_code

_reader: ContextVar[str] = ContextVar("reader", default="")


def warn_of(notes: Iterable[str], *, known: Iterable[str] = ()) -> None:
    """Raise the warnings among a reader's notes, but for those of an earlier reading."""
    earlier = {Note.of(note).text for note in known}
    fresh = [note for note in with_code(notes, *WARNINGS) if note.text not in earlier]
    warn(Note.of(note, text=_with_reader(note.text), new=True) for note in fresh)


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
    if not (_reader.get() and Note(message).options):
        return message
    return f"{message} Give that option to {_reader.get()}, and pass its result."
