"""A forecast as it was asked for: how far ahead, from where, and how its periods add up."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from creditbayes.errors import DataError
from creditbayes.inference.result import Unpacked
from creditbayes.models import Draws, Model, Paths
from creditbayes.models.base import draw_count, take
from creditbayes.risk.covariates import CovariateForecast


@dataclass(frozen=True)
class Outlook:
    """A fit's forecast over the `periods` ahead. With `cumulative`, their losses add up.

    `drivers` has what a scenario sets besides covariates, and `baseline` is the same outlook
    without the scenario. `changes` has drivers as differences from each draw's own median path.
    """

    fit: Unpacked
    draws: Draws
    periods: list[Any]
    drivers: Mapping[str, np.ndarray]
    covariates: CovariateForecast
    cumulative: bool
    notes: tuple[str, ...]
    baseline: "Outlook | None" = None
    changes: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def shock_shape(self) -> tuple[int, int]:
        """The standard normal shocks behind one path."""
        return len(self.periods), self.fit.model.shock_count + self.covariates.shock_count

    @property
    def rate_scale(self) -> float:
        """What turns the data's rate into the share that defaults in one period."""
        attrs = self.fit.data.attrs
        return 1 / attrs["periods_per_year"] if attrs["basis"] == "annualised" else 1.0

    def plug_in(self) -> Self:
        """The same forecast at the posterior medians."""
        return replace(self, draws=self.fit.model.point_estimate(self.draws, self.fit.data))

    def through_the_cycle(self) -> Self | None:
        """The same forecast from the long run in place of today; None if the model has none."""
        draws = self.fit.model.through_the_cycle(self.draws)
        if draws is None:
            return None
        return replace(
            self,
            draws=draws,
            covariates=replace(self.covariates, long_run=True),
            baseline=self.baseline and self.baseline.through_the_cycle(),
        )

    def under(self, model: Model, draws: Draws) -> Self:
        """The same forecast by a variant of the fit's model."""
        return replace(self, fit=replace(self.fit, model=model), draws=draws)

    def central_paths(self) -> dict[str, np.ndarray]:
        """All that a scenario could set, at the median shocks, as the median over the draws."""
        no_shocks = np.zeros((1, 1, len(self.periods), self.covariates.shock_count))
        paths = {**self.at_median_shocks().drivers, **self.covariates.series_paths(no_shocks)}
        return {k: np.median(v.reshape(-1, len(self.periods)), axis=0) for k, v in paths.items()}

    def at_median_shocks(self, draws: Draws | None = None) -> Paths:
        """One path for each of these draws; by default, for an even sample of its own."""
        if draws is None:
            count = draw_count(self.draws)
            draws = take(self.draws, np.linspace(0, count - 1, min(count, 400)).astype(int))
        return self.paths(draws, np.zeros((draw_count(draws), 1, *self.shock_shape)))

    def paths(self, draws: Draws, shocks: np.ndarray) -> Paths:
        """The model's forecast for some of the draws."""
        own, of_covariates = np.split(shocks, [self.fit.model.shock_count], axis=-1)
        with self.fit.needing_data("This model's forecast"):
            scenario = {**self.covariates.paths(of_covariates), **self._drivers_of(draws)}
            paths = self.fit.model.forecast(draws, self.fit.data, own, scenario)
        if np.isnan(paths.default_rate).any() or (
            paths.lgd is not None and np.isnan(paths.lgd).any()
        ):
            raise DataError(
                f"The forecast overflows within {len(self.periods)} periods, because the fitted "
                "dynamics are explosive. Use a shorter horizon."
            )
        return paths

    def _drivers_of(self, draws: Draws) -> Mapping[str, np.ndarray]:
        if not self.changes:
            return self.drivers
        own = replace(self, drivers={}, changes={}).at_median_shocks(draws).drivers
        return {**self.drivers, **{name: own[name] + c for name, c in self.changes.items()}}

    def default_shares(self, paths: Paths) -> np.ndarray:
        """The share of today's borrowers that counts as defaulting in each period that counts."""
        rate = paths.default_rate * self.rate_scale
        if not self.cumulative:
            return rate[:, :, -1:]
        rate[:, :, 1:] *= np.cumprod(1 - rate[:, :, :-1], axis=2)
        return rate
