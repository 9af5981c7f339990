"""Covariates in the one-factor models: y_t = (bᵀx_t + e_t) / √(1 + bᵀb), for whitened x.

`effect_std` is b. `effect` is the factor's change for one unit of each covariate as given.
"""

from typing import NamedTuple

import numpy as np

from creditbayes.errors import DataError


class Whitening(NamedTuple):
    """The map (raw − mean) @ matrix, which gives the covariates mean 0 and unit covariance."""

    mean: np.ndarray
    matrix: np.ndarray

    @classmethod
    def of(cls, raw: np.ndarray) -> "Whitening":
        """Whiten these columns symmetrically, so that their order is immaterial."""
        centred = raw - raw.mean(axis=0)
        sd = centred.std(axis=0)
        variances, axes = np.linalg.eigh((centred / sd).T @ (centred / sd) / len(raw))
        return cls(raw.mean(axis=0), (axes / np.sqrt(variances)) @ axes.T / sd[:, None])

    def effect(self, effect_std: np.ndarray) -> np.ndarray:
        """b in the covariates' own units."""
        return effect_std @ self.matrix.T / np.sqrt(1 + np.sum(effect_std**2, -1, keepdims=True))

    def unexplained(self, effect: np.ndarray) -> np.ndarray:
        """1 / √(1 + bᵀb): the standard deviation of what the covariates leave of the factor."""
        left = 1 - np.sum(np.linalg.solve(self.matrix, effect.T) ** 2, axis=0)
        if np.any(left < 0):
            raise DataError("These effects give the factor a variance above 1. Use smaller ones.")
        return np.sqrt(np.maximum(left, 1e-14))
