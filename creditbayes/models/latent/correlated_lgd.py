"""Defaults joined to an LGD that rises in bad years."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import xarray as xr

from creditbayes.data import read
from creditbayes.data.reading import Source
from creditbayes.data.wording import listed
from creditbayes.errors import DataError, check_between, check_choice, check_count
from creditbayes.models import preparation
from creditbayes.models.base import Paths, Scenario
from creditbayes.models.draws import Draws, take
from creditbayes.models.graph.backend import ARRAYS, Built, Tensor, Value
from creditbayes.models.graph.deferred import TENSORS, given, indices, pm, pt
from creditbayes.models.graph.geometry import Description, Located
from creditbayes.models.latent.single import SingleFactor
from creditbayes.models.parts import lgd_links
from creditbayes.models.parts.counts import shares
from creditbayes.models.parts.lgd_links import EDGE, LgdLink
from creditbayes.models.parts.observed import observation
from creditbayes.numerics.lgd import log_beta_mixture
from creditbayes.priors import Parameter, Prior
from creditbayes.runtime.threads import blocks, map_threads


@dataclass(frozen=True, repr=False)
class CorrelatedLGD(SingleFactor):
    """`SingleFactor`, with each period's mean LGD (Frye, Pykhtin, Witzany and Tasche).

        w_t = r y_t + √(1 − r²) u_t,   u_t ~ N(0, 1),   r = factor_correlation
        lgd_t ~ Beta with mean m(w_t) and variance v m (1 − m) / n_t

    Parameters
    ----------
    link : {"pykhtin", "frye", "tasche"}, default "pykhtin"
        The form of m: lognormal collateral, normal collateral, or Tasche's.
    priors : mapping, optional
        Maps a parameter to a `Prior`, a PreliZ distribution, or a number that fixes it. Print the
        model to see the defaults.
    covariates : sequence of str, optional
        Series of the data that explain part of the cycle. "gdp[t-1]" is "gdp" one period before.
    anchors : mapping
        Constants that a fit measures on its data. Leave it out.
    correlation : {"shared", "bucket"}, default "shared"
        One asset correlation for all buckets, or a partially pooled one for each.
    factors : {1, 2}, default 2
        With 1, r is fixed at 1.
    v : float, default 0.25
        One loan's LGD variance, as a share of its greatest possible value.
    collateral_sd : float
        σ, the standard deviation of a loan's own log collateral.
    defaults_per_period : int, default 100
        n_t, if the data has only rates. Otherwise n_t is the period's number of defaults.

    Examples
    --------
    >>> model = cb.CorrelatedLGD("tasche", factors=1)
    """

    link: str = "pykhtin"
    _: KW_ONLY
    factors: int = 2
    v: float = 0.25
    collateral_sd: float = 0.3
    defaults_per_period: int = 100

    name = "correlated-lgd"
    has_lgd = True
    takes_random_covariates = True

    def __post_init__(self) -> None:
        check_choice("link", self.link, lgd_links.LINKS)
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

    @property
    def _link(self) -> LgdLink:
        return lgd_links.LINKS[self.link](self.v, self.collateral_sd, self.probit)

    def path_cost(self, horizon: int) -> float:
        return horizon * self._link.cost

    def parameters(self) -> dict[str, Parameter]:
        return super().parameters() | self._lgd_parameters()

    def _lgd_parameters(self) -> dict[str, Parameter]:
        r = Prior("Uniform", lower=-1, upper=1) if self.factors == 2 else 1.0
        correlation = Parameter(r, -1, 1, closed=(-1, 1))
        return {"factor_correlation": correlation, **self._link.parameters()}

    def scored(self, data: xr.Dataset) -> tuple[str, ...]:
        return (*super().scored(data), "lgd")

    def prepare(self, data: Source) -> xr.Dataset:
        data = read(data)
        counts = ["defaults"] if "defaults" in data else []
        data = self._checked(preparation.default_history(data, ["lgd", *counts, *self.covariates]))
        if not counts:
            note = f"Each period's LGD counts as the mean of {self.defaults_per_period} defaults."
            data = preparation.with_notes(
                data, [f"{note} Set defaults_per_period, or add a column defaults."]
            )
        given_lgd = ~np.isnan(data["lgd"].values)
        recorded = ~np.isnan(observation(data).empirical_probit())
        idle = given_lgd & ~(recorded & (self._defaults(data) > 0))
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

    def _size(self, defaults: Value) -> Value:
        """The sum of the Beta's two shapes, for the mean LGD of this many defaults."""
        return defaults / self.v - 1

    def _declare_equations(self, built: Built, data: xr.Dataset) -> None:
        super()._declare_equations(built, data)
        scored = _with_lgd(data)
        built.add_coord("lgd_period", scored["period"].values.tolist())
        p = self._tensors(built) | self._declare(self._lgd_parameters(), data)
        p["threshold"] = self._parts.thresholds.value(TENSORS, p)
        u = pm.Normal("lgd_shock", dims="lgd_period")
        w = _lgd_factor(p["factor_correlation"], self._factor_in(built, data), u)
        if "defaults" in built:
            defaults = built["defaults"][_positions(data)].astype(float)
        else:
            defaults = given(self._defaults(scored)[:, None])
        # A simulated period may have no default, and then counts as having one.
        defaults += pt.eq(defaults.sum(axis=1, keepdims=True), 0) / defaults.shape[1]
        count = defaults.sum(axis=1)
        mean = pt.clip(self._link.tensor(p, w, defaults / count[:, None]), EDGE, 1 - EDGE)
        size = self._size(count)
        seen = given(scored["lgd"].values)
        pm.Beta("lgd", mean * size, (1 - mean) * size, observed=seen, dims="lgd_period")

    def _factor_in(self, built: Built, data: xr.Dataset) -> Tensor:
        """y in the periods that have an LGD."""
        probits = self._probits(TENSORS, self._tensors(built), data)
        return observation(data).factor_in(built, probits)[_positions(data)]

    def log_likelihood(self, draws: Draws, data: xr.Dataset) -> np.ndarray:
        terms = super().log_likelihood(draws, data)
        scored = _with_lgd(data)
        parts = map_threads(
            lambda block: self._lgd_terms(take(draws, block), scored),
            blocks(len(terms), 10_000 // scored.sizes["period"]),
        )
        terms[:, data["lgd"].notnull().values] += np.concatenate(parts)
        return terms

    def _lgd_terms(self, draws: Draws, data: xr.Dataset) -> np.ndarray:
        """log p(lgd | the period's defaults)."""
        seen = observation(data)
        probits = self._probits(ARRAYS, draws, data)
        w = seen.companion(probits, draws["factor_correlation"][:, None])
        curve = self._link.curve(draws, seen.default_shares())
        return log_beta_mixture(
            data["lgd"].values,
            self._size(self._defaults(data)),
            lambda points: np.clip(curve(points), EDGE, 1 - EDGE),
            w.mean,
            w.sd,
            w.log_density,
        )

    def forecast(
        self, draws: Draws, data: xr.Dataset, shocks: np.ndarray, scenario: Scenario
    ) -> Paths:
        paths = super().forecast(draws, data, shocks, scenario)
        r = ARRAYS.aligned(draws["factor_correlation"], 4)
        lgd = self._link.array(draws, _lgd_factor(r, paths.factor, shocks[..., 1:]))
        return replace(paths, lgd=lgd, lgd_dispersion=self.v)

    def simulate(self, draws: Draws, data: xr.Dataset, rng: np.random.Generator) -> Draws:
        series, factor = self._simulate_defaults(draws, data, rng)
        r = draws["factor_correlation"][:, None]
        w = _lgd_factor(r, factor, rng.standard_normal(factor.shape))
        mean = self._link.array(draws, w[..., None])
        count = self._defaults(data)
        unrecorded = np.isnan(data["lgd"].values) & (count > 0)
        unrecorded |= np.isnan(observation(data).empirical_probit())
        if "defaults" in series:
            mean = mean * shares(series["defaults"])
            count = np.nansum(series["defaults"], axis=-1)
        mean = np.clip(mean.sum(axis=-1), EDGE, 1 - EDGE)
        size = self._size(np.maximum(count, 1))
        lgd = rng.beta(mean * size, (1 - mean) * size)
        return series | {"lgd": np.where(unrecorded | (count == 0), np.nan, lgd)}

    def geometry(self, built: Built, data: xr.Dataset) -> list[Description]:
        """A period with many defaults fixes its collateral, and so its u."""
        found = super().geometry(built, data)
        link = self._link
        if not isinstance(link, lgd_links.Collateral):
            return found
        scored = _with_lgd(data)
        lgd = scored["lgd"].values
        implied, slope = link.implied(lgd)
        information = slope**2 * (self._size(self._defaults(scored)) + 1) / (lgd * (1 - lgd))
        r = built["factor_correlation"]
        shared = _lgd_factor(r, self._factor_in(built, data), 0.0)
        miss = given(implied) - link.collateral(TENSORS, built, shared)
        loading = built["cover_scale"] * _lgd_factor(r, 0.0, 1.0)
        precision = 1 + given(information) * loading**2
        centre = given(information) * loading * miss / precision
        return [*found, Located(built["lgd_shock"], centre, precision**-0.5)]


def _lgd_factor(r: Value, factor: Value, shock: Value) -> Value:
    """w."""
    return r * factor + (1 - r**2) ** 0.5 * shock


def _positions(data: xr.Dataset) -> Tensor:
    """Those of the periods that have an LGD."""
    return indices(np.flatnonzero(data["lgd"].notnull()))


def _with_lgd(data: xr.Dataset) -> xr.Dataset:
    return data.isel(period=data["lgd"].notnull().values)
