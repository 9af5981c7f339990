"""The shape of a sector model's posterior, for the sampler. None of it changes the posterior.

Each cell counts as a normal reading of its probit. The thresholds are placed with the cycles
integrated out, the common cycle given the thresholds, and each sector's own given both.
"""

from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import ndtri

from creditbayes.models.graph.backend import Built, Tensor
from creditbayes.models.graph.deferred import TENSORS, functions, given, indices, pt
from creditbayes.models.graph.geometry import Description, Linear, Mapped
from creditbayes.models.latent.geometry import (
    Placements,
    persistence,
    pooled_offsets,
    sizes,
)
from creditbayes.models.parts.counts import Counts
from creditbayes.models.parts.cycle import Law, Spacing
from creditbayes.models.parts.observation import Observation
from creditbayes.models.parts.sectors import SectorProbits
from creditbayes.numerics.normal import table_terms

_EXACT = 1e8  # The precision of a rate's probit.
_USUAL_THRESHOLD = -2.3
_ONE_SIDED = 0.2
_SAYS_ENOUGH = 40  # The precision of a bucket's probit, which is about that of pooled grades.


class _Readings(NamedTuple):
    """Each cell's probit and precision.

    `members` says which sector each bucket is in, and `sparseness` is its share of cells with no
    defaults. Sparse counts fix the threshold, and dense ones the mean probit.
    """

    probit: np.ndarray
    weight: np.ndarray
    members: np.ndarray
    sparseness: np.ndarray

    @property
    def level(self) -> np.ndarray:
        """Each bucket's mean probit, drawn towards a usual one where the data say little."""
        capped = self.weight / (1 + 0.02 * self.weight)
        return ((capped * self.probit).sum(axis=0) + _USUAL_THRESHOLD) / (capped.sum(axis=0) + 1)

    def signal(self) -> tuple[np.ndarray, np.ndarray]:
        """Each sector's variance in probits, and the share of it in each period's reading."""
        weight = self.weight @ self.members
        noise = 1 / (weight + 1e-12)
        moves = (self.weight * (self.probit - self.level)) @ self.members * noise
        trust = 1 / (0.05 + noise) ** 2
        excess = np.sum(trust * (moves**2 - noise), axis=0)
        variance = np.clip((excess + 0.05 * 50) / (trust.sum(axis=0) + 50), 1e-4, 2)
        return variance, variance / (variance + noise)


def sector_geometry(
    built: Built,
    placed: Placements,
    seen: Observation,
    probits: SectorProbits,
    stretch: Tensor,
    linear: Linear,
) -> list[Description]:
    """`stretch` is each bucket's change in probit for one unit of its threshold."""
    readings = _readings(seen, probits)
    variance, clarity = readings.signal()
    information = np.sum(clarity**2, axis=0)
    noise_share = 1 - np.average(clarity, weights=clarity**2 + 1e-12)
    spacing = Spacing.even(indices(np.arange(len(clarity))))
    law = probits.cycle.by_period(TENSORS, probits.dynamics, spacing)
    return [
        *_thresholds(linear, readings, probits, stretch, law),
        *_cycles(built, readings, probits, law, spacing),
        *pooled_offsets(built, placed, "rho", information / 2, np.log(variance)),
        *pooled_offsets(built, placed, "share", information / 8, 0 * variance),
        *probits.cycle.shocks.geometry(clarity.max(axis=1).sum() / 2, *probits.cycle.shape(built)),
        *sizes(built, placed, probits, noise_share, seen.empirical_probit()),
        *persistence(built, placed, seen.empirical_probit()),
    ]


def _readings(seen: Observation, probits: SectorProbits) -> _Readings:
    members = (probits.member[:, None] == np.arange(len(probits.sectors))).astype(float)
    if not isinstance(seen, Counts):
        probit = ndtri(seen.data["default_rate"].values)
        return _Readings(
            np.nan_to_num(probit), _EXACT * ~np.isnan(probit), members, np.zeros(len(members))
        )
    usual = (seen.defaults.sum(axis=0) + 0.5) / (seen.obligors.sum(axis=0) + 1)
    near = ndtri((seen.defaults + 1) / (seen.obligors + 1 / usual))
    cells = (np.ascontiguousarray(values) for values in (near, seen.defaults, seen.obligors))
    _, score, weight = table_terms(*cells)
    probit = near + score / (weight + 1e-12)
    sparseness = np.sum((seen.defaults == 0) & (weight > 0), axis=0) / np.maximum(
        np.sum(weight > 0, axis=0), 1
    )
    # A cell with no defaults bounds its probit on one side, so it says less than its curvature.
    return _Readings(
        probit, weight * np.where(seen.defaults > 0, 1, _ONE_SIDED), members, sparseness
    )


