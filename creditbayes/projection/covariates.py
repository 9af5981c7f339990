"""The future of covariates that a scenario does not set: a stationary VAR(1).

It is fitted by Yule and Walker's equations, which always give a stationary process whose long-run
mean and covariance are the history's own.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data.excluding import excluded
from creditbayes.models.base import Scenario
from creditbayes.models.drivers import Driver
from creditbayes.models.preparation import covariate_matrix, lag_of
from creditbayes.numerics.copula import square_root
from creditbayes.projection.shifts import response


@dataclass(frozen=True)
class CovariateForecast:
    """The paths of a model's covariates. A scenario gives `levels`, or `changes` to every path.

    Without `random`, those with no level stay at their last values. With `long_run`, they start
    from their stationary law.
    """

    covariates: tuple[str, ...]
    data: xr.Dataset
    random: bool
    levels: Scenario = field(default_factory=dict)
    changes: Scenario = field(default_factory=dict)
    long_run: bool = False

    @cached_property
    def _lags(self) -> dict[str, tuple[str, int]]:
        """Each covariate's series and lag. In the long run, a lag without a path is immaterial."""

        def source(name: str) -> tuple[str, int]:
            base, lag = lag_of(name)
            is_set = base in self.levels or base in self.changes
            as_it_is = base not in self.data or (self.long_run and not is_set)
            return (name, 0) if as_it_is or not self.random else (base, lag)

        return {name: source(name) for name in self.covariates}

    @property
    def series(self) -> list[str]:
        """What a scenario may set."""
        return list(dict.fromkeys(base for base, _ in self._lags.values()))

    @property
    def given(self) -> Scenario:
        """The paths that are not left to the VAR. They are NaN where they are."""
        return self.levels

    @property
    def unset(self) -> list[str]:
        """The series that have no given path, or one with NaN in it."""
        return [name for name in self.series if np.isnan(self.given.get(name, np.nan)).any()]

    @property
    def shock_names(self) -> list[str]:
        """The shocks that drive one period."""
        return self.unset if self.random else []

    @property
    def shock_count(self) -> int:
        return len(self.shock_names)

    @property
    def history(self) -> np.ndarray:
        """What the VAR describes, by period and series."""
        return covariate_matrix(self.data, self.series)

    @property
    def drivers(self) -> tuple[Driver, ...]:
        """The series whose kind and direction the model states."""
        return ()

    @property
    def usable(self) -> np.ndarray:
        """Whether each period of the history counts."""
        return ~excluded(self.data)

    def regressors(self, paths: Scenario | None = None) -> pd.DataFrame:
        """What the effects multiply, by period: in the history, or along these paths."""
        return (
            pd.DataFrame(self.history, columns=self.series)
            if paths is None
            else pd.DataFrame(paths)
        )

    def central(self, horizon: int) -> dict[str, np.ndarray]:
        """Each series' path at the median shocks."""
        paths = self._series_paths(np.zeros((1, 1, horizon, self.shock_count)))
        return {name: path.ravel() for name, path in paths.items()}

    @cached_property
    def _moves(self) -> Scenario:
        if not (self.random and self.changes):
            return self.changes
        horizon = len(next(iter(self.changes.values())))

        def central(levels: Scenario) -> Scenario:
            return replace(self, levels={**self.levels, **levels}, changes={}).central(horizon)

        return response(central, self.changes)

    def _series_paths(self, shocks: np.ndarray) -> dict[str, np.ndarray]:
        """Each series' path, from shocks (draw, path, period ahead, `shock_count`)."""
        if self.shock_count:
            unset = self._simulated(shocks)
        else:
            unset = {k: np.full(shocks.shape[2], self.data[k].values[-1]) for k in self.unset}
        paths = {**self.given, **unset}
        return paths | {name: paths[name] + move for name, move in self._moves.items()}

    def paths(self, shocks: np.ndarray) -> dict[str, np.ndarray]:
        """Each covariate's path. A lagged one starts with values that are already known."""
        ahead = self._series_paths(shocks)
        paths = {}
        for name, (base, lag) in self._lags.items():
            path = ahead[base]
            if lag:
                known = np.r_[self.data[name].values, np.zeros(lag)]
                known[lag:] = self.data[base].values
                before = np.broadcast_to(known[-lag:], (*path.shape[:-1], lag))
                path = np.concatenate([before, path], axis=-1)[..., : shocks.shape[2]]
            paths[name] = path
        return paths

    def _simulated(self, shocks: np.ndarray) -> dict[str, np.ndarray]:
        """Each period's unset series follow from the last period, and from the given ones in it."""
        history = self.history
        count = self.usable.sum()
        mean = history[self.usable].mean(axis=0)
        sd = history[self.usable].std(axis=0)
        x = (history - mean) / sd * self.usable[:, None]
        stationary = x.T @ x / count
        step = x[1:].T @ x[:-1] / count @ np.linalg.pinv(stationary)
        noise = stationary - step @ stationary @ step.T
        driven = np.isin(self.series, self.unset)
        known = np.full((shocks.shape[2], len(mean)), np.nan)
        for name, values in self.given.items():
            known[:, self.series.index(name)] = values

        state = np.zeros(len(mean)) if self.long_run else x[-1]
        path = [covariate_matrix(self.data, self.series)[-1]]
        if start := self._start(shocks[:, :, 0]):
            state = (start[0] - mean) / sd
            path.append(start[1])
        for t in range(len(path) - 1, shocks.shape[2]):
            free = np.isnan(known[t])
            covariance = stationary if self.long_run and t == 0 else noise
            gain = covariance[:, ~free] @ np.linalg.pinv(covariance[~free][:, ~free])
            root = np.zeros((free.sum(), len(free)))
            root[:, free] = square_root((covariance - gain @ covariance[~free])[free][:, free])
            state = state @ step.T
            seen = (self._modelled(known[t], path[-1]) - mean) / sd
            own = shocks[:, :, t, np.flatnonzero(free[driven])]
            state = state + (seen - state)[..., ~free] @ gain.T + own @ root
            path.append(self._values(mean + sd * state, path[-1]))
        values = np.stack(path[1:], axis=2)
        return {name: values[..., self.series.index(name)] for name in self.unset}

    def _modelled(self, values: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """What the VAR describes, where the series go from `previous` to `values`."""
        return values

    def _values(self, modelled: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """The inverse of `_modelled`."""
        return modelled

    def _start(self, shocks: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The first period, as the VAR describes it and as values, unless the VAR makes it."""
        return None
