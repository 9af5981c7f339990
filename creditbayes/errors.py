"""What every layer says to the user: errors, warnings, notes, and the checks of arguments."""

import json
import os
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from enum import StrEnum
from numbers import Integral, Real
from secrets import randbits
from typing import Any, Self

_NOT_THE_CALLER = (
    os.path.dirname(__file__),
    contextmanager.__code__.co_filename.removesuffix(".py"),
)
_holders: ContextVar[tuple[Any, ...]] = ContextVar("holders", default=())


class DataError(ValueError):
    """Bad input. The message names the place, the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     cb.read("absent.csv")
    ... except cb.DataError:
    ...     print("Check the file.")
    Check the file.
    """


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior, so figures made from them may be wrong.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=cb.ConvergenceWarning):
    ...     data = cb.read("example:simulated_grades")
    """


class ReliabilityWarning(UserWarning):
    """A result was computed, but needs the caution that the message gives.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=cb.ReliabilityWarning):
    ...     data = cb.read("example:simulated_grades")
    """


class DataWarning(UserWarning):
    """The input was read, but may mean something else. The message says how to settle it.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=cb.DataWarning):
    ...     data = cb.read("example:simulated_grades")
    """


class InputWarning(DataWarning, ReliabilityWarning):
    """The input looks wrong beside the fit."""


class NoteKind(StrEnum):
    """What a note is for, which decides where it is shown. Saved fits hold these values."""

    ASSUMPTION = "assumption"
    """A footnote. Plain text counts as one."""
    CONDITION = "condition"
    """A figure cannot be read without it, so it stands beside the figure."""
    DOUBT = "doubt"
    """The data or the result may be wrong, so it stands among the warnings."""
    RATES_ONLY = "rates only"
    """An assumption that lapses when rates become counts."""
    NOT_A_HISTORY = "not a history"
    """Why a series was not taken for the default rate."""


class Note(str):
    """One line of text that knows its kind, and which `warning` it is still to raise, if any."""

    kind: NoteKind
    warning: type[Warning] | None

    def __new__(
        cls, text: str, kind: NoteKind = NoteKind.ASSUMPTION, warning: type[Warning] | None = None
    ) -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        note.warning = warning
        return note


def doubt(text: str) -> Note:
    """A note that the data or the result may be wrong."""
    return Note(text, NoteKind.DOUBT, ReliabilityWarning)


def input_doubt(text: str) -> Note:
    """A note that an input may be wrong, to judge by the fit."""
    return Note(text, NoteKind.DOUBT, InputWarning)


def warn(notes: Iterable[str]) -> None:
    """Raise each new doubt among the notes at the caller's line. A stored one is not new."""
    for note in dict.fromkeys(notes):
        if isinstance(note, Note) and note.warning:
            emit(note, note.warning)


def emit(message: str, category: type[Warning]) -> None:
    """Raise a warning at the caller's line, unless it is `held` back."""
    for categories, held_back in reversed(_holders.get()):
        if issubclass(category, categories):
            held_back.append(message)
            return
    warnings.warn(message, category, skip_file_prefixes=_NOT_THE_CALLER)


@contextmanager
def held(*categories: type[Warning]) -> Iterator[list[str]]:
    """Collect this package's warnings of these kinds, in place of raising them.

    Unlike `warnings.catch_warnings`, it acts on the present thread alone.
    """
    messages: list[str] = []
    token = _holders.set((*_holders.get(), (categories, messages)))
    try:
        yield messages
    finally:
        _holders.reset(token)


@contextmanager
def about(name: object) -> Iterator[None]:
    """An error starts with the name of what it concerns, unless that is None."""
    try:
        yield
    except DataError as error:
        if name is None:
            raise
        raise DataError(f"{name}: {error}") from None


def condition(text: str) -> Note:
    """A note without which a figure cannot be read."""
    return Note(text, NoteKind.CONDITION)


def kind_of(note: str) -> NoteKind:
    """Its kind."""
    return note.kind if isinstance(note, Note) else NoteKind.ASSUMPTION


def of_kind(notes: Iterable[str], kind: NoteKind) -> list[str]:
    """The notes of one kind."""
    return [note for note in notes if kind_of(note) is kind]


def reworded(note: str, text: str) -> Note:
    """Other words for a note, which is otherwise the same."""
    other = (type(note) if isinstance(note, Note) else Note)(text)
    vars(other).update(getattr(note, "__dict__", {}))
    return other


def prefixed(prefix: str, note: str) -> Note:
    """The note with more words in front."""
    return reworded(note, f"{prefix}{note}")


def merged(by_name: Mapping[Any, Collection[str]]) -> list[str]:
    """Each note once. One that does not hold under every name has its own name in front."""
    notes = (
        note if all(note in others for others in by_name.values()) else prefixed(f"{name}: ", note)
        for name, own in by_name.items()
        for note in own
    )
    return list(dict.fromkeys(notes))


def note_attrs(notes: Iterable[str], key: str = "notes") -> dict[str, str]:
    """Notes as attributes that a file can hold: one a line, and the kinds of any special ones."""
    unique = list(dict.fromkeys(notes))
    kinds = {note: kind_of(note) for note in unique if kind_of(note) is not NoteKind.ASSUMPTION}
    text = {key: "\n".join(unique)}
    return text | ({f"{key}_kinds": json.dumps(kinds)} if kinds else {})


def notes_in(attrs: Mapping[Any, Any], key: str = "notes") -> list[str]:
    """The notes that `note_attrs` stored."""
    kinds = json.loads(attrs.get(f"{key}_kinds", "{}"))
    return [
        Note(line, NoteKind(kinds[line])) if line in kinds else line
        for line in attrs.get(key, "").splitlines()
    ]


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise `DataError` unless `value` is one of `choices`, and suggest the nearest."""
    if isinstance(value, str) and value in choices:
        return
    nearest = get_close_matches(str(value), list(choices), n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise DataError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(choices) or 'none'}.")


def check_count(name: str, value: object, least: int, most: int) -> int:
    """Return `value` if it is a whole number from `least` to `most`, else raise `DataError`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise DataError(f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}.")
    return int(value)


def check_between(name: str, value: object, low: float, high: float) -> float:
    """Return `value` if it is a number strictly between the bounds, else raise `DataError`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        hint = " Give it as a fraction." if high == 1 else ""
        raise DataError(f"{name} must lie between {low:g} and {high:g}, not at {value!r}.{hint}")
    return float(value)


def check_seed(seed: object) -> int:
    """The seed, or a fresh one for None."""
    return randbits(32) if seed is None else check_count("seed", seed, 0, 2**63 - 1)
