"""The inverse of the collateral map h, as a kernel with its derivatives."""

import math

import numpy as np

from creditbayes.numerics.normal import log_cdf
from creditbayes.runtime.native import kernel

_MOST_STEPS = 100
_WIDEST = 100.0  # Beyond this sd, the terms in its square cancel in rounding.


@kernel
def collateral_cover(lgd: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The i at which h(i; sd) = lgd, for 0 < lgd < 1, and its derivatives in lgd and sd.

    Newton's method works on log h, which is concave, so that it converges from any start. Where
    rounding defeats it the results are NaN, and the sampler then rejects the point.
    """
    cover, by_lgd, by_sd = np.empty(len(lgd)), np.empty(len(lgd)), np.empty(len(lgd))
    for n in range(len(lgd)):
        s, target = sd[n], math.log(lgd[n])
        i = math.log1p(-lgd[n]) - s * s / 2
        ceiling, steepness, step = s * math.sqrt(-2 * target), 0.0, math.nan  # As h ≤ Φ(−i/sd).
        for _ in range(_MOST_STEPS if s < _WIDEST else 0):
            log_short = log_cdf(-i / s)[0]
            steepness = i + s * s / 2 + log_cdf(-i / s - s)[0]  # log(−dh/di)
            log_lgd = log_short + math.log1p(-math.exp(steepness - log_short))
            step = (log_lgd - target) * math.exp(log_lgd - steepness)
            if not abs(step) > 1e-12 * (1 + s * s):
                break
            i = min(i + step, ceiling)
        if not abs(step) < 1e-8 * (1 + s):
            i = steepness = math.nan
        cover[n], by_lgd[n] = i, -math.exp(-steepness)
        by_sd[n] = math.exp(-0.5 * (i / s) ** 2 - steepness) / math.sqrt(2 * math.pi) - s
    return cover, by_lgd, by_sd
