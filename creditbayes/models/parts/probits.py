"""A latent model's equations at given parameters, in the form that observations need."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import xarray as xr
from scipy.special import ndtri

from creditbayes.errors import DataError
from creditbayes.models.graph.backend import Backend, Function, Value, Values, normal_logpdf
from creditbayes.models.parts.cycle import Cycle, Law
from creditbayes.numerics.shock_filter import Dynamics, Filtered

STATE_SAMPLES = 1000
_TRIAL_POINTS = np.meshgrid([-3.5, -0.7], [0.03, 0.6], [-6.0, -2.2, -0.3, 0.0, 1.7, 5.0])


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
    season: Value = field(default=None, kw_only=True)
    """Any part of `shift` that is the season's, and so no part of the factor."""

    factor_dims: ClassVar[tuple[str, ...]] = ()
    """The factor's dimensions after the period."""

    @property
    def laws(self) -> list[Law]:
        """The cycle's."""
        return self.cycle.laws(self.dynamics)

    @property
    def explained(self) -> Value:
        """The covariates' part of `shift`."""
        return self.shift if self.season is None else self.shift - self.season

    @property
    def filtered_dynamics(self) -> Dynamics:
        """The cycle as the shock filter takes it."""
        mixture = self.cycle.shocks.mixture(*self.cycle.shape(self.dynamics))
        return Dynamics(self.laws, mixture, np.ones((1, 1)))

    def latest(self, state: Filtered, rng: np.random.Generator) -> xr.Dataset:
        """Samples of the last two factors, from the filter's law for them at one draw."""
        variances, axes = np.linalg.eigh(state.covariance[0])
        evenly = ndtri((np.arange(STATE_SAMPLES) + 0.5) / STATE_SAMPLES)
        spread = rng.permuted(np.tile(evenly, (len(axes), 1)), axis=1).T
        e = state.mean[0] + spread * np.sqrt(np.maximum(variances, 0)) @ axes.T
        e = e.reshape(STATE_SAMPLES, 2, *([-1] if self.factor_dims else []))
        dims = ("sample", *self.factor_dims)
        known = zip(
            ("last_factor", "previous_factor"), np.ravel(self.explained)[::-1], strict=False
        )
        scale = np.ravel(self.scale)
        return xr.Dataset(
            {name: (dims, scale * (shift + e[:, lag])) for lag, (name, shift) in enumerate(known)}
        )

    def ahead(
        self,
        past: list[np.ndarray],
        normals: np.ndarray,
        given: Mapping[str, np.ndarray],
        *,
        long_run: bool,
    ) -> np.ndarray:
        """The cycle's paths at `normals` (draw, path, period, shock), after the values in `past`.

        `given` has e where a scenario sets the factor. With `long_run`, the start is stationary.
        """
        shocks = self.cycle.shocks_at(self.dynamics, normals[..., 0], long_run=long_run)
        return self.cycle.advance(self.dynamics, past, shocks, given.get("factor"))

    def by_bucket(self, values: Value) -> Value:
        """Values of the factor, with buckets along a last axis that broadcasts."""
        return values[..., None]

    def pooled(self, values: np.ndarray) -> np.ndarray:
        """Draws by bucket, averaged over those that share a factor, to broadcast against it."""
        return values.mean(axis=1, keepdims=True)

    def spread(self, values: Value) -> Value:
        """Values by period, made to broadcast against those of the factor."""
        return values

    def drivers(self, factor: np.ndarray) -> dict[str, np.ndarray]:
        """The factor's paths under the names that a scenario uses."""
        return {"factor": factor}

    def factor(self, e: Value) -> Value:
        """y, along a path of the cycle."""
        return self.spread(self.scale) * (self.spread(self.explained) + e)

    def at_factor(self, factor: Value) -> Value:
        """The probits along a path of y."""
        shifted = factor / self.spread(self.scale)
        return self.at(shifted if self.season is None else shifted + self.season)

    def at(self, shifted: Value) -> Value:
        """The probits where shift + e has these values, with buckets along the last axis."""
        moves = self.by_bucket(shifted)
        slope = self.xp.aligned(self.slope, moves.ndim)
        return self.xp.aligned(self.intercept, moves.ndim) + slope * moves


def check_linear(probit: Function, model: str) -> None:
    """Refuse a probit that an intercept and a slope cannot stand for."""
    threshold, rho, factor = _TRIAL_POINTS
    line = probit(threshold, rho, 0.0) + factor * probit(0.0, rho, 1.0)
    if not np.abs(probit(threshold, rho, factor) - line).max() < 1e-9:
        raise DataError(
            f"The probit of {model} must be linear in the factor: its value at a factor of 0, plus "
            "the factor times a slope that depends on rho alone. For a skewed factor use "
            "CycleFactor. For another equation, subclass Model."
        )


def rate_log_density(xp: Backend, of_cycle: Value, probit: Value, slope: Value) -> Value:
    """The log density of the rate Φ(centre + slope · e), from that of e."""
    return of_cycle - xp.log(-slope) - normal_logpdf(probit)
