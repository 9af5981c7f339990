"""The generalized hyperbolic distribution for any PyMC model."""

from pymc.distributions.dist_math import check_parameters

from creditbayes.models.graph.backend import TENSORS, Value
from creditbayes.models.graph.custom import distribution, standard_normal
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

`GeneralizedHyperbolic(name, lam, zeta, skew, mu=0, sigma=1)` has mean `mu` and standard deviation
`sigma`. Its shape is that of SciPy's `genhyperbolic(p=lam, a, b)`, with a = zeta / √(1 − skew²)
and b = skew · a. The log density has gradients in every parameter.
"""
