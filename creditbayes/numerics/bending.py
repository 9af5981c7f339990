"""Bending the steep side of cells with hardly any defaults, for the sampler.

    probit_tb = alpha_b ν_b − swing (shift_t + e_t)

Let x be the log of the expected defaults over the most that are plausible. The log-likelihood
falls like −eˣ, and a step of the sampler into that wall diverges. Lowering x to log(softplus(x))
makes the fall linear, and leaves x ≪ 0 as it was. `bend` does so for each bucket through ν, and
then for each period through e. `bend_pullback` is its reverse-mode derivative.
"""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from creditbayes.numerics.checks import Array
from creditbayes.runtime.native import kernel, subroutine

_HAZARD = 3.0  # About the slope of log Φ at the PDs where defaults are rare.
_STIFFNESS = 0.3  # A factor that can hardly move between periods needs no bend, and resists one.


def closeness(defaults: Array, obligors: Array) -> Array:
    """Times exp(_HAZARD · probit), about the expected defaults over the most that are plausible."""
    plausible = np.minimum(2 * (defaults + 1) ** 2 / np.maximum(obligors, 1e-9), 0.5)
    return np.where(plausible < 0.5, np.exp(-_HAZARD * ndtri(plausible)), 0)


@subroutine
def _bends(weights: Array, logs: Array, plus: Array) -> tuple[Array, Array]:
    """For x_i = log Σ_j weights_ij exp(logs_j) + plus_i, how far to lower x, and the log Jacobian.

    The first result has rows of these two and of their slopes in x. The second is ∂x_i/∂logs_j.
    """
    out, shares, sizes = np.zeros((4, len(plus))), np.zeros(weights.shape), np.zeros(len(logs))
    for j in range(len(logs)):
        sizes[j] = math.exp(min(max(logs[j], -600.0), 600.0))
    for i in range(len(plus)):
        total = 1e-300
        for j in range(len(logs)):
            total += weights[i, j] * sizes[j]
        x = math.log(total) + plus[i]
        if x > -30:
            soft = max(x, 0.0) + math.log1p(math.exp(-abs(x)))
            rising = math.exp(x - soft)
            out[0, i], out[1, i] = x - math.log(soft), x - soft - math.log(soft)
            out[2, i], out[3, i] = 1 - rising / soft, 1 - rising - rising / soft
            for j in range(len(logs)):
                shares[i, j] = weights[i, j] * sizes[j] / total if abs(logs[j]) < 600 else 0.0
    return out, shares


@subroutine
def _forward(
    nu: Array,
    e: Array,
    alpha: Array,
    shift: Array,
    motion: Array,
    by_bucket: Array,
    by_period: Array,
) -> Any:
    swing = motion[0]
    stiff = math.log1p(_STIFFNESS / (swing * motion[1]) ** 2)
    lift, held = np.zeros(len(e)), np.zeros(len(e))
    before, after = np.zeros(len(nu)), np.zeros(len(nu))
    for t in range(len(e)):
        lift[t] = -_HAZARD * swing * (shift[t] + e[t])
        held[t] = lift[t] - stiff
    for b in range(len(nu)):
        before[b] = _HAZARD * alpha[b] * nu[b]
    first, first_shares = _bends(by_bucket, lift, before)
    for b in range(len(nu)):
        after[b] = before[b] - first[0, b]
    second, second_shares = _bends(by_period, after, held)
    return first, first_shares, second, second_shares


@kernel
def bend(
    nu: Array,
    e: Array,
    alpha: Array,
    shift: Array,
    motion: Array,
    by_bucket: Array,
    by_period: Array,
) -> tuple[Array, Array, Array]:
    """The change in ν, the bent e, and the two stages' log Jacobians.

    `motion` is the swing and the scale of the cycle's shocks. `by_bucket` (bucket, period) and
    `by_period` (period, bucket) are the cells' `closeness`; the first is 0 if ν may not move.
    """
    first, _, second, _ = _forward(nu, e, alpha, shift, motion, by_bucket, by_period)
    change, path, log_jacobians = np.zeros(len(nu)), np.zeros(len(e)), np.zeros(2)
    for b in range(len(nu)):
        change[b] = -first[0, b] / (_HAZARD * alpha[b])
        log_jacobians[0] += first[1, b]
    for t in range(len(e)):
        path[t] = e[t] + second[0, t] / (_HAZARD * motion[0])
        log_jacobians[1] += second[1, t]
    return change, path, log_jacobians


@kernel
def bend_pullback(
    nu: Array,
    e: Array,
    alpha: Array,
    shift: Array,
    motion: Array,
    by_bucket: Array,
    by_period: Array,
    change: Array,
    path: Array,
    log_jacobians: Array,
    d_change: Array,
    d_path: Array,
    d_jacobians: Array,
) -> tuple[Array, ...]:
    """The derivatives in the first five inputs of `bend`, given its outputs and theirs."""
    first, first_shares, second, second_shares = _forward(
        nu, e, alpha, shift, motion, by_bucket, by_period
    )
    swing = motion[0]
    buckets = len(nu)
    d_e, d_shift, d_lift, d_motion = (
        np.zeros(len(e)),
        np.zeros(len(e)),
        np.zeros(len(e)),
        np.zeros(2),
    )
    d_nu, d_alpha, d_after, d_stiff = np.zeros(buckets), np.zeros(buckets), np.zeros(buckets), 0.0
    for t in range(len(e)):
        d_move = d_path[t] / (_HAZARD * swing)
        d_motion[0] -= d_move * second[0, t] / swing
        d_lift[t] = d_move * second[2, t] + d_jacobians[1] * second[3, t]
        d_stiff -= d_lift[t]
        for b in range(buckets):
            d_after[b] += d_lift[t] * second_shares[t, b]
    for b in range(buckets):
        d_move = -d_after[b] - d_change[b] / (_HAZARD * alpha[b])
        d_x = d_move * first[2, b] + d_jacobians[0] * first[3, b]
        d_nu[b] = _HAZARD * alpha[b] * (d_x + d_after[b])
        d_alpha[b] = (d_nu[b] * nu[b] - d_change[b] * change[b]) / alpha[b]
        for t in range(len(e)):
            d_lift[t] += d_x * first_shares[b, t]
    for t in range(len(e)):
        d_shift[t] = -_HAZARD * swing * d_lift[t]
        d_e[t] = d_path[t] + d_shift[t]
        d_motion[0] -= _HAZARD * (shift[t] + e[t]) * d_lift[t]
    d_room = -d_stiff * _STIFFNESS / (_STIFFNESS + (swing * motion[1]) ** 2)
    d_motion[0] += 2 * d_room / swing
    d_motion[1] = 2 * d_room / motion[1]
    return d_nu, d_e, d_alpha, d_shift, d_motion
