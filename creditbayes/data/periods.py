"""The regular grid of periods.

A period is held as an ordinal, `year * periods_per_year + index in the year`, so that
neighbours differ by one at every frequency. Users see its label.
"""

import re
from collections.abc import Iterable

import numpy as np

from creditbayes.errors import DataError
from creditbayes.runtime import limits

UNIT = {1: "year", 2: "half-year", 4: "quarter", 12: "month"}
PER_YEAR = {unit: count for count, unit in UNIT.items()}

_LABEL = {2: "{:04d}H{}", 4: "{:04d}Q{}", 12: "{:04d}-{:02d}"}
_PATTERN = {
    2: re.compile(r"(\d{4})H([12])"),
    4: re.compile(r"(\d{4})Q([1-4])"),
    12: re.compile(r"(\d{4})-(0[1-9]|1[0-2])"),
}


def label(ordinal: int, per_year: int) -> int | str:
    """1991, "1991H1", "1991Q1" or "1991-01"."""
    if per_year == 1:
        return int(ordinal)
    year, index = divmod(int(ordinal), per_year)
    return _LABEL[per_year].format(year, index + 1)


def labels(ordinals: Iterable[int], per_year: int) -> np.ndarray:
    """The labels as a coordinate: int64 for years, strings otherwise."""
    return np.array([label(ordinal, per_year) for ordinal in ordinals])


def from_labels(values: np.ndarray) -> tuple[np.ndarray, int] | None:
    """The ordinals and the periods per year, or None unless all values are labels of one kind."""
    if values.dtype.kind in "iu":
        return values.astype(np.int64), 1
    texts = [str(value) for value in values.tolist()]
    for per_year, pattern in _PATTERN.items():
        found = [match for text in texts if (match := pattern.fullmatch(text))]
        if len(found) == len(texts):
            return np.array([int(m[1]) * per_year + int(m[2]) - 1 for m in found]), per_year
    return None


def grid(ordinals: np.ndarray, per_year: int) -> np.ndarray:
    """Every ordinal from the earliest to the latest."""
    first = int(ordinals.min())
    last = int(ordinals.max())
    if last - first >= limits.PERIODS:
        raise DataError(
            f"The periods run from {label(first, per_year)} to {label(last, per_year)}, which is "
            f"{last - first + 1:,} {UNIT[per_year]}s; the limit is {limits.PERIODS:,}. "
            "Correct the mistyped period, or use a shorter history."
        )
    return np.arange(first, last + 1)
