"""`Calendar`: the length of a history's periods, what its rates mean, and all that follows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from creditbayes.data.dataset import GIVE_BASIS
from creditbayes.data.periods import UNIT
from creditbayes.errors import DataError


@dataclass(frozen=True)
class Calendar:
    """`basis` is "flow", "annualised", "stock" or "unknown"."""

    per_year: int
    basis: str

    @classmethod
    def of(cls, data: xr.Dataset) -> Self:
        """That of a history."""
        return cls(int(data.attrs["periods_per_year"]), data.attrs["basis"])

    @property
    def unit(self) -> str:
        """The name of a period."""
        return UNIT[self.per_year]

    @property
    def is_yearly(self) -> bool:
        return self.per_year == 1

    @property
    def is_stock(self) -> bool:
        """Whether a rate is the share delinquent at a date."""
        return self.basis == "stock"

    @property
    def has_new_defaults(self) -> bool:
        """Whether the rates are known to count new defaults, so that periods add up."""
        return self.basis in ("flow", "annualised")

    @property
    def compounds(self) -> bool:
        """Whether a year's defaults are those of several periods."""
        return not (self.is_yearly or self.is_stock)

    @property
    def rate_scale(self) -> float:
        """What turns a rate into the share that defaults in one period."""
        return 1 / self.per_year if self.basis == "annualised" else 1.0

    def check_year(self) -> None:
        """Refuse short periods whose rates could add up to a year in more than one way."""
        if self.compounds and not self.has_new_defaults:
            raise DataError(
                f"To make one year of these periods, it matters what the rate means. {GIVE_BASIS}."
            )

    def adds_up(self, horizon: int, cumulative: bool | None) -> bool:
        """Whether a loss over this many periods is their sum, where the user asked `cumulative`."""
        if cumulative not in (None, True, False):
            raise DataError(f"cumulative must be True, False or None, not {cumulative!r}.")
        if horizon == 1:
            return False
        if self.is_stock and cumulative:
            raise DataError(
                "These rates are a stock, the share delinquent at each date, so adding them up "
                "would count the same loans several times. Leave cumulative unset."
            )
        if self.basis == "unknown" and cumulative is None:
            raise DataError(
                f"Over several periods it matters what the rate means. {GIVE_BASIS}, or set "
                "cumulative."
            )
        return self.has_new_defaults if cumulative is None else cumulative

    def to_one_year(self, pds: np.ndarray) -> np.ndarray:
        """PDs on the data's basis, compounded over a year. A stock stays as it is."""
        return 1 - (1 - pds * self.rate_scale) ** self.per_year if self.compounds else pds

    def from_one_year(self, pds: np.ndarray) -> np.ndarray:
        """The inverse of `to_one_year`."""
        if not self.compounds:
            return pds
        if not self.has_new_defaults:
            raise DataError(
                'To use one-year PDs on shorter periods, read the data with basis="flow".'
            )
        return np.minimum((1 - (1 - pds) ** (1 / self.per_year)) / self.rate_scale, 1 - 1e-9)
