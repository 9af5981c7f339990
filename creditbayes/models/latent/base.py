"""What the latent models share: defaults that depend on an unseen factor through a probit.

A model chooses its `parts` and states its `probit`. The PyMC model, the likelihood, forecasts and
simulation all follow from those, and from whether the data are counts or rates.
"""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy.special import ndtr

from creditbayes.data.reading import Source
from creditbayes.errors import DataError, check_choice
from creditbayes.models import preparation
from creditbayes.models.base import Label, Model, Paths, Scenario
from creditbayes.models.draws import Draws
from creditbayes.models.graph.backend import ARRAYS, Backend, Built, Tensor, Value, Values
from creditbayes.models.graph.deferred import TENSORS, Graph, declare, pm, pt
from creditbayes.models.graph.geometry import Description
from creditbayes.models.latent.geometry import latent_geometry, linear_thresholds
from creditbayes.models.latent.sector_geometry import sector_geometry
from creditbayes.models.latent.states import LATEST, at_known_pds, at_median_rates, latest_cycle
from creditbayes.models.parts.alternatives import other_priors
from creditbayes.models.parts.correlation import Correlation
from creditbayes.models.parts.covariates import Covariates
from creditbayes.models.parts.cycle import Cycle
from creditbayes.models.parts.factors import Factors
from creditbayes.models.parts.observation import Observation
from creditbayes.models.parts.probits import Probits, check_linear
from creditbayes.models.parts.thresholds import TailThresholds, Thresholds
from creditbayes.models.parts.timing import Timing
from creditbayes.priors import Parameter

# A wild step of the sampler must not round ρ, 1 − ρ, 1 − θ² or 1 − m² to 0.
_INSIDE = (-1 + 1e-9, 1 - 1e-9)
_SAFE_RANGES = {
    "rho": (1e-30, 1 - 1e-9),
    "share": (1e-30, 1 - 1e-9),
    "theta": _INSIDE,
    "momentum": _INSIDE,
}


@dataclass(frozen=True)
class Parts:
    """What a latent model is made of."""

    cycle: Cycle
    correlation: Correlation
    thresholds: Thresholds
    factors: Factors = field(default_factory=Factors)
    covariates: Covariates | None = None
    """By default the model's covariates act as they stand."""
    timing: Timing | None = None

    def __post_init__(self) -> None:
        if not self.cycle.is_normal and type(self.thresholds) is Thresholds:  # Φ(ν) is no PD then.
            object.__setattr__(self, "thresholds", TailThresholds(**vars(self.thresholds)))