def _cycles(
    built: Built, readings: _Readings, probits: SectorProbits, law: Law, spacing: Spacing
) -> Iterator[Mapped]:
    """Tensors here are by sector and then period."""
    # A bucket with no default at all only bounds the cycle, so its readings would misplace it.
    readings = readings._replace(weight=readings.weight * (readings.sparseness < 1))
    weights = (readings.weight @ readings.members).T
    slope = probits.sector_slope[:, None]
    share = probits.share[:, None]
    cells = given(readings.weight) * (given(readings.probit) - probits.intercept)
    precision = given(weights) * slope**2
    pull = slope * _by_sector(cells, readings).T - precision * probits.shift

    implied = probits.cycle.surprises(TENSORS, probits.dynamics, pull / (1 + precision), spacing)
    follows_data = np.c_[np.ones(len(weights)), weights[:, :-1] > 0]
    clear = given(follows_data) * precision * law.sd**2
    trust = clear / (1 + (1 - share) * clear)
    of_shock = 1 + pt.sum(trust * share, axis=0)
    centre = pt.sum(trust * pt.sqrt(share) * implied, axis=0) / of_shock

    def common(z: Tensor) -> tuple[list[Tensor], Tensor]:
        scale = law.sd / pt.sqrt(of_shock)
        path = functions.follow(law.sd * centre + scale * z, law.first, law.second)
        return [path], pt.sum(pt.log(scale))

    def own(z: Tensor) -> tuple[list[Tensor], Tensor]:
        total = (1 - share) * precision + law.sd**-2
        left = pt.sqrt(1 - share) * (pull - precision * pt.sqrt(share) * built["common_cycle"])
        memory = law.sd**-2 / total
        path = functions.follow(
            left / total + z / pt.sqrt(total), memory * law.first, memory * law.second
        )
        return [path], -0.5 * pt.sum(pt.log(total))

    yield Mapped((built["common_cycle"],), common)
    if "own_cycle" in built:
        yield Mapped((built["own_cycle"],), own)


def _by_sector(values: Tensor, readings: _Readings) -> Tensor:
    """Sums over each sector's buckets, along the last axis."""
    return values @ given(readings.members)


def _thresholds(
    linear: Linear, readings: _Readings, probits: SectorProbits, stretch: Tensor, law: Law
) -> Iterator[Mapped]:
    """A bucket's mean probit has its own noise, its sector's mean cycle, and the common one's.

    Where grades are pooled, the variables outnumber the thresholds. The prior then places what is
    left of them, and so places the buckets whose own data say little.
    """
    buckets, size = linear.basis.shape
    if size < buckets or np.linalg.matrix_rank(linear.basis) < buckets:
        return
    is_read = (readings.weight.sum(axis=0) > _SAYS_ENOUGH) | (size == buckets)
    rows = linear.basis * is_read[:, None]
    sd = linear.precision[:, None] ** -0.5
    inverse = sd * np.linalg.pinv(rows * sd.T)
    left = np.c_[np.zeros((size, is_read.sum())), sd * null_space(rows * sd.T)]
    picked = np.eye(size)[np.cumsum(is_read) - 1] * is_read[:, None]

    member = indices(probits.member)
    noise = given((1 + readings.weight.sum(axis=0)) ** -0.5)
    present = given((readings.weight @ readings.members).T > 0)
    gain = pt.sum(present * ((1 - law.first - law.second) / law.sd) ** 2, axis=1)
    swing = -given(is_read) * probits.slope / pt.sqrt(pt.maximum(gain, 1))[member] / noise
    own = swing * pt.sqrt(1 - probits.share)[member]
    root = pt.sqrt(1 + _by_sector(own**2, readings))
    common = swing * (pt.sqrt(probits.share) / root)[member]
    common_root = pt.sqrt(1 + pt.sum(common**2))

    def function(*z: Tensor) -> tuple[list[Tensor], Tensor]:
        parts = [pt.atleast_1d(part) for part in z]
        normals = pt.concatenate(parts)
        x = given(picked) @ normals
        x += common * pt.sum(common * x) / (1 + common_root)
        x += own * (_by_sector(own * x, readings) / (1 + root))[member]
        level = given(readings.level) * (1 + given(readings.sparseness) * (stretch - 1))
        thresholds = (level + noise * x) / stretch - linear.offset
        v = given(inverse) @ (thresholds - given(rows @ linear.mean))
        v += given(linear.mean) + given(left) @ normals
        starts = accumulate((part.shape[0] for part in parts), initial=0)
        values = [
            v[start : start + part.shape[0]] if part.ndim else v[start]
            for part, start in zip(z, starts, strict=False)
        ]
        stretched = pt.sum(given(is_read) * pt.log(stretch))
        return values, pt.log(common_root) + pt.sum(pt.log(root)) - stretched

    yield Mapped(linear.variables, function)
