"""`Variables`: a graph's named variables at some draws, with their dimensions and densities."""

from functools import cache, cached_property
from typing import Any

import numpy as np

from creditbayes.data.wording import listed
from creditbayes.errors import DataError
from creditbayes.models.draws import Draws, draw_count
from creditbayes.models.from_graph.equations import Point, from_draws, summed, to_draws
from creditbayes.models.from_graph.likelihood import given_states
from creditbayes.models.from_graph.observed import ObservedGraph, Unreadable, unreadable_on_error
from creditbayes.models.from_graph.operations import batch_shape
from creditbayes.models.from_graph.reading import Reading


class Variables:
    """Its methods take and give draws."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._equations = reading.equations
        self._shortens_with_buckets = cache(self._is_shorter_with_fewer_buckets)

    # Their dimensions.

    def dims(self, name: str) -> tuple[str, ...]:
        """An axis through the periods has that name, even if the graph gives it none."""
        reading = self._reading
        dims = list(self._equations.dims(name))
        axis = reading.axis_of(name) if reading.can_grow else None
        if axis and self._equations.shape(name)[axis.position] == reading.length:
            dims[axis.position] = dims[axis.position] or "period"
        return tuple(dim or f"{name}_dim_{k}" for k, dim in enumerate(dims))

    def dims_in(self, draws: Draws) -> dict[str, tuple[str, ...]]:
        """Those of the draws that are the graph's."""
        return {name: self.dims(name) for name in draws if name in self._equations.named}

    @cached_property
    def coords(self) -> dict[str, list[Any]]:
        labels = {}
        for name in self._equations.named:
            for dim, size in zip(self.dims(name), self._equations.shape(name), strict=True):
                labels[dim] = list(self._equations.built.coords.get(dim) or range(size))
        return labels

    # Their values.

    def at(self, point: Point, count: int) -> Draws:
        """The point, with each named variable that follows from it."""
        found = self._equations.at(point)
        return {
            name: to_draws(found.whole(graph), count)
            for name, graph in self._equations.named.items()
            if set(self._equations.reads([graph])) <= set(point)
        }

    def probes(self) -> Draws:
        """A few draws at which the data are possible, for want of a posterior."""
        probes = self._reading.probes
        return self.at(probes, batch_shape(list(probes.values()))[0])

    def prior(self, count: int, rng: np.random.Generator) -> Draws:
        """Draws of all but the observed ones."""
        equations = self._equations
        if equations.potentials or self._reading.other_observed:
            raise DataError(
                "The graph has a Potential or other data, which draws from its priors would "
                "ignore. Write that belief as a prior."
            )
        with unreadable_on_error("PyMC cannot draw from the graph's priors"):
            return self.at(equations.drawn(equations.free, {}, count, rng), count)

    def whole(self, draw: Draws) -> Draws:
        """Every free variable: at this one draw, or else near its start."""
        given = self._reading.point(draw, set(self._equations.free) & set(draw))
        point = self._equations.near_start(1, given=given)
        return {name: to_draws(values, 1) for name, values in point.items()}

    def by_bucket(self, name: str, draws: Draws, *, latest: bool = False) -> np.ndarray | None:
        """A variable as (draw, bucket or 1). One by period serves only if the `latest` will do."""
        if name not in self._equations.named:
            return None
        graph = self._equations.named[name]
        needs = self._equations.reads([graph])
        if not set(needs) <= set(draws) & set(self._equations.free):
            return None
        found = self._equations.at(self._reading.point(draws, needs))
        values = to_draws(found.whole(graph), draw_count(draws))
        dims = list(self.dims(name))
        if "period" in dims and latest:
            values = values.take(-1, 1 + dims.index("period"))
            dims.remove("period")
        values = values.reshape(len(values), -1)
        if values.shape[1] == 1 or dims == ["bucket"]:
            return values
        is_as_long = len(dims) == 1 and values.shape[1] == self._reading.data.sizes.get("bucket")
        return values if is_as_long and self._shortens_with_buckets(name) else None

    def _is_shorter_with_fewer_buckets(self, name: str) -> bool:
        fewer = self._reading.graph.data.isel(bucket=slice(1, None))
        try:
            with unreadable_on_error("It fails on fewer buckets"):
                shape = ObservedGraph(self._reading.build, fewer).equations.shape(name)
        except Unreadable:
            return False
        return shape != self._equations.shape(name)

    # Their densities.

    def log_densities(self, draws: Draws, names: list[str]) -> Draws:
        """Of these variables, given their parents."""
        known = set(self._equations.free) & set(draws)
        found = self._equations.at(self._reading.point(draws, known))
        totals = {name: summed(found.whole(self._equations.density(name))) for name in names}
        return {name: to_draws(total, draw_count(draws)) for name, total in totals.items()}

    def log_priors(self, draws: Draws) -> Draws:
        return self.log_densities(draws, self._reading.parameters)

    def check_possible(self, draw: Draws) -> None:
        """Refuse given parameters that their priors rule out."""
        densities = self.log_priors(self.whole(draw))
        if impossible := [name for name, value in densities.items() if not value > -np.inf]:
            raise DataError(
                f"The prior of {listed(impossible)} rules out the value given. Check it."
            )

    def fingerprint(self, draw: Draws) -> float:
        """The log density of the data and the states at one draw. NaN if it is not this graph's."""
        shapes = {name: (1, *self._equations.shape(name)) for name in self._equations.free}
        if shapes != {name: values.shape for name, values in draw.items()}:
            return np.nan
        states = [name for name in draw if name not in self._reading.parameters]
        of_states = np.sum(list(self.log_densities(draw, states).values()))
        return float(given_states(self._reading, draw).sum() + of_states)

    # The parameters as one unconstrained vector.

    def vectors(self, draws: Draws) -> np.ndarray:
        point = self._reading.point(draws, self._reading.parameters)
        found = self._equations.at(point)
        count = draw_count(draws)
        free = [self._equations.unconstrained(found, *each) for each in point.items()]
        return np.hstack([to_draws(values, count).reshape(count, -1) for values in free])

    def from_vectors(self, vectors: np.ndarray) -> tuple[Draws, np.ndarray]:
        """The inverse of `vectors`, and the log prior density of each."""
        equations = self._equations
        found = equations.at({})
        graphs = [*equations.potentials, *map(equations.density, self._reading.other_observed)]
        start = 0
        for name in self._reading.parameters:
            first = equations.starts[0][name]
            free = vectors[:, start : start + first.size].reshape(len(vectors), *first.shape)
            graphs += [equations.constrain(found, name, from_draws(free)), equations.density(name)]
            start += first.size
        point = {name: found.known[equations.symbol[name]] for name in self._reading.parameters}
        log_prior = sum(summed(found.whole(graph)) for graph in graphs)
        return self.at(point, len(vectors)), to_draws(log_prior, len(vectors))
