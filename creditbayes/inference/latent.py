"""The sampler's coordinates for the thresholds and the factor of a model of counts.

Large cohorts fix each ν_b − √ρ y_t almost exactly, which leaves a thin curved ridge. Given ρ and θ
the probits are linear in (ν, y), and those are nearly normal, so they are whitened. Cells with
hardly any defaults are far from normal on one side, and that side is bent. Each step is an exact
change of variables, however good the approximation behind it.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import ndtri

from creditbayes.formulas.laplace import SWING_STEP, sites_by_swing
from creditbayes.formulas.whitening import unwhiten, unwhiten_pullback
from creditbayes.models.geometry import LatentFactor
from creditbayes.models.ops import KernelOp, given

_HAZARD = 3.0  # About the slope of log Φ at the PDs where defaults are rare.
_PULLBACK = KernelOp(unwhiten_pullback, range(8))
_UNWHITEN = KernelOp(unwhiten, (0, 1, 6), lambda ins, outs, grads: _PULLBACK(*ins, *outs, *grads))


def from_white(d: LatentFactor, z_v: Any, z_cycle: Any) -> tuple[Any, Any, Any]:
    """The thresholds' coordinates v, the cycle and the log Jacobian."""
    linear, k, n = d.thresholds, d.likelihood.defaults, d.likelihood.obligors
    buckets, size = linear.basis.shape
    ones = given(np.ones(buckets))
    swing = pt.sqrt(pt.sum(d.beta**2 * ones) / pt.sum(ones) + 1e-24)
    log_swings, w, h = sites_by_swing(d.likelihood, *linear.moments())
    distance = (pt.log(swing) - given(log_swings)) / SWING_STEP
    nearness = pt.exp(-1.5 * distance**2) + given((log_swings == 0) * 1e-100)
    v, cycle, jacobian = _UNWHITEN(
        z_v,
        z_cycle,
        d.alpha * ones,
        d.beta * ones,
        d.alpha * linear.offset,
        d.shift,
        d.theta[None],
        nearness / pt.sum(nearness),
        *map(given, (linear.basis, linear.mean, linear.precision, w, h)),
    )

    def rise(v: Any) -> Any:
        return _HAZARD * d.alpha * (linear.offset + pt.sum(given(linear.basis) * v, axis=1))

    # Bend each bucket's threshold, if it is free to move alone.
    alone = size > 0 and np.linalg.matrix_rank(linear.basis) == buckets
    fall = _HAZARD * swing * (d.shift + cycle)
    x = _log_sum(given(_closeness(k.sum(axis=0), n).T), -fall) + rise(v)
    move, by_bucket = _bend(x - given(0 if alone else 1e300))
    v -= pt.sum(given(np.linalg.pinv(linear.basis) * alone) * (move / (_HAZARD * d.alpha)), axis=1)

    # Then each period's factor. One that can hardly move between periods needs none, and resists.
    x = _log_sum(given(_closeness(k, n)), rise(v)) - fall
    move, by_period = _bend(x - pt.log1p(0.3 / (swing**2 * (1 - d.theta**2))))
    return v, cycle + move / (_HAZARD * swing), pt.sum(jacobian) + by_bucket + by_period


def _closeness(defaults: np.ndarray, obligors: np.ndarray) -> np.ndarray:
    """Times exp(_HAZARD · probit), about the expected defaults over the most that are plausible."""
    plausible = np.minimum(2 * (defaults + 1) ** 2 / np.maximum(obligors, 1e-9), 0.5)
    return np.where(plausible < 0.5, np.exp(-_HAZARD * ndtri(plausible)), 0)


def _log_sum(weights: Any, logs: Any) -> Any:
    return pt.log(pt.sum(weights * pt.exp(pt.clip(logs, -600, 600)), axis=1) + 1e-300)


def _bend(x: Any) -> tuple[Any, Any]:
    """How far to lower x so that it becomes log(softplus(x)), and the log Jacobian of that.

    x is the log of the expected defaults over the most that are plausible. The log-likelihood
    falls like −eˣ, and a step of the sampler into that wall diverges. Bending makes the fall
    linear, and leaves x ≪ 0 as it was.
    """
    x = pt.maximum(x, -30.0)
    bent = pt.log(pt.softplus(x))
    return x - bent, -pt.sum(pt.softplus(-x) + bent)
