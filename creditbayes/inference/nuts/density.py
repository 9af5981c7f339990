"""A model's log density as machine code that nutpie can call without Python."""

import ctypes
from contextlib import ExitStack, nullcontext
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import clone_replace

from creditbayes.inference.nuts.coordinates import Coordinates
from creditbayes.inference.nuts.operations import Operation
from creditbayes.inference.nuts.recording import Recorder
from creditbayes.inference.nuts.replay import NEXT, STORE, Announce, Program, density_address
from creditbayes.inference.nuts.tape import Tape
from creditbayes.runtime.cache import digest, source_digest
from creditbayes.runtime.numba_internals import toolchain
from creditbayes.runtime.progress import Waiting
from creditbayes.runtime.threads import blocks, map_threads

_CALLABLE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
_ROWS_FOR_A_THREAD = 1000


class Density:
    """A log density bound to its data. `address` and `table` are what nutpie needs.

    A graph gets PyMC's rewrites, which keep its tails accurate, unless it is `built_in`.
    """

    def __init__(
        self, coordinates: Coordinates, compiling: Waiting = nullcontext, *, built_in: bool = False
    ) -> None:
        self.start = coordinates.start
        self._coordinates = coordinates
        graphs = [coordinates.logp, *coordinates.variables.values()]
        if not built_in:
            graphs = rewrite_pregrad(clone_replace(graphs))
        with ExitStack() as waits:
            announce = cache(lambda: waits.enter_context(compiling()))
            self._programs = [self._program(graphs, b, announce) for b in coordinates.branches]
            self.address = density_address(announce)
        for program, following in pairwise(self._programs):
            program.table[NEXT] = following.table.ctypes.data
        self.table = self._programs[0].table

    @property
    def code(self) -> str:
        """A hash of all the code that records and replays it."""
        modules = (part.__module__ for part in (Density, Recorder, Tape, Program))
        return digest(toolchain(), *map(source_digest, modules))

    def _program(self, graphs: list[Any], branch: dict[Any, Any], announce: Announce) -> Program:
        tape = Tape(len(self.start))
        recorder = Recorder(tape, announce)
        inputs = branch | {self._coordinates.position: tape.position}
        logp, *variables = recorder.record(graphs, inputs)
        for failure in recorder.failures:
            logp = tape.apply(Operation.SWITCH, failure, -np.inf, logp)
        results = [tape.slots(value).ravel() for value in (logp, *variables)]
        if [len(slots) for slots in results] != [1, *self._coordinates.sizes]:
            raise ValueError("A variable's shape is not that of its dims")
        return Program(tape, np.concatenate(results))

    def at(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density and its gradient at each row of `positions`."""
        return self._call(self.table, positions)[:2]

    def variables(self, positions: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The model's variables at each row, on a branch drawn by its share of the density."""
        alone = [program.table.copy() for program in self._programs]
        for table in alone:
            table[NEXT] = 0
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
            for own[STORE], *row in np.column_stack(addresses)[rows].tolist():
                call(positions.shape[1], *row, user_data)

        map_threads(run, blocks(len(positions), _ROWS_FOR_A_THREAD))
        return logp, gradient, flat
