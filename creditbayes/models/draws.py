"""Draws of a model's variables, as plain arrays."""

import numpy as np

type Draws = dict[str, np.ndarray]
"""Values by name, each with a leading axis of draws."""


def draw_count(draws: Draws) -> int:
    """How many draws there are."""
    return len(next(iter(draws.values())))


def take(draws: Draws, rows: slice | np.ndarray) -> Draws:
    """Some of the draws."""
    return {name: values[rows] for name, values in draws.items()}


def few(draws: Draws, most: int) -> Draws:
    """Evenly spaced ones."""
    count = draw_count(draws)
    return take(draws, np.linspace(0, count - 1, min(count, most)).astype(int))
