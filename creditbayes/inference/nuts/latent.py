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
from creditbayes.numerics.laplace import SWING_STEP, independent_prior, sites_by_swing
from creditbayes.numerics.whitening import unwhiten, unwhiten_pullback
from creditbayes.numerics.wide_whitening import unwhiten_wide, unwhiten_wide_pullback

_BEND = KernelOp(bend, (0, 1, 4), bend_pullback, moved=5)
_UNWHITEN = KernelOp(unwhiten, (0, 1, 6), unwhiten_pullback, moved=8)
_UNWHITEN_WIDE = KernelOp(unwhiten_wide, (0, 1, 6), unwhiten_wide_pullback, moved=8)
_FEW_BUCKETS = 20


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
    line = alpha, d.beta * ones, d.alpha * linear.offset, d.shift
    moving = z_v, z_cycle, *line, pt.stack(filters), nearness / pt.sum(nearness)
    sites = [given(tables.reshape(len(tables), -1)) for tables in (w, h)]
    # A bucket's threshold is bent only if it is free to move alone.
    alone = size > 0 and np.linalg.matrix_rank(linear.basis) == buckets
    inverse = given(np.linalg.pinv(linear.basis))
    is_wide = alone and size == buckets > max(_FEW_BUCKETS, len(d.likelihood.w) / 2)
    if is_wide and (by_itself := independent_prior(d.likelihood, *linear.moments())):
        nu, cycle, jacobian = _UNWHITEN_WIDE(*moving, *map(given, by_itself), *sites)
        v = inverse @ nu
    else:
        prior = map(given, (linear.basis, linear.mean, linear.precision))
        v, cycle, jacobian = _UNWHITEN(*moving, *prior, *sites)
        nu = given(linear.basis) @ v

    defaults, obligors = d.likelihood.defaults, d.likelihood.obligors
    by_bucket = alone * closeness(defaults.sum(axis=0), obligors).T
    # Many sparse cells add up to a period that is not sparse, where a bend slows the sampler.
    in_period = defaults.sum(axis=1, keepdims=True) if buckets > _FEW_BUCKETS else defaults
    by_period = closeness(in_period, obligors)
    _, _, shock_sd = d.laws[-1]
    motion = pt.stack([swing, shock_sd])
    change, cycle, bends = _BEND(
        nu + linear.offset, cycle, alpha, d.shift, motion, given(by_bucket), given(by_period)
    )
    return v + inverse @ change, cycle, jacobian[0] + bends[0] + bends[1]
