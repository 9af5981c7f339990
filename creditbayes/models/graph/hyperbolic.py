"""The generalized hyperbolic distribution, standardised to mean 0 and variance 1.

Before standardising it is SciPy's `genhyperbolic(p=lam, a, b)`, with a = zeta / √(1 − skew²) and
b = skew · a. A small zeta means heavy tails, and a large one is close to the normal.
"""

import numpy as np

from creditbayes.models.graph.backend import ARRAYS, Backend, Value
from creditbayes.numerics.mixture import Mixture, mixing_nodes

_NEARLY_NORMAL = (
    1e9  # The skewness is under 1e-4 at this zeta. Beyond it, rounding would take over.
)
_LARGE = 2e3


def _limited(xp: Backend, zeta: Value) -> Value:
    return xp.where(zeta > _NEARLY_NORMAL, _NEARLY_NORMAL, zeta)


def _raw_moments(xp: Backend, lam: Value, zeta: Value, skew: Value) -> tuple[Value, Value, Value]:
    """The mean and standard deviation before standardising, and log(e^ζ K_lam(ζ))."""
    log_k = xp.log_kve(lam, zeta)
    ratio = xp.exp(xp.log_kve(lam + 1, zeta) - log_k)
    tilt = skew / xp.sqrt(1 - skew**2)
    variance = ratio / zeta + tilt**2 * (1 - ratio**2 + 2 * (lam + 1) * ratio / zeta)
    return tilt * ratio, xp.sqrt(variance), log_k


def logpdf(xp: Backend, value: Value, lam: Value, zeta: Value, skew: Value) -> Value:
    """The log density."""
    zeta = _limited(xp, zeta)
    mean, sd, log_k = _raw_moments(xp, lam, zeta, skew)
    x = mean + sd * value
    root = xp.sqrt(1 - skew**2)
    a = zeta / root
    radius = xp.sqrt(1 + x**2)
    constant = lam * xp.log(zeta) - log_k + xp.log(sd) - 0.5 * np.log(2 * np.pi)
    bessel = xp.log_kve(lam - 0.5, a * radius) + (lam - 0.5) * xp.log(radius / a)
    # This is a (radius − skew x) − zeta, without the difference of large numbers.
    tilt = skew / root
    fall = zeta * (x - tilt) ** 2 / abs(1 + radius / root + tilt * x)
    return constant + bessel - fall


def from_normal(xp: Backend, z: Value, lam: Value, zeta: Value, skew: Value) -> Value:
    """The quantile at Φ(z)."""
    zeta = _limited(xp, zeta)
    mean, sd, _ = _raw_moments(xp, lam, zeta, skew)
    return (xp.hyperbolic_from_normal(z, lam, zeta, skew) - mean) / sd


def mixture(lam: np.ndarray, zeta: np.ndarray, skew: np.ndarray) -> Mixture:
    """Before standardising it is tilt · W + √(W / ζ) N(0, 1), and log W is log-concave."""
    zeta = _limited(ARRAYS, zeta)
    mean, sd, _ = _raw_moments(ARRAYS, lam, zeta, skew)
    weight, nodes = mixing_nodes(lambda u: lam * u - zeta * np.cosh(u), np.arcsinh(lam / zeta))
    w = np.exp(nodes)
    return Mixture(weight, (skew / np.sqrt(1 - skew**2) * w - mean) / sd, w / zeta / sd**2)


def cumulants(lam: np.ndarray, zeta: np.ndarray, skew: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The skewness and the excess kurtosis, from the cumulants of W."""
    zeta = _limited(ARRAYS, zeta)
    _, sd, log_k = _raw_moments(ARRAYS, lam, zeta, skew)
    m1, m2, m3, m4 = (np.exp(ARRAYS.log_kve(lam + n, zeta) - log_k) for n in range(1, 5))
    k2 = m2 - m1**2
    k3 = m3 - 3 * m2 * m1 + 2 * m1**3
    k4 = m4 - 4 * m3 * m1 - 3 * m2**2 + 12 * m2 * m1**2 - 6 * m1**4
    # Where W hardly varies those are lost in rounding, and it is nearly an inverse Gaussian.
    is_steady = zeta > _LARGE * (1 + np.abs(lam))
    k3 = np.where(is_steady, 3 / zeta**2, k3)
    k4 = np.where(is_steady, 15 / zeta**3, k4)
    tilt = skew / np.sqrt(1 - skew**2)
    third = tilt**3 * k3 + 3 * tilt * k2 / zeta
    fourth = tilt**4 * k4 + 6 * tilt**2 * k3 / zeta + 3 * k2 / zeta**2
    return third / sd**3, fourth / sd**4


def nig_with(skewness: np.ndarray, kurtosis: np.ndarray) -> list[np.ndarray]:
    """The shape of the NIG that has this skewness and excess kurtosis, or is nearest to it."""
    zeta = 3 / np.maximum(np.maximum(kurtosis - 4 * skewness**2 / 3, kurtosis / 5), 1e-5)
    skew = np.clip(skewness * np.sqrt(zeta) / 3, -0.995, 0.995)
    return [np.full_like(zeta, -0.5), zeta, skew]
