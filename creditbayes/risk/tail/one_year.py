"""A book's loss over one year, whatever the length of the fit's periods."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from creditbayes.data.wording import level_name
from creditbayes.errors import NoteKind, check_between, doubt, of_kind
from creditbayes.formulas import asset_correlation
from creditbayes.inference.result import FittedModel
from creditbayes.projection.paths import Projection
from creditbayes.projection.request import project
from creditbayes.risk.average import Average
from creditbayes.risk.book.book import Book, Portfolio, make_book
from creditbayes.risk.book.severity import LgdSource
from creditbayes.risk.loss import Loss, simulated_loss, simulations
from creditbayes.risk.tail.basel import STOCK_DOUBT
from creditbayes.risk.tail.simulation import Simulation

_PATHS_FOR_ONE_DRAW = 1024
LEVEL = 0.999
ROUGH = 0.05
"""A Monte Carlo error above this share of the loss earns a warning."""


@dataclass(frozen=True)
class OneYearLoss:
    """With no scenario, and a projection and a book for each of the `models`."""

    models: Average
    projections: list[Projection]
    books: list[Book]
    portfolio: Portfolio
    lgd: LgdSource
    seed: int
    level: float = LEVEL
    known: Loss | None = None
    """`next_year`, if the caller has it already."""

    @classmethod
    def of(
        cls, models: Average, portfolio: Portfolio, lgd: LgdSource, seed: int, level: float = LEVEL
    ) -> Self:
        """Refuses fits from which no year can be made. The history's LGD serves by default."""
        books = [make_book(fit, portfolio, lgd, lgd_from_history=True) for fit in models.fits]
        projections = [_year_ahead(book.fit) for book in books]
        books = [book.loan_by_loan() for book in books]
        return cls(models, projections, books, portfolio, lgd, seed, level)

    def under(self, fit: FittedModel, effort: float) -> list[Loss | None]:
        """Both losses under another fit, without notes and with a share of the usual paths."""
        other = self.of(Average.of_one(fit), self.portfolio, self.lgd, self.seed)
        (today,), (book,) = other.projections, other.books
        return [
            Loss([(1, Simulation.plan(view, book, self.seed, effort))]) if view else None
            for view in (today, today.through_the_cycle())
        ]

    @cached_property
    def next_year(self) -> Loss:
        """From today's state."""
        return self.known or simulated_loss(self.models, self.projections, self.books, self.seed)

    @cached_property
    def through_the_cycle(self) -> Loss | None:
        """From the long run; None if a model has none."""
        long_run = [found for each in self.projections if (found := each.through_the_cycle())]
        if len(long_run) < len(self.projections):
            return None
        return Loss(simulations(self.models, long_run, self.books, self.seed))

    @cached_property
    def notes(self) -> list[str]:
        """Those on both losses, with the Monte Carlo error of each."""
        notes = self.models.gathered((run.notes for _, run in self.next_year._parts), None)
        notes += self._errors
        return list(dict.fromkeys([*notes, *[STOCK_DOUBT] * self.books[0].fit.calendar.is_stock]))

    @cached_property
    def _errors(self) -> list[str]:
        losses = {"next year": self.next_year, "through the cycle": self.through_the_cycle}
        return [_precision(loss, self.level, when) for when, loss in losses.items() if loss]

    @property
    def rough(self) -> list[str]:
        """The doubts about a large Monte Carlo error."""
        return of_kind(self._errors, NoteKind.DOUBT)

    @cached_property
    def rho(self) -> np.ndarray | None:
        """`yearly_rho` for the book's buckets. An average over models has none."""
        rho = yearly_rho(self.models.fits[0], self.seed) if len(self.books) == 1 else None
        own = self.books[0].own_pds
        return rho if rho is None or rho.shape[1] == 1 or own is None else rho[:, own.template]


def check_level(level: object) -> float:
    """A confidence level of capital."""
    return check_between("level", level, 0.5, 1)


def _precision(loss: Loss, level: float, when: str) -> str:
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
    times = int(np.ceil((share / ROUGH) ** 2))
    if loss.mcse(level, posterior=False) > error / 2**0.5:
        remedy = f"It comes from the simulated paths: average the results of {times} seeds."
    else:
        remedy = f"It rests on a few draws: fit again with {times} times as many (draws)."
    return doubt(f"{text} That is {share:.1%} of the loss, and {ROUGH:.0%} is the aim. {remedy}")


def _year_ahead(fit: FittedModel) -> Projection:
    fit.calendar.check_year()
    return project(fit, fit.calendar.per_year)


def yearly_rho(fit: FittedModel, seed: int) -> np.ndarray | None:
    """Draws of the asset correlation of a year's defaults; None if the model has none.

    From shorter periods, it is the ρ of the Vasicek distribution that has the mean and variance of
    each bucket's one-year rate through the cycle.
    """
    if fit.asset_correlation is None or not fit.calendar.compounds:
        return fit.asset_correlation
    projection = _year_ahead(fit).through_the_cycle()
    if projection is None:
        return None
    book = make_book(fit, dict.fromkeys(fit.buckets, 1.0), 1.0)
    run = Simulation.plan(projection, book, seed).with_paths_per_draw(_PATHS_FOR_ONE_DRAW)
    rates = run.by_bucket.reshape(len(run.loss), -1, len(book.share)) / book.share
    weight = run.weight.reshape(len(run.loss), -1, 1)
    weight = weight / weight.sum(axis=1, keepdims=True)
    mean = np.clip((weight * rates).sum(axis=1), 1e-12, 1 - 1e-12)
    variance = (weight * (rates - mean[:, None]) ** 2).sum(axis=1)
    return asset_correlation(mean, np.minimum(variance / (mean * (1 - mean)), 1))
