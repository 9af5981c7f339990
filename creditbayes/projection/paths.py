"""`Projection`: a fit's future paths as they were asked for, and the notes on them."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from creditbayes.data.dataset import bucket_rates
from creditbayes.data.wording import percent
from creditbayes.errors import DataError, doubt
from creditbayes.inference.result import FittedModel
from creditbayes.models import Draws, Driver, Model, Paths
from creditbayes.models.base import Label, Scenario, draw_count, take
from creditbayes.projection.covariates import CovariateForecast
from creditbayes.projection.shifts import can_shift, response
from creditbayes.projection.shocks import Shocks, evenly
from creditbayes.runtime.threads import map_threads

_RUNAWAY = 5  # Times the history's worst rate.
_CENTRAL_DRAWS = 400


@dataclass(frozen=True)
class PathBlock:
    """Some groups of paths, with their `shocks` and `weight` by group and path."""

    projection: "Projection"
    groups: slice
    draws: Draws
    shocks: np.ndarray
    paths: Paths
    weight: np.ndarray
    rng: np.random.Generator

    @cached_property
    def default_shares(self) -> np.ndarray:
        """The share of today's borrowers that counts as defaulting in each period that counts."""
        rate = self.paths.default_rate * self.projection.fit.calendar.rate_scale
        return run_off(rate) if self.projection.cumulative else rate[:, :, -1:]


def run_off(rates: np.ndarray) -> np.ndarray:
    """Rates among survivors, (..., period, bucket), turned in place into shares of the start."""
    rates[..., 1:, :] *= np.cumprod(1 - rates[..., :-1, :], axis=-2)
    return rates


class Run[T](NamedTuple):
    """What was kept of each block, each path's probability by group, and every note on them."""

    results: list[T]
    weight: np.ndarray
    notes: list[str]


