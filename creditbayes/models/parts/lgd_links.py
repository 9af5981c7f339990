"""The mean LGD of `CorrelatedLGD` as a function of its factor w, on tensors and on arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial import chebyshev

from creditbayes.models.graph.ops import TENSORS, given, ndtr, ndtri, normal_logpdf
from creditbayes.models.parts.links import collateral_lgd
from creditbayes.numerics import lgd as formulas

_REACH, _DEGREE = 10.0, 28


def _frye_tensor(mean: Any, sd: Any) -> Any:
    def excess(z: Any) -> Any:
        return z * ndtr(z) + pt.exp(normal_logpdf(z))

    return sd * (excess((1 - mean) / sd) - excess(-mean / sd))


# By link: the LGD of a collateral's mean on arrays and on tensors, and that mean at w = 0.
COLLATERAL: dict[str, tuple[Callable[..., Any], ...]] = {
    "pykhtin": (
        formulas.collateral_lgd,
        lambda mean, sd: collateral_lgd(TENSORS, mean, sd),
        lambda xp, cover: cover,
    ),
    "frye": (formulas.frye_lgd, _frye_tensor, lambda xp, cover: xp.exp(cover)),
}


def implied_collateral(link: str, lgd: np.ndarray, sd: float) -> tuple[np.ndarray, np.ndarray]:
    """The collateral's mean that gives each LGD, and the LGD's slope there, roughly."""
    grid = np.linspace(2 + 6 * sd, -8 - 6 * sd, 4001)
    curve = np.maximum.accumulate(COLLATERAL[link][0](grid, sd))
    return np.interp(lgd, curve, grid), np.interp(lgd, curve, np.gradient(curve, grid))


def tasche_tensor(nu: Any, rho: Any, w: Any, mean: Any, v: float, shares: np.ndarray) -> Any:
    """`formulas.tasche_lgd` by period, averaged over the buckets with these shares."""
    size, own = given(1 / v - 1), pt.sqrt(1 - rho) + pt.zeros_like(nu)
    survival = pt.betainc((1 - mean) * size, mean * size, given(1 - formulas.TASCHE_NODES))
    deeper = ndtri(pt.maximum(ndtr(nu)[:, None] * survival, 1e-300)) / own[:, None]
    shift = pt.sqrt(rho) / own * w[:, None]
    severe = (given(formulas.TASCHE_WEIGHTS) * ndtr(deeper - shift[..., None])).sum(axis=2)
    return (given(shares) * severe / ndtr(nu / own - shift)).sum(axis=1)


def tasche_curve(
    pd: np.ndarray, rho: np.ndarray, mean: np.ndarray, v: float, shares: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """The same for draws, as a polynomial that takes w shaped (point, draw, period)."""
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    values = formulas.tasche_lgd(pd, rho, _REACH * nodes[:, None, None], mean[:, None], v)
    coefficients = np.tensordot(np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE)), values, 1)
    by_period = coefficients @ shares.T
    return lambda w: chebyshev.chebval(np.clip(w / _REACH, -1, 1), by_period, tensor=False)
