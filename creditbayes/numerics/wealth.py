"""Who defaults in the cohort book: the borrowers' wealth, on a grid.

Each period a borrower's wealth moves by N(ΔY, 1), and below 0 the borrower defaults. Densities are
smooth above 0, so panels of Gauss-Legendre nodes integrate them to about 1e-10. A grid is as long
as its job needs, and every grid is the start of every longer one. Nothing here checks its input.

Arrays by cohort run from the youngest, which is of age 1 in the coming period. Masses are shares
of the cohort's applicants.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from creditbayes.numerics.checks import Array

WEALTH_LIMIT = 400  # A borrower whose wealth passes this stays in the book and never defaults.

_PANEL_WIDTH, _PANEL_NODES = 4, 12
_TAIL = 8.5  # Standard deviations beyond which a normal tail is below rounding.
_NEGLIGIBLE = 1e-100  # Kept out of matrix products, which subnormal numbers slow greatly.
_WIPED_OUT = 1e-9  # A smaller mass of survivors is only the error of the quadrature.

_roots, _weights = np.polynomial.legendre.leggauss(_PANEL_NODES)
_starts = np.arange(0, WEALTH_LIMIT, _PANEL_WIDTH)
_NODES = np.add.outer(_starts, (_roots + 1) * _PANEL_WIDTH / 2).ravel()
_WEIGHTS = np.tile(_weights * _PANEL_WIDTH / 2, _starts.size)


@dataclass(frozen=True, eq=False)
class Borrowers:
    """Those in the book between two periods."""

    masses: Array  # (cohort, node): density times quadrature weight.
    alive: Array  # (cohort,): the whole mass, with any beyond the grid.

    @classmethod
    def first_cohort(cls, term: int, wealth_sd: float) -> "Borrowers":
        """A book that has just made its first loans, at ΔY = 0."""
        empty = cls(np.zeros((term, _PANEL_NODES)), np.zeros(term))
        return empty.advance(0.0, wealth_sd)

    @property
    def wealth(self) -> Array:
        """The nodes of the grid."""
        return _NODES[: self.masses.shape[1]]

    def defaults(self, change: float) -> Array:
        """Each cohort's defaults in the coming period, if ΔY is `change`."""
        return self.masses @ ndtr(-self.wealth - change)

    def advance(self, change: float, wealth_sd: float) -> "Borrowers":
        """One period on: defaulters and the oldest cohort leave, and a new cohort joins."""
        richest = self.wealth[self.masses.max(axis=0) > 1e-15].max(initial=0)
        size = int(grid_size(np.asarray(change + max(richest + _TAIL, _TAIL * wealth_sd))))
        moved = self.masses[:-1] @ _normal_masses(self.wealth + change, 1.0, size)
        masses = np.vstack([_normal_masses(np.array([change]), wealth_sd, size), _flush(moved)])
        alive = survivors(self.alive, self.defaults(change), np.asarray(change), wealth_sd)
        masses[alive == 0] = 0
        return Borrowers(masses, alive)


def survivors(alive: Array, defaults: Array, change: Array, wealth_sd: float) -> Array:
    """Next period's mass by cohort (the last axis), with the applicants whose wealth is above 0."""
    left = alive - defaults
    left[left < _WIPED_OUT] = 0
    return np.concatenate([ndtr(change / wealth_sd)[..., None], left[..., :-1]], axis=-1)


def grid_size(top: Array) -> np.ndarray:
    """The number of nodes that cover wealth from 0 to `top`."""
    panels = np.ceil(np.clip(top, _PANEL_WIDTH, WEALTH_LIMIT) / _PANEL_WIDTH)
    return _PANEL_NODES * panels.astype(int)


def wealth_at_risk(changes: Array, term: int) -> Array:
    """For each path of ΔY, the wealth above which no borrower defaults on it."""
    level = np.cumsum(changes, axis=1)
    deepest_fall = (np.maximum.accumulate(np.maximum(level, 0), axis=1) - level).max(axis=1)
    return deepest_fall + _TAIL * np.sqrt(min(changes.shape[1], term))


def future_defaults(borrowers: Borrowers, changes: Array, wealth_sd: float, size: int) -> Array:
    """Defaults by (path, period, cohort) along paths of ΔY, using `size` nodes.

    Carrying every cohort's density forward on every path would be slow. The recursion is linear,
    so go backwards instead with g(s, t; x), the chance that wealth x at the start of period s first
    falls below 0 in period t, which all cohorts share:

        g(t, t; x) = Φ(−x − ΔY_t),    g(s, t; x) = ∫₀^∞ φ(x′ − x − ΔY_s) g(s + 1, t; x′) dx′

    A cohort's defaults in period t are then its density at s, integrated against g(s, t).
    """
    paths, horizon = changes.shape
    term = borrowers.alive.size
    defaults = np.zeros((paths, horizon, term))
    passage = np.empty((paths, 0, size))  # g(s, t; x) by path, t − s and node.
    for period in reversed(range(horizon)):
        change = changes[:, period]
        at_once = _flush(ndtr(-_NODES[:size] - change[:, None]))
        later = _step_back(passage[:, : term - 1], change)
        passage = np.concatenate([at_once[:, None], later], axis=1)
        if period > 0:
            joined = _normal_masses(changes[:, period - 1], wealth_sd, size)
            waits = np.arange(passage.shape[1])
            defaults[:, period + waits, waits] = np.einsum("ptx,px->pt", passage, joined)
    present = borrowers.masses[:, :size].T
    for wait in range(passage.shape[1]):
        defaults[:, wait, wait:] = passage[:, wait, : len(present)] @ present[:, : term - wait]
    return defaults


def _step_back(passage: Array, changes: Array) -> Array:
    """∫₀^∞ φ(x′ − x − ΔY) g(x′) dx′, for each path's own ΔY, by products with shared matrices.

    With ΔY = m + r, φ(x′ − x − ΔY) = exp(−r (x + m + r/2)) φ(x′ − x − m) exp(r x′). Paths with the
    same whole number m share the middle term, and |r| ≤ ½ keeps the outer ones finite.
    """
    if passage.size == 0:
        return passage
    size = passage.shape[-1]
    nodes, whole = _NODES[:size], np.round(changes)
    rest = changes - whole
    tilt = np.exp(np.multiply.outer(rest, nodes))[:, None]
    stepped = passage * tilt
    for shift in np.unique(whole):
        group = whole == shift
        product = stepped[group].reshape(-1, size) @ _normal_masses(nodes + shift, 1.0, size).T
        stepped[group] = product.reshape(-1, *passage.shape[1:])
    stepped *= np.exp(-rest * (whole + rest / 2))[:, None, None] / tilt
    return _flush(stepped)


def _normal_masses(means: Array, sd: float, size: int) -> Array:
    """The masses of N(mean, sd) on the grid, by (mean, node)."""
    squares = ((_NODES[:size] - means[:, None]) / sd) ** 2
    densities = np.exp(-squares / 2, out=np.zeros_like(squares), where=squares < 400)
    return densities * (_WEIGHTS[:size] / (sd * np.sqrt(2 * np.pi)))


def _flush(values: Array) -> Array:
    values[values < _NEGLIGIBLE] = 0
    return values
