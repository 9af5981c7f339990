"""One random variable for several series that lag each other, with an output for each.

Each output is an observed variable of the model under its own name, so PyMC draws them together,
and `pm.observe` replaces them one by one.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from creditbayes.errors import DataError
from creditbayes.models.graph.backend import Tensor
from creditbayes.models.graph.custom import standard_normal


class OnArrays(Op):
    """A NumPy function that gives a matrix, as a node of a graph. It has no derivative."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def make_node(self, *arguments: Any) -> Apply:
        return Apply(self, list(map(pt.as_tensor, arguments)), [pt.dmatrix()])

    def perform(self, node: Apply, inputs: list[np.ndarray], storage: list[list[Any]]) -> None:
        storage[0][0] = self.of(*inputs)

    def of(self, *inputs: np.ndarray) -> np.ndarray:
        """The function's value. A wide prior allows paths that overflow."""
        with np.errstate(all="ignore"):
            return np.array(self.function(*inputs), dtype=float, order="C")


@register_funcify_and_cache_key(OnArrays)
def _to_numba(op: OnArrays, **_: Any) -> tuple[Any, None]:
    def in_python(inputs: tuple[np.ndarray, ...]) -> np.ndarray:
        return op.of(*inputs)

    @numba.njit
    def call(*inputs: np.ndarray) -> np.ndarray:
        with numba.objmode(result="float64[:, ::1]"):
            result = in_python(inputs)
        return result

    return call, None


class _Recursion(SymbolicRandomVariable):
    name = "Recursion"
    _print_name = (name, f"\\operatorname{{{name}}}")
    log_densities: Callable[..., list[Tensor]]


def recursion(
    shape: tuple[int, int],
    inputs: Sequence[Tensor],
    *,
    draw: Callable[..., Any],
    logp: Callable[..., list[Tensor]],
) -> list[Tensor]:
    """The series, from standard normal shocks whose `shape` is (period, series).

    `draw(shocks, *inputs)` gives the series as the rows of an array. `logp(series, *inputs)` gives,
    as tensors, each one's log density by period, given all that comes before it.
    """
    rng = normalize_rng_param(None)
    inner_rng = rng.type()
    inner = [tensor.type() for tensor in inputs]
    next_rng, shocks = standard_normal(inner_rng, shape)
    rows = OnArrays(draw)(shocks, *inner)
    axes = [",".join(f"d{i}_{axis}" for axis in range(x.ndim)) for i, x in enumerate(inputs)]
    op = _Recursion(
        inputs=[inner_rng, *inner],
        outputs=[next_rng, *(rows[row] for row in range(shape[1]))],
        extended_signature=f"[rng],({'),('.join(axes)})->[rng]{',(t)' * shape[1]}",
    )
    op.log_densities = logp
    return op.make_node(rng, *inputs).outputs[1:]


@_logprob.register(_Recursion)
def _recursion_logp(op: _Recursion, values: list[Tensor], rng: Any, *inputs: Any, **_: Any) -> Any:
    if len(values) < len(op.output_types) - 1:
        raise DataError(
            "These series lag each other, so they have a density only together. Keep all of them "
            "observed. To set the future of one, give predict_loss a scenario."
        )
    return op.log_densities(values, *inputs)
