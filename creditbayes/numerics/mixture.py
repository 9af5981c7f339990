"""Heavy-tailed shocks as finite mixtures of normals."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from creditbayes.runtime.native import subroutine
from creditbayes.runtime.threads import blocks, map_threads

_NODES = 20
_MOST_STEPS = 40
_BLOCK_VALUES = 2**14
_FALLS = np.array([11.0, 19.0])  # In log density, towards small and towards large variances.


class Mixture(NamedTuple):
    """The weight, mean and variance of each normal, shaped (draw, component)."""

    weight: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    def diluted_cdf(self, value: np.ndarray, loading: np.ndarray) -> np.ndarray:
        """P(loading · x + √(1 − loading²) N(0, 1) < value), all shaped (draw, column)."""
        loading = loading[..., None]
        sd = np.sqrt(1 + loading**2 * (self.variance[:, None] - 1))
        below = ndtr((value[..., None] - loading * self.mean[:, None]) / sd)
        return (self.weight[:, None] * below).sum(axis=-1)

    def diluted_quantile(self, probability: np.ndarray, loading: np.ndarray) -> np.ndarray:
        """The inverse of `diluted_cdf`."""
        target = np.broadcast_arrays(ndtri(probability), loading, self.weight[:, :1])[0]
        by_draw = [np.broadcast_to(x, (len(target), x.shape[-1])) for x in (loading, *self)]

        def solved(rows: slice) -> np.ndarray:
            own, *mixture = (x[rows] for x in by_draw)
            return Mixture(*mixture).at_probit(target[rows], own)

        parts = blocks(len(target), _BLOCK_VALUES // target.shape[1])
        return np.concatenate(map_threads(solved, parts))

    def at_probit(self, target: np.ndarray, loading: np.ndarray) -> np.ndarray:
        """Where `diluted_cdf` has this probit. That is nearly linear, so secants find it."""
        value = target
        slope = np.ones(value.shape)
        miss = ndtri(self.diluted_cdf(value, loading)) - target
        for _ in range(_MOST_STEPS):
            if np.abs(miss).max() < 1e-7:
                break
            step = -miss / slope
            value = value + step
            change = (
                ndtri(np.clip(self.diluted_cdf(value, loading), 1e-300, 1 - 1e-16)) - target - miss
            )
            moved = np.abs(change) > 1e-12
            slope[moved] = np.clip(change[moved] / step[moved], 1e-3, None)
            miss += change
        return value


def mixing_nodes(
    log_density: Callable[[np.ndarray], np.ndarray], mode: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule's weights and nodes for a log-concave density with modes (draw, 1)."""
    floor = log_density(mode) - _FALLS
    sides = np.array([-1.0, 1.0])
    log_reach = np.zeros(floor.shape)
    with np.errstate(over="ignore"):
        for step in 8 * 0.5 ** np.arange(12):
            inside = log_density(mode + sides * np.exp(log_reach)) > floor
            log_reach += np.where(inside, step, -step)
    ends = mode + sides * np.exp(log_reach)
    nodes = np.linspace(ends[:, 0], ends[:, 1], _NODES, axis=1)
    return softmax(log_density(nodes), axis=1), nodes


@subroutine
def restart(mean: np.ndarray, cov: np.ndarray, from_mean: np.ndarray, from_cov: np.ndarray) -> None:
    """Copy one normal into another. Loops compile far sooner than slices."""
    for i in range(len(mean)):
        mean[i] = from_mean[i]
        for j in range(len(mean)):
            cov[i, j] = from_cov[i, j]


@subroutine
def merge(
    log_weights: np.ndarray, means: np.ndarray, covs: np.ndarray, mean: np.ndarray, cov: np.ndarray
) -> float:
    """Normalise a mixture's weights, write its moments, and return the log of its former mass."""
    if len(log_weights) == 1:
        restart(mean, cov, means[0], covs[0])
        return log_weights[0]
    top = log_weights.max()
    mass = 0.0
    for log_weight in log_weights:
        mass += math.exp(log_weight - top)
    log_mass = top + math.log(mass)
    mean.fill(0.0)
    cov.fill(0.0)
    for k in range(len(log_weights)):
        log_weights[k] -= log_mass
        for i in range(len(mean)):
            mean[i] += math.exp(log_weights[k]) * means[k, i]
    for k in range(len(log_weights)):
        weight = math.exp(log_weights[k])
        for i in range(len(mean)):
            for j in range(len(mean)):
                apart = (means[k, i] - mean[i]) * (means[k, j] - mean[j])
                cov[i, j] += weight * (covs[k, i, j] + apart)
    return log_mass
