"""Messages advise Python arguments. On the command line they also name the flags for those."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from creditbayes.cli.outcome import say
from creditbayes.errors import DataError, DataWarning
from creditbayes.notes import Note

HISTORY_FLAGS = {
    "columns": "--column OURS=THEIRS",
    "dayfirst": "--dayfirst or --no-dayfirst",
    **{name: f"--{name}" for name in ("units", "basis", "obligors", "sheet", "decimal")},
    **{name: f"--{name}" for name in ("encoding", "overlapping", "blanks", "epoch", "frequency")},
    "buckets": "--buckets NAME, once for each",
    "exclude": "--exclude FIRST:LAST",
    "last": "--last PERIOD",
}
ONLY_HISTORY_FLAGS = {
    name: HISTORY_FLAGS[name] for name in ("basis", "obligors", "exclude", "last")
}
"""Those that no other kind of file has."""
PORTFOLIO_FLAGS = {
    name: HISTORY_FLAGS[name].replace("--", "--portfolio-")
    for name in ("columns", "sheet", "decimal", "encoding")
} | {"as_of": "--as-of DATE", "dayfirst": "--portfolio-option dayfirst=VALUE"}
_ECL_FLAGS = {"payments_per_year": "--payments-per-year N", "use_loan_pd": "--use-loan-pd"}
_ECL_FLAGS |= {
    "accrued_interest": "--accrued-interest",
    "transitions": "--transitions PORTFOLIO=FILE",
}
_OPTIONS = (
    "columns",
    "sheet",
    "decimal",
    "encoding",
    "dayfirst",
    "as_of",
    "select",
    "grades",
    "years",
    "transposed",
)
given: list[Note] = []
"""The warnings of the present command."""
_LEAD = "On the command line:"


@contextmanager
def advising(flags: Mapping[str, str]) -> Iterator[None]:
    """Print each warning once, and raise errors, with these flags unless they have their own."""

    def show(warning: Warning, *_: object, **__: object) -> None:
        note = Note.of(getattr(warning, "_note", str(warning)))
        if note not in given:
            given.append(note)
            say(f"warning: {with_flags(note, flags)}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            yield
        except DataError as error:
            raise DataError(str(with_flags(str(error), flags))) from None


def flags_of(kind: str) -> dict[str, str]:
    """The flags for a matrix's or a scenario's options. A list has commas between its items."""
    flags = {name: f"--{kind}-option {name}=VALUE" for name in _OPTIONS}
    return flags | {"columns": f"--{kind}-option columns=OURS=THEIRS"}


def with_flags(message: str, flags: Mapping[str, str]) -> str:
    """The message, with the flags for the Python arguments that it names."""
    note = Note.of(message)
    if "read_transitions" in note:  # The matrix is read beside the fit, which names its grades.
        flags = flags_of("transitions")
    named = [flag for name, flag in (_ECL_FLAGS | dict(flags)).items() if name in note.options]
    named += ["--driver NAME:KIND:BAD"] if "Driver(" in note else []
    return note.followed_by(f"{_LEAD} {', '.join(named)}.") if named and _LEAD not in note else note
