"""What each period's defaults show of the cycle, and how precisely."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from creditbayes.data.dataset import is_counted
from creditbayes.models.base import Model
from creditbayes.models.draws import Draws
from creditbayes.models.from_graph.model import graph_for
from creditbayes.models.graph.backend import ARRAYS
from creditbayes.models.latent.base import LatentModel
from creditbayes.models.parts.counts import Counts
from creditbayes.models.parts.observed import observation
from creditbayes.models.parts.probits import Probits
from creditbayes.numerics.filter import companion_log_density

_LEAST_SLOPE = 0.01


class Readings(NamedTuple):
    """A mean and a variance for each period. High is good.

    Each is given its own period alone, under a standard normal prior. A smoothed path would count
    one default in several periods.
    """

    mean: np.ndarray
    variance: np.ndarray


def shocks_and_levels(model: Model, draws: Draws, data: xr.Dataset) -> tuple[Readings, Readings]:
    """The cycle's shocks, and its levels less what covariates explain. Rates show both exactly."""
    probits = None
    if isinstance(model, LatentModel) and not graph_for(model, "log_likelihood"):
        probits = model._probits(ARRAYS, draws, data)
    errors = model.residuals(draws, data).mean(axis=0)
    if not is_counted(data):
        exact = np.zeros_like(errors)
        return Readings(errors, exact), Readings(_of_rates(probits, draws, data), exact)

    levels = _of_counts(probits, data)
    # A forecast error holds the shock, its own period's noise, and what the last level left open.
    shock = 1.0 if probits is None else np.mean(np.square(probits.laws[-1].sd))
    unknown = np.minimum(levels.variance, 1 - 1e-9)
    signal = shock / (shock + unknown / (1 - unknown) + (1 - shock) * unknown)
    return Readings(np.sqrt(signal) * errors, 1 - signal), levels


def cycles(probits: Probits, draws: Draws) -> np.ndarray:
    """The draws' paths of the factor, less what covariates explain."""
    return draws["factor"] / probits.spread(probits.scale) - probits.spread(probits.explained)


def _of_rates(probits: Probits | None, draws: Draws, data: xr.Dataset) -> np.ndarray:
    """Where the draws hold no cycle, the default rate stands in for it."""
    if probits is None or "factor" not in draws:
        return -observation(data).empirical_probit()
    levels = cycles(probits, draws).mean(axis=0)
    return levels.reshape(len(levels), -1).mean(axis=1)


def _of_counts(probits: Probits | None, data: xr.Dataset) -> Readings:
    """Without a model's own `probits`, one factor moves the buckets as far as their rate moved."""
    counts = Counts(data)
    defaults, obligors = counts.defaults, counts.obligors
    if probits is None:
        spread = max(np.nanstd(counts.empirical_probit()), _LEAST_SLOPE)
        usual = ndtri((defaults.sum(axis=0) + 0.5) / (obligors.sum(axis=0) + 1))
        intercept, slope, shift = np.hypot(1, spread) * usual[None], np.array(-spread), 0.0
    else:
        intercept, slope, shift = probits.intercept, probits.slope, probits.shift
    no_points = np.zeros((len(intercept), len(defaults), 0))
    _, mean, variance = companion_log_density(
        defaults, obligors, intercept, slope, np.ones(1), no_points, shift
    )
    return Readings(mean.mean(axis=0), variance.mean(axis=0))
