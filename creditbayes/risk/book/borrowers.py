"""Each borrower's own default, given the paths of the buckets.

A borrower has one uniform draw, and defaults on each loan whose bucket's chance exceeds it. Its
loans in one bucket make a holding. Borrowers are grouped by their riskiest bucket. A group's
largest are always simulated one by one. So are the rest, unless so many of them default on a path
that their total is smooth: then it is one draw with the right mean and variance. Where a
book splits its buckets into pools of LGD, each pool counts as a bucket here.
"""

import math

import numpy as np
import pandas as pd

from creditbayes.risk.book.book import Book
from creditbayes.runtime.native import inlined, kernel
from creditbayes.runtime.threads import blocks

_POOL_WIDTH = 0.05
_LARGEST = 500
_FEW_GROUPS = 10
_STREAMS = 16
_MANY = 30_000  # Holdings.
_SMOOTH = 30.0  # Equal loans' variance in defaults, at which the skewness is below 0.2.
# Where a group starts among the borrowers, its smaller borrowers, and the cells.
_FIRST, _FIRST_SMALL, _FIRST_CELL = range(3)
# A cell has a group's holdings in one bucket. These sum the smaller borrowers' amounts, their
# squares, and their products with the same borrower's riskier amounts.
_SUM, _SQUARES, _PRODUCTS = range(3)


