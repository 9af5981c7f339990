"""The caller's reading options, checked once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from creditbayes.data.columns.headings import SHARE_OF
from creditbayes.data.dataset import BASES
from creditbayes.data.periods import PER_YEAR
from creditbayes.errors import DataError, check_choice
from creditbayes.numerics.labels import as_mapping

type Columns = Mapping[str, str | None]
type Obligors = int | Mapping[str, int]

_CHOICES = {
    "units": tuple(SHARE_OF),
    "basis": (*BASES, "cumulative"),
    "frequency": tuple(PER_YEAR),
    "blanks": ("zero", "missing"),
    "epoch": ("excel", "sas"),
}


@dataclass(frozen=True)
class Options:
    """The arguments of `read`, which documents them."""

    columns: Columns = field(default_factory=dict)
    units: str | None = None
    basis: str | None = None
    obligors: Obligors | None = None
    sheet: str | int | None = None
    decimal: str | None = None
    encoding: str | None = None
    dayfirst: bool | None = None
    overlapping: bool = False
    buckets: Sequence[str] | None = None
    blanks: str | None = None
    epoch: str | None = None
    frequency: str | None = None
    exclude: Sequence[str | int] | None = None
    last: str | int | None = None
    bare: bool = False
    """Whether the figures may stand without a header, as a matrix's do."""
    accounted: bool = False
    """Whether a history is to say in `attrs["columns"]` what each column was read as."""

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Those among a reader's arguments. One that is None keeps its default."""
        given = (each.name for each in fields(cls) if arguments.get(each.name) is not None)
        return cls(**{name: arguments[name] for name in given})

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping) or not all(
            isinstance(name, str) for name in self.columns
        ):
            raise DataError("columns must map our names to the table's, as in {'period': 'Yr'}.")
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        if self.decimal not in (None, ".", ","):
            raise DataError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        for name in ("dayfirst", "overlapping"):
            if getattr(self, name) not in (None, True, False):
                raise DataError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        object.__setattr__(self, "obligors", as_mapping("obligors", self.obligors))
        if self.exclude is not None:
            object.__setattr__(self, "exclude", list(map(str, np.ravel(self.exclude))))
        if self.buckets is not None:
            if np.ndim(self.buckets) != 1 or not len(self.buckets):
                raise DataError(f"buckets must be a list of names, not {self.buckets!r:.60}.")
            object.__setattr__(self, "buckets", [str(name) for name in self.buckets])

    @property
    def named_columns(self) -> list[str]:
        """The table's columns that the caller has named."""
        return [str(column) for column in self.columns.values() if column is not None]
