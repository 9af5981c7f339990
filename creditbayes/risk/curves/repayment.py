"""Each loan's terms, and its expected loss step by step along curves of default."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from creditbayes.data.loans.terms import MOST_PAYMENTS
from creditbayes.data.wording import counted
from creditbayes.errors import check_count
from creditbayes.notes import warning
from creditbayes.risk.book.placement import check_readable
from creditbayes.risk.curves.defaults import Curves
from creditbayes.risk.request import Request
from creditbayes.runtime.native import kernel
from creditbayes.runtime.threads import blocks, map_threads

_ASSUMED = {
    "maturity": (
        1.0,
        warning(
            "no-maturity",
            "Every maturity is taken as one year, so a lifetime loss may be far too low.",
        ),
    ),
    "interest_rate": (0.0, "There is no column interest_rate, so nothing is discounted."),
    "stage": (
        1,
        "There is no column stage, so every loan is in stage 1. Under CECL use ecl_lifetime, with "
        "discount=False.",
    ),
    "amortisation": ("bullet", "There is no column amortisation, so every loan is a bullet."),
}
_BULLET, _LINEAR, _ANNUITY = range(3)
_BLOCK = 50_000
_SLACK = 1e-9  # In years.
_HIGHEST_PD = 1 - 1e-9


@dataclass(frozen=True)
class Terms:
    """Each loan's terms, and notes on those that were assumed. `payments` is 0 if not given."""

    maturity: np.ndarray
    interest_rate: np.ndarray
    stage: np.ndarray
    kind: np.ndarray
    payments: np.ndarray
    discount: bool
    accrued_interest: bool
    notes: list[str]

    @classmethod
    def of(
        cls,
        loans: pd.DataFrame,
        payments_per_year: int | None,
        discount: bool,
        accrued_interest: bool,
    ) -> Self:
        check_readable(loans, *_ASSUMED)
        notes = [note for name, (_, note) in _ASSUMED.items() if name not in loans]
        maturity, rate, stage, plan = (
            np.broadcast_to(loans.get(name, usual), len(loans))
            for name, (usual, _) in _ASSUMED.items()
        )
        if ended := int(np.sum((maturity == 0) & (stage < 3))):
            text = f"A maturity of 0 gives no loss, which concerns {counted(ended, 'loan')}."
            notes.append(warning("zero-maturity", text))
        if (stage == 3).any():
            notes.append("A loan in stage 3 has defaulted, and loses its exposure times its LGD.")
        if not discount:
            notes.append("The losses are not discounted. An annuity's balance still uses its rate.")
        if accrued_interest:
            notes.append("A default loses the balance with the interest of the step that it is in.")
        elif rate.any():
            notes.append(
                "A default loses the balance at its step's start, without that step's interest. "
                "accrued_interest=True adds it."
            )
        if payments_per_year is not None:
            check_count("payments_per_year", payments_per_year, 1, MOST_PAYMENTS)
        own = np.broadcast_to(loans.get("payments_per_year", np.nan), len(loans))
        payments = np.nan_to_num(own, nan=payments_per_year or 0).astype(np.int64)
        kind = np.select([plan == "bullet", (plan == "annuity") & (rate != 0)], [0, 2], _LINEAR)
        return cls(
            maturity * 1.0, rate * 1.0, stage, kind, payments, discount, accrued_interest, notes
        )

    @property
    def lacks_payments(self) -> np.ndarray:
        """The performing loans that amortise, and do not say how often."""
        return (self.payments == 0) & (self.kind != _BULLET) & (self.stage < 3)


