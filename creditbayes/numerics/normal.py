"""log Φ and the binomial-probit likelihood, as kernels.

Sampling and the filter spend most of their time in log Φ. Piecewise polynomials give it, and its
slope, to rounding error in a fraction of the time of `erfc` and `log`.
"""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri

from creditbayes.runtime.native import inlined, kernel

_LOW, _HIGH, _PIECES_PER_UNIT, _TERMS = -24.0, 9.0, 16, 8


def _polynomials() -> np.ndarray:
    nodes = 0.5 * np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
    centres = np.arange((_HIGH - _LOW) * _PIECES_PER_UNIT + 1) + 0.5
    values = log_ndtr(_LOW + (centres + nodes[:, None]) / _PIECES_PER_UNIT)
    return np.ascontiguousarray(np.linalg.solve(np.vander(nodes), values).T)


_POLYNOMIALS = _polynomials()


def observed_probits(defaults: np.ndarray, obligors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's probit, with half a default added so that it is finite, and its precision."""
    rate = (defaults + 0.5) / (obligors + 1)
    probit = ndtri(rate)
    return probit, obligors * np.exp(-(probit**2)) / (2 * np.pi * rate * (1 - rate))


@inlined
def log_cdf(x: float) -> tuple[float, float]:
    """log Φ(x) and its derivative."""
    if x >= _HIGH:
        return 0.0, 0.0
    if not x >= _LOW:  # Mills's ratio by its asymptotic series; NaN takes this branch too.
        r = 1.0 / (x * x)
        series = 1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r * (1 - 9 * r))))
        return -0.5 * x * x + math.log(series / (-x * math.sqrt(2 * math.pi))), -x / series
    position = (x - _LOW) * _PIECES_PER_UNIT
    u = position - np.floor(position) - 0.5
    piece = np.uint32(np.int32(position))  # The processor converts to a signed number faster.
    slope = _POLYNOMIALS[piece, 0]
    value = slope * u + _POLYNOMIALS[piece, 1]
    for term in range(2, _TERMS):
        slope = slope * u + value
        value = value * u + _POLYNOMIALS[piece, term]
    return value, slope * _PIECES_PER_UNIT


@inlined
def cell_terms(probit: float, defaults: float, obligors: float) -> tuple[float, float, float]:
    """A cell's log-likelihood without its coefficient, its score and its curvature."""
    log_p, hazard_p = log_cdf(probit)
    log_q, hazard_q = log_cdf(-probit)
    survivors = obligors - defaults
    return (
        defaults * log_p + survivors * log_q,
        defaults * hazard_p - survivors * hazard_q,
        defaults * hazard_p * (hazard_p + probit) + survivors * hazard_q * (hazard_q - probit),
    )


@kernel
def table_terms(
    probit: np.ndarray, defaults: np.ndarray, obligors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`cell_terms` for every cell of a table."""
    value, score, curvature = np.empty(probit.shape), np.empty(probit.shape), np.empty(probit.shape)
    for t in range(probit.shape[0]):
        for b in range(probit.shape[1]):
            value[t, b], score[t, b], curvature[t, b] = cell_terms(
                probit[t, b], defaults[t, b], obligors[t, b]
            )
    return value, score, curvature


@kernel
def table_terms_pullback(
    probit: np.ndarray,
    defaults: np.ndarray,
    obligors: np.ndarray,
    value: np.ndarray,
    score: np.ndarray,
    curvature: np.ndarray,
    d_value: np.ndarray,
    d_score: np.ndarray,
    d_curvature: np.ndarray,
) -> np.ndarray:
    """The derivative in the probits, through the log-likelihood alone."""
    d_probit = np.empty(probit.shape)
    for t in range(probit.shape[0]):
        for b in range(probit.shape[1]):
            d_probit[t, b] = d_value[t, b] * score[t, b]
    return d_probit
