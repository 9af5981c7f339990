"""What a model's equations are written with, on arrays of draws or on tensors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from creditbayes.numerics.cover import collateral_cover
from creditbayes.numerics.hyperbolic import hyperbolic_from_normal, log_kve

if TYPE_CHECKING:
    from pymc import Model as PyMCModel
    from pytensor.tensor import TensorVariable

type Built = PyMCModel
type Tensor = TensorVariable
type Value = Any
"""A tensor, an array or a number. Equations take any of them, which no narrower type can say."""
type Values = Mapping[str, Value]
"""Parameters by name: tensors, or arrays with leading axes of draws. Index them from the end."""
type Function = Callable[..., Value]


def normal_logpdf(x: Value) -> Value:
    """log φ, of an array or a tensor."""
    return -0.5 * x**2 - 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Backend:
    """What equations that serve both the PyMC graph and arrays of draws take as `xp`.

    `aligned(values, ndim)` gives an array of draws that many axes, with the new ones after the
    draws'. A tensor has no axis of draws, and broadcasts as it is.
    """

    constant: Function
    indices: Function
    aligned: Function
    where: Function
    clip: Function
    sqrt: Function
    log: Function
    exp: Function
    expit: Function
    gammaln: Function
    ndtr: Function
    ndtri: Function
    log_kve: Function
    collateral_cover: Function
    hyperbolic_from_normal: Function


def _aligned(values: np.ndarray, ndim: int) -> np.ndarray:
    return values.ravel() if ndim == 1 else values.reshape(len(values), *[1] * (ndim - 2), -1)


def _elementwise(kernel: Function) -> Function:
    """A kernel of equal vectors as a function of arrays that broadcast. Derivatives are dropped."""

    def of_arrays(*arguments: Value) -> np.ndarray:
        parts = np.broadcast_arrays(*arguments)
        results = kernel(*(np.array(part, dtype=float, order="C").ravel() for part in parts))
        return (results[0] if isinstance(results, tuple) else results).reshape(parts[0].shape)

    return of_arrays


ARRAYS = Backend(
    constant=np.asarray,
    indices=np.asarray,
    aligned=_aligned,
    where=np.where,
    clip=np.clip,
    sqrt=np.sqrt,
    log=np.log,
    exp=np.exp,
    expit=special.expit,
    gammaln=special.gammaln,
    ndtr=special.ndtr,
    ndtri=special.ndtri,
    log_kve=_elementwise(log_kve),
    collateral_cover=_elementwise(collateral_cover),
    hyperbolic_from_normal=_elementwise(hyperbolic_from_normal),
)
