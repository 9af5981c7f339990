"""The maps from a factor to the mean LGD that the models use.

They broadcast and check nothing, because they run on millions of draws. Every `sd` must be above
0. Their checked counterparts are in `recovery` and `tasche`.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincc, betaln, log_ndtr, logsumexp, ndtr, ndtri

from creditbayes.numerics.checks import Array

_TINY = 1e-300
_NEVER = 1e-20

type OfPoints = Callable[[np.ndarray], np.ndarray]
"""A function of values of w, which lie along a first axis."""

_NODES = np.linspace(-6, 6, 19)[:, None, None]
_PROBES = np.array([-0.5, 0, 0.5])[:, None, None]


def _tasche_rule(size: int) -> tuple[Array, Array]:
    """Gauss-Legendre in u on (0, 1), for t = sin²(πu/2), which tames the Beta's ends."""
    roots, weights = np.polynomial.legendre.leggauss(size)
    angles = np.pi * (roots + 1) / 4
    return np.sin(angles) ** 2, weights * np.sin(2 * angles) * np.pi / 4


TASCHE_NODES, TASCHE_WEIGHTS = _tasche_rule(32)


def collateral_lgd(i: ArrayLike, sd: ArrayLike) -> Array:
    """h(i; σ) = Φ(−i/σ) − exp(i + σ²/2) Φ(−i/σ − σ) (Gapko 2014, equation 3.24).

    It is the mean of max(1 − C, 0) when the log of the collateral C, per unit of debt, is N(i, σ).
    """
    return np.maximum(ndtr(-np.divide(i, sd)) + collateral_slope(i, sd), 0.0)


def collateral_slope(i: ArrayLike, sd: ArrayLike) -> Array:
    """dh/di = −exp(i + σ²/2) Φ(−i/σ − σ)."""
    i, sd = np.asarray(i), np.asarray(sd)
    return -np.exp(i + sd**2 / 2 + log_ndtr(-i / sd - sd))


def frye_lgd(mean: ArrayLike, sd: ArrayLike) -> Array:
    """The mean of 1 − C held within 0 and 1, for collateral C ~ N(mean, sd).

    It is sd · (g((1 − mean)/sd) − g(−mean/sd)), with g(z) = z Φ(z) + φ(z). A mean below ½ is
    reflected about ½, so that the two terms are never both large.
    """
    excess, sd = np.subtract(mean, 0.5), np.asarray(sd)
    distance = np.abs(excess)
    smaller = sd * (_mean_excess((0.5 - distance) / sd) - _mean_excess((-0.5 - distance) / sd))
    return np.where(excess < 0, 1 - smaller, np.maximum(smaller, 0.0))


def tasche_lgd(
    pd: ArrayLike, rho: ArrayLike, factor: ArrayLike, lgd: ArrayLike, v: ArrayLike
) -> Array:
    """The mean LGD given default and the factor y, in Tasche's (2004) model; `rho` and `v` < 1."""
    return tasche_moments(pd, rho, factor, lgd, v, ndtri)[0]


def tasche_moments(
    pd: ArrayLike,
    rho: ArrayLike,
    factor: ArrayLike,
    lgd: ArrayLike,
    v: ArrayLike,
    quantile: Callable[[Array], Array],
) -> tuple[Array, Array]:
    """That mean and the mean of the squared LGD, where asset values have the `quantile` Q.

    With S the survival function of a Beta of mean `lgd` and variance v · lgd · (1 − lgd), it is

        ∫₀¹ Φ((Q(pd S(t)) − √ρ y)/√(1 − ρ)) dt / Φ((Q(pd) − √ρ y)/√(1 − ρ)),

    by the rule `TASCHE_NODES`, `TASCHE_WEIGHTS`. Only Φ is evaluated at the shape of `factor`.
    """
    pd, lgd, v = np.maximum(pd, 1e-100), np.asarray(lgd), np.asarray(v)
    size = (1 - v) / np.maximum(v, 1e-6)
    a, b = np.maximum(lgd * size, _TINY), np.maximum((1 - lgd) * size, _TINY)
    own = np.sqrt(np.subtract(1, rho))
    shift = np.sqrt(rho) * np.asarray(factor) / own
    log_default = log_ndtr(quantile(pd) / own - shift)
    mean = square = 0.0
    for node, weight in zip(TASCHE_NODES, TASCHE_WEIGHTS, strict=True):
        threshold = quantile(pd * np.maximum(betaincc(a, b, node), _NEVER)) / own
        survival = weight * np.exp(log_ndtr(threshold - shift) - log_default)
        mean += survival
        square += 2 * node * survival
    is_constant = v == 0
    return (
        np.where(is_constant, lgd, np.minimum(mean, 1.0)),
        np.where(is_constant, lgd**2, np.minimum(square, 1.0)),
    )


def _mean_excess(z: Array) -> Array:
    """E max(z − Z, 0) for a standard normal Z."""
    return z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def log_beta_mixture(
    seen: np.ndarray,
    size: np.ndarray,
    curve: OfPoints,
    mean: np.ndarray,
    sd: np.ndarray,
    log_density: OfPoints,
) -> np.ndarray:
    """log ∫ Beta(seen; mean curve(w), shapes that add up to size) p(w) dw, by (draw, period).

    w has this `mean`, `sd` and `log_density`. The trapezoid rule is centred on the peak.
    """

    def beta(w: np.ndarray) -> np.ndarray:
        a = curve(w) * size
        return (a - 1) * np.log(seen) + (size - a - 1) * np.log1p(-seen) - betaln(a, size - a)

    centre = mean
    width = sd
    for _ in range(8):  # Newton steps, with differences at the integrand's own scale.
        w = centre + width * _PROBES
        low, middle, high = beta(w) - 0.5 * ((w - mean) / sd) ** 2
        curvature = np.maximum(4 * (2 * middle - low - high), 0.5 * (width / sd) ** 2)
        centre = centre + np.clip(width * (high - low) / curvature, -3 * sd - 1, 3 * sd + 1)
        width = width / np.sqrt(curvature)
    w = centre + width * _NODES
    return logsumexp(beta(w) + log_density(w), axis=0) + np.log(width * np.ptp(_NODES[:2]))
