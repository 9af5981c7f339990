"""What is said beside a result: notes, of which the grave ones are warnings."""

import json
import os
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

from creditbayes.errors import ConvergenceWarning, DataWarning, InputWarning, ReliabilityWarning

_BY_CLASS: dict[type[Warning], str] = {
    ConvergenceWarning: "not-converged",
    DataWarning: """units basis decimal-mark blanks dates reporting-date currencies guessed-series
        unused-column unreadable-column uncalculated hidden-rows title-rows totals repeated-rows
        pooled-rows borrowers defaulted-grade past-maturity undrawn several-scenarios matrix-span
        by-position worst-first""",
    InputWarning: """scenario-units pd-units matrix-pds swapped-dates unmatched-loans start-date
        one-row-per-grade no-maturity own-pds-unused unknown-sector asset-class scenario-columns
        scenario-undated scenario-rows""",
    ReliabilityWarning: """earlier-release graph-disagrees altered-fit imported-draws incomplete
        wrong-sign scenario-order runaway unstressed stage-3 empty-buckets stock-rates held-fixed
        prior-decides few-defaults tied-model cohort-sizes procyclical influential-periods
        unclear-effect below-history one-factor unlike-sectors short-periods fixed-lgd model trend
        few-shared-years extrapolated misfit outdone grade-order unsuited-matrix own-pds-limited
        zero-maturity instalments year-ends mixed-step monte-carlo rough-contribution
        rough-score bootstrap vague-priors few-histories no-effect more""",
    RuntimeWarning: "no-workers slow-route",
}
WARNINGS = {code: kind for kind, codes in _BY_CLASS.items() for code in codes.split()}
"""Each warning's code and class, the gravest first. The manual says what each means."""
_FEW = 5

# Files also hold a note's kind, in these words. Earlier releases stored no more than that.
_KINDS = {
    "earlier-release": "doubt",
    "qualifier": "condition",
    "rates-only": "rates only",
    "not-a-history": "not a history",
}
_NOT_THE_CALLER = (
    os.path.dirname(__file__),
    contextmanager.__code__.co_filename.removesuffix(".py"),
)
_holders: ContextVar[tuple[Any, ...]] = ContextVar("holders", default=())


class Note(str):
    """A line that reads "subject: text", and then "[code]" if it is a warning.

    The `subject` names what it concerns, such as a scenario and then a portfolio. Plain text counts
    as a note with no code. A warning that came from a file is not `new`, and is not raised again.
    """

    text: str
    code: str
    subject: tuple[str, ...]
    new: bool

    def __new__(
        cls, text: str, code: str = "", subject: Iterable[str] = (), new: bool = True
    ) -> Self:
        mark = f" [{code}]" if code in WARNINGS and code not in _KINDS else ""
        note = super().__new__(cls, ": ".join([*subject, text]) + mark)
        vars(note).update(text=text, code=code, subject=tuple(subject), new=new)
        return note

    @classmethod
    def of(cls, note: str, **changes: Any) -> Self:
        """The same note, or this plain text, with any changes."""
        return cls(**(vars(note) if isinstance(note, Note) else {"text": note}) | changes)

    def followed_by(self, words: str) -> Self:
        return self.of(self, text=f"{self.text} {words}")

    @property
    def level(self) -> str:
        return "warning" if self.code in WARNINGS else "note"

    @property
    def options(self) -> list[str]:
        """The arguments that it advises."""
        return re.findall(r"\b([a-z_]+)=", self.text)


def warning(code: str, text: str) -> Note:
    """A note that the data or the result may be wrong."""
    assert code in WARNINGS, code
    return Note(text, code)


def qualifier(text: str) -> Note:
    """A note without which a figure cannot be read, and which a page shows beside the figure."""
    return Note(text, "qualifier")


def concerning(name: object, note: str) -> Note:
    """The note with this name in front."""
    return Note.of(note, subject=(str(name), *Note.of(note).subject))


