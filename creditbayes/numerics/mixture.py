"""Heavy-tailed shocks as finite mixtures of normals."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

_NODES = 20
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
