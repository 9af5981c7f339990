"""A latent model's equations at given parameters, in the form that observations need."""

from dataclasses import dataclass

from creditbayes.models.graph.ops import Backend, Value, Values
from creditbayes.models.parts.cycle import Cycle, Law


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

    def factor(self, e: Value) -> Value:
        """y, along a path of the cycle."""
        return self.scale * (self.shift + e)

    def at(self, shifted: Value) -> Value:
        """The probits where shift + e has these values, with buckets along a new last axis."""
        ndim = shifted.ndim + 1
        slope = self.xp.aligned(self.slope, ndim)
        return self.xp.aligned(self.intercept, ndim) + slope * shifted[..., None]
