"""Whole histories from a graph's parameters."""

import numpy as np

from creditbayes.data.wording import listed
from creditbayes.models.draws import Draws, draw_count
from creditbayes.models.from_graph.equations import to_draws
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


def simulate(reading: Reading, draws: Draws, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Each observed series for each draw, with new states and the data's gaps."""
    check_simulable(reading)
    count = draw_count(draws)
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
