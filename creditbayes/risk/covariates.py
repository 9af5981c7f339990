"""The future of covariates that a scenario does not set: a stationary VAR(1).

It is fitted by Yule and Walker's equations, which always give a stationary process whose long-run
mean and covariance are the history's own.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from creditbayes.models.preparation import covariate_matrix, lag_of


@dataclass(frozen=True)
class CovariateForecast:
    """The paths of a model's covariates. `given` has the paths that a scenario sets.

    Without `random`, the others stay at their last values. With `long_run`, they start from their
    stationary law.
    """

    covariates: tuple[str, ...]
    data: xr.Dataset
    given: Mapping[str, np.ndarray]
    random: bool
    long_run: bool = False

    @cached_property
    def _lags(self) -> dict[str, tuple[str, int]]:
        """Each covariate's series and lag. In the long run, a lag without a path is immaterial."""

        def source(name: str) -> tuple[str, int]:
            base, lag = lag_of(name)
            as_it_is = base not in self.data or (self.long_run and base not in self.given)
            return (name, 0) if as_it_is or not self.random else (base, lag)

        return {name: source(name) for name in self.covariates}

    @property
    def series(self) -> list[str]:
        """What a scenario may set."""
        return list(dict.fromkeys(base for base, _ in self._lags.values()))

    @property
    def unset(self) -> list[str]:
        """The series that have no given path, or one that ends early in NaN."""
        return [name for name in self.series if np.isnan(self.given.get(name, np.nan)).any()]

    @property
    def shock_count(self) -> int:
        """How many shocks drive one period."""
        return len(self.unset) if self.random else 0

    @cached_property
    def history(self) -> np.ndarray:
        """By period and series."""
        return covariate_matrix(self.data, self.series)

    def with_paths(self, paths: Mapping[str, np.ndarray]) -> Self:
        """The same with those of these paths that are its own."""
        return replace(self, given={k: v for k, v in paths.items() if k in self.series})

    def series_paths(self, shocks: np.ndarray) -> dict[str, np.ndarray]:
        """Each series' path, from shocks (draw, path, period ahead, `shock_count`)."""
        if self.shock_count:
            return dict(self.given) | self._simulated(shocks)
        held = {k: np.full(shocks.shape[2], self.data[k].values[-1]) for k in self.unset}
        return dict(self.given) | held

    def paths(self, shocks: np.ndarray) -> dict[str, np.ndarray]:
        """Each covariate's path. A lagged one starts with values that are already known."""
        ahead = self.series_paths(shocks)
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
        mean = self.history.mean(axis=0)
        sd = self.history.std(axis=0)
        x = (self.history - mean) / sd
        stationary = x.T @ x / len(x)
        step = x[1:].T @ x[:-1] / len(x) @ np.linalg.pinv(stationary)
        noise = stationary - step @ stationary @ step.T
        driven = np.isin(self.series, self.unset)
        known = np.full((shocks.shape[2], len(mean)), np.nan)
        for name, values in self.given.items():
            known[:, self.series.index(name)] = values
        known = (known - mean) / sd

        state = np.zeros(len(mean)) if self.long_run else x[-1]
        path = []
        for t in range(shocks.shape[2]):
            free = np.isnan(known[t])
            covariance = stationary if self.long_run and t == 0 else noise
            gain = covariance[:, ~free] @ np.linalg.pinv(covariance[~free][:, ~free])
            variances, axes = np.linalg.eigh((covariance - gain @ covariance[~free])[free][:, free])
            root = np.zeros((free.sum(), len(free)))
            root[:, free] = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
            state = state @ step.T
            state = (
                state
                + (known[t] - state)[..., ~free] @ gain.T
                + shocks[:, :, t, free[driven]] @ root
            )
            path.append(state)
        values = mean + sd * np.stack(path, axis=2)
        return {name: values[..., self.series.index(name)] for name in self.unset}
