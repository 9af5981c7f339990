"""`Distribution`: the weighted paths of a loss, over all the models of an average."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from creditbayes.data.wording import level_name, percent
from creditbayes.notes import warning
from creditbayes.risk.average import Average
from creditbayes.risk.request import Request
from creditbayes.risk.tail.simulation import Simulation

_MUCH_HIGHER = 1.15  # A tied model's VaR over the average's, which earns a warning.
_PATHS_FOR_ONE_DRAW = 128


class Distribution:
    """Each of the `parts` is a model's share and its simulation."""

    def __init__(self, parts: Sequence[tuple[float, Simulation]]) -> None:
        self.parts = list(parts)
        self.request = parts[0][1].request
        self.loss = np.concatenate([run.loss.ravel() for _, run in parts])
        self.weight = np.concatenate([share * run.weight.ravel() for share, run in parts])
        order = np.argsort(self.loss)
        self._sorted = self.loss[order]
        self._above = np.cumsum(self.weight[order[::-1]])[::-1] - self.weight[order]

    @classmethod
    def of(cls, models: Average, seed: int, effort: float = 1) -> Self:
        """With this share of the usual paths."""
        cases = enumerate(zip(models.shares, models.requests, strict=True))
        return cls([(w, Simulation.plan(own, seed + 2 * i, effort)) for i, (w, own) in cases])

    @property
    def notes(self) -> list[list[str]]:
        """Each model's."""
        return [run.notes for _, run in self.parts]

    def said(self, models: Average) -> list[str]:
        """Every note on this loss of the `models`."""
        notes = models.gathered(self.notes, models.figures(of_tail=True))
        return [*notes, *self.overlooked(models.overlooked, 0.999)]

    def overlooked(self, requests: Mapping[str, Request], level: float) -> list[str]:
        """A warning for each model that the average leaves out, and whose VaR is much higher."""
        ours = self.quantile(level)
        seed = self.parts[0][1].seed
        loss = "loss through the cycle" if self.request.projection.is_long_run else "loss"
        notes: list[str] = []
        for name, request in requests.items():
            theirs = self.of(Average.of_one(request), seed).quantile(level)
            text = (
                f"{name} predicts about as well as the best model, but gets little weight. Its "
                f"{level_name(level)} {loss} is {percent(theirs)}, against {percent(ours)}. "
                'LOO hardly judges the tail: look at each model, or give weights="equal".'
            )
            notes += [warning("tied-model", text)] if theirs > _MUCH_HIGHER * ours else []
        return notes

    def mean(self) -> float:
        return float(self.weight @ self.loss)

    def quantile(self, q: Any) -> Any:
        at = np.searchsorted(-self._above, np.asarray(q) - 1)
        found = self._sorted[np.minimum(at, len(self._sorted) - 1)]
        return found if np.ndim(q) else float(found)

    def exceedance(self, loss: Any) -> Any:
        """A sum of loans that differs from `loss` only by rounding does not exceed it."""
        at = np.searchsorted(self._sorted, np.multiply(loss, 1 + 1e-12), side="right")
        return np.clip(np.r_[1.0, self._above][at], 0, 1) * np.where(np.isnan(loss), np.nan, 1)

    def mcse(self, q: float, *, posterior: bool = True) -> float:
        """The Monte Carlo standard error of a quantile."""
        if posterior and any(run.book.bank.has_few_draws for _, run in self.parts):
            return np.nan
        variance = self._exceedance_variance(q, posterior)
        return float(self._slope(q, variance) * variance**0.5)

    def _exceedance_variance(self, q: float, posterior: bool) -> float:
        threshold = self.quantile(q)
        variance = 0.0
        for share, run in self.parts:
            beyond = run.loss > threshold
            units = (run.weight * (beyond - (run.weight * beyond).sum())).sum(axis=2)
            variance += _variance(run, share * units, posterior)
        return variance

    def _slope(self, q: float, variance: float) -> float:
        """The quantile's, over the span of levels that this variance leaves open."""
        step = min(q, 1 - q) / 2
        step = min(step, max(2 * variance**0.5, step / 50))
        low, high = self.quantile([q - step, q + step])
        return (high - low) / (2 * step)

    def interval(self, q: float, level: float) -> tuple[float, float]:
        """The range of a quantile over the parameters' draws."""
        tail = 1 - q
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

    def band(self, low: float, high: float) -> np.ndarray:
        """Weights of the paths between two quantiles, which sum to 1. Ties share their place."""

        def beyond(q: float) -> np.ndarray:
            if q == 1:
                return np.zeros_like(self.weight)
            threshold = self.quantile(q)
            above = self.weight * (self.loss > threshold)
            tied = self.weight * (self.loss == threshold)
            return above + tied * (1 - q - above.sum()) / tied.sum()

        return (beyond(low) - beyond(high)) / (high - low)

    def _split(self, weight: np.ndarray) -> list[tuple[Simulation, np.ndarray]]:
        runs = [run for _, run in self.parts]
        pieces = np.split(weight, np.cumsum([run.loss.size for run in runs])[:-1])
        return list(zip(runs, pieces, strict=True))

    def by_bucket(self, weight: np.ndarray) -> np.ndarray:
        """Each one's loss, summed over the paths with these weights."""
        parts = [
            piece @ run.by_bucket.reshape(len(piece), -1) for run, piece in self._split(weight)
        ]
        return np.sum(parts, axis=0)

    def by_loan(self, weight: np.ndarray) -> np.ndarray:
        return np.sum([run.by_loan(part) for run, part in self._split(weight)], axis=0)

    def unexpected_by_bucket(self, q: float) -> np.ndarray:
        """Each bucket's part of `quantile(q)`, by Euler's rule, less its expected loss."""
        near = self.by_bucket(self._near(q))
        return near * self.quantile(q) / (near.sum() or 1.0) - self.by_bucket(self.weight)

    def _near(self, q: float) -> np.ndarray:
        return self.band(q - (1 - q) / 4, q + (1 - q) / 4)

    def deviations(self, q: float) -> list[np.ndarray]:
        """What each model's draws and replicates add to the error of `unexpected_by_bucket`.

        They are shaped (draw, replicate, bucket), and hold to the first order.
        """
        near = self._near(q)
        quantile = self.quantile(q)
        scale = quantile / (near @ self.loss or 1.0)
        # Near the quantile, each bucket's loss is about a line in the whole loss.
        excess = self.loss - near @ self.loss
        means = self.by_bucket(near)
        spread = near @ excess**2
        is_flat = spread <= (1e-9 * quantile) ** 2
        rises = means / (means.sum() or 1.0) if is_flat else self.by_bucket(near * excess) / spread
        slope = self._slope(q, self._exceedance_variance(q, posterior=True))
        of_rises = self.weight * slope * (self.loss > quantile) - scale * near * excess
        found = []
        weights = map(self._split, (scale * near - self.weight, scale * near, of_rises))
        for (run, own), (_, of_mean), (_, of_rise) in zip(*weights, strict=True):
            shape = run.loss.shape
            units = np.einsum("drp,drpb->drb", own.reshape(shape), run.by_bucket)
            units -= of_mean.reshape(shape).sum(axis=2)[..., None] * means
            units += of_rise.reshape(shape).sum(axis=2)[..., None] * rises
            found.append(units - run.weight.sum(axis=2)[..., None] * units.sum(axis=(0, 1)))
        return found

    def portfolio_errors(self, q: float, *, posterior: bool = True) -> np.ndarray:
        """The Monte Carlo errors of `unexpected_by_bucket`: by portfolio, and then in all."""
        variances = []
        for (_, run), units in zip(self.parts, self.deviations(q), strict=True):
            columns = [*np.moveaxis(run.book.by_portfolio(units), -1, 0), units.sum(axis=-1)]
            is_unknown = posterior and run.book.bank.has_few_draws
            variances.append(
                [np.nan if is_unknown else _variance(run, c, posterior) for c in columns]
            )
        return np.sqrt(np.sum(variances, axis=0))

    def _remade(self, change: Callable[[Request], Request]) -> Self:
        """The loss under other assumptions, from the same random numbers."""
        return type(self)(
            [(share, Simulation.plan(change(run.request), run.seed)) for share, run in self.parts]
        )

    @cached_property
    def baseline(self) -> Self | None:
        """The loss without the scenario, if there is one."""
        if not all(run.projection.baseline for _, run in self.parts):
            return None
        return self._remade(lambda own: own.along(own.projection.baseline or own.projection))

    @cached_property
    def at_medians(self) -> Self:
        return self._remade(lambda request: request.along(request.projection.plug_in()))

    @cached_property
    def infinitely_fine(self) -> Self:
        if not self.request.book.finite:
            return self
        return self._remade(lambda request: request.with_book(request.book.infinitely_fine()))

    @cached_property
    def _by_draw(self) -> list[tuple[float, Simulation]]:
        """Runs with enough paths for each draw to have a quantile of its own."""

        def enough(run: Simulation) -> Simulation:
            # Single loans add noise of their own, so a finite book needs more paths a draw.
            needed = max(_PATHS_FOR_ONE_DRAW, run.loss.size // 128 if run.book.finite else 0)
            return run.with_paths_per_draw(needed)

        return [(share, enough(run)) for share, run in self.parts]


def _variance(run: Simulation, units: np.ndarray, posterior: bool) -> float:
    """That of the sum of values by draw and replicate. Without `posterior` the draws are given."""
    chains, draws, replicates = run.shocks.rows.shape
    variance = units.var(axis=1, ddof=1).sum() * replicates
    if posterior and run.book.bank.sampled and draws >= 4 and np.ptp(units):
        by_draw = units.sum(axis=1).reshape(chains, draws) * len(units)
        return max(variance, _variance_of_mean(by_draw))
    return variance


def _variance_of_mean(by_draw: np.ndarray) -> float:
    """For correlated values by chain and draw, from the means of batches along each chain."""
    length = int(by_draw.shape[1] ** 0.5)
    whole = by_draw[:, : by_draw.shape[1] // length * length]
    return float(whole.reshape(-1, length).mean(axis=1).var(ddof=1) * length / by_draw.size)
