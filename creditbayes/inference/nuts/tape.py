"""A tape: a calculation as a list of simple steps on numbered slots, which `replay` runs.

A tensor is an array of slots. So indexing, broadcasting and joining happen here, once, and cost
the sampler nothing. Constants have the negative slots, and the position has the first others.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from creditbayes.inference.nuts.operations import Operation, Step
from creditbayes.inference.nuts.settings import Unsupported

_ARITHMETIC = (Operation.SUM, Operation.SUBTRACT, Operation.MULTIPLY)
_SHORTEST_RUN = 8
_FEW = 16
_LONGEST = 20_000_000  # Operands. Each takes some 30 bytes.


@dataclass(frozen=True)
class Moving:
    """A tensor that depends on the sampler's position."""

    slots: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.slots.shape


type Value = Moving | np.ndarray | float


class Tape:
    """It starts with a position of this `size`. Each method adds the steps for one tensor."""

    def __init__(self, size: int) -> None:
        self.position = Moving(np.arange(size))
        self.size = size
        self.steps: list[Step] = []
        self.operands: list[np.ndarray] = []
        self.operand_count = 0
        self.constants: list[np.ndarray] = []
        self._constant_count = 0
        self._known: dict[Any, np.ndarray] = {}
        self._arrays: list[np.ndarray] = []  # The steps hold only their addresses.

    def slots(self, value: Value) -> np.ndarray:
        """Where a value's numbers are."""
        if isinstance(value, Moving):
            return value.slots
        numbers = np.asarray(value, dtype=float)
        key = numbers.tobytes()
        if key not in self._known:
            distinct, which = np.unique(numbers.ravel(), return_inverse=True)
            if len(distinct) > numbers.size / 4:  # They are then of more use side by side.
                distinct, which = numbers.ravel(), np.arange(numbers.size)
            self._constant_count += len(distinct)
            self._known[key] = which - self._constant_count
            self.constants.insert(0, distinct)
        return self._known[key].reshape(numbers.shape)

    def apply(self, operation: Operation, *values: Value) -> Moving:
        """An operation on each element of tensors that broadcast."""
        parts = [self.slots(value) for value in values]
        rows = np.empty((*np.broadcast(*parts).shape, len(parts)), dtype=np.int64)
        for column, part in enumerate(parts):
            rows[..., column] = part
        if rows.size > _FEW and len(parts) <= 2:
            # A law by period, say, has only a few different elements.
            pairs = (rows[..., 0] << 32) + rows[..., -1]
            _, first, which = np.unique(pairs, return_index=True, return_inverse=True)
            if len(first) < pairs.size / 2:
                distinct = rows.reshape(-1, len(parts))[first]
                return Moving(self.along_rows(operation, distinct).slots[which])
        return self.along_rows(operation, rows)

    def along_rows(self, operation: Operation, rows: np.ndarray) -> Moving:
        """One result from the slots along the last axis. One that is on the tape is used again."""
        key = operation, rows.shape, rows.tobytes()
        if key not in self._known:
            out = self._new(rows.shape[:-1])
            step = Step(operation, _start(out), out.size, self.operand_count, rows.shape[-1])
            step, listed = _in_runs(step, rows)
            self.listed(listed)
            self.steps.append(step)
            self._known[key] = out
        return Moving(self._known[key])

    def times(self, matrix: np.ndarray, vectors: np.ndarray) -> Moving:
        """A constant matrix times each row of `vectors`, which are slots."""
        address = self._held(matrix)
        out = self._new((len(vectors), len(matrix)))
        for vector, result in zip(vectors, out, strict=True):
            place = _start(result), len(result), self.listed(vector), len(vector)
            self.steps.append(Step(Operation.MATRIX, *place, address))
        return Moving(out)

    def kernel(
        self,
        inputs: Sequence[Value],
        shapes: Sequence[tuple[int, ...]],
        function: Callable[[Sequence[int]], int],
        pullback: Callable[[Sequence[int]], int],
        moved: int,
    ) -> list[Moving]:
        """The outputs of a kernel, which has a derivative in its first `moved` inputs.

        `function` and `pullback` give the address of code for arrays with these numbers of axes.
        The pullback takes the inputs, the outputs and the derivatives in those.
        """
        arrays = [self._contiguous(x) if k < moved else x for k, x in enumerate(inputs)]
        if any(isinstance(x, Moving) for x in arrays[moved:]):
            raise Unsupported("a kernel's data depend on the position")
        outputs = [Moving(self._new(shape)) for shape in shapes]
        forward = [self._place(x) for x in (*arrays, *outputs)]
        derivatives = [self._place(x, derivative=True) for x in (*outputs, *arrays[:moved])]
        axes = [len(np.shape(x)) for x in (*arrays, *outputs)]
        calls = [
            function(axes[: len(arrays)]),
            self._held(forward, np.int64),
            pullback([*axes, *axes[len(arrays) :]]),
            self._held([*forward, *derivatives], np.int64),
        ]
        self.steps.append(Step(Operation.KERNEL, address=self._held(calls, np.int64)))
        return outputs

    def listed(self, operands: np.ndarray) -> int:
        """Add to the list of operands, and say where these start."""
        first = self.operand_count
        self.operand_count += operands.size
        if self.operand_count > _LONGEST:
            raise Unsupported("the tape would be too long")
        self.operands.append(operands.astype(np.int32).ravel())
        return first

    def _new(self, shape: tuple[int, ...]) -> np.ndarray:
        first = self.size
        self.size += math.prod(shape)
        return np.arange(first, self.size).reshape(shape)

    def _contiguous(self, value: Value) -> Moving:
        slots = self.slots(value)
        if np.array_equal(slots.ravel(), _start(slots) + np.arange(slots.size)):
            return Moving(slots)
        return self.along_rows(Operation.SUM, slots[..., None])

    def _held(self, array: Any, dtype: type = float) -> int:
        self._arrays.append(np.array(array, dtype=dtype, order="C"))
        return self._arrays[-1].ctypes.data

    def _place(self, array: Value, *, derivative: bool = False) -> list[int]:
        """Whether it lies among the values, or the derivatives; its offset; and its shape."""
        shape = [*np.shape(array), 1, 1][:3]
        if isinstance(array, Moving):
            return [not derivative, derivative, 8 * _start(array.slots), *shape]
        return [False, False, self._held(array), *shape]


def _start(slots: np.ndarray) -> int:
    return int(slots.flat[0]) if slots.size else 0


def _in_runs(step: Step, rows: np.ndarray) -> tuple[Step, np.ndarray]:
    """The step and the operands to list, in runs if they lie so: whole, or along the last axis."""
    if step.operation in _ARITHMETIC and step.width == 2 and step.times >= _SHORTEST_RUN:
        for length in (step.times, rows.shape[-2]):
            runs = rows.reshape(-1, length, 2)
            moves = np.diff(runs, axis=1).reshape(-1, 2)
            if length >= _SHORTEST_RUN and (moves == moves[0]).all():
                steady = {(1, 1): -1, (0, 1): 0, (1, 0): 1}.get(tuple(moves[0]))
                if steady is not None:
                    return step._replace(times=len(runs), length=length, steady=steady), runs[:, 0]
    return step, rows
