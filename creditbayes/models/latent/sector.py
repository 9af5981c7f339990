"""A factor for each sector, with a crisis common to all."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np
import xarray as xr

from creditbayes.errors import DataError
from creditbayes.models.base import Model
from creditbayes.models.draws import Draws
from creditbayes.models.latent.base import Parts
from creditbayes.models.latent.cycle import CycleFactor
from creditbayes.models.latent.persistence import unlike_persistence
from creditbayes.models.parts.correlation import Correlation
from creditbayes.models.parts.factors import BySector, GradedSectors
from creditbayes.models.parts.thresholds import PooledGrades
from creditbayes.notes import warn, warning
from creditbayes.numerics.labels import as_mapping
from creditbayes.priors import Parameter, Prior

_NO_EFFECT = warning(
    "no-effect",
    "SectorFactor has one rho for each sector, so correlation= has no effect. Leave it out. For a "
    "rho by bucket, make each bucket a sector with sectors=, or use CycleFactor.",
)


@dataclass(frozen=True, repr=False)
class SectorFactor(CycleFactor):
    """`CycleFactor` with a factor and an asset correlation for each sector s.

        probit_tb = (ν_b − √ρ_s y_ts) / √(1 − ρ_s)
        ε_ts = √share_s · ε_t + √(1 − share_s) · u_ts,   u_ts ~ N(0, 1)

    Each y follows `CycleFactor`'s recursion with its ε_ts, so `sector_correlation` is
    √(share_s · share_s′). ρ and `share` are partially pooled. `sectors` maps each bucket to its
    sector; by default that is the data's `sector` coordinate, or else each bucket is its own.

    `pool_grades` ties a grade's PD together across sectors, so that a portfolio with few defaults
    can borrow from an agency's history. For grade g:

        ν_sg = level + spread_g + offset_s + own_sg

    Parameters
    ----------
    sectors : mapping, optional
        Each bucket's sector.
    innovations : {"nig", "gh", "hyperbolic", "student_t", "normal"}
        The distribution of the shocks.
    pool_grades : bool, default False
        Whether to tie a grade's PD together across sectors.
    priors : mapping, optional
        Maps a parameter to a `Prior`, a PreliZ distribution, or a number that fixes it. Print the
        model to see the defaults.
    covariates : sequence of str, optional
        Series of the data that explain part of the cycle. "gdp[t-1]" is "gdp" one period before.
    anchors : mapping
        Constants that a fit measures on its data. Leave it out.
    correlation : str
        It has no effect here: each sector has its own asset correlation.

    Examples
    --------
    >>> model = cb.SectorFactor({"BB": "Firms", "B": "Firms", "Cards": "Retail"})
    """

    sectors: Mapping[str, str] | None = None  # type: ignore[misc]
    pool_grades: bool = False

    name = "sector-factor"
    state_parameters = MappingProxyType({"factor": Parameter(dims=("period", "sector"))})
    anchors_without_history = True

    def __post_init__(self) -> None:
        if self.sectors is not None:
            sectors = as_mapping("sectors", self.sectors)
            if not isinstance(sectors, Mapping):
                raise DataError('sectors must map buckets to sectors, as in {"BB": "corporate"}.')
            by_label = {str(bucket): str(sector) for bucket, sector in sectors.items()}
            object.__setattr__(self, "sectors", by_label)
        super().__post_init__()
        if self.correlation != "shared" and not self.anchors:  # A fit's copy has its anchors.
            warn([_NO_EFFECT])

    @property
    def acceptance(self) -> float:  # type: ignore[override]
        """Pooled grades serve histories with few defaults, whose posteriors need smaller steps."""
        return 0.95 if self.pool_grades else CycleFactor.acceptance

    def parts(self) -> Parts:
        parts = super().parts()
        share = Correlation(Prior("Uniform"), by="sector", spread=1, name="share", closed=(0, 1))
        rho = replace(parts.correlation, by="sector")
        if not self.pool_grades:
            factors = BySector(share, self.sectors, self.anchors)
            return replace(parts, correlation=rho, factors=factors)
        thresholds = PooledGrades(
            parts.thresholds.level,
            parts.thresholds.spread,
            offset=Prior("ZeroSumNormal", sigma=0.3),
            own=Prior("Normal", sigma=0.15),
            anchors=self.anchors,
        )
        # Years with no default favour any large ρ, so ρ is borrowed more firmly too. At a spread of
        # 0.5, six such years put the 95% point of their ρ at 0.55, beside S&P's 0.22.
        rho = replace(rho, spread=0.2)
        return Parts(parts.cycle, rho, thresholds, GradedSectors(share, self.sectors, self.anchors))

    def cautions(self, draws: Draws, data: xr.Dataset) -> list[str]:
        unlike = unlike_persistence(self, draws, data) if data.data_vars else []
        return [*super().cautions(draws, data), *unlike]

    def simplified(self, draws: Draws, data: xr.Dataset) -> dict[str, tuple[Model, Draws]]:
        as_one = self._with_pds(draws | {"share": np.ones_like(draws["share"])}, draws["pd"])
        return super().simplified(as_one, data) | {"diversification": (self, as_one)}
