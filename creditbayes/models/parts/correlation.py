"""The asset correlation ρ: one for all buckets, or one for each."""

from collections.abc import Collection
from dataclasses import dataclass

from creditbayes.models.graph.ops import Backend, Value, Values
from creditbayes.priors import Parameter, Prior


@dataclass(frozen=True)
class Correlation:
    """One ρ with this `prior`, or with `by="bucket"` one for each bucket, partially pooled:

    logit ρ_b = logit rho_mean + rho_sd · rho_offset_b,   rho_mean ~ prior
    """

    prior: Prior
    by: str = "shared"

    def parameters(self, given: Collection[str]) -> dict[str, Parameter]:
        """Its unknowns. A user's prior on `rho`, if `given`, takes the place of the pooling."""
        if self.by == "shared" or "rho" in given:
            return self.essentials()
        return {
            "rho_mean": Parameter(self.prior, 0, 1),
            "rho_sd": Parameter(Prior("HalfNormal", sigma=0.5), lower=0),
            "rho_offset": Parameter(Prior("ZeroSumNormal"), dims=(self.by,)),
        }

    def essentials(self) -> dict[str, Parameter]:
        """What the equations read."""
        dims = () if self.by == "shared" else (self.by,)
        return {"rho": Parameter(self.prior, 0, 1, dims, closed=(0,))}

    def derive(self, xp: Backend, p: Values) -> dict[str, Value]:
        """ρ, if it is pooled."""
        if "rho_mean" not in p:
            return {}
        mean = xp.aligned(p["rho_mean"], 2)
        departure = xp.aligned(p["rho_sd"], 2) * p["rho_offset"]
        return {"rho": xp.expit(xp.log(mean) - xp.log(1 - mean) + departure)}
