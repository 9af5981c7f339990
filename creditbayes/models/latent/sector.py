"""A factor for each sector, with a crisis common to all."""

from dataclasses import dataclass, replace

from creditbayes.models.latent.base import Parts
from creditbayes.models.latent.cycle import CycleFactor
from creditbayes.models.latent.sectoral import Sectoral
from creditbayes.models.parts.correlation import Correlation
from creditbayes.priors import Prior


@dataclass(frozen=True, repr=False)
class SectorFactor(Sectoral, CycleFactor):
    """`CycleFactor` with a factor and an asset correlation for each sector s.

        probit_tb = (ν_b − √ρ_s y_ts) / √(1 − ρ_s)
        ε_ts = √share_s · ε_t + √(1 − share_s) · u_ts,   u_ts ~ N(0, 1)

    Each y follows `CycleFactor`'s recursion with its ε_ts, so `sector_correlation` is
    √(share_s · share_s′). ρ and `share` are partially pooled. `sectors` maps each bucket to its
    sector; by default that is the data's `sector` coordinate, or else each bucket is its own.
    """

    name = "sector-factor"

    def parts(self) -> Parts:
        parts = super().parts()
        share = Correlation(Prior("Uniform"), by="sector", spread=1, name="share", closed=(0, 1))
        rho = replace(parts.correlation, by="sector")
        return replace(parts, correlation=rho, others=(share,))
