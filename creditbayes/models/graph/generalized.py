"""The generalized hyperbolic distribution for any PyMC model."""

from pymc.distributions.dist_math import check_parameters

from creditbayes.models.graph.backend import Value
from creditbayes.models.graph.custom import distribution, standard_normal
from creditbayes.models.graph.deferred import TENSORS
from creditbayes.models.graph.hyperbolic import from_normal, logpdf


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

Its shape is that of SciPy's `genhyperbolic(p=lam, a, b)`, with a = zeta / √(1 − skew²) and b =
skew · a. The log density has gradients in every parameter.

Parameters
----------
name : str
    The variable's name.
lam : float
    The family: −½ is the normal inverse Gaussian, and 1 the hyperbolic.
zeta : float
    Above 0. The tails are heavier the smaller it is.
skew : float
    From −1 to 1.
mu : float, default 0
    The mean.
sigma : float, default 1
    The standard deviation.

Examples
--------
>>> import pymc as pm
>>> with pm.Model():
...     shock = cb.GeneralizedHyperbolic("shock", -0.5, 2.0, 0.0)
"""
