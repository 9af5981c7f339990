"""PyTensor's operations on arrays that end in two more axes: the draw and the path.

With those axes last, most operations need no change. Any that is not listed here is computed one
draw and one path at a time.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from pkgutil import resolve_name
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pytensor.compile.ops import ViewOp
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, subtensor
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.linalg.solvers.triangular import SolveTriangular
from pytensor.tensor.math import Dot
from pytensor.tensor.random.basic import BetaBinomialRV, BinomialRV
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.special import LogSoftmax, Softmax
from scipy import special

from creditbayes.models.graph.graphs import perform

type Batch = Any
"""An array that ends in (draw, path), of which either may have length 1. Or else no tensor."""

_BATCH = (-2, -1)
_UNCHANGING = (ViewOp, SpecifyShape, CheckAndRaise, basic.ScalarFromTensor, basic.TensorFromScalar)


def batched(value: Any) -> Batch:
    """The same value for every draw and path."""
    is_tensor = isinstance(value, np.ndarray | np.generic | int | float)
    return np.asarray(value)[..., None, None] if is_tensor else value


def batch_shape(values: Sequence[Batch]) -> tuple[int, ...]:
    """The numbers of draws and paths that they have between them."""
    shapes = (value.shape[-2:] for value in values if isinstance(value, np.ndarray))
    return tuple(map(max, zip((1, 1), *shapes, strict=True)))


def spread(value: Batch, batch: tuple[int, ...]) -> Batch:
    """With this many draws and paths."""
    return np.broadcast_to(value, (*value.shape[:-2], *batch))


def joined(values: Sequence[Batch], axis: int = 0) -> Batch:
    """End to end along an axis."""
    batch = batch_shape(values)
    return np.concatenate([spread(value, batch) for value in values], axis)


def computed(node: Any, values: list[Batch], rng: np.random.Generator) -> Sequence[Batch]:
    """One node's outputs."""
    op = node.op
    first: Batch = values[0] if values else None
    match op:
        case Elemwise() | ps.ScalarOp() if function := _ufunc(getattr(op, "scalar_op", op)):
            return [_elementwise(function, values, node.outputs[0].dtype)]
        case Shape() | Shape_i():
            return [batched(x) for x in perform(node, [first[..., 0, 0]])]
        case RandomVariable():
            return [first, _drawn(node, values, rng)]
        case _ if isinstance(op, _UNCHANGING):
            return [first]
    if batch_shape(values) != (1, 1) and (found := _along_its_axes(node, values)) is not None:
        return [found]
    return _one_by_one(node, values)


@cache
def _ufunc(op: Any) -> Callable[..., Any] | None:
    if type(op) in _WITHOUT_UFUNC:
        return _WITHOUT_UFUNC[type(op)]
    if not (specification := getattr(op, "nfunc_spec", None)):
        return None
    name = specification[0]
    function = resolve_name(name if "." in name else f"numpy.{name}")
    return (lambda *x: reduce(function, x)) if specification[1] == 2 else function


def _switch(test: Batch, chosen: Batch, other: Batch) -> Batch:
    """Most in a density only guard against impossible values."""
    if test.any():
        return np.where(test, chosen, other)
    return np.broadcast_to(other, np.broadcast_shapes(test.shape, chosen.shape, other.shape))


def _second(like: Batch, value: Batch) -> Batch:
    shape = np.broadcast_shapes(like.shape[:-2], value.shape[:-2])
    return np.broadcast_to(value, (*shape, *value.shape[-2:]))


_WITHOUT_UFUNC: dict[type, Callable[..., Any]] = {
    ps.Second: _second,
    ps.Switch: _switch,
    ps.Cast: np.asarray,
    ps.Identity: np.asarray,
    ps.Clip: np.clip,
    ps.Softplus: special.softplus,
    ps.Log1mexp: lambda x: np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
    ps.Pow: lambda x, y: x ** y.item() if y.size == 1 else x**y,
}


def _elementwise(function: Callable[..., Any], values: list[Batch], dtype: str) -> Batch:
    """In double precision, where PyTensor would keep a small constant's own type."""
    wide = {"f": np.float64, "i": np.int64, "u": np.int64, "b": np.bool_}[np.dtype(dtype).kind]
    if wide is not np.bool_:
        values = [v if v.dtype.kind == "f" else v.astype(wide, copy=False) for v in values]
    values = [v.astype(float) if v.dtype == np.float32 else v for v in values]
    return np.asarray(function(*values)).astype(wide, copy=False)


