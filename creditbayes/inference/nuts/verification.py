"""Holding a recorded density against PyMC's own, which is computed in Python by other code."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import get_mode
from pytensor.graph.traversal import toposort
from scipy.special import logsumexp

from creditbayes.errors import DataError
from creditbayes.inference.nuts.coordinates import Coordinates
from creditbayes.models.graph.graphs import evaluate
from creditbayes.runtime.cache import digest, read_entry, write_entry

_SPREADS = (0.1, 0.5, 1, 1, 1, 2)
_FEWEST_ALLOWED = 3
_PLAIN = get_mode("FAST_COMPILE")


class Mismatch(RuntimeError):
    """The tape does not compute the model."""


def verify(density: Any, model: pm.Model, space: Coordinates) -> None:
    """Raise `Mismatch` unless the log density and the variables agree at a few points."""
    rng = np.random.default_rng(0)
    points = _points(density, space.start, rng)
    logps = density.at(points)[0]
    variables = density.variables(points, rng)
    # PyMC samples with rewrites that keep the tails accurate. They are slow, and seldom matter.
    for mode in (_PLAIN, _PLAIN.including("canonicalize", "stabilize")):
        with np.errstate(all="ignore"):
            difference = _difference(_Reference(model, space, mode), points, logps, variables)
        if difference is None:
            return
    raise Mismatch(difference)


def verify_once(density: Any, model: pm.Model, space: Coordinates) -> None:
    """`verify`, unless a graph of the same operations has passed here with the same code."""
    graphs = [space.logp, *space.variables.values()]
    name = digest([str(node.op) for node in toposort(graphs)], density.code)
    if read_entry(name) is None:
        verify(density, model, space)
        write_entry(name, b"")


def check_computable(model: pm.Model, space: Coordinates) -> None:
    """Blame the model if PyMC itself raises an error wherever its log density is asked for."""
    reference = _Reference(model, space, _PLAIN)
    with np.errstate(all="ignore"):
        logps = [reference.at(point)[0] for point in _around(space.start, np.random.default_rng(0))]
    reference.check_errors(np.array(logps))


def _around(start: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.array([start + rng.uniform(-s, s, len(start)) for s in _SPREADS])


def _points(density: Any, start: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Points around the start. If the model allows few of them, some that it allows are added."""
    points = _around(start, rng)
    if np.isfinite(density.at(points)[0]).sum() >= _FEWEST_ALLOWED:
        return points
    more = start + rng.uniform(-1, 1, (200, len(start)))
    return np.vstack([points, more[np.isfinite(density.at(more)[0])][:_FEWEST_ALLOWED]])


class _Reference:
    """PyMC's log density and variables at the sampler's coordinates."""

    def __init__(self, model: pm.Model, space: Coordinates, mode: Any) -> None:
        stored = model.replace_rvs_by_values([model[name] for name in space.variables])
        self._function = pm.compile(
            list(space.values), [model.logp(), *stored], mode=mode, on_unused_input="ignore"
        )
        self._space = space
        self.errors: list[Exception] = []

    def at(self, point: np.ndarray) -> tuple[float, list[list[np.ndarray]]]:
        """The log density, and the variables on each branch where that is finite."""
        space = self._space
        logps = [-np.inf]
        variables = []
        for branch in space.branches:
            graphs = [space.jacobian, *space.values.values()]
            jacobian, *values = evaluate(graphs, branch | {space.position: point})
            try:
                logp, *stored = self._function(*values)
            except Exception as error:  # Such as an assertion in the model, which rejects a point.
                self.errors.append(error)
                continue
            if np.isfinite(logp + jacobian):
                logps.append(logp + jacobian)
                variables.append(stored)
        return float(logsumexp(logps)), variables

    def check_errors(self, logps: np.ndarray) -> None:
        """Raise `DataError` if it has failed at every point, and none has a finite log density."""
        if len(self.errors) >= len(logps) and not np.isfinite(logps).any():
            cause = str(self.errors[0]).partition("\n")[0]
            raise DataError(
                f"PyMC cannot compute the model's log density: {cause}. "
                "Check the model's build method."
            ) from self.errors[0]

    def has_gradient(self, point: np.ndarray) -> bool:
        """Where the gradient is not finite, every sampler rejects the point."""
        space = self._space
        gradient = pt.grad(space.logp, space.position)
        return all(
            np.isfinite(evaluate([gradient], branch | {space.position: point})[0]).all()
            for branch in space.branches
        )


def _difference(
    reference: _Reference, points: np.ndarray, logps: np.ndarray, variables: dict[str, np.ndarray]
) -> str | None:
    """The first disagreement, in words."""
    for row, point in enumerate(points):
        logp, branches = reference.at(point)
        rejected = np.isfinite(logp) and logps[row] == -np.inf and np.isfinite(logps).any()
        if rejected and not reference.has_gradient(point):
            continue
        if not np.isclose(logps[row], logp, rtol=1e-6, atol=1e-3):
            return f"its log density is {logps[row]:.8g} where PyMC's is {logp:.8g}"
        for i, (name, values) in enumerate(variables.items()):
            if branches and not any(_close(values[row], stored[i]) for stored in branches):
                return f"its value of {name} is not PyMC's"
    reference.check_errors(logps)
    return None


def _close(ours: np.ndarray, theirs: np.ndarray) -> bool:
    return ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-5, 1e-8, equal_nan=True)
