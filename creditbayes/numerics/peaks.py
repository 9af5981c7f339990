"""Integrals of many densities at once, each with one peak of unknown place and width.

A density takes points shaped (problem, coordinate, draw, point). It gives its logs, shaped
(problem, draw, point).
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, ndtri, stdtrit

type LogDensity = Callable[[np.ndarray], np.ndarray]

_NEWTON_STEPS = 60
_LONGEST_STEP = 8.0  # In widths of the peak, as far as that is known.
_LONGEST_MOVE = 1.0  # A step may be this long, however narrow the peak is.
_CLOSE = 1.5  # A last step of this many widths is taken on trust.
_MOST_PEAKS = 0.99  # The rules make up for a few that are only nearly found.
_SETBACK = 0.4  # A fall in the log density after which a step is halved.
_STRETCH = 2.5  # Beyond so many widths, the nodes spread out exponentially.
_NEGLIGIBLE = 7.0  # A fall in the log of a term.
_AGREEMENT = 0.05  # Between two rules. The finer one's error is about the square of this.
_MOST_NODES = 1500
_DEGREES = 8  # Of freedom of the proposal.
_POINTS = 128
_MOST_POINTS = 2048
_ERROR = 0.03
QUANTILE_NODES = 1001


class Peak(NamedTuple):
    """`centre` is (problem, draw, coordinate). `root` times a standard normal is its spread."""

    centre: np.ndarray
    root: np.ndarray

    def points(self, standard: np.ndarray) -> np.ndarray:
        """As a density takes them, from standard ones shaped (coordinate, point)."""
        is_line = len(standard) == 1
        moves = self.root * standard if is_line else self.root @ standard
        return np.swapaxes(self.centre[..., None] + moves, 1, 2)

    @property
    def log_volume(self) -> np.ndarray:
        is_line = self.root.shape[-1] == 1
        return np.log(np.abs(self.root[..., 0, 0])) if is_line else np.linalg.slogdet(self.root)[1]


def log_integral(density: LogDensity, start: np.ndarray) -> tuple[np.ndarray, float]:
    """By problem and draw, and the root mean square error of the worst problem.

    The search for each peak begins at `start`, which is (problem, coordinate, draw).
    """
    with np.errstate(all="ignore"):
        peak = find_peak(density, start)
        found, error = (_trapezoid if start.shape[1] == 1 else _sampled)(density, peak)
        return found + peak.log_volume, float(np.sqrt(np.nan_to_num(error**2).mean(axis=1).max()))


def find_peak(density: LogDensity, start: np.ndarray) -> Peak:
    """By Newton's method, with differences over the peak's own width for the derivatives."""
    size = start.shape[1]
    unit = np.eye(size)
    pairs = np.array(list(combinations(range(size), 2)), int).reshape(-1, 2).T
    design = np.hstack([np.zeros((size, 1)), unit, -unit, unit[:, pairs[0]] + unit[:, pairs[1]]])
    centre = np.swapaxes(start, 1, 2)
    peak = Peak(centre, np.broadcast_to(0.3 * unit, (*centre.shape, size)))
    best = np.full(centre.shape[:2], -np.inf)
    kept = peak.centre
    for _ in range(_NEWTON_STEPS):
        values = density(peak.points(design))
        is_worse = ~(values[..., 0] >= best - _SETBACK)
        is_blind = ~np.isfinite(values).all(axis=-1)
        is_usable = ~is_worse & ~is_blind
        step, change = _newton(np.where(is_usable[..., None], values, 0), size, pairs)
        kept = np.where(is_worse[..., None], kept, peak.centre)
        best = np.where(is_worse, best, values[..., 0])
        root = np.where(is_usable[..., None, None], _product(peak.root, change), peak.root / 2)
        move = _product(root, step[..., None])[..., 0]
        length = np.sqrt(np.sum(step**2, axis=-1))
        excess = np.minimum(length / _LONGEST_STEP, np.abs(move).max(axis=-1) / _LONGEST_MOVE)
        moved = peak.centre + move / np.maximum(excess, 1)[..., None]
        peak = Peak(np.where(is_worse[..., None], (kept + peak.centre) / 2, moved), root)
        width = np.log(np.sum(change**2, axis=-2))
        is_found = is_usable & (length < _CLOSE) & (np.abs(width) < 3).all(axis=-1)
        is_near = is_usable & (length < 2 * _CLOSE)
        is_lost = best == -np.inf
        if np.all(is_near | is_lost) and np.mean(is_found | is_lost) > _MOST_PEAKS:
            break
    return peak


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left * right if left.shape[-1] == 1 else left @ right


def _newton(values: np.ndarray, size: int, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The step in the new standard coordinates, and the change from those to the old."""
    _, up, down, across = np.split(values - values[..., :1], [1, 1 + size, 1 + 2 * size], axis=-1)
    curvature = -(up + down)
    axes = np.ones((1, 1))
    if size > 1:
        hessian = curvature[..., None] * np.eye(size)
        hessian[..., pairs[1], pairs[0]] = up[..., pairs[0]] + up[..., pairs[1]] - across
        curvature, axes = np.linalg.eigh(hessian)
    change = axes / np.sqrt(np.maximum(np.abs(curvature), 0.04))[..., None, :]
    return np.sum(change * (up - down)[..., None] / 2, axis=-2), change


