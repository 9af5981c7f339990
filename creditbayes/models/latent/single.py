"""The one-factor model with an independent factor each period."""

from dataclasses import dataclass

from creditbayes.models.graph.backend import Value
from creditbayes.models.latent.base import LatentModel, Parts
from creditbayes.models.parts.correlation import Correlation
from creditbayes.models.parts.cycle import Independent
from creditbayes.models.parts.thresholds import Thresholds
from creditbayes.priors import Prior


@dataclass(frozen=True, kw_only=True, repr=False)
class SingleFactor(LatentModel):
    """Vasicek's model, with an independent factor each period (van den Berg and Colangelo).

        defaults_tb ~ Binomial(obligors_tb, Φ((ν_b − √ρ y_t) / √(1 − ρ))),   pd_b = Φ(ν_b)
        y_t ~ N(0, 1),   ν_b = level + spread_b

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
    >>> model = cb.SingleFactor(priors={"rho": cb.Prior("Beta", alpha=2, beta=10)})
    """

    name = "single-factor"

    def parts(self) -> Parts:
        return Parts(
            cycle=Independent(),
            correlation=Correlation(Prior("Uniform"), by=self.correlation),
            thresholds=Thresholds(
                level=Prior("Normal", mu=-2.3, sigma=1), spread=Prior("ZeroSumNormal", sigma=1)
            ),
        )

    def probit(self, threshold: Value, rho: Value, factor: Value) -> Value:
        return (threshold - rho**0.5 * factor) / (1 - rho) ** 0.5
