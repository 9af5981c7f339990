"""The distributions that a prior can have, under PyMC's names and parameters.

SciPy computes with them, because it is far quicker to import than PreliZ.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from creditbayes.runtime.late import late

if TYPE_CHECKING:
    from scipy import stats
else:
    stats = late("scipy.stats")  # Slow to import, and loading a fit does not need it.
preliz = late("preliz")


class Family(NamedTuple):
    """A family's parameters, and its SciPy twin as a function of them."""

    parameters: tuple[str, ...]
    scipy: Callable[..., Any]
    defaults: dict[str, float]


def _truncated_normal(mu: Any, sigma: Any, lower: Any, upper: Any) -> Any:
    return stats.truncnorm((lower - mu) / sigma, (upper - mu) / sigma, mu, sigma)


FAMILIES = {
    "Normal": Family(("mu", "sigma"), late("scipy.stats:norm"), {"mu": 0, "sigma": 1}),
    "StudentT": Family(("nu", "mu", "sigma"), late("scipy.stats:t"), {"mu": 0, "sigma": 1}),
    "TruncatedNormal": Family(
        ("mu", "sigma", "lower", "upper"),
        _truncated_normal,
        {"mu": 0, "sigma": 1, "lower": -np.inf, "upper": np.inf},
    ),
    "HalfNormal": Family(("sigma",), lambda sigma: stats.halfnorm(0, sigma), {"sigma": 1}),
    "LogNormal": Family(
        ("mu", "sigma"),
        lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
        {"mu": 0, "sigma": 1},
    ),
    "LogitNormal": Family(
        ("mu", "sigma"),
        lambda mu, sigma: stats.johnsonsb(-mu / sigma, 1 / sigma),
        {"mu": 0, "sigma": 1},
    ),
    "HalfCauchy": Family(("beta",), lambda beta: stats.halfcauchy(0, beta), {}),
    "Exponential": Family(("lam",), lambda lam: stats.expon(0, 1 / lam), {}),
    "Gamma": Family(("alpha", "beta"), lambda alpha, beta: stats.gamma(alpha, 0, 1 / beta), {}),
    "InverseGamma": Family(
        ("alpha", "beta"), lambda alpha, beta: stats.invgamma(alpha, 0, beta), {}
    ),
    "Beta": Family(("alpha", "beta"), late("scipy.stats:beta"), {}),
    "ScaledBeta": Family(
        ("alpha", "beta", "lower", "upper"),
        lambda alpha, beta, lower, upper: stats.beta(alpha, beta, lower, upper - lower),
        {},
    ),
    "Uniform": Family(
        ("lower", "upper"),
        lambda lower, upper: stats.uniform(lower, upper - lower),
        {"lower": 0, "upper": 1},
    ),
    # Its twin describes the coordinates in `zero_sum_basis`, not the values themselves.
    "ZeroSumNormal": Family(("sigma",), lambda sigma: stats.norm(0, sigma), {"sigma": 1}),
}

# Where PreliZ has another name for a family.
_IN_PRELIZ = {"ScaledBeta": "BetaScaled"}


def preliz_class(family: str) -> Any:
    """The family in PreliZ, or None. PreliZ loads PyTensor, so a saved fit must never need it."""
    return getattr(preliz, _IN_PRELIZ.get(family, family), None)


def is_distribution(parameters: Mapping[str, Any]) -> bool:
    """Whether scales and shapes are above 0, bounds are in order, and only a cut is infinite."""
    values = {name: np.asarray(value) for name, value in parameters.items()}
    cuts = ("lower", "upper") if "sigma" in values else ()
    finite = all(np.isfinite(v).all() for name, v in values.items() if name not in cuts)
    positive = all(
        (v > 0).all() for name, v in values.items() if name not in ("mu", "lower", "upper")
    )
    return finite and positive and bool(np.all(values.get("lower", 0) < values.get("upper", 1)))


def zero_sum_basis(size: int) -> np.ndarray:
    """Orthonormal columns that span the vectors summing to zero: PyMC's own coordinates."""
    basis = np.eye(size, size - 1) - 1 / (size + np.sqrt(size))
    basis[-1] = -1 / np.sqrt(size)
    return basis