@dataclass(frozen=True)
class Valued:
    """A request's loans along one set of curves."""

    request: Request
    curves: Curves
    terms: Terms

    @cached_property
    def _losses(self) -> tuple[np.ndarray, np.ndarray]:
        """By loan; and by stage, step and pool over the curves' mean loss there."""
        count = len(self.terms.stage)
        pieces = map_threads(lambda some: self._run(some, 0), blocks(count, _BLOCK))
        by_loan = np.concatenate([own for own, _, _ in pieces], axis=1)
        by_period = sum(own for _, own, _ in pieces)
        return by_loan, by_period / np.maximum(self.curves.lost.mean(axis=0), 1e-300)

    @property
    def by_loan(self) -> np.ndarray:
        """Each one's loss over twelve months and over its life, as a fraction of the book."""
        return self._losses[0]

    @property
    def by_draw(self) -> np.ndarray:
        """The book's total of what varies between draws."""
        return np.tensordot(self.curves.lost, self._losses[1].sum(axis=0))

    @property
    def deviations(self) -> np.ndarray:
        """Those of the book's loss `in_batches`, by stage and bucket."""
        by_pool = np.einsum("ktp,stp->ksp", self.curves.deviations, self._losses[1])
        return self.request.book.over_pools(by_pool)

    def steps(self, row: int) -> np.ndarray:
        """By step of one loan: its end, balance, marginal PD and that times LGD."""
        terms = self.terms
        count = math.ceil((terms.maturity[row] - _SLACK) * max(terms.payments[row], 1))
        return self._run(slice(row, row + 1), max(count, 1) if terms.stage[row] < 3 else 1)[2]

    def _run(self, rows: slice, steps: int) -> tuple[np.ndarray, ...]:
        book = self.request.book
        terms = self.terms
        timeline = self.request.timeline
        ends = timeline.lengths.cumsum() / timeline.calendar.per_year
        marginal = np.maximum(self.curves.marginal.mean(axis=0), 1e-300)
        surviving = np.maximum(1 - marginal.cumsum(axis=0) + marginal, 1e-300)
        hazard = np.minimum(marginal / surviving, 1 - 1e-12)
        intensity = -np.log1p(-hazard) / np.diff(ends, prepend=0)[:, None]
        moving_lgd = self.curves.lost.mean(axis=0) / marginal
        in_a_year = ends < 1 + _SLACK
        first_lgd = np.average(moving_lgd[in_a_year], axis=0, weights=marginal[in_a_year])
        lgds = book.severity.fixed, book.severity.mean(first_lgd[book.pool])
        real = [book.share[rows], self._multiple(rows)]
        real += [np.broadcast_to(lgd, len(book.share))[rows] for lgd in lgds]
        real += [terms.maturity[rows], terms.interest_rate[rows]]
        whole = [book.pool[rows], terms.stage[rows], terms.kind[rows]]
        whole += [np.maximum(terms.payments[rows], 1)]
        loans = np.column_stack(real), np.column_stack(whole).astype(np.int64)
        curves = (np.ascontiguousarray(each.T) for each in (intensity, moving_lgd))
        return _step_through(*loans, *curves, ends, terms.discount, terms.accrued_interest, steps)

    def _multiple(self, rows: slice) -> np.ndarray:
        """Each loan's intensity of default over its class's, which gives it its own PD."""
        book = self.request.book
        if book.own_pds is None or book.class_pds is None:
            return np.ones(len(book.share[rows]))
        pds = book.own_pds[rows], book.class_pds[book.bucket[rows]]
        own, usual = (np.log1p(-np.minimum(each, _HIGHEST_PD)) for each in pds)
        return own / usual


@kernel
def _step_through(
    real: np.ndarray,
    whole: np.ndarray,
    intensity: np.ndarray,
    moving_lgd: np.ndarray,
    ends: np.ndarray,
    is_discounted: bool,
    accrues: bool,
    steps: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A default in a step loses the balance at its start, discounted from its end.

    The intensity of default is constant within each span of the curves, which has one of `ends`.
    """
    own = np.zeros((2, len(real)))
    by_period = np.zeros((3, intensity.shape[1], intensity.shape[0]))
    shown = np.zeros((steps, 4))
    for n in range(len(real)):
        share, multiple, lgd, defaulted_lgd, maturity, rate = real[n]
        pool, stage, kind, payments = whole[n]
        if stage == 3:
            own[0, n] = own[1, n] = share * defaulted_lgd
            if steps:
                shown[0, 1], shown[0, 2], shown[0, 3] = 1.0, 1.0, defaulted_lgd
            continue
        at_maturity = (1 + rate) ** -maturity
        one_step = (1 + rate) ** (-1 / payments)
        alive = present = 1.0
        now = 0.0
        period = step = 0
        while now < maturity - _SLACK:
            balance = 1.0 if kind == _BULLET else 1 - now / maturity
            if kind == _ANNUITY:
                balance = (1 - at_maturity / present) / (1 - at_maturity)
            step += 1
            end = min(step / payments, maturity)
            before = present
            present = at_maturity if end == maturity else present * one_step
            if accrues:
                balance *= before / present
            amount = share * balance * (present if is_discounted else 1.0)
            defaults = lost = 0.0
            while now < end - _SLACK:
                until = min(end, ends[period])
                part = -alive * math.expm1((now - until) * multiple * intensity[pool, period])
                alive -= part
                defaults += part
                lost += part * lgd * moving_lgd[pool, period]
                if stage == 2 or step <= payments:
                    by_period[stage - 1, period, pool] += (
                        amount * part * lgd * moving_lgd[pool, period]
                    )
                now = until
                period += now > ends[period] - _SLACK
            own[0, n] += amount * lost * (step <= payments)
            own[1, n] += amount * lost
            if steps:
                shown[step - 1, 0], shown[step - 1, 1] = end, balance
                shown[step - 1, 2], shown[step - 1, 3] = defaults, lost
    return own, by_period, shown
