"""Turning a PyTensor graph into a Numba function, in about half of PyTensor's usual time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, ClassVar

import numba
import numpy as np
import pytensor
from numba.np.unsafe.ndarray import to_fixed_tuple
from nutpie.compile_pymc import address_as_void_pointer
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import basic as dispatch
from pytensor.scalar import as_scalar
from pytensor.tensor.basic import Alloc, Split
from pytensor.tensor.math import Sum

from creditbayes.runtime.cache import digest

_inner = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy")
_operations: dict[str, Any] = {}
_MODE = pytensor.compile.get_mode("NUMBA")


class _Fetch(Op):
    """A number or an array whose address, and then shape, stand in a table from a given slot."""

    __props__ = ("kind",)
    view_map: ClassVar = {0: [0]}  # So that nothing is computed in place over the data.

    def __init__(self, kind: Any) -> None:
        self.kind = kind

    def make_node(self, table: Any, slot: Any) -> Apply:
        return Apply(self, [table, as_scalar(slot)], [self.kind()])

    def perform(self, *_: Any) -> None:
        raise NotImplementedError("This runs only in compiled code")


@cache
def _fetcher(dtype: str, ndim: int) -> Any:
    element = np.dtype(dtype).type

    def number(table: np.ndarray, slot: int) -> Any:
        return numba.carray(address_as_void_pointer(table[slot]), (1,), element)[0]

    def array(table: np.ndarray, slot: int) -> Any:
        shape = to_fixed_tuple(table[slot + 1 :], ndim)
        return numba.carray(address_as_void_pointer(table[slot]), shape, element)

    return _inner(array if ndim else number)


def from_table(table: Any, inputs: Sequence[Any], first: int) -> dict[Any, Any]:
    """What stands for each input, if their `table_entries` start at `first`."""
    slots = np.cumsum([first, *(1 + variable.type.ndim for variable in inputs)])
    return {v: _Fetch(v.type)(table, slot) for v, slot in zip(inputs, slots, strict=False)}


def table_entries(inputs: Sequence[Any], values: Sequence[np.ndarray]) -> list[int]:
    """The address and shape of each input's value."""
    return [
        entry
        for variable, array in zip(inputs, values, strict=True)
        for entry in (array.ctypes.data, *array.shape[: variable.type.ndim])
    ]


def translate(inputs: Sequence[Any], outputs: Sequence[Any], *, checks: bool) -> Any:
    """The graph as a function that other Numba code can call. PyTensor's disk cache is not used.

    Without `checks` it is inlined, which saves turning it into machine code twice. It must then
    not be called under `try`, where Numba's handling of an exception would crash.
    """
    mode = _MODE if checks else _MODE.including("local_remove_all_assert")
    with pytensor.config.change_flags(numba__cache=False), _own_dispatch():
        function = pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")
    source = function.vm.jit_fn.py_func
    return _inner(source) if checks else numba.njit(source, inline="always")


@contextmanager
def _own_dispatch() -> Iterator[None]:
    original, dispatch.numba_funcify_ensure_cache = dispatch.numba_funcify_ensure_cache, _funcify
    try:
        yield
    finally:
        dispatch.numba_funcify_ensure_cache = original


def _funcify(op: Any, node: Any = None, **options: Any) -> tuple[Any, str | None]:
    """Compile each kind of operation once a process, and the slowest in a plainer form."""
    if isinstance(op, _Fetch):
        return _fetcher(op.kind.dtype, op.kind.ndim), str(op)
    if isinstance(op, Alloc | Sum | Split) and node.inputs[0].dtype == "float64":
        first = node.inputs[0]
        if isinstance(op, Alloc) and len(node.inputs) in (2, 3) and all(first.broadcastable):
            return (_full_vector, _full_matrix)[len(node.inputs) - 2], "full"
        if isinstance(op, Sum) and first.ndim == 2 and op.axis in ((0,), (1,)):
            return (_column_sums, _row_sums)[op.axis[0]], f"sum{op.axis}"
        if isinstance(op, Split) and first.ndim == 1 and op.len_splits == 2:
            return _split_in_two, "split"
    function, key = dispatch.numba_funcify_and_cache_key(op, node=node, **options)
    if key is None or node is None:
        return function, key
    kind = digest(key, [str(variable.type) for variable in (*node.inputs, *node.outputs)])
    return _operations.setdefault(kind, function), key


@_inner
def _full_vector(value: np.ndarray, length: np.ndarray) -> np.ndarray:
    return np.full(length.item(), value.item())


@_inner
def _full_matrix(value: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.full((np.int64(rows.item()), np.int64(columns.item())), value.item())


@_inner
def _column_sums(matrix: np.ndarray) -> np.ndarray:
    sums = np.zeros(matrix.shape[1])
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            sums[j] += matrix[i, j]
    return sums


@_inner
def _row_sums(matrix: np.ndarray) -> np.ndarray:
    return _column_sums(matrix.T)


@_inner
def _split_in_two(vector: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return vector[: sizes[0]], vector[sizes[0] :]
