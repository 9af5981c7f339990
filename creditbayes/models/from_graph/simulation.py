"""Draws from a graph's priors, and whole histories from its parameters."""

import numpy as np

from creditbayes.data.wording import listed
from creditbayes.models.from_graph.equations import Point, to_draws
from creditbayes.models.from_graph.likelihood import Values
from creditbayes.models.from_graph.observed import Unreadable, unreadable_on_error
from creditbayes.models.from_graph.reading import Reading


def check_simulable(reading: Reading) -> None:
    """Refuse a graph whose random draws are not histories of its own."""
    if reading.tied_states:
        raise Unreadable(
            f"A Potential or another variable's density ties its {listed(reading.tied_states)}, "
            "and random draws would ignore that. Write it in the state's own distribution."
        )
    if reading.has_lags:
        raise Unreadable(
            "It reads the observed series as a lag or in a mean, so a simulated history would "
            "follow the real one. Write the persistence as a state, such as pm.AR."
        )


def simulate(reading: Reading, draws: Values, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Each observed series for each draw, with new states and the data's gaps."""
    check_simulable(reading)
    count = len(next(iter(draws.values())))
    names = [*reading.states, *reading.present]
    with unreadable_on_error("PyMC cannot draw from it"):
        drawn = reading.equations.drawn(names, reading.point(draws, reading.parameters), count, rng)
    histories = {}
    for name, axis in reading.graph.axes.items():
        series = reading.data[name]
        values = to_draws(reading.graph.padded(axis.by_period(drawn[name])), count)
        cells = np.where(reading.present[name], values, series.values.reshape(reading.length, -1))
        histories[name] = cells.reshape(count, *series.shape)
    return histories


def prior_draws(reading: Reading, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Of every variable but the observed ones."""
    equations = reading.equations
    if equations.potentials or reading.other_observed:
        raise Unreadable(
            "The graph has a Potential or other data, which draws from its priors would ignore. Write that belief "
            "as a prior."
        )
    with unreadable_on_error("PyMC cannot draw from its priors"):
        return with_derived(reading, equations.drawn(equations.free, {}, count, rng), count)


def with_derived(reading: Reading, point: Point, count: int) -> dict[str, np.ndarray]:
    """The point as draws, with each named variable that follows from it."""
    equations = reading.equations
    found = equations.at(point)
    return {
        name: to_draws(found.whole(graph), count)
        for name, graph in equations.named.items()
        if set(equations.reads([graph])) <= set(point)
    }
