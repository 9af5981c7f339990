"""The one-factor model with momentum and heavy-tailed shocks."""

from dataclasses import dataclass

from creditbayes.models.latent.base import Parts
from creditbayes.models.latent.heavy import HeavyTailed
from creditbayes.models.latent.single import SingleFactor
from creditbayes.models.parts.correlation import Correlation
from creditbayes.models.parts.cycle import Momentum
from creditbayes.models.parts.innovations import INNOVATIONS
from creditbayes.models.parts.thresholds import TailThresholds
from creditbayes.priors import Prior


@dataclass(frozen=True, kw_only=True, repr=False)
class CycleFactor(HeavyTailed, SingleFactor):
    """`SingleFactor` with a cycle that has momentum and heavy tails, and priors for yearly data.

        probit_tb = (ν_b − √ρ y_t) / √(1 − ρ)
        y_t = θ (1 + m) y_(t−1) − m y_(t−2) + √((1 − θ²)(1 − m²)) ε_t

    y has unit variance and first autocorrelation θ, whatever the `momentum` m. `innovations` is the
    family of ε: "nig", "gh", "hyperbolic", "student_t" or "normal". ν is `threshold`, and `pd` is
    the long-run mean default rate, which heavy tails lift above Φ(ν) for a good grade.
    """

    name = "cycle-factor"

    def parts(self) -> Parts:
        thresholds = super().parts().thresholds
        return Parts(
            cycle=Momentum(
                theta=Prior("Beta", alpha=2, beta=2),
                momentum=Prior("ScaledBeta", alpha=3, beta=3, lower=-1, upper=1),
                shocks=INNOVATIONS[self.innovations],
            ),
            correlation=Correlation(Prior("Beta", alpha=0.5, beta=4), by=self.correlation),
            thresholds=TailThresholds(thresholds.level, thresholds.spread),
        )
