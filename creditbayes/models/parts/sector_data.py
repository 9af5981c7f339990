"""Counts and rates under a cycle for each sector."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from creditbayes.errors import DataError
from creditbayes.models.graph.backend import ARRAYS, Tensor, Value
from creditbayes.models.graph.deferred import given, ops, pm
from creditbayes.models.parts.counts import Counts, declare_cycle
from creditbayes.models.parts.observation import distributions
from creditbayes.models.parts.probits import Probits, rate_log_density
from creditbayes.models.parts.rates import BucketRates, gap_shocks
from creditbayes.models.parts.sectors import SectorProbits
from creditbayes.numerics.shock_filter import Filtered, filter_counts, filter_readings


def _sectoral(probits: Probits) -> SectorProbits:
    assert isinstance(probits, SectorProbits)
    return probits


def _declare_factor(probits: SectorProbits, common: Tensor, own: Tensor) -> Tensor:
    """`own` is by sector and then period."""
    e = probits.mixed(common, own.T)
    return pm.Deterministic("factor", probits.factor(e), dims=("period", "sector"))


@dataclass(frozen=True)
class SectorCounts(Counts):
    """Each sector may have several buckets."""

    def _declare_factor(self, probits: Probits) -> Tensor:
        probits = _sectoral(probits)
        normal = replace(probits, cycle=probits.own_cycle)
        own = declare_cycle("own_cycle", normal, ("sector", "period"))
        return _declare_factor(probits, declare_cycle("common_cycle", probits), own)

    def _filtered(self, probits: Probits) -> Filtered:
        member = _sectoral(probits).member
        dynamics = probits.filtered_dynamics
        return filter_counts(*self._arguments(probits), probits.shift, member, dynamics)

    def residuals(self, probits: Probits) -> np.ndarray:
        return self._filtered(probits).shocks + 0 * self.empirical_probit()


@dataclass(frozen=True)
class SectorRates(BucketRates):
    """Each bucket is a sector, whose cycle its rates show exactly."""

    def declare(self, probits: Probits) -> None:
        probits = _sectoral(probits)
        common = declare_cycle("common_cycle", probits)
        xp = probits.xp
        centre = probits.at(probits.shift[:, None] + xp.sqrt(probits.share) * common[:, None])
        slope = probits.slope * xp.sqrt(1 - probits.share)
        present = given(self.present)
        cycle = probits.own_cycle
        p = probits.own_dynamics
        shocks = 0 * present if self.present.all() else gap_shocks(cycle, p, self.present)
        stepped = distributions.stepped_rate_distribution(cycle, 2)
        rates = self._observe(stepped, centre, slope, present, shocks, *p.values())
        seen = (ops.rate_probit(rates, present) - centre) / slope
        own = cycle.filled(p, seen.T, present.T, shocks.T)
        _declare_factor(probits, common, own)

    def _cycle(self, probits: Probits) -> np.ndarray:
        probit = ndtri(self.data["default_rate"].values)
        shift: Value = probits.shift[..., None]
        return (probit - probits.intercept[:, None]) / probits.slope[:, None] - shift

    def _filtered(self, probits: Probits) -> Filtered:
        return filter_readings(self._cycle(probits), probits.filtered_dynamics)

    def log_likelihood(self, probits: Probits) -> np.ndarray:
        if not probits.slope.all() or np.any(np.sum(_sectoral(probits).share == 1, axis=-1) > 1):
            raise DataError(
                "With rho at 0, or two shares at 1, the rates cannot vary freely, so they have no "
                "density. Use counts, or give fix no data."
            )
        probit = ndtri(self.data["default_rate"].values)
        jacobian = rate_log_density(ARRAYS, 0.0, probit, probits.slope[:, None])
        return self._filtered(probits).terms + np.nansum(jacobian, axis=-1)

    def residuals(self, probits: Probits) -> np.ndarray:
        return self._filtered(probits).shocks + 0 * self.empirical_probit()

    def states(self, probits: Probits, rng: np.random.Generator) -> xr.Dataset:
        if not self.present.all():
            return probits.latest(self._filtered(probits), rng)
        factor = probits.factor(self._cycle(probits))
        return xr.Dataset({"factor": (("sample", "period", "sector"), factor)})
