"""PyTensor operations that run the package's kernels, and the few functions built on them."""

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from scipy import special

from creditbayes.native import kernel_digest


class KernelOp(Op):
    """A kernel from arrays to a tuple of arrays, as a node of a graph.

    Output i has the shape of input `like[i]`. `derivative(inputs, outputs, cotangents)` gives the
    gradient in the leading inputs; the others are data.
    """

    __props__ = ("label",)

    def __init__(
        self, kernel: Any, like: Sequence[int], derivative: Callable[..., Any] | None = None
    ) -> None:
        self.kernel, self.like, self.derivative = kernel, like, derivative
        self.label = f"{kernel.__name__}:{kernel_digest(kernel)}"

    def make_node(self, *arguments: Any) -> Apply:
        inputs = [pt.as_tensor(argument).astype("float64") for argument in arguments]
        return Apply(self, inputs, [inputs[i].type() for i in self.like])

    def perform(self, node: Apply, inputs: list[np.ndarray], storage: list[list[Any]]) -> None:
        results = self.kernel(*(np.array(values, order="C") for values in inputs))
        for cell, result in zip(storage, results, strict=True):
            cell[0] = result

    def infer_shape(self, node: Apply, shapes: list[Any]) -> list[Any]:
        return [shapes[i] for i in self.like]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if self.derivative is None:
            raise NotImplementedError(f"{self.kernel.__name__} has no derivative")
        filled = [
            pt.zeros_like(output) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs, cotangents, strict=True)
        ]
        gradients = list(self.derivative(inputs, outputs, filled))
        return gradients + [pt.zeros_like(data) for data in inputs[len(gradients) :]]


@register_funcify_and_cache_key(KernelOp)
def _to_numba(op: KernelOp, **_: Any) -> tuple[Any, str]:
    return op.kernel, kernel_digest(op.kernel)


def ndtr(x: Any) -> Any:
    """Φ."""
    return 0.5 * pt.erfc(-x / np.sqrt(2))


def ndtri(p: Any) -> Any:
    """Φ⁻¹."""
    return -np.sqrt(2) * pt.erfcinv(2 * p)


def normal_logpdf(x: Any) -> Any:
    """log φ, of an array or a tensor."""
    return -0.5 * x**2 - 0.5 * np.log(2 * np.pi)


class Probit(Transform):
    """Samples a probability as Φ⁻¹ of itself."""

    name = "probit"
    ndim_supp = 0

    def forward(self, value: Any, *inputs: Any) -> Any:
        return ndtri(value)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return ndtr(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return normal_logpdf(value)


# Equations that serve both the PyMC graph and arrays of draws take one of these as `xp`.
TENSORS = SimpleNamespace(
    sqrt=pt.sqrt, log=pt.log, exp=pt.exp, expit=pt.sigmoid, ndtr=ndtr, ndtri=ndtri
)
ARRAYS = SimpleNamespace(
    sqrt=np.sqrt, log=np.log, exp=np.exp, expit=special.expit, ndtr=special.ndtr, ndtri=special.ndtri
)
