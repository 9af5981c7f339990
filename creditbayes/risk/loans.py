"""Each borrower's own default, given the paths of its bucket.

A bucket's largest borrowers are always simulated one by one. So are the rest, unless so many of
them default on a path that their total is smooth: then it is one draw with the right mean and
variance.
"""

import math

import numpy as np
import pandas as pd

from creditbayes.risk.book import Book
from creditbayes.runtime.native import kernel

_POOL_WIDTH = 0.05
_LARGEST = 500
_SMOOTH = 30.0  # Equal loans' variance in defaults, at which the skewness is below 0.2.
# What is known of each bucket's smaller borrowers.
_FIRST, _SUM, _SQUARES, _AS_EQUAL = range(4)


class LoanSimulator:
    """Simulates a finite book. The work grows with the number of defaults, up to a point."""

    def __init__(self, book: Book) -> None:
        self._at_risk = book.at_risk
        borrower = book.column("borrower", None)
        self._owner = np.arange(len(book.share)) if borrower is None else pd.factorize(borrower)[0]
        amount = np.bincount(self._owner, self._at_risk)
        bucket = np.empty(len(amount), dtype=np.int64)
        bucket[self._owner] = book.bucket
        self._order = np.lexsort((-amount, bucket))
        self._bucket = bucket[self._order]
        self._amount = amount[self._order]
        self._edges = np.searchsorted(self._bucket, np.arange(len(book.buckets) + 1))
        self._is_small = np.arange(len(amount)) - self._edges[self._bucket] >= _LARGEST
        small = self._amount * self._is_small
        sums = [np.bincount(self._bucket, small**power, len(book.buckets)) for power in (1, 2, 3)]
        first = np.minimum(self._edges[:-1] + _LARGEST, self._edges[1:])
        as_equal = sums[1] * (sums[1] / np.maximum(sums[2], 1e-300)) ** 2
        self._small = np.column_stack([first, sums[0], sums[1], as_equal])

    def defaults(self, shares: np.ndarray) -> float:
        """How many defaults are simulated on an average path, from shares (..., bucket)."""
        is_smooth = self._small[:, _AS_EQUAL] * shares * (1 - shares) >= _SMOOTH
        count = np.where(is_smooth, self._small[:, _FIRST], self._edges[1:]) - self._edges[:-1]
        return float(np.mean(np.sum(shares * count, axis=-1)))

    def run(
        self,
        shares: np.ndarray,
        lgd: np.ndarray,
        dispersion: np.ndarray | float,
        weight: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each path's loss by bucket, and each borrower's summed over paths with these weights."""
        flat = [
            np.array(np.broadcast_to(x, shares.shape), order="C").reshape(-1, *shares.shape[2:])
            for x in (shares, lgd, dispersion)
        ]
        own = np.zeros(len(self._amount) if weight.any() else 0)
        smooth = np.zeros((2, len(self._small)))
        book = self._edges, self._amount, self._small
        losses = _simulate(*flat, *book, weight.ravel(), own, smooth, rng)
        if len(own):
            level, tilt = smooth[:, self._bucket]
            own += self._is_small * self._amount * (level + tilt * self._amount)
        return losses, own

    def pooled(self, by_borrower: np.ndarray) -> np.ndarray:
        """Simulated contributions by loan in the book's order, with most of their noise removed.

        Borrowers of one bucket whose amounts lie within 5% contribute at nearly the same rate, so
        their loans share the total in proportion to their amounts.
        """
        size = np.round(np.log(np.maximum(self._amount, 1e-300)) / _POOL_WIDTH).astype(np.int64)
        pool = pd.factorize(size * len(self._edges) + self._bucket)[0]
        rates = np.bincount(pool, by_borrower) / np.maximum(np.bincount(pool, self._amount), 1e-300)
        rate = np.empty(len(pool))
        rate[self._order] = rates[pool]
        return rate[self._owner] * self._at_risk


@kernel
def _simulate(
    shares: np.ndarray,
    lgd: np.ndarray,
    dispersion: np.ndarray,
    edges: np.ndarray,
    amount: np.ndarray,
    small: np.ndarray,
    weight: np.ndarray,
    own: np.ndarray,
    smooth: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """`smooth` gathers a small borrower's mean loss given their total, in amount and amount²."""
    paths, periods, buckets = shares.shape
    losses = np.zeros((paths, buckets))
    for path in range(paths):
        for b in range(buckets):
            chance = mean = square = total = 0.0
            for t in range(periods):
                severity = lgd[path, t, b]
                spread = dispersion[path, t, b] * max(severity * (1 - severity), 0.0)
                chance += shares[path, t, b]
                mean += shares[path, t, b] * severity
                square += shares[path, t, b] * (severity**2 + spread)
            if chance < 1e-30:
                continue
            stop = edges[b + 1]
            if small[b, _AS_EQUAL] * chance * (1 - chance) >= _SMOOTH and mean > 0:
                stop = int(small[b, _FIRST])
                expected = small[b, _SUM] * mean
                variance = small[b, _SQUARES] * (square - mean**2)
                total = rng.gamma(expected**2 / variance, variance / expected)
                smooth[0, b] += weight[path] * mean
                smooth[1, b] += weight[path] * (total - expected) / small[b, _SQUARES]
            # The number of survivors between two defaults is geometric.
            gap = -1 / math.log1p(-chance) if chance < 1 else 0.0
            at = edges[b] - 1
            while True:
                at += 1 + int(min(gap * rng.standard_exponential(), 1e15))
                if at >= stop:
                    break
                t = 0
                left = chance * rng.random() if periods > 1 else 0.0
                while t < periods - 1 and left >= shares[path, t, b]:
                    left -= shares[path, t, b]
                    t += 1
                severity = lgd[path, t, b]
                v = dispersion[path, t, b]
                if v > 0 and 0 < severity < 1:
                    severity = rng.beta(severity * (1 / v - 1), (1 - severity) * (1 / v - 1))
                total += severity * amount[at]
                if weight[path] != 0:
                    own[at] += weight[path] * severity * amount[at]
            losses[path, b] = total
    return losses
