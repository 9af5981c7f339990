"""What the time-series models share: their factors are observed, and only the shocks are random.

A model says how its series map to the factors Y and, if it has one, I, and gives each factor's
mean and scale from the past. The PyMC model, the likelihood, forecasts and simulation all follow
from that one statement of its equations.
"""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
import xarray as xr

from creditbayes.data import pooled_rate, read
from creditbayes.data.dataset import is_counted
from creditbayes.data.reading import Source
from creditbayes.errors import DataError, check_choice
from creditbayes.models import preparation
from creditbayes.models.base import Label, Model, Paths, Scenario
from creditbayes.models.draws import Draws, draw_count
from creditbayes.models.graph.backend import ARRAYS, Backend, Built, Tensor, Value, Values
from creditbayes.models.graph.deferred import TENSORS, Graph, given, joint, pm, pt
from creditbayes.models.graph.geometry import Description
from creditbayes.models.parts.alternatives import other_priors
from creditbayes.models.parts.innovations import INNOVATIONS, Innovation
from creditbayes.models.parts.links import PROBIT, Link
from creditbayes.priors import Parameter, Prior

type Past = Sequence[Sequence[Value]]
"""past[f][k] is factor f, k periods ago, for k from 1."""

FACTORS = ("Y", "I")
SHOCK_SD = Parameter(Prior("LogNormal", mu=np.log(0.05), sigma=1.5), 0)
ARCH = Parameter(Prior("Uniform"), 0, closed=(0,))


class Step(NamedTuple):
    """A factor's next value is mean + sd · ε + loading · (the first factor's ε)."""

    mean: Value
    sd: Value
    loading: Value = None


def arch_scale(xp: Backend, p: Values, change: Value) -> Value:
    """s_t = √(base_sd² + arch · ΔY²_(t−1))."""
    return xp.sqrt(p["base_sd"] ** 2 + p["arch"] * change**2)


