"""The one-factor models of default counts or of one series of rates."""

from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.special import ndtr, ndtri

from creditbayes.errors import DataError, check_choice
from creditbayes.models import preparation
from creditbayes.models.base import Draws, Model, Paths, Scenario, draw_count
from creditbayes.models.graph import ops
from creditbayes.models.graph.declare import declare
from creditbayes.models.graph.distributions import (
    ProbitBinomial,
    Spacing,
    StationaryAR1,
    VasicekSeries,
    rate_terms,
)
from creditbayes.models.graph.geometry import LatentFactor, Located, describe
from creditbayes.models.graph.ops import given
from creditbayes.models.parts import cycle, thresholds
from creditbayes.models.parts.covariates import Whitening
from creditbayes.numerics.filter import count_log_likelihood, last_cycle_quantiles
from creditbayes.numerics.laplace import expand
from creditbayes.priors import Parameter, Prior

_STATE_SAMPLES = 1000


class Probits(NamedTuple):
    """Draws of the model as probit_tb = intercept_b + slope_b (shift_t + e_t).

    The factor is y_t = scale (shift_t + e_t). Without covariates, scale is 1 and shift is 0.
    """

    intercept: np.ndarray
    slope: np.ndarray
    theta: np.ndarray
    shift: np.ndarray
    scale: np.ndarray


