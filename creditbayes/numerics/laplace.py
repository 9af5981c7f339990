"""Quadratic approximations of the count likelihood, which guide the sampler's coordinates.

Each cell's log-likelihood is replaced by h η − w η²/2 in its probit η_tb = a_b + loading_b f_t.
Nothing here affects the posterior: a poor approximation would only slow the sampler down.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from creditbayes.numerics.normal import observed_probits, table_terms

SWING_STEP = 0.5
"""The spacing, in logs, of the standard deviations of f at which a sparse table is approximated."""
_LOG_SWINGS = np.arange(-2.5, 4.1, SWING_STEP)
_NODES = np.linspace(-5, 5, 41)
_FEW = 3
_LEVEL_SD = 1.5
_FROM_A_PERIOD = 5  # The precision that one period gives the common level, at a usual ρ.


class Expansion(NamedTuple):
    """The expansion at the mode, and what it says of the factor."""

    defaults: np.ndarray
    obligors: np.ndarray
    w: np.ndarray
    h: np.ndarray
    noise_share: float
    """The sampling variance of f_t, as a share of its whole variance."""
    loading: np.ndarray
    """Each bucket's share of the common movement, about 1."""
    loading_precision: np.ndarray


def _solve(
    w: np.ndarray,
    h: np.ndarray,
    loading: np.ndarray,
    swing: np.ndarray,
    mean: np.ndarray,
    precision: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The means and variances of f and η, if f_t ~ N(0, swing) and a ~ N(mean, precision⁻¹).

    Every argument but `loading` may have one leading axis of cases.
    """
    f_precision, f_pull = w @ loading**2 + swing[..., None] ** -2, h @ loading
    coupling = w * loading / f_precision[..., None]
    information = np.eye(len(loading)) * w.sum(-2)[..., None] - (w * loading).mT @ coupling
    covariance = np.linalg.inv(precision + information)
    pull = h.sum(-2) + np.matvec(precision, mean) - np.vecmat(f_pull, coupling)
    a = np.matvec(covariance, pull)
    f = f_pull / f_precision - np.matvec(coupling, a)
    cross = -coupling @ covariance
    f_variance = 1 / f_precision - (cross * coupling).sum(-1)
    variance = np.linalg.diagonal(covariance)[..., None, :] + 2 * loading * cross
    variance = np.maximum(variance + loading**2 * f_variance[..., None], 1e-18)
    return f, f_variance, a[..., None, :] + loading * f[..., None], variance


def expand(defaults: np.ndarray, obligors: np.ndarray, *, by_bucket: bool = False) -> Expansion:
    """Find the mode by Newton steps, with the variance of f estimated along the way."""
    periods, buckets = defaults.shape
    probit = observed_probits(defaults, obligors)[0]
    centre = np.full(buckets, ndtri((defaults.sum() + 0.5) / (obligors.sum() + 1)))
    loading, information, swing = np.ones(buckets), np.zeros(buckets), np.array(0.3)
    for _ in range(12):
        _, score, w = table_terms(probit, defaults, obligors)
        h = w * probit + score
        f, f_variance, mode, _ = _solve(
            w, h, loading, swing, centre, np.eye(buckets) / _LEVEL_SD**2
        )
        probit += np.clip(mode - probit, -1, 1)
        swing = np.sqrt((np.sum(f**2 + f_variance) + 0.3**2) / (periods + 1))
        if by_bucket:
            moves = f[:, None] - f @ w / (w.sum(0) + 1e-12)
            information = (w * moves**2).sum(0)
            loading = np.maximum(((h * moves).sum(0) + 16) / (information + 16), 0.05)
            loading /= np.exp(np.log(loading).mean())
    noise = 1 / (w @ loading**2 + swing**-2)[obligors.any(axis=1)]
    return Expansion(defaults, obligors, w, h, np.median(noise) / swing**2, loading, information)


def sites_by_swing(
    mode: Expansion, mean: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """w and h for a range of log swings, given a normal prior of the thresholds.

    A cell with hardly any defaults has a likelihood that is flat on one side and steep on the
    other, so the best quadratic for it depends on how far the factor swings. These cells are
    matched by expectation propagation. A table without them needs only the mode.
    """
    few = (np.minimum(mode.defaults, mode.obligors - mode.defaults) < _FEW) & (mode.obligors > 0)
    if not few.any():
        return np.zeros(1), mode.w[None], mode.h[None]
    swing = np.exp(_LOG_SWINGS)
    stretch = np.sqrt(1 + swing**2)[:, None]
    prior = mean * stretch, np.linalg.inv(covariance) / stretch[..., None] ** 2
    w, h = (np.repeat(site[None], len(swing), axis=0) for site in (mode.w, mode.h))
    k, n = (
        np.tile(counts[few][:, None], (len(swing), len(_NODES)))
        for counts in (mode.defaults, mode.obligors)
    )
    for _ in range(12):
        centre, variance = (x[:, few] for x in _solve(w, h, mode.loading, swing, *prior)[2:])
        eta = centre[..., None] + np.sqrt(variance)[..., None] * _NODES
        exact = table_terms(eta.reshape(k.shape), k, n)[0].reshape(eta.shape)
        quadratic = (h[:, few, None] - w[:, few, None] * eta / 2) * eta
        weights = softmax(exact - quadratic - _NODES**2 / 2, axis=-1)
        move = weights @ _NODES
        ratio = np.clip(weights @ _NODES**2 - move**2, 0.2, 5)
        gain = np.maximum((1 / ratio - 1) / variance, -w[:, few])
        target = centre + np.sqrt(variance) * move
        w[:, few] += 0.5 * gain
        h[:, few] += 0.5 * ((1 / variance + gain) * target - centre / variance)
    return _LOG_SWINGS, w, h


def independent_prior(
    mode: Expansion, mean: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The means and precisions of independent normals that stand in for the thresholds' prior.

    Where the thresholds share a level, the prior says little about a move of them all. Independent
    ones would add up to much. So a bucket keeps its prior only as far as its own data are weak.
    None means that they would still say more than the factor's path does.
    """
    joint = np.linalg.inv(covariance)
    own = np.diag(joint)
    shared = np.clip(1 - joint.sum() / own.sum(), 0, 1)
    weight = mode.w.sum(axis=0) + 1e-12
    by_data = weight / (own + weight)
    level = np.average(mode.h.sum(axis=0) / weight - mean, weights=by_data)
    precision = own * (1 - shared * by_data)
    excess = np.sum(precision * weight / (precision + weight)) - joint.sum()
    return (mean + shared * level, precision) if excess < _FROM_A_PERIOD * len(mode.w) else None
