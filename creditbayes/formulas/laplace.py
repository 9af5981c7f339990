"""A quadratic approximation of the count likelihood, which guides the sampler's coordinates.

Nothing here affects the posterior: a poor approximation would only slow the sampler down.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from creditbayes.formulas.normal import table_terms

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_LEVEL_SD = 1.5


class Expansion(NamedTuple):
    """Each cell's log-likelihood as h η − w η²/2 in its probit η, and the fit behind it."""

    w: np.ndarray
    h: np.ndarray
    noise_share: float
    """The sampling variance of the probits' common movement, as a share of its whole variance."""
    loading: np.ndarray
    """Each bucket's share of that movement, about 1."""
    loading_precision: np.ndarray


def expand(defaults: np.ndarray, obligors: np.ndarray, *, by_bucket: bool = False) -> Expansion:
    """Fit η_tb = a_b + loading_b f_t by Newton steps, and expand the likelihood around it.

    The score and curvature are averaged over each η's uncertainty. That matters in cells without
    defaults, whose likelihood is flat on one side and steep on the other.
    """
    periods, buckets = defaults.shape
    probit = ndtri((defaults + 0.5) / (obligors + 1))
    centre = ndtri((defaults.sum() + 0.5) / (obligors.sum() + 1))
    spread = np.zeros_like(probit)
    loading, information, swing = np.ones(buckets), np.zeros(buckets), 0.3
    for _ in range(12):
        terms = [table_terms(probit + x * spread, defaults, obligors)[1:] for x in _NODES]
        score, w = np.tensordot(_WEIGHTS, np.array(terms), 1)
        h = w * probit + score

        # Eliminate f, solve for a, and return to f.
        f_precision, f_pull = w @ loading**2 + swing**-2, h @ loading
        coupling = w * loading / f_precision[:, None]
        a_covariance = np.linalg.inv(
            np.diag(w.sum(0) + _LEVEL_SD**-2) - (w * loading).T @ coupling
        )
        a = a_covariance @ (h.sum(0) + centre * _LEVEL_SD**-2 - f_pull @ coupling)
        f = f_pull / f_precision - coupling @ a
        cross = -coupling @ a_covariance
        f_variance = 1 / f_precision - (cross * coupling).sum(1)
        variance = np.diag(a_covariance) + 2 * loading * cross + loading**2 * f_variance[:, None]

        probit += np.clip(a + loading * f[:, None] - probit, -1, 1)
        spread = (spread + np.sqrt(np.maximum(variance, 0))) / 2
        swing = float(np.sqrt((np.sum(f**2 + f_variance) + 0.3**2) / (periods + 1)))
        if by_bucket:
            moves = f[:, None] - f @ w / (w.sum(0) + 1e-12)
            information = (w * moves**2).sum(0)
            loading = np.maximum(((h * moves).sum(0) + 16) / (information + 16), 0.05)
            loading /= np.exp(np.log(loading).mean())
    noise_share = float(np.median(1 / f_precision[w.any(axis=1)])) / swing**2
    return Expansion(w, h, noise_share, loading, information)
