"""Computing a graph for many draws and paths at once, with nothing compiled.

PyTensor's `vectorize_graph` would run a `scan` once for each path, and would compute all the past
periods of every path.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor.basic import Alloc, MakeVector, ScalarFromTensor
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import All
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import SpecifyShape

from creditbayes.models.from_graph.operations import Batch, batched, computed, joined
from creditbayes.models.graph.backend import Tensor
from creditbayes.models.graph.graphs import held_value
from creditbayes.runtime.threads import blocks, map_threads

_GATHERING = (All, MakeVector, ScalarFromTensor)
BLOCK_VALUES = 2**22
"""How many numbers one evaluation may hold."""


class Evaluation:
    """The values of graphs, given those of some variables. Each is computed once.

    Random variables are drawn with `rng`, for the numbers of draws and paths in `batch`.
    """

    def __init__(
        self,
        given: Mapping[Tensor, Batch],
        rng: np.random.Generator | None = None,
        batch: tuple[int, ...] = (1, 1),
    ) -> None:
        self.known = dict(given)
        self._rng = rng or np.random.default_rng(0)
        self._batch = batch
        self._ends: dict[tuple[Tensor, int, int], Batch] = {}
        self._pieces: dict[Tensor, tuple[Batch, Batch, int]] = {}

    @property
    def size(self) -> int:
        """How many numbers it holds that differ between draws or paths."""
        arrays = (v for v in (*self.known.values(), *self._ends.values()) if hasattr(v, "shape"))
        return sum(v.size for v in arrays if v.shape[-2:] != (1, 1))

    def continued(self, variable: Tensor, past: Batch, future: Batch, axis: int) -> None:
        """Give a variable in two pieces. They are joined only if something needs the whole."""
        self.known.pop(variable, None)
        self._pieces[variable] = past, future, axis
        self._ends[variable, axis, future.shape[axis]] = future

    def whole(self, variable: Tensor) -> Batch:
        with np.errstate(all="ignore"):
            for node in toposort([variable], blockers=self.known) if variable.owner else ():
                values = [self._value(each) for each in node.inputs]
                results = zip(node.outputs, self._node(node, values), strict=True)
                for output, result in results:
                    self.known.setdefault(output, result)
        return self._value(variable)

    def end(self, variable: Tensor, axis: int, count: int) -> Batch:
        """Its last `count` elements along an axis, without the others where that can be done."""
        key = variable, axis, count
        if key not in self._ends:
            self._ends[key] = self._end(variable, axis, count)
        return self._ends[key]

    def _end(self, variable: Tensor, axis: int, count: int) -> Batch:
        node: Any = None if variable in self.known else variable.owner
        match node and node.op:
            case _ if variable.type.shape[axis] == 1:
                return self.whole(variable)
            case CheckAndRaise() | SpecifyShape():
                return self.end(node.inputs[0], axis, count)
            case Alloc() if node.inputs[0].ndim == variable.ndim:
                shape = [
                    batched(count) if k == axis else self.whole(n)
                    for k, n in enumerate(node.inputs[1:])
                ]
                values = [self.end(node.inputs[0], axis, count), *shape]
            case Elemwise() if len(node.outputs) == 1:
                values = [self.end(each, axis, count) for each in node.inputs]
            case DimShuffle():
                values = [self.end(node.inputs[0], node.op.new_order[axis], count)]
            case _:
                return self.whole(variable)[(slice(None),) * axis + (slice(-count, None),)]
        with np.errstate(all="ignore"):
            return computed(node, values, self._rng)[0]

    def _value(self, variable: Tensor) -> Batch:
        if variable in self.known:
            return self.known[variable]
        if variable in self._pieces:
            *pieces, axis = self._pieces[variable]
            return self.known.setdefault(variable, joined(pieces, axis))
        if isinstance(variable.type, RandomType):  # It stands for the shape of a random draw.
            return np.broadcast_to(0, self._batch)
        return batched(held_value(variable))

    def _inner(self, op: Any, values: Sequence[Batch]) -> list[Batch]:
        inner = Evaluation(dict(zip(op.inner_inputs, values, strict=True)), self._rng, self._batch)
        return [inner.whole(output) for output in op.inner_outputs]

    def _node(self, node: Any, values: list[Batch]) -> Sequence[Batch]:
        if isinstance(node.op, OpFromGraph):
            return self._inner(node.op, values)
        if isinstance(node.op, Scan) and not node.op.info.mit_mot_in_slices:
            return self._stepped(node.op, values)
        if isinstance(node.op, CheckParameterValue):
            return [reduce(self._checked, node.inputs[1:], values[0])]
        return computed(node, values, self._rng)

    def _checked(self, density: Batch, condition: Tensor) -> Batch:
        """−∞ in the cells with an impossible parameter. PyMC's check is for all cells together."""
        holds = self.whole(condition)
        if holds.all():
            return density
        if condition.owner and isinstance(condition.owner.op, _GATHERING):
            return reduce(self._checked, condition.owner.inputs, density)
        shape = density.shape[:-2]
        pairs = zip(holds.shape[:-2][::-1], shape[::-1], strict=False)
        if holds.ndim > density.ndim or any(own not in (1, size) for own, size in pairs):
            holds = holds.all(axis=tuple(range(holds.ndim - 2)))
        return np.where(holds, density, -np.inf)

    def _stepped(self, op: Any, values: list[Batch]) -> list[Batch]:
        """A loop. Each of its states has a buffer that starts with its past."""
        info = op.info
        lags = [*info.mit_sot_in_slices, *info.sit_sot_in_slices]
        buffers = [*op.outer_mitsot(values), *op.outer_sitsot(values)]
        paths = [list(buffer[: -min(own)]) for buffer, own in zip(buffers, lags, strict=True)]
        paths += [[] for _ in range(info.n_nit_sot)]
        carried = op.outer_untraced_sit_sot(values)
        for t in range(values[0].item()):
            past = [path[lag] for path, own in zip(paths, lags, strict=False) for lag in own]
            now = [sequence[t] for sequence in op.outer_seqs(values)]
            results = self._inner(op, [*now, *past, *carried, *op.outer_non_seqs(values)])
            for path, result in zip(paths, results, strict=False):
                path.append(result)
            carried = results[len(paths) :][: len(carried)]
            if info.as_while and results[-1].all():
                break
        return [*(joined([row[None] for row in path]) for path in paths), *carried]


def in_blocks[T](compute: Callable[[slice], T], count: int, size_of_one: float) -> list[T]:
    """`compute` of consecutive slices of `count`, in blocks that fit in memory.

    The first runs alone, since it may build graphs that the others share.
    """
    first, *others = blocks(count, int(BLOCK_VALUES / max(size_of_one, 1)))
    return [compute(first), *map_threads(compute, others)]
