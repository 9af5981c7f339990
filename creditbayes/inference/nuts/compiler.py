"""A log density as machine code that nutpie can call without Python.

The code takes its data through a table of addresses and shapes, so one compilation serves every
data set. It is found again, in this process or on disk, by the fingerprint of its graph.
"""

import ctypes
import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from nutpie.compile_pymc import address_as_void_pointer
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.raise_op import CheckAndRaise

from creditbayes.inference.nuts.coordinates import Coordinates
from creditbayes.inference.nuts.fingerprints import fingerprint
from creditbayes.inference.nuts.graphs import evaluate, separate
from creditbayes.inference.nuts.translation import from_table, table_entries, translate
from creditbayes.runtime.cache import digest, source_digest
from creditbayes.runtime.numba_internals import DiskCache, SelfContained
from creditbayes.runtime.progress import Waiting
from creditbayes.runtime.threads import blocks, map_threads

_DOUBLES = numba.types.CPointer(numba.types.float64)
_CALLABLE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)

# A table starts with its length, where to store the model's variables (0 for nowhere), and the
# address of the next branch's table (0 for none).
_HEADER = 3
_ROWS_FOR_A_THREAD = 1000

_loaded: dict[str, Any] = {}


class Density:
    """A compiled log density bound to its data. `address` and `table` are what nutpie needs.

    Newly compiled code is given to `verify`, and is kept only if that does not raise. A failed
    parameter check gives −inf, as in PyMC; a `built_in` model has no need of the checks.
    """

    def __init__(
        self,
        coordinates: Coordinates,
        compiling: Waiting = nullcontext,
        verify: Callable[["Density"], None] = lambda density: None,
        *,
        built_in: bool = False,
    ) -> None:
        self.start = coordinates.start
        self._coordinates = coordinates
        graphs = [coordinates.logp, *coordinates.variables.values()]
        if not built_in:
            to_infinity = in2out(local_check_parameter_to_ninf_switch)
            graphs = rewrite_graph(graphs, include=(), custom_rewrite=to_infinity, clone=True)
        graphs, inputs, fixed = separate(graphs, coordinates.position)
        inputs = [coordinates.position, *inputs]
        self._bind(inputs[1:], [evaluate(fixed, branch) for branch in coordinates.branches])
        self.verified = False

        def compile_density() -> Any:
            with compiling():
                code = _compile(inputs, graphs, checks=not built_in)
                self.address = _address(code)
                verify(self)
            self.verified = True
            return code

        name = fingerprint(inputs, graphs)
        self._code = _find_or_compile(name and digest(name, built_in), compile_density)
        self.address = _address(self._code)

    def _bind(self, inputs: list[Any], data: list[list[np.ndarray]]) -> None:
        self._data = data  # The tables hold only its addresses.
        self._tables: list[np.ndarray] = []
        for values in data:
            entries = table_entries(inputs, values)
            link = self._tables[-1].ctypes.data if self._tables else 0
            self._tables.append(np.array([_HEADER + len(entries), 0, link, *entries], np.int64))
        self.table = self._tables[-1]

    def at(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density and its gradient at each row of `positions`."""
        return self._call(self.table, positions)[:2]

    def variables(self, positions: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The model's variables at each row, on a branch drawn by its share of the density."""
        alone = [np.r_[table[:2], 0, table[_HEADER:]] for table in self._tables]
        logp, _, values = zip(*(self._call(table, positions) for table in alone), strict=True)
        chosen = np.argmax(logp + rng.gumbel(size=np.shape(logp)), axis=0)
        flat = values[0]
        for branch in range(1, len(values)):
            flat[chosen == branch] = values[branch][chosen == branch]
        return self._coordinates.split(flat)

    def _call(
        self, table: np.ndarray, positions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        positions = np.ascontiguousarray(positions, dtype=float)
        logp, gradient = np.full(len(positions), -np.inf), np.full(positions.shape, np.nan)
        flat = np.full((len(positions), sum(self._coordinates.sizes)), np.nan)
        call = _CALLABLE(self.address)
        arrays = flat, positions, gradient, logp
        addresses = [x.ctypes.data + x.strides[0] * np.arange(len(x)) for x in arrays]

        def run(rows: slice) -> None:
            own = table.copy()
            user_data = own.ctypes.data
            for own[1], *row in np.column_stack(addresses)[rows].tolist():
                call(positions.shape[1], *row, user_data)

        map_threads(run, blocks(len(positions), _ROWS_FOR_A_THREAD))
        return logp, gradient, flat


def copier_address() -> int:
    """Code that has nutpie store each position as it is. In Python it would wait for the GIL."""

    def copy(size: Any, _: Any, position: Any, out: Any, user_data: Any) -> int:
        for i in range(size):
            out[i] = position[i]
        return 0

    sizes = (numba.types.uint64,) * 2
    return _address(_find_or_compile("copy", lambda: _for_c(copy, *sizes, _DOUBLES, _DOUBLES)))


@global_compiler_lock
def _find_or_compile(key: str | None, compile_anew: Callable[[], Any]) -> Any:
    """Machine code. With a key, it is kept in this process and on disk."""
    if key is not None and key not in _loaded:
        cache = DiskCache(
            lambda: digest(key, *map(source_digest, (__name__, translate.__module__)))
        )
        code = cache.load_overload("C", cpu_target.target_context)
        if code is None:
            code = compile_anew()
            cache.save_overload("C", code)
        _loaded[key] = code
    return compile_anew() if key is None else _loaded[key]


@global_compiler_lock
def _address(code: Any) -> int:
    return code.library.get_pointer_to_function(code.fndesc.llvm_cfunc_wrapper_name)


def _for_c(function: Callable[..., int], *arguments: Any) -> Any:
    """Compile a function whose last argument is nutpie's user data."""
    signature = (*arguments, numba.types.voidptr), numba.types.int64
    return CFunc(
        function, signature, {}, {"error_model": "numpy"}, SelfContained
    )._compile_uncached()


@node_rewriter([CheckAndRaise])
def _drop_check(fgraph: Any, node: Any) -> list[Any]:
    return [node.inputs[0]]


def _compile(inputs: list[Any], graphs: list[Any], *, checks: bool) -> Any:
    """Machine code for the log density `graphs[0]` of `inputs[0]`, and the other graphs."""
    position, table = inputs[0], pt.lvector("table")
    graphs = clone_replace(graphs, from_table(table, inputs[1:], first=_HEADER))
    if not checks:
        graphs = rewrite_graph(graphs, include=(), custom_rewrite=in2out(_drop_check), clone=False)
    logp, *variables = rewrite_pregrad(graphs)
    flat = pt.concatenate([variable.ravel().astype("float64") for variable in variables])
    function = translate([position, table], [logp, pt.grad(logp, position), flat], checks=checks)
    guarded: Any = function if checks else None  # Numba would inline it even in a dead branch.

    def density(size: Any, point: Any, gradient_out: Any, logp_out: Any, user_data: Any) -> int:
        """Any result but 0 tells nutpie to reject the point."""
        logp_out[0] = total = -math.inf
        for i in range(size):
            gradient_out[i] = 0.0
        while True:
            length, store, link = numba.carray(user_data, (_HEADER,), np.int64)
            entries = numba.carray(user_data, (length,), np.int64)
            values = numba.carray(point, (size,))
            if checks:
                try:
                    value, gradient, variables = guarded(values, entries)
                except Exception:
                    return 1
            else:
                value, gradient, variables = function(values, entries)
            logp = check = value.item()
            for i in range(len(gradient)):
                check += gradient[i]
            if math.isfinite(check):
                total = max(total, logp) + math.log1p(math.exp(-abs(total - logp)))
                share = math.exp(logp - total)
                for i in range(len(gradient)):
                    gradient_out[i] = (1 - share) * gradient_out[i] + share * gradient[i]
            if store != 0:
                out = numba.carray(address_as_void_pointer(store), (len(variables),), np.float64)
                for i in range(len(variables)):
                    out[i] = variables[i]
            if link == 0:
                logp_out[0] = total
                return 0 if total > -math.inf else 3
            user_data = address_as_void_pointer(link)

    return _for_c(density, numba.types.uint64, _DOUBLES, _DOUBLES, _DOUBLES)
