"""A book's expected credit loss as a weighted sum over models, scenarios and shifts of the PD."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from creditbayes.errors import DataError, doubt, merged
from creditbayes.projection.paths import Projection
from creditbayes.risk.average import Average
from creditbayes.risk.book.book import Book
from creditbayes.risk.curves.defaults import default_curves
from creditbayes.risk.curves.migration import TransitionSource
from creditbayes.risk.curves.repayment import Terms, Valued

_MOST_SHIFTS = 16
_HIGHEST_PD = 1 - 1e-9


class Part(NamedTuple):
    """Loans valued under the model at a position, and the scenario of a name."""

    model: int
    scenario: Hashable
    valued: Valued


@dataclass(frozen=True)
class Valuation:
    """Each of the `models` has a book, and each of the `scenarios` has a weight."""

    models: Average
    books: list[Book]
    scenarios: Mapping[Hashable, float]
    parts: list[Part]
    terms: Terms

    @cached_property
    def _losses(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [part.valued.losses(self.terms) for part in self.parts]

    def by_loan(self, scenario: Hashable) -> np.ndarray:
        """Each loan's loss over twelve months and over its life, under one scenario."""
        return self.books[0].amount * np.sum(
            [
                self.models.shares[part.model] * losses
                for part, (losses, _) in zip(self.parts, self._losses, strict=True)
                if part.scenario == scenario
            ],
            axis=0,
        )

    def by_stage(self, losses: np.ndarray) -> np.ndarray:
        """Of those two, the one that each loan's stage calls for."""
        return np.where(self.terms.stage == 1, *losses)

    @cached_property
    def weighted(self) -> np.ndarray:
        """`by_loan`, averaged over the scenarios."""
        return np.sum([w * self.by_loan(name) for name, w in self.scenarios.items()], axis=0)

    def spread(self) -> np.ndarray:
        """The 5% and 95% points of the total, less its mean."""
        by_model: list[list[np.ndarray]] = [[] for _ in self.books]
        for part, (_, by_draw) in zip(self.parts, self._losses, strict=True):
            by_model[part.model].append(self.scenarios[part.scenario] * by_draw)
        totals = [self.books[0].amount * np.sum(parts, axis=0) for parts in by_model]
        return self.models.quantiles(totals, [0.05, 0.95]) - self.models.mean(map(np.mean, totals))

    def schedule(self, row: int) -> pd.DataFrame:
        """One loan's steps. Its PDs are averages over the parts, and its LGDs weighted by those."""
        end, balance, marginal, lost = np.sum(
            [
                self.models.shares[model] * self.scenarios[name] * valued.steps(self.terms, row)
                for model, name, valued in self.parts
            ],
            axis=0,
        ).T
        end = end.round(12)
        balance = balance * self.books[0].amount * self.books[0].share[row]
        factor = (1 + self.terms.interest_rate[row]) ** -(end * self.terms.discount)
        columns = {"start": np.r_[0, end[:-1]], "end": end, "balance": balance}
        columns |= {"marginal_pd": marginal, "lgd": lost / np.maximum(marginal, 1e-300)}
        columns |= {"discount_factor": factor, "loss": balance * lost * factor}
        table = pd.DataFrame(columns, pd.RangeIndex(1, len(end) + 1, name="step"))
        return table.assign(ecl=table["loss"] * ((end <= 1) | (self.terms.stage[row] > 1)))

    def notes_by_model(self) -> Iterator[list[str]]:
        """A note that is one scenario's own has its name."""
        for model, book in enumerate(self.books):
            own = {
                part.scenario: part.valued.curves.notes
                for part in self.parts
                if part.model == model
            }
            yield [*book.notes, *merged(own)]

    def instalment_doubts(self) -> list[str]:
        """How much monthly steps would change the total, if loans amortise in yearly ones."""
        if not self.terms.lacks_payments.any():
            return []
        payments = np.where(self.terms.payments == 0, 12, self.terms.payments)
        monthly = replace(self, terms=replace(self.terms, payments=payments))
        usual, other = (self.by_stage(each.weighted).sum() for each in (self, monthly))
        text = (
            f"{self.terms.lacks_payments.sum():,} of the loans amortise, and are taken to repay "
            f"once a year. With monthly payments the total would be {other:,.2f} in place of "
            f"{usual:,.2f} ({other / usual - 1:+.0%}). Give payments_per_year=12, or a column of "
            "that name."
        )
        return [doubt(text)] if usual > 0 else []


def valued(
    book: Book, projection: Projection, transitions: TransitionSource, use_loan_pd: bool, seed: int
) -> Iterator[Valued]:
    """The book along the projection. With `use_loan_pd`, along several shifts of it.

    Each loan then takes the two shifts nearest its own, weighted by their nearness.
    """
    rows = np.arange(len(book.share))
    ones = np.ones(len(rows))
    if book.own_pds or not use_loan_pd:
        own = book.own_pds
        multiple = _multiple(own.by_loan, own.pd[book.bucket]) if own else ones
        yield Valued(
            book, default_curves(projection, transitions, book, seed), rows, ones, multiple
        )
        return
    if book.fit.long_run_pd is None:
        raise DataError(f"use_loan_pd needs a long-run PD, which {book.fit.model.name} lacks.")
    by_bucket = np.median(book.fit.long_run_pd, axis=0) * np.ones(len(book.fit.buckets))
    grade = ndtri(by_bucket)[book.bucket]
    pds = book.fit.calendar.from_one_year(np.minimum(book.column("pd", ones), _HIGHEST_PD))
    is_live = (book.column("stage", 1) != 3) & (pds > 0)
    shift = np.where(is_live, ndtri(np.maximum(pds, 1e-300)) - grade, 0).round(9)
    nodes = np.unique(shift)
    if len(nodes) > _MOST_SHIFTS:
        nodes = np.linspace(nodes[0], nodes[-1], _MOST_SHIFTS)
    for node, unit in zip(nodes, np.eye(len(nodes)), strict=True):
        weight = np.interp(shift, nodes, unit)
        if (used := weight > 0).any():
            shifted = replace(projection, probit_shift=node)
            curves = default_curves(shifted, transitions, book, seed, runs=len(nodes))
            multiple = _multiple(pds[used], ndtr(grade[used] + node))
            yield Valued(book, curves, rows[used], weight[used], multiple)


def _multiple(own: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The ratio of two PDs' intensities of default."""
    return np.log1p(-np.minimum(own, _HIGHEST_PD)) / np.log1p(-np.minimum(usual, _HIGHEST_PD))
