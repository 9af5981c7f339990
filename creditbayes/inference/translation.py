"""Turning a PyTensor graph into a Numba function, in about half of PyTensor's usual time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np
import pytensor
from pytensor.link.numba.dispatch import basic as dispatch
from pytensor.tensor.basic import Split
from pytensor.tensor.math import Sum

from creditbayes.native import digest

_inner = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy")
_operations: dict[str, Any] = {}


def translate(inputs: Sequence[Any], outputs: Sequence[Any]) -> Any:
    """The graph as a function that other Numba code can call. PyTensor's disk cache is not used."""
    with pytensor.config.change_flags(numba__cache=False), _own_dispatch():
        function = pytensor.function(inputs, outputs, mode="NUMBA", on_unused_input="ignore")
    return _inner(function.vm.jit_fn.py_func)


@contextmanager
def _own_dispatch() -> Iterator[None]:
    original, dispatch.numba_funcify_ensure_cache = dispatch.numba_funcify_ensure_cache, _funcify
    try:
        yield
    finally:
        dispatch.numba_funcify_ensure_cache = original


def _funcify(op: Any, node: Any = None, **options: Any) -> tuple[Any, str | None]:
    """Compile each kind of operation once a process, and two slow ones in a plainer form."""
    if isinstance(op, Sum | Split) and node.inputs[0].dtype == "float64":
        if isinstance(op, Sum) and node.inputs[0].ndim == 2 and op.axis in ((0,), (1,)):
            return (_column_sums, _row_sums)[op.axis[0]], f"sum{op.axis}"
        if isinstance(op, Split) and node.inputs[0].ndim == 1 and op.len_splits == 2:
            return _split_in_two, "split"
    function, key = dispatch.numba_funcify_and_cache_key(op, node=node, **options)
    if key is None or node is None:
        return function, key
    kind = digest(key, [str(variable.type) for variable in (*node.inputs, *node.outputs)])
    return _operations.setdefault(kind, function), key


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
