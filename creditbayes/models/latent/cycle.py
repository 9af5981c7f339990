"""The one-factor model with momentum and heavy-tailed shocks."""

from dataclasses import dataclass, replace

import xarray as xr
from scipy.special import ndtri

from creditbayes.data.calendar import Calendar
from creditbayes.errors import check_choice
from creditbayes.models.base import Model
from creditbayes.models.draws import Draws
from creditbayes.models.latent.base import Parts
from creditbayes.models.latent.single import SingleFactor
from creditbayes.models.parts.correlation import Correlation
from creditbayes.models.parts.cycle import Momentum
from creditbayes.models.parts.innovations import INNOVATIONS
from creditbayes.models.parts.thresholds import TailThresholds
from creditbayes.priors import Prior


@dataclass(frozen=True, repr=False)
class CycleFactor(SingleFactor):
    """`SingleFactor` with a cycle that has momentum and heavy tails, and priors for yearly data.

        probit_tb = (ν_b − √ρ y_t) / √(1 − ρ)
        y_t = θ (1 + m) y_(t−1) − m y_(t−2) + √((1 − θ²)(1 − m²)) ε_t

    y has unit variance and first autocorrelation θ, whatever the `momentum` m. `innovations` is the
    family of ε: "nig", "gh", "hyperbolic", "student_t" or "normal". ν is `threshold`, and `pd` is
    the long-run mean default rate, which heavy tails lift above Φ(ν) for a good grade.

    Parameters
    ----------
    innovations : {"nig", "gh", "hyperbolic", "student_t", "normal"}
        The distribution of the shocks.
    priors : mapping, optional
        Maps a parameter to a `Prior`, a PreliZ distribution, or a number that fixes it. Print the
        model to see the defaults.
    covariates : sequence of str, optional
        Series of the data that explain part of the cycle. "gdp[t-1]" is "gdp" one period before.
    anchors : mapping
        Constants that a fit measures on its data. Leave it out.
    correlation : {"shared", "bucket"}, default "shared"
        One asset correlation for all buckets, or a partially pooled one for each.

    Examples
    --------
    >>> model = cb.CycleFactor(priors=cb.reference_priors())
    """

    innovations: str = "nig"

    name = "cycle-factor"
    acceptance = 0.9
    memory = 2

    def __post_init__(self) -> None:
        check_choice("innovations", self.innovations, INNOVATIONS)
        super().__post_init__()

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

    def simplified(self, draws: Draws, data: xr.Dataset) -> dict[str, tuple[Model, Draws]]:
        normal = replace(self, innovations="normal", priors={})
        return {"tails": (normal, draws | {"threshold": ndtri(draws["pd"])})}

    def remedies(self, data: xr.Dataset) -> list[str]:
        return []

    def cautions(self, draws: Draws, data: xr.Dataset) -> list[str]:
        notes = super().cautions(draws, data)
        if not (calendar := Calendar.of(data)).is_yearly:
            notes.append(
                f"The wide priors suit years, and these periods are {calendar.unit}s. For a "
                "year's risk, fit the model to yearly(data)."
            )
        return notes
