"""One series of rates, each of which is the conditional PD itself: default_rate_t = Φ(probit_t)."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.special import ndtri

from creditbayes.data.dataset import pooled_rate
from creditbayes.errors import DataError
from creditbayes.models import preparation
from creditbayes.models.graph.backend import ARRAYS, Built, Tensor, Value, Values, normal_logpdf
from creditbayes.models.graph.deferred import given, indices, ops, pm
from creditbayes.models.parts.cycle import Cycle, Independent, Spacing
from creditbayes.models.parts.observation import Companion, Observation, distributions
from creditbayes.models.parts.probits import Probits, rate_log_density
from creditbayes.numerics import kalman
from creditbayes.numerics.shock_filter import Filtered, filter_readings


class Rates(Observation):
    """The rates show the cycle exactly.

    A gap is integrated out where the cycle allows that. Otherwise its shocks are unknowns.
    """

    name = "default_rate"

    @property
    def present(self) -> np.ndarray:
        """Whether each period has a rate."""
        return ~np.isnan(self.data["default_rate"].values)

    def spacing_tensors(self) -> Spacing:
        """The spacing of the rates, as inputs of a graph."""
        known, previous, lag = Spacing.of(self.present)
        return Spacing(given(known), indices(previous), given(lag))

    def check(self) -> None:
        preparation.check_rates(self.data)

    def empirical_probit(self) -> np.ndarray:
        return ndtri(self.data["default_rate"].values)

    def _steps_through_gaps(self, probits: Probits) -> bool:
        return not (probits.cycle.gauss_markov or self.present.all())

    def _observe(self, distribution: Callable[..., Tensor], *arguments: Value) -> Tensor:
        """Add the rates to the open model, with this distribution."""
        rates = self.data["default_rate"]
        observed = given(np.nan_to_num(rates.values, nan=0.5))
        return distribution(self.name, *arguments, observed=observed, dims=rates.dims)

    def declare(self, probits: Probits) -> None:
        cycle = probits.cycle
        p = probits.dynamics
        present = given(self.present)
        if not self._steps_through_gaps(probits):
            rates = distributions.rate_distribution(cycle)
            spacing = self.spacing_tensors()
            self._observe(rates, _centre(probits), probits.slope, present, *spacing, *p.values())
            return
        shocks = gap_shocks(cycle, p, self.present)
        stepped = distributions.stepped_rate_distribution(cycle, 1)
        self._observe(stepped, _centre(probits), probits.slope, present, shocks, *p.values())
        seen = self._cycle_in(pm.modelcontext(None), probits)
        e = cycle.filled(p, seen, present, shocks)
        pm.Deterministic("factor", probits.factor(e), dims="period")

    def factor_in(self, built: Built, probits: Probits) -> Tensor:
        return probits.factor(self._cycle_in(built, probits))

    def _cycle_in(self, built: Built, probits: Probits) -> Tensor:
        probit = ops.rate_probit(built["default_rate"], given(self.present))
        return (probit - _centre(probits)) / probits.slope

    def _cycle(self, probits: Probits) -> np.ndarray:
        return (self.empirical_probit() - _centre(probits)) / probits.slope

    def log_likelihood(self, probits: Probits) -> np.ndarray:
        if not probits.slope.any():
            raise DataError("With rho at 0 the rate cannot vary, so it has no density. Use counts.")
        if self._steps_through_gaps(probits):
            of_cycle = self._filtered(probits).terms
        else:
            e = self._cycle(probits)
            of_cycle = probits.cycle.log_density(
                ARRAYS, probits.dynamics, e, Spacing.of(self.present)
            )
        return rate_log_density(ARRAYS, of_cycle, self.empirical_probit(), probits.slope)

    def _filtered(self, probits: Probits) -> Filtered:
        return filter_readings(self._cycle(probits)[..., None], probits.filtered_dynamics)

    def residuals(self, probits: Probits) -> np.ndarray:
        if self._steps_through_gaps(probits):
            e = self._cycle(probits)
            return kalman.surprises(e, np.zeros(e.shape), probits.laws)
        spacing = Spacing.of(self.present)
        return probits.cycle.surprises(ARRAYS, probits.dynamics, self._cycle(probits), spacing)

    def states(self, probits: Probits, rng: np.random.Generator) -> xr.Dataset:
        if self._steps_through_gaps(probits):
            return probits.latest(self._filtered(probits), rng)
        e = probits.cycle.bridge(probits.dynamics, self._cycle(probits), rng)
        return xr.Dataset({"factor": (("sample", "period"), probits.factor(e))})

    def simulate(self, pds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.where(self.present, pds[..., 0], np.nan)

    def weights(self, period: int) -> np.ndarray:
        return np.ones(1)

    def pooled(self, pds: np.ndarray, period: int, rng: np.random.Generator) -> np.ndarray:
        return pds.sum(axis=-1)

    def default_shares(self) -> np.ndarray:
        return np.ones((self.data.sizes["period"], 1))

    def companion(self, probits: Probits, r: np.ndarray) -> Companion:
        mean = r * probits.factor(self._cycle(probits))
        sd = np.sqrt(np.maximum(1 - r**2, 1e-10)) + 0 * mean
        return Companion(mean, sd, lambda w: normal_logpdf((w - mean) / sd) - np.log(sd))


def gap_shocks(cycle: Cycle, p: Values, present: np.ndarray) -> Tensor:
    """Add a shock for each missing rate to the open model, and give them in the rates' shape."""
    count = int(np.sum(~present))
    pm.modelcontext(None).add_coord("gap", range(count))
    shocks = distributions.cycle_distribution(Independent(shocks=cycle.shocks))(
        "gap_shock", indices(count), *cycle.shape(p), dims="gap"
    )
    slots = np.maximum(np.cumsum(~present) - 1, 0)
    return shocks[indices(slots.reshape(present.shape))]


def _centre(probits: Probits) -> Value:
    """Each period's probit with the cycle at 0. The sum is over the only bucket."""
    intercept = probits.xp.aligned(probits.intercept.sum(axis=-1), 2)
    return intercept + probits.slope * probits.shift


class BucketRates(Rates):
    """Rates by period and bucket. With no cohort sizes, the buckets count equally."""

    def empirical_probit(self) -> np.ndarray:
        return ndtri(pooled_rate(self.data))

    def simulate(self, pds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.where(self.present, pds, np.nan)

    def weights(self, period: int) -> np.ndarray:
        return self.present[period].astype(float)

    def pooled(self, pds: np.ndarray, period: int, rng: np.random.Generator) -> np.ndarray:
        return pds[..., self.present[period]].mean(axis=-1)
