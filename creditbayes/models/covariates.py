"""Covariates in the one-factor models: y_t = (bᵀx_t + e_t) / √(1 + bᵀb), for whitened x.

`effect_std` is b. `effect` is the factor's change for one unit of each covariate as given.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from creditbayes.errors import DataError
from creditbayes.models.history import covariate_matrix


class Whitened(NamedTuple):
    """Covariates with mean 0 and unit covariance: values = (raw − mean) @ matrix."""

    values: np.ndarray
    mean: np.ndarray
    matrix: np.ndarray

    @classmethod
    def of(cls, data: xr.Dataset, names: Sequence[str]) -> "Whitened":
        """Whiten these series on the sample, symmetrically, so that their order is immaterial."""
        raw = covariate_matrix(data, names)
        centred = raw - raw.mean(axis=0)
        sd = centred.std(axis=0)
        variances, axes = np.linalg.eigh((centred / sd).T @ (centred / sd) / len(raw))
        matrix = (axes / np.sqrt(variances)) @ axes.T / sd[:, None]
        return cls(centred @ matrix, raw.mean(axis=0), matrix)

    def effect(self, effect_std: np.ndarray) -> np.ndarray:
        """b in the covariates' own units."""
        return effect_std @ self.matrix.T / np.sqrt(1 + np.sum(effect_std**2, -1, keepdims=True))

    def unexplained(self, effect: np.ndarray) -> np.ndarray:
        """1 / √(1 + bᵀb): the standard deviation of what the covariates leave of the factor."""
        left = 1 - np.sum(np.linalg.solve(self.matrix, effect.T) ** 2, axis=0)
        if np.any(left < 0):
            raise DataError("These effects give the factor a variance above 1. Use smaller ones.")
        return np.sqrt(np.maximum(left, 1e-14))
