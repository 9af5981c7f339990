"""The error-correction model behind a mortgage book of many generations."""

from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import Any

import numpy as np
import xarray as xr

from creditbayes.formulas.cohort import CohortBook
from creditbayes.models.base import Paths, Scenario
from creditbayes.models.draws import Draws
from creditbayes.models.parts.links import IDENTITY
from creditbayes.models.series.vecm import ErrorCorrection


@dataclass(frozen=True, kw_only=True, repr=False)
class CohortModel(ErrorCorrection):
    """A book of mortgage cohorts, driven by two factors (Gapko, third essay).

    The book maps each period's default rate and LGD to the changes of the borrowers' wealth Y and
    the log house price I, and back. The factors follow `JointFactor`'s error-correction model, by
    default with normal shocks of constant scale. The book's settings are those of
    `formulas.CohortBook`; `corrected=True` uses an annuity's balance and caps each recovery at it.

    Parameters
    ----------
    innovations : {"nig", "gh", "hyperbolic", "student_t", "normal"}
        The distribution of the shocks.
    priors : mapping, optional
        Maps a parameter to a `Prior`, a PreliZ distribution, or a number that fixes it. Print the
        model to see the defaults.
    covariates : sequence of str, optional
        Series of the data that explain part of the cycle. "gdp[t-1]" is "gdp" one period before.
    anchors : mapping
        Constants that a fit measures on its data. Leave it out.
    volatility : {"arch", "constant"}
        Whether the scale of the shock to Y follows its last move.
    term : int, default 120
        The life of a loan, in periods.
    interest : float, default 0.01
        The interest rate for one period.
    loan_to_value : float, default 1
        The loan over its collateral, at the start.
    collateral_sd : float
        σ, the standard deviation of a loan's own log collateral.
    wealth_sd : float, default 5
        The standard deviation of the applicants' wealth.
    inflow : float, default 1
        The factor by which the number of applicants grows each period.
    corrected : bool, default False
        Use an annuity's balance, and cap each recovery at it.

    Examples
    --------
    >>> model = cb.CohortModel(term=100, corrected=True)
    """

    volatility: str = "constant"
    term: int = CohortBook.term
    interest: float = CohortBook.interest
    loan_to_value: float = CohortBook.loan_to_value
    collateral_sd: float = CohortBook.collateral_sd
    wealth_sd: float = CohortBook.wealth_sd
    inflow: float = CohortBook.inflow
    corrected: bool = CohortBook.corrected

    name = "cohort"
    takes_random_covariates = True
    series = MappingProxyType({"default_rate": IDENTITY, "lgd": IDENTITY})

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self._book  # Checks the settings.

    @cached_property
    def _book(self) -> CohortBook:
        return CohortBook(**{each.name: getattr(self, each.name) for each in fields(CohortBook)})

    def _extraction(self, data: xr.Dataset) -> Any:
        columns = (tuple(data[name].values.tolist()) for name in ("default_rate", "lgd", "period"))
        return _extract(self._book, *columns)

    def path_cost(self, horizon: int) -> float:
        return 15 * horizon**2 + 60 * horizon

    def _checked(self, data: xr.Dataset) -> xr.Dataset:
        self._extraction(super()._checked(data))  # Refuses rates that the book cannot produce.
        return data

    def observations(self, data: xr.Dataset) -> tuple[dict[str, np.ndarray], np.ndarray]:
        extraction = self._extraction(data)
        y, i = extraction.changes.cumsum(axis=0).T
        return {"Y": y, "I": i}, extraction.log_jacobian

    def observe(self, draws: Draws, data: xr.Dataset, factors: list[np.ndarray]) -> Draws:
        changes = np.diff(np.stack(factors, axis=-1), axis=2)
        flat = changes.reshape(-1, *changes.shape[2:])
        finite = np.isfinite(flat).all(axis=(1, 2))
        series = np.full((2, *flat.shape[:2]), np.nan)
        if finite.any():
            series[:, finite] = self._book.project(self._extraction(data).state, flat[finite])
        return dict(zip(self.series, series.reshape(2, *changes.shape[:3]), strict=True))

    def forecast(
        self, draws: Draws, data: xr.Dataset, shocks: np.ndarray, scenario: Scenario
    ) -> Paths:
        paths = super().forecast(draws, data, shocks, scenario)
        assert paths.lgd is not None
        floored = "recoveries exceeded the balance in some period, and the LGD was held at 0."
        flags = {floored: (paths.lgd < 0).any(axis=(2, 3))}
        return replace(paths, lgd=np.maximum(paths.lgd, 0), flags=flags)


@lru_cache(maxsize=8)
def _extract(book: CohortBook, rates: tuple, lgds: tuple, labels: tuple) -> Any:
    return book.extract(rates, lgds, labels=labels)
