"""What the latent models share: defaults that depend on an unseen factor through a probit.

A model chooses its `parts` and states its `probit`. The PyMC model, the likelihood, forecasts and
simulation all follow from those, and from whether the data are counts or rates.
"""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import ClassVar

import numpy as np
import xarray as xr
from scipy.special import ndtr

from creditbayes.data.reading import Source
from creditbayes.errors import DataError, check_choice
from creditbayes.models import preparation
from creditbayes.models.base import Draws, Model, Paths, Scenario
from creditbayes.models.graph.backend import (
    ARRAYS,
    TENSORS,
    Backend,
    Built,
    Graph,
    Tensor,
    Value,
    Values,
    declare,
    pm,
    pt,
)
from creditbayes.models.graph.geometry import Description
from creditbayes.models.latent.geometry import latent_geometry
from creditbayes.models.parts.alternatives import other_priors
from creditbayes.models.parts.correlation import Correlation
from creditbayes.models.parts.covariates import Covariates
from creditbayes.models.parts.cycle import Cycle
from creditbayes.models.parts.observation import Observation
from creditbayes.models.parts.observed import observation
from creditbayes.models.parts.probits import Probits
from creditbayes.models.parts.thresholds import Thresholds
from creditbayes.priors import Parameter

# A wild step of the sampler must not round ρ, 1 − ρ, 1 − θ² or 1 − m² to 0.
_INSIDE = (-1 + 1e-9, 1 - 1e-9)
_SAFE_RANGES = {
    "rho": (1e-30, 1 - 1e-9),
    "share": (1e-30, 1 - 1e-9),
    "theta": _INSIDE,
    "momentum": _INSIDE,
}

_LATEST = ("previous_factor", "last_factor")


@dataclass(frozen=True)
class Parts:
    """What a latent model is made of."""

    cycle: Cycle
    correlation: Correlation
    thresholds: Thresholds
    others: tuple[Correlation, ...] = ()


