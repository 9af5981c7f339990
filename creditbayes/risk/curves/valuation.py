"""A book's expected credit loss as a weighted sum over models and scenarios."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from creditbayes.errors import doubt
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

    @property
    def years(self) -> int:
        """How many the curves cover."""
        timeline = self.models.requests[0].timeline
        return round(timeline.horizon / timeline.calendar.per_year)

    def has_curves_for(self, others: Average) -> bool:
        """Whether they serve other loans under the same arguments, as a grade's own curves do."""
        requests = [*self.models.requests, *others.requests]
        is_by_grade = all(r.book.own_pds is None and not r.book.severity.moves for r in requests)
        pairs = zip(self.models.requests, others.requests, strict=True)
        return is_by_grade and all(ours.timeline == theirs.timeline for ours, theirs in pairs)

    @cached_property
    def _valued(self) -> list[dict[Hashable, Valued]]:
        return [
            {name: Valued(request, curves, self.terms) for name, curves in own.items()}
            for request, own in zip(self.models.requests, self.curves, strict=True)
        ]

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
        totals = [
            self.book.amount * np.sum([w * own[k].by_draw for k, w in self.scenarios.items()], 0)
            for own in self._valued
        ]
        return self.models.quantiles(totals, [0.05, 0.95]) - self.models.mean(map(np.mean, totals))

    def deviations(self) -> list[np.ndarray]:
        """What each model adds to the Monte Carlo error, by batch, stage and bucket."""
        return [
            self.book.amount
            * share
            * np.sum([w * own[k].deviations for k, w in self.scenarios.items()], 0)
            for share, own in zip(self.models.shares, self._valued, strict=True)
        ]

    def schedule(self, row: int) -> pd.DataFrame:
        """One loan's steps. Its PDs are averages over the parts, and its LGDs weighted by those."""
        end, balance, marginal, lost = self.models.mean(
            np.sum([w * own[name].steps(row) for name, w in self.scenarios.items()], axis=0)
            for own in self._valued
        ).T
        end = end.round(12)
        balance = balance * self.book.amount * self.book.share[row]
        factor = (1 + self.terms.interest_rate[row]) ** -(end * self.terms.discount)
        columns = {"start": np.r_[0, end[:-1]], "end": end, "balance": balance}
        columns |= {"marginal_pd": marginal, "lgd": lost / np.maximum(marginal, 1e-300)}
        columns |= {"discount_factor": factor, "loss": balance * lost * factor}
        table = pd.DataFrame(columns, pd.RangeIndex(1, len(end) + 1, name="step"))
        return table.assign(ecl=table["loss"] * ((end <= 1) | (self.terms.stage[row] > 1)))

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
