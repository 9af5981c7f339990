"""A fit's figures for one year, whatever the length of its periods."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from creditbayes.data.dataset import GIVE_BASIS
from creditbayes.data.years import to_one_year
from creditbayes.errors import DataError, doubt
from creditbayes.formulas import asset_correlation
from creditbayes.inference.result import Unpacked
from creditbayes.models.preparation import bucket_labels, history_means
from creditbayes.risk.book import Book, make_book
from creditbayes.risk.loss import Loss
from creditbayes.risk.outlook import Outlook
from creditbayes.risk.request import make_outlook
from creditbayes.risk.simulation import Simulation

_PATHS_FOR_ONE_DRAW = 1024
_ROUGH = 0.1  # Of the loss.


@dataclass(frozen=True)
class Year:
    """A book's loss over one year, with no scenario. The history's LGD serves if none is given."""

    fit: Unpacked
    outlook: Outlook
    book: Book
    seed: int
    known: Loss | None = None
    """`next_year`, if the caller has it already."""

    @classmethod
    def of(cls, fit: Unpacked, portfolio: Any, lgd: Any, seed: int) -> Self:
        """Refuses a fit from which no year can be made."""
        book = make_book(fit, portfolio, lgd, usual_lgd=usual_lgd(fit))
        return cls(fit, year_ahead(book.fit), book, seed)

    def loss(self, outlook: Outlook, book: Book) -> Loss:
        """The loss under other assumptions, from the same random numbers."""
        if outlook is self.outlook and book is self.book:
            return self.next_year
        return self._simulated(outlook, book)

    def _simulated(self, outlook: Outlook, book: Book) -> Loss:
        return Loss([(1.0, Simulation.plan(outlook, book, self.seed))])

    @cached_property
    def next_year(self) -> Loss:
        """From today's state."""
        return self.known or self._simulated(self.outlook, self.book)

    @cached_property
    def through_the_cycle(self) -> Loss | None:
        """From the long run; None if the model has none."""
        outlook = self.outlook.through_the_cycle()
        return None if outlook is None else self.loss(outlook, self.book)

    def precision_notes(self) -> list[str]:
        """The Monte Carlo error of each 99.9% loss, as a doubt where it is large."""
        notes: list[str] = []
        for when, loss in {
            "next year": self.next_year,
            "through the cycle": self.through_the_cycle,
        }.items():
            if loss is None:
                continue
            error = round(loss.mcse(), 12)  # A lumpy book's quantile may not vary at all.
            text = (
                f"The Monte Carlo error of the 99.9% loss {when} is {100 * error:.2g}% of exposure."
            )
            if error > _ROUGH * loss.quantile():
                text = doubt(
                    f"{text} That is much: it rests on a few draws, so fit again with more."
                )
            notes.append(text)
        return notes

    @cached_property
    def rho(self) -> np.ndarray | None:
        """`yearly_rho` for the book's buckets."""
        rho = yearly_rho(self.fit, self.seed)
        if rho is None or rho.shape[1] == 1 or self.book.like is None:
            return rho
        return rho[:, self.book.like]


def check_basis(fit: Unpacked) -> None:
    """Refuse short periods whose rates could add up to a year in more than one way."""
    if fit.data.attrs["periods_per_year"] > 1 and fit.data.attrs["basis"] == "unknown":
        raise DataError(
            f"These figures are for one year, so it matters what the rate means. {GIVE_BASIS}."
        )


def adds_up_periods(fit: Unpacked) -> bool:
    """Whether a year's defaults are those of several periods."""
    return fit.data.attrs["periods_per_year"] > 1 and fit.data.attrs["basis"] != "stock"


def year_ahead(fit: Unpacked) -> Outlook:
    """The outlook for the coming year."""
    check_basis(fit)
    return make_outlook(fit, int(fit.data.attrs["periods_per_year"]), None, None)


def usual_lgd(fit: Unpacked) -> float:
    """The history's mean LGD, weighted by defaults; NaN if it has none."""
    return history_means(fit.data)[1] if "lgd" in fit.data else np.nan


def yearly_pd(fit: Unpacked) -> np.ndarray | None:
    """Draws of each bucket's long-run one-year PD; None if the model has none."""
    check_basis(fit)
    pds = fit.long_run_pd
    return None if pds is None else to_one_year(pds, fit.data)


def yearly_rho(fit: Unpacked, seed: int) -> np.ndarray | None:
    """Draws of the asset correlation of a year's defaults; None if the model has none.

    From shorter periods, it is the ρ of the Vasicek distribution that has the mean and variance of
    each bucket's one-year rate through the cycle.
    """
    if fit.asset_correlation is None or not adds_up_periods(fit):
        return fit.asset_correlation
    outlook = year_ahead(fit).through_the_cycle()
    if outlook is None:
        return None
    book = make_book(fit, dict.fromkeys(bucket_labels(fit.data), 1.0), 1.0)
    run = Simulation.plan(outlook, book, seed)
    run = run.resized(run.rows.size * run.replicates * run.strata, _PATHS_FOR_ONE_DRAW)
    rates = run.by_bucket.reshape(run.rows.size, -1, len(book.buckets)) / book.share
    weight = run.weight.reshape(run.rows.size, -1, 1)
    weight = weight / weight.sum(axis=1, keepdims=True)
    mean = np.clip((weight * rates).sum(axis=1), 1e-12, 1 - 1e-12)
    variance = (weight * (rates - mean[:, None]) ** 2).sum(axis=1)
    return asset_correlation(mean, np.minimum(variance / (mean * (1 - mean)), 1))
