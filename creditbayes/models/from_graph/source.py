"""`Source`: what one model's graph says on one history. Each part is worked out on first use."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from functools import cached_property
from typing import Any
from uuid import uuid4

import joblib
import numpy as np
import pymc as pm
import xarray as xr

from creditbayes.data.wording import listed
from creditbayes.errors import DataError
from creditbayes.formulas import conditional_pd
from creditbayes.models.draws import Draws, draw_count, few
from creditbayes.models.from_graph import likelihood, long_run, simulation
from creditbayes.models.from_graph.forecast import LEAD, Forecast
from creditbayes.models.from_graph.observed import Unreadable
from creditbayes.models.from_graph.probability import NoProbability, is_binomial
from creditbayes.models.from_graph.reading import Reading
from creditbayes.models.from_graph.variables import Variables
from creditbayes.models.graph.backend import Built
from creditbayes.notes import qualifier
from creditbayes.runtime.memory import key_of, remembered

_USES = {
    "log_likelihood": "a fit needs",
    "forecast": "losses, capital, forecasts and backtests need",
    "simulate": "simulated histories, predictive checks and calibration need",
}
_ONLY_THE_MEAN = (
    "The default rate is the graph's conditional_pd. Any spread of its defaults beyond the "
    "binomial is left out of the forecast."
)
_OTHER_PD = "The graph's pd is not its long-run mean default rate, so that mean serves as the PD."
_OTHER_RHO = "The graph's rho does not act as an asset correlation, so it is not shown as one."
_OTHER_SIGN = "A higher factor raises defaults in this graph, so a stress is a positive factor."
_IN_NUMPY = (
    "The graph changes a covariate in NumPy, so its paths cannot be uncertain, and it has no long "
    "run. Change it with pm.math for those."
)
_KEPT = 16
_TYPICAL = 16
_TOLERANCE = 0.05  # A relative error in a default rate.
_TOO_HIGH = 2.5  # Another link or other tails can give up to about half of this.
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
        self.typical: Draws | None = None
        self._found: dict[str, Any] = {"identity": uuid4().hex}

    def at(self, draws: Draws | None) -> "Source":
        """The same for one fit's draws. All that does not depend on them is shared."""
        source = Source(self.model, self.data)
        source._found = self._found
        source.typical = draws and few(draws, _TYPICAL)
        return source

    def once[T](self, key: str, compute: Callable[[], T]) -> T:
        """`compute()`, on first use. A refusal is kept too."""
        if key not in self._found:
            try:
                self._found[key] = compute()
            except Unreadable as refusal:
                self._found[key] = refusal
        if isinstance(self._found[key], Unreadable):
            raise self._found[key].with_traceback(None)
        return self._found[key]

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
        return self.once("reading", lambda: Reading(self._build, self.data, self.model.covariates))

    def _build(self, data: xr.Dataset) -> Built:
        try:
            built = self.model.build(data)
        except KeyError as error:
            if "No variable named" not in str(error):
                raise
            name = str(error).split("'")[1]
            raise DataError(
                f"The build of {type(self.model).__name__} asks for the series {name!r}, and gets "
                f"only {listed(data)}. Name any other series of the data in covariates=."
            ) from error
        if not isinstance(built, pm.Model):
            raise DataError(f"build gave {type(built).__name__}. End it with `return model`.")
        return built

    @property
    def variables(self) -> Variables:
        return self.once("variables", lambda: Variables(self.reading))

    @cached_property
    def forecast(self) -> Forecast:
        return self.once("forecast", lambda: Forecast(self.reading)).at(self.typical)

    def check(self, method: str) -> None:
        """Raise `Unreadable` unless the graph can stand for this method."""
        self.once("terms", self.reading.check_terms)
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
        return not self.can("forecast") and isinstance(self._found.get("forecast"), NoProbability)

    # The three methods.

    def log_likelihood(self, draws: Draws) -> np.ndarray:
        with self.standing_for("log_likelihood"):
            self.check("log_likelihood")
            return likelihood.log_likelihood(self.reading, draws)

    def paths(
        self, draws: Draws, shocks: np.ndarray, scenario: Mapping[str, np.ndarray]
    ) -> dict[str, Any]:
        """The arguments of `Paths`."""
        with self.standing_for("forecast"):
            paths = self.forecast(draws, shocks, scenario)
            if "drivers" in paths and self._is_vasicek:
                paths["factor"] = paths["drivers"]["factor"][..., None]
        return paths

    def simulate(self, draws: Draws, rng: np.random.Generator) -> dict[str, np.ndarray]:
        with self.standing_for("simulate"):
            self.check("simulate")
            return simulation.simulate(self.reading, draws, rng)

    # For the sampler.

    @property
    def is_plain(self) -> bool:
        """Whether it can be read, and is not a built-in model's, which knows its own geometry."""
        return self.can("log_likelihood") and not hasattr(self.reading.equations.built, "describe")

    def weighted(self, without: int | None = None) -> Built:
        """The graph with no weight on its missing cells, or on the period at `without`."""
        return likelihood.weighted(self.reading, without)

    def without_gaps(self) -> Built:
        """The graph as `build` gives it, with no weight on any missing cells."""
        has_gaps = any(series.isnull().any() for series in self.data.values())
        return self.weighted() if has_gaps and self.is_plain else self._build(self.data)

    # The long run.

    def _remembered[T](self, what: str, draws: Draws, compute: Callable[[], T]) -> T:
        values = map(draws.get, self.reading.equations.free)
        key = what, self._found["identity"], self.forecast.mirror, *values
        return remembered(lambda: [compute()], *key)[0]

    def through_the_cycle(self, draws: Draws) -> dict[str, np.ndarray] | None:
        if not self.can("forecast"):
            return None
        found = self._remembered("leads", draws, lambda: long_run.leads(self.forecast, draws))
        return None if found is None else {**draws, LEAD: found}

    def _moments(self, draws: Draws | None) -> tuple[np.ndarray, np.ndarray] | None:
        if not draws or (far := self.through_the_cycle(draws)) is None:
            return None
        return self._remembered("moments", draws, lambda: long_run.moments(self.forecast, far))

    # What its named variables mean.

    def long_run_pd(self, draws: Draws) -> np.ndarray | None:
        """The variable `pd`, or else the mean default rate far ahead."""
        named = None if self._is_pd_misnamed else self.variables.by_bucket("pd", draws)
        if named is not None:
            return named * np.ones(self.data.sizes.get("bucket", 1))
        return found[0] if (found := self._moments(draws)) else None

    def asset_correlation(self, draws: Draws) -> np.ndarray | None:
        """The variable `rho`, at its latest value."""
        return (
            None if self._is_rho_misnamed else self.variables.by_bucket("rho", draws, latest=True)
        )

    def _typical(self, name: str) -> np.ndarray | None:
        return (
            self.variables.by_bucket(name, self.typical, latest=name == "rho")
            if self.typical
            else None
        )

    @cached_property
    def _is_pd_misnamed(self) -> bool:
        """Whether the mean default rate is another, as where `pd` is its median."""
        named = self._typical("pd")
        if named is None or not (found := self._moments(self.typical)):
            return False
        return _is_off(named, found[0])

    @cached_property
    def _is_rho_misnamed(self) -> bool:
        """Whether `rho` is the coefficient of a `pm.AR`, or defaults vary far less than it says."""
        equations = self.reading.equations
        nodes = [variable.owner for variable in equations.distribution.values()]
        if "rho" in equations.reads(n.inputs[0] for n in nodes if isinstance(n.op, pm.AR.rv_type)):
            return True
        named = self._typical("rho")
        if named is None or not (found := self._moments(self.typical)):
            return False
        implied = found[1] / (1 + found[1])
        return bool(np.median(named / (implied + 1e-12), axis=0).min() > _TOO_HIGH)

    @cached_property
    def _is_vasicek(self) -> bool:
        """Whether loans default as in Vasicek's model, at the variables `factor` and `rho`."""
        draws = self.typical
        rho = self._typical("rho")
        if not draws or rho is None or not (found := self._moments(draws)):
            return False
        shocks = np.zeros((len(rho), 3, 1, self.forecast.shock_count))
        shocks[:, :, 0, 0] = -3, 0, 3
        paths = self.forecast(draws, shocks, {})
        pds, rho = (each[:, None].clip(1e-300, 1 - 1e-12) for each in (found[0], rho))
        expected = conditional_pd(pds, rho, paths["drivers"]["factor"])
        return not _is_off(paths["default_rate"][:, :, 0], expected)

    @cached_property
    def _is_high_factor_bad(self) -> bool:
        if not (self.typical and self.forecast.has_factor):
            return False
        shocks = np.zeros((draw_count(self.typical), 2, 1, self.forecast.shock_count))
        shocks[:, :, 0, 0] = -1, 1  # The main shock, which is good when it is high.
        usual = {name: self.data[name].values[-1:] for name in self.model.covariates}
        factor = self.forecast(self.typical, shocks, usual)["drivers"]["factor"]
        return bool(np.all(factor[:, 0] > factor[:, 1]))

    def cautions(self) -> list[str]:
        """What a reader of its forecasts must be told."""
        if not self.can("forecast"):
            return []
        graph = self.reading.graph
        applies = {
            _ONLY_THE_MEAN: graph.main == "defaults" and not is_binomial(graph),
            _OTHER_PD: self._is_pd_misnamed,
            _OTHER_RHO: self._is_rho_misnamed,
            _OTHER_SIGN: self._is_high_factor_bad,
            _IN_NUMPY: not self.forecast.takes_paths,
        }
        return [qualifier(text) for text, holds in applies.items() if holds]


def _is_off(rates: np.ndarray, expected: np.ndarray) -> bool:
    """Whether some column differs at most draws."""
    errors = np.abs(rates / (expected + 1e-300) - 1)
    return bool(np.median(errors, axis=0).max() > _TOLERANCE)