class Borrowers:
    """Simulates a finite book. The work grows with the number of defaults, up to a point."""

    def __init__(self, book: Book) -> None:
        self._at_risk = book.at_risk
        count = len(book.pool_bucket)
        self._holding, owner, bucket = _holdings(book)
        amount = np.bincount(self._holding, self._at_risk)
        first = np.flatnonzero(np.diff(owner, prepend=-1))
        size = np.add.reduceat(amount, first)
        lengths = np.diff(first, append=len(owner))
        order = np.lexsort((-amount[first], -size, bucket[first]))
        group, size, lengths = bucket[first[order]], size[order], lengths[order]
        self._starts = np.r_[0, np.cumsum(lengths)]
        self._order = np.repeat(first[order] - self._starts[:-1], lengths) + np.arange(len(owner))
        self._bucket = bucket[self._order]
        self._amount = amount[self._order]

        edges = np.searchsorted(group, np.arange(count + 1))
        detail = _detail(group, size, count)
        largest = np.round(_LARGEST * detail).astype(np.int64)
        is_small = np.arange(len(size)) - edges[group] >= largest[group]
        squares, cubes = (np.bincount(group, (size * is_small) ** p, count) for p in (2, 3))
        self._as_equal = squares * (squares / np.maximum(cubes, 1e-300)) ** 2 / detail
        self._cell, keys = pd.factorize(np.repeat(group, lengths) * count + self._bucket, sort=True)
        self._cell_group, self._cell_bucket = np.divmod(keys, count)
        self._small = self._amount * np.repeat(is_small, lengths)
        before = np.cumsum(self._small) - self._small
        riskier = before - np.repeat(before[self._starts[:-1]], lengths)
        parts = self._small, self._small**2, self._small * riskier
        self._sums = np.column_stack([np.bincount(self._cell, part) for part in parts])
        first_small = np.minimum(edges + np.r_[largest, 0], np.r_[edges[1:], 0])
        first_cell = np.searchsorted(self._cell_group, np.arange(count + 1))
        self._groups = np.column_stack([edges, first_small, first_cell])

    def defaults(self, shares: np.ndarray) -> float:
        """How many holdings are simulated on an average path, from shares (path, bucket)."""
        amounts = np.zeros((len(self._as_equal),) * 2)
        amounts[self._cell_bucket, self._cell_group] = self._sums[:, _SUM]
        chance = shares @ amounts / np.maximum(amounts.sum(axis=0), 1e-300)
        is_smooth = self._as_equal * chance * (1 - chance) >= _SMOOTH
        stop = np.where(is_smooth, self._groups[:-1, _FIRST_SMALL], self._groups[1:, _FIRST])
        holdings = self._starts[stop] - self._starts[self._groups[:-1, _FIRST]]
        return float(np.mean(np.sum(shares * holdings, axis=-1)))

    def run(
        self,
        shares: np.ndarray,
        lgd: np.ndarray,
        dispersion: np.ndarray | float,
        weight: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each path's loss by bucket, and each holding's summed over paths with these weights.

        The paths are by group and stratum. In a large book each run of strata has its own stream,
        so that those with no weight can be skipped. Their losses are then not found.
        """
        weighs = weight.any()
        losses = np.zeros((*weight.shape, shares.shape[-1]))
        own = np.zeros(len(self._amount) if weighs else 0)
        smooth = np.zeros((2, len(self._sums)))
        groups = self._groups, self._as_equal, self._cell_bucket, self._sums
        holdings = self._starts, self._bucket, self._amount
        streams = rng.spawn(_STREAMS) if len(self._amount) > _MANY else [rng]
        runs = blocks(weight.shape[1], math.ceil(weight.shape[1] / len(streams)))
        for strata, stream in zip(runs, streams, strict=False):
            if weighs and not weight[:, strata].any():
                continue
            flat = [
                np.array(np.broadcast_to(x, shares.shape)[:, strata], order="C").reshape(
                    -1, *shares.shape[2:]
                )
                for x in (shares, lgd, dispersion)
            ]
            weights = weight[:, strata].flatten()
            found = _simulate(*flat, *groups, *holdings, weights, own, smooth, stream)
            losses[:, strata] = found.reshape(len(weight), -1, found.shape[1])
        if weighs:
            level, tilt = smooth[:, self._cell]
            own += self._small * (level + tilt * self._small)
        return losses.reshape(-1, shares.shape[-1]), own

    def pooled(self, by_holding: np.ndarray) -> np.ndarray:
        """Simulated contributions by loan in the book's order, with most of their noise removed.

        Holdings of one cell contribute at nearly the same rate if their borrowers' amounts lie
        within 5%. So their loans share the total in proportion to their amounts.
        """
        size = np.add.reduceat(self._amount, self._starts[:-1])
        step = np.round(np.log(np.maximum(size, 1e-300)) / _POOL_WIDTH).astype(np.int64)
        pool = pd.factorize(np.repeat(step, np.diff(self._starts)) * len(self._sums) + self._cell)[
            0
        ]
        rates = np.bincount(pool, by_holding) / np.maximum(np.bincount(pool, self._amount), 1e-300)
        rate = np.empty(len(pool))
        rate[self._order] = rates[pool]
        return rate[self._holding] * self._at_risk


def _detail(group: np.ndarray, size: np.ndarray, count: int) -> np.ndarray:
    """What multiplies each group's `_LARGEST` and `_SMOOTH`.

    Over many groups the totals are added, so one that is a small part of the book needs less.
    """
    amounts, squares = (np.bincount(group, size**power, count) + 1e-300 for power in (1, 2))
    if len(np.unique(group)) <= _FEW_GROUPS:
        return np.ones(count)
    share = np.maximum(amounts / amounts.sum(), squares / squares.sum())
    return np.clip(_FEW_GROUPS * share, 1 / _FEW_GROUPS, 1)


def _holdings(book: Book) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each loan's holding, and each holding's borrower and bucket, riskiest first by borrower."""
    borrower = book.column("borrower", None)
    if borrower is None:
        each = np.arange(len(book.pool))
        return each, each, book.pool.astype(np.int64)
    count = len(book.pool_bucket)
    pds = book.bank.long_run_pd
    risk = np.ones(len(book.template)) * (1 if pds is None else pds.mean(axis=0))
    by_risk = np.argsort(-risk[book.pool_bucket], kind="stable")
    key = pd.factorize(borrower)[0] * count + np.argsort(by_risk)[book.pool]
    keys, holding = np.unique(key, return_inverse=True)
    return holding, keys // count, by_risk[keys % count]


@inlined
def _next(at: int, gap: float, rng: np.random.Generator) -> int:
    return at + 1 + int(min(gap * rng.standard_exponential(), 1e15))


@inlined
def _period(shares: np.ndarray, path: int, bucket: int, draw: float) -> int:
    """That in which the shares that have defaulted first exceed the draw."""
    t = 0
    while t < shares.shape[1] - 1 and draw >= shares[path, t, bucket]:
        draw -= shares[path, t, bucket]
        t += 1
    return t


@inlined
def _severity(mean: float, v: float, rng: np.random.Generator) -> float:
    if v > 0 and 0 < mean < 1:
        return rng.beta(mean * (1 / v - 1), (1 - mean) * (1 / v - 1))
    return mean


@kernel
def _simulate(
    shares: np.ndarray,
    lgd: np.ndarray,
    dispersion: np.ndarray,
    groups: np.ndarray,
    as_equal: np.ndarray,
    cell_bucket: np.ndarray,
    sums: np.ndarray,
    starts: np.ndarray,
    bucket: np.ndarray,
    amount: np.ndarray,
    weight: np.ndarray,
    own: np.ndarray,
    smooth: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """`smooth` gathers a small holding's mean loss given its cell's, in amount and amount²."""
    paths, periods, buckets = shares.shape
    losses = np.zeros((paths, buckets))
    chance = np.empty(buckets)
    mean = np.empty(buckets)
    square = np.empty(buckets)
    for path in range(paths):
        for b in range(buckets):
            chance[b] = mean[b] = square[b] = 0.0
            for t in range(periods):
                severity = lgd[path, t, b]
                spread = dispersion[path, t, b] * max(severity * (1 - severity), 0.0)
                chance[b] += shares[path, t, b]
                mean[b] += shares[path, t, b] * severity
                square[b] += shares[path, t, b] * (severity**2 + spread)
        for g in range(buckets):
            cells = range(groups[g, _FIRST_CELL], groups[g + 1, _FIRST_CELL])
            highest = held = defaulting = expected = variance = 0.0
            for c in cells:
                b = cell_bucket[c]
                highest = max(highest, chance[b])
                held += sums[c, _SUM]
                defaulting += sums[c, _SUM] * chance[b]
                expected += sums[c, _SUM] * mean[b]
                both = min(chance[b], chance[g]) / (chance[b] * chance[g] + 1e-300)
                variance += sums[c, _SQUARES] * (square[b] - mean[b] ** 2)
                variance += 2 * sums[c, _PRODUCTS] * mean[b] * mean[g] * (both - 1)
            if highest < 1e-30:
                continue
            stop = groups[g + 1, _FIRST]
            typical = defaulting / (held + 1e-300)
            if as_equal[g] * typical * (1 - typical) >= _SMOOTH and expected > 0:
                stop = groups[g, _FIRST_SMALL]
                ratio = rng.gamma(expected**2 / variance, variance / expected**2)
                for c in cells:
                    b = cell_bucket[c]
                    losses[path, b] += ratio * sums[c, _SUM] * mean[b]
                    excess = (ratio - 1) * sums[c, _SUM] * mean[b]
                    smooth[0, c] += weight[path] * mean[b]
                    smooth[1, c] += weight[path] * excess / (sums[c, _SQUARES] + 1e-300)
            # The number of borrowers between two whose draw is below `highest` is geometric.
            gap = -1 / math.log1p(-highest) if highest < 1 else 0.0
            first = groups[g, _FIRST]
            own_weight = weight[path]
            if len(cells) == 1:  # Each borrower has one holding, so this loop is the quicker.
                total = 0.0
                h = _next(starts[first] - 1, gap, rng)
                stop = starts[stop]
                while h < stop:
                    draw = highest * rng.random() if periods > 1 else 0.0
                    t = _period(shares, path, g, draw)
                    lost = amount[h] * _severity(lgd[path, t, g], dispersion[path, t, g], rng)
                    total += lost
                    if own_weight != 0:
                        own[h] += own_weight * lost
                    h = _next(h, gap, rng)
                losses[path, g] += total
                continue
            at = _next(first - 1, gap, rng)
            while at < stop:
                draw = highest * rng.random()
                for h in range(starts[at], starts[at + 1]):
                    b = bucket[h]
                    if draw < chance[b]:
                        t = _period(shares, path, b, draw)
                        lost = amount[h] * _severity(lgd[path, t, b], dispersion[path, t, b], rng)
                        losses[path, b] += lost
                        if own_weight != 0:
                            own[h] += own_weight * lost
                at = _next(at, gap, rng)
    return losses
