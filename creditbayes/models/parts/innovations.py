"""Shocks of mean 0 and variance 1, as interchangeable parts of the models."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import ndtr, stdtrit

from creditbayes.models.graph import hyperbolic
from creditbayes.models.graph.backend import ARRAYS, Backend, Tensor, Value, normal_logpdf
from creditbayes.models.graph.deferred import TENSORS, custom, given, pt
from creditbayes.models.graph.geometry import Description, Located
from creditbayes.numerics.mixture import Mixture, mixing_nodes
from creditbayes.priors import Parameter, Prior

_NEARLY_NORMAL = 1e6  # Degrees of freedom. With more, the terms of the density cancel in rounding.


class Innovation(ABC):
    """A family of shocks. Its methods take the shape's values in the order of `parameters`."""

    def parameters(self) -> dict[str, Parameter]:
        """The parameters of its shape."""
        return {}

    def geometry(self, periods: float, *shape: Value) -> list[Description]:
        """Any funnel among those parameters, for the sampler."""
        return []

    @abstractmethod
    def logpdf(self, xp: Backend, value: Value, *shape: Value) -> Value:
        """The log density, of arrays or tensors."""

    @abstractmethod
    def from_normal(self, z: np.ndarray, *shape: np.ndarray) -> np.ndarray:
        """The quantiles at Φ(z), where z is (draw, value) and each of `shape` is (draw, 1)."""

    @abstractmethod
    def draw(self, rng: Tensor, size: Tensor, *shape: Value) -> tuple[Tensor, Tensor]:
        """The next generator and random tensors."""

    @abstractmethod
    def mixture(self, *shape: np.ndarray) -> Mixture:
        """The shock as a mixture of normals; each of `shape` is (draw, 1)."""

    def summed(self, third: np.ndarray, fourth: np.ndarray, *shape: np.ndarray) -> list[np.ndarray]:
        """A shape that stands in for a weighted sum of shocks with a variance of 1.

        `third` and `fourth` are the sums of the weights' third and fourth powers.
        """
        return []


class Normal(Innovation):
    """Normal shocks."""

    def logpdf(self, xp: Backend, value: Value, *shape: Value) -> Value:
        return normal_logpdf(value)

    def from_normal(self, z: np.ndarray, *shape: np.ndarray) -> np.ndarray:
        return z

    def draw(self, rng: Tensor, size: Tensor, *shape: Value) -> tuple[Tensor, Tensor]:
        return custom.standard_normal(rng, size)

    def mixture(self, *shape: np.ndarray) -> Mixture:
        return Mixture(np.ones((1, 1)), np.zeros((1, 1)), np.ones((1, 1)))


class StudentT(Innovation):
    """Student's t, with `t_df` degrees of freedom."""

    def parameters(self) -> dict[str, Parameter]:
        return {"t_df": Parameter(Prior("ScaledBeta", alpha=2, beta=9, lower=2, upper=102), 2)}

    def logpdf(self, xp: Backend, value: Value, *shape: Value) -> Value:
        (df,) = shape
        df = xp.where(df > _NEARLY_NORMAL, _NEARLY_NORMAL, df)
        constant = xp.gammaln((df + 1) / 2) - xp.gammaln(df / 2) - 0.5 * xp.log(np.pi * (df - 2))
        return constant - (df + 1) / 2 * xp.log(1 + value**2 / (df - 2))

    def from_normal(self, z: np.ndarray, *shape: np.ndarray) -> np.ndarray:
        (df,) = shape
        nodes = np.linspace(0, 10, 101)  # The quantile's asinh is smooth enough to interpolate.
        tables = np.arcsinh(-stdtrit(df, ndtr(-nodes)))
        size = [np.interp(np.abs(row), nodes, table) for row, table in zip(z, tables, strict=True)]
        return np.sign(z) * np.sinh(size) * np.sqrt(1 - 2 / df)

    def draw(self, rng: Tensor, size: Tensor, *shape: Value) -> tuple[Tensor, Tensor]:
        (df,) = shape
        return pt.random.t(df, 0, pt.sqrt(1 - 2 / df), size=size, rng=rng, return_next_rng=True)

    def mixture(self, *shape: np.ndarray) -> Mixture:
        (df,) = shape
        df = np.minimum(df, _NEARLY_NORMAL)
        weight, nodes = mixing_nodes(lambda u: -df / 2 * (u + np.exp(-u)), 0 * df)
        return Mixture(weight, 0 * nodes, np.exp(nodes) * (1 - 2 / df))

    def summed(self, third: np.ndarray, fourth: np.ndarray, *shape: np.ndarray) -> list[np.ndarray]:
        """The t with the sum's kurtosis. Where that is infinite, the sum keeps the shocks' tail."""
        (df,) = shape
        return [np.maximum(df, 4 + (df - 4) / fourth)]


class Hyperbolic(Innovation):
    """Generalized hyperbolic shocks, or the member of the family with a fixed `gh_lambda`."""

    def __init__(self, gh_lambda: Prior | float) -> None:
        self._lambda = gh_lambda

    def parameters(self) -> dict[str, Parameter]:
        return {
            "gh_lambda": Parameter(self._lambda),
            "gh_zeta": Parameter(Prior("LogNormal", mu=1, sigma=1), 0),
            "gh_skew": Parameter(Prior("ScaledBeta", alpha=3, beta=3, lower=-1, upper=1), -1, 1),
        }

    def geometry(self, periods: float, *shape: Value) -> list[Description]:
        """The data fix the skewness, which is about 3 gh_skew / √gh_zeta.

        Where gh_zeta and gh_lambda are both small, the density has a spike, which ordinary data
        rule out steeply.
        """
        lam, zeta, skew = shape
        precision = 1.3 + given(periods / 4.5) / pt.sqrt(1 + zeta**2 + lam**2)
        return [Located(zeta, wall=-((lam + 0.5) ** 2) / 4), Located(skew, scale=precision**-0.5)]

    def logpdf(self, xp: Backend, value: Value, *shape: Value) -> Value:
        return hyperbolic.logpdf(xp, value, *shape)

    def from_normal(self, z: np.ndarray, *shape: np.ndarray) -> np.ndarray:
        return hyperbolic.from_normal(ARRAYS, z, *shape)

    def draw(self, rng: Tensor, size: Tensor, *shape: Value) -> tuple[Tensor, Tensor]:
        rng, z = custom.standard_normal(rng, size)
        return rng, hyperbolic.from_normal(TENSORS, z, *shape)

    def mixture(self, *shape: np.ndarray) -> Mixture:
        return hyperbolic.mixture(*shape)

    def summed(self, third: np.ndarray, fourth: np.ndarray, *shape: np.ndarray) -> list[np.ndarray]:
        """The NIG with the sum's first four cumulants."""
        skewness, kurtosis = hyperbolic.cumulants(*shape)
        return hyperbolic.nig_with(third * skewness, fourth * kurtosis)


INNOVATIONS: dict[str, Innovation] = {
    "normal": Normal(),
    "student_t": StudentT(),
    "nig": Hyperbolic(-0.5),
    "hyperbolic": Hyperbolic(1.0),
    "gh": Hyperbolic(Prior("Normal", mu=-0.5, sigma=1.5)),
}
