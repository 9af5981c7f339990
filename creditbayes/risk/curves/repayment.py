"""Each loan's terms, and its expected loss step by step along curves of default."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from creditbayes.data.loan_terms import MOST_PAYMENTS
from creditbayes.data.wording import counted
from creditbayes.errors import check_count, doubt, input_doubt
from creditbayes.risk.book.book import Book
from creditbayes.risk.book.placement import check_readable
from creditbayes.risk.curves.defaults import Curves
from creditbayes.runtime.native import kernel
from creditbayes.runtime.threads import blocks, map_threads

_ASSUMED = {
    "maturity": (
        1.0,
        input_doubt("Every maturity is taken as one year, so a lifetime loss may be far too low."),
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


@dataclass(frozen=True)
class Terms:
    """Each loan's terms, and notes on those that were assumed. `payments` is 0 if not given."""

    maturity: np.ndarray
    interest_rate: np.ndarray
    stage: np.ndarray
    kind: np.ndarray
    payments: np.ndarray
    discount: bool
    notes: list[str]

    @classmethod
    def of(cls, loans: pd.DataFrame, payments_per_year: int | None, discount: bool) -> Self:
        check_readable(loans, *_ASSUMED)
        notes = [note for name, (_, note) in _ASSUMED.items() if name not in loans]
        maturity, rate, stage, plan = (
            np.broadcast_to(loans.get(name, usual), len(loans))
            for name, (usual, _) in _ASSUMED.items()
        )
        if ended := int(np.sum((maturity == 0) & (stage < 3))):
            text = f"A maturity of 0 gives no loss, which concerns {counted(ended, 'loan')}."
            notes.append(doubt(text))
        if (stage == 3).any():
            notes.append("A loan in stage 3 has defaulted, and loses its exposure times its LGD.")
        if not discount:
            notes.append("The losses are not discounted. An annuity's balance still uses its rate.")
        if payments_per_year is not None:
            check_count("payments_per_year", payments_per_year, 1, MOST_PAYMENTS)
        own = np.broadcast_to(loans.get("payments_per_year", np.nan), len(loans))
        payments = np.nan_to_num(own, nan=payments_per_year or 0).astype(np.int64)
        kind = np.select([plan == "bullet", (plan == "annuity") & (rate != 0)], [0, 2], _LINEAR)
        return cls(maturity * 1.0, rate * 1.0, stage, kind, payments, discount, notes)

    @property
    def lacks_payments(self) -> np.ndarray:
        """The performing loans that amortise, and do not say how often."""
        return (self.payments == 0) & (self.kind != _BULLET) & (self.stage < 3)


