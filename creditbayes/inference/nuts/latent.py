"""The sampler's coordinates for the thresholds and the factor of a model of counts.

Large cohorts fix each ν_b − √ρ y_t almost exactly, which leaves a thin curved ridge. Given ρ and θ
the probits are linear in (ν, y), and those are nearly normal, so they are whitened. Cells with
hardly any defaults are far from normal on one side, and that side is bent. Each step is an exact
change of variables, however good the approximation behind it.
"""

import numpy as np
import pytensor.tensor as pt

from creditbayes.models.graph.geometry import LatentFactor
from creditbayes.models.graph.ops import KernelOp, Tensor, given
from creditbayes.numerics.bending import bend, bend_pullback, closeness
from creditbayes.numerics.laplace import SWING_STEP, sites_by_swing
from creditbayes.numerics.whitening import unwhiten, unwhiten_pullback

_BEND_PULLBACK = KernelOp(bend_pullback, range(6))
_BEND = KernelOp(bend, (0, 1, 5), lambda ins, _, grads: _BEND_PULLBACK(*ins, *grads))
_PULLBACK = KernelOp(unwhiten_pullback, range(8))
_UNWHITEN = KernelOp(unwhiten, (0, 1, 6), lambda ins, outs, grads: _PULLBACK(*ins, *outs, *grads))


def from_white(d: LatentFactor, z_v: Tensor, z_cycle: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The thresholds' coordinates v, the cycle and the log Jacobian."""
    linear = d.thresholds
    buckets, size = linear.basis.shape
    ones = given(np.ones(buckets))
    alpha = d.alpha * ones
    swing = pt.sqrt(pt.sum(d.beta**2 * ones) / pt.sum(ones) + 1e-24)
    log_swings, w, h = sites_by_swing(d.likelihood, *linear.moments())
    distance = (pt.log(swing) - given(log_swings)) / SWING_STEP
    nearness = pt.exp(-1.5 * distance**2) + given((log_swings == 0) * 1e-100)
    filters = [weight / sd for first, second, sd in d.laws for weight in (1, -first, -second)]
    v, cycle, jacobian = _UNWHITEN(
        z_v,
        z_cycle,
        alpha,
        d.beta * ones,
        d.alpha * linear.offset,
        d.shift,
        pt.stack(filters),
        nearness / pt.sum(nearness),
        *map(given, (linear.basis, linear.mean, linear.precision)),
        *(given(tables.reshape(len(tables), -1)) for tables in (w, h)),
    )

    # A bucket's threshold is bent only if it is free to move alone.
    alone = size > 0 and np.linalg.matrix_rank(linear.basis) == buckets
    by_bucket = alone * closeness(d.likelihood.defaults.sum(axis=0), d.likelihood.obligors).T
    by_period = closeness(d.likelihood.defaults, d.likelihood.obligors)
    _, _, shock_sd = d.laws[-1]
    v, cycle, bends = _BEND(
        v,
        cycle,
        alpha,
        linear.offset,
        d.shift,
        pt.stack([swing, shock_sd]),
        *map(given, (linear.basis, np.linalg.pinv(linear.basis), by_bucket, by_period)),
    )
    return v, cycle, jacobian[0] + bends[0] + bends[1]
