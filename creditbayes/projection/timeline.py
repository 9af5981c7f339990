"""`Timeline`: the end of the data, and the span after it that a figure covers."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from creditbayes.data.calendar import Calendar
from creditbayes.data.loans import reporting
from creditbayes.data.periods import label
from creditbayes.models.base import Label
from creditbayes.notes import qualifier

_FIRST_YEAR = 1000  # Earlier labels only count the periods.
_NEAR_MONTH_END = 4.5 / 30  # A month's last working day, or the next month's first, is its end.
_GRAIN = 2**20  # Sums of such fractions of a period are exact.


@dataclass(frozen=True)
class Timeline:
    """Time counts in periods from the end of the defaults. `first` is the next period's ordinal.

    The figures run from `start` to `end`. Unless they are `cumulative`, only the last period's
    length counts. A yearly history's years end with the month `year_end`.

    That span is cut into steps: where a period ends, and a whole number of periods from the start.
    So a start inside a period gives two steps for each period's length.
    """

    calendar: Calendar
    first: int
    year_end: int = 12
    start: float = 0
    end: float = 1
    cumulative: bool = True
    has_reporting_date: bool = False

    @property
    def horizon(self) -> float:
        return self.end - self.start

    def label(self, period: float) -> Label:
        """That of the period in which a time lies."""
        return label(self.first + math.floor(period), self.calendar.per_year)

    @cached_property
    def periods(self) -> list[Label]:
        """All that are simulated, those before the start included."""
        return [self.label(period) for period in range(math.ceil(self.end))]

    # The steps.

    @cached_property
    def edges(self) -> np.ndarray:
        """When each starts, and when the last ends."""
        start = self.start if self.cumulative else self.end - 1
        inner = np.union1d(np.arange(start, self.end), np.arange(math.ceil(start), self.end))
        return np.r_[inner, self.end]

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.edges)

    @property
    def period(self) -> np.ndarray:
        """Each one's position among the `periods`."""
        return self.edges[:-1].astype(int)

    @property
    def counted(self) -> list[Label]:
        """The periods that have a step."""
        return self.periods[self.period[0] :]

    @property
    def delays(self) -> range:
        """A forecast starts with a whole period: the one that holds `start`, or the next.

        With a start inside a period, the steps come in turn from a forecast with each delay.
        """
        return range(2 if self.start < math.ceil(self.start) < self.end else 1)

    def by_period(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Values by step along an axis, added up for each of the `counted` periods."""
        if len(self.period) == len(self.counted):
            return values
        return np.add.reduceat(values, np.unique(self.period, return_index=True)[1], axis=axis)

    def mean_by_period(self, values: np.ndarray, axis: int) -> np.ndarray:
        """The same as a mean over time."""
        shares = self.lengths / np.bincount(self.period, self.lengths)[self.period]
        return self.by_period((values.swapaxes(axis, -1) * shares).swapaxes(axis, -1), axis)

    def default_shares(self, rates: np.ndarray, *, replaced: bool = False) -> np.ndarray:
        """The share of the starting loans that defaults, from rates (..., step, bucket).

        The intensity is constant within a period. The loans run off, unless they are `replaced`.
        """
        shares = rates * self.calendar.rate_scale
        if replaced:
            return shares * self.lengths[:, None]
        if (self.lengths < 1).any():
            shares = 1 - (1 - np.minimum(shares, 1)) ** self.lengths[:, None]
        shares[..., 1:, :] *= np.cumprod(1 - shares[..., :-1, :], axis=-2)
        return shares

    # The dates.

    @property
    def has_dates(self) -> bool:
        """Whether the periods belong to a calendar."""
        return self.first >= _FIRST_YEAR * self.calendar.per_year

    def _months(self, time: float) -> float:
        """From the start of 1970."""
        return (self.first + time) * 12 / self.calendar.per_year + self.year_end - 12 * 1971

    def time_of(self, day: np.datetime64) -> float:
        """That of a day's end."""
        months = float(reporting.months(np.array(day)))
        if abs(months - round(months)) < _NEAR_MONTH_END:
            months = round(months)
        return round((months - self._months(0)) * self.calendar.per_year / 12 * _GRAIN) / _GRAIN

    def day_before(self, time: float) -> np.datetime64:
        """The last day that has ended by a time."""
        months, days = divmod(round(30 * self._months(time)), 30)
        return np.datetime64(months, "M") + np.timedelta64(days - 1, "D")

    @property
    def dates(self) -> str:
        """The first and last days that count."""
        first = self.day_before(self.edges[0]) + np.timedelta64(1, "D")
        return f"{first} to {self.day_before(self.end)}"

    @property
    def _labels(self) -> str:
        return " to ".join(map(str, dict.fromkeys([self.counted[0], self.counted[-1]])))

    @property
    def span(self) -> str:
        """The periods that count, or their dates where the labels would mislead."""
        return self.dates if self.start % 1 or self.year_end != 12 else self._labels

    @property
    def notes(self) -> list[str]:
        """Which dates the figures cover."""
        if not self.has_dates:
            return []
        text = f"The figures cover {self.dates}, in the fit's {self._labels}."
        if not self.start:
            return [text]
        source = "at the loans' reporting date" if self.has_reporting_date else "with the scenario"
        gap = (
            f"The horizon starts {source}. The defaults end on {self.day_before(0)}. The cycle is "
            "simulated through the gap, and no loan defaults in it."
        )
        return [qualifier(f"{text} {gap}")]
