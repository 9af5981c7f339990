"""A second route to every figure: step the factors through the calendar, and default each loan.

It uses nothing of the package. Time is in months after the end of the default data.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

PATHS = 100_000
GRID = 3  # Months. Every date here is the end of a quarter.


@dataclass(frozen=True)
class Portfolio:
    """An AR(1) factor of unit variance that was `last`, and a period's long-run PD by grade."""

    pds: dict
    rho: float
    theta: float
    last: float
    lgd: float


@dataclass(frozen=True)
class Loan:
    """`pd` is for one year. Without one, it has its grade's."""

    portfolio: str
    grade: str
    pd: float | None
    borrower: int
    drawn: float
    undrawn: float
    ccf: float
    stage: int
    months: int
    rate: float
    amortises: bool

    @property
    def exposure(self):
        return self.drawn + self.ccf * self.undrawn


@dataclass(frozen=True)
class Scenario:
    """A value of the factor for each period's length from `begin`, or a change in it."""

    values: tuple
    is_change: bool
    begin: int | None


@dataclass(frozen=True)
class World:
    """`period` is in months, and `correlation` is that of the portfolios' shocks."""

    portfolios: dict
    correlation: float
    period: int
    scenario: Scenario | None
    reporting_date: int | None

    @property
    def start(self):
        """When every loan that is not in stage 3 is known to be performing."""
        if self.reporting_date is not None:
            return max(self.reporting_date, 0)
        if self.scenario is not None and self.scenario.begin is not None:
            return max(self.scenario.begin, 0)
        return 0

    def given(self, month):
        """What the scenario says of the month that starts then, if anything."""
        if self.scenario is None:
            return None
        begin = self.start if self.scenario.begin is None else self.scenario.begin
        row = (month - begin) // self.period
        return self.scenario.values[row] if 0 <= row < len(self.scenario.values) else None

    def factors(self, end, rng):
        """Each portfolio's factor in each quarter up to `end`, by path."""
        found = {name: {} for name in self.portfolios}
        free = {name: np.full(PATHS, own.last) for name, own in self.portfolios.items()}
        latest = dict(free)
        for opening in range(0, end, self.period):
            common = np.sqrt(self.correlation) * rng.standard_normal(PATHS)
            for name, own in self.portfolios.items():
                shock = common + np.sqrt(1 - self.correlation) * rng.standard_normal(PATHS)
                shock *= np.sqrt(1 - own.theta**2)
                free[name] = own.theta * free[name] + shock
                unset = own.theta * latest[name] + shock
                for month in range(opening, opening + self.period, GRID):
                    value = self.given(month)
                    if value is None:
                        latest[name] = unset
                    elif self.scenario.is_change:
                        latest[name] = free[name] + value
                    else:
                        latest[name] = np.full(PATHS, value)
                    found[name][month] = latest[name]
        return found

    def default_months(self, loans, months, seed=0):
        """By loan and path, how long after the start the loan defaults; inf if not in `months`.

        A borrower's loans share one draw of how long it can last.
        """
        rng = np.random.default_rng(seed)
        factors = self.factors(self.start + months, rng)
        stamina = {loan.borrower: rng.exponential(size=PATHS) for loan in loans}
        found = np.full((len(loans), PATHS), np.inf)
        for loan, default in zip(loans, found, strict=True):
            own = self.portfolios[loan.portfolio]
            pd_ = (
                own.pds[loan.grade] if loan.pd is None else 1 - (1 - loan.pd) ** (self.period / 12)
            )
            left = stamina[loan.borrower].copy()
            for month in range(0, months, GRID):
                # A borrower defaults if √ρ · factor + √(1 − ρ) · its own noise is below Φ⁻¹(PD).
                factor = factors[loan.portfolio][self.start + month]
                survives = ndtr((np.sqrt(own.rho) * factor - ndtri(pd_)) / np.sqrt(1 - own.rho))
                wear = -np.log(survives) * GRID / self.period
                now = (left > 0) & (left <= wear)
                default[now] = month + GRID * left[now] / wear[now]
                left -= wear
        return found

    def loss(self, loans, defaults, months):
        """Each path's loss within so many months, as a share of the exposure."""
        at_risk = [loan.exposure * self.portfolios[loan.portfolio].lgd for loan in loans]
        return at_risk @ (defaults <= months) / sum(loan.exposure for loan in loans)

    def credit_loss(self, loan, default, payments, accrued_interest):
        """Each path's discounted loss on one loan, as its stage counts it."""
        lgd = self.portfolios[loan.portfolio].lgd
        if loan.stage == 3:
            return np.full(PATHS, loan.exposure * lgd)
        lost = np.zeros(PATHS)
        for before, due in pairwise([*range(0, loan.months, 12 // payments), loan.months]):
            owed = loan.exposure * (1 - before / loan.months if loan.amortises else 1)
            if accrued_interest:
                owed *= (1 + loan.rate) ** ((due - before) / 12)
            if loan.stage == 2 or due <= 12:
                lost[(before < default) & (default <= due)] = owed / (1 + loan.rate) ** (due / 12)
        return lgd * lost
