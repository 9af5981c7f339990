"""The PyTensor operation that runs a kernel, a graph's constants, and the probit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.transforms import Transform
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from creditbayes.models.graph.backend import Tensor, normal_logpdf
from creditbayes.runtime.native import kernel_digest, subroutine


class KernelOp(Op):
    """A kernel from arrays to one array or a tuple of them, as a node of a graph.

    Output i has the shape of input `like[i]`. The kernel `pullback` takes the inputs, the outputs
    and the derivatives in those. It gives the derivatives in the first `moved` inputs, and the
    others are data.
    """

    __props__ = ("label",)

    def __init__(
        self, kernel: Any, like: Sequence[int], pullback: Any = None, moved: int = 0
    ) -> None:
        self.kernel = kernel
        self.like = like
        self.pullback_op = pullback and KernelOp(pullback, range(moved))
        self.label = f"{kernel.__name__}:{kernel_digest(kernel)}"

    def make_node(self, *arguments: Any) -> Apply:
        inputs = [pt.as_tensor(argument).astype("float64") for argument in arguments]
        return Apply(self, inputs, [inputs[i].type() for i in self.like])

    def perform(self, node: Apply, inputs: list[np.ndarray], storage: list[list[Any]]) -> None:
        results = self.kernel(*(np.array(values, order="C") for values in inputs))
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = result

    def infer_shape(self, node: Apply, shapes: list[Any]) -> list[Any]:
        return [shapes[i] for i in self.like]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if self.pullback_op is None:
            raise NotImplementedError(f"{self.kernel.__name__} has no derivative")
        filled = [
            pt.zeros_like(output) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs, cotangents, strict=True)
        ]
        gradients = self.pullback_op(*inputs, *outputs, *filled, return_list=True)
        return gradients + [pt.zeros_like(data) for data in inputs[len(gradients) :]]


@register_funcify_and_cache_key(KernelOp)
def _to_numba(op: KernelOp, **_: Any) -> tuple[Any, str]:
    return subroutine(op.kernel.py_func), kernel_digest(op.kernel)


def given(values: ArrayLike) -> Tensor:
    """Data or a prior's numbers, as a constant of the graph."""
    return pt.constant(np.array(values, dtype=float, order="C"), dtype="float64")


def indices(values: ArrayLike) -> Tensor:
    """`given`, for whole numbers."""
    return pt.constant(np.array(values, dtype=np.int64), dtype="int64")


def ndtr(x: Tensor) -> Tensor:
    """Φ."""
    return 0.5 * pt.erfc(-x / np.sqrt(2))


def ndtri(p: Tensor) -> Tensor:
    """Φ⁻¹."""
    return -np.sqrt(2) * pt.erfcinv(2 * p)


def rate_probit(rate: Tensor, present: Tensor) -> Tensor:
    """Φ⁻¹ of the rates that are `present`, and 0 in the gaps, whatever stands there."""
    return ndtri(pt.switch(present, rate, 0.5))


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
