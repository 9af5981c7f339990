"""`Reading`: a graph's parameters and states, and how its periods depend on each other.

All of it is found by building the graph on other histories, and by moving one period's values.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import product

import numpy as np
import xarray as xr

from creditbayes.data.calendar import Calendar
from creditbayes.data.dataset import history_names, pooled_rate
from creditbayes.data.wording import listed
from creditbayes.models.from_graph.equations import Point, from_draws
from creditbayes.models.from_graph.evaluation import Evaluation, in_blocks
from creditbayes.models.from_graph.observed import (
    Axis,
    Build,
    ObservedGraph,
    Unreadable,
    unreadable_on_error,
)
from creditbayes.models.from_graph.operations import Batch
from creditbayes.models.from_graph.placeholders import EXTREMES, altered, extended, filled
from creditbayes.models.graph.backend import Tensor

_TRIALS = 24
_PROBES = 3
_MOST_STATES = 16  # In one period.
_REACH = np.repeat([0.5, 3, 10, 100], [4, 8, 2, 2])[:, None]  # A link may act only in the tail.


class Reading:
    """The graph of `build` on `data`. It has placeholders in the cells that are missing."""

    def __init__(self, build: Build, data: xr.Dataset, covariates: Iterable[str]) -> None:
        self.build = build
        self.data = data
        self.covariates = tuple(covariates)
        self.graph = ObservedGraph(build, filled(data))
        self.equations = self.graph.equations
        self.length = self.graph.length
        if self.equations.built.discrete_value_vars:
            raise Unreadable(
                "The sampler cannot take discrete unknowns. Sum them out of the model."
            )

    @cached_property
    def means(self) -> dict[str, float]:
        """Each covariate's."""
        return {name: float(self.data[name].mean()) for name in self.covariates}

    def longer(
        self,
        count: int,
        paths: Mapping[str, np.ndarray] | None = None,
        extreme: float | None = None,
    ) -> ObservedGraph:
        """With `count` more periods. The covariates have these `paths`, or else their means."""
        usual = {name: np.full(count, mean) for name, mean in self.means.items()}
        data = extended(self.graph.data, count, usual | dict(paths or {}), extreme)
        failing = "Take every size and series in build from its argument. It fails on more periods"
        with unreadable_on_error(failing):
            graph = ObservedGraph(self.build, data)
            if graph.axes != self.graph.axes or graph.skipped != self.graph.skipped:
                raise Unreadable("It observes other cells when it is given more periods.")
            if set(graph.equations.free) != set(self.equations.free):
                raise Unreadable(
                    "It has other variables when it is given more periods. Write each state as "
                    'one variable, with dims="period".'
                )
            found = graph.equations.starts[1]
            for name in graph.axes:  # Sizes that do not match may show only here.
                graph.cell_terms(found, name)
        return graph

    # Its parameters and states.

    @cached_property
    def _sizes(self) -> list[tuple[int, ObservedGraph]]:
        """Two longer graphs. One is over a year longer, to show a state that is yearly."""
        counts = 1, 2 * Calendar.of(self.data).per_year + 1
        return [(count, self.longer(count, extreme=EXTREMES[0])) for count in counts]

    @cached_property
    def can_grow(self) -> bool:
        """Whether `build` takes more periods. If not, its states cannot be told."""
        try:
            return bool(self._sizes)
        except Unreadable:
            return False

    def grows(self, name: str) -> bool:
        """Whether a variable's size changes with the number of periods."""
        return self._sizes[-1][1].equations.shape(name) != self.equations.shape(name)

    def axis_of(self, name: str) -> Axis | None:
        """That of a variable which has the same number of elements for each period."""
        shape = self.equations.shape(name)
        one, more = (np.subtract(graph.equations.shape(name), shape) for _, graph in self._sizes)
        growing = np.flatnonzero(one)
        if len(growing) != 1 or np.any(more != one * self._sizes[1][0]):
            return None
        axis = Axis(int(growing[0]), int(one[growing[0]]))
        return axis if axis.step > 0 and shape[axis.position] % axis.step == 0 else None

    @cached_property
    def states(self) -> list[str]:
        """The free variables that grow with the periods, parents first."""
        return [name for name in self.equations.free if self.grows(name)]

    @cached_property
    def parameters(self) -> list[str]:
        states = self.states if self.can_grow else []
        return [name for name in self.equations.free if name not in states]

    @cached_property
    def axes(self) -> dict[str, Axis]:
        """Each state's."""
        axes = {name: self.axis_of(name) for name in self.states}
        if uneven := [name for name, axis in axes.items() if axis is None]:
            raise Unreadable(
                f"Its {listed(uneven)} does not have the same number of elements for each period. "
                'Give it dims="period".'
            )
        return {name: axis for name, axis in axes.items() if axis}

    @property
    def state_count(self) -> int:
        """The elements of all its states."""
        return sum(int(np.prod(self.equations.shape(name))) for name in self.states)

    def point(self, draws: Mapping[str, np.ndarray], names: Iterable[str]) -> Point:
        """The draws of these free variables, without any states after the history."""
        point = {}
        for name in names:
            if name not in draws:
                raise Unreadable(f"It needs the draws of {name}. Use a whole fit of this model.")
            point[name] = from_draws(draws[name])
            shape = self.equations.shape(name)
            if name not in self.parameters and (axis := self.axis_of(name)):
                point[name] = axis.first(point[name], shape[axis.position])
            elif draws[name].shape[1:] != shape:
                raise Unreadable(f"The draws of {name} have another shape than the graph's.")
        return point

    # Its terms.

    @cached_property
    def present(self) -> dict[str, np.ndarray]:
        """Whether each cell of each series counts, by period and cell."""
        present = {}
        for name in self.graph.axes:
            needs = history_names(self.data) if name == self.graph.main else [name]
            is_seen = self.data[needs].notnull().to_dataarray().all("variable")
            present[name] = is_seen.transpose("period", ...).values.reshape(self.length, -1).copy()
            present[name][: self.graph.skipped[name]] = False
        return present

    @cached_property
    def is_scored(self) -> np.ndarray:
        """By period."""
        main, *others = (present.any(axis=1) for present in self.present.values())
        return np.any([main & ~np.isnan(pooled_rate(self.data)), *others], axis=0)

    def terms(
        self, found: Evaluation, graph: ObservedGraph | None = None, names: Iterable[str] = ()
    ) -> Batch:
        """The log density of each period's data, by period, draw and path. By default of all."""
        total = 0
        for name in names or self.present:
            cells = (graph or self.graph).cell_terms(found, name)[: self.length]
            total = total + cells.sum(axis=1, where=self.present[name][..., None, None])
        return total

    def state_terms(self, found: Evaluation, name: str) -> Batch | None:
        """A state's log density by period, draw and path; None if PyMC gives only their sum."""
        axis = self.axes[name]
        terms = found.whole(self.equations.density(name))
        length = self.equations.shape(name)[axis.position]
        if terms.shape[:-2][axis.position : axis.position + 1] != (length,):
            return None
        return axis.by_period(terms).sum(axis=1)

    @cached_property
    def probes(self) -> Point:
        """A few points at which the data are possible."""
        with unreadable_on_error("PyMC cannot compute its log density"):
            point = self.equations.near_start(_TRIALS)
            found = self.equations.at(point)
            is_finite = np.isfinite(self.terms(found))[..., 0]
        if (never := ~is_finite.any(axis=1)).any():
            raise Unreadable(
                f"It gives the data of {listed(self.data['period'].values[never])} no probability. "
                "Check that the distribution allows those values, such as a rate of exactly 0."
            )
        rows = np.argsort(~is_finite.all(axis=0), kind="stable")[:_PROBES]
        return {name: values[..., rows, :] for name, values in point.items()}

    def has_same_terms(
        self,
        found: Evaluation,
        graph: ObservedGraph,
        names: Iterable[str] = (),
        up_to: int | None = None,
    ) -> bool:
        """Whether another graph gives the history's own values the same density, at the probes."""
        ours = self.terms(self.equations.at(self.probes), names=names)
        theirs = self.terms(found, graph, names)
        return is_same(ours[:up_to], theirs[:up_to])

    def _is_unmoved(
        self, data: xr.Dataset, names: Iterable[str] = (), up_to: int | None = None
    ) -> bool:
        """Whether the terms stay as they are when `build` reads this data, and observes ours."""
        with unreadable_on_error(
            "Take every series in build from its argument. It fails on other data"
        ):
            seen = {name: self.equations.observed_values[name] for name in self.present}
            graph = ObservedGraph(self.build, data)
            return self.has_same_terms(graph.equations.at(self.probes | seen), graph, names, up_to)

    # How its periods depend on each other.

    def check_terms(self) -> None:
        """Refuse a graph whose likelihood is not a term for each period."""
        assert self.probes is not None
        for name in self.present:
            if self.is_joint(name):
                raise Unreadable(
                    f"The density of one cell of {name} depends on other cells. Write what they "
                    "share as a latent variable."
                )
        if others := [name for name in self.other_observed if self.can_grow and self.grows(name)]:
            raise Unreadable(
                f"It also observes {listed(others)} in each period. It may observe only "
                f"{self.graph.main} and the data's lgd. Make any other series a covariate."
            )
        fills = (filled(self.data, extreme) for extreme in EXTREMES)
        if not all(other.equals(self.graph.data) or self._is_unmoved(other) for other in fills):
            raise Unreadable(
                "It reads a series that has missing values, as a lag or in a mean. Fill the gaps, "
                "or shorten the history to avoid them."
            )

    @property
    def other_observed(self) -> list[str]:
        return [name for name in self.equations.observed if name not in self.present]

    def is_joint(self, name: str) -> bool:
        """Whether moving some elements of a variable changes the terms of its other elements."""
        found = self.equations.at(self.probes)
        values = found.whole(self.equations.symbol[name])
        density = self.equations.density(name)
        before = found.whole(density)
        if before.shape[:-2] != values.shape[:-2]:
            return True
        is_moved = np.random.default_rng(0).random((*values.shape[:-2], 1, 8)) < 0.5
        other = np.abs(values - 1) if values.dtype.kind == "i" else values * (1 - 1e-3)
        after = self.equations.at(self.probes | {name: np.where(is_moved, other, values)}).whole(
            density
        )
        is_possible = np.isfinite(after).any(axis=tuple(range(after.ndim - 2)))
        return not is_same(np.where(is_moved | ~is_possible, before, after), before)

    @cached_property
    def has_lags(self) -> bool:
        """Whether the graph reads the observed series other than as its observed values."""
        others = (altered(self.graph.data, self.present, extreme) for extreme in EXTREMES)
        return self.can_grow and not all(map(self._is_unmoved, others))

    @cached_property
    def looks_ahead(self) -> bool:
        """Whether a period's term reads that period's own values so, or later ones."""
        if not self.has_lags:
            return False
        main = self.graph.main
        for t in {*self.graph.skipped.values(), self.length // 2, self.length - 2, self.length - 1}:
            for name, extreme in product(self.present, EXTREMES):
                data = altered(self.graph.data, [name], extreme, since=t)
                own = [main] if name == main else []  # An LGD may follow its period's defaults.
                if not (self._is_unmoved(data, own, t + 1) and self._is_unmoved(data, (), t)):
                    return True
        return False

    @cached_property
    def tied_states(self) -> list[str]:
        """The states that a Potential, a parameter's prior or other data read."""
        others = [name for name in self.equations.free if name not in self.states]
        others += self.other_observed
        graphs = [*self.equations.potentials, *map(self.equations.distribution.get, others)]
        return [name for name in self.equations.reads(graphs) if name in self.states]

    @cached_property
    def is_independent(self) -> bool:
        """Whether no period's states affect another period's data or states.

        With too many states to integrate out, the periods count as linked, which is always safe.
        """
        if not self.can_grow or self.tied_states or None in map(self.axis_of, self.states):
            return False
        if not self.states:
            return True
        if self.state_count > _MOST_STATES * self.length:
            return False
        usual = self.equations.at(self.probes)
        own = [self.state_terms(usual, name) for name in self.states]
        if any(terms is None or len(terms) > self.length for terms in own):
            return False
        first = self.equations.near_start(_REACH.size, reach=dict.fromkeys(self.states, _REACH))
        parameters = {name: first[name] for name in self.parameters}
        other = self.equations.near_start(
            _REACH.size, 1, parameters, dict.fromkeys(self.states, _REACH)
        )
        usual = self.equations.at(first)
        before = self.joint_terms(usual)
        if not np.isfinite(before).any(axis=(1, 2)).all():
            return False

        def stays_apart(periods: slice) -> bool:
            is_moved = (np.arange(self.length)[:, None] == np.arange(self.length)[periods])[:, None]
            point = dict(first)
            for name, axis in self.axes.items():
                new, old = (axis.by_period(each[name]) for each in (other, first))
                moved = np.where(is_moved[-len(old) :, None], new, old)
                point[name] = axis.as_variable(moved, self.equations.shape(name))
            after = self.joint_terms(self.equations.at(point))
            return is_same(np.where(is_moved, before, after), before)

        return all(in_blocks(stays_apart, self.length, usual.size))

    @cached_property
    def apart_from_states(self) -> list[Tensor]:
        """What its densities read that stays the same while the states are integrated out."""
        densities = map(self.equations.density, [*self.states, *self.present])
        return self.equations.apart_from(self.states, densities)

    def joint_terms(self, found: Evaluation) -> Batch:
        """The log density of each period's data and states, where the states have one by period."""
        states = (self.graph.padded(self.state_terms(found, name)) for name in self.states)
        return sum(states, self.terms(found))


def is_same(ours: Batch, theirs: Batch) -> bool:
    """But for rounding."""
    return bool(np.allclose(ours, theirs, rtol=1e-9, atol=1e-9, equal_nan=True))