@dataclass(frozen=True)
class Projection:
    """A fit's forecast for `buckets` over the `periods` ahead. If `cumulative`, they add up.

    A scenario gives `levels` of the model's own drivers, or `changes` to each of their paths. Both
    are NaN after it ends. `baseline` is the same projection without the scenario.
    """

    fit: FittedModel
    draws: Draws
    periods: list[Label]
    covariates: CovariateForecast
    cumulative: bool = False
    notes: tuple[str, ...] = ()
    levels: Scenario = field(default_factory=dict)
    changes: Scenario = field(default_factory=dict)
    baseline: "Projection | None" = None
    probit_shift: float = 0.0
    """What is added to Φ⁻¹ of every default rate."""

    @property
    def shock_shape(self) -> tuple[int, int]:
        """The standard normal shocks behind one path."""
        return len(self.periods), self.fit.model.shock_count + self.covariates.shock_count

    @property
    def path_cost(self) -> float:
        """The work in one path, in the units of `Model.path_cost`."""
        return self.fit.model.path_cost(len(self.periods)) * len(self.fit.buckets)

    @property
    def macro_drivers(self) -> list[Driver]:
        """The covariates whose kind and direction the model states."""
        return list(self.covariates.drivers)

    @property
    def indices(self) -> set[str]:
        """The covariates that must stay above 0."""
        return {driver.name for driver in self.macro_drivers if driver.kind == "index"}

    # The same forecast under other assumptions.

    def plug_in(self) -> Self:
        """At the posterior medians."""
        return replace(self, draws=self.fit.model.point_estimate(self.draws, self.fit.data))

    def through_the_cycle(self) -> Self | None:
        """From the long run in place of today; None if the model has none."""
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
        """By a variant of the fit's model."""
        return replace(self, fit=replace(self.fit, model=model), draws=draws)

    def given(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """All the scenario's levels, and all its changes."""
        covariates = self.covariates
        return {**covariates.levels, **self.levels}, {**covariates.changes, **self.changes}

    def with_given(self, levels: Scenario, changes: Scenario) -> Self:
        """Under these in their place."""
        series = self.covariates.series

        def part(paths: Scenario, of_covariates: bool) -> Scenario:
            return {name: path for name, path in paths.items() if (name in series) == of_covariates}

        covariates = replace(
            self.covariates, levels=part(levels, True), changes=part(changes, True)
        )
        own = part(levels, False), part(changes, False)
        return replace(self, covariates=covariates, levels=own[0], changes=own[1])

    # Its paths.

    def run[T](self, shocks: Shocks, reduce: Callable[[PathBlock], T]) -> Run[T]:
        """`reduce` of every block of paths."""
        watched = self.without_long_run()

        def one(groups: slice) -> tuple[T, np.ndarray, Counter[str], list[np.ndarray]]:
            block = self.block(shocks, groups)
            flags = {text: (block.weight * flag).sum() for text, flag in block.paths.flags.items()}
            rates = block.paths.default_rate
            peaks = [rates[..., own].mean(axis=3).max(axis=2) for _, own in watched]
            return reduce(block), block.weight, Counter(flags), peaks

        results, weights, flags, peaks = zip(*map_threads(one, self.blocks(shocks)), strict=True)
        weight = np.concatenate(weights)
        notes = [*self.notes]
        for text, mass in sum(flags, Counter[str]()).items():
            notes.append(f"In {percent(mass / weight.sum())} of the paths {text}")
        for (part, _), own in zip(watched, zip(*peaks, strict=True), strict=True):
            scale = self.fit.calendar.rate_scale / part.fit.calendar.rate_scale
            notes += part._runaway(scale * np.concatenate(own), weight)
        return Run(list(results), weight / weight.sum(), notes)

    def without_long_run(self) -> list[tuple["Projection", slice]]:
        """The forecasts that could run away from their history, each with its buckets."""
        can_run_away = self.fit.data.data_vars and self.through_the_cycle() is None
        return [(self, slice(None))] if can_run_away else []

    def blocks(self, shocks: Shocks) -> list[slice]:
        """The groups of each block."""
        width = max(len(self.fit.buckets), self.shock_shape[1])
        return shocks.blocks(len(self.periods) * width)

    def block(self, shocks: Shocks, groups: slice) -> PathBlock:
        """One block, which is the same every time."""
        normals, weight, rng = shocks.block(groups, int(np.prod(self.shock_shape)))
        draws = take(self.draws, shocks.rows.ravel()[groups])
        paths = self.paths(draws, normals.reshape(*weight.shape, *self.shock_shape))
        return PathBlock(self, groups, draws, normals, paths, weight, rng)

    def plain_shocks(self, paths: int, rng: np.random.Generator) -> np.ndarray:
        """Independent shocks for about this many `paths`, as many for each draw."""
        count = draw_count(self.draws)
        return rng.standard_normal((count, max(1, paths // count), *self.shock_shape))

    def paths(self, draws: Draws, shocks: np.ndarray) -> Paths:
        """The forecast for some draws, at `shocks` shaped (draw, path, *`shock_shape`)."""
        paths = self._forecast(draws, shocks, self.levels)
        if not self.changes:
            return self.shifted(paths)
        median = np.zeros_like(shocks[:, :1])
        moves = response(
            lambda levels: self._forecast(draws, median, {**self.levels, **levels}).drivers,
            self.changes,
        )
        # Every driver is set while the scenario lasts. Then the model carries the paths on.
        lasting = 0 * next(iter(self.changes.values()))
        names = [name for name in moves if can_shift(self.fit.model, name)]
        shifted = {name: paths.drivers[name] + moves[name] + lasting for name in names}
        return self.shifted(self._forecast(draws, shocks, {**self.levels, **shifted}))

    def shifted(self, paths: Paths) -> Paths:
        """With the `probit_shift`."""
        if not self.probit_shift:
            return paths
        return replace(paths, default_rate=ndtr(ndtri(paths.default_rate) + self.probit_shift))

    def at_median_shocks(self) -> Paths:
        """One path for each of an even sample of the draws."""
        count = draw_count(self.draws)
        rows = evenly(count, min(count, _CENTRAL_DRAWS))
        return self.paths(take(self.draws, rows), np.zeros((len(rows), 1, *self.shock_shape)))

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

    def _runaway(self, peaks: np.ndarray, weight: np.ndarray) -> list[str]:
        """A doubt if the paths' highest rates lie far beyond all of the history."""
        history = np.ma.masked_invalid(bucket_rates(self.fit.data))
        worst = history.mean(axis=1).max()
        tail = np.quantile(peaks, 0.999, weights=weight, method="inverted_cdf")
        if not 0 < _RUNAWAY * worst < tail:
            return []
        text = (
            f"The forecast of {self.fit.model.name} runs away: its 99.9% default rate reaches "
            f"{tail / worst:.0f} times the worst in the history. This model has no long run to "
            "return to, so a recent jump widens every later step. Prefer CycleFactor on years."
        )
        return [doubt(text)]
