"""A book's expected credit loss as a weighted sum over models and scenarios."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from creditbayes.notes import warning
from creditbayes.projection.timeline import Timeline
from creditbayes.risk.average import Average
from creditbayes.risk.book.book import Book
from creditbayes.risk.curves.defaults import Curves
from creditbayes.risk.curves.repayment import Terms, Valued


@dataclass(frozen=True)
class Valuation:
    """Each of the `models` has `curves` under each of the `scenarios`, which have weights."""

    models: Average
    scenarios: Mapping[Hashable, float]
    curves: list[Mapping[Hashable, Curves]]
    terms: Terms

    @property
    def book(self) -> Book:
        return self.models.requests[0].book

    def shared(self) -> "SharedCurves":
        timelines = [request.timeline for request in self.models.requests]
        return SharedCurves(timelines, self.curves if _is_by_grade(self.models) else None)

    @cached_property
    def _valued(self) -> list[dict[Hashable, Valued]]:
        return [
            {name: Valued(request, curves, self.terms) for name, curves in own.items()}
            for request, own in zip(self.models.requests, self.curves, strict=True)
        ]

    def _by_model(self, figure: Callable[[Valued], np.ndarray]) -> list[np.ndarray]:
        """Each one's figure, averaged over the scenarios."""
        weights = self.scenarios.items()
        return [np.sum([w * figure(own[k]) for k, w in weights], axis=0) for own in self._valued]

    def by_loan(self, scenario: Hashable) -> np.ndarray:
        """Each loan's loss over twelve months and over its life, under one scenario."""
        return self.book.amount * self.models.mean(own[scenario].by_loan for own in self._valued)

    def by_stage(self, losses: np.ndarray) -> np.ndarray:
        """Of those two, the one that each loan's stage calls for."""
        return np.where(self.terms.stage == 1, *losses)

    @cached_property
    def weighted(self) -> np.ndarray:
        """`by_loan`, averaged over the scenarios."""
        return np.sum([w * self.by_loan(name) for name, w in self.scenarios.items()], axis=0)

    def spread(self) -> np.ndarray:
        """The 5% and 95% points of the total, less its mean."""
        totals = [self.book.amount * total for total in self._by_model(lambda own: own.by_draw)]
        return self.models.quantiles(totals, [0.05, 0.95]) - self.models.mean(map(np.mean, totals))

    def deviations(self) -> list[np.ndarray]:
        """What each model adds to the Monte Carlo error, by batch, stage and bucket."""
        pairs = zip(self.models.shares, self._by_model(lambda own: own.deviations), strict=True)
        return [self.book.amount * share * deviations for share, deviations in pairs]

    def schedule(self, row: int) -> pd.DataFrame:
        """One loan's steps. Its PDs are averages over the parts, and its LGDs weighted by those."""
        by_model = self._by_model(lambda own: own.steps(row))
        end, balance, marginal, lost = self.models.mean(by_model).T
        end = end.round(12)
        balance = balance * self.book.amount * self.book.share[row]
        factor = (1 + self.terms.interest_rate[row]) ** -(end * self.terms.discount)
        columns = {"start": np.r_[0, end[:-1]], "end": end, "balance": balance}
        columns |= {"marginal_pd": marginal, "lgd": lost / np.maximum(marginal, 1e-300)}
        columns |= {"discount_factor": factor, "loss": balance * lost * factor}
        table = pd.DataFrame(columns, pd.RangeIndex(1, len(end) + 1, name="step"))
        return table.assign(ecl=table["loss"] * ((end <= 1) | (self.terms.stage[row] > 1)))

    def instalment_notes(self) -> list[str]:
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
        return [warning("instalments", text)] if usual > 0 else []


@dataclass(frozen=True)
class SharedCurves:
    """What other loans under the same arguments can take from a valuation, for each model."""

    timelines: list[Timeline]
    curves: list[Mapping[Hashable, Curves]] | None

    @property
    def years(self) -> int:
        """Curves that cover as many years have the same paths."""
        return round(self.timelines[0].horizon / self.timelines[0].calendar.per_year)

    def curves_for(self, models: Average) -> list[Mapping[Hashable, Curves]] | None:
        """None where these need curves of their own."""
        has_same_span = [request.timeline for request in models.requests] == self.timelines
        return self.curves if has_same_span and _is_by_grade(models) else None


def _is_by_grade(models: Average) -> bool:
    """Whether the curves are the same whatever the loans."""
    books = (request.book for request in models.requests)
    return all(book.own_pds is None and not book.severity.moves for book in books)
