"""Drivers that explain part of the factor through a geometric distributed lag of their moves.

    p_kt = δ_k p_k(t−1) + (d_kt − mean d_k),   y_t = (bᵀx_t + e_t) / √(1 + bᵀCb)

d is a driver's move, x is p standardised and signed so that high is good, and b is `effect`.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from creditbayes.data import pooled_rate
from creditbayes.data.calendar import Calendar
from creditbayes.errors import DataError
from creditbayes.models.drivers import Driver
from creditbayes.models.graph.backend import ARRAYS, Backend, Value, Values
from creditbayes.models.parts.covariates import Covariates, times
from creditbayes.models.preparation import whole_series
from creditbayes.priors import Parameter, Prior

_WILD_INDEX = 0.2  # The median size of an index's log change in one period.


@dataclass(frozen=True)
class DriverHistory:
    """The drivers' history as of the last period of `data`. Arrays end with an axis of drivers.

    The `anchors` are those of `DistributedLags.measure`, or none while those are being measured.
    """

    drivers: tuple[Driver, ...]
    data: xr.Dataset
    anchors: Mapping[str, Any]

    @cached_property
    def values(self) -> np.ndarray:
        """The series from their own start, which may be before the data's."""
        table = whole_series(self.data, [driver.name for driver in self.drivers])
        return table.loc[: self.data["period"].values[-1]].to_numpy()

    @cached_property
    def decay(self) -> np.ndarray:
        """δ."""
        half_lives = np.array([driver.half_life for driver in self.drivers])
        return 0.5 ** (1 / (Calendar.of(self.data).per_year * half_lives))

    @cached_property
    def _all_moves(self) -> np.ndarray:
        previous = np.vstack([np.full(len(self.drivers), np.nan), self.values[:-1]])
        return self.moves_to(self.values, previous)

    @property
    def moves(self) -> np.ndarray:
        """d in the data's periods. A series' first period has the usual move."""
        moves = self._all_moves[-self.data.sizes["period"] :]
        return np.where(np.isnan(moves), self.usual, moves)

    @cached_property
    def usual(self) -> np.ndarray:
        """The mean of d."""
        if self.anchors:
            return np.asarray(self.anchors["mean_move"])
        return np.nanmean(self._all_moves[-len(self.scored) :][self.scored], axis=0)

    @cached_property
    def scored(self) -> np.ndarray:
        """Whether each of the data's periods has defaults."""
        return ~np.isnan(pooled_rate(self.data))

    @cached_property
    def lagged(self) -> np.ndarray:
        """p in the data's periods."""
        surprises = np.nan_to_num(self._all_moves - self.usual)
        return self._accumulated(surprises, 0.0)[-self.data.sizes["period"] :]

    def moves_to(self, values: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """d, where the series go from `previous` to `values`."""
        moves = [d._move(values[..., k], previous[..., k]) for k, d in enumerate(self.drivers)]
        return np.stack(moves, axis=-1)

    def values_after(self, moves: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """The inverse of `moves_to`."""
        values = [d._value(moves[..., k], previous[..., k]) for k, d in enumerate(self.drivers)]
        return np.stack(values, axis=-1)

    def standard(self, lagged: np.ndarray) -> np.ndarray:
        """x, from p."""
        signs = np.array([-1 if driver.bad == "up" else 1 for driver in self.drivers])
        return signs * (lagged - self.anchors["mean"]) / self.anchors["sd"]

    def ahead(self, future: Mapping[str, np.ndarray]) -> np.ndarray:
        """x along the series' future paths, which end with an axis of periods."""
        paths = np.stack(np.broadcast_arrays(*(future[d.name] for d in self.drivers)), axis=-1)
        today = np.broadcast_to(self.values[-1], paths[..., :1, :].shape)
        moves = self.moves_to(paths, np.concatenate([today, paths[..., :-1, :]], axis=-2))
        return self.standard(self._accumulated(moves - self.usual, self.lagged[-1]))

    def _accumulated(self, surprises: np.ndarray, start: np.ndarray | float) -> np.ndarray:
        lagged = np.empty(surprises.shape)
        for t in range(surprises.shape[-2]):
            lagged[..., t, :] = start = self.decay * start + surprises[..., t, :]
        return lagged

    def check(self) -> None:
        """Refuse series that cannot be what their drivers say, or that are alike."""
        for k, driver in enumerate(self.drivers):
            if driver.kind == "index" and (
                np.nanmin(self.values[:, k]) <= 0
                or np.nanmedian(np.abs(self._all_moves[:, k])) > _WILD_INDEX
            ):
                raise DataError(
                    f"{driver.name} does not look like an index: it swings widely, or falls to 0 "
                    f'or below. If it is a growth rate, give Driver({driver.name!r}, "growth", '
                    f'"{driver.bad}").'
                )
            if np.ptp(self.lagged[self.scored, k]) < 1e-9 * np.nanmax(np.abs(self.values[:, k])):
                raise DataError(f"The driver {driver.name} never changes its pace. Leave it out.")


@dataclass(frozen=True)
class DistributedLags(Covariates):
    """The part of a model that these `drivers` make."""

    drivers: tuple[Driver, ...]

    def history(self, data: xr.Dataset) -> DriverHistory:
        """Their moves in this data, and the lags of those."""
        return DriverHistory(self.drivers, data, self.anchors)

    def parameters(self, given: Collection[str]) -> dict[str, Parameter]:
        return self.essentials()

    def essentials(self) -> dict[str, Parameter]:
        return {"effect": Parameter(Prior("HalfNormal"), lower=0, dims=("driver",), closed=(0,))}

    def coords(self) -> dict[str, list[str]]:
        return {"driver": list(self.names)}

    def measure(self, data: xr.Dataset) -> dict[str, np.ndarray]:
        past = DriverHistory(self.drivers, data, {})
        lagged = past.lagged[past.scored]
        found = {"mean_move": past.usual, "mean": lagged.mean(axis=0), "sd": lagged.std(axis=0)}
        x = DriverHistory(self.drivers, data, found).standard(lagged)
        return found | {"correlation": x.T @ x / len(x)}

    def derive(self, xp: Backend, p: Values) -> dict[str, Value]:
        return {}

    def explained(self, xp: Backend, p: Values, data: xr.Dataset) -> Value:
        past = self.history(data)
        return times(xp, past.standard(past.lagged), p["effect"]) * self.unexplained(xp, p)

    def explained_ahead(
        self, p: Values, data: xr.Dataset, future: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        weights = p["effect"] * self.unexplained(ARRAYS, p)
        return np.sum(self.history(data).ahead(future) * weights[:, None, None], axis=-1)

    def unexplained(self, xp: Backend, p: Values) -> Value:
        b = p["effect"]
        explained = (b * times(xp, self.anchors["correlation"], b)).sum(axis=-1)
        return xp.aligned((1 + explained) ** -0.5, 2)
