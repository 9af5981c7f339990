"""`Future`: the graph on a longer history, as a function of draws and shocks."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from creditbayes.data.wording import counted, listed
from creditbayes.models.from_graph.covariates import inputs_of
from creditbayes.models.from_graph.equations import Equations, Point
from creditbayes.models.from_graph.evaluation import Evaluation
from creditbayes.models.from_graph.observed import Axis, Unreadable
from creditbayes.models.from_graph.operations import Batch, batch_shape
from creditbayes.models.from_graph.placeholders import EXTREMES
from creditbayes.models.from_graph.probability import default_probability
from creditbayes.models.from_graph.quantiles import (
    Rule,
    continued,
    is_recursion,
    is_vector_within_periods,
    rule_for,
)
from creditbayes.models.from_graph.reading import Reading, is_same

_SECANT_STEPS = 50


class Step(NamedTuple):
    """A variable that takes `width` of each period's shocks."""

    axis: Axis
    shape: tuple[int, ...]
    width: int
    rule: Rule


def check_continuable(reading: Reading) -> None:
    """Refuse a graph whose states have no future that follows from their past."""
    reading.check_terms()
    if reading.tied_states:
        raise Unreadable(
            f"A Potential or another variable's density ties its {listed(reading.tied_states)} to "
            "the history, and says nothing of the future. Write that in its own distribution."
        )
    for name, axis in reading.axes.items():
        variable = reading.equations.distribution[name]
        is_known = is_recursion(variable, axis.position) or is_vector_within_periods(
            variable, axis.position
        )
        if not is_known and reading.is_joint(name):
            raise Unreadable(
                f"Its {name} has one joint distribution, so a fresh draw would forget its past. "
                "Write it with pm.AR, a random walk, or independent shocks. Within a period, an "
                "MvNormal or an MvStudentT may tie the buckets."
            )


def settable_state(reading: Reading) -> str | None:
    """The state through which a scenario can set `factor`; None if there is none."""
    equations = reading.equations
    if "factor" not in equations.named or equations.shape("factor") != (reading.length,):
        return None
    read = equations.reads([equations.named["factor"]])
    states = [name for name in read if name not in reading.parameters]
    is_one = len(states) == 1 and states[0] in reading.states and reading.grows("factor")
    return states[0] if is_one and len(equations.shape(states[0])) == 1 else None


