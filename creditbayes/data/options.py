"""The caller's reading options, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from creditbayes.data.dataset import BASES
from creditbayes.errors import DataError, check_choice

type Columns = Mapping[str, str | None]
type Obligors = int | Mapping[str, int]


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

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping) or not all(
            isinstance(name, str) for name in self.columns
        ):
            raise DataError("columns must map our names to the table's, as in {'period': 'Yr'}.")
        for name, choices in (("units", ("fraction", "percent")), ("basis", BASES)):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        if self.decimal not in (None, ".", ","):
            raise DataError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        for name in ("dayfirst", "overlapping"):
            if getattr(self, name) not in (None, True, False):
                raise DataError(f"{name} must be True or False, not {getattr(self, name)!r}.")

    @property
    def named_columns(self) -> list[str]:
        """The table's columns that the caller has named."""
        return [str(column) for column in self.columns.values() if column is not None]
