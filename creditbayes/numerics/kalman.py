"""A Kalman filter for a cycle with a memory of two periods, on arrays of draws."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from creditbayes.numerics.normal import observed_probits

type Laws = Sequence[tuple[ArrayLike, ArrayLike, ArrayLike]]
"""For the first period, the second and the rest: the last two periods' weights, and the sd."""


def law_table(laws: Laws, draws: int) -> np.ndarray:
    """The laws as one array, (draw, law, 3)."""
    columns = [np.broadcast_to(np.ravel(entry), draws) for law in laws for entry in law]
    return np.column_stack(columns).astype(float).reshape(draws, -1, 3)


def count_surprises(
    defaults: np.ndarray,
    obligors: np.ndarray,
    intercept: np.ndarray,
    slope: np.ndarray,
    laws: Laws,
    shift: np.ndarray,
) -> np.ndarray:
    """The filter's standardised innovations on the cells' empirical probits.

    They are only about N(0, 1) in small cohorts. A predictive check allows for that, because it
    computes the same on each replicate.
    """
    probit, weight = observed_probits(defaults, obligors)
    slope = np.broadcast_to(np.minimum(slope, -1e-9), intercept.shape)
    information = slope**2 @ weight.T
    pull = slope @ (weight * probit).T - (slope * intercept) @ weight.T
    seen = obligors.any(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return surprises(np.where(seen, pull / information - shift, np.nan), 1 / information, laws)


def surprises(readings: np.ndarray, noise: np.ndarray, laws: Laws) -> np.ndarray:
    """The standardised innovations of `readings` (draw, period), with `noise` their variance."""
    count, periods = readings.shape
    table = law_table(laws, count)
    result = np.full(readings.shape, np.nan)
    mean = np.zeros((count, 2))
    covariance = np.zeros((count, 2, 2))
    step = np.tile(np.eye(2, k=-1), (count, 1, 1))
    for t in range(periods):
        law = table[:, min(t, len(laws) - 1)]
        step[:, 0] = law[:, :2]
        mean = np.matvec(step, mean)
        covariance = step @ covariance @ step.mT
        covariance[:, 0, 0] += law[:, 2] ** 2
        if np.isnan(readings[0, t]):
            continue
        miss = readings[:, t] - mean[:, 0]
        spread = covariance[:, 0, 0] + noise[:, t]
        result[:, t] = miss / np.sqrt(spread)
        gain = covariance[:, 0] / spread[:, None]
        mean = mean + gain * miss[:, None]
        covariance = covariance - gain[:, :, None] * covariance[:, None, 0]
    return result
