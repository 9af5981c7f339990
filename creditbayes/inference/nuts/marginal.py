"""The sampler's coordinate for a scalar whose marginal is known roughly: its normal score.

The map is a monotone rational quadratic spline (Gregory and Delbourgo 1982), so its Jacobian is
exact. No sampler crosses a deep valley between two modes, so there the map has two branches, one
onto each side of the valley, and the density is summed over both.
"""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from scipy.special import exprel, ndtri

from creditbayes.models.graph.geometry import Tabulated

_SCORES, _FAR = np.linspace(-3, 3, 13), 1e3
_SHALLOW = 0.5  # A dip in the log density that needs no second branch.


def from_normal(description: Tabulated, z: Any) -> tuple[Any, Any, list[dict[Any, np.ndarray]]]:
    """The value at the normal score `z`, the log Jacobian, and each branch's constants."""
    tables = _branches(description.grid, description.log_density)
    knots, fold = map(pytensor.shared, tables[0])
    inside = pt.ge(z, knots[0, :-1]) * pt.lt(z, knots[0, 1:])
    start, low, left = (pt.sum(inside * knots[row, :-1]) for row in range(3))
    stop, high, right = (pt.sum(inside * knots[row, 1:]) for row in range(3))
    u, chord = (z - start) / (stop - start), (high - low) / (stop - start)
    between = u * (1 - u)
    below = chord + (left + right - 2 * chord) * between
    spline = low + (high - low) * (chord * u**2 + left * between) / below
    slope = (right * u**2 + 2 * chord * between + left * (1 - u) ** 2) * (chord / below) ** 2

    valley, side = fold[0], fold[1]  # With two branches, the spline is the log distance from it.
    value = (1 - side**2) * spline + valley + side * pt.exp(side**2 * spline)
    branches = [dict(zip((knots, fold), table, strict=True)) for table in tables]
    return value, pt.log(slope) + side**2 * spline, branches


def _branches(grid: np.ndarray, logs: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each branch's knots, and its valley and side; these are 0 if there is only one branch."""
    rim = np.minimum(np.maximum.accumulate(logs), np.maximum.accumulate(logs[::-1])[::-1])
    floor = int(np.argmax(rim - logs))
    if rim[floor] - logs[floor] < _SHALLOW:
        return [(_knots(grid, logs), np.zeros(2))]
    branches = []
    for side in (-1, 1):
        distance, beside = side * (grid[floor::side] - grid[floor]), logs[floor::side]
        near = distance[1] * np.geomspace(1e-6, 0.5, 20)
        at = np.log(np.r_[near, distance[1:]])
        knots = _knots(at, np.interp(np.exp(at), distance, beside) + at)
        branches.append((knots, np.array([grid[floor], side])))
    return branches


def _knots(grid: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Rows of normal scores, values and slopes. Beyond the last, the map is straight."""
    fine = np.interp(np.arange(0, len(grid) - 1, 1 / 8), np.arange(len(grid)), grid)
    logs = np.interp(fine, grid, np.maximum(logs - logs.max(), -200))
    mass = np.diff(fine) * np.exp(logs[:-1]) * exprel(np.diff(logs))
    scores = ndtri(np.clip(np.r_[0, np.cumsum(mass)] / mass.sum(), 1e-12, 1 - 1e-12))
    values = np.interp(_SCORES, scores, fine)
    chords = np.diff(values) / np.diff(_SCORES)
    slopes = np.sqrt(np.r_[chords[0], chords] * np.r_[chords, chords[-1]])
    return np.array(
        [
            np.r_[_SCORES[0] - _FAR, _SCORES, _SCORES[-1] + _FAR],
            np.r_[values[0] - _FAR * slopes[0], values, values[-1] + _FAR * slopes[-1]],
            np.r_[slopes[0], slopes, slopes[-1]],
        ]
    )
