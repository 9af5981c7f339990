"""Maximum likelihood when the factor is AR(1): y_t = θ y_(t−1) + √(1 − θ²) e_t.

The forward filter has no derivatives and is slightly rough. So the search runs in units of
standard errors, which the fit with independent factors supplies, and takes differences over steps
that are wide against the roughness. In log s and artanh θ the ridge s²(1 − θ²) = constant, which
persistent data leave, is nearly straight.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from creditbayes.classical import independent
from creditbayes.classical.history import History
from creditbayes.numerics.checks import Array
from creditbayes.numerics.filter import count_log_likelihood

MAX_THETA = 0.99999
_LIMITS = np.array(
    [[np.log(1e-9), np.log(independent.scale_of(independent.MAX_RHO))], [0, np.arctanh(MAX_THETA)]]
)
_SCALE_STARTS = (0.03, 0.1, 0.3)
_THETA_STARTS = (0.0, 0.3, 0.6, 0.85, 0.96, 0.995, 0.9995)
_STEEP = 0.25  # A search that ends on a slope above this, per standard error, has failed.


class Maximum(NamedTuple):
    """A maximum of the likelihood. Its value is NaN if the search failed."""

    value: float
    rho: float
    theta: float
    pd: Array
    intercept: Array


def serial_algebra() -> threadpool_limits:
    """A context for many searches: BLAS threads slow their tiny matrices tenfold on busy cores."""
    return threadpool_limits(1, user_api="blas")


def maximise(
    history: History,
    *,
    rho: float | None = None,
    theta: float | None = None,
    pd: Array | None = None,
) -> Maximum:
    """Maximise, holding `rho` and `theta` if given and each `pd` that is not NaN."""
    base = independent.maximise(history, history.once, rho=rho, pd=pd)

    def maximum(value: float, point: Array, theta: float) -> Maximum:
        rho, pd = independent.rho_and_pd(point, base.anchor)
        return Maximum(value, float(rho), theta, pd, independent.intercepts(point, base.anchor))

    plain = maximum(float(base.value[0]), base.point[0], theta or 0.0)
    if not history.counted and plain.rho == 0:  # The density is a spike: on the data, or off it.
        return plain._replace(value=np.inf if rho is None else -np.inf)
    if theta == 0 or rho == 0 or np.isnan(plain.value):
        return plain

    scales = [s for s in (base.point[0, -1], *(_SCALE_STARTS if rho is None else ())) if s > 0]
    thetas = _THETA_STARTS if theta is None else (theta,)
    starts = [[*base.point[0, :-1], np.log(s), np.arctanh(t)] for s in scales for t in thetas]
    value, x = _search(history, base, np.array(starts), np.array([rho is None, theta is None]))

    # A gain within the filter's roughness is no evidence against θ = 0, or ρ = 0.
    roughness = 1e-3 if history.counted else 1e-9
    found = maximum(value, np.append(x[:-2], np.exp(x[-2])), float(np.tanh(x[-1])))
    if theta is None and np.isfinite(value) and (value < plain.value + roughness or x[-1] < 1e-9):
        return plain
    if theta is not None and rho is None and history.counted:
        uncorrelated = maximise(history, rho=0.0, theta=theta, pd=pd)
        return uncorrelated if value < uncorrelated.value + roughness else found
    return found


def _search(
    history: History, base: independent.Maxima, starts: Array, free: np.ndarray
) -> tuple[float, Array]:
    """Climb from the best of `starts`. `free` says which of log s and artanh θ may move."""
    values = _log_likelihood(history, starts, base.anchor)
    x, value = starts[np.argmax(values)], values.max()
    axes, units = _axes(history, base, free)
    size = axes.shape[1]
    if not size:
        return float(value), x
    width, tolerance = (0.05, 1e-6) if history.counted else (1e-4, 1e-12)
    stencil = np.vstack([np.zeros(size), width * np.eye(size), -width * np.eye(size)])

    def descent(z: Array, origin: Array, level: float) -> tuple[float, Array]:
        fall = level - _log_likelihood(history, origin + (z + stencil) @ axes.T, base.anchor)
        return fall[0], (fall[1 : size + 1] - fall[size + 1 :]) / (2 * width)

    for _ in range(4):
        bounds = np.tile([-np.inf, np.inf], (size, 1))
        bounds[size - len(units) :] = (_LIMITS - x[-2:, None])[free] / units[:, None]
        options = {"ftol": tolerance, "gtol": np.sqrt(tolerance), "maxls": 8, "maxcor": 30}
        found = minimize(
            descent, np.zeros(size), (x, value), "L-BFGS-B", True, bounds=bounds, options=options
        )
        fall, slope = descent(found.x, x, value)
        x, value = x + axes @ found.x, value - fall
        if np.abs(np.clip(found.x - slope, *bounds.T) - found.x).max() < _STEEP:
            return float(value), x
    return np.nan, x


def _axes(history: History, base: independent.Maxima, free: np.ndarray) -> tuple[Array, Array]:
    """Directions about one standard error long, as columns; and those of log s and artanh θ."""
    information, moving, s = -base.hessian[0], base.free[0, :-1], base.point[0, -1]
    curvature, directions = np.linalg.eigh(information[:-1, :-1][moving][:, moving])
    offsets = np.eye(len(moving))[:, moving] @ directions / np.sqrt(np.maximum(curvature, 1e-3))
    units = np.array([max(information[-1, -1] * s**2, 4), history.observed.sum()]) ** -0.5
    return block_diag(offsets, np.diag(units)[:, free]), units[free]


def _log_likelihood(history: History, x: Array, anchor: Array) -> Array:
    """The log-likelihood at each row of (offsets, log s, artanh θ)."""
    s, theta = np.exp(x[:, -2:-1]), np.tanh(x[:, -1])
    intercept = independent.intercepts(np.hstack([x[:, :-2], s]), anchor)
    if history.counted:
        return count_log_likelihood(history.defaults, history.obligors, intercept, s, theta).sum(1)
    # Rates reveal the factor. Across a gap of g periods, its correlation is θ^g.
    probit = ndtri(history.pooled[history.observed])
    factor = (probit - intercept) / s
    carry = np.zeros_like(factor)
    carry[:, 1:] = theta[:, None] ** np.diff(np.flatnonzero(history.observed))
    shock, variance = factor - carry * np.roll(factor, 1, axis=1), 1 - carry**2
    return (probit**2 - shock**2 / variance - np.log(variance * s**2)).sum(1) / 2
