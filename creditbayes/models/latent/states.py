"""The factor's state in a latent model's draws: reading it, and moving it to other parameters."""

import numpy as np

from creditbayes.models.draws import Draws
from creditbayes.models.parts.probits import Probits

LATEST = ("previous_factor", "last_factor")
"""What the draws hold of the factor where they lack its whole path."""


def latest_cycle(draws: Draws, probits: Probits) -> list[np.ndarray]:
    """The last values of the cycle that the draws hold, oldest first."""
    if "factor" in draws:
        factors = list(np.swapaxes(draws["factor"], 0, 1)[-2:])
    else:
        factors = [draws[name] for name in LATEST if name in draws]
    shift = np.atleast_2d(probits.explained)
    return [
        factor[:, None] / probits.spread(probits.scale) - probits.spread(shift[:, [t]])
        for t, factor in enumerate(factors, -len(factors))
    ]


def at_median_rates(factor: np.ndarray, by_draw: Probits, at_point: Probits) -> np.ndarray:
    """The factor that gives each period its median conditional PD, at one point's parameters."""
    level, loading = _mean_line(by_draw)
    probit = np.median(level + loading * factor, axis=0)
    level, loading = _mean_line(at_point)
    return (probit - level) / loading


def at_known_pds(factor: np.ndarray, by_draw: Probits, at_medians: Probits) -> np.ndarray:
    """The factor that gives the same rates if the history's long-run PDs are their medians.

    The data cannot tell a higher PD from a worse cycle. So a draw's own factor, set beside a
    PD that is known, would be far less certain than today's rate is.
    """
    gap = by_draw.intercept - at_medians.intercept
    precision = 1 / (gap.var(axis=0) + 1e-12)
    loading = by_draw.pooled(precision * by_draw.slope / by_draw.scale)
    return factor + by_draw.pooled(precision * gap) / loading


def _mean_line(probits: Probits) -> tuple[np.ndarray, np.ndarray]:
    """The mean probit of the buckets that share a factor, as level + loading · factor."""
    return probits.pooled(probits.intercept), probits.pooled(probits.slope / probits.scale)
