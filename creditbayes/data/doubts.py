"""Doubts about the input, raised as Python warnings."""

import warnings
from collections.abc import Iterable
from pathlib import Path

from creditbayes.errors import DataWarning, NoteKind, of_kind

_PACKAGE = str(Path(__file__).parents[1])


def warn(notes: Iterable[str], *, known: Iterable[str] = ()) -> None:
    """Warn once of each doubt, at the caller's own line, unless an earlier reading raised it."""
    earlier = tuple(known)
    for note in dict.fromkeys(of_kind(notes, NoteKind.DOUBT)):
        if not note.endswith(earlier):  # joining puts the source's name in front
            warnings.warn(str(note), DataWarning, skip_file_prefixes=(_PACKAGE,))
