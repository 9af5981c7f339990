"""Weighted paths of the loss, by stratified importance sampling.

A model turns standard normal shocks into a path. A pilot run finds the direction of the shocks in
which large losses lie. Along it the shocks are stratified, with about half of them in the far
tail, and weighted back; across it they are plain draws. With one shock, this integrates it.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from creditbayes.data import pooled_rate
from creditbayes.errors import doubt
from creditbayes.models.base import draw_count, take
from creditbayes.risk.book import Book
from creditbayes.risk.loans import LoanSimulator
from creditbayes.risk.outlook import Outlook
from creditbayes.risk.severity import moving_lgd
from creditbayes.risk.summary import caution
from creditbayes.runtime.threads import blocks, map_threads

_MOST_PATHS = 2**19
_FEWEST_PATHS = 2**14
_PATHS_ON_A_LINE = 2**17  # For one draw and one shock, where the strata leave hardly any noise.
_REPLICATES_ON_A_LINE = 4
_WORK = 3e7  # In units of `Model.path_cost`.
_BETA_LGD_COST = 16
_RUNAWAY = 5  # Times the history's worst rate.
# A finite book simulates this many single defaults, or more, up to a cap, to reach _BOOK_PATHS.
_DEFAULTS = 2.5e8
_MOST_DEFAULTS = 8e9
_BOOK_PATHS = 250_000
_BLOCK_VALUES = 2**19

_GRID = np.linspace(-7, 9, 3201)
_PROPOSAL = 0.45 * ndtr(_GRID / 1.3) + 0.55 * ndtr((_GRID - 3) / 1.1)
_PROPOSAL = (_PROPOSAL - _PROPOSAL[0]) / (_PROPOSAL[-1] - _PROPOSAL[0])


class _Block(NamedTuple):
    by_bucket: np.ndarray
    weight: np.ndarray
    default_share: np.ndarray
    pooled_share: np.ndarray
    flags: Counter[str]
    by_loan: np.ndarray


@dataclass(frozen=True)
class Simulation:
    """Paths shaped (draw, replicate, stratum). Replicates repeat a draw's strata independently."""

    outlook: Outlook
    book: Book
    seed: int
    direction: np.ndarray
    rows: np.ndarray = field(default_factory=lambda: np.zeros((1, 1), int))
    """The posterior draws in use, by chain."""
    replicates: int = 1
    strata: int = 1

    @classmethod
    def plan(cls, outlook: Outlook, book: Book, seed: int) -> Self:
        """Find the direction of large losses, and spend a fixed amount of work on paths."""
        cost = outlook.fit.model.path_cost(len(outlook.periods)) * len(book.buckets)
        paths = _WORK / (cost * (_BETA_LGD_COST if book.beta else 1))
        size = int(np.prod(outlook.shock_shape))
        pilot = cls(outlook, book.infinitely_fine(), seed, -np.ones(size) / size**0.5)
        pilot = pilot.resized(int(np.clip(paths / 8, 2048, 8192)), per_draw=32)
        for _ in range(2 if size > 1 else 1):
            pilot = replace(pilot, direction=pilot._towards_losses())
        if book.finite:
            shares = np.concatenate([block.default_share for block in pilot._blocks])
            defaults = 1 + LoanSimulator(book).defaults(shares)
            paths = min(paths, max(_DEFAULTS / defaults, _BOOK_PATHS), _MOST_DEFAULTS / defaults)
        paths = int(np.clip(paths, _FEWEST_PATHS, _MOST_PATHS))
        if size == 1 and draw_count(outlook.draws) == 1 and not book.finite:
            strata = min(paths, _PATHS_ON_A_LINE) // _REPLICATES_ON_A_LINE
            return replace(pilot, seed=seed + 1, replicates=_REPLICATES_ON_A_LINE, strata=strata)
        return replace(pilot, book=book, seed=seed + 1).resized(paths, per_draw=8)

    def resized(self, paths: int, per_draw: int) -> Self:
        """The plan with about this many paths, on fewer draws if each would get too few."""
        count = draw_count(self.outlook.draws)
        chains = self.outlook.fit.chains
        chains = chains if count % chains == 0 else 1
        length = min(count // chains, max(1, paths // (per_draw * chains)))
        within = np.linspace(0, count // chains - 1, length).astype(int)
        rows = np.arange(chains)[:, None] * (count // chains) + within
        replicates = max(2, 64 // rows.size)
        strata = max(2, paths // (rows.size * replicates))
        return replace(self, rows=rows, replicates=replicates, strata=strata)

    @cached_property
    def by_bucket(self) -> np.ndarray:
        """Each path's loss by bucket, as a fraction of the whole book."""
        losses = np.concatenate([block.by_bucket for block in self._blocks])
        return losses.reshape(self.rows.size, self.replicates, self.strata, -1)

    @cached_property
    def loss(self) -> np.ndarray:
        """Each path's loss."""
        return np.einsum("...b->...", self.by_bucket)  # Much faster than sum, on a short axis.

    @cached_property
    def weight(self) -> np.ndarray:
        """Each path's probability."""
        weight = np.concatenate([block.weight for block in self._blocks]).reshape(self.loss.shape)
        return weight / weight.sum()

    @property
    def cautions(self) -> list[str]:
        """The model's flags, with how much of the probability each concerns."""
        total = sum(block.weight.sum() for block in self._blocks)
        flags = sum((block.flags for block in self._blocks), Counter[str]())
        return [caution(text, mass / total) for text, mass in flags.items()]

    @cached_property
    def runaway(self) -> list[str]:
        """A doubt if a model that has no long run forecasts far beyond all of its history."""
        outlook = self.outlook
        if not outlook.fit.data.data_vars or outlook.through_the_cycle():
            return []
        periods = len(outlook.periods) if outlook.cumulative else 1
        worst = np.nanmax(pooled_rate(outlook.fit.data)) * outlook.rate_scale * periods
        shares = np.concatenate([block.pooled_share for block in self._blocks])
        tail = np.quantile(shares, 0.999, weights=self.weight.ravel(), method="inverted_cdf")
        if not 0 < _RUNAWAY * worst < tail:
            return []
        text = (
            f"The forecast of {outlook.fit.model.name} runs away: its 99.9% default rate is "
            f"{tail / worst:.0f} times the worst in the history. This model has no long run to "
            "return to, so a recent jump widens every later step. Prefer CycleFactor on years."
        )
        return [doubt(text)]

    def by_loan(self, weight: np.ndarray) -> np.ndarray:
        """Each loan's loss summed over the paths with these weights, by running them again."""
        units = weight.reshape(-1, self.strata)
        total: Any = 0.0
        for batch in blocks(len(self._units), 8):
            for block in map_threads(lambda u: self._run(u, units[u]), self._units[batch]):
                total = total + (block.by_loan if len(block.by_loan) else 0)
        return self._loans.pooled(total)

    @cached_property
    def _units(self) -> list[slice]:
        """Blocks of (draw, replicate) pairs, each with its own random stream."""
        count = self.rows.size * self.replicates
        values = self.strata * len(self.outlook.periods) * len(self.book.buckets)
        return blocks(count, min(_BLOCK_VALUES // values, count // 8))

    @cached_property
    def _loans(self) -> LoanSimulator:
        return LoanSimulator(self.book)

    @cached_property
    def _blocks(self) -> list[_Block]:
        return map_threads(self._run, self._units)

    def _run(self, units: slice, loan_weight: np.ndarray | None = None) -> _Block:
        shocks, weight, rng = self._shocks(units)
        rows = self.rows.ravel()[np.arange(units.start, units.stop) // self.replicates]
        draws = take(self.outlook.draws, rows)
        paths = self.outlook.paths(draws, shocks.reshape(*weight.shape, *self.outlook.shock_shape))
        shares = self.outlook.default_shares(paths)
        lgd, dispersion = moving_lgd(self.outlook.fit.model, self.book, draws, paths)
        counted: Any = np.s_[:, :, -shares.shape[2] :]
        if self.book.finite:
            dispersion = np.broadcast_to(dispersion, lgd.shape)[counted]
            loan_weight = 0 * weight if loan_weight is None else loan_weight
            losses, by_loan = self._loans.run(shares, lgd[counted], dispersion, loan_weight, rng)
        else:
            losses = np.einsum("dptb,dptb->dpb", shares, lgd[counted]) * self._at_risk
            by_loan = np.zeros(0)
        defaulted = np.einsum("dptb->dpb", shares)
        return _Block(
            losses.reshape(weight.size, -1),
            weight.ravel(),
            defaulted[0, :: max(1, self.strata // 64)].copy(),
            (defaulted @ self._exposure).ravel(),
            Counter({text: float((weight * flag).sum()) for text, flag in paths.flags.items()}),
            by_loan,
        )

    @cached_property
    def _exposure(self) -> np.ndarray:
        return self.book.total(self.book.share)

    @cached_property
    def _at_risk(self) -> np.ndarray:
        return self.book.total(self.book.at_risk)

    def _shocks(self, units: slice) -> tuple[np.ndarray, np.ndarray, np.random.Generator]:
        """A block's shocks, their weights, and the rest of its random stream."""
        rng = np.random.default_rng([self.seed, units.start])
        shape = (units.stop - units.start, self.strata)
        levels = (np.arange(self.strata) + rng.random(shape)) / self.strata
        cell = np.clip(np.searchsorted(_PROPOSAL, levels) - 1, 0, len(_GRID) - 2)
        slope = (_GRID[1] - _GRID[0]) / np.diff(_PROPOSAL)[cell]
        along = _GRID[cell] + slope * (levels - _PROPOSAL[cell])
        shocks = rng.standard_normal((*shape, len(self.direction)))
        shocks += (along - shocks @ self.direction)[..., None] * self.direction
        return shocks, np.exp(-0.5 * along**2) * slope, rng

    def _towards_losses(self) -> np.ndarray:
        """The mean shock of the worst 0.3% of outcomes, as a unit vector."""
        loss = self.loss.ravel()
        weight = self.weight.ravel()
        order = np.argsort(-loss)
        worst = order[: max(50, int(np.searchsorted(np.cumsum(weight[order]), 0.003)))]
        shocks = np.concatenate([self._shocks(units)[0] for units in self._units])
        mean = np.minimum(weight[worst], 1e-4) @ shocks.reshape(len(loss), -1)[worst]
        return mean / np.linalg.norm(mean) if np.ptp(loss) > 0 else self.direction
