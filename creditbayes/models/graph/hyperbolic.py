"""The generalized hyperbolic distribution, standardised to mean 0 and variance 1.

Before standardising it is SciPy's `genhyperbolic(p=lam, a, b)`, with a = zeta / √(1 − skew²) and
b = skew · a. A small zeta means heavy tails, and a large one is close to the normal.
"""

import numpy as np
from pymc.distributions.dist_math import check_parameters

from creditbayes.models.graph.custom import distribution, standard_normal
from creditbayes.models.graph.ops import TENSORS, Backend, Value


def _raw_moments(xp: Backend, lam: Value, zeta: Value, skew: Value) -> tuple[Value, Value, Value]:
    """The mean and standard deviation before standardising, and log(e^ζ K_lam(ζ))."""
    log_k = xp.log_kve(lam, zeta)
    ratio = xp.exp(xp.log_kve(lam + 1, zeta) - log_k)
    tilt = skew / xp.sqrt(1 - skew**2)
    variance = ratio / zeta + tilt**2 * (1 - ratio**2 + 2 * (lam + 1) * ratio / zeta)
    return tilt * ratio, xp.sqrt(variance), log_k


def logpdf(xp: Backend, value: Value, lam: Value, zeta: Value, skew: Value) -> Value:
    """The log density."""
    mean, sd, log_k = _raw_moments(xp, lam, zeta, skew)
    x, a = mean + sd * value, zeta / xp.sqrt(1 - skew**2)
    radius = xp.sqrt(1 + x**2)
    constant = lam * xp.log(zeta) + zeta - log_k + xp.log(sd) - 0.5 * np.log(2 * np.pi)
    bessel = xp.log_kve(lam - 0.5, a * radius) + (lam - 0.5) * xp.log(radius / a)
    return constant + bessel + a * (skew * x - radius)


def from_normal(xp: Backend, z: Value, lam: Value, zeta: Value, skew: Value) -> Value:
    """The quantile at Φ(z)."""
    mean, sd, _ = _raw_moments(xp, lam, zeta, skew)
    return (xp.hyperbolic_from_normal(z, lam, zeta, skew) - mean) / sd


def _draw(
    rng: Value, size: Value, lam: Value, zeta: Value, skew: Value, mu: Value, sigma: Value
) -> tuple:
    rng, z = standard_normal(rng, size)
    return rng, mu + sigma * from_normal(TENSORS, z, lam, zeta, skew)


def _logp(value: Value, lam: Value, zeta: Value, skew: Value, mu: Value, sigma: Value) -> Value:
    density = logpdf(TENSORS, (value - mu) / sigma, lam, zeta, skew) - TENSORS.log(sigma)
    conditions = zeta > 0, abs(skew) < 1, sigma > 0
    return check_parameters(density, *conditions, msg="zeta > 0, |skew| < 1, sigma > 0")


GeneralizedHyperbolic = distribution(
    "GeneralizedHyperbolic",
    "(),(),(),(),()->()",
    draw=_draw,
    logp=_logp,
    start=lambda lam, zeta, skew, mu, sigma: mu,
    keywords={"lam": None, "zeta": None, "skew": None, "mu": 0.0, "sigma": 1.0},
)
GeneralizedHyperbolic.__doc__ = """The generalized hyperbolic distribution, for any PyMC model.

`GeneralizedHyperbolic(name, lam, zeta, skew, mu=0, sigma=1)` has mean `mu` and standard deviation
`sigma`. Its shape is that of SciPy's `genhyperbolic(p=lam, a, b)`, with a = zeta / √(1 − skew²)
and b = skew · a. The log density has gradients in every parameter.
"""
