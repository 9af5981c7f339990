"""Student's t copula, as a map from independent standard normals to dependent ones."""

from functools import cache

import numpy as np
from scipy.special import chdtri, ndtr, ndtri, stdtr

_NORMALS = np.linspace(-12, 12, 4801)
_ARCSINH_T = np.linspace(-12, 12, 9601)


def square_root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric one, which a singular matrix has too. The matrices may be stacked."""
    variances, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(np.maximum(variances, 0))[..., None, :]) @ axes.swapaxes(-1, -2)


def t_scores(normals: np.ndarray, mixing: np.ndarray, df: float) -> np.ndarray:
    """Normal scores of `normals` / √(χ²/df). The χ² is at the quantile of the normal `mixing`."""
    log_scales, scores = _tables(df)
    scale = np.exp(np.interp(mixing, _NORMALS, log_scales))
    return np.interp(np.arcsinh(normals / scale), _ARCSINH_T, scores)


def same_ranks(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """By column and row of weighted `values`: the row that ranks there as this one's sum does."""
    by_sum = np.argsort(-values.sum(axis=1), kind="stable")
    above = np.cumsum(weight[by_sum]) - weight[by_sum] / 2
    rows = np.empty(values.T.shape, int)
    for own, column in zip(rows, values.T, strict=True):
        order = by_sum[np.argsort(-column[by_sum], kind="stable")]
        at = np.searchsorted(np.cumsum(weight[order]), above)
        own[by_sum] = order[np.minimum(at, len(order) - 1)]
    return rows


@cache
def _tables(df: float) -> tuple[np.ndarray, np.ndarray]:
    """The exact functions are ten times slower than these tables, which are good to 1e-5."""
    upper_tail = np.minimum(ndtr(-_NORMALS), 1 - 1e-15)
    log_scales = np.log(chdtri(df, upper_tail) / df) / 2
    lower_tail = np.maximum(stdtr(df, -np.abs(np.sinh(_ARCSINH_T))), 1e-300)
    return log_scales, -np.sign(_ARCSINH_T) * ndtri(lower_tail)