class Valued(NamedTuple):
    """One part of the loss: some `rows` of a book, each with a `weight`, along one set of curves.

    Each defaults at a `multiple` of its pool's intensity.
    """

    book: Book
    curves: Curves
    rows: np.ndarray
    weight: np.ndarray
    multiple: np.ndarray

    def losses(self, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        """Each loan's loss over twelve months and over its life, and the book's total by draw.

        They are fractions of the book's exposure. The total is only of what varies between draws.
        """
        pieces = map_threads(lambda some: self._run(terms, some, 0), blocks(len(self.rows), _BLOCK))
        by_loan = np.zeros((2, len(self.book.share)))
        by_loan[:, self.rows] = np.concatenate([own for own, _, _ in pieces], axis=1)
        lost = self.curves.lost
        relative = lost / np.maximum(lost.mean(axis=0), 1e-300)
        return by_loan, np.tensordot(relative, sum(by_period for _, by_period, _ in pieces))

    def steps(self, terms: Terms, row: int) -> np.ndarray:
        """By step of one loan: its end, balance, marginal PD and that times LGD, all weighted."""
        at = int(np.searchsorted(self.rows, row))
        count = math.ceil((terms.maturity[row] - _SLACK) * max(terms.payments[row], 1))
        is_here = at < len(self.rows) and self.rows[at] == row
        return self._run(terms, slice(at, at + is_here), max(count * (terms.stage[row] < 3), 1))[2]

    def _run(self, terms: Terms, some: slice, steps: int) -> tuple[np.ndarray, ...]:
        book = self.book
        rows = self.rows[some]
        marginal = np.maximum(self.curves.marginal.mean(axis=0), 1e-300)
        surviving = np.maximum(1 - marginal.cumsum(axis=0) + marginal, 1e-300)
        per_year = book.fit.calendar.per_year
        intensity = -per_year * np.log1p(-np.minimum(marginal / surviving, 1 - 1e-12))
        moving_lgd = self.curves.lost.mean(axis=0) / marginal
        fixed_lgd = np.broadcast_to(book.severity.fixed, len(book.share))[rows]
        pool = book.pool[rows]
        first_year_lgd = np.average(moving_lgd[:per_year], axis=0, weights=marginal[:per_year])
        defaulted_lgd = book.severity.mean(first_year_lgd[book.pool])
        real = [book.share[rows], self.weight[some], self.multiple[some], fixed_lgd]
        real += [np.broadcast_to(defaulted_lgd, len(book.share))[rows]]
        real += [terms.maturity[rows], terms.interest_rate[rows]]
        whole = [pool, terms.stage[rows], terms.kind[rows], np.maximum(terms.payments[rows], 1)]
        curves = (np.ascontiguousarray(each.T) for each in (intensity, moving_lgd))
        loans = np.column_stack(real), np.column_stack(whole).astype(np.int64)
        return _step_through(*loans, *curves, per_year, terms.discount, steps)


@kernel
def _step_through(
    real: np.ndarray,
    whole: np.ndarray,
    intensity: np.ndarray,
    moving_lgd: np.ndarray,
    per_year: int,
    is_discounted: bool,
    steps: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A default in a step loses the balance at its start, discounted from its end.

    The intensity of default is constant within each of the fit's periods.
    """
    own = np.zeros((2, len(real)))
    by_period = np.zeros((intensity.shape[1], intensity.shape[0]))
    shown = np.zeros((steps, 4))
    for n in range(len(real)):
        share, weight, multiple, lgd, defaulted_lgd, maturity, rate = real[n]
        pool, stage, kind, payments = whole[n]
        if stage == 3:
            own[0, n] = own[1, n] = share * weight * defaulted_lgd
            if steps:
                shown[0, 1], shown[0, 2], shown[0, 3] = weight, weight, weight * defaulted_lgd
            continue
        at_maturity = (1 + rate) ** -maturity
        one_step = (1 + rate) ** (-1 / payments)
        alive = weight
        present = 1.0
        now = 0.0
        period = step = 0
        while now < maturity - _SLACK:
            balance = 1.0 if kind == _BULLET else 1 - now / maturity
            if kind == _ANNUITY:
                balance = (1 - at_maturity / present) / (1 - at_maturity)
            step += 1
            end = min(step / payments, maturity)
            present = at_maturity if end == maturity else present * one_step
            amount = share * balance * (present if is_discounted else 1.0)
            defaults = lost = 0.0
            while now < end - _SLACK:
                until = min(end, (period + 1) / per_year)
                part = -alive * math.expm1((now - until) * multiple * intensity[pool, period])
                alive -= part
                defaults += part
                lost += part * lgd * moving_lgd[pool, period]
                if stage == 2 or step <= payments:
                    by_period[period, pool] += amount * part * lgd * moving_lgd[pool, period]
                now = until
                period += now > (period + 1) / per_year - _SLACK
            own[0, n] += amount * lost * (step <= payments)
            own[1, n] += amount * lost
            if steps:
                shown[step - 1, 0], shown[step - 1, 1] = weight * end, weight * balance
                shown[step - 1, 2], shown[step - 1, 3] = defaults, lost
    return own, by_period, shown
