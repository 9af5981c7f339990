"""The one-factor model with a persistent cycle."""

from dataclasses import dataclass, replace

from creditbayes.models.latent.base import Parts
from creditbayes.models.latent.single import SingleFactor
from creditbayes.models.parts.cycle import AR1
from creditbayes.priors import Prior


@dataclass(frozen=True, kw_only=True, repr=False)
class AR1Factor(SingleFactor):
    """`SingleFactor` with a persistent cycle (Martin).

    y_1 ~ N(0, 1),   y_t = θ y_(t−1) + √(1 − θ²) e_t
    """

    name = "ar1-factor"

    def parts(self) -> Parts:
        return replace(super().parts(), cycle=AR1(theta=Prior("Uniform")))
