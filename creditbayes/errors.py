"""What every layer says to the user: errors, warnings, notes, and the checks of arguments."""

import json
import os
import warnings
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from enum import StrEnum
from numbers import Integral, Real
from secrets import randbits
from typing import Any, Self


class DataError(ValueError):
    """Bad input. The message names the place, the cause and the remedy."""


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior, so figures made from them may be wrong."""


class ReliabilityWarning(UserWarning):
    """A result was computed, but needs the caution that the message gives."""


class DataWarning(UserWarning):
    """The input was read, but may mean something else. The message says how to settle it."""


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
    """One line of text that knows its kind."""

    kind: NoteKind

    def __new__(cls, text: str, kind: NoteKind = NoteKind.ASSUMPTION) -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        return note


def doubt(text: str) -> Note:
    """A note that the data or the result may be wrong."""
    return Note(text, NoteKind.DOUBT)


def warned(text: str) -> Note:
    """A doubt about a result, which is also raised as a `ReliabilityWarning`."""
    warnings.warn(text, ReliabilityWarning, skip_file_prefixes=(os.path.dirname(__file__),))
    return doubt(text)


def condition(text: str) -> Note:
    """A note without which a figure cannot be read."""
    return Note(text, NoteKind.CONDITION)


def kind_of(note: str) -> NoteKind:
    """Its kind."""
    return note.kind if isinstance(note, Note) else NoteKind.ASSUMPTION


def of_kind(notes: Iterable[str], kind: NoteKind) -> list[str]:
    """The notes of one kind."""
    return [note for note in notes if kind_of(note) is kind]


def prefixed(prefix: str, note: str) -> Note:
    """The note with more words in front, and the same kind."""
    return Note(f"{prefix}{note}", kind_of(note))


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
    raise DataError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(choices)}.")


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
