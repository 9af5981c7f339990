"""The stationary AR(1) cycle of unit variance, on arrays of draws."""

import numpy as np

from creditbayes.numerics.normal import observed_probits


def advance(start: np.ndarray | None, theta: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """Paths (draw, ..., period) that follow `start`, or begin from the stationary law."""
    column = (-1,) + (1,) * (shocks.ndim - 2)
    theta, paths = theta.reshape(column), shocks.copy()
    noise = np.sqrt(1 - theta**2)
    if start is not None:
        paths[..., 0] = theta * start.reshape(column) + noise * shocks[..., 0]
    for t in range(1, shocks.shape[-1]):
        paths[..., t] = theta * paths[..., t - 1] + noise * shocks[..., t]
    return paths


def bridge(seen: np.ndarray, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Paths (draw, period) with each NaN drawn given the values on both sides of it."""
    paths, missing = seen.copy(), np.isnan(seen[0])
    for t in np.flatnonzero(missing):
        steps = int(np.argmin(missing[t:]))
        ahead = theta**steps
        precision = 1 / (1 - theta**2) + ahead**2 / (1 - ahead**2)
        pull = theta * paths[:, t - 1] / (1 - theta**2) + ahead * seen[:, t + steps] / (
            1 - ahead**2
        )
        paths[:, t] = rng.normal(pull / precision, precision**-0.5)
    return paths


def count_surprises(
    defaults: np.ndarray,
    obligors: np.ndarray,
    intercept: np.ndarray,
    slope: np.ndarray,
    theta: np.ndarray,
    shift: np.ndarray,
) -> np.ndarray:
    """Standardised innovations of a Kalman filter on the cells' empirical probits.

    They are only about N(0, 1) in small cohorts. A predictive check allows for that, because it
    computes the same on each replicate.
    """
    k, n = np.nan_to_num(defaults), np.nan_to_num(obligors)
    probit, weight = observed_probits(k, n)
    slope = np.broadcast_to(np.minimum(slope, -1e-9), intercept.shape)
    information = slope**2 @ weight.T
    pull = slope @ (weight * probit).T - (slope * intercept) @ weight.T
    surprises = np.full(shift.shape, np.nan)
    mean, variance = np.zeros(len(theta)), np.ones(len(theta))
    for t in range(len(n)):
        if n[t].any():
            miss = pull[:, t] / information[:, t] - shift[:, t] - mean
            spread = variance + 1 / information[:, t]
            surprises[:, t] = miss / np.sqrt(spread)
            mean, variance = mean + variance / spread * miss, variance * (1 - variance / spread)
        mean, variance = theta * mean, 1 + theta**2 * (variance - 1)
    return surprises
