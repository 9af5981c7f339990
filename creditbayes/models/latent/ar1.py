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

    Parameters
    ----------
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
    >>> model = cb.AR1Factor(priors={"theta": 0.5})
    """

    name = "ar1-factor"

    def parts(self) -> Parts:
        return replace(super().parts(), cycle=AR1(theta=Prior("Uniform")))