def _along_its_axes(node: Any, values: list[Batch]) -> Batch | None:
    """The result for all draws and paths at once; None if there is no way to it."""
    op = node.op
    first = values[0]
    ndim = first.ndim - 2
    named = getattr(op, "axis", None)
    axes = tuple(range(ndim)) if named is None else tuple(np.atleast_1d(named) % max(ndim, 1))
    match op:
        case DimShuffle():
            order = first.transpose(*op.shuffle, *op.drop, ndim, ndim + 1)
            kept = order.reshape(*order.shape[: len(op.shuffle)], *first.shape[-2:])
            return np.expand_dims(kept, tuple(op.augment))
        case CAReduce():
            return getattr(np, op.scalar_op.nfunc_spec[0]).reduce(first, axes)
        case CumOp() if len(axes) == 1:
            return {"add": np.cumsum, "mul": np.cumprod}[op.mode](first, axes[0])
        case Softmax() | LogSoftmax():
            return (special.softmax if isinstance(op, Softmax) else special.log_softmax)(
                first, axes
            )
        case basic.MakeVector():
            return joined([value[None] for value in values])
        case basic.Join():
            return joined(values, axes[0])
        case Dot() | Blockwise(core_op=Dot()):
            return np.einsum("...ijdp,...jkdp->...ikdp", *values, optimize=True)
        case Blockwise(core_op=SolveTriangular()) if first.shape[-1] == 1:
            return _solved(op.core_op, *values)
        case subtensor.IncSubtensor() | subtensor.AdvancedIncSubtensor():
            return _assigned(op, *values)
    if batch_shape(values[1:]) != (1, 1):
        return None
    others = _at(values[1:], (0, 0))
    match op:
        case Reshape():
            return first.reshape(*others[0], *first.shape[-2:])
        case basic.Alloc():
            return np.broadcast_to(first, (*map(int, others), *first.shape[-2:]))
        case subtensor.Subtensor() | subtensor.AdvancedSubtensor():
            return first[tuple(subtensor.unflatten_index_variables(others, op.idx_list))]
    return None


def _solved(op: Any, matrix: Batch, right: Batch) -> Batch | None:
    """As a product with the inverse, which serves all of a draw's paths."""
    square = (np.tril if op.lower else np.triu)(np.moveaxis(matrix, (-4, -3), (-2, -1)))
    if op.unit_diagonal or not np.diagonal(square, axis1=-2, axis2=-1).all():
        return None
    columns = "k" if op.b_ndim == 2 else ""
    return np.einsum(f"...dpij,...j{columns}dp->...i{columns}dp", np.linalg.inv(square), right)


def _assigned(op: Any, whole: Batch, part: Batch, *index: Batch) -> Batch | None:
    if batch_shape(index) != (1, 1) or getattr(op, "ignore_duplicates", False):
        return None
    result = spread(whole, batch_shape([whole, part])).copy()
    key = tuple(subtensor.unflatten_index_variables(_at(index, (0, 0)), op.idx_list))
    if op.set_instead_of_inc:
        result[key] = part
    else:
        np.add.at(result, key, part)
    return result


def _at(values: Sequence[Batch], place: tuple[int, ...]) -> list[Any]:
    """For one draw and one path."""

    def one(value: np.ndarray) -> Any:
        draw, path = (at % size for at, size in zip(place, value.shape[-2:], strict=True))
        return value[..., draw, path]

    return [one(value) if isinstance(value, np.ndarray) else value for value in values]


def _one_by_one(node: Any, values: list[Batch]) -> list[Batch]:
    def typed(variable: Any, value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return value
        value = value.astype(variable.dtype, copy=False)
        return value[()] if isinstance(variable.type, ps.ScalarType) else value

    def at(place: tuple[int, ...]) -> list[Any]:
        return perform(node, list(map(typed, node.inputs, _at(values, place))))

    batch = batch_shape(values)
    if batch == (1, 1):
        return [batched(result) for result in at((0, 0))]
    stacks = [np.stack(each, axis=-1) for each in zip(*map(at, np.ndindex(batch)), strict=True)]
    return [stack.reshape(*stack.shape[:-1], *batch) for stack in stacks]


def _drawn(node: Any, values: list[Batch], rng: np.random.Generator) -> Batch:
    """New values of a random variable: one for each draw and path of its `rng` input."""
    op = node.op
    _, size, *parameters = values
    batch = batch_shape(values)
    if size is None:
        shapes = (
            p.shape[: p.ndim - 2 - n] for p, n in zip(parameters, op.ndims_params, strict=True)
        )
        shape = np.broadcast_shapes(*shapes)
    else:
        shape = tuple(size[..., 0, 0])
    if isinstance(op, BinomialRV | BetaBinomialRV):  # NumPy takes only whole sizes.
        parameters[0] = parameters[0].astype(np.int64)
    leading = [np.moveaxis(spread(p, batch), _BATCH, (0, 1)) for p in parameters]
    return np.moveaxis(np.asarray(op.rng_fn(rng, *leading, (*batch, *shape))), (0, 1), _BATCH)