def with_code(notes: Iterable[str], *codes: str) -> list[Note]:
    """Each note that has one of the codes, once."""
    return list(dict.fromkeys(note for note in map(Note.of, notes) if note.code in codes))


def merged(by_name: Mapping[Any, Collection[str]]) -> list[str]:
    """Each note once. One that does not hold under every name has its own name in front."""
    notes = (
        note if all(note in others for others in by_name.values()) else concerning(name, note)
        for name, own in by_name.items()
        for note in own
    )
    return list(dict.fromkeys(notes))


def gravest(notes: Iterable[str], *, few: bool = False) -> list[str]:
    """The warnings among the notes, the gravest first. There are at most five if `few` are wanted.

    Where several subjects have one warning about their results, only the first is shown.
    """
    found = with_code(notes, *WARNINGS)
    kinds = [alike for code in WARNINGS if (alike := [n for n in found if n.code == code])]
    shown = [note for alike in kinds for note in _of_first_subject(alike)]
    if few and len(shown) > _FEW:
        shown = [
            first.followed_by("The notes have more like it.") if rest else first
            for first, *rest in kinds
        ]
    if few and len(shown) > _FEW:
        codes = ", ".join(note.code for note in shown[_FEW - 1 :])
        shown[_FEW - 1 :] = [warning("more", f"The notes have further warnings: {codes}.")]
    return list(shown)


def _of_first_subject(alike: list[Note]) -> list[Note]:
    others = list(dict.fromkeys(note.subject for note in alike if note.subject))[1:]
    if not others or issubclass(WARNINGS[alike[0].code], DataWarning):
        return alike
    *kept, last = (note for note in alike if note.subject not in others)
    names = "; ".join(map(", ".join, others))
    return [*kept, last.followed_by(f"The notes have more like it, for {names}.")]


def warn(notes: Iterable[str]) -> None:
    """Raise the new warnings among the notes at the caller's line, unless they are `held` back."""
    for note in map(Note.of, gravest(note for note in notes if Note.of(note).new)):
        kind = WARNINGS[note.code]
        if holders := [kept for kinds, kept in _holders.get() if issubclass(kind, kinds)]:
            holders[-1].append(note)
        else:
            raised = kind(str(note))
            vars(raised).update(code=note.code, _note=note)
            warnings.warn(raised, skip_file_prefixes=_NOT_THE_CALLER)


@contextmanager
def held(*kinds: type[Warning]) -> Iterator[list[str]]:
    """Collect this package's warnings of these classes, in place of raising them.

    Unlike `warnings.catch_warnings`, it acts on the present thread alone.
    """
    kept: list[str] = []
    token = _holders.set((*_holders.get(), (kinds, kept)))
    try:
        yield kept
    finally:
        _holders.reset(token)


def note_attrs(notes: Iterable[str], key: str = "notes") -> dict[str, str]:
    """Notes as attributes that a file can hold: one a line, and what is known of each."""
    unique = list(dict.fromkeys(map(Note.of, notes)))
    kinds = {n: _KINDS.get(n.code, "doubt") for n in with_code(unique, *_KINDS, *WARNINGS)}
    records = {n: [n.text, n.code, n.subject] for n in unique if n.code not in ("", *_KINDS)}
    known = {f"{key}_kinds": kinds, f"{key}_codes": records}
    return {key: "\n".join(unique)} | {name: json.dumps(v) for name, v in known.items() if v}


def notes_in(attrs: Mapping[Any, Any], key: str = "notes") -> list[str]:
    """The notes that `note_attrs` stored, in this release or an earlier one."""
    codes = {kind: code for code, kind in _KINDS.items()}
    kinds = json.loads(attrs.get(f"{key}_kinds", "{}"))
    records = {line: [line, codes[kind], ()] for line, kind in kinds.items()}
    records |= json.loads(attrs.get(f"{key}_codes", "{}"))
    lines = attrs.get(key, "").splitlines()
    return [Note(*records[line], False) if line in records else line for line in lines]  # type: ignore
