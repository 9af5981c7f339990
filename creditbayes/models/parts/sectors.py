"""A cycle for each sector, with a shock in common: ε_ts = √share_s ε_t + √(1 − share_s) u_ts.

The recursion is linear, so each sector's cycle is √share times a common cycle, which follows ε,
plus √(1 − share) times one of its own, which follows the normal u.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from creditbayes.models.graph.backend import ARRAYS, Value
from creditbayes.models.parts.cycle import Cycle
from creditbayes.models.parts.innovations import INNOVATIONS
from creditbayes.models.parts.probits import Probits
from creditbayes.numerics.shock_filter import Dynamics


@dataclass(frozen=True)
class SectorProbits(Probits):
    """`Probits` in which e has a last axis of sectors. `member` is each bucket's sector."""

    sectors: list[str]
    member: np.ndarray
    share: Value
    sector_slope: Value

    factor_dims = ("sector",)

    @property
    def own_cycle(self) -> Cycle:
        """The same recursion with normal shocks."""
        return replace(self.cycle, shocks=INNOVATIONS["normal"])

    @property
    def own_dynamics(self) -> dict[str, Value]:
        """Its parameters."""
        return {name: self.dynamics[name] for name in self.own_cycle.parameters()}

    @property
    def filtered_dynamics(self) -> Dynamics:
        return super().filtered_dynamics._replace(loading=np.sqrt(self.share))

    def mixed(self, common: Value, own: Value) -> Value:
        """The sectors' shocks or cycles, from the common ones and their own (..., sector)."""
        share = self.xp.aligned(self.share, own.ndim)
        return self.xp.sqrt(share) * common[..., None] + self.xp.sqrt(1 - share) * own

    def by_bucket(self, values: Value) -> Value:
        return values[..., self.xp.indices(self.member)]

    def pooled(self, values: np.ndarray) -> np.ndarray:
        members = self.member[:, None] == np.arange(len(self.sectors))
        means = values @ members / np.maximum(members.sum(axis=0), 1)
        return np.where(members.any(axis=0), means, 1.0)[:, None]

    def spread(self, values: Value) -> Value:
        return values if isinstance(values, float) else values[..., None]

    def drivers(self, factor: np.ndarray) -> dict[str, np.ndarray]:
        return {f"factor[{name}]": factor[..., s] for s, name in enumerate(self.sectors)}

    def ahead(
        self,
        past: list[np.ndarray],
        normals: np.ndarray,
        given: Mapping[str, np.ndarray],
        *,
        long_run: bool,
    ) -> np.ndarray:
        common = self.cycle.shocks_at(self.dynamics, normals[..., 0], long_run=long_run)
        unset = given.get("factor", np.full(normals.shape[2], np.nan))
        paths = np.broadcast_arrays(*(given.get(f"factor[{name}]", unset) for name in self.sectors))
        fixed = np.stack(paths, axis=-1)
        path = list(past)
        for t in range(normals.shape[2]):
            mean, sd = self.cycle.step(self.dynamics, path, 3)
            known = fixed[..., t, :]
            shock = self._common_given(common[..., t], (known - mean) / sd)
            value = mean + sd * self.mixed(shock, normals[..., t, 1:])
            path.append(np.where(np.isnan(known), value, known))
        return np.stack(path[len(past) :], axis=2)

    def _common_given(self, common: np.ndarray, implied: np.ndarray) -> np.ndarray:
        """The common shock after its linear regression on the sectors' shocks that are not NaN."""
        if np.isnan(implied).all():
            return common
        share = ARRAYS.aligned(self.share, 3)
        weight = ~np.isnan(implied) / np.maximum(1 - share, 1e-12)
        precision = 1 + np.sum(weight * share, axis=-1)
        pull = np.sum(weight * np.sqrt(share) * np.nan_to_num(implied), axis=-1)
        return pull / precision + common / np.sqrt(precision)
