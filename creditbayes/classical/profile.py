"""Profile-likelihood intervals: the values at which the best fit is within χ²₁/2 of the maximum."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from creditbayes.classical.history import History
from creditbayes.classical.independent import MAX_RHO, scale_of
from creditbayes.classical.persistent import MAX_THETA, Maximum, maximise
from creditbayes.errors import DataError
from creditbayes.numerics.checks import Array

_MAX_PROBIT = 8.0


def profile_interval(history: History, ar1: bool, best: Maximum, name: str, level: float) -> Array:
    """The interval's ends: shaped (2,), or (2, bucket) for the PD."""
    if np.isinf(best.value):
        raise DataError(
            "The rate never varies, so its likelihood has no finite maximum to take an interval "
            "from. Give counts of defaults and obligors."
        )
    critical = ndtri((1 + level) / 2)
    step = critical / np.sqrt(history.observed.sum())

    def excess(**held: float | Array) -> float:
        """The root of the deviance, which is nearly linear, less its critical value."""
        settings: dict = {"theta": None if ar1 else 0.0, "pd": history.given_pd} | held
        value = maximise(history, **settings).value
        if np.isnan(value):
            raise DataError(
                f"The profile likelihood of {name} could not be maximised on this history. "
                "Use bootstrap intervals, or fit a Bayesian model."
            )
        return float(np.sqrt(np.clip(2 * (best.value - value), 0, 1e4)) - critical)

    def ends(function: Callable, centre: float, step: float, *limits: float) -> Array:
        return np.array([_end(function, centre, step, limit, -critical) for limit in limits])

    s = scale_of(best.rho)
    if name == "rho":
        limits = 0, scale_of(MAX_RHO)
        scale = ends(lambda x: excess(rho=x**2 / (1 + x**2)), s, step * (s or 0.05), *limits)
        return np.where(scale == limits[1], 1, scale**2 / (1 + scale**2))
    if name == "theta":
        limits = 0, np.arctanh(MAX_THETA)
        angle = ends(lambda x: excess(theta=np.tanh(x)), np.arctanh(best.theta), step, *limits)
        return np.where(angle == limits[1], 1, np.tanh(angle))

    bounds = np.full((2, len(best.pd)), np.nan)
    for b in np.flatnonzero(history.obligors.any(axis=0)):
        only = np.where(np.arange(len(best.pd)) == b, 1, np.nan)
        centre = np.clip(ndtri(best.pd[b]), -_MAX_PROBIT, _MAX_PROBIT)
        probit = ends(
            lambda x, only=only: excess(pd=only * ndtr(x)),
            *(centre, step * max(s, 0.05), -_MAX_PROBIT, _MAX_PROBIT),
        )
        bounds[:, b] = np.where(np.abs(probit) == _MAX_PROBIT, probit > 0, ndtr(probit))
    return bounds


def _end(
    function: Callable[[float], float], centre: float, step: float, limit: float, at_centre: float
) -> float:
    """The first root from `centre` towards `limit`, or the limit if there is none."""
    known = cache(lambda x: at_centre if x == centre else function(x))
    inside, tolerance = centre, 2e-4 * step
    while inside != limit:
        outside = inside + np.sign(limit - inside) * step if abs(limit - inside) > step else limit
        if known(outside) > 0:
            return float(brentq(known, inside, outside, xtol=tolerance))
        inside, step = outside, 2 * step
    return limit