@dataclass(frozen=True, repr=False)
class SeriesModel(Model, register=False):
    """A model of one or two series, conditional on their first `lags` periods."""

    innovations: str = "normal"

    series: ClassVar[Mapping[str, Link]] = {"default_rate": PROBIT}
    """The observed series, in the order of their factors."""
    scenario_names: ClassVar[tuple[str, ...]] = ("Y",)
    takes_random_covariates = True

    def __post_init__(self) -> None:
        check_choice("innovations", self.innovations, INNOVATIONS)
        super().__post_init__()

    @property
    def lags(self) -> int:
        """How far back the equations look."""
        return 2

    @abstractmethod
    def steps(self, xp: Backend, p: Values, past: Past, covariates: Value) -> list[Step]:
        """The equations: each factor's next value, given the past and this period's covariates."""

    def in_data_units(self, xp: Backend, p: Values) -> dict[str, Value]:
        """The coefficients whose priors are on a standardised scale, in the data's units."""
        return {}

    def measure(self, data: xr.Dataset) -> dict[str, np.ndarray]:
        return moments("covariate", self.covariates_of(data)) if self.covariates else {}

    def measured(self, xp: Backend, name: str) -> tuple[Value, Value]:
        """The mean and standard deviation that `measure` found for a group of columns."""
        return xp.constant(self.anchors[f"{name}_mean"]), xp.constant(self.anchors[f"{name}_sd"])

    def regression_in_data_units(
        self, xp: Backend, p: Values, **regressors: str
    ) -> tuple[Value, dict[str, Value]]:
        """The constant and the slopes of the changes' regressions, with the standardising undone.

        `regressors` names each slope's group of `measured` columns. Any covariates are added.
        """
        if self.covariates:
            regressors["effect"] = "covariate"
        mean, sd = self.measured(xp, "change")
        constant = mean + sd * p["const_std"]
        slopes = {}
        for name, group in regressors.items():
            centre, scale = self.measured(xp, group)
            slopes[name] = p[f"{name}_std"] * sd[..., None] / scale
            constant = constant - (slopes[name] * centre).sum(axis=-1)
        return constant, slopes

    def geometry(self, built: Built, data: xr.Dataset) -> list[Description]:
        shape = (built[name] for name in self.shape_parameters())
        return self._innovation.geometry(data.sizes["period"], *shape)

    def link_setting(self, p: Values) -> Value:
        """The parameter of the links, for those that have one."""
        return 0.0

    @property
    def shock_count(self) -> int:
        return len(self.series)

    @property
    def _innovation(self) -> Innovation:
        return INNOVATIONS[self.innovations]

    def shape_parameters(self) -> dict[str, Parameter]:
        """The parameters of the shocks; with two factors, each has its own."""
        dims = ("equation",) if len(self.series) > 1 else ()
        return {k: replace(p, dims=dims) for k, p in self._innovation.parameters().items()}

    def _shape(self, p: Values, factor: int) -> list[Value]:
        return [p[k][..., factor] if v.dims else p[k] for k, v in self.shape_parameters().items()]

    def essentials(self) -> dict[str, Parameter]:
        return {name.removesuffix("_std"): p for name, p in self.unknowns.items()}

    def scored(self, data: xr.Dataset) -> tuple[str, ...]:
        return tuple(self.series)

    def coords(self, data: xr.Dataset) -> dict[str, list[Label]]:
        return super().coords(data) | {"equation": list(FACTORS), "lagged": list(FACTORS)}

    def path_cost(self, horizon: int) -> float:
        return 3 * horizon * len(self.series)

    def prepare(self, data: Source) -> xr.Dataset:
        data = self._as_rates(data)
        return self._checked(preparation.spanning(data, self._complete(data), self.lags + 4))

    def _as_rates(self, source: Source) -> xr.Dataset:
        data = preparation.selected(read(source), [*list(self.series)[1:], *self.covariates])
        if not is_counted(data):
            return data
        if data.sizes["bucket"] > 1:
            raise DataError(
                f"{type(self).__name__} takes one series, and the data has {data.sizes['bucket']} "
                "buckets. Select one, or use SingleFactor or AR1Factor."
            )
        rates = data.drop_dims("bucket").assign(default_rate=("period", pooled_rate(data)))
        return preparation.with_notes(
            rates, ["The counts are scored as rates, without their sampling noise."]
        )

    def _complete(self, data: xr.Dataset) -> np.ndarray:
        return ~np.isnan([data[name].values for name in self.series]).any(axis=0)

    def _checked(self, data: xr.Dataset) -> xr.Dataset:
        remedy = "This model cannot bridge a gap: use the part after it, or AR1Factor, which can."
        preparation.check_complete(data, self.series, remedy)
        preparation.check_rates(data)
        if "lgd" in self.series:
            preparation.check_inside(data, "lgd", "Correct it, or use the periods after it.")
        for name in {*self.series, *FACTORS} & set(self.covariates):
            raise DataError(
                f"{name} is one of the model's own series, so it cannot be a covariate."
            )
        for name in self.series:
            if preparation.never_changes(data[name].values[1:]):
                raise DataError(f"{name} never changes, so it has no dynamics to fit.")
        preparation.check_covariates(data, self.covariates)
        return data

    def sample_of(self, data: xr.Dataset) -> xr.Dataset:
        """The periods in which every series is known."""
        return data.isel(period=slice(int(np.flatnonzero(self._complete(data))[-1]) + 1))

    def observations(self, data: xr.Dataset) -> tuple[dict[str, np.ndarray], np.ndarray | float]:
        """What the links apply to, and the log Jacobian of any map that comes before them."""
        return {name: data[name].values for name in self.series}, 0.0

    def _factors(self, xp: Backend, p: Values, series: Iterable[Value]) -> list[Value]:
        pairs = zip(self.series.values(), series, strict=True)
        return [link.factor(xp, values, self.link_setting(p))[0] for link, values in pairs]

    def factors_of(self, p: Values, data: xr.Dataset) -> list[np.ndarray]:
        """Each factor's history."""
        return self._factors(ARRAYS, p, self.observations(data)[0].values())

    def past_of(self, factors: Sequence[Value]) -> Past:
        """The factors' histories, lagged and lined up with the scored periods."""
        return [
            [None, *(f[..., self.lags - k : -k] for k in range(1, self.lags + 1))] for f in factors
        ]

    def covariates_of(self, data: xr.Dataset) -> np.ndarray:
        """The covariates in the scored periods."""
        return preparation.covariate_matrix(data, self.covariates)[self.lags :]

    def build(self, data: Source) -> Built:
        data = self.prepare(data)
        return self.anchor(data)._build(self.sample_of(data))

    def _build(self, data: xr.Dataset) -> Built:
        coords = self.coords(data)
        coords["period"] = coords["period"][self.lags :]
        values = self.observations(data)[0]
        with Graph(partial(self.geometry, data=data), coords) as model:
            p = self.declare(data)
            for name, value in self.in_data_units(TENSORS, p).items():
                p[name] = pm.Deterministic(name, value, dims=self.essentials()[name].dims or None)
            starts = [pm.Data(f"{name}_start", v[: self.lags]) for name, v in values.items()]
            series = joint.recursion(
                (len(coords["period"]), len(values)),
                [given(self.covariates_of(data)), *starts, *map(p.get, self.essentials())],
                draw=self._draw,
                logp=self._logp,
            )
            for variable, (name, seen) in zip(series, values.items(), strict=True):
                model.register_rv(variable, name, observed=seen[self.lags :], dims=("period",))
        return model

    def _named(self, inputs: Sequence[Value]) -> tuple[Sequence[Value], dict[str, Value]]:
        """The series' first periods and the parameters, from the joint variable's inputs."""
        count = len(self.series)
        return inputs[:count], dict(zip(self.essentials(), inputs[count:], strict=True))

    def _draw(self, shocks: np.ndarray, covariates: np.ndarray, *inputs: Value) -> list[np.ndarray]:
        starts, p = self._named(inputs)
        known = dict(zip(self.covariates, covariates.T, strict=True))
        draws = {name: np.asarray(value)[None] for name, value in p.items()}
        paths = self._rolled(draws, starts, shocks[None, None], known)
        return [series[0, 0] for series in self._linked(draws, paths)]

    def _logp(self, series: Sequence[Tensor], covariates: Tensor, *inputs: Tensor) -> list[Tensor]:
        starts, p = self._named(inputs)
        whole = [pt.concatenate(pair) for pair in zip(starts, series, strict=True)]
        return self._surprises(TENSORS, p, whole, covariates)[1]

    def _factors_in(self, built: Built, data: xr.Dataset) -> list[Tensor]:
        """Each factor's whole history in a built model."""
        names = self.observations(data)[0]
        whole = [pt.concatenate([built[f"{name}_start"], built[name]]) for name in names]
        return self._factors(TENSORS, built, whole)

    def derive(self, draws: Draws, data: xr.Dataset) -> Draws:
        return self.in_data_units(ARRAYS, draws)

    def point_estimate(self, draws: Draws, data: xr.Dataset) -> Draws:
        """The medians on the standardised scale, where they are consistent with each other."""
        point = super().point_estimate(draws, data)
        derived = self.derive(point, data) if set(self.unknowns) <= set(point) else {}
        # One that never varies may have been set apart from the others, as pm.do does.
        return point | {k: v for k, v in derived.items() if np.ptp(draws[k], axis=0).any()}

    def _surprises(
        self, xp: Backend, p: Values, series: Iterable[Value], covariates: Value
    ) -> tuple[list[Value], list[Value]]:
        """Each equation's shocks in the scored periods, and each series' log density there."""
        pairs = zip(self.series.values(), series, strict=True)
        linked = [link.factor(xp, values, self.link_setting(p)) for link, values in pairs]
        steps = self.steps(xp, p, self.past_of([factor for factor, _ in linked]), covariates)
        shocks: list[Value] = []
        densities = []
        for f, (mean, sd, loading) in enumerate(steps):
            factor, jacobian = (values[..., self.lags :] for values in linked[f])
            mean = mean if loading is None else mean + loading * shocks[0]
            shocks.append((factor - mean) / sd)
            density = self._innovation.logpdf(xp, shocks[f], *self._shape(p, f))
            densities.append(density - xp.log(sd) + jacobian)
        return shocks, densities

    def _shocks(self, draws: Draws, data: xr.Dataset) -> tuple[list[np.ndarray], np.ndarray]:
        """Each equation's shocks in the scored periods, and each period's log density."""
        data = self.sample_of(data)
        values, jacobian = self.observations(data)
        covariates = self.covariates_of(data)
        shocks, densities = self._surprises(ARRAYS, _with_axis(draws), values.values(), covariates)
        return shocks, sum(densities, np.broadcast_to(jacobian, data.sizes["period"])[self.lags :])

    def _padded(self, scored: np.ndarray, data: xr.Dataset) -> np.ndarray:
        after = data.sizes["period"] - self.lags - scored.shape[1]
        return np.pad(scored, ((0, 0), (self.lags, after)), constant_values=np.nan)

    def log_likelihood(self, draws: Draws, data: xr.Dataset) -> np.ndarray:
        return self._padded(self._shocks(draws, data)[1], data)

    def other_priors(self, draws: Draws, data: xr.Dataset) -> dict[str, np.ndarray]:
        return other_priors(self.placed(data), draws)

    def residuals(self, draws: Draws, data: xr.Dataset) -> np.ndarray:
        return self._padded(self._shocks(draws, data)[0][0], data)

    def roll(
        self, draws: Draws, data: xr.Dataset, shocks: np.ndarray, known: Scenario
    ) -> list[np.ndarray]:
        """Each factor's last value and its path, (draw, path, 1 + horizon).

        `known` has the covariates, and may set Y or I; NaN there leaves a period to its shock.
        """
        return self._rolled(draws, self.observations(data)[0].values(), shocks, known)

    def _rolled(
        self, draws: Draws, series: Iterable[np.ndarray], shocks: np.ndarray, known: Scenario
    ) -> list[np.ndarray]:
        p = _with_axis(draws)
        shape = shocks.shape[:3]
        factors = self._factors(ARRAYS, p, series)
        paths = [list(np.atleast_2d(factor).T[-self.lags :, :, None]) for factor in factors]
        innovations = [
            self._innovation.from_normal(z.reshape(len(z), -1), *self._shape(p, f)).reshape(shape)
            for f, z in enumerate(np.moveaxis(shocks, 3, 0)[: len(factors)])
        ]
        covariates = np.zeros((*shape, 0))
        if self.covariates:
            covariates = np.stack(np.broadcast_arrays(*(known[k] for k in self.covariates)), -1)
        for t in range(shape[2]):
            past = [[None, *path[: -self.lags - 1 : -1]] for path in paths]
            steps = self.steps(ARRAYS, p, past, covariates[..., t, :])
            values = [known[k][..., t] if k in known else np.nan for k in FACTORS[: len(steps)]]
            now = _next_values(steps, [shock[..., t] for shock in innovations], values)
            for path, value in zip(paths, now, strict=True):
                path.append(value)
        ahead = [path[self.lags - 1 :] for path in paths]
        return [np.stack([np.broadcast_to(x, shape[:2]) for x in path], axis=-1) for path in ahead]

    def observe(self, draws: Draws, data: xr.Dataset, factors: list[np.ndarray]) -> Draws:
        """The series along the paths that `roll` gave."""
        return dict(zip(self.series, self._linked(draws, factors), strict=True))

    def _linked(self, draws: Draws, factors: list[np.ndarray]) -> list[np.ndarray]:
        setting = self.link_setting({k: v[:, None, None] for k, v in draws.items()})
        pairs = zip(self.series.values(), factors, strict=True)
        return [link.value(ARRAYS, path[..., 1:], setting) for link, path in pairs]

    def forecast(
        self, draws: Draws, data: xr.Dataset, shocks: np.ndarray, scenario: Scenario
    ) -> Paths:
        with np.errstate(over="ignore", invalid="ignore"):
            factors = self.roll(draws, data, shocks, scenario)
            series = self.observe(draws, data, factors)
        drivers = {name: path[..., 1:] for name, path in zip(FACTORS, factors, strict=False)}
        lgd = series["lgd"][..., None] if "lgd" in series else None
        return Paths(series["default_rate"][..., None], lgd, drivers=drivers)

    def driver_history(self, draws: Draws, data: xr.Dataset) -> dict[str, np.ndarray]:
        factors = self.factors_of(_with_axis(draws), data)
        return {name: np.ravel(f) for name, f in zip(FACTORS, factors, strict=False)}

    def simulate(self, draws: Draws, data: xr.Dataset, rng: np.random.Generator) -> Draws:
        """The whole recursion from the first `lags` periods, which stay as they are."""
        sample = self.sample_of(data)
        start, rest = (sample.isel(period=s) for s in (slice(self.lags), slice(self.lags, None)))
        shocks = rng.standard_normal((draw_count(draws), 1, rest.sizes["period"], len(self.series)))
        known = {name: rest[name].values for name in self.covariates}
        with np.errstate(all="ignore"):
            series = self.observe(draws, start, self.roll(draws, start, shocks, known))
        padded = {name: self._padded(values[:, 0], data) for name, values in series.items()}
        for name, values in padded.items():
            values[:, : self.lags] = start[name].values
        return padded


