"""Each period's term of the likelihood, from a graph."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from creditbayes.models.draws import Draws, draw_count
from creditbayes.models.from_graph.equations import Equations, Point, summed, to_draws
from creditbayes.models.from_graph.evaluation import Evaluation, in_blocks
from creditbayes.models.from_graph.operations import Batch, batch_shape, batched, joined, spread
from creditbayes.models.from_graph.reading import Reading
from creditbayes.models.graph.backend import Built
from creditbayes.models.graph.graphs import substitute
from creditbayes.notes import warn, warning
from creditbayes.numerics.peaks import log_integral

_ROUGH = 0.15  # The error in one draw's term.


def log_likelihood(reading: Reading, draws: Draws) -> np.ndarray:
    """By draw and period. States are integrated out if the periods are independent.

    Otherwise the terms are given the states, as far as the draws have them.
    """
    seen = periods_with_states(reading, draws)
    if seen < reading.length and not reading.is_independent:
        terms = _with_later_states(reading, draws, seen)
    elif reading.is_independent and reading.states:
        terms = _each_period_alone(reading, draws)
    else:
        terms = given_states(reading, draws)
    return np.where(reading.is_scored, terms, np.nan)


def weighted(reading: Reading, without: int | None) -> Built:
    """A new graph with no weight on the missing cells, or on the period at `without`."""
    built = reading.build(reading.graph.data)
    equations = Equations(built)  # A density taken from the model itself may copy its parents.
    values = {name: built.rvs_to_values[built[name]] for name in equations.observed}
    own = {symbol: values.get(name, built[name]) for name, symbol in equations.symbol.items()}
    for name, axis in reading.graph.axes.items():
        counts = reading.present[name].copy()
        if without is not None:
            counts[without] = False
        counts = counts[reading.graph.skipped[name] :]
        if counts.all():
            continue
        mask = axis.as_variable(batched(counts), reading.equations.shape(name))[..., 0, 0]
        (terms,) = substitute([equations.density(name)], own)
        weight = pm.Data(f"{name}_weight", mask.astype(float), model=built)
        pm.Potential(f"{name}_counted", pt.switch(weight, terms, 0), model=built)
        built.observed_RVs.remove(built[name])
    return built


def given_states(reading: Reading, draws: Draws) -> np.ndarray:
    """The log density of each period's data, by draw and period."""
    point = reading.point(draws, reading.equations.free)

    def terms(own: Point) -> Batch:
        return reading.terms(reading.equations.at(own))

    return _by_draw(reading, point, draws, terms, 1)


def _by_draw(
    reading: Reading, point: Point, draws: Draws, compute: Callable[[Point], Batch], points: float
) -> np.ndarray:
    """`compute` in blocks of draws. It evaluates the graph at up to this many `points` at once."""
    trial = reading.equations.at(reading.probes)
    size = reading.terms(trial).shape[-2]

    def block(rows: slice) -> np.ndarray:
        found = compute({name: values[..., rows, :] for name, values in point.items()})
        return to_draws(found, rows.stop - rows.start)

    count = draw_count(draws)
    return np.concatenate(in_blocks(block, count, points * trial.size / size))


