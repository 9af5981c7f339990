"""A book's loss over one year, whatever the length of the fit's periods."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from creditbayes.data.wording import level_name
from creditbayes.diagnostics.sensitivity import LONG_RUN, NEXT
from creditbayes.errors import check_between
from creditbayes.formulas import asset_correlation
from creditbayes.inference.bank import Bank
from creditbayes.notes import warning
from creditbayes.risk.average import Average
from creditbayes.risk.book.book import Book, Portfolio, each_bucket, make_book
from creditbayes.risk.book.severity import LgdSource
from creditbayes.risk.request import Request
from creditbayes.risk.tail.basel import ON_STOCK
from creditbayes.risk.tail.distribution import Distribution
from creditbayes.risk.tail.simulation import Simulation

_PATHS_FOR_ONE_DRAW = 1024
LEVEL = 0.999
ROUGH = 0.05
"""A Monte Carlo error above this share of the loss earns a warning."""


@dataclass(frozen=True)
class Year:
    """A portfolio and its LGD, for the twelve months from its reporting date."""

    portfolio: Portfolio
    lgd: LgdSource

    def book(self, bank: Bank) -> Book:
        """The history's LGD serves by default."""
        return make_book(bank, self.portfolio, self.lgd, lgd_from_history=True).loan_by_loan()

    def request(self, bank: Bank) -> Request:
        """Refuses a fit from which no year can be made."""
        return _year_ahead(self.book(bank))


def _year_ahead(book: Book, *, through_the_cycle: bool = False) -> Request:
    calendar = book.bank.calendar
    calendar.check_year()
    return Request.of_loss(book, calendar.per_year, through_the_cycle=through_the_cycle)


def long_run(book: Book) -> Request | None:
    """A year through the cycle; None if a model has no long run."""
    fits = book.bank.paired.values()
    if any(fit.long_run_draws(fit.draws) is None for fit in fits):
        return None
    return _year_ahead(book, through_the_cycle=True)


@dataclass(frozen=True)
class OneYearLoss:
    """The `models` have what was `asked`, with no scenario. `effort` is a share of the paths."""

    asked: Year
    models: Average
    seed: int
    level: float = LEVEL
    effort: float = 1
    known: Distribution | None = None
    """`next_year`, if the caller has it already."""

    @classmethod
    def of(cls, asked: Year, bank: Bank, seed: int, level: float, effort: float = 1) -> Self:
        return cls(asked, Average.of_one(asked.request(bank)), seed, level, effort)

    @property
    def book(self) -> Book:
        """The first model's."""
        return self.models.requests[0].book

    @cached_property
    def next_year(self) -> Distribution:
        """From today's state."""
        return self.known or Distribution.of(self.models, self.seed, self.effort)

    @cached_property
    def through_the_cycle(self) -> Distribution | None:
        """From the long run; None if a model has none."""
        requests = [found for each in self.models.requests if (found := long_run(each.book))]
        if len(requests) < len(self.models.requests):
            return None
        return Distribution.of(replace(self.models, requests=requests), self.seed, self.effort)

    @cached_property
    def notes(self) -> list[str]:
        """Those on both losses, with the Monte Carlo error of each."""
        notes = [*self.models.gathered(self.next_year.notes, [NEXT, LONG_RUN]), *self.errors]
        tied = self.models.overlooked
        any_year = {name: found for name, own in tied.items() if (found := long_run(own.book))}
        for loss, requests in zip(self.losses.values(), (tied, any_year), strict=False):
            notes += loss.overlooked(requests, self.level)
        notes += self.on_short_history
        if self.book.bank.calendar.is_stock:
            notes.append(ON_STOCK)
        return list(dict.fromkeys(notes))

    @property
    def on_short_history(self) -> list[str]:
        """The note that goes with the loss through the cycle, from any model that has one."""
        banks = self.models.banks if self.through_the_cycle else []
        return [note for bank in banks for note in bank.on_short_history]

    @property
    def losses(self) -> dict[str, Distribution]:
        """Those that it has, by the words for when they are."""
        losses = {"next year": self.next_year, "through the cycle": self.through_the_cycle}
        return {when: loss for when, loss in losses.items() if loss}

    @cached_property
    def errors(self) -> list[str]:
        """The Monte Carlo error of each, with a warning if it is large."""
        return [_precision(loss, self.level, when) for when, loss in self.losses.items()]

    @cached_property
    def rho(self) -> np.ndarray | None:
        """`yearly_rho` for the book's buckets. An average over models has none."""
        rho = yearly_rho(self.book.origin, self.seed) if len(self.models.shares) == 1 else None
        return rho if rho is None or rho.shape[1] == 1 else rho[:, self.book.template]


def check_level(level: object) -> float:
    """A confidence level of capital."""
    return check_between("level", level, 0.5, 1)


def _precision(loss: Distribution, level: float, when: str) -> str:
    error = round(loss.mcse(level), 12)  # A lumpy book's quantile may not vary at all.
    if np.isnan(error):
        return "The fit has too few draws to show the Monte Carlo error."
    text = (
        f"The Monte Carlo error of the {level_name(level)} loss {when} is {100 * error:.2g}% of "
        "exposure."
    )
    if error <= ROUGH * loss.quantile(level):
        return text
    share = error / max(loss.quantile(level), error)
    how = remedy(share / ROUGH, loss.mcse(level, posterior=False) / error)
    return warning(
        "monte-carlo", f"{text} That is {share:.1%} of the loss, and {ROUGH:.0%} is the aim. {how}"
    )


def remedy(excess: float, of_paths: float) -> str:
    """For a Monte Carlo error of `excess` times the aim. The paths alone give `of_paths` of it."""
    times = int(np.ceil(excess**2))
    if of_paths > 0.5**0.5:
        return f"It comes from the simulated paths: average the results of {times} seeds."
    return f"It comes from the posterior sample: fit again with {times} times as many draws."


def yearly_rho(fit: Bank, seed: int) -> np.ndarray | None:
    """Draws of the asset correlation of a year's defaults; None if the model has none.

    From shorter periods, it is the ρ of the Vasicek distribution that has the mean and variance of
    each bucket's one-year rate through the cycle.
    """
    if fit.asset_correlation is None or not fit.calendar.compounds:
        return fit.asset_correlation
    book = each_bucket(fit)
    if (request := long_run(book)) is None:
        return None
    run = Simulation.plan(request, seed).with_paths_per_draw(_PATHS_FOR_ONE_DRAW)
    rates = run.by_bucket.reshape(len(run.loss), -1, len(book.share)) / book.share
    weight = run.weight.reshape(len(run.loss), -1, 1)
    weight = weight / weight.sum(axis=1, keepdims=True)
    mean = np.clip((weight * rates).sum(axis=1), 1e-12, 1 - 1e-12)
    variance = (weight * (rates - mean[:, None]) ** 2).sum(axis=1)
    return asset_correlation(mean, np.minimum(variance / (mean * (1 - mean)), 1))