def _next_values(steps: list[Step], shocks: list[Value], given: list[Value]) -> list[Value]:
    """Each factor's next value: the given one, or where that is NaN the one from its shock.

    A given I moves Y too, by the linear regression of Y's shock on I's surprise.
    """
    first_shock = shocks[0]
    if len(steps) > 1 and steps[1].loading is not None and not np.isnan(given[1]).all():
        mean, sd, loading = steps[1]
        spread = np.hypot(sd, loading)
        first_shock = (loading * (given[1] - mean) / spread + sd * first_shock) / spread
    values = []
    for step, shock, value in zip(steps, [first_shock, *shocks[1:]], given, strict=True):
        mean = step.mean if step.loading is None else step.mean + step.loading * first_shock
        values.append(np.where(np.isnan(value), mean + step.sd * shock, value))
        first_shock = (values[-1] - mean) / step.sd
    return values


def _with_axis(draws: Draws) -> Draws:
    return {name: values[:, None] for name, values in draws.items()}


def moments(name: str, columns: np.ndarray) -> dict[str, np.ndarray]:
    """The mean and standard deviation of each column, as anchors."""
    sd = columns.std(axis=0)
    return {f"{name}_mean": columns.mean(axis=0), f"{name}_sd": np.where(sd > 0, sd, 1.0)}


def explosive_note(companions: np.ndarray) -> list[str]:
    """A note if any draw's companion matrix has a root beyond 1."""
    share = np.mean(np.abs(np.linalg.eigvals(companions)).max(axis=1) > 1 + 1e-9)
    if not share:
        return []
    return [
        f"{100 * share:.3g}% of the draws have explosive dynamics. They are kept, so distrust the "
        "tail at long horizons."
    ]
