"""Default counts: defaults_tb ~ Binomial(obligors_tb, Φ(probit_tb))."""

from functools import cached_property

import numpy as np
import xarray as xr
from scipy.special import ndtri

from creditbayes.errors import DataError
from creditbayes.models.graph.backend import Built, Tensor
from creditbayes.models.graph.deferred import pm
from creditbayes.models.parts.cycle import Independent
from creditbayes.models.parts.observation import Companion, Observation, distributions
from creditbayes.models.parts.probits import STATE_SAMPLES, Probits
from creditbayes.numerics import filter as exact
from creditbayes.numerics.kalman import count_surprises
from creditbayes.numerics.shock_filter import Filtered, filter_counts


class Counts(Observation):
    """Defaults and obligors by period and bucket. A missing cell drops out."""

    name = "defaults"

    @cached_property
    def defaults(self) -> np.ndarray:
        """By period and bucket, with 0 in a missing cell."""
        return np.nan_to_num(self.data.variables["defaults"].values)

    @cached_property
    def obligors(self) -> np.ndarray:
        """By period and bucket, with 0 in a missing cell."""
        return np.nan_to_num(self.data.variables["obligors"].values)

    def check(self) -> None:
        """Any counts have a probability."""

    def empirical_probit(self) -> np.ndarray:
        obligors = self.obligors.sum(axis=1)
        rate = (self.defaults.sum(axis=1) + 0.5) / (obligors + 1)
        return np.where(obligors > 0, ndtri(rate), np.nan)

    def declare(self, probits: Probits) -> None:
        cells = ("period", "bucket")
        factor = self._declare_factor(probits)
        distributions.ProbitBinomial(
            "defaults",
            pm.Data("obligors", self.obligors, dims=cells),
            probits.at_factor(factor),
            observed=self.defaults.astype(np.int64),
            dims=cells,
        )

    def _declare_factor(self, probits: Probits) -> Tensor:
        explained = "covariate" in pm.modelcontext(None).coords
        e = declare_cycle("cycle" if explained else "factor", probits)
        return pm.Deterministic("factor", probits.factor(e), dims="period") if explained else e

    def factor_in(self, built: Built, probits: Probits) -> Tensor:
        return built["factor"]

    def _arguments(self, probits: Probits) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return self.defaults, self.obligors, probits.intercept, probits.slope

    def _filtered(self, probits: Probits) -> Filtered:
        sector = np.zeros(self.data.sizes["bucket"], dtype=int)
        dynamics = probits.filtered_dynamics
        return filter_counts(*self._arguments(probits), probits.shift, sector, dynamics)

    def log_likelihood(self, probits: Probits) -> np.ndarray:
        if not probits.cycle.gauss_markov:
            return self._filtered(probits).terms
        theta = np.ravel(probits.laws[-1].first)
        return exact.count_log_likelihood(*self._arguments(probits), theta, probits.shift)

    def residuals(self, probits: Probits) -> np.ndarray:
        return count_surprises(*self._arguments(probits), probits.laws, probits.shift)

    def states(self, probits: Probits, rng: np.random.Generator) -> xr.Dataset:
        if not probits.cycle.gauss_markov:
            return probits.latest(self._filtered(probits), rng)
        theta = np.ravel(probits.laws[-1].first)
        if not theta.any():
            return xr.Dataset()
        levels = (rng.permutation(STATE_SAMPLES) + 0.5) / STATE_SAMPLES
        e = exact.last_cycle_quantiles(*self._arguments(probits), theta, probits.shift, levels)
        return xr.Dataset({"last_factor": ("sample", probits.factor(e[:, None])[:, -1])})

    def simulate(self, pds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        gaps = 0 * self.data["obligors"].values
        return rng.binomial(self.obligors.astype(np.int64), pds) + gaps

    def weights(self, period: int) -> np.ndarray:
        return self.obligors[period]

    def pooled(self, pds: np.ndarray, period: int, rng: np.random.Generator) -> np.ndarray:
        obligors = self.obligors[period].astype(np.int64)
        return rng.binomial(obligors, pds).sum(axis=-1) / obligors.sum()

    def default_shares(self) -> np.ndarray:
        return shares(self.defaults)

    def companion(self, probits: Probits, r: np.ndarray) -> Companion:
        if not (isinstance(probits.cycle, Independent) and probits.cycle.is_normal):
            raise DataError("On counts, an LGD's factor needs an independent, normal cycle.")
        offset = r * probits.scale * probits.shift
        scale = np.sqrt(1 - r**2 * (1 - probits.scale**2))
        correlation = (r * probits.scale / scale)[:, 0]

        def standard(w: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            points = np.moveaxis((w - offset) / scale, 0, -1)
            return exact.companion_log_density(
                *self._arguments(probits), correlation, points, probits.shift
            )

        _, mean, variance = standard(np.zeros((0, *offset.shape)))
        return Companion(
            offset + scale * mean,
            scale * np.sqrt(variance),
            lambda w: np.moveaxis(standard(w)[0], -1, 0) - np.log(scale),
        )


def declare_cycle(name: str, probits: Probits, dims: tuple[str, ...] = ("period",)) -> Tensor:
    """Add paths of the cycle to the open model."""
    cycle = distributions.cycle_distribution(probits.cycle)
    p = (probits.dynamics[each] for each in probits.cycle.parameters())
    return cycle(name, probits.shift.shape[0], *p, dims=dims)


def shares(defaults: np.ndarray) -> np.ndarray:
    """Defaults (..., bucket) as shares of their sum; 0 where there are none."""
    defaults = np.nan_to_num(defaults)
    return defaults / np.maximum(defaults.sum(axis=-1, keepdims=True), 1)
