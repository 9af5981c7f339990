"""The one-factor model whose factor follows the economy."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import xarray as xr

from creditbayes.data.reading import Source
from creditbayes.errors import DataError
from creditbayes.models import preparation
from creditbayes.models.base import Model
from creditbayes.models.draws import Draws
from creditbayes.models.drivers import KINDS, Driver, as_driver
from creditbayes.models.latent.base import Parts
from creditbayes.models.latent.cycle import CycleFactor
from creditbayes.models.parts.distributed_lags import DistributedLags, DriverHistory
from creditbayes.models.parts.timing import Timing
from creditbayes.priors import Prior


@dataclass(frozen=True, repr=False)
class MacroFactor(CycleFactor):
    """`CycleFactor` with part of the factor explained by a few drivers, on the data's own periods.

        p_kt = δ_k p_k(t−1) + (d_kt − mean d_k),   δ_k = ½^(1 / (n · half_life_k))
        y_t = (bᵀx_t + e_t) / √(1 + bᵀCb),   b_k ~ HalfNormal(1)
        probit_tb = (ν_b − √ρ y_t) / √(1 − ρ) + season_t

    A year has n periods. d is a driver's move, and p a geometric distributed lag of its moves. x
    is p standardised and signed so that high is good, with correlation C. b is `effect`, and e is
    `CycleFactor`'s cycle, whose θ is the n-th root of `yearly_theta`.

    Parameters
    ----------
    drivers : sequence of Driver or str
        The macroeconomic drivers. A usual name for unemployment, GDP or property prices is enough.
    seasonal : bool, optional
        Whether each quarter or month has its own level. By default it has, given three years of
        data.
    priors : mapping, optional
        Maps a parameter to a `Prior`, a PreliZ distribution, or a number that fixes it. Print the
        model to see the defaults.
    covariates : sequence of str
        The drivers' names. Leave it out.
    anchors : mapping
        Constants that a fit measures on its data. Leave it out.
    correlation : {"shared", "bucket"}, default "shared"
        One asset correlation for all buckets, or a partially pooled one for each.
    innovations : {"nig", "gh", "hyperbolic", "student_t", "normal"}
        The distribution of the shocks.

    Examples
    --------
    >>> model = cb.MacroFactor(["unemployment", cb.Driver("oil", "index", "up")])
    """

    drivers: Sequence[Driver | str] = ()
    seasonal: bool | None = None
    innovations: str = field(default="nig", kw_only=True)
    covariates: tuple[str, ...] = field(default=(), kw_only=True, repr=False)

    name = "macro-factor"
    watched = ("rho", "yearly_theta")

    def __post_init__(self) -> None:
        given = self.drivers or self.covariates or ()
        drivers = tuple(map(as_driver, given if isinstance(given, list | tuple) else [given]))
        names = tuple(driver.name for driver in drivers)
        if not drivers:
            raise DataError('MacroFactor needs drivers, as in MacroFactor(["unemployment"]).')
        if self.drivers and self.covariates and tuple(self.covariates) != names:
            raise DataError("MacroFactor's covariates are its drivers. Give them all as drivers.")
        if self.seasonal not in (None, True, False):
            raise DataError(f"seasonal must be True, False or None, not {self.seasonal!r}.")
        object.__setattr__(self, "drivers", drivers)
        object.__setattr__(self, "covariates", names)
        super().__post_init__()

    def parts(self) -> Parts:
        yearly_theta = Prior("Beta", alpha=2, beta=2)
        return replace(
            super().parts(),
            covariates=DistributedLags(
                self.covariates, self.anchors, tuple(map(as_driver, self.drivers))
            ),
            timing=Timing(
                yearly_theta, Prior("ZeroSumNormal", sigma=0.1), self.seasonal, self.anchors
            ),
        )

    def prepare(self, data: Source) -> xr.Dataset:
        drivers = tuple(map(as_driver, self.drivers))
        data = self._checked(preparation.beside_whole_series(data, self.covariates))
        DriverHistory(drivers, data, {}).check()
        notes = [
            f"The driver {d.name} is read as {KINDS[d.kind]}, and as bad when it goes {d.bad}."
            for d in drivers
        ]
        return preparation.with_notes(data, notes)

    def cautions(self, draws: Draws, data: xr.Dataset) -> list[str]:
        return self._parts.thresholds.cautions(self.priors)


def drivers_of(model: Model, data: xr.Dataset) -> DriverHistory | None:
    """The history of the model's drivers; None if its covariates act as they stand."""
    part = model._covariates if isinstance(model, MacroFactor) else None
    return part.history(data) if isinstance(part, DistributedLags) else None
