"""From a PyTensor graph to a tape. All that depends on data alone is computed here, once."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor import basic, subtensor
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from creditbayes.inference.nuts.operations import Operation
from creditbayes.inference.nuts.replay import Announce, kernel_address
from creditbayes.inference.nuts.settings import Unsupported
from creditbayes.inference.nuts.tape import Moving, Tape, Value
from creditbayes.models.graph.graphs import held_value, perform
from creditbayes.models.graph.ops import KernelOp
from creditbayes.runtime.native import subroutine

_AS_THEY_ARE = {
    ps.Sub: Operation.SUBTRACT,
    ps.Sqrt: Operation.SQRT,
    ps.Exp: Operation.EXP,
    ps.Expm1: Operation.EXPM1,
    ps.Log: Operation.LOG,
    ps.Log1p: Operation.LOG1P,
    ps.Sigmoid: Operation.SIGMOID,
    ps.Softplus: Operation.SOFTPLUS,
    ps.Tanh: Operation.TANH,
    ps.Sin: Operation.SIN,
    ps.Cos: Operation.COS,
    ps.Erf: Operation.ERF,
    ps.Erfc: Operation.ERFC,
    ps.Erfcx: Operation.ERFCX,
    ps.Erfcinv: Operation.ERFCINV,
    ps.GammaLn: Operation.GAMMALN,
    ps.BetaInc: Operation.BETAINC,
    ps.Abs: Operation.ABS,
    ps.Sign: Operation.SIGN,
    ps.Maximum: Operation.MAXIMUM,
    ps.Minimum: Operation.MINIMUM,
    ps.LT: Operation.LESS,
    ps.LE: Operation.AT_MOST,
    ps.EQ: Operation.EQUAL,
}
# These only pick from their first input, so they can pick its slots.
_PICKING = (
    DimShuffle,
    Reshape,
    SpecifyShape,
    basic.Split,
    basic.ExtractDiag,
    subtensor.Subtensor,
    subtensor.AdvancedSubtensor,
)
_UNCHANGING = (ViewOp, basic.ScalarFromTensor, basic.TensorFromScalar)


class Recorder:
    """Records graphs on a `tape`. `failures` are 1 where an assertion in them does not hold."""

    def __init__(self, tape: Tape, announce: Announce) -> None:
        self.tape = tape
        self.failures: list[Value] = []
        self._announce = announce

    def record(self, outputs: Sequence[Any], inputs: Mapping[Any, Value]) -> list[Value]:
        """The graphs' values."""
        known = dict(inputs)

        def value(variable: Any) -> Value:
            return known[variable] if variable in known else held_value(variable)

        for node in toposort(outputs, blockers=inputs):
            values = [value(variable) for variable in node.inputs]
            results = self._node(node, values) if _any_moves(values) else perform(node, values)
            known.update(zip(node.outputs, results, strict=True))
        return [value(output) for output in outputs]

    def _node(self, node: Any, values: list[Any]) -> Sequence[Value]:
        op, first = node.op, values[0]
        slots = self.tape.slots
        match op:
            case Elemwise(scalar_op=ps.Cast()) if _loses_nothing(node):
                return [first]
            case Elemwise():
                return [self._elementwise(op.scalar_op, node.outputs[0].dtype, values)]
            case ps.ScalarOp():
                return [self._elementwise(op, node.outputs[0].dtype, values)]
            case CAReduce():
                return [self._reduced(op, node.outputs[0].dtype, slots(first))]
            case KernelOp():
                return self._kernel(op, values)
            case Shape() | Shape_i():
                return perform(node, [slots(first)])
            case CheckAndRaise():
                return [self._checked(op, *values)]
            case OpFromGraph():
                return self.record(
                    op.inner_outputs, dict(zip(op.inner_inputs, values, strict=True))
                )
            case Scan():
                return self._unrolled(op, values)
            case Dot() | Blockwise(core_op=Dot()):
                return [self._product(*values)]
            case CumOp():
                return [self._accumulated(op, slots(first))]
            case basic.MakeVector():
                return [Moving(np.stack([slots(value) for value in values]))]
            case basic.Join():
                return [Moving(np.concatenate([slots(value) for value in values], op.axis))]
            case subtensor.IncSubtensor() | subtensor.AdvancedIncSubtensor():
                return [self._assigned(node, *values)]
        if _any_moves(values[1:]):
            raise Unsupported(str(op))
        if isinstance(op, basic.Alloc):
            return [Moving(np.broadcast_to(first.slots, tuple(map(int, values[1:]))))]
        if isinstance(op, _PICKING):
            return [Moving(np.asarray(x)) for x in perform(node, [first.slots, *values[1:]])]
        if isinstance(op, _UNCHANGING):
            return [first]
        raise Unsupported(str(op))

    def _elementwise(self, op: Any, dtype: str, values: Sequence[Any]) -> Value:
        apply = self.tape.apply
        x, y = values[0], values[-1]
        if type(op) in _AS_THEY_ARE:
            return apply(_AS_THEY_ARE[type(op)], *values)
        match op, dtype == "bool":
            case (ps.Add(), False):
                return reduce(partial(self._unless_neutral, Operation.SUM, 0), values)
            case (ps.Mul(), _) | (ps.AND(), True):
                return reduce(partial(self._unless_neutral, Operation.MULTIPLY, 1), values)
            case (ps.OR(), True):
                return apply(Operation.MAXIMUM, x, y)
            case (ps.Invert(), True):
                return apply(Operation.SUBTRACT, 1, x)
            case (ps.TrueDiv(), _):
                return self._quotient(x, y)
            case (ps.Pow(), _):
                return self._power(x, y)
            case (ps.Sqr(), _):
                return self._power(x, 2)
            case (ps.Reciprocal(), _):
                return self._power(x, -1)
            case (ps.Neg(), _):
                return apply(Operation.MULTIPLY, x, -1)
            case (ps.Log1mexp(), _):
                near = apply(Operation.LOG, apply(Operation.SUBTRACT, 0, apply(Operation.EXPM1, x)))
                far = apply(Operation.LOG1P, apply(Operation.SUBTRACT, 0, apply(Operation.EXP, x)))
                return self._switch(apply(Operation.LESS, x, -np.log(2)), far, near)
            case (ps.GT(), _):
                return apply(Operation.LESS, y, x)
            case (ps.GE(), _):
                return apply(Operation.AT_MOST, y, x)
            case (ps.NEQ() | ps.IsNan(), _):
                return apply(Operation.SUBTRACT, 1, apply(Operation.EQUAL, x, y))
            case (ps.IsInf(), _):
                return apply(Operation.EQUAL, apply(Operation.ABS, x), np.inf)
            case (ps.Clip(), _):
                below = apply(Operation.LESS, x, values[1])
                return self._switch(below, values[1], apply(Operation.MINIMUM, x, y))
            case (ps.Switch(), _):
                return self._switch(*values)
            case (ps.Second(), _):
                shape = np.broadcast_shapes(np.shape(x), np.shape(y))
                is_moving = isinstance(y, Moving)
                return Moving(np.broadcast_to(y.slots, shape)) if is_moving else np.full(shape, y)
            case (ps.Cast(), True):
                return self._switch(x, 1, 0)
            case (ps.Identity(), _):
                return x
        raise Unsupported(str(op))

    def _unless_neutral(self, operation: Operation, neutral: int, x: Value, y: Value) -> Value:
        for kept, other in ((x, y), (y, x)):
            is_neutral = not isinstance(other, Moving) and np.all(other == neutral)
            if is_neutral and isinstance(kept, Moving):
                return Moving(kept.slots + np.zeros(np.shape(other), int))
        return self.tape.apply(operation, x, y)

    def _quotient(self, x: Value, y: Value) -> Value:
        """Many numbers are divided by few sooner as a product."""
        if isinstance(y, Moving) and 2 * len(np.unique(y.slots)) >= np.prod(np.shape(x)):
            return self.tape.apply(Operation.DIVIDE, x, y)
        with np.errstate(divide="ignore"):
            inverse = self._power(y, -1) if isinstance(y, Moving) else 1 / np.asarray(y, float)
        return self._unless_neutral(Operation.MULTIPLY, 1, x, inverse)

    def _power(self, x: Value, exponent: Any) -> Value:
        """The usual powers are far quicker than a general one."""
        apply = self.tape.apply
        is_one_number = not isinstance(exponent, Moving) and np.size(exponent) == 1
        usual = float(np.ravel(exponent)[0]) if is_one_number else np.nan
        if usual in (-0.5, -1, -2):
            return apply(Operation.DIVIDE, 1, self._power(x, -usual))
        if usual == 0.5:
            return apply(Operation.SQRT, x)
        if usual == 2:
            return apply(Operation.MULTIPLY, x, x)
        return x if usual == 1 else apply(Operation.POWER, x, exponent)

    def _switch(self, condition: Value, chosen: Value, other: Value) -> Value:
        if isinstance(condition, Moving):
            return self.tape.apply(Operation.SWITCH, condition, chosen, other)
        return Moving(np.where(condition, self.tape.slots(chosen), self.tape.slots(other)))

    def _reduced(self, op: Any, dtype: str, slots: np.ndarray) -> Value:
        axes = range(slots.ndim) if op.axis is None else op.axis
        rows = np.moveaxis(slots, axes, range(-len(axes), 0))
        kept = rows.shape[: rows.ndim - len(axes)]
        rows = rows.reshape(*kept, int(np.prod(rows.shape[len(kept) :])))
        if rows.shape[-1] == 0:
            return np.full(kept, op.scalar_op.identity, dtype)
        if isinstance(op.scalar_op, ps.Add) and dtype != "bool":
            return self.tape.along_rows(Operation.SUM, rows)
        if dtype == "bool":
            rows = self.tape.slots(self._switch(Moving(rows), 1, 0))
        while half := rows.shape[-1] // 2:
            pair = Moving(rows[..., :half]), Moving(rows[..., half : 2 * half])
            joined = self.tape.slots(self._elementwise(op.scalar_op, dtype, pair))
            rows = np.concatenate([joined, rows[..., 2 * half :]], axis=-1)
        return Moving(rows[..., 0])

    def _checked(self, op: Any, value: Value, *conditions: Value) -> Value:
        """As in PyMC, a failed check of a parameter gives −inf. Another rejects the point."""
        for condition in conditions:
            if isinstance(op, CheckParameterValue) and op.can_be_replaced_by_ninf:
                value = self._switch(condition, value, -np.inf)
            else:
                self.failures.append(self._switch(condition, 0, 1))
        return value

    def _kernel(self, op: KernelOp, values: list[Any]) -> Sequence[Value]:
        back = op.pullback_op
        if back is None:
            raise Unsupported(str(op))
        return self.tape.kernel(
            values,
            [np.shape(values[k]) for k in op.like],
            partial(kernel_address, op.kernel, len(op.like), self._announce),
            partial(
                kernel_address, subroutine(back.kernel.py_func), len(back.like), self._announce
            ),
            len(back.like),
        )

    def _product(self, left: Any, right: Any) -> Value:
        """Of matrices, or of stacks of them."""
        slots = self.tape.slots
        if np.shape(left)[-1] != np.shape(right)[-2]:
            raise ValueError(f"Matrices shaped {left.shape} and {right.shape} have no product")
        is_plain = len(left.shape) == len(right.shape) == 2
        if is_plain and not isinstance(left, Moving):
            return Moving(self.tape.times(left, right.slots.T).slots.T)
        if is_plain and not isinstance(right, Moving):
            return self.tape.times(right.T, left.slots)
        pair = Moving(slots(left)[..., None, :]), Moving(slots(right).mT[..., None, :, :])
        return self.tape.along_rows(Operation.SUM, self.tape.apply(Operation.MULTIPLY, *pair).slots)

    def _accumulated(self, op: Any, slots: np.ndarray) -> Value:
        operation = {"add": Operation.SUM, "mul": Operation.MULTIPLY}[op.mode]
        so_far = np.moveaxis(slots, op.axis, 0).copy()
        for k in range(1, len(so_far)):
            pair = Moving(so_far[k - 1, ...]), Moving(so_far[k, ...])
            so_far[k] = self.tape.apply(operation, *pair).slots
        return Moving(np.moveaxis(so_far, 0, op.axis))

    def _assigned(self, node: Any, whole: Value, part: Value, *index: Any) -> Value:
        """`whole[index] = part`, or `+=`."""
        if _any_moves(index) or getattr(node.op, "ignore_duplicates", False):
            raise Unsupported(str(node.op))
        result = self.tape.slots(whole).copy()
        key = tuple(subtensor.unflatten_index_variables(index, node.op.idx_list))
        targets = np.arange(result.size).reshape(result.shape)[key]
        sources = np.broadcast_to(self.tape.slots(part), targets.shape).ravel()
        targets = targets.ravel()
        if node.op.set_instead_of_inc:
            result.flat[targets] = sources
            return Moving(result)
        while len(targets):  # Each round adds to a target once.
            once, first = np.unique(targets, return_index=True)
            pair = Moving(result.flat[once]), Moving(sources[first])
            result.flat[once] = self.tape.apply(Operation.SUM, *pair).slots
            targets, sources = np.delete(targets, first), np.delete(sources, first)
        return Moving(result)

    def _unrolled(self, op: Any, values: list[Any]) -> Sequence[Value]:
        """A loop, step by step. Each of its states has a buffer that starts with its past."""
        info = op.info
        if info.as_while or info.mit_mot_in_slices or info.n_untraced_sit_sot:
            raise Unsupported(str(op))
        lags = [*info.mit_sot_in_slices, *info.sit_sot_in_slices]
        buffers = [*op.outer_mitsot(values), *op.outer_sitsot(values)]
        paths = [self._rows(buffer)[: -min(own)] for buffer, own in zip(buffers, lags, strict=True)]
        paths += [[] for _ in range(info.n_nit_sot)]
        lengths = [*(np.shape(buffer)[0] for buffer in buffers), *op.outer_nitsot(values)]
        if _any_moves([values[0], *lengths]) or not values[0]:
            raise Unsupported(str(op))
        sequences = [self._rows(sequence) for sequence in op.outer_seqs(values)]
        for t in range(values[0]):
            past = [path[lag] for path, own in zip(paths, lags, strict=False) for lag in own]
            now = [*(rows[t] for rows in sequences), *past, *op.outer_non_seqs(values)]
            results = self.record(op.inner_outputs, dict(zip(op.inner_inputs, now, strict=True)))
            for path, result in zip(paths, results, strict=True):
                path.append(result)
        if any(len(path) < length for path, length in zip(paths, lengths, strict=True)):
            raise Unsupported(str(op))
        stacks = [np.stack([self.tape.slots(row) for row in path]) for path in paths]
        return [Moving(stack[-length:]) for stack, length in zip(stacks, lengths, strict=True)]

    def _rows(self, value: Any) -> list[Value]:
        rows = range(np.shape(value)[0])
        wrap: Callable[[np.ndarray], Value] = Moving if isinstance(value, Moving) else np.asarray
        array = value.slots if isinstance(value, Moving) else value
        return [wrap(array[k, ...]) for k in rows]


def _any_moves(values: Sequence[Any]) -> bool:
    return any(isinstance(value, Moving) for value in values)


def _loses_nothing(cast: Any) -> bool:
    return np.can_cast(cast.inputs[0].dtype, cast.outputs[0].dtype)