def periods_with_states(reading: Reading, draws: Draws) -> int:
    """How many of the history's periods have their states in the draws."""
    lacking = [0]
    for name in reading.states if reading.can_grow else ():
        if name in draws and (axis := reading.axis_of(name)):
            whole = reading.equations.shape(name)[axis.position]
            lacking.append((whole - draws[name].shape[1 + axis.position]) // axis.step)
    return reading.length - max(lacking)


class _States:
    """A graph's states at some draws, unconstrained, as (period, element, draw, path).

    The elements of all states stand side by side. `start` has the draws' own values, and the
    prior's centre where they have none.
    """

    def __init__(self, reading: Reading, point: Point) -> None:
        self._reading = reading
        equations = reading.equations
        found = equations.at({name: point[name] for name in reading.parameters})
        self._known = found.known | {part: found.whole(part) for part in reading.apart_from_states}
        self.start: Point = {}
        self._shapes = {}
        for name, axis in reading.axes.items():
            values = equations.centre(found, name)
            if name in point:
                later = np.delete(values, slice(point[name].shape[axis.position]), axis.position)
                values = joined([point[name], later], axis.position)
            values = equations.unconstrained(found, name, values)
            equations.constrain(found, name, values)
            self.start[name] = axis.by_period(values)
            self._shapes[name] = values.shape[:-2]
        batch = batch_shape([*point.values(), *self.start.values()])
        self.start = {name: spread(values, batch) for name, values in self.start.items()}

    def at(self, states: Point) -> tuple[Evaluation, dict[str, Batch]]:
        """The graph at these states, and their log Jacobians."""
        equations = self._reading.equations
        found = Evaluation(self._known)
        jacobians = {}
        for name, axis in self._reading.axes.items():
            values = axis.as_variable(states[name], self._shapes[name])
            jacobians[name] = found.whole(equations.constrain(found, name, values))
        return found, jacobians


def _each_period_alone(reading: Reading, draws: Draws) -> np.ndarray:
    errors = []
    padded = reading.graph.padded

    def terms(point: Point) -> Batch:
        states = _States(reading, point)
        edges = np.cumsum([values.shape[1] for values in states.start.values()])[:-1]

        def density(points: np.ndarray) -> np.ndarray:
            parts = dict(zip(states.start, np.split(points, edges, axis=1), strict=True))
            own = {name: part[-len(states.start[name]) :] for name, part in parts.items()}
            found, jacobians = states.at(own)
            total = reading.joint_terms(found)
            for name, part in parts.items():
                if jacobians[name].ndim > 2:
                    by_period = reading.axes[name].by_period(jacobians[name])
                    total = total + padded(by_period.sum(axis=1))
                if lacking := reading.length - len(own[name]):  # Any density of mass 1 will do.
                    total[:lacking] -= np.sum(part[:lacking] ** 2 + np.log(2 * np.pi), axis=1) / 2
            return total

        start = joined([padded(values) for values in states.start.values()], 1)
        found, error = log_integral(density, start[..., 0])
        errors.append(error)
        return found[..., None]

    known = [name for name in reading.equations.free if name in reading.parameters or name in draws]
    size = reading.state_count / reading.length
    points = 8 if size <= 1 else 16 + size**2 / 2
    found = _by_draw(reading, reading.point(draws, known), draws, terms, points)
    _warn_if_rough(errors)
    return found


def _warn_if_rough(errors: list[float]) -> None:
    if (error := float(np.sqrt(np.mean(np.square(errors))))) > _ROUGH:
        text = (
            f"A period's states could be integrated out only roughly, with an error of {error:.2f} "
            "in its term. So LOO is too low. Write the model with fewer states in each period."
        )
        warn([warning("rough-score", text)])


def integrated(
    reading: Reading, draws: Draws, periods: slice, counted: np.ndarray
) -> tuple[np.ndarray, float]:
    """The log density of all states and of the `counted` periods' data, by draw, and its error.

    The states of these `periods` are integrated out. The slice counts from the end.
    """
    equations = reading.equations
    others = [*map(equations.density, [*reading.states, *reading.other_observed])]
    if reading.tied_states:
        others += [*equations.potentials, *map(equations.density, reading.parameters)]
    errors = []

    def total(point: Point) -> Batch:
        states = _States(reading, point)
        moving = {name: values[periods] for name, values in states.start.items()}
        edges = np.cumsum([np.prod(values.shape[:2]) for values in moving.values()])

        def density(points: np.ndarray) -> np.ndarray:
            own = {}
            for name, part in zip(moving, np.split(points[0], edges[:-1]), strict=True):
                own[name] = spread(states.start[name], part.shape[-2:]).copy()
                own[name][periods] = part.reshape(own[name][periods].shape)
            found, jacobians = states.at(own)
            parts = [reading.terms(found)[counted], *map(found.whole, others), *jacobians.values()]
            return np.asarray(sum(map(summed, parts)))[None]

        start = joined([values.reshape(-1, *values.shape[2:]) for values in moving.values()])
        if not len(start):
            return density(start[None])[0]
        found, error = log_integral(density, start[None, ..., 0])
        errors.append(error)
        return found[0, :, None]

    known = [name for name in equations.free if name in reading.parameters or name in draws]
    return _by_draw(reading, reading.point(draws, known), draws, total, 32), max(errors, default=0)


def given_other_states(reading: Reading, draws: Draws, position: int) -> np.ndarray:
    """A period's term by draw, given the other periods' data and states, and not its own states."""
    own = slice(position - reading.length, position + 1 - reading.length or None)
    is_other = np.arange(reading.length) != position
    whole = integrated(reading, draws, own, np.ones(reading.length, bool))[0]
    return whole - integrated(reading, draws, own, is_other)[0]


def _with_later_states(reading: Reading, draws: Draws, seen: int) -> np.ndarray:
    """The periods after the draws' states are predicted from those, and from the data between."""
    later = slice(seen - reading.length, None)
    positions = np.arange(reading.length)
    terms = np.full((draw_count(draws), reading.length), np.nan)
    before = integrated(reading, draws, later, positions < seen)[0]
    for t in positions[reading.is_scored & (positions >= seen)]:
        after, error = integrated(reading, draws, later, positions <= t)
        _warn_if_rough([error])
        terms[:, t] = after - before
        before = after
    return terms
