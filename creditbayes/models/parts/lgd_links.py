"""The mean LGD of `CorrelatedLGD` as a function of its factor w, on tensors and on arrays."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.polynomial import chebyshev

from creditbayes.models.graph.backend import (
    ARRAYS,
    Backend,
    Function,
    Tensor,
    Value,
    Values,
    normal_logpdf,
)
from creditbayes.models.graph.deferred import TENSORS, functions, given, ops, pt
from creditbayes.models.parts.links import collateral_lgd
from creditbayes.numerics import lgd as maps
from creditbayes.numerics.lgd import OfPoints
from creditbayes.priors import Parameter, Prior

EDGE = 1e-9
"""A mean LGD stays this far inside 0 and 1, where the Beta has no density."""
_REACH = 10.0
_DEGREE = 28


@dataclass(frozen=True)
class LgdLink(ABC):
    """m(w). `v` and `sd` are the model's settings, and `probit` is that of its defaults."""

    v: float
    sd: float
    probit: Function

    cost: ClassVar[int]
    """The work in one value, where one normal CDF is 1."""

    @abstractmethod
    def parameters(self) -> dict[str, Parameter]:
        """Its unknowns, with their priors."""

    @abstractmethod
    def tensor(self, p: Values, w: Tensor, shares: Tensor) -> Tensor:
        """m by period, averaged over the buckets with these shares."""

    @abstractmethod
    def array(self, draws: Values, w: np.ndarray) -> np.ndarray:
        """m for w shaped (draw, ..., 1), with buckets along the last axis."""

    @abstractmethod
    def curve(self, draws: Values, shares: np.ndarray) -> OfPoints:
        """`tensor` for draws, as a function of w shaped (point, draw, period)."""


class Collateral(LgdLink):
    """A loan loses what its collateral does not cover, and the collateral's mean moves with w."""

    cost = 4

    @abstractmethod
    def collateral(self, xp: Backend, p: Values, w: Value) -> Value:
        """The collateral's mean."""

    @abstractmethod
    def of_array(self, mean: np.ndarray) -> np.ndarray:
        """The LGD at the collateral's mean, accurate far into the tails."""

    @abstractmethod
    def of_tensor(self, mean: Tensor) -> Tensor:
        """The same in a form that has a gradient."""

    def parameters(self) -> dict[str, Parameter]:
        return {
            "cover": Parameter(Prior("Normal", mu=-0.7)),
            "cover_scale": Parameter(Prior("HalfNormal", sigma=0.5), 0, closed=(0,)),
        }

    def tensor(self, p: Values, w: Tensor, shares: Tensor) -> Tensor:
        return self.of_tensor(self.collateral(TENSORS, p, w))

    def array(self, draws: Values, w: np.ndarray) -> np.ndarray:
        p = {name: ARRAYS.aligned(draws[name], w.ndim) for name in self.parameters()}
        return self.of_array(self.collateral(ARRAYS, p, w))

    def curve(self, draws: Values, shares: np.ndarray) -> OfPoints:
        return lambda w: np.moveaxis(self.array(draws, np.moveaxis(w, 0, -1)), -1, 0)

    def implied(self, lgd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The collateral's mean that gives each LGD, and the LGD's slope there, roughly."""
        grid = np.linspace(2 + 6 * self.sd, -8 - 6 * self.sd, 4001)
        curve = np.maximum.accumulate(self.of_array(grid))
        return np.interp(lgd, curve, grid), np.interp(lgd, curve, np.gradient(curve, grid))


class Pykhtin(Collateral):
    """The log of the collateral is N(cover + cover_scale · w, sd)."""

    def collateral(self, xp: Backend, p: Values, w: Value) -> Value:
        return p["cover"] + p["cover_scale"] * w

    def of_array(self, mean: np.ndarray) -> np.ndarray:
        return maps.collateral_lgd(mean, self.sd)

    def of_tensor(self, mean: Tensor) -> Tensor:
        return collateral_lgd(TENSORS, mean, given(self.sd))


class Frye(Collateral):
    """The collateral is N(exp(cover) + cover_scale · w, sd)."""

    def collateral(self, xp: Backend, p: Values, w: Value) -> Value:
        return xp.exp(p["cover"]) + p["cover_scale"] * w

    def of_array(self, mean: np.ndarray) -> np.ndarray:
        return maps.frye_lgd(mean, self.sd)

    def of_tensor(self, mean: Tensor) -> Tensor:
        def excess(z: Tensor) -> Tensor:
            return z * ops.ndtr(z) + pt.exp(normal_logpdf(z))

        sd = given(self.sd)
        return sd * (excess((1 - mean) / sd) - excess(-mean / sd))


class TascheLink(LgdLink):
    """The deeper a borrower's default, the higher the loss: see `numerics.lgd.tasche_lgd`."""

    cost = 20

    def parameters(self) -> dict[str, Parameter]:
        return {"mean_lgd": Parameter(Prior("Uniform"), 0, 1)}

    def tensor(self, p: Values, w: Tensor, shares: Tensor) -> Tensor:
        size = given(1 / self.v - 1)
        mean = p["mean_lgd"]
        survival = functions.betainc((1 - mean) * size, mean * size, given(1 - maps.TASCHE_NODES))
        deeper = ops.ndtri(pt.maximum(ops.ndtr(p["threshold"])[:, None] * survival, 1e-300))
        rho = p["rho"] + pt.zeros_like(p["threshold"])
        beyond = ops.ndtr(self.probit(deeper, rho[:, None], w[:, None, None]))
        severe = (given(maps.TASCHE_WEIGHTS) * beyond).sum(axis=2)
        defaulting = ops.ndtr(self.probit(p["threshold"], rho, w[:, None]))
        return (shares * severe / defaulting).sum(axis=1)

    def array(self, draws: Values, w: np.ndarray) -> np.ndarray:
        pd, rho, mean = (ARRAYS.aligned(draws[k], w.ndim) for k in ("pd", "rho", "mean_lgd"))
        return maps.tasche_lgd(pd, rho, w, mean, self.v)

    def curve(self, draws: Values, shares: np.ndarray) -> OfPoints:
        """A polynomial through a few values, which are costly."""
        nodes = chebyshev.chebpts1(_DEGREE + 1)
        values = self.array(draws, _REACH * nodes[None, :, None]).swapaxes(0, 1)
        coefficients = np.tensordot(np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE)), values, 1)
        by_period = coefficients @ shares.T
        return lambda w: chebyshev.chebval(np.clip(w / _REACH, -1, 1), by_period, tensor=False)


LINKS: dict[str, type[LgdLink]] = {"pykhtin": Pykhtin, "frye": Frye, "tasche": TascheLink}
