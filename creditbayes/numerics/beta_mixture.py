"""The density of a Beta variable whose mean depends on an unseen factor w."""

from collections.abc import Callable

import numpy as np
from scipy.special import betaln, logsumexp

type OfPoints = Callable[[np.ndarray], np.ndarray]
"""A function of values of w, which lie along a first axis."""

_NODES = np.linspace(-6, 6, 19)[:, None, None]
_PROBES = np.array([-0.5, 0, 0.5])[:, None, None]


def log_beta_mixture(
    seen: np.ndarray,
    size: np.ndarray,
    curve: OfPoints,
    mean: np.ndarray,
    sd: np.ndarray,
    log_density: OfPoints,
) -> np.ndarray:
    """log ∫ Beta(seen; mean curve(w), shapes that add up to size) p(w) dw, by (draw, period).

    w has this `mean`, `sd` and `log_density`. The trapezoid rule is centred on the peak.
    """

    def beta(w: np.ndarray) -> np.ndarray:
        a = curve(w) * size
        return (a - 1) * np.log(seen) + (size - a - 1) * np.log1p(-seen) - betaln(a, size - a)

    centre = mean
    width = sd
    for _ in range(8):  # Newton steps, with differences at the integrand's own scale.
        w = centre + width * _PROBES
        low, middle, high = beta(w) - 0.5 * ((w - mean) / sd) ** 2
        curvature = np.maximum(4 * (2 * middle - low - high), 0.5 * (width / sd) ** 2)
        centre = centre + np.clip(width * (high - low) / curvature, -3 * sd - 1, 3 * sd + 1)
        width = width / np.sqrt(curvature)
    w = centre + width * _NODES
    return logsumexp(beta(w) + log_density(w), axis=0) + np.log(width * np.ptp(_NODES[:2]))
