"""Fractions that may differ by bucket or sector: the asset correlation ρ, and a sector's share."""

from collections.abc import Collection
from dataclasses import dataclass

from creditbayes.models.graph.backend import Backend, Value, Values
from creditbayes.priors import Parameter, Prior


@dataclass(frozen=True)
class Correlation:
    """One ρ with this `prior`, or one for each label of the dimension `by`, partially pooled:

    logit ρ_b = logit rho_mean + rho_sd · rho_offset_b,   rho_mean ~ prior

    `spread` is the scale of the half-normal prior on rho_sd.
    """

    prior: Prior
    by: str = "shared"
    spread: float = 0.5
    name: str = "rho"
    closed: tuple[float, ...] = (0,)

    def parameters(self, given: Collection[str]) -> dict[str, Parameter]:
        """Its unknowns. A user's prior on `rho`, if `given`, takes the place of the pooling."""
        if self.by == "shared" or self.name in given:
            return self.essentials()
        return {
            f"{self.name}_mean": Parameter(self.prior, 0, 1),
            f"{self.name}_sd": Parameter(Prior("HalfNormal", sigma=self.spread), lower=0),
            f"{self.name}_offset": Parameter(Prior("ZeroSumNormal"), dims=(self.by,)),
        }

    def essentials(self) -> dict[str, Parameter]:
        """What the equations read."""
        dims = () if self.by == "shared" else (self.by,)
        return {self.name: Parameter(self.prior, 0, 1, dims, self.closed)}

    def derive(self, xp: Backend, p: Values) -> dict[str, Value]:
        """ρ, if it is pooled."""
        if f"{self.name}_mean" not in p:
            return {}
        mean = xp.aligned(p[f"{self.name}_mean"], 2)
        departure = xp.aligned(p[f"{self.name}_sd"], 2) * p[f"{self.name}_offset"]
        return {self.name: xp.expit(xp.log(mean) - xp.log(1 - mean) + departure)}