def stretched(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Even nodes as standard points that reach far into heavy tails, and the log slope there."""
    return _STRETCH * np.sinh(nodes / _STRETCH), np.log(np.cosh(nodes / _STRETCH))


def _trapezoid(density: LogDensity, peak: Peak) -> tuple[np.ndarray, np.ndarray]:
    """The rule is widened until its ends are negligible, and halved until it settles."""

    def terms(nodes: np.ndarray) -> np.ndarray:
        standard, slope = stretched(nodes)
        parts = np.array_split(standard, -(-len(nodes) // _POINTS))
        values = np.concatenate([density(peak.points(part[None])) for part in parts], axis=-1)
        return np.where(np.isnan(values), -np.inf, values) + slope

    step = 0.8
    nodes = step * np.arange(-5, 6)
    values = terms(nodes)
    top = values.max(axis=-1)
    while len(nodes) < _MOST_NODES // 30:
        is_low, is_high = (np.any(values[..., end] > top - _NEGLIGIBLE) for end in (0, -1))
        if is_low:
            nodes = np.r_[nodes[0] - step, nodes]
            values = np.concatenate([terms(nodes[:1]), values], axis=-1)
        if is_high:
            nodes = np.r_[nodes, nodes[-1] + step]
            values = np.concatenate([values, terms(nodes[-1:])], axis=-1)
        if not (is_low or is_high):
            break
    top = values.max(axis=-1)
    shares = np.exp(values - top[..., None])
    total = shares.sum(axis=-1)
    gap = np.abs(2 * shares[..., ::2].sum(axis=-1) / total - 1)
    while np.any(gap > _AGREEMENT) and len(nodes) < _MOST_NODES // 2:
        step /= 2
        between = np.sort(nodes)[:-1] + step
        more = np.exp(terms(between) - top[..., None]).sum(axis=-1)
        gap = np.abs(more - total) / (more + total)
        nodes = np.r_[nodes, between]
        total = total + more
    found = np.where(np.isfinite(top), top + np.log(step * total), -np.inf)
    return found, gap * (gap > _AGREEMENT)


def _sampled(density: LogDensity, peak: Peak) -> tuple[np.ndarray, np.ndarray]:
    """Importance sampling, at evenly spread points with Student's tails."""
    from scipy.stats import qmc  # Slow to import.

    size = peak.centre.shape[-1]
    sobol = qmc.Sobol(size, rng=np.random.default_rng(0))
    degrees = _DEGREES * size / 2
    constant = gammaln((degrees + 1) / 2) - gammaln(degrees / 2) - np.log(degrees * np.pi) / 2
    means: list[np.ndarray] = []
    while True:
        for _ in range(len(means) or 4):
            half = stdtrit(degrees, sobol.random(_POINTS // 8).T + 2.0**-31)
            standard = np.hstack([half, -half])
            proposal = np.sum(constant - (degrees + 1) / 2 * np.log1p(standard**2 / degrees), 0)
            values = np.nan_to_num(density(peak.points(standard)), nan=-np.inf, neginf=-np.inf)
            means.append(logsumexp(values - proposal, axis=-1) - np.log(len(proposal)))
        found = logsumexp(means, axis=0) - np.log(len(means))
        error = np.std(np.exp(means - found), axis=0, ddof=1) / np.sqrt(len(means))
        worst = np.sqrt(np.nan_to_num(error**2).mean(axis=1).max())
        if worst < _ERROR or len(means) * _POINTS // 4 >= _MOST_POINTS:
            return found, error


def quantiles(density: LogDensity, start: np.ndarray, z: np.ndarray) -> np.ndarray | None:
    """Of densities on a line, at Φ(z), shaped (problem, draw, point); None if one has no mass 1."""
    nodes = np.linspace(-20, 20, QUANTILE_NODES)
    standard, slope = stretched(nodes)
    with np.errstate(all="ignore"):
        peak = find_peak(density, start)
        terms = np.nan_to_num(np.exp(density(peak.points(standard[None])) + slope))
    cells = (terms[..., 1:] + terms[..., :-1]) / 2
    mass = cells.sum(axis=-1, keepdims=True)
    if not np.allclose(mass[..., 0] * np.exp(peak.log_volume) * (nodes[1] - nodes[0]), 1, 0.003):
        return None
    scores = ndtri(np.clip(np.cumsum(cells, axis=-1) / mass, 1e-15, 1 - 1e-15))
    found = np.empty(z.shape)
    for row in np.ndindex(z.shape[:2]):
        found[row] = np.interp(z[row], scores[row], nodes[1:])
    return peak.centre + peak.root[..., 0] * stretched(found)[0]
