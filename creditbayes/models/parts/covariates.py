"""Covariates that explain part of the factor: y_t = (bᵀx_t + e_t) / √(1 + bᵀb), for whitened x.

`effect_std` is b. `effect` is the factor's change for one unit of each covariate as given.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from creditbayes.data.excluding import excluded
from creditbayes.errors import DataError
from creditbayes.models.graph.backend import ARRAYS, Backend, Value, Values
from creditbayes.models.preparation import covariate_matrix
from creditbayes.priors import Parameter, Prior


@dataclass(frozen=True)
class Covariates:
    """The named series. With `anchors` from `measure`, x = (raw − mean) @ matrix."""

    names: tuple[str, ...]
    anchors: Mapping[str, ArrayLike]

    def parameters(self, given: Collection[str]) -> dict[str, Parameter]:
        """Its unknowns."""
        return {"effect_std": Parameter(Prior("Normal"), dims=("covariate",))} if self.names else {}

    def essentials(self) -> dict[str, Parameter]:
        """What the equations read."""
        return {"effect": Parameter(dims=("covariate",))} if self.names else {}

    def coords(self) -> dict[str, list[str]]:
        """The labels of any dimension of its own."""
        return {}

    def measure(self, data: xr.Dataset) -> dict[str, np.ndarray]:
        """The map to mean 0 and unit covariance. It is symmetric, so the order is immaterial."""
        if not self.names:
            return {}
        raw = covariate_matrix(data, self.names)[~excluded(data)]
        standard = (raw - raw.mean(axis=0)) / raw.std(axis=0)
        variances, axes = np.linalg.eigh(standard.T @ standard / len(raw))
        matrix = (axes / np.sqrt(variances)) @ axes.T / raw.std(axis=0)[:, None]
        return {"mean": raw.mean(axis=0), "matrix": matrix}

    def derive(self, xp: Backend, p: Values) -> dict[str, Value]:
        """b in the covariates' own units."""
        if not self.names:
            return {}
        b = p["effect_std"]
        size = xp.aligned(1 + (b**2).sum(axis=-1), 2)
        return {"effect": times(xp, self.anchors["matrix"], b) / xp.sqrt(size)}

    def explained(self, xp: Backend, p: Values, data: xr.Dataset) -> Value:
        """The covariates' part of the factor in each period."""
        if not self.names:
            return xp.constant(np.zeros(data.sizes["period"]))
        centred = covariate_matrix(data, self.names) - np.asarray(self.anchors["mean"])
        return times(xp, centred, p["effect"])

    def explained_ahead(
        self, p: Values, data: xr.Dataset, future: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """The same along the paths that follow the data, as (draw, path, period)."""
        total = np.zeros((1, 1, 1))
        for k, name in enumerate(self.names):
            centred = future[name] - np.asarray(self.anchors["mean"])[k]
            total = total + p["effect"][:, k, None, None] * centred
        return total

    def unexplained(self, xp: Backend, p: Values) -> Value:
        """1 / √(1 + bᵀb): the standard deviation of what the covariates leave of the factor."""
        if not self.names:
            return 1.0
        whitened = times(xp, np.linalg.inv(np.asarray(self.anchors["matrix"])), p["effect"])
        left = 1 - (whitened**2).sum(axis=-1)
        if xp is ARRAYS and np.any(left < 0):
            raise DataError("These effects give the factor a variance above 1. Use smaller ones.")
        return xp.aligned(xp.sqrt(xp.clip(left, 1e-14, 1)), 2)


def times(xp: Backend, matrix: ArrayLike, vector: Value) -> Value:
    """A constant matrix times each draw's vector."""
    return (xp.constant(matrix) * xp.aligned(vector, 3)).sum(axis=-1)
