"""The members of `Model` as they follow from a graph."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from creditbayes.models.base import Label, Model, Paths, Scenario, source_of
from creditbayes.models.draws import Draws, draw_count
from creditbayes.models.graph.backend import Built
from creditbayes.models.parts.observed import observation
from creditbayes.models.preparation import covariate_matrix
from creditbayes.priors import Parameter

if TYPE_CHECKING:
    from creditbayes.models.from_graph.source import Source

GROUPS = {
    "log_likelihood": ("log_likelihood", "scored"),
    "forecast": (
        *("forecast", "shock_count", "path_cost", "has_lgd", "takes_random_covariates"),
        *("scenario_names", "settable", "through_the_cycle", "simplified", "repriced"),
        *("driver_history", "long_run_pd"),
    ),
    "simulate": ("simulate",),
}
"""The members that go with each method. One that `FromGraph` lacks has `Model`'s default."""
MEANINGS = (
    *("essentials", "either", "state_parameters", "watched", "coords", "derive", "complete"),
    *("summaries", "states", "point_estimate", "asset_correlation", "factor_path"),
    *("sector_correlation", "residuals", "other_priors", "cautions"),
)
"""The members that read the draws by name. They follow the graph where no method needs them."""


class FromGraph:
    """The base of a model whose `graph_methods` are those of its graph on one history."""

    model_as_written: Model
    graph_source: "Source"
    graph_methods: frozenset[str]

    def source_on(self, data: xr.Dataset) -> "Source":
        own = self.graph_source
        return own if data is own.data else source_of(own.model, data).at(own.typical)

    def build(self, data: Any) -> Built:
        return self.model_as_written.build(data)

    def __repr__(self) -> str:
        return repr(self.model_as_written)

    def log_likelihood(self, draws: Draws, data: xr.Dataset) -> np.ndarray:
        return self.source_on(data).log_likelihood(draws)

    def scored(self, data: xr.Dataset) -> tuple[str, ...]:
        return tuple(self.graph_source.reading.graph.axes)

    def simulate(self, draws: Draws, data: xr.Dataset, rng: np.random.Generator) -> Draws:
        return self.source_on(data).simulate(draws, rng)

    # Forecasts.

    def forecast(
        self, draws: Draws, data: xr.Dataset, shocks: np.ndarray, scenario: Scenario
    ) -> Paths:
        return Paths(**self.source_on(data).paths(draws, shocks, scenario))

    @property
    def _can_forecast(self) -> bool:
        return self.graph_source.can("forecast")

    @property
    def shock_count(self) -> int:
        return self.graph_source.forecast.shock_count if self._can_forecast else 1

    def path_cost(self, horizon: int) -> float:
        return horizon * (self.graph_source.forecast.cost if self._can_forecast else 1)

    @property
    def has_lgd(self) -> bool:
        return self._can_forecast and "lgd" in self.graph_source.reading.graph.axes

    @property
    def takes_random_covariates(self) -> bool:
        return self._can_forecast and self.graph_source.forecast.takes_paths

    @property
    def scenario_names(self) -> tuple[str, ...]:
        return ("factor",) if self._can_forecast and self.graph_source.forecast.has_factor else ()

    def through_the_cycle(self, draws: Draws) -> Draws | None:
        return self.graph_source.through_the_cycle(draws)

    def long_run_pd(self, draws: Draws) -> np.ndarray | None:
        is_derived = "pd" in draws and "log_likelihood" not in self.graph_methods
        if is_derived or not self._has_graph:
            return Model.long_run_pd(self.model_as_written, draws)
        return self.graph_source.long_run_pd(draws)

    # What the draws mean.

    @property
    def _has_graph(self) -> bool:
        return self.graph_source.can("log_likelihood")

    def essentials(self) -> dict[str, Parameter]:
        source = self.graph_source
        names = source.reading.parameters if self._has_graph else []
        declared = self.model_as_written.unknowns
        return {
            name: declared.get(name, Parameter(dims=source.variables.dims(name))) for name in names
        }

    def coords(self, data: xr.Dataset) -> dict[str, list[Label]]:
        own = self.model_as_written.coords(data)
        return self.graph_source.variables.coords | own if self._has_graph else own

    def asset_correlation(self, draws: Draws) -> np.ndarray | None:
        return self.graph_source.asset_correlation(draws) if self._has_graph else None

    def factor_path(self, draws: Draws) -> np.ndarray | None:
        path = draws.get("factor")
        is_by_period = path is not None and path.shape[1:] == (
            self.graph_source.data.sizes["period"],
        )
        return path if is_by_period else None

    def cautions(self, draws: Draws, data: xr.Dataset) -> list[str]:
        return self.graph_source.cautions() if "forecast" in self.graph_methods else []

    def residuals(self, draws: Draws, data: xr.Dataset) -> np.ndarray:
        """The pooled rate's probit, less what the covariates and any persistence explain."""
        reading = self.graph_source.reading
        levels = -observation(data).empirical_probit()
        columns = [np.ones(len(levels)), *covariate_matrix(data, reading.covariates).T]
        if reading.has_lags or not reading.is_independent:
            columns.append(np.r_[np.nan, levels[:-1]])
        design = np.column_stack(columns)
        known = np.isfinite(design).all(axis=1) & np.isfinite(levels)
        errors = levels - design @ np.linalg.lstsq(design[known], levels[known])[0]
        errors = np.where(known, errors, levels - np.nanmean(levels))
        return np.broadcast_to(
            errors / (np.nanstd(errors) or 1.0), (draw_count(draws), len(errors))
        )
