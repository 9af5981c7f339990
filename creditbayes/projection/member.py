"""`Member`: one portfolio's forecast, with its covariates and its part of a scenario."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import xarray as xr

from creditbayes.errors import DataError
from creditbayes.inference.result import FittedModel
from creditbayes.models import Draws, Model, Paths
from creditbayes.models.base import Label, Scenario
from creditbayes.models.draws import draw_count, few, take
from creditbayes.models.from_graph.model import check_has
from creditbayes.models.latent.macro import drivers_of
from creditbayes.models.preparation import up_to_last_default, whole_series
from creditbayes.projection.covariates import CovariateForecast
from creditbayes.projection.drivers import DriverForecast
from creditbayes.projection.shifts import can_shift, response

_CENTRAL_DRAWS = 400

type Given = tuple[dict[str, np.ndarray], dict[str, np.ndarray]]
"""A scenario's levels, and its changes."""


@dataclass(frozen=True)
class Member:
    """A fit's forecast over the `periods` that follow its defaults.

    A scenario gives `levels` of the model's own drivers, or `changes` to each of their paths. Both
    are NaN where it sets nothing.
    """

    fit: FittedModel
    draws: Draws
    periods: list[Label]
    covariates: CovariateForecast
    levels: Scenario = field(default_factory=dict)
    changes: Scenario = field(default_factory=dict)

    @classmethod
    def of(cls, fit: FittedModel, periods: list[Label]) -> Self:
        """Without a scenario."""
        check_has(fit.model, "forecast")
        with fit.needing_data("This model's forecast"):
            covariates = covariate_forecast(fit.model, up_to_last_default(fit.data), periods)
        return cls(fit, fit.draws, periods, covariates)

    @property
    def shock_shape(self) -> tuple[int, int]:
        """The standard normal shocks behind one path."""
        return len(self.periods), self.fit.model.shock_count + self.covariates.shock_count

    @property
    def path_cost(self) -> float:
        """The work in one path, in the units of `Model.path_cost`."""
        return self.fit.model.path_cost(len(self.periods)) * len(self.fit.buckets)

    @property
    def indices(self) -> set[str]:
        """The covariates that must stay above 0."""
        return {driver.name for driver in self.covariates.drivers if driver.kind == "index"}

    # The same forecast under other assumptions.

    def plug_in(self) -> Self:
        """At the posterior medians."""
        return replace(self, draws=self.fit.model.point_estimate(self.draws, self.fit.data))

    @property
    def has_long_run(self) -> bool:
        return self.fit.long_run_draws(self.draws) is not None

    def through_the_cycle(self, rows: np.ndarray | slice = slice(None)) -> Self:
        """From the long run in place of today, if it has one, with the draws in this order."""
        if (draws := self.fit.long_run_draws(self.draws)) is None:
            return self
        covariates = replace(self.covariates, long_run=True)
        return replace(self, draws=take(draws, rows), covariates=covariates)

    def under(self, model: Model, draws: Draws) -> Self:
        """By a variant of the fit's model."""
        return replace(self, fit=replace(self.fit, model=model), draws=draws)

    def given(self) -> Given:
        covariates = self.covariates
        return {**covariates.levels, **self.levels}, {**covariates.changes, **self.changes}

    def with_given(self, levels: Scenario, changes: Scenario) -> Self:
        """Under these in place of its own."""
        series = self.covariates.series

        def part(paths: Scenario, of_covariates: bool) -> Scenario:
            return {name: path for name, path in paths.items() if (name in series) == of_covariates}

        covariates = replace(
            self.covariates, levels=part(levels, True), changes=part(changes, True)
        )
        own = part(levels, False), part(changes, False)
        return replace(self, covariates=covariates, levels=own[0], changes=own[1])

    # Its paths.

    def plain_shocks(self, paths: int, rng: np.random.Generator) -> np.ndarray:
        """Independent shocks for about this many `paths`, as many for each draw."""
        count = draw_count(self.draws)
        return rng.standard_normal((count, max(1, paths // count), *self.shock_shape))

    def paths(self, draws: Draws, shocks: np.ndarray) -> Paths:
        """The forecast for some draws, at `shocks` shaped (draw, path, *`shock_shape`)."""
        paths = self._forecast(draws, shocks, self.levels)
        if not self.changes:
            return paths
        median = np.zeros_like(shocks[:, :1])
        moves = response(
            lambda levels: self._forecast(draws, median, {**self.levels, **levels}).drivers,
            self.changes,
        )
        # Every driver is set while the scenario lasts. Then the model carries the paths on.
        is_over = np.isnan(list(self.changes.values())).all(axis=0)
        shifted = {
            name: np.where(is_over, np.nan, paths.drivers[name] + move)
            for name, move in moves.items()
            if can_shift(self.fit.model, name)
        }
        return self._forecast(draws, shocks, {**self.levels, **shifted})

    def at_median_shocks(self) -> Paths:
        """One path for each of an even sample of the draws."""
        draws = few(self.draws, _CENTRAL_DRAWS)
        return self.paths(draws, np.zeros((draw_count(draws), 1, *self.shock_shape)))

    def central_paths(self) -> dict[str, np.ndarray]:
        """All that a scenario could set, at the median shocks, as the median over the draws."""
        paths = {**self.at_median_shocks().drivers, **self.covariates.central(len(self.periods))}
        return {k: np.median(v.reshape(-1, len(self.periods)), axis=0) for k, v in paths.items()}

    def _forecast(self, draws: Draws, shocks: np.ndarray, levels: Scenario) -> Paths:
        own, of_covariates = np.split(shocks, [self.fit.model.shock_count], axis=-1)
        with self.fit.needing_data("This model's forecast"):
            scenario = {**self.covariates.paths(of_covariates), **levels}
            paths = self.fit.model.forecast(draws, self.fit.data, own, scenario)
        if any(np.isnan(v).any() for v in (paths.default_rate, paths.lgd) if v is not None):
            raise DataError(
                f"The forecast overflows within {len(self.periods)} periods, because the fitted "
                "dynamics are explosive. Use a shorter horizon."
            )
        return paths


def covariate_forecast(
    model: Model, history: xr.Dataset, periods: list[Label]
) -> CovariateForecast:
    """Of the model's covariates, for the `periods` that follow its default history."""
    if (past := drivers_of(model, history)) is None:
        return CovariateForecast(model.covariates, history, model.takes_random_covariates)
    later = whole_series(history, model.covariates).reindex(periods).dropna(axis=1, how="all")
    known = {str(name): path.to_numpy() for name, path in later.items()}
    return DriverForecast(model.covariates, history, True, past=past, known=known)


def hindcast(model: Model, draws: Draws, past: xr.Dataset, data: xr.Dataset) -> Member:
    """The periods of `data` after `past`, with the covariates that they really had."""
    ahead = data.sel(period=data["period"] > past["period"][-1])
    actual = {name: ahead[name].values for name in model.covariates}
    covariates = CovariateForecast(model.covariates, past, random=False, levels=actual)
    fit = FittedModel(xr.DataTree(), model, past, draws, chains=1)
    return Member(fit, draws, ahead["period"].values.tolist(), covariates)
