"""The map of `whitening` for a table with many buckets, at a cost that is linear in them.

Here M is I, so v is by bucket and its prior is independent. Given the factor path e the buckets
are then independent too, with the precisions d. So e is placed first, from its marginal precision

    Q = prior + diag(Σ_b w beta²) − C diag(1 / d) Cᵀ,   where C_tb = w_tb alpha_b beta_b

which is dense in the periods alone. Each v_b follows given e. A name that starts with `d_` is the
derivative of the final scalar in the quantity named.
"""

import math

import numpy as np

from creditbayes.numerics.checks import Array
from creditbayes.numerics.cholesky import factorise, gram, precision_pullback
from creditbayes.numerics.whitening import bands_of, bands_pullback, blend_of, blend_pullback
from creditbayes.runtime.native import kernel, subroutine


@subroutine
def _factorise(
    alpha: Array,
    beta: Array,
    base: Array,
    shift: Array,
    filters: Array,
    mean: Array,
    precision: Array,
    w: Array,
    h: Array,
) -> tuple[Array, ...]:
    """d, the mean of v where e is 0, G = C diag(1 / d), and L⁻¹ [I | e's linear term]."""
    periods = len(shift)
    buckets = len(alpha)
    bands = bands_of(filters, periods)
    q = np.zeros((periods, periods))
    solved = np.zeros((periods, periods + 1))
    coupling = np.empty((periods, buckets))
    d = np.zeros(buckets)
    centre = np.zeros(buckets)
    for t in range(periods):
        pivot = total = 0.0
        for b in range(buckets):
            weight = w[t * buckets + b]
            pull = h[t * buckets + b] - weight * (base[b] + beta[b] * shift[t])
            pivot += weight * beta[b] * beta[b]
            total += beta[b] * pull
            d[b] += weight * alpha[b] * alpha[b]
            centre[b] += alpha[b] * pull
            coupling[t, b] = weight * alpha[b] * beta[b]
        for lag in range(min(t, 2) + 1):
            q[t, t - lag] = bands[t, lag]
        q[t, t] += pivot
        solved[t, t] = 1.0
        solved[t, periods] = total
    for b in range(buckets):
        d[b] += precision[b]
        centre[b] = (centre[b] + precision[b] * mean[b]) / d[b]
    g = np.empty((periods, buckets))
    for t in range(periods):
        total = 0.0
        for b in range(buckets):
            g[t, b] = coupling[t, b] / d[b]
            total += coupling[t, b] * centre[b]
        solved[t, periods] -= total
        for s in range(t + 1):
            total = 0.0
            for b in range(buckets):
                total += g[t, b] * coupling[s, b]
            q[t, s] -= total
    factorise(q, solved)
    return d, centre, g, solved


@kernel
def unwhiten_wide(
    z_v: Array,
    z_e: Array,
    alpha: Array,
    beta: Array,
    base: Array,
    shift: Array,
    filters: Array,
    blend: Array,
    mean: Array,
    precision: Array,
    w_tables: Array,
    h_tables: Array,
) -> tuple[Array, Array, Array]:
    """v, e and the log Jacobian, which is an array of one element."""
    w = blend_of(blend, w_tables)
    h = blend_of(blend, h_tables)
    d, v, g, solved = _factorise(alpha, beta, base, shift, filters, mean, precision, w, h)
    e = np.zeros(len(z_e))
    log_jacobian = np.zeros(1)
    for t in range(len(e)):
        log_jacobian[0] += math.log(solved[t, t])
        for s in range(t, len(e)):
            e[t] += solved[s, t] * (solved[s, -1] + z_e[s])
        move = e[t]
        for b in range(len(v)):
            v[b] -= g[t, b] * move
    for b in range(len(v)):
        v[b] += z_v[b] / math.sqrt(d[b])
        log_jacobian[0] -= 0.5 * math.log(d[b])
    return v, e, log_jacobian


@kernel
def unwhiten_wide_pullback(
    z_v: Array,
    z_e: Array,
    alpha: Array,
    beta: Array,
    base: Array,
    shift: Array,
    filters: Array,
    blend: Array,
    mean: Array,
    precision: Array,
    w_tables: Array,
    h_tables: Array,
    v: Array,
    e: Array,
    log_jacobian: Array,
    d_v: Array,
    d_e: Array,
    d_jacobian: Array,
) -> tuple[Array, ...]:
    """The derivatives in the first eight inputs of `unwhiten_wide`."""
    w = blend_of(blend, w_tables)
    h = blend_of(blend, h_tables)
    d, centre, g, solved = _factorise(alpha, beta, base, shift, filters, mean, precision, w, h)
    periods = len(shift)
    buckets = len(alpha)

    d_z_e = np.zeros(periods)
    for t in range(periods):
        total = d_e[t]
        for b in range(buckets):
            total -= g[t, b] * d_v[b]
        for s in range(t, periods):
            d_z_e[s] += solved[s, t] * total
    d_total = np.zeros(periods)
    for t in range(periods):
        for s in range(t, periods):
            d_total[t] += solved[s, t] * d_z_e[s]
    d_explained = precision_pullback(solved, z_e, d_z_e, d_jacobian[0])
    through_q = gram(np.ascontiguousarray(d_explained[:periods, :periods]), g)

    d_z_v = np.empty(buckets)
    d_linear = np.empty(buckets)
    d_d = np.empty(buckets)
    for b in range(buckets):
        d_z_v[b] = d_v[b] / math.sqrt(d[b])
        d_linear[b] = d_v[b] / d[b]
        d_d[b] = (0.5 * d_z_v[b] * z_v[b] - d_v[b] * v[b] - 0.5 * d_jacobian[0]) / d[b]
    for t in range(periods):
        for b in range(buckets):
            d_linear[b] -= d_total[t] * g[t, b]
            d_d[b] += g[t, b] * (d_total[t] * centre[b] - 0.5 * through_q[t, b])

    d_alpha = np.zeros(buckets)
    d_beta = np.zeros(buckets)
    d_base = np.zeros(buckets)
    d_shift = np.zeros(periods)
    d_bands = np.zeros((periods, 3))
    for t in range(periods):
        for lag in range(1, min(t, 2) + 1):
            d_bands[t, lag] = -d_explained[t, t - lag]
        d_bands[t, 0] = d_pivot = -0.5 * d_explained[t, t]
        for b in range(buckets):
            cell = t * buckets + b
            known = base[b] + beta[b] * shift[t]
            weight = w[cell]
            pull = h[cell] - weight * known
            d_coupling = through_q[t, b] - d_total[t] * centre[b] - e[t] * d_v[b] / d[b]
            d_h = beta[b] * d_total[t] + alpha[b] * d_linear[b]
            d_alpha[b] += d_linear[b] * pull + weight * (
                d_coupling * beta[b] + 2 * d_d[b] * alpha[b]
            )
            d_beta[b] += d_total[t] * pull - weight * d_h * shift[t]
            d_beta[b] += weight * (d_coupling * alpha[b] + 2 * d_pivot * beta[b])
            d_base[b] -= weight * d_h
            d_shift[t] -= weight * d_h * beta[b]
            d_w = (d_coupling * beta[b] + d_d[b] * alpha[b]) * alpha[b]
            w[cell] = d_w + d_pivot * beta[b] * beta[b] - d_h * known
            h[cell] = d_h
    d_blend = blend_pullback(w, h, w_tables, h_tables)  # By now w and h hold their derivatives.
    d_filters = bands_pullback(filters, d_bands, periods)
    return d_z_v, d_z_e, d_alpha, d_beta, d_base, d_shift, d_filters, d_blend