@dataclass(frozen=True, kw_only=True, repr=False)
class LatentModel(Model, register=False):
    """A model in which one factor moves the conditional PD of every bucket."""

    correlation: str = "shared"

    scenario_names = ("factor",)
    watched: ClassVar[tuple[str, ...]] = ("rho", "theta")
    state_parameters: ClassVar[Mapping[str, Parameter]] = MappingProxyType(
        {"factor": Parameter(dims=("period",))}
    )

    def __post_init__(self) -> None:
        check_choice("correlation", self.correlation, ("shared", "bucket"))
        if "pd" in (self.priors or {}) and {"level", "spread"} & set(self.priors):
            raise DataError("A prior on pd replaces level and spread. Give one or the others.")
        super().__post_init__()

    # What a latent model states.

    @abstractmethod
    def parts(self) -> Parts:
        """Its cycle, correlation and thresholds, with their priors."""

    @abstractmethod
    def probit(self, threshold: Value, rho: Value, factor: Value) -> Value:
        """Φ⁻¹ of the conditional PD. It must be a weighted sum of `threshold` and `factor`."""

    # Its parameters.

    @cached_property
    def _parts(self) -> Parts:
        return self.parts()

    @property
    def _covariates(self) -> Covariates:
        return Covariates(self.covariates, self.anchors)

    @property
    def _coefficients(self) -> list[Correlation | Thresholds | Covariates]:
        parts = self._parts
        return [parts.correlation, *parts.others, parts.thresholds, self._covariates]

    def _own_parameters(self) -> dict[str, Parameter]:
        parameters = self._parts.cycle.parameters()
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
        return {k: v for k, v in self._derived(ARRAYS, draws).items() if k in essentials}

    def other_priors(self, draws: Draws, data: xr.Dataset) -> dict[str, np.ndarray]:
        return other_priors(self.placed(data), draws, self._parts.thresholds)

    # Its data.

    def prepare(self, data: Source) -> xr.Dataset:
        return self._checked(preparation.default_history(data, self.covariates))

    def _checked(self, data: xr.Dataset) -> xr.Dataset:
        preparation.check_covariates(data, self.covariates)
        if self.correlation == "bucket" and len(preparation.bucket_labels(data)) < 2:
            raise DataError('correlation="bucket" needs counts in two buckets or more.')
        self._observation(data).check()
        return data

    def _observation(self, data: xr.Dataset) -> Observation:
        return observation(data)

    def measure(self, data: xr.Dataset) -> dict[str, np.ndarray]:
        return self._covariates.measure(data)

    # The equations, and what follows from them.

    def _bucket_rho(self, xp: Backend, p: Values) -> Value:
        return xp.aligned(p["rho"], 2)

    def _probits(self, xp: Backend, p: Values, data: xr.Dataset) -> Probits:
        threshold = self._parts.thresholds.value(xp, p)
        rho = self._bucket_rho(xp, p)
        scale = 1.0
        shift = xp.constant(np.zeros(data.sizes["period"]))
        if self.covariates:
            scale = self._covariates.unexplained(xp, p)
            shift = self._covariates.explained(xp, p, data) / scale
        cycle = self._parts.cycle
        return Probits(
            xp,
            intercept=self.probit(threshold, rho, 0.0),
            slope=self.probit(0.0, rho, scale),
            shift=shift,
            scale=scale,
            cycle=cycle,
            dynamics={name: xp.aligned(p[name], 2) for name in cycle.parameters()},
        )

    def build(self, data: Source) -> Built:
        data = self.prepare(data)
        author = self.anchor(data)
        with Graph(author, data, self.coords(data)) as built:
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
        fractions = self._parts.correlation, *self._parts.others
        as_odds = [name for part in fractions for name in part.parameters(self.priors)]
        return {name: declare(name, placed[name], probit=name not in as_odds) for name in names}

    def _tensors(self, built: Built) -> dict[str, Tensor]:
        """The parameters of a built model, and what is derived from them."""
        p = {name: built[name] for name in self._own_parameters()}
        p |= self._derived(TENSORS, p)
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
        shift = self._covariates.explained_ahead(draws, scenario) / scale
        given = {
            k: path / scale - shift for k, path in scenario.items() if k not in self.covariates
        }
        past = _latest_cycle(draws, probits)
        shifted = probits.spread(shift) + probits.ahead(past, shocks, given, long_run=not past)
        factor = probits.spread(scale) * shifted
        return Paths(
            ndtr(probits.at(shifted)),
            factor=probits.by_bucket(factor),
            drivers=probits.drivers(factor),
        )

    @property
    def _cycle_shocks(self) -> int:
        return 1

    def simulate(self, draws: Draws, data: xr.Dataset, rng: np.random.Generator) -> Draws:
        return self._simulate_defaults(draws, data, rng)[0]

    def _simulate_defaults(
        self, draws: Draws, data: xr.Dataset, rng: np.random.Generator
    ) -> tuple[Draws, np.ndarray]:
        """New defaults, and the factor behind them."""
        seen = self._observation(data)
        probits = self._probits(ARRAYS, draws, data)
        shape = (len(probits.intercept), 1, data.sizes["period"], self._cycle_shocks)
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
            level, loading = _mean_line(self._probits(ARRAYS, draws, data))
            probit = np.median(level + loading * draws["factor"], axis=0)
            level, loading = _mean_line(self._probits(ARRAYS, point, data))
            point["factor"] = (probit - level) / loading
        return point

    def through_the_cycle(self, draws: Draws) -> Draws:
        kept = {k: v for k, v in draws.items() if k not in ("factor", *_LATEST)}
        held_fixed = self.covariates and not self.takes_random_covariates
        return kept | ({"effect": 0 * draws["effect"]} if held_fixed else {})

    # Loans with PDs of their own.

    def repriced(
        self, draws: Draws, data: xr.Dataset, pds: np.ndarray, like: np.ndarray
    ) -> tuple[Model, Draws]:
        model, draws = self._like(draws | self._factor_at_median_pds(draws, data), like)
        return model, model._with_pds(draws, pds)

    def _like(self, draws: Draws, like: np.ndarray) -> tuple["LatentModel", Draws]:
        rho = self._bucket_rho(ARRAYS, draws)
        return self, draws | ({"rho": rho[:, like]} if rho.shape[1] > 1 else {})

    def _with_pds(self, draws: Draws, pds: np.ndarray) -> Draws:
        kept = {name: values for name, values in draws.items() if name != "threshold"}
        return kept | {"pd": np.broadcast_to(pds, (len(draws["rho"]), len(pds)))}

    def _factor_at_median_pds(self, draws: Draws, data: xr.Dataset) -> Draws:
        """The factor that gives the same rates if the history's long-run PDs are their medians.

        The data cannot tell a higher PD from a worse cycle. So a draw's own factor, set beside a
        PD that is known, would be far less certain than today's rate is.
        """
        if "factor" not in draws or not draws["rho"].all():
            return {}
        probits = self._probits(ARRAYS, draws, data)
        at_medians = self._with_pds(draws, np.atleast_1d(np.median(draws["pd"], axis=0)))
        gap = probits.intercept - self._probits(ARRAYS, at_medians, data).intercept
        precision = 1 / (gap.var(axis=0) + 1e-12)
        loading = probits.pooled(precision * probits.slope / probits.scale)
        return {"factor": draws["factor"] + probits.pooled(precision * gap) / loading}

    # For the sampler's speed alone.

    def geometry(self, built: Built, data: xr.Dataset) -> list[Description]:
        p = self._tensors(built)
        stretch = self.probit(1.0, p["rho"], 0.0)
        probits = self._probits(TENSORS, p, data)
        return latent_geometry(built, self.placed(data), self._observation(data), probits, stretch)


def _latest_cycle(draws: Draws, probits: Probits) -> list[np.ndarray]:
    """The last values of the cycle that the draws hold, oldest first."""
    if "factor" in draws:
        factors = list(np.swapaxes(draws["factor"], 0, 1)[-2:])
    else:
        factors = [draws[name] for name in _LATEST if name in draws]
    shift = np.atleast_2d(probits.shift)
    return [
        factor[:, None] / probits.spread(probits.scale) - probits.spread(shift[:, [t]])
        for t, factor in enumerate(factors, -len(factors))
    ]


def _mean_line(probits: Probits) -> tuple[np.ndarray, np.ndarray]:
    """The mean probit of the buckets that share a factor, as level + loading · factor."""
    return probits.pooled(probits.intercept), probits.pooled(probits.slope / probits.scale)
