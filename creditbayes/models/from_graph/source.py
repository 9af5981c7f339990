"""`Source`: all that one model's graph says on one history. Each part is worked out on first use."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import cached_property
from typing import Any

import joblib
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from creditbayes.data.wording import listed
from creditbayes.errors import DataError
from creditbayes.formulas import conditional_pd
from creditbayes.models.from_graph import likelihood, long_run, simulation
from creditbayes.models.from_graph.equations import from_draws, to_draws
from creditbayes.models.from_graph.forecast import LEAD, Forecast
from creditbayes.models.from_graph.future import NoProbability
from creditbayes.models.from_graph.likelihood import Values, summed
from creditbayes.models.from_graph.observed import Unreadable
from creditbayes.models.from_graph.operations import batch_shape, batched
from creditbayes.models.from_graph.reading import Reading
from creditbayes.models.graph.backend import Built
from creditbayes.models.graph.settings import own_settings
from creditbayes.runtime.memory import key_of

_USES = {
    "log_likelihood": "a fit needs",
    "forecast": "losses, capital, forecasts and backtests need",
    "simulate": "simulated histories, predictive checks and calibration need",
}
_KEPT = 16
_TYPICAL = 16
_recent: OrderedDict[object, "Source"] = OrderedDict()
_lock = threading.Lock()


def source_of(model: Any, data: xr.Dataset, *, afresh: bool = False) -> "Source":
    """One that was lately made, unless it is wanted `afresh`, since `build` may read globals."""
    model = getattr(model, "model_as_written", model)
    options = [getattr(model, option.name) for option in fields(model)]
    arrays = [
        each for name in sorted(map(str, data.variables)) for each in (name, data[name].values)
    ]
    key = type(model), joblib.hash(options), key_of(*arrays)
    with _lock:
        found = _recent.pop(key, None)
        _recent[key] = Source(model, data) if afresh or found is None else found
        if len(_recent) > _KEPT:
            _recent.popitem(last=False)
        return _recent[key]


class Source:
    """`typical` has a few of the fit's draws, once there are any."""

    def __init__(self, model: Any, data: xr.Dataset) -> None:
        self.model = model
        self.data = data
        self.typical: Values | None = None
        self.found: dict[object, Any] = {}
        """What others have worked out from it."""
        self._long_runs: dict[str, Any] = {}

    def at(self, draws: Values | None) -> "Source":
        """The same for one fit's draws. All that does not depend on them is shared."""
        source = Source(self.model, self.data)
        source.found = self.found
        source._long_runs = self._long_runs
        if draws:
            rows = np.linspace(0, len(next(iter(draws.values()))) - 1, _TYPICAL).astype(int)
            source.typical = {name: values[np.unique(rows)] for name, values in draws.items()}
        return source

    def _once[T](self, key: object, compute: Callable[[], T]) -> T:
        """A refusal is kept too."""
        if key not in self.found:
            try:
                self.found[key] = compute()
            except Unreadable as refusal:
                self.found[key] = refusal
        if isinstance(self.found[key], Unreadable):
            raise self.found[key].with_traceback(None)
        return self.found[key]

    @contextmanager
    def standing_for(self, method: str) -> Iterator[None]:
        """Say which method a user can write where the graph cannot be read."""
        try:
            yield
        except Unreadable as error:
            raise DataError(
                f"{type(self.model).__name__} has no method {method} for its graph, which "
                f"{_USES[method]}, and the graph cannot stand in for one. {error} Or else write "
                "that method."
            ) from error

    @property
    def reading(self) -> Reading:
        if not self.data.data_vars:
            raise Unreadable("It is built on the data, and this fit has none. Use one that has.")
        return self._once("reading", lambda: Reading(self._build, self.data, self.model.covariates))

    def _build(self, data: xr.Dataset) -> Built:
        try:
            built = self.model.build(data)
        except KeyError as error:
            if "No variable named" not in str(error):
                raise
            raise Unreadable(
                f"Its build asks for the series {str(error).split(chr(39))[1]!r}, and gets only "
                f"{listed(data)}. Name any other series in covariates=."
            ) from error
        if not isinstance(built, pm.Model):
            raise DataError(f"build gave {type(built).__name__}. End it with `return model`.")
        return built

    @cached_property
    def forecast(self) -> Forecast:
        return self._once("forecast", lambda: Forecast(self.reading)).at(self.typical)

    def check(self, method: str) -> None:
        """Raise `Unreadable` unless the graph can stand for this method."""
        self._once("terms", self.reading.check_terms)
        if method == "forecast":
            assert self.forecast
        if method == "simulate":
            simulation.check_simulable(self.reading)

    def can(self, method: str) -> bool:
        """Whether it can."""
        try:
            self.check(method)
        except Exception:  # A model that is only given its parameters need have no sound graph.
            return False
        return True

    @property
    def lacks_only_a_probability(self) -> bool:
        """Whether that is why it has no forecast."""
        return not self.can("forecast") and isinstance(self.found.get("forecast"), NoProbability)

    def probe_draws(self) -> dict[str, np.ndarray]:
        """A few draws at which the data are possible, for want of a posterior."""
        probes = self.reading.probes
        return simulation.with_derived(self.reading, probes, batch_shape(list(probes.values()))[0])

    def prior_draws(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return simulation.prior_draws(self.reading, count, rng)

    def whole_draw(self, draw: Values) -> dict[str, np.ndarray]:
        """Every free variable: at this one draw, or else near its start."""
        equations = self.reading.equations
        given = self.reading.point(draw, set(equations.free) & set(draw))
        return {k: to_draws(v, 1) for k, v in equations.near_start(1, given=given).items()}

    def fingerprint(self, draw: Values) -> float:
        """The log density of the data and the states at one draw. NaN if it is not this graph's."""
        if not self.can("log_likelihood") or set(draw) != set(self.reading.equations.free):
            return np.nan
        states = [name for name in draw if name not in self.reading.parameters]
        try:
            terms = likelihood.given_states(self.reading, draw)
        except ValueError:
            return np.nan
        return float(terms.sum() + np.sum(list(self.log_densities(draw, states).values())))

    # The three methods.

    def log_likelihood(self, draws: Values) -> np.ndarray:
        with self.standing_for("log_likelihood"):
            self.check("log_likelihood")
            return likelihood.log_likelihood(self.reading, draws)

    def paths(self, draws: Values, shocks: np.ndarray, scenario: Values) -> dict[str, Any]:
        """The arguments of `Paths`."""
        with self.standing_for("forecast"):
            paths = self.forecast(draws, shocks, scenario)
            if "drivers" in paths and self._is_vasicek:
                paths["factor"] = paths["drivers"]["factor"][..., None]
        return paths

    def simulate(self, draws: Values, rng: np.random.Generator) -> dict[str, np.ndarray]:
        with self.standing_for("simulate"):
            self.check("simulate")
            return simulation.simulate(self.reading, draws, rng)

    # For the sampler.

    @property
    def is_plain(self) -> bool:
        """Whether it can be read, and is not a built-in model's, which knows its own geometry."""
        return self.can("log_likelihood") and not hasattr(self.reading.equations.built, "describe")

    def for_sampling(self, without: int | None = None) -> Built:
        """The graph without its missing cells, or the period at the position `without`."""
        reading = self.reading
        with own_settings():
            built = self._build(reading.graph.data)
            for name, axis in reading.graph.axes.items():
                counts = reading.present[name].copy()
                counts[[] if without is None else without] = False
                counts = counts[reading.graph.skipped[name] :]
                if counts.all():
                    continue
                mask = axis.as_variable(batched(counts), reading.equations.shape(name))[..., 0, 0]
                variable = built[name]
                terms = pm.logp(variable, built.rvs_to_values[variable], warn_rvs=False)
                weight = pm.Data(f"{name}_weight", mask.astype(float), model=built)
                pm.Potential(f"{name}_counted", pt.switch(weight, terms, 0), model=built)
                built.observed_RVs.remove(variable)
        return built

    def dims(self, name: str) -> tuple[str, ...]:
        """A variable's. An axis through the periods has that name, even if the graph gives none."""
        reading = self.reading
        dims = list(reading.equations.dims(name))
        axis = reading.axis_of(name) if reading.can_grow else None
        if axis and reading.equations.shape(name)[axis.position] == reading.length:
            dims[axis.position] = dims[axis.position] or "period"
        return tuple(dim or f"{name}_dim_{k}" for k, dim in enumerate(dims))

    @cached_property
    def coords(self) -> dict[str, list[Any]]:
        """The labels of all its variables' dimensions."""
        equations = self.reading.equations
        labels = {}
        for name in equations.named:
            for dim, size in zip(self.dims(name), equations.shape(name), strict=True):
                labels[dim] = list(equations.built.coords.get(dim) or range(size))
        return labels

    def log_densities(self, draws: Values, names: list[str]) -> dict[str, np.ndarray]:
        """Of these variables, by draw, given their parents."""
        equations = self.reading.equations
        known = [name for name in equations.free if name in draws]
        found = equations.at(self.reading.point(draws, known))
        count = len(next(iter(draws.values())))
        return {k: to_draws(summed(found.whole(equations.density(k))), count) for k in names}

    def points(self, draws: Values) -> np.ndarray:
        """The parameters as unconstrained vectors."""
        equations = self.reading.equations
        point = self.reading.point(draws, self.reading.parameters)
        found = equations.at(point)
        count = len(next(iter(draws.values())))
        free = [to_draws(equations.unconstrained(found, k, v), count) for k, v in point.items()]
        return np.hstack([values.reshape(count, -1) for values in free])

    def draws_at(self, points: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The inverse of `points`, and the log prior density of each vector."""
        equations = self.reading.equations
        found = equations.at({})
        graphs = [*equations.potentials, *map(equations.density, self.reading.other_observed)]
        start = 0
        for name in self.reading.parameters:
            first = equations.starts[0][name]
            free = points[:, start : start + first.size].reshape(len(points), *first.shape)
            graphs += [equations.constrain(found, name, from_draws(free)), equations.density(name)]
            start += first.size
        point = {name: found.known[equations.symbol[name]] for name in self.reading.parameters}
        log_prior = to_draws(sum(summed(found.whole(graph)) for graph in graphs), len(points))
        return simulation.with_derived(self.reading, point, len(points)), log_prior

    def check_possible(self, draws: Values) -> None:
        """Refuse given parameters that their priors rule out."""
        densities = self.log_densities(self.whole_draw(draws), self.reading.parameters)
        if impossible := [name for name, value in densities.items() if not (value > -np.inf).all()]:
            raise DataError(
                f"The prior of {listed(impossible)} rules out the value given. Check it."
            )

    # What the draws mean.

    def named(self, name: str, draws: Values) -> np.ndarray | None:
        """A variable of the graph by draw; None unless it has one that follows from the draws."""
        equations = self.reading.equations
        if name not in equations.named:
            return None
        needs = equations.reads([equations.named[name]])
        if not set(needs) <= set(draws) & set(equations.free):
            return None
        found = equations.at(self.reading.point(draws, needs))
        return to_draws(found.whole(equations.named[name]), len(next(iter(draws.values()))))

    def by_bucket(self, name: str, draws: Values, *, latest: bool = False) -> np.ndarray | None:
        """A variable as (draw, bucket or 1). One by period serves only if the `latest` will do."""
        if (values := self.named(name, draws)) is None:
            return None
        dims = list(self.dims(name))
        if "period" in dims and latest:
            values = values.take(-1, 1 + dims.index("period"))
            dims.remove("period")
        values = values.reshape(len(values), -1)
        is_shared = values.shape[1] == 1
        return (
            values if is_shared or (len(dims) == 1 and self._is_by_bucket(name, values)) else None
        )

    def _is_by_bucket(self, name: str, values: np.ndarray) -> bool:
        """An unnamed axis is the buckets' if it shortens with them."""
        dims = self.dims(name)
        if "bucket" in dims or values.shape[1] != self.data.sizes.get("bucket"):
            return "bucket" in dims
        if ("by bucket", name) not in self.found:
            try:
                fewer = Reading(self._build, self.data.isel(bucket=slice(1, None)), ())
                shortens = fewer.equations.shape(name) != self.reading.equations.shape(name)
            except Exception:  # A user's graph may fail in any way on other buckets.
                shortens = False
            self.found["by bucket", name] = shortens
        return self.found["by bucket", name]

    def _remembered(self, what: str, draws: Values, compute: Any) -> Any:
        key = key_of(what, self.forecast.mirror, *map(draws.get, self.reading.equations.free))
        if key not in self._long_runs:
            if len(self._long_runs) > _KEPT:
                self._long_runs.clear()
            self._long_runs[key] = compute()
        return self._long_runs[key]

    def through_the_cycle(self, draws: Values) -> dict[str, np.ndarray] | None:
        if not self.can("forecast"):
            return None
        found = self._remembered("leads", draws, lambda: long_run.leads(self.forecast, draws))
        return None if found is None else {**draws, LEAD: found}

    def long_run_pd(self, draws: Values) -> np.ndarray | None:
        """The variable `pd`, or else the mean default rate far ahead."""
        named = self.by_bucket("pd", draws)
        buckets = self.data.sizes.get("bucket", 1)
        return self._mean_rates(draws) if named is None else named * np.ones(buckets)

    def _mean_rates(self, draws: Values) -> np.ndarray | None:
        far = self.through_the_cycle(draws)
        return far and self._remembered(
            "pd", draws, lambda: long_run.mean_rates(self.forecast, far)
        )

    @cached_property
    def _is_vasicek(self) -> bool:
        """Whether loans default as in Vasicek's model, at the variables `factor` and `rho`."""
        draws = self.typical or {}
        rho = self.by_bucket("rho", draws) if draws else None
        if rho is None or (pds := self._mean_rates(draws)) is None:
            return False
        shocks = np.zeros((len(rho), 3, 1, self.forecast.shock_count))
        shocks[:, :, 0, 0] = -3, 0, 3
        paths = self.forecast(draws, shocks, {})
        factor = paths["drivers"]["factor"]
        expected = conditional_pd(
            pds[:, None].clip(1e-300, 1 - 1e-12), rho[:, None].clip(0, 1 - 1e-12), factor
        )
        return bool(
            np.median(
                np.abs(paths["default_rate"][:, :, 0] / (expected + 1e-300) - 1), axis=0
            ).max()
            < 0.05
        )