class Future:
    """`count` periods after the history.

    The covariates have these `paths`. With None, each call gives their moves from their means.
    """

    def __init__(
        self,
        reading: Reading,
        count: int,
        paths: Mapping[str, np.ndarray] | None,
        extreme: float | None = None,
    ) -> None:
        self._reading = reading
        self.count = count
        self._paths = paths
        self.graph = reading.longer(count, paths, extreme)
        self._inputs = inputs_of(reading, self.graph) if paths is None else []
        self.equations = self.graph.equations
        if self._inputs:
            self.equations = Equations(
                self.equations.built, [each.constant for each in self._inputs]
            )
        axes = reading.axes | self.graph.axes
        self.steps = {
            name: self._step(name, axes[name]) for name in self.equations.symbol if name in axes
        }
        for name in reading.parameters:
            if self.graph.equations.shape(name) != reading.equations.shape(name):
                raise Unreadable(f'Its {name} grows further ahead. Give it dims="period".')

    def _step(self, name: str, axis: Axis) -> Step:
        shape = self.graph.equations.shape(name)
        width = axis.step * int(np.prod(np.delete(shape, axis.position)))
        if name == "defaults":
            rule, is_drawn = default_probability(self.graph, self.equations)
            return Step(axis, shape, width if is_drawn else 0, rule)
        variable = self.equations.distribution[name]
        rule = rule_for(name, self.equations, variable, axis.position, shape)
        return Step(axis, shape, width, rule)

    @property
    def width(self) -> int:
        """The shocks in one period."""
        return sum(step.width for step in self.steps.values())

    # Its values.

    def run(
        self,
        point: Point,
        shocks: Batch,
        moves: Mapping[str, Batch],
        given: Batch | None = None,
        last: int | None = None,
    ) -> tuple[Evaluation, Point]:
        """The graph, and the `last` periods' series as (period, cell, draw, path).

        `shocks` are (period, `width`, draw, path), and `given` is from `states_for`. With `last` of
        0, only the states are drawn.
        """
        last = self.count if last is None else last
        found = self.equations.at({name: point[name] for name in self._reading.parameters})
        inputs = zip(self.equations.inputs, self._inputs, strict=True)
        found.known |= {symbol: each.at(moves) for symbol, each in inputs}
        edges = np.cumsum([step.width for step in self.steps.values()])[:-1]
        series = {}
        for (name, step), own in zip(
            self.steps.items(), np.split(shocks, edges, axis=1), strict=True
        ):
            axis = step.axis
            symbol = self.equations.symbol[name]
            if name in point:
                z = axis.as_variable(own, step.shape)
                is_set = given is not None and name == self._settable
                future = continued(
                    step.rule, found, point[name], z, axis.position, given if is_set else None
                )
                found.continued(symbol, point[name], future, axis.position)
            elif last:
                series[name] = self._observed(found, name, own[-last:])
        return found, series

    def _observed(self, found: Evaluation, name: str, shocks: Batch) -> Batch:
        axis, shape, width, rule = self.steps[name]
        cells = self.graph.series(name).shape[1]
        z = axis.as_variable(shocks if width else np.zeros((len(shocks), cells, 1, 1)), shape)
        values = rule.draw(found, z)
        values = np.broadcast_to(values, (*z.shape[:-2], *batch_shape([values])))
        if name != "defaults":
            past = axis.first(self.equations.observed_values[name], -z.shape[axis.position])
            found.continued(self.equations.symbol[name], past, values, axis.position)
        return axis.by_period(values)

    @cached_property
    def _settable(self) -> str | None:
        return settable_state(self._reading)

    def factor(self, found: Evaluation, last: int) -> Batch | None:
        """By period ahead, if a scenario could set it."""
        return found.end(self.equations.named["factor"], 0, last) if self._settable else None

    def states_for(
        self, point: Point, shocks: Batch, moves: Mapping[str, Batch], factor: Batch
    ) -> Batch:
        """The values of the state that give this factor, by the secant method in each period.

        `factor` is NaN where it is left to the model.
        """
        if self._settable == "factor":
            return factor
        given = np.full((self.count, *batch_shape([shocks, factor])), np.nan)

        def miss(t: int, values: Batch) -> Batch:
            given[t] = np.where(np.isnan(factor[t]), np.nan, values)
            found = self.run(point, shocks, moves, given, 0)[0]
            return np.nan_to_num(self.factor(found, self.count)[t] - factor[t], nan=0.0)  # type: ignore[index]

        for t in np.flatnonzero(~np.isnan(factor).all(axis=(1, 2))).tolist():
            old, new = np.full(given.shape[1:], 0.4), np.full(given.shape[1:], 0.6)
            old_miss = miss(t, old)
            for _ in range(_SECANT_STEPS):
                new_miss = miss(t, new)
                is_met = np.abs(new_miss) < 1e-8
                if is_met.all():
                    break
                with np.errstate(all="ignore"):
                    step = np.where(is_met, 0, new_miss * (new - old) / (new_miss - old_miss))
                old, old_miss, new = new, new_miss, new - step
            else:
                raise Unreadable(f"No value of its {self._settable} gives the scenario's factor.")
        return given

    # Its checks.

    def trial(self, paths: int) -> tuple[Evaluation, Point]:
        """At the probes, with shocks whose first periods are the same at any horizon."""
        shape = (self.count, self.width, batch_shape(list(self._reading.probes.values()))[0], paths)
        shocks = np.random.default_rng(0).standard_normal(shape)
        moves = dict.fromkeys(self._reading.covariates, np.zeros((self.count, *shape[2:])))
        return self.run(self._reading.probes, shocks, moves)

    @cached_property
    def sizes(self) -> tuple[float, float]:
        """The numbers that an evaluation holds for each draw, and for each path."""
        few, more = (self.trial(paths)[0].size for paths in (2, 3))
        draws = batch_shape(list(self._reading.probes.values()))[0]
        rooms = [step.width * np.array(step.rule.room) for step in self.steps.values()]
        per_draw, per_path = self.count * np.sum(rooms, axis=0)
        return per_draw + max(3 * few - 2 * more, 0) / draws, per_path + (more - few) / draws + 1

    def check(self) -> None:
        """Refuse a graph that changes with the periods that follow, or with their placeholders."""
        reading = self._reading
        paths = {}
        for name in reading.covariates:
            series = self.graph.data[name].values
            paths[name] = np.r_[series[reading.length :], series.max() + series.std()]
        ours = self.trial(1)[1]

        def agrees(extreme: float | None) -> bool:
            further = Future(reading, self.count + 1, paths, extreme)
            found, theirs = further.trial(1)
            if not reading.has_same_terms(found, further.graph):
                raise Unreadable(
                    "It gives another past when it has more periods, as when build centres a "
                    "factor or standardises a series on its own mean. Use fixed numbers there, or "
                    "take them from the data in a method measure."
                )
            return all(is_same(ours[name], theirs[name][:-1]) for name in ours)

        if all(map(agrees, EXTREMES)):
            return
        if not agrees(None):
            raise Unreadable(
                "Its forecast of one period changes with the number of periods that follow. Make "
                "each period's distribution depend on the earlier ones alone."
            )
        raise Unreadable(
            f"Its forecast over {counted(self.count, 'period')} reads values of the data that are "
            "not yet known. A lag of the defaults allows only a shorter horizon. Make any other "
            "series a covariate, and let an LGD read the rate's variable, and not the data."
        )
