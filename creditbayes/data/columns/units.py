"""A column's numbers in our unit, by what is stated, else by its role's plausible values.

A unit's size is how many of it make one of ours: 100 for percent, and 12 for months.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.data.columns import headings, names, stated
from creditbayes.data.columns.headings import Unit
from creditbayes.data.columns.roles import QUANTITIES, ROLES
from creditbayes.data.tables.numbers import has_percent_signs, sampled
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import percent, quoted
from creditbayes.errors import DataError

WORDS: dict[str, Mapping[float, str]] = {
    "share": {1: "fractions", 100: "percent", 1e3: "per mille", 1e4: "bps", 1e5: "per 100,000"},
    "time": headings.TIME_WORDS,
    "money": {1: "millions", 1e3: "thousands", 1e6: "units", 1e-3: "billions"},
}
BY_SIZE = ", by its size"
_ENDINGS = {"fractions": "fraction", "percent": "%", "units": "EUR"}
# Two groups have means this many standard deviations apart, in logarithms.
_APART = 3.5
_HIGH = 0.4  # Few books have a typical PD or interest rate above this.
_KINDS_OF_LOAN = "product|type|pool|segment|portfolio"


def typical(values: np.ndarray) -> float:
    """The lower median of the positive values."""
    positive = values[values > 0]
    return float(np.quantile(positive, 0.5, method="lower")) if positive.size else 0.0


class Figures:
    """The numbers of a column that has a role, as they stand."""

    def __init__(self, table: Table, column: str, role: str, values: np.ndarray) -> None:
        self.table, self.column, self.role, self.values = table, column, role, values
        self.kind, self.limits, self.usual, self.other, self.other_above = QUANTITIES[role]
        self.words = WORDS[self.kind]
        self.name = table.named(column)
        self.middle = typical(values)
        self.top = np.nanmax(values, initial=0)

    def converted(self, size: float = 0, hints: Mapping[float, str] = {}) -> np.ndarray:
        """In our unit. `size` is what the caller knows, and `hints` say why another may hold."""
        if has_percent_signs(self.table, self.column):  # which are applied already
            return self._checked(1, "percent")
        unit = stated.unit(self.table, self.column)
        own = self._size_of(unit)
        if self.kind == "money" and unit.currency and self.middle > self.usual[1]:
            own = own or 1e6
        if (self.kind == "share" and own != 1) or (self.kind == "money" and not own):
            self.warn_two_groups()
        is_small_as_stated = self.middle / (own or 1) < self.usual[0] <= self.middle
        if self.kind == "share" and not size and is_small_as_stated:
            self._warn(own, {1: "its values are small. If it is right, write % in each cell"})
        if size := size or own or self._remarked():
            return self._checked(size, self.words[size])
        size = self._by_size()
        if size == 1 and self.middle > self.usual[1]:
            hints = {self.other: "its values are unusually large", **hints}
        if size == 100 and self.middle / size > max(self.usual[1], _HIGH):
            hints = {1e4: "its values are unusually large", **hints}
        self._warn(size, {**hints, **self._evidence()})
        return self._checked(size, self.words[size] + BY_SIZE)

    def _size_of(self, unit: Unit) -> float:
        """That of a stated unit; 0 if it is none of this kind."""
        of_money = 1e6 / unit.scale if unit.scale else 0
        return {"share": unit.share, "time": unit.per_year, "money": of_money}[self.kind]

    @cached_property
    def _remarks(self) -> dict[float, str]:
        """By the size that each states. A unit of time counts only after "in", or in brackets."""
        found = {}
        for text, unit in stated.around(self.table, self.column):
            if self.kind != "time" or names.mentions(text, "in") or "(" in text:
                found[self._size_of(unit._replace(per_year=unit.as_time))] = text
        return {size: text for size, text in found.items() if size in self.words}

    def _remarked(self) -> float:
        """What a lone remark says. One on rates or money is often loose, and must be needed."""
        remarks = self._remarks
        fits_ours = {"share": self.top <= 1, "money": self.middle <= self.usual[1]}.get(self.kind)
        if len(remarks) != 1 or fits_ours:
            return 0
        ((size, text),) = remarks.items()
        return size if stated.is_plain(text, self.column, self.role) else 0

    def _by_size(self) -> float:
        """Ours, unless only another fits. Where that is merely likelier, it asks.

        A loan's column under our own name may be `read_portfolio`'s, and so is ours if it can be.
        """
        fits_ours = self.top <= self.limits[1]
        if self.middle <= self.other_above or (fits_ours and self.table.is_read):
            return 1
        if self.kind == "money":
            return 1e6
        if fits_ours and (self.column != self.role or self.role == "default_rate"):
            raise self.unclear()
        return 1 if fits_ours else self.other

    def unclear(self) -> DataError:
        """The question whether values of up to 1 are fractions."""
        return DataError(
            f"{self.table.where(np.nanargmax(self.values))}: {self.top:.6g} under {self.name} "
            f"could mean {100 * self.top:.6g}% or {self.top:.6g}%. {self._remedy(100, 1)}"
        )

    def _evidence(self) -> dict[float, str]:
        """The plausible units of remarks, of the role that this is like, and of similar columns."""
        found = {size: f"the table says {quoted(text)}" for size, text in self._remarks.items()}
        if len(found) > 1 or (found and self.kind == "time"):
            return found
        like = self.table.roles.get(ROLES[self.role].like)
        for other in [c for c in self.table.columns if c == like or names.speaks_of(c, self.role)]:
            size = self._size_of(headings.of_column(other).unit)
            theirs = typical(sampled(self.table, other))
            if other == like and self.kind == "share":
                size = size or (100 if theirs > 2 or has_percent_signs(self.table, other) else 0)
            if size > 1 and (other == like or theirs / 8 < self.middle < theirs * 8):
                found.setdefault(size, f"{self.table.named(other)} is in {self.words[size]}")
        return {size: why for size, why in found.items() if self.middle / size >= self.usual[0]}

    def _warn(self, size: float, hints: Mapping[float, str]) -> None:
        if self.middle and (other := next((each for each in hints if each != size), None)):
            ours, theirs = (shown(self.role, self.middle / each) for each in (size, other))
            self.table.warn(
                "units",
                f"{self.name} is read as {self.words[size]}, and so is typically {ours}. It may be "
                f"{self.words[other]}, and so {theirs}: {hints[other]}. "
                + self._remedy(other, size),
            )

    def _checked(self, size: float, unit: str) -> np.ndarray:
        self.table.units[self.role] = unit
        values = self.values / size
        low, high = self.limits
        if (outside := (values < low) | (values > high)).any():
            span = f"{low:g} to {high:g}" if self.kind == "share" else f"0 to {high:g} years"
            raise DataError(
                f"{self.table.where(outside.argmax())}: {self.name} is outside {span}: read as "
                f"{unit.removesuffix(BY_SIZE)}, it is {shown(self.role, values[outside][0])}. "
                f"Correct it, or its unit. {self._remedy(self.other, 1)}"
            )
        return values

    def _remedy(self, *sizes: float) -> str:
        options: dict[float, str] = {s: f"units={name!r}" for name, s in headings.SHARE_OF.items()}
        if self.role == "default_rate" and set(sizes) <= set(options):
            return f"To state the unit, give {' or '.join(options[size] for size in sizes)}."
        endings = (f"'({_ENDINGS.get(self.words[size], self.words[size])})'" for size in sizes)
        return f"To state the unit, end the column's name with {' or '.join(endings)}."

    def warn_two_groups(self) -> None:
        """Values pasted together in two units fall in two groups, even among like rows."""
        alike = [self.table.roles.get(role) for role in ROLES[self.role].varies_with.split()]
        if self.kind == "money":
            alike += [c for c in self.table.columns if names.mentions(c, _KINDS_OF_LOAN)]
        labels = [self.table.sample.cells(column).codes for column in filter(None, alike)]
        some = pd.Series(self.values[:: self.table.step])
        for _, own in some.groupby([*labels, some > 0]):
            if groups := self._two_groups(np.log(np.sort(own[own > 0]))):
                how = "write % in each cell" if self.kind == "share" else "add a column 'product'"
                return self.table.warn(
                    "units",
                    f"The values of {self.name} fall in two groups, around {groups[0]:,.3g} and "
                    f"{groups[1]:,.1f}, as if they were in two units. All are read in one. Convert "
                    f"one group; or, if they are right, {how}.",
                )

    def _two_groups(self, logs: np.ndarray) -> tuple[float, float] | None:
        """The middles of the likeliest two normal groups, if two units explain them."""
        count = len(logs)
        if count < 3 or len(np.unique(logs)) < (2 if self.kind == "share" else 3):
            return None
        below = np.arange(1, count)
        lows = np.cumsum(logs)[:-1] / below
        highs = (logs.sum() - lows * below) / (count - below)
        share = below / count
        within = np.maximum(logs.var() - share * (1 - share) * (highs - lows) ** 2, 1e-9)
        at = np.argmin(np.log(within) / 2 - share * np.log(share) - (1 - share) * np.log1p(-share))
        low, high = np.exp([lows[at], highs[at]])
        is_a_unit = any(1 / 3 < high / low / size < 4 for size in self.words if size > 1)
        is_a_unit &= highs[at] - lows[at] > _APART * np.sqrt(within[at])
        if self.kind == "share":  # One must fit fractions, and the other not.
            return (low, high) if is_a_unit and low <= 1 and high > self.usual[1] else None
        return (low, high) if is_a_unit and 0 < at < count - 2 else None


def shown(role: str, value: float) -> str:
    """A value of this role, for a sentence."""
    if QUANTITIES[role].kind == "share":
        return percent(value)
    number = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    if role == "maturity":
        return f"{number} year" if number == "1" else f"{number} years"
    return f"{number} million" if role == "turnover" else number


def echo(subject: str, values: Mapping[str, Any], units: Mapping[str, str]) -> str:
    """One line on how the figures were read, in which a person can see a wrong unit."""
    parts = []
    for role, own in values.items():
        if role in QUANTITIES and not np.isnan(own).all():
            name = role.upper() if len(role) < 4 else role.replace("_", " ")
            unit = f" (read as {units[role]})" if units.get(role) else ""
            parts.append(f"{name} {shown(role, float(np.nanmean(own)))}{unit}")
    return f"Means of {subject}: {'; '.join(parts)}."
