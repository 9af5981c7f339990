"""Each loan's own default, simulated exactly, given the paths of its bucket."""

import math

import numpy as np

from creditbayes.risk.book import Book
from creditbayes.runtime.native import kernel

_POOL_WIDTH = 0.05


class LoanSimulator:
    """Simulates a finite book. The work grows with the number of defaults, not of loans."""

    def __init__(self, book: Book) -> None:
        self._order = np.argsort(book.bucket, kind="stable")
        self._bucket, self._amount = book.bucket[self._order], book.at_risk[self._order]
        self._edges = np.searchsorted(self._bucket, np.arange(len(book.buckets) + 1))

    def run(
        self,
        shares: np.ndarray,
        lgd: np.ndarray,
        dispersion: np.ndarray | float,
        weight: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each path's loss by bucket, and each loan's loss summed over paths with these weights."""
        flat = [
            np.array(np.broadcast_to(x, shares.shape), order="C").reshape(-1, *shares.shape[2:])
            for x in (shares, lgd, dispersion)
        ]
        by_loan = np.zeros(len(self._amount) if weight.any() else 0)
        losses = _simulate(*flat, self._edges, self._amount, weight.ravel(), by_loan, rng)
        return losses, by_loan

    def pooled(self, by_loan: np.ndarray) -> np.ndarray:
        """Simulated contributions in the book's order, with most of their noise removed.

        Loans of one bucket whose amounts lie within 5% contribute at nearly the same rate, so they
        share their total in proportion to their amounts.
        """
        size = np.round(np.log(np.maximum(self._amount, 1e-300)) / _POOL_WIDTH).astype(np.int64)
        pool = np.unique(size * len(self._edges) + self._bucket, return_inverse=True)[1]
        rate = np.bincount(pool, by_loan) / np.maximum(np.bincount(pool, self._amount), 1e-300)
        result = np.empty(len(by_loan))
        result[self._order] = rate[pool] * self._amount
        return result


@kernel
def _simulate(
    shares: np.ndarray,
    lgd: np.ndarray,
    dispersion: np.ndarray,
    edges: np.ndarray,
    amount: np.ndarray,
    weight: np.ndarray,
    by_loan: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    paths, periods, buckets = shares.shape
    losses = np.zeros((paths, buckets))
    for path in range(paths):
        for b in range(buckets):
            pd = 0.0
            for t in range(periods):
                pd += shares[path, t, b]
            if pd < 1e-30:
                continue
            # The number of survivors between two defaults is geometric.
            gap = -1 / math.log1p(-pd) if pd < 1 else 0.0
            loan, total = edges[b] - 1, 0.0
            while True:
                loan += 1 + int(min(gap * rng.standard_exponential(), 1e15))
                if loan >= edges[b + 1]:
                    break
                t, left = 0, pd * rng.random() if periods > 1 else 0.0
                while t < periods - 1 and left >= shares[path, t, b]:
                    left -= shares[path, t, b]
                    t += 1
                severity, v = lgd[path, t, b], dispersion[path, t, b]
                if v > 0 and 0 < severity < 1:
                    severity = rng.beta(severity * (1 / v - 1), (1 - severity) * (1 / v - 1))
                total += severity * amount[loan]
                if weight[path] != 0:
                    by_loan[loan] += weight[path] * severity * amount[loan]
            losses[path, b] = total
    return losses
