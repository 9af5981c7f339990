"""A latent model's equations at given parameters, in the form that observations need."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.stats import norm, qmc

from creditbayes.models.graph.ops import Backend, Value, Values
from creditbayes.models.parts.cycle import Cycle, Law
from creditbayes.numerics.shock_filter import Dynamics, Filtered

STATE_SAMPLES = 1000


@dataclass(frozen=True)
class Probits:
    """probit_tb = intercept_b + slope_b (shift_t + e_t), where e follows `cycle` with `dynamics`.

    The factor is y_t = scale (shift_t + e_t). Without covariates, scale is 1 and shift is 0. As
    arrays, all broadcast against two axes: the draw, and then the bucket or the period.
    """

    xp: Backend
    intercept: Value
    slope: Value
    shift: Value
    scale: Value
    cycle: Cycle
    dynamics: Values

    @property
    def laws(self) -> list[Law]:
        """The cycle's."""
        return self.cycle.laws(self.dynamics)

    @property
    def filtered_dynamics(self) -> Dynamics:
        """The cycle as the shock filter takes it."""
        mixture = self.cycle.shocks.mixture(*self.cycle.shape(self.dynamics))
        return Dynamics(self.laws, mixture, np.ones((1, 1)))

    def latest(self, state: Filtered, rng: np.random.Generator) -> xr.Dataset:
        """Samples of the last two factors, from the filter's law for them at one draw."""
        spread = norm.ppf(qmc.LatinHypercube(2, rng=rng).random(STATE_SAMPLES))
        variances, axes = np.linalg.eigh(state.covariance[0])
        e = state.mean[0] + spread * np.sqrt(np.maximum(variances, 0)) @ axes.T
        last, previous = (self.scale * (self.shift[..., [-1, -2]] + e)).T
        return xr.Dataset(
            {"last_factor": ("sample", last), "previous_factor": ("sample", previous)}
        )

    def factor(self, e: Value) -> Value:
        """y, along a path of the cycle."""
        return self.scale * (self.shift + e)

    def at(self, shifted: Value) -> Value:
        """The probits where shift + e has these values, with buckets along a new last axis."""
        ndim = shifted.ndim + 1
        slope = self.xp.aligned(self.slope, ndim)
        return self.xp.aligned(self.intercept, ndim) + slope * shifted[..., None]