@dataclass(frozen=True, kw_only=True, repr=False)
class SingleFactor(Model):
    """Vasicek's model, with an independent factor each period (van den Berg and Colangelo).

        defaults_tb ~ Binomial(obligors_tb, Φ((ν_b − √ρ y_t) / √(1 − ρ))),   pd_b = Φ(ν_b)
        y_t ~ N(0, 1),   ν_b = level + spread_b

    On a series of rates, the rate is the conditional PD itself. A prior on `pd` replaces those on
    `level` and `spread`. `correlation="bucket"` gives each bucket its own ρ, partially pooled.
    `covariates` names series that explain part of the factor.
    """

    correlation: str = "shared"

    name = "single-factor"
    scenario_names = ("factor",)
    watched = ("rho", "theta")
    state_parameters = MappingProxyType({"factor": Parameter(dims=("period",))})

    def __post_init__(self) -> None:
        check_choice("correlation", self.correlation, ("shared", "bucket"))
        if "pd" in (self.priors or {}) and {"level", "spread"} & set(self.priors):
            raise DataError("A prior on pd replaces level and spread. Give one or the others.")
        super().__post_init__()

    def parameters(self) -> dict[str, Parameter]:
        pooled = self.correlation == "bucket" and "rho" not in self.priors
        effects = Parameter(Prior("Normal"), dims=("covariate",))
        return {
            **(thresholds.POOLED_RHO if pooled else {"rho": self._rho}),
            **({"pd": thresholds.PD} if "pd" in self.priors else thresholds.POOLED_PD),
            **({"effect_std": effects} if self.covariates else {}),
        }

    @property
    def _rho(self) -> Parameter:
        return replace(thresholds.RHO, dims=("bucket",) if self.correlation == "bucket" else ())

    def essentials(self) -> dict[str, Parameter]:
        hidden = {*thresholds.POOLED_RHO, *thresholds.POOLED_PD, "effect_std"}
        return {
            "rho": self._rho,
            "pd": thresholds.PD,
            **({"effect": Parameter(dims=("covariate",))} if self.covariates else {}),
            **{name: p for name, p in self.unknowns.items() if name not in hidden},
        }

    def prepare(self, data: Any) -> xr.Dataset:
        return self._checked(preparation.default_history(data, self.covariates))

    def _checked(self, data: xr.Dataset) -> xr.Dataset:
        preparation.check_covariates(data, self.covariates)
        if self.correlation == "bucket" and len(preparation.bucket_labels(data)) < 2:
            raise DataError('correlation="bucket" needs counts in two buckets or more.')
        if "obligors" not in data:
            preparation.check_rates(data)
        return data

    def measure(self, data: xr.Dataset) -> dict[str, np.ndarray]:
        raw = preparation.covariate_matrix(data, self.covariates)
        return Whitening.of(raw)._asdict() if self.covariates else {}

    @property
    def _whitening(self) -> Whitening:
        return Whitening(*(np.array(self.anchors[name]) for name in Whitening._fields))

    def build(self, data: Any) -> pm.Model:
        data = self.prepare(data)
        with pm.Model(coords=self.coords(data)) as model:
            self.anchor(data)._build_defaults(data)
        return model

    def _build_defaults(self, data: xr.Dataset) -> tuple[Any, Any, Any]:
        """Add the defaults to the open model, and return ν, ρ and the factor."""
        placed, counted = self.placed(data), "obligors" in data
        if counted:
            defaults, obligors = (np.nan_to_num(data[v].values) for v in ("defaults", "obligors"))
        likelihood = expand(defaults, obligors, by_bucket=bool(self._rho.dims)) if counted else None

        rho, rho_size = thresholds.declare_correlation(placed, likelihood)
        rho = pt.clip(rho, 1e-30, 1 - 1e-9)  # A wild step of the sampler must not round to 0 or 1.
        theta = thresholds.declare_persistence(placed, preparation.empirical_probit(data))
        nu, linear = thresholds.declare_thresholds(placed, len(preparation.bucket_labels(data)))
        shift, scale = given(np.zeros(data.sizes["period"])), pt.as_tensor(1.0)
        # The data fix the size of the probits' one-period moves, once those stand out of the noise.
        moves = 1 - theta**2 + given(likelihood.noise_share if likelihood else 0.0)
        if self.covariates:
            x, b = self._whitening, declare("effect_std", placed["effect_std"])
            white = (preparation.covariate_matrix(data, self.covariates) - x.mean) @ x.matrix
            shift, scale = pt.sum(given(white) * b, axis=1), (1 + pt.sum(b**2)) ** -0.5
            pm.Deterministic(
                "effect", pt.sum(given(x.matrix) * b, axis=1) * scale, dims="covariate"
            )
            describe(Located(b, scale=pt.sqrt(moves)))
        describe(Located(rho_size, centre=-pt.log(moves * scale**2)))
        alpha, beta = (1 - rho) ** -0.5, -pt.sqrt(rho / (1 - rho)) * scale

        if likelihood:
            name = "cycle" if self.covariates else "factor"
            e = StationaryAR1(name, theta, shift.shape[0], dims="period")
            if self.covariates:
                pm.Deterministic("factor", scale * (shift + e), dims="period")
            probit = alpha * nu + beta * (shift + e)[:, None]
            cells = ("period", "bucket")
            trials, seen = pm.Data("obligors", obligors, dims=cells), given(defaults)
            ProbitBinomial("defaults", trials, probit, observed=seen.astype("int64"), dims=cells)
            describe(LatentFactor(e, linear, alpha, beta, shift, theta, likelihood))
            return nu, rho, scale * (shift + e)

        rates = data["default_rate"].values
        spacing, seen = Spacing.of(rates).tensors(), given(np.nan_to_num(rates, nan=0.5))
        centre = alpha * pt.sum(nu) + beta * shift
        rate = VasicekSeries(
            "default_rate", centre, beta, theta, *spacing, observed=seen, dims="period"
        )
        implied = (ops.ndtri(seen) - beta * shift) / alpha
        thresholds.describe_level(linear, implied, rho * scale**2, theta, spacing)
        return nu, rho, scale * (ops.ndtri(rate) - alpha * pt.sum(nu)) / beta

    def derive(self, draws: Draws, data: xr.Dataset) -> Draws:
        derived = {}
        if "level" in self.unknowns:
            derived["pd"] = ndtr(draws["level"][:, None] + draws["spread"])
        if "rho_mean" in self.unknowns:
            mean, sd = draws["rho_mean"][:, None], draws["rho_sd"][:, None]
            derived["rho"] = thresholds.pooled_rho(ops.ARRAYS, mean, sd, draws["rho_offset"])
        if self.covariates:
            derived["effect"] = self._whitening.effect(draws["effect_std"])
        return derived

    def _probits(self, draws: Draws, data: xr.Dataset, future: Scenario | None = None) -> Probits:
        """The draws in linear form. With `future`, `shift` goes on past the data."""
        count = draw_count(draws)
        rho, scale = draws["rho"].reshape(count, -1), np.ones((count, 1))
        shift = np.zeros((count, data.sizes["period"]))
        if self.covariates:
            x, raw = self._whitening, preparation.covariate_matrix(data, self.covariates)
            if future is not None:
                raw = np.vstack([raw, np.column_stack([future[name] for name in self.covariates])])
            scale = x.unexplained(draws["effect"])[:, None]
            shift = draws["effect"] @ (raw - x.mean).T / scale
        return Probits(
            ndtri(np.clip(draws["pd"], 1e-300, 1 - 1e-16)) / np.sqrt(1 - rho),
            -np.sqrt(rho / (1 - rho)) * scale,
            draws.get("theta", np.zeros(count)),
            shift,
            scale,
        )

    def log_likelihood(self, draws: Draws, data: xr.Dataset) -> np.ndarray:
        p, probit = self._probits(draws, data), preparation.empirical_probit(data)
        if "obligors" in data:
            terms = count_log_likelihood(data["defaults"].values, data["obligors"].values, *p[:4])
        elif not p.slope.any():
            raise DataError("With rho at 0 the rate cannot vary, so it has no density. Use counts.")
        else:
            terms = _rate_terms(p, probit)[1]
        return np.where(np.isnan(probit), np.nan, terms)

    def residuals(self, draws: Draws, data: xr.Dataset) -> np.ndarray:
        p = self._probits(draws, data)
        if "obligors" not in data:
            return _rate_terms(p, preparation.empirical_probit(data))[0]
        return cycle.count_surprises(data["defaults"].values, data["obligors"].values, *p[:4])

    def other_priors(self, draws: Draws, data: xr.Dataset) -> dict[str, np.ndarray]:
        return thresholds.other_priors(self.placed(data), draws)

    def states(self, draws: Draws, data: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        p = self._probits(draws, data)
        if "factor" in draws or not p.slope.any():
            return xr.Dataset()
        if "obligors" not in data:
            seen = (preparation.empirical_probit(data) - p.intercept) / p.slope - p.shift
            factor = p.scale * (p.shift + cycle.bridge(seen, p.theta, rng))
            return xr.Dataset({"factor": (("sample", "period"), factor)})
        if not p.theta.any():
            return xr.Dataset()
        levels = (rng.permutation(_STATE_SAMPLES) + 0.5) / _STATE_SAMPLES
        e = last_cycle_quantiles(data["defaults"].values, data["obligors"].values, *p[:4], levels)
        return xr.Dataset({"last_factor": ("sample", p.scale[0] * (p.shift[0, -1] + e))})

    def point_estimate(self, draws: Draws, data: xr.Dataset) -> Draws:
        """The medians, with the factor where it gives each period its median conditional PD."""
        point = super().point_estimate(draws, data)
        if "factor" in draws and point["rho"].any():
            whole, at = self._probits(draws, data), self._probits(point, data)
            level, loading = whole.intercept.mean(1), whole.slope.mean(1) / whole.scale[:, 0]
            probit = np.median(level[:, None] + loading[:, None] * draws["factor"], axis=0)
            point["factor"] = (probit - at.intercept.mean()) / at.slope.mean() * at.scale
        return point

    def through_the_cycle(self, draws: Draws) -> Draws:
        kept = {k: v for k, v in draws.items() if k not in ("factor", "last_factor")}
        return kept | ({"effect": 0 * draws["effect"]} if self.covariates else {})

    def forecast(
        self, draws: Draws, data: xr.Dataset, shocks: np.ndarray, scenario: Scenario
    ) -> Paths:
        p, now = self._probits(draws, data, scenario), data.sizes["period"] - 1
        scale = p.scale[..., None]
        if "factor" in scenario:
            path = np.broadcast_to(scenario["factor"] / scale, shocks.shape[:3])
        else:
            last = draws["factor"][:, -1] if "factor" in draws else draws.get("last_factor")
            start = None if last is None else last / p.scale[:, 0] - p.shift[:, now]
            path = cycle.advance(start, p.theta, shocks[..., 0])
            if self.covariates:
                path += p.shift[:, None, now + 1 :]
        rate = ndtr(p.intercept[:, None, None] + p.slope[:, None, None] * path[..., None])
        return Paths(rate, factor=(scale * path)[..., None])

    def simulate(self, draws: Draws, data: xr.Dataset, rng: np.random.Generator) -> Draws:
        return self._simulate_defaults(draws, data, rng)[0]

    def _simulate_defaults(
        self, draws: Draws, data: xr.Dataset, rng: np.random.Generator
    ) -> tuple[Draws, np.ndarray]:
        """New defaults, and the factor behind them."""
        p = self._probits(draws, data)
        path = p.shift + cycle.advance(None, p.theta, rng.standard_normal(p.shift.shape))
        rate = ndtr(p.intercept[:, None] + p.slope[:, None] * path[..., None])
        if "obligors" not in data:
            gaps = 0 * data["default_rate"].values
            return {"default_rate": rate[..., 0] + gaps}, p.scale * path
        obligors = data["obligors"].values
        defaults = rng.binomial(np.nan_to_num(obligors).astype(np.int64), rate)
        return {"defaults": defaults + 0 * obligors}, p.scale * path


@dataclass(frozen=True, kw_only=True, repr=False)
class AR1Factor(SingleFactor):
    """`SingleFactor` with a persistent cycle (Martin).

    y_1 ~ N(0, 1),   y_t = θ y_(t−1) + √(1 − θ²) e_t
    """

    name = "ar1-factor"

    def parameters(self) -> dict[str, Parameter]:
        return {"theta": Parameter(Prior("Uniform"), -1, 1), **super().parameters()}


def _rate_terms(p: Probits, probit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centre = p.intercept + p.slope * p.shift
    return rate_terms(ops.ARRAYS, probit, centre, p.slope, p.theta[:, None], Spacing.of(probit))
