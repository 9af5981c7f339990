"""The predictive loss distribution."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from creditbayes.errors import DataError, check_between, check_choice
from creditbayes.projection.paths import Projection
from creditbayes.risk.average import Average
from creditbayes.risk.book.book import Book
from creditbayes.risk.book.placement import check_readable
from creditbayes.risk.summary import Summary
from creditbayes.risk.tail.simulation import Simulation

_PATHS_FOR_ONE_DRAW = 128


class Loss:
    """The predictive distribution of a portfolio's loss, as a fraction of its exposure.

    It mixes over the posterior, so it includes parameter uncertainty. `predict_loss` makes one.

    Attributes
    ----------
    notes : list of str
        What was assumed, and what needs caution.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> loss = cb.predict_loss(fit, lgd=0.45, seed=1)
    >>> round(loss.mean(), 4), round(loss.quantile(0.999), 3)
    (0.009, 0.058)
    """

    def __init__(
        self, parts: Sequence[tuple[float, Simulation]], notes: Sequence[str] = ()
    ) -> None:
        self._parts = list(parts)
        self._notes = notes
        self._summaries: dict[float, Summary] = {}
        self._loss = np.concatenate([run.loss.ravel() for _, run in parts])
        self._weight = np.concatenate([share * run.weight.ravel() for share, run in parts])
        order = np.argsort(self._loss)
        self._sorted = self._loss[order]
        self._above = np.cumsum(self._weight[order[::-1]])[::-1] - self._weight[order]

    @property
    def notes(self) -> list[str]:
        """What was assumed, and what needs caution."""
        return list(self._notes)

    def mean(self) -> float:
        """The expected loss."""
        return float(self._weight @ self._loss)

    def quantile(self, q: Any = 0.999) -> Any:
        """The loss that is exceeded with probability 1 − q. `q` may be an array."""
        levels = np.vectorize(_level, otypes=[float])(q)
        at = np.minimum(np.searchsorted(-self._above, levels - 1), len(self._sorted) - 1)
        return self._sorted[at] if np.ndim(q) else float(self._sorted[at])

    def exceedance(self, loss: Any) -> Any:
        """The probability of a loss above this one, which may be an array."""
        at = np.searchsorted(self._sorted, loss, side="right")
        return np.clip(np.r_[1.0, self._above][at], 0, 1) * np.where(np.isnan(loss), np.nan, 1)

    def expected_shortfall(self, q: float = 0.999) -> float:
        """The mean loss in the worst 1 − q of outcomes."""
        return float(self._band(_level(q), 1) @ self._loss)

    def mcse(self, q: Any = 0.999, *, posterior: bool = True) -> Any:
        """The Monte Carlo standard error of `quantile(q)`. `q` may be an array.

        It includes the error of having a finite posterior sample. `posterior=False` leaves only
        that of the simulated paths, which is the spread over seeds for one fit. It is NaN for
        chains of under four draws.
        """
        if np.ndim(q):
            return np.vectorize(partial(self.mcse, posterior=posterior), otypes=[float])(q)
        if posterior and any(run.projection.fit.has_few_draws for _, run in self._parts):
            return np.nan
        threshold = self.quantile(q)
        variance = 0.0
        for share, run in self._parts:
            beyond = run.loss > threshold
            units = (run.weight * (beyond - (run.weight * beyond).sum())).sum(axis=2)
            chains, draws, replicates = run.shocks.rows.shape
            part = units.var(axis=1, ddof=1).sum() * replicates
            if posterior and run.projection.fit.sampled and draws >= 4 and np.ptp(units):
                by_draw = units.sum(axis=1).reshape(chains, draws) * len(units)
                part = max(part, _variance_of_mean(by_draw))
            variance += share**2 * part
        step = min(q, 1 - q) / 2
        step = min(step, max(2 * variance**0.5, step / 50))
        low, high = self.quantile([q - step, q + step])
        return float((high - low) / (2 * step) * variance**0.5)

    def plug_in(self, q: Any = 0.999) -> Any:
        """The quantile at the posterior medians. The gap to `quantile` is parameter uncertainty."""
        return self._at_medians.quantile(q)

    def interval(self, q: float = 0.999, *, level: float = 0.9) -> tuple[float, float]:
        """The posterior interval of the quantile itself: its range over the parameters' draws."""
        level = check_between("level", level, 0, 1)
        tail = 1 - _level(q)
        quantiles = []
        weights = []
        for share, run in self._by_draw:
            loss, weight = (x.reshape(len(x), -1) for x in (run.loss, run.weight))
            order = np.argsort(-loss, axis=1)
            loss, weight = (np.take_along_axis(x, order, axis=1) for x in (loss, weight))
            above = (np.cumsum(weight, axis=1) - weight / 2) / weight.sum(axis=1, keepdims=True)
            quantiles += [np.interp(tail, *row) for row in zip(above, loss, strict=True)]
            weights += [share / len(loss)] * len(loss)
        ends = [(1 - level) / 2, (1 + level) / 2]
        low, high = np.quantile(quantiles, ends, weights=weights, method="inverted_cdf")
        return float(low), float(high)

    def concentration(self, q: Any = 0.999) -> Any:
        """The quantile's excess over that of the same exposures, infinitely granular."""
        return self.quantile(q) - self._infinitely_fine.quantile(q)

    def contributions(self, q: float = 0.999, *, by: str = "bucket") -> pd.Series:
        """Parts of `expected_shortfall(q)` by "bucket", "sector", "borrower" or "loan".

        A combined fit also has them by "portfolio".
        """
        book = self._parts[0][1].book
        keys = ("bucket", "sector", "borrower", "loan", *["portfolio"] * bool(book.fit.portfolios))
        check_choice("value of by", by, keys)
        weight = self._band(_level(q), 1)
        if by == "bucket":
            values = (
                pd.Series(self._by_bucket(weight)).groupby(np.array(book.rows), sort=False).sum()
            )
        elif by == "portfolio" or (by == "sector" and book.column("sector", None) is None):
            values = pd.Series(self._by_bucket(weight)).groupby(book.sectors(), sort=False).sum()
        elif book.loans is None:
            raise DataError(f"Contributions by {by} need a table of loans as the portfolio.")
        elif by == "loan":
            return pd.Series(self._by_loan(weight), book.loans.index, name="contribution")
        elif by not in book.loans:
            check_readable(book.loans, by)
            raise DataError(f"Contributions by {by} need a column {by!r} in the table of loans.")
        else:
            values = (
                pd.Series(self._by_loan(weight))
                .groupby(book.loans[by].to_numpy(), sort=False)
                .sum()
            )
        return values.rename_axis(by).rename("contribution")

    def summary(self, q: float = 0.999) -> Summary:
        """The main figures and the assumptions, as a dict that prints as a table."""
        if _level(q) not in self._summaries:
            self._summaries[q] = self._summary(q)
        return deepcopy(self._summaries[q])

    def _summary(self, q: float) -> Summary:
        run = self._parts[0][1]
        periods = run.projection.periods
        return Summary(
            periods=periods if run.projection.cumulative else periods[-1:],
            level=q,
            mean=self.mean(),
            quantile=self.quantile(q),
            mcse=self.mcse(q),
            plug_in=self.plug_in(q),
            interval=self.interval(q),
            expected_shortfall=self.expected_shortfall(q),
            **({"concentration": self.concentration(q)} if run.book.finite else {}),
            **self._baseline_figures(q),
            notes=self.notes,
        )

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __repr__(self) -> str:
        return f"<Loss: mean {self.mean():.4g}, 99.9% quantile {self.quantile(0.999):.4g}>"

    def _baseline_figures(self, q: float) -> dict[str, float]:
        if self._baseline is None:
            return {}
        return {
            "baseline_mean": self._baseline.mean(),
            "baseline_quantile": self._baseline.quantile(q),
        }

    @cached_property
    def _baseline(self) -> Self | None:
        """The loss without the scenario, if there is one."""
        if not all(run.projection.baseline for _, run in self._parts):
            return None
        return self._remade(lambda projection, book: (projection.baseline or projection, book))

    def _band(self, low: float, high: float) -> np.ndarray:
        """Weights of the paths between two quantiles, which sum to 1. Ties share their place."""

        def beyond(q: float) -> np.ndarray:
            if q == 1:
                return np.zeros_like(self._weight)
            threshold = self.quantile(q)
            above = self._weight * (self._loss > threshold)
            tied = self._weight * (self._loss == threshold)
            return above + tied * (1 - q - above.sum()) / tied.sum()

        return (beyond(low) - beyond(high)) / (high - low)

    def _split(self, weight: np.ndarray) -> list[tuple[Simulation, np.ndarray]]:
        runs = [run for _, run in self._parts]
        pieces = np.split(weight, np.cumsum([run.loss.size for run in runs])[:-1])
        return list(zip(runs, pieces, strict=True))

    def _by_bucket(self, weight: np.ndarray) -> np.ndarray:
        parts = [
            piece @ run.by_bucket.reshape(len(piece), -1) for run, piece in self._split(weight)
        ]
        return np.sum(parts, axis=0)

    def _by_loan(self, weight: np.ndarray) -> np.ndarray:
        return np.sum([run.by_loan(part) for run, part in self._split(weight)], axis=0)

    def _unexpected_by_bucket(self, q: float) -> np.ndarray:
        """Each bucket's part of `quantile(q)`, by Euler's rule, less its expected loss."""
        near = self._by_bucket(self._band(q - (1 - q) / 4, q + (1 - q) / 4))
        return near * self.quantile(q) / (near.sum() or 1.0) - self._by_bucket(self._weight)

    def _remade(self, change: Callable[[Projection, Book], tuple[Projection, Book]]) -> Self:
        """The loss under other assumptions, from the same random numbers."""
        return type(self)(
            [
                (share, Simulation.plan(*change(run.projection, run.book), run.seed))
                for share, run in self._parts
            ]
        )

    @cached_property
    def _at_medians(self) -> Self:
        return self._remade(lambda projection, book: (projection.plug_in(), book))

    @cached_property
    def _infinitely_fine(self) -> Self:
        if not self._parts[0][1].book.finite:
            return self
        return self._remade(lambda projection, book: (projection, book.infinitely_fine()))

    @cached_property
    def _by_draw(self) -> list[tuple[float, Simulation]]:
        """Runs with enough paths for each draw to have a quantile of its own."""

        def enough(run: Simulation) -> Simulation:
            # Single loans add noise of their own, so a finite book needs more paths a draw.
            needed = max(_PATHS_FOR_ONE_DRAW, run.loss.size // 128 if run.book.finite else 0)
            return run.with_paths_per_draw(needed)

        return [(share, enough(run)) for share, run in self._parts]


def simulated_loss(
    models: Average, projections: Sequence[Projection], books: Sequence[Book], seed: int
) -> Loss:
    """The loss of each model's book along its projection, with every note."""
    parts = simulations(models, projections, books, seed)
    return Loss(parts, models.gathered((run.notes for _, run in parts), projections[0]))


def simulations(
    models: Average, projections: Sequence[Projection], books: Sequence[Book], seed: int
) -> list[tuple[float, Simulation]]:
    """Each model's share, and its paths."""
    models.check_alike(projections, books)
    cases = enumerate(zip(models.shares, projections, books, strict=True))
    return [(share, Simulation.plan(p, book, seed + 2 * i)) for i, (share, p, book) in cases]


def _variance_of_mean(by_draw: np.ndarray) -> float:
    """For correlated values by chain and draw, from the means of batches along each chain."""
    length = int(by_draw.shape[1] ** 0.5)
    whole = by_draw[:, : by_draw.shape[1] // length * length]
    return float(whole.reshape(-1, length).mean(axis=1).var(ddof=1) * length / by_draw.size)


def _level(q: Any) -> float:
    return check_between("The quantile's level", q, 0, 1)