@dataclass(frozen=True, kw_only=True, repr=False)
class LatentModel(Model, register=False):
    """A model in which unseen factors move the conditional PD of every bucket."""

    correlation: str = "shared"

    # Not an option here. It holds the first place among the arguments of a model that has it.
    sectors: ClassVar[Mapping[str, str] | None] = None
    scenario_names = ("factor",)
    takes_random_covariates = True
    watched: ClassVar[tuple[str, ...]] = ("rho", "theta")
    state_parameters: ClassVar[Mapping[str, Parameter]] = MappingProxyType(
        {"factor": Parameter(dims=("period",))}
    )

    def __post_init__(self) -> None:
        check_choice("correlation", self.correlation, ("shared", "bucket"))
        if isinstance(self.priors, Mapping):
            object.__setattr__(self, "priors", self.parts().thresholds.checked(self.priors))
        super().__post_init__()

    # What a latent model states.

    @abstractmethod
    def parts(self) -> Parts:
        """Its cycle, correlation, thresholds and factors, with their priors."""

    @abstractmethod
    def probit(self, threshold: Value, rho: Value, factor: Value) -> Value:
        """Φ⁻¹ of the conditional PD. It must be linear in `factor`."""

    # Its parameters.

    @cached_property
    def _parts(self) -> Parts:
        return self.parts()

    @property
    def _covariates(self) -> Covariates:
        return self._parts.covariates or Covariates(self.covariates, self.anchors)

    @property
    def _fractions(self) -> list[Correlation]:
        return [self._parts.correlation, *self._parts.factors.fractions]

    @property
    def _coefficients(self) -> list[Correlation | Thresholds | Covariates | Timing]:
        timing = [self._parts.timing] if self._parts.timing else []
        return [*self._fractions, self._parts.thresholds, self._covariates, *timing]

    @property
    def either(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._parts.thresholds.either

    def _own_parameters(self) -> dict[str, Parameter]:
        made = {name for part in self._coefficients for name in part.essentials()}
        parameters = {k: p for k, p in self._parts.cycle.parameters().items() if k not in made}
        for part in self._coefficients:
            parameters |= part.parameters(self.priors)
        return parameters

    def parameters(self) -> dict[str, Parameter]:
        return self._own_parameters()

    def essentials(self) -> dict[str, Parameter]:
        essentials = {k: p for part in self._coefficients for k, p in part.essentials().items()}
        hidden = {name for part in self._coefficients for name in part.parameters(self.priors)}
        hidden -= set(essentials)
        return essentials | {k: p for k, p in self.unknowns.items() if k not in hidden}

    def _derived(self, xp: Backend, p: Values) -> dict[str, Value]:
        return {k: v for part in self._coefficients for k, v in part.derive(xp, p).items()}

    def derive(self, draws: Draws, data: xr.Dataset) -> Draws:
        essentials = self.essentials()
        derived = {k: v for k, v in self._derived(ARRAYS, draws).items() if k in essentials}
        return derived | self._completed({k: v for k, v in draws.items() if k != "pd"} | derived)

    def complete(self, draws: Draws, data: xr.Dataset) -> Draws:
        return self._completed(draws)

    def _completed(self, draws: Draws) -> Draws:
        return self._parts.thresholds.complete(draws, self._parts.cycle, self._loading(draws))

    def _loading(self, draws: Draws) -> np.ndarray:
        """That of each bucket's asset values on the common cycle."""
        on_cycle = self._bucket_rho(ARRAYS, draws) * self._parts.factors.common_share(draws)
        return np.sqrt(on_cycle) * self._covariates.unexplained(ARRAYS, draws)

    def asset_correlation(self, draws: Draws) -> np.ndarray | None:
        return self._bucket_rho(ARRAYS, draws) if "rho" in draws else None

    def sector_correlation(self, draws: Draws) -> np.ndarray | None:
        return self._parts.factors.correlation(draws, self._covariates.unexplained(ARRAYS, draws))

    def summaries(self, draws: Draws) -> xr.Dataset:
        between = self.sector_correlation(draws)
        dims = ("sample", "sector", "other_sector")
        return xr.Dataset({} if between is None else {"sector_correlation": (dims, between)})

    def cautions(self, draws: Draws, data: xr.Dataset) -> list[str]:
        return self._parts.thresholds.cautions(self.priors)

    def other_priors(self, draws: Draws, data: xr.Dataset) -> dict[str, np.ndarray]:
        return other_priors(self.placed(data), draws, self._parts.thresholds)

    # Its data.

    def prepare(self, data: Source) -> xr.Dataset:
        return self._checked(self._parts.factors.history(data, self.covariates))

    def _checked(self, data: xr.Dataset) -> xr.Dataset:
        preparation.check_covariates(data, self.covariates)
        if self.correlation == "bucket" and len(preparation.bucket_labels(data)) < 2:
            raise DataError('correlation="bucket" needs counts in two buckets or more.')
        self._observation(data).check()
        return data

    def _observation(self, data: xr.Dataset) -> Observation:
        return self._parts.factors.observation(data)

    def measure(self, data: xr.Dataset) -> dict[str, np.ndarray]:
        parts = filter(None, [self._covariates, self._parts.factors, self._parts.timing])
        return {name: value for part in parts for name, value in part.measure(data).items()}

    def coords(self, data: xr.Dataset) -> dict[str, list[Label]]:
        coords = super().coords(data) | self._parts.factors.coords(data)
        coords |= self._covariates.coords()
        return coords | (self._parts.timing.coords(data) if self._parts.timing else {})

    def sectors_of(self, data: xr.Dataset) -> list[str] | None:
        return self._parts.factors.sectors_of(data)

    # The equations, and what follows from them.

    def _bucket_rho(self, xp: Backend, p: Values) -> Value:
        return self._parts.factors.by_bucket(xp, p["rho"])

    def _probits(self, xp: Backend, p: Values, data: xr.Dataset) -> Probits:
        check_linear(self.probit, type(self).__name__)
        threshold = self._parts.thresholds.value(xp, p)
        rho = self._bucket_rho(xp, p)
        scale = self._covariates.unexplained(xp, p)
        cycle = self._parts.cycle
        plain = Probits(
            xp,
            intercept=self.probit(threshold, rho, 0.0),
            slope=self.probit(0.0, rho, scale),
            shift=self._covariates.explained(xp, p, data) / scale,
            scale=scale,
            cycle=cycle,
            dynamics={name: xp.aligned(p[name], 2) for name in cycle.parameters()},
        )
        if (season := self._season(plain, p, data)) is not None:
            plain = replace(plain, shift=plain.shift + season, season=season)
        return self._parts.factors.probits(plain, p, lambda rho: self.probit(0.0, rho, scale))

    def _season(self, probits: Probits, p: Values, data: xr.Dataset, ahead: int = 0) -> Value:
        """The seasons in the cycle's units; None if there are none."""
        xp = probits.xp
        season = self._parts.timing.season_in(xp, p, data, ahead) if self._parts.timing else None
        if season is None:
            return None
        if xp is ARRAYS and not probits.slope.all():
            raise DataError("Seasons need a rho above 0. Give one, or seasonal=False.")
        return season / xp.aligned(probits.slope, 2).mean(
            axis=-1 if xp is ARRAYS else None, keepdims=True
        )

    def build(self, data: Source) -> Built:
        data = self.prepare(data)
        author = self.anchor(data)
        with Graph(partial(author.geometry, data=data), author.coords(data)) as built:
            author._declare_equations(built, data)
        return built

    def _declare_equations(self, built: Built, data: xr.Dataset) -> None:
        p = self._declare(self._own_parameters(), data)
        essentials = self.essentials()
        for name, value in self._derived(TENSORS, p).items():
            if name in essentials:
                pm.Deterministic(name, value, dims=essentials[name].dims)
        self._observation(data).declare(self._probits(TENSORS, self._tensors(built), data))

    def _declare(self, names: Iterable[str], data: xr.Dataset) -> dict[str, Tensor]:
        placed = self.placed(data)
        as_odds = [name for part in self._fractions for name in part.parameters(self.priors)]
        return {name: declare(name, placed[name], probit=name not in as_odds) for name in names}

    def _tensors(self, built: Built) -> dict[str, Tensor]:
        """The variables that the equations read. They go by name, so that `pm.do` reaches them."""
        p = {name: built[name] for name in self.essentials() if name in built}
        return p | {k: pt.clip(p[k], *ends) for k, ends in _SAFE_RANGES.items() if k in p}

    def log_likelihood(self, draws: Draws, data: xr.Dataset) -> np.ndarray:
        seen = self._observation(data)
        terms = seen.log_likelihood(self._probits(ARRAYS, draws, data))
        return np.where(np.isnan(seen.empirical_probit()), np.nan, terms)

    def residuals(self, draws: Draws, data: xr.Dataset) -> np.ndarray:
        return self._observation(data).residuals(self._probits(ARRAYS, draws, data))

    def forecast(
        self, draws: Draws, data: xr.Dataset, shocks: np.ndarray, scenario: Scenario
    ) -> Paths:
        probits = self._probits(ARRAYS, draws, data)
        scale = np.reshape(probits.scale, (-1, 1, 1))
        shift = self._covariates.explained_ahead(draws, data, scenario) / scale
        given = {
            k: path / scale - shift for k, path in scenario.items() if k not in self.covariates
        }
        past = latest_cycle(draws, probits)
        shifted = probits.spread(shift) + probits.ahead(past, shocks, given, long_run=not past)
        factor = probits.spread(scale) * shifted
        season = self._season(probits, draws, data, shocks.shape[2])
        thresholds = self._parts.thresholds
        return Paths(
            ndtr(probits.at(shifted if season is None else shifted + season[:, None])),
            factor=probits.by_bucket(factor),
            drivers=probits.drivers(factor),
            asset_quantile=thresholds.asset_quantile(draws, probits.cycle, self._loading(draws)),
        )

    @property
    def shock_count(self) -> int:
        return self._parts.factors.shock_count

    def settable(self, data: xr.Dataset) -> dict[str, str]:
        return super().settable(data) | self._parts.factors.aliases(self.covariates)

    def simulate(self, draws: Draws, data: xr.Dataset, rng: np.random.Generator) -> Draws:
        return self._simulate_defaults(draws, data, rng)[0]

    def _simulate_defaults(
        self, draws: Draws, data: xr.Dataset, rng: np.random.Generator
    ) -> tuple[Draws, np.ndarray]:
        """New defaults, and the factor behind them."""
        seen = self._observation(data)
        probits = self._probits(ARRAYS, draws, data)
        shape = (len(probits.intercept), 1, data.sizes["period"], self._parts.factors.shock_count)
        e = probits.ahead([], rng.standard_normal(shape), {}, long_run=False)[:, 0]
        pds = ndtr(probits.at(probits.spread(probits.shift) + e))
        return {seen.name: seen.simulate(pds, rng)}, probits.factor(e)

    # The state of the cycle.

    def states(self, draws: Draws, data: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        probits = self._probits(ARRAYS, draws, data)
        if "factor" in draws or not probits.slope.any():
            return xr.Dataset()
        return self._observation(data).states(probits, rng)

    def point_estimate(self, draws: Draws, data: xr.Dataset) -> Draws:
        """The medians, with the factor where it gives each period its median conditional PD."""
        point = super().point_estimate(draws, data)
        if "factor" in draws and point["rho"].all():
            pair = (self._probits(ARRAYS, values, data) for values in (draws, point))
            point["factor"] = at_median_rates(draws["factor"], *pair)
        return point

    def through_the_cycle(self, draws: Draws) -> Draws:
        kept = {k: v for k, v in draws.items() if k not in ("factor", *LATEST)}
        held_fixed = self.covariates and not self.takes_random_covariates
        return kept | ({"effect": 0 * draws["effect"]} if held_fixed else {})

    # Loans with PDs of their own.

    def repriced(
        self, draws: Draws, data: xr.Dataset, pds: np.ndarray, like: np.ndarray
    ) -> tuple[Model, Draws]:
        if "factor" in draws and draws["rho"].all():
            at_medians = self._with_pds(draws, np.atleast_1d(np.median(draws["pd"], axis=0)))
            pair = (self._probits(ARRAYS, values, data) for values in (draws, at_medians))
            draws = draws | {"factor": at_known_pds(draws["factor"], *pair)}
        anchors, changed = self._parts.factors.regrouped(draws, like)
        model = replace(self, anchors={**self.anchors, **anchors})
        return model, model._with_pds({**draws, **changed}, pds)

    def _with_pds(self, draws: Draws, pds: np.ndarray) -> Draws:
        kept = {name: values for name, values in draws.items() if name != "threshold"}
        kept["pd"] = np.broadcast_to(pds, (len(draws["rho"]), pds.shape[-1]))
        return kept | self._completed(kept)

    # For the sampler's speed alone.

    def geometry(self, built: Built, data: xr.Dataset) -> list[Description]:
        p = self._tensors(built)
        stretch = self.probit(1.0, self._bucket_rho(TENSORS, p), 0.0)
        probits = self._probits(TENSORS, p, data)
        describe: Any = sector_geometry if probits.factor_dims else latent_geometry
        placed = self.placed(data)
        linear = linear_thresholds(built, placed, self._parts.thresholds)
        return describe(built, placed, self._observation(data), probits, stretch, linear)
