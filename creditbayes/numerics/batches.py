"""Monte Carlo errors by batches, which can be subtracted to give the error of a difference.

A figure's deviations are the parts of its error that come from each batch of its draws. Two figures
from the same draws and shocks have nearly the same deviations, and so a precise difference.
"""

import numpy as np

BATCHES = 32


def in_batches(deviations: np.ndarray) -> np.ndarray:
    """Deviations along the first axis, added up for each of `BATCHES` consecutive runs."""
    count = len(deviations)
    sums = np.zeros((BATCHES, *deviations.shape[1:]))
    np.add.at(sums, np.arange(count) * BATCHES // count, deviations)
    return sums * np.sqrt(1 + 1 / max(min(count, BATCHES) - 1, 1))


def error_of(batches: np.ndarray) -> np.ndarray:
    """The standard error, from what `in_batches` gives."""
    return np.sqrt(np.sum(batches**2, axis=0))
