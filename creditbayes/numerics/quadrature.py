"""Many one-dimensional integrals at once, each with its own limits.

An integrand receives points with extra leading axes, so that it broadcasts against its parameters.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from creditbayes.numerics.checks import Array

type Integrand = Callable[[Array], Array]

# The tanh-sinh rule on (0, 1). Its nodes crowd towards both ends, on every scale down to 1e-14.
_STEP = 1 / 20
_STEPS = _STEP * np.arange(-60, 61)
_NODES = expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = _STEP * np.pi * np.cosh(_STEPS) * _NODES * _NODES[::-1]

_BLOCK_VALUES = 100_000
_HALVINGS = 42
_NORMAL_RANGE = 40.0  # The normal density underflows beyond it.
_NEGLIGIBLE_LOG = 36.0


def integrate(integrand: Integrand, *limits: ArrayLike) -> Array:
    """Integrate from the first limit to the last, in pieces between those in the middle.

    A singularity or a cliff costs no accuracy if it lies at a limit. Together the limits must
    have the shape of the result.
    """
    ends = np.broadcast_arrays(*limits)
    total = np.zeros(ends[0].shape)
    block = max(1, _BLOCK_VALUES // max(1, total.size))
    for low, high in pairwise(ends):
        if np.array_equal(low, high):
            continue
        for start in range(0, _NODES.size, block):
            nodes = slice(start, start + block)
            values = integrand(low + np.multiply.outer(_NODES[nodes], high - low))
            total += (high - low) * np.tensordot(_WEIGHTS[nodes], values, axes=1)
    return total


def log_integrate_concave(log_integrand: Integrand, shape: tuple[int, ...]) -> Array:
    """The log of ∫ exp(f), for a concave f that includes a standard normal log density.

    The peak may be very narrow, or have a cliff on one side, so find it first and then the point
    on each side where the integrand has vanished.
    """
    sides = np.array([-1.0, 1.0]).reshape(2, *(1,) * len(shape))
    mode, radius = np.zeros(shape), _NORMAL_RANGE
    for _ in range(_HALVINGS):
        left, right = log_integrand(mode + sides * 0.02 * radius)
        mode = mode + np.where(right > left, 0.49, -0.49) * radius
        radius *= 0.51
    peak = log_integrand(mode)

    # On each side, the distances at which f has fallen by half of a negligible amount and by all
    # of it. With a curvature of at least 1, both are within the first step.
    floors = peak - np.multiply.outer([0.5, 1.0], np.full((2, *shape), _NEGLIGIBLE_LOG))
    step = np.sqrt(2 * _NEGLIGIBLE_LOG)
    reach = np.full(floors.shape, step)
    for _ in range(_HALVINGS):
        step /= 2
        reach -= step * (log_integrand(mode + sides * (reach - step)) < floors)
    halfway, end = reach
    brink = np.maximum(end - 8 * (end - halfway), 0)  # Any cliff lies between this and the end.

    def relative(points: Array) -> Array:
        return np.exp(np.minimum(log_integrand(points) - peak, 1.0))

    limits = mode - end[0], mode - brink[0], mode, mode + brink[1], mode + end[1]
    return peak + np.log(integrate(relative, *limits))
