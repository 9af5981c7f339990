"""Maximum likelihood under independent factors, by Newton's method on many samples at once.

A point is (offset_1, …, offset_B, s), with intercepts a_b = anchor_b √(1 + s²) + offset_b. A PD
is held by anchoring its bucket at Φ⁻¹(pd) with no offset. Free buckets move by their offsets,
since large cohorts fix the differences between intercepts whatever s is.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from creditbayes.classical.history import History
from creditbayes.classical.integral import VARIANCE_FLOOR, derivatives, probit_moments
from creditbayes.numerics.checks import Array

MAX_RHO = 0.999
_FAR = 1e4  # The size of an intercept whose PD is 0 or 1.
_STARTS = (0.05, 0.5)  # Cohorts of very unequal size can give the likelihood two peaks in s.
_GAIN = 1e-9  # A search ends when a step promises less log-likelihood than this.


class Maxima(NamedTuple):
    """The maximum for each sample. Its value is NaN if the search failed."""

    point: Array
    value: Array
    hessian: Array
    free: np.ndarray
    anchor: Array


def scale_of(rho: float) -> float:
    """s = √(ρ/(1 − ρ))."""
    return float(np.sqrt(rho / (1 - rho)))


def intercepts(point: Array, anchor: Array) -> Array:
    """The intercepts at one point or many."""
    return anchor * np.hypot(1, point[..., -1:]) + point[..., :-1]


def rho_and_pd(point: Array, anchor: Array) -> tuple[Array, Array]:
    """ρ and the PDs at one point or many."""
    variance = point[..., -1] ** 2
    rho = np.where(variance < 4 * VARIANCE_FLOOR, 0, variance / (1 + variance))
    rho = np.where(rho > MAX_RHO - 1e-9, MAX_RHO, rho)
    return rho, ndtr(intercepts(point, anchor) / np.hypot(1, point[..., -1:]))


def maximise(
    history: History, weights: Array, *, rho: float | None = None, pd: Array | None = None
) -> Maxima:
    """Maximise for each row of `weights`, holding `rho` if given and each `pd` that is not NaN."""
    held = np.zeros(len(history.buckets), bool) if pd is None else np.isfinite(pd)
    anchor = np.zeros(len(held))
    if pd is not None:
        anchor = ndtri(np.where(held, pd, pd[held][0]))
    moving = history.mixed(weights) & ~held
    with np.errstate(all="ignore"):
        threshold = ndtri(weights @ history.defaults / (weights @ history.obligors))
    threshold = np.nan_to_num(threshold, nan=-_FAR, neginf=-_FAR, posinf=_FAR)

    def evaluate(rows: np.ndarray, point: Array) -> tuple[Array, Array, Array]:
        return _anchored(history, weights[rows], point, anchor)

    def search(s: float | Array, s_free: bool) -> Maxima:
        scale = np.broadcast_to(s, len(weights))[:, None]
        start = np.hstack([np.where(held, 0, threshold - anchor) * np.hypot(1, scale), scale])
        free = np.hstack([moving, np.full(scale.shape, s_free)])
        with np.errstate(all="ignore"):
            return Maxima(*_newton(evaluate, start, free), free, anchor)

    if rho is not None:
        return search(scale_of(rho), False)
    if not history.counted:
        mean, variance = probit_moments(history, weights)
        return search(np.sqrt(variance + held * (mean - anchor) ** 2).clip(max=10), True)
    best, failed = search(0.0, False), np.ones(len(weights), bool)
    rounding = 1e-15 * history.obligors.sum()
    for s in _STARTS:
        found = search(s, True)
        failed &= np.isnan(found.value)
        better = found.value > best.value + 1e-7 + rounding
        for kept, new in zip(best[:-1], found[:-1], strict=True):
            kept[better] = new[better]
    best.value[failed] = np.nan
    return best


def _anchored(
    history: History, weights: Array, point: Array, anchor: Array
) -> tuple[Array, Array, Array]:
    """The likelihood's derivatives in (a, s), carried over to (offsets, s) by the chain rule."""
    s = point[:, -1:]
    value, gradient, hessian = derivatives(
        history, weights, np.hstack([intercepts(point, anchor), s])
    )
    if anchor.any():
        root, pull = np.hypot(1, s), gradient[:, :-1] @ anchor
        gradient[:, -1] += pull * (s / root)[:, 0]
        hessian[:, :, -1] += hessian[:, :, :-1] @ anchor * s / root
        hessian[:, -1, :] += anchor @ hessian[:, :-1, :] * s / root
        hessian[:, -1, -1] += pull / root[:, 0] ** 3
    return value, gradient, hessian


def _newton(
    evaluate: Callable[[np.ndarray, Array], tuple[Array, Array, Array]],
    point: Array,
    free: np.ndarray,
) -> tuple[Array, Array, Array]:
    """Climb from each row of `point`, halving a step that does not go up."""
    rows, reach, limit = np.arange(len(point)), np.ones(len(point)), scale_of(MAX_RHO)
    value, gradient, hessian = evaluate(rows, point)
    promise = np.full(len(point), np.inf)
    for _ in range(300):
        rows = rows[np.isfinite(hessian[rows]).all(axis=(1, 2))]
        moving = free[rows]
        moving[:, -1] &= (point[rows, -1] < limit) | (gradient[rows, -1] < 0)
        step = _step(gradient[rows], hessian[rows], moving)
        promise[rows] = (step * gradient[rows]).sum(1)
        length = np.abs(step).max(1, initial=0) / (0.5 + point[rows, -1])
        step *= (reach[rows] / np.maximum(length, 1))[:, None]
        going = promise[rows] * reach[rows] > _GAIN
        rows, trial = rows[going], (point[rows] + step)[going]
        if not rows.size:
            break
        trial[:, -1] = np.minimum(np.abs(trial[:, -1]), limit)  # The likelihood is even in s.
        found = evaluate(rows, trial)
        rose = found[0] > value[rows]
        for kept, new in zip((point, value, gradient, hessian), (trial, *found), strict=True):
            kept[rows[rose]] = new[rose]
        reach[rows] = np.where(rose, 1, reach[rows] / 2)
    # Rounding in a large table's likelihood may stop the climb early, but only just.
    return point, np.where(promise < 1e-3, value, np.nan), hessian


def _step(gradient: Array, hessian: Array, moving: np.ndarray) -> Array:
    """Newton's step in the moving coordinates, turned uphill where the surface is convex."""
    unit = moving / np.sqrt(np.abs(np.einsum("rii->ri", hessian)) + 1e-8)
    curvature, axes = np.linalg.eigh(hessian * unit[:, :, None] * unit[:, None, :])
    along = np.einsum("rij,ri->rj", axes, unit * gradient) / np.maximum(np.abs(curvature), 1e-13)
    return unit * np.einsum("rij,rj->ri", axes, along)
