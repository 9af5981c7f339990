"""A Kalman filter for a cycle with a memory of two periods, on arrays of draws."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from creditbayes.numerics.filter import filled
from creditbayes.numerics.normal import observed_probits
from creditbayes.runtime.native import kernel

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
    table = law_table(laws, len(readings))
    return _surprises(filled(readings, readings.shape), filled(noise, readings.shape), table)


@kernel
def _surprises(readings: np.ndarray, noise: np.ndarray, laws: np.ndarray) -> np.ndarray:
    """The state is the last value and the one before it, with their variances and covariance."""
    result = np.empty(readings.shape)
    for d in range(len(readings)):
        mean = earlier = variance = earlier_variance = cross = 0.0
        for t in range(readings.shape[1]):
            law = laws[d, min(t, laws.shape[1] - 1)]
            mean, earlier = law[0] * mean + law[1] * earlier, mean
            with_earlier = law[0] * cross + law[1] * earlier_variance
            cross = law[0] * variance + law[1] * cross
            earlier_variance = variance
            variance = law[0] * cross + law[1] * with_earlier + law[2] ** 2
            miss = readings[d, t] - mean
            spread = variance + noise[d, t]
            result[d, t] = miss / math.sqrt(spread)
            if not math.isnan(readings[d, t]):
                mean += variance / spread * miss
                earlier += cross / spread * miss
                earlier_variance -= cross**2 / spread
                cross -= variance * cross / spread
                variance -= variance**2 / spread
    return result
