"""A log density as machine code that nutpie can call without Python.

The code takes its data through a table of addresses and shapes, so one compilation serves every
data set. It is found again, in this process or on disk, by the fingerprint of its graph.
"""

import ctypes
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from nutpie.compile_pymc import address_as_void_pointer
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.raise_op import CheckAndRaise

from creditbayes.inference.coordinates import Coordinates
from creditbayes.inference.graphs import fingerprint, separate
from creditbayes.inference.translation import from_table, table_entries, translate
from creditbayes.native import DiskCache, digest, source_digest

_DOUBLES = numba.types.CPointer(numba.types.float64)
_ARGUMENTS = (numba.types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, numba.types.voidptr)
_CALLABLE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)

_HEADER = 2  # The table's length, and where to store the model's variables (0 for nowhere).

_loaded: dict[str, Any] = {}


class Density:
    """A compiled log density bound to its data. `address` and `table` are what nutpie needs."""

    def __init__(self, coordinates: Coordinates, on_compile: Callable[[], None]) -> None:
        self.start, self.shapes = coordinates.start, coordinates.shapes
        graphs = [coordinates.logp, *coordinates.variables.values()]
        graphs, inputs, self._data = separate(graphs, coordinates.position)
        with global_compiler_lock:
            self._code = _find_or_compile([coordinates.position, *inputs], graphs, on_compile)
            entry_point = self._code.fndesc.llvm_cfunc_wrapper_name
            self.address = self._code.library.get_pointer_to_function(entry_point)
        entries = table_entries(inputs, self._data)
        self.table = np.array([_HEADER + len(entries), 0, *entries], dtype=np.int64)

    def at(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """The log density, its gradient and the model's variables at each row of `positions`."""
        positions = np.ascontiguousarray(positions, dtype=float)
        sizes = [int(np.prod(shape)) for shape in self.shapes.values()]
        logp, gradient = np.full(len(positions), np.nan), np.full(positions.shape, np.nan)
        flat, table = np.full((len(positions), sum(sizes)), np.nan), self.table.copy()
        call, user_data = _CALLABLE(self.address), table.ctypes.data
        rows = [
            (array.ctypes.data + array.strides[0] * np.arange(len(array))).tolist()
            for array in (flat, positions, gradient, logp)
        ]
        for table[1], *addresses in zip(*rows, strict=True):
            call(positions.shape[1], *addresses, user_data)
        parts = np.split(flat, np.cumsum(sizes)[:-1], axis=1)
        variables = {
            name: part.reshape(len(flat), *shape)
            for (name, shape), part in zip(self.shapes.items(), parts, strict=True)
        }
        return logp, gradient, variables


def _find_or_compile(inputs: list[Any], graphs: list[Any], on_compile: Callable[[], None]) -> Any:
    key = fingerprint(inputs, graphs)
    if key is None:
        on_compile()
        return _compile(inputs, graphs)
    if key not in _loaded:
        cache = DiskCache(
            lambda: digest(key, *map(source_digest, (__name__, translate.__module__)))
        )
        code = cache.load_overload("density", cpu_target.target_context)
        if code is None:
            on_compile()
            code = _compile(inputs, graphs)
            cache.save_overload("density", code)
        _loaded[key] = code
    return _loaded[key]


@node_rewriter([CheckAndRaise])
def _drop_check(fgraph: Any, node: Any) -> list[Any]:
    """Transforms keep every parameter in its range, so the checks would only slow things down."""
    return [node.inputs[0]]


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of objects, and searching them for cycles adds a fifth to it."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_without_garbage_collection()
def _compile(inputs: list[Any], graphs: list[Any]) -> Any:
    """Machine code for the log density `graphs[0]` of `inputs[0]`, and the other graphs."""
    position, table = inputs[0], pt.lvector("table")
    graphs = clone_replace(graphs, from_table(table, inputs[1:], first=_HEADER))
    graphs = rewrite_graph(graphs, include=(), custom_rewrite=in2out(_drop_check), clone=False)
    logp, *variables = rewrite_pregrad(graphs)
    flat = pt.concatenate([variable.ravel().astype("float64") for variable in variables])
    function = translate([position, table], [logp, pt.grad(logp, position), flat])

    def density(size: Any, point: Any, gradient_out: Any, logp_out: Any, user_data: Any) -> int:
        """Any result but 0 tells nutpie to reject the point."""
        length, store = numba.carray(user_data, (_HEADER,), np.int64)
        arguments = numba.carray(point, (size,)), numba.carray(user_data, (length,), np.int64)
        try:
            logp, gradient, variables = function(*arguments)
        except Exception:
            return 1
        logp_out[0] = total = logp.item()
        for i in range(len(gradient)):
            gradient_out[i] = gradient[i]
            total += gradient[i]
        if store != 0:
            out = numba.carray(address_as_void_pointer(store), (len(variables),), np.float64)
            for i in range(len(variables)):
                out[i] = variables[i]
        return 0 if np.isfinite(total) else 3

    return CFunc(density, (_ARGUMENTS, numba.types.int64), {}, {})._compile_uncached()
