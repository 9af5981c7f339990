"""Defaults joined to an LGD that rises in bad years."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.special import betaln, logsumexp

from creditbayes.data import read
from creditbayes.data.wording import listed
from creditbayes.errors import DataError, check_between, check_choice, check_count
from creditbayes.models import preparation
from creditbayes.models.base import Draws, Paths, Scenario, take
from creditbayes.models.graph.declare import declare
from creditbayes.models.graph.geometry import Located, describe
from creditbayes.models.graph.ops import ARRAYS, TENSORS, given, indices, normal_logpdf
from creditbayes.models.latent.single import SingleFactor
from creditbayes.models.parts import lgd_links
from creditbayes.numerics.filter import companion_log_density
from creditbayes.numerics.lgd import tasche_lgd
from creditbayes.priors import Parameter, Prior
from creditbayes.runtime.threads import blocks, map_threads

_EDGE = 1e-9  # The mean LGD stays this far inside 0 and 1, where the Beta has no density.
_NODES = np.linspace(-6, 6, 19)[:, None, None]


@dataclass(frozen=True, repr=False)
class CorrelatedLGD(SingleFactor):
    """`SingleFactor`, with each period's mean LGD (Frye, Pykhtin, Witzany and Tasche).

        w_t = r y_t + √(1 − r²) u_t,   u_t ~ N(0, 1),   r = factor_correlation
        lgd_t ~ Beta with mean m(w_t) and variance v m (1 − m) / n_t

    `link` chooses m: "pykhtin" (lognormal collateral), "frye" (normal collateral), both with the
    loans' own `collateral_sd`, or "tasche". `factors=1` fixes r at 1. n_t is the period's number
    of defaults, or `defaults_per_period` if the data has only rates.
    """

    link: str = "pykhtin"
    _: KW_ONLY
    factors: int = 2
    v: float = 0.25
    collateral_sd: float = 0.3
    defaults_per_period: int = 100

    name = "correlated-lgd"
    has_lgd = True

    def __post_init__(self) -> None:
        check_choice("link", self.link, (*lgd_links.COLLATERAL, "tasche"))
        check_count("factors", self.factors, 1, 2)
        check_count("defaults_per_period", self.defaults_per_period, 1, 10**9)
        check_between("v", self.v, 0, 1)
        check_between("collateral_sd", self.collateral_sd, 0, 10)
        if self.factors == 1 and "factor_correlation" in (self.priors or {}):
            raise DataError("factors=1 fixes factor_correlation at 1. Give one or the other.")
        super().__post_init__()

    @property
    def shock_count(self) -> int:
        return 2

    def path_cost(self, horizon: int) -> float:
        return horizon * (20 if self.link == "tasche" else 4)

    def parameters(self) -> dict[str, Parameter]:
        return super().parameters() | self._lgd_parameters()

    def _lgd_parameters(self) -> dict[str, Parameter]:
        r = Prior("Uniform", lower=-1, upper=1) if self.factors == 2 else 1.0
        correlation = {"factor_correlation": Parameter(r, -1, 1, closed=(-1, 1))}
        if self.link == "tasche":
            return correlation | {"mean_lgd": Parameter(Prior("Uniform"), 0, 1)}
        return correlation | {
            "cover": Parameter(Prior("Normal", mu=-0.7)),
            "cover_scale": Parameter(Prior("HalfNormal", sigma=0.5), 0, closed=(0,)),
        }

    def scored(self, data: xr.Dataset) -> tuple[str, ...]:
        return (*super().scored(data), "lgd")

    def prepare(self, data: Any) -> xr.Dataset:
        data = read(data)
        counts = ["defaults"] if "defaults" in data else []
        data = self._checked(preparation.default_history(data, ["lgd", *counts, *self.covariates]))
        if not counts:
            note = f"Each period's LGD counts as the mean of {self.defaults_per_period} defaults."
            data = preparation.with_notes(
                data, [f"{note} Set defaults_per_period, or add a column defaults."]
            )
        given_lgd = ~np.isnan(data["lgd"].values)
        idle = given_lgd & ~(
            (self._defaults(data) > 0) & ~np.isnan(preparation.empirical_probit(data))
        )
        if idle.any():
            periods = listed(data["period"].values[idle])
            data = preparation.with_notes(
                data, [f"The LGD of {periods} is left out: no defaults are recorded."]
            )
            data = data.assign(lgd=data["lgd"].where(~idle))
        if np.sum(given_lgd & ~idle) < 2:
            raise DataError(
                "The model needs an LGD in two periods or more. Add them, or use SingleFactor."
            )
        preparation.check_inside(data, "lgd", "Leave that period's LGD empty, or correct it.")
        return data

    def _defaults(self, data: xr.Dataset) -> np.ndarray:
        """n_t."""
        if "defaults" not in data:
            return np.full(data.sizes["period"], float(self.defaults_per_period))
        return np.nansum(data["defaults"].values.reshape(data.sizes["period"], -1), axis=1)

    def _shares(self, data: xr.Dataset) -> np.ndarray:
        """Each bucket's share of each period's defaults."""
        if "obligors" not in data:
            return np.ones((data.sizes["period"], 1))
        return _normalised(data["defaults"].values)

    def build(self, data: Any) -> pm.Model:
        data = self.prepare(data)
        rows = np.flatnonzero(~np.isnan(data["lgd"].values))
        seen, size = data["lgd"].values[rows], self._defaults(data)[rows] / self.v - 1
        coords = self.coords(data) | {"lgd_period": data["period"].values[rows].tolist()}
        with pm.Model(coords=coords) as model:
            nu, rho, factor = self.anchor(data)._build_defaults(data)
            placed = self.placed(data)
            p = {name: declare(name, placed[name]) for name in self._lgd_parameters()}
            r, u = p["factor_correlation"], pm.Normal("lgd_shock", dims="lgd_period")
            shared, own = r * factor[indices(rows)], pt.sqrt(1 - r**2)
            w = shared + own * u

            if self.link == "tasche":
                shares = self._shares(data)[rows]
                mean = lgd_links.tasche_tensor(nu, rho, w, p["mean_lgd"], self.v, shares)
            else:
                _, lgd_of, centre_of = lgd_links.COLLATERAL[self.link]
                centre, scale = centre_of(TENSORS, p["cover"]), p["cover_scale"]
                mean = lgd_of(centre + scale * w, given(self.collateral_sd))
                # A period with many defaults fixes its collateral, and so its u.
                implied, slope = lgd_links.implied_collateral(self.link, seen, self.collateral_sd)
                pull = given(slope**2 * (size + 1) / (seen * (1 - seen))) * scale * own
                precision, miss = 1 + pull * scale * own, given(implied) - centre - scale * shared
                describe(Located(u, pull * miss / precision, precision**-0.5))
            mean = pt.clip(mean, _EDGE, 1 - _EDGE)
            a, b = mean * given(size), (1 - mean) * given(size)
            pm.Beta("lgd", a, b, observed=given(seen), dims="lgd_period")
        return model

    def _mean_lgd(self, draws: Draws, w: np.ndarray) -> np.ndarray:
        """m for w shaped (draw, ..., 1), with buckets along the last axis."""
        p = {k: v.reshape(len(v), *[1] * (w.ndim - 2), -1) for k, v in draws.items()}
        if self.link == "tasche":
            return tasche_lgd(p["pd"], p["rho"], w, p["mean_lgd"], self.v)
        lgd_of, _, centre_of = lgd_links.COLLATERAL[self.link]
        return lgd_of(centre_of(ARRAYS, p["cover"]) + p["cover_scale"] * w, self.collateral_sd)

    def log_likelihood(self, draws: Draws, data: xr.Dataset) -> np.ndarray:
        terms, rows = super().log_likelihood(draws, data), ~np.isnan(data["lgd"].values)
        parts = map_threads(
            lambda block: self._lgd_terms(take(draws, block), data.isel(period=rows)),
            blocks(len(terms), 10_000 // rows.sum()),
        )
        terms[:, rows] += np.concatenate(parts)
        return terms

    def _lgd_terms(self, draws: Draws, data: xr.Dataset) -> np.ndarray:
        """log p(lgd | the period's defaults), by a trapezoid rule centred on the mode of w."""
        mean, sd, log_density = self._lgd_factor(draws, data)
        seen, size = data["lgd"].values, self._defaults(data) / self.v - 1
        curve: Callable[[np.ndarray], np.ndarray]
        if self.link == "tasche":
            rho = draws["rho"].reshape(len(mean), -1)
            curve = lgd_links.tasche_curve(
                draws["pd"], rho, draws["mean_lgd"], self.v, self._shares(data)
            )
        else:

            def curve(w: np.ndarray) -> np.ndarray:
                return np.moveaxis(self._mean_lgd(draws, np.moveaxis(w, 0, -1)), -1, 0)

        def beta(w: np.ndarray) -> np.ndarray:
            a = np.clip(curve(w), _EDGE, 1 - _EDGE) * size
            return (a - 1) * np.log(seen) + (size - a - 1) * np.log1p(-seen) - betaln(a, size - a)

        centre, width = mean, sd
        for _ in range(8):  # Newton steps, with differences at the integrand's own scale.
            w = centre + width * np.array([-0.5, 0, 0.5])[:, None, None]
            low, middle, high = beta(w) + normal_logpdf((w - mean) / sd)
            curvature = np.maximum(4 * (2 * middle - low - high), 0.5 * (width / sd) ** 2)
            centre = centre + np.clip(width * (high - low) / curvature, -3 * sd - 1, 3 * sd + 1)
            width = width / np.sqrt(curvature)
        w = centre + width * _NODES
        return logsumexp(beta(w) + log_density(w), axis=0) + np.log(width * np.ptp(_NODES[:2]))

    def _lgd_factor(
        self, draws: Draws, data: xr.Dataset
    ) -> tuple[np.ndarray, np.ndarray, Callable]:
        """The mean, standard deviation and log density of w, given the period's defaults."""
        p, r = self._probits(draws, data), draws["factor_correlation"][:, None]
        if "obligors" not in data:
            mean = r * p.scale * (preparation.empirical_probit(data) - p.intercept) / p.slope
            sd = np.sqrt(np.maximum(1 - r**2, 1e-10)) + 0 * mean
            return mean, sd, lambda w: normal_logpdf((w - mean) / sd) - np.log(sd)
        offset, scale = r * p.scale * p.shift, np.sqrt(1 - r**2 * (1 - p.scale**2))
        counts = data["defaults"].values, data["obligors"].values, p.intercept, p.slope

        def companion(w: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            points = np.moveaxis((w - offset) / scale, 0, -1)
            return companion_log_density(*counts, (r * p.scale / scale)[:, 0], points, p.shift)

        _, mean, variance = companion(np.zeros((0, *offset.shape)))
        return (
            offset + scale * mean,
            scale * np.sqrt(variance),
            lambda w: np.moveaxis(companion(w)[0], -1, 0) - np.log(scale),
        )

    def forecast(
        self, draws: Draws, data: xr.Dataset, shocks: np.ndarray, scenario: Scenario
    ) -> Paths:
        paths = super().forecast(draws, data, shocks, scenario)
        r = draws["factor_correlation"].reshape(-1, 1, 1, 1)
        lgd = self._mean_lgd(draws, r * paths.factor + np.sqrt(1 - r**2) * shocks[..., 1:])
        return Paths(paths.default_rate, lgd, self.v, paths.factor)

    def simulate(self, draws: Draws, data: xr.Dataset, rng: np.random.Generator) -> Draws:
        series, factor = self._simulate_defaults(draws, data, rng)
        r = draws["factor_correlation"][:, None]
        w = r * factor + np.sqrt(1 - r**2) * rng.standard_normal(factor.shape)
        mean, count = self._mean_lgd(draws, w[..., None]), self._defaults(data)
        unrecorded = np.isnan(data["lgd"].values) & (count > 0) | np.isnan(
            preparation.empirical_probit(data)
        )
        if "defaults" in series:
            mean, count = mean * _normalised(series["defaults"]), np.nansum(series["defaults"], -1)
        mean, size = np.clip(mean.sum(axis=-1), _EDGE, 1 - _EDGE), np.maximum(count, 1) / self.v - 1
        lgd = rng.beta(mean * size, (1 - mean) * size)
        return series | {"lgd": np.where(unrecorded | (count == 0), np.nan, lgd)}


def _normalised(defaults: np.ndarray) -> np.ndarray:
    defaults = np.nan_to_num(defaults)
    return defaults / np.maximum(defaults.sum(axis=-1, keepdims=True), 1)
