"""The likelihood under independent factors, with its first and second derivatives.

The parameters are each bucket's intercept a_b = Φ⁻¹(pd_b)/√(1 − ρ) and the factor's scale
s = √(ρ/(1 − ρ)), so that a cell's conditional PD is Φ(a_b + s y_t). Unlike the forward filter's,
this likelihood is smooth to rounding error, as Newton's method needs.
"""

import math

import numpy as np
from scipy.special import gammaln, ndtri

from creditbayes.classical.history import History
from creditbayes.numerics.checks import Array
from creditbayes.numerics.normal import cell_terms
from creditbayes.runtime.native import kernel

_SPACING = 0.8  # In standard deviations; the trapezoid rule's error on a normal density is 1e-13.
_NEGLIGIBLE = 25.0  # A fall in log density from the mode.
_MOST_NODES = 20_000
VARIANCE_FLOOR = 1e-24  # Keeps the density of a constant series of rates finite.


def derivatives(history: History, weights: Array, parameters: Array) -> tuple[Array, Array, Array]:
    """The log-likelihood of each weighted sample, and its gradient and Hessian in (a, s)."""
    if not history.counted:
        return _of_rates(history, weights, parameters)
    k, n = history.defaults, history.obligors
    count, size = parameters.shape
    value = weights @ (gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)).sum(1)
    gradient, hessian = np.zeros((count, size)), np.zeros((count, size, size))
    _of_counts(k, n, weights, parameters, value, gradient, hessian, np.zeros((size + 5, size + 1)))
    return value, gradient, hessian


def probit_moments(history: History, weights: Array) -> tuple[Array, Array]:
    """The mean and variance of the rates' probits in each weighted sample."""
    probit = ndtri(np.where(history.observed, history.pooled, 0.5))
    mean = weights @ probit / weights.sum(1)
    variance = (weights * (probit - mean[:, None]) ** 2).sum(1) / weights.sum(1)
    return mean, np.maximum(variance, VARIANCE_FLOOR)


def _of_rates(history: History, weights: Array, parameters: Array) -> tuple[Array, Array, Array]:
    """The Vasicek density: the probit z is N(a, s), and the Jacobian is 1/φ(z)."""
    (a, s), size = parameters.T, weights.sum(1)
    mean, variance = probit_moments(history, weights)
    gap = (mean - a) / s
    square = variance / s**2 + gap**2
    value = size * ((variance + mean**2 - square) / 2 - np.log(np.abs(s)))
    gradient = np.array([gap, square - 1]) * size / s
    hessian = -np.array([[np.ones_like(s), 2 * gap], [2 * gap, 3 * square - 1]]) * size / s**2
    return value, gradient.T, hessian.T


@kernel
def _mode(k: Array, n: Array, parameters: Array) -> tuple[float, float, float]:
    """The factor's mode in one period, with the log integrand and its curvature there."""
    s, y, low, high = parameters[-1], 0.0, -math.inf, math.inf
    for _ in range(200):
        value, slope, curvature = -0.5 * y * y, -y, 1.0
        for b in range(len(k)):
            v, score, w = cell_terms(parameters[b] + s * y, k[b], n[b])
            value, slope, curvature = value + v, slope + s * score, curvature + s * s * w
        if not slope * slope > 0.01 * curvature:
            break
        low, high = (y, high) if slope > 0 else (low, y)
        step = y + slope / curvature
        y = step if low < step < high else 0.5 * (low + high)
    return y, value, curvature


@kernel
def _period(k: Array, n: Array, parameters: Array, work: Array) -> float:
    """One period's log-likelihood, by the trapezoid rule on f = log p(counts, y).

    With x = (a, s, y), and expectations over y given the counts, the rows of `work` receive
    E[∇²f + ∇f ∇fᵀ] (its lower triangle), then E[∇f], then −E[∂∇f/∂y]. Two more are scratch.
    """
    size, s = len(k), parameters[-1]
    second, first, coupling, slope, bends = work[:-4], work[-4], work[-3], work[-2], work[-1]
    work[:] = 0.0
    mode, top, curvature = _mode(k, n, parameters)
    # Away from the mode, a cohort without defaults has a cliff of width 1/(s √(2 log n)).
    step = 1 / math.sqrt(curvature / _SPACING**2 + 8 * s * s * math.log(2 + n.sum()))
    mass = 0.0
    for direction in (1, -1):
        for node in range(0 if direction > 0 else 1, _MOST_NODES):
            y = mode + direction * node * step
            value, score, bend = -0.5 * y * y - top, 0.0, 0.0
            for b in range(size):
                v, slope[b], bends[b] = cell_terms(parameters[b] + s * y, k[b], n[b])
                value, score, bend = value + v, score + slope[b], bend + bends[b]
            if not value > -_NEGLIGIBLE:
                break
            slope[size], slope[size + 1] = y * score, s * score - y
            weight = math.exp(value)
            mass += weight
            for i in range(size + 2):
                first[i] += weight * slope[i]
                for j in range(i + 1):
                    second[i, j] += weight * slope[i] * slope[j]
            for b in range(size):
                second[b, b] -= weight * bends[b]
                second[size, b] -= weight * y * bends[b]
                coupling[b] += weight * s * bends[b]
            second[size, size] -= weight * y * y * bend
            coupling[size] += weight * (s * y * bend - score)
            coupling[size + 1] += weight * (s * s * bend + 1)
    for j in range(size + 2):
        second[size + 1, j] -= coupling[j]
        for i in range(len(work)):
            work[i, j] /= mass
    return top + math.log(mass * step / math.sqrt(2 * math.pi))


@kernel
def _of_counts(
    defaults: Array,
    obligors: Array,
    weights: Array,
    parameters: Array,
    value: Array,
    gradient: Array,
    hessian: Array,
    work: Array,
) -> None:
    """Add up the periods: the gradient is E[∇f] and the Hessian E[∇²f] + Cov[∇f] (Louis).

    In large cohorts those two terms nearly cancel, and rounding would swamp their sum. So y is
    moved along with the mode as a parameter changes. That leaves the integral as it is, since y's
    own row is zero in exact arithmetic, but it takes the rounding error out.
    """
    size = parameters.shape[1]
    second, first, coupling = work[:-4], work[-4], work[-3]
    for sample in range(len(weights)):
        for t in range(len(defaults)):
            weight = weights[sample, t]
            if weight == 0:
                continue
            value[sample] += weight * _period(defaults[t], obligors[t], parameters[sample], work)
            for i in range(size):
                c_i = coupling[i] / coupling[size]
                g_i = first[i] - c_i * first[size]
                gradient[sample, i] += weight * g_i
                for j in range(i + 1):
                    c_j = coupling[j] / coupling[size]
                    term = second[i, j] - g_i * (first[j] - c_j * first[size])
                    term += c_i * (c_j * second[size, size] - second[size, j])
                    hessian[sample, i, j] += weight * (term - c_j * second[size, i])
                    hessian[sample, j, i] = hessian[sample, i, j]
