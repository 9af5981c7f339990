"""The map from standard normal coordinates to the bucket coefficients v and the factor path e.

    probit_tb = base_b + alpha_b (M v)_b + beta_b (shift_t + e_t)
    v ~ N(mean, diag(1 / precision)),   c₀ e_t + c₁ e_(t−1) + c₂ e_(t−2) ~ N(0, 1)

`filters` holds c for the first period, then for the second, and so on; the last serves the rest.
Each cell's log-likelihood is taken as h η − w η²/2, with w and h a blend of flat tables. The
precision of (e, v) is then banded in e and dense only in v, so its Cholesky factor

    L = [[banded(root, below, far), 0], [(G M)ᵀ, R]]

costs periods × buckets². `unwhiten` returns (v, e) = mean + L⁻ᵀ z and the log Jacobian, and
`unwhiten_pullback` is its reverse-mode derivative: the same steps, backwards. A name that starts
with `d_` is the derivative of the final scalar in the quantity named. Arrays by period have two
spare rows at the end, which stand for the periods both after the last and before the first.
"""

import math

import numpy as np

from creditbayes.numerics.checks import Array
from creditbayes.numerics.cholesky import factorise, gram, precision_pullback
from creditbayes.runtime.native import kernel, subroutine


@subroutine
def blend_of(weights: Array, tables: Array) -> Array:
    """The weighted sum of the tables."""
    out = np.zeros(tables.shape[1])
    for i in range(len(tables)):
        weight = weights[i]
        for cell in range(len(out)):
            out[cell] += weight * tables[i, cell]
    return out


@subroutine
def blend_pullback(d_w: Array, d_h: Array, w_tables: Array, h_tables: Array) -> Array:
    """The derivative in the weights that blend both sets of tables."""
    d_blend = np.zeros(len(w_tables))
    for i in range(len(d_blend)):
        total = 0.0
        for cell in range(len(d_w)):
            total += d_w[cell] * w_tables[i, cell] + d_h[cell] * h_tables[i, cell]
        d_blend[i] = total
    return d_blend


@subroutine
def bands_of(filters: Array, periods: int) -> Array:
    """The prior precision of e: row t has the entries (t, t), (t, t − 1) and (t, t − 2)."""
    bands = np.zeros((periods, 3))
    for t in range(periods):
        at = min(3 * t, len(filters) - 3)
        for j in range(min(t, 2) + 1):
            for i in range(j + 1):
                bands[t - i, j - i] += filters[at + i] * filters[at + j]
    return bands


@subroutine
def bands_pullback(filters: Array, d_bands: Array, periods: int) -> Array:
    """The derivative in the filters."""
    d_filters = np.zeros(len(filters))
    for t in range(periods):
        at = min(3 * t, len(filters) - 3)
        for j in range(min(t, 2) + 1):
            for i in range(j + 1):
                d_filters[at + i] += d_bands[t - i, j - i] * filters[at + j]
                d_filters[at + j] += d_bands[t - i, j - i] * filters[at + i]
    return d_filters


@subroutine
def _factorise(
    alpha: Array,
    beta: Array,
    base: Array,
    shift: Array,
    filters: Array,
    basis: Array,
    mean: Array,
    precision: Array,
    w: Array,
    h: Array,
) -> tuple[Array, ...]:
    """L, and L⁻¹ of the linear term. `solved` is R⁻¹ [Mᵀ | v's linear term]."""
    periods = len(shift)
    buckets = len(alpha)
    size = basis.shape[1]
    bands = bands_of(filters, periods)
    root = np.zeros(periods + 2)
    root[-1] = root[-2] = 1.0
    below = np.zeros(periods + 2)
    far = np.zeros(periods + 2)
    s = np.zeros(periods + 2)
    g = np.zeros((periods + 2, buckets))
    diagonal = np.zeros(buckets)
    linear = np.zeros(buckets)
    for t in range(periods):
        far[t] = bands[t, 2] / root[t - 2]
        below[t] = (bands[t, 1] - far[t] * below[t - 1]) / root[t - 1]
        pivot = bands[t, 0] - below[t] * below[t] - far[t] * far[t]
        total = -below[t] * s[t - 1] - far[t] * s[t - 2]
        for b in range(buckets):
            weight = w[t * buckets + b]
            pull = h[t * buckets + b] - weight * (base[b] + beta[b] * shift[t])
            pivot += weight * beta[b] * beta[b]
            total += beta[b] * pull
            diagonal[b] += weight * alpha[b] * alpha[b]
            linear[b] += alpha[b] * pull
            g[t, b] = weight * alpha[b] * beta[b] - below[t] * g[t - 1, b] - far[t] * g[t - 2, b]
        root[t] = math.sqrt(pivot)
        s[t] = total / root[t]
        for b in range(buckets):
            g[t, b] /= root[t]
            linear[b] -= g[t, b] * s[t]

    explained = gram(g, g)
    for b in range(buckets):
        explained[b, b] -= diagonal[b]
    r = gram(gram(explained, basis), basis)  # Minus the Schur complement; R overwrites it.
    solved = np.empty((size, buckets + 1))
    for i in range(size):
        solved[i, buckets] = precision[i] * mean[i]
        for b in range(buckets):
            solved[i, b] = basis[b, i]
            solved[i, buckets] += basis[b, i] * linear[b]
        for j in range(i + 1):
            r[i, j] = -r[i, j]
        r[i, i] += precision[i]
    factorise(r, solved)
    return root, below, far, g, s, r, solved


@kernel
def unwhiten(
    z_v: Array,
    z_e: Array,
    alpha: Array,
    beta: Array,
    base: Array,
    shift: Array,
    filters: Array,
    blend: Array,
    basis: Array,
    mean: Array,
    precision: Array,
    w_tables: Array,
    h_tables: Array,
) -> tuple[Array, Array, Array]:
    """v, e and the log Jacobian, which is an array of one element."""
    w = blend_of(blend, w_tables)
    h = blend_of(blend, h_tables)
    root, below, far, g, s, r, solved = _factorise(
        alpha, beta, base, shift, filters, basis, mean, precision, w, h
    )
    periods = len(shift)
    buckets = len(alpha)
    v = np.empty(len(z_v))
    e = np.empty(periods)
    nu = np.zeros(buckets)
    log_jacobian = np.zeros(1)
    for i in range(len(v) - 1, -1, -1):
        rest = solved[i, buckets] + z_v[i]
        for j in range(i + 1, len(v)):
            rest -= r[j, i] * v[j]
        v[i] = rest / r[i, i]
        log_jacobian[0] -= math.log(r[i, i])
        for b in range(buckets):
            nu[b] += basis[b, i] * v[i]
    later = latest = 0.0
    for t in range(periods - 1, -1, -1):
        rest = s[t] + z_e[t] - below[t + 1] * later - far[t + 2] * latest
        for b in range(buckets):
            rest -= g[t, b] * nu[b]
        latest = later
        e[t] = later = rest / root[t]
        log_jacobian[0] -= math.log(root[t])
    return v, e, log_jacobian


@kernel
def unwhiten_pullback(
    z_v: Array,
    z_e: Array,
    alpha: Array,
    beta: Array,
    base: Array,
    shift: Array,
    filters: Array,
    blend: Array,
    basis: Array,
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
    """The derivatives in the first eight inputs of `unwhiten`, given its outputs and theirs."""
    w = blend_of(blend, w_tables)
    h = blend_of(blend, h_tables)
    root, below, far, g, s, r, solved = _factorise(
        alpha, beta, base, shift, filters, basis, mean, precision, w, h
    )
    periods = len(shift)
    buckets = len(alpha)
    size = len(v)

    d_z_e = np.zeros(periods + 2)
    d_nu = np.zeros(buckets)
    for t in range(periods):
        d_z_e[t] = (d_e[t] - below[t] * d_z_e[t - 1] - far[t] * d_z_e[t - 2]) / root[t]
        for b in range(buckets):
            d_nu[b] -= d_z_e[t] * g[t, b]

    d_z_v = np.empty(size)
    nu = np.zeros(buckets)
    d_linear = np.zeros(buckets)
    for i in range(size):
        rest = d_v[i]
        for b in range(buckets):
            rest += basis[b, i] * d_nu[b]
            nu[b] += basis[b, i] * v[i]
        for j in range(i):
            rest -= r[i, j] * d_z_v[j]
        d_z_v[i] = rest / r[i, i]
        for b in range(buckets):
            d_linear[b] += solved[i, b] * d_z_v[i]
    d_explained = precision_pullback(solved, z_v, d_z_v, d_jacobian[0])

    d_alpha = np.zeros(buckets)
    d_beta = np.zeros(buckets)
    d_base = np.zeros(buckets)
    d_shift = np.zeros(periods)
    d_total = np.zeros(periods + 2)
    d_g = np.zeros((periods + 2, buckets))
    d_bands = np.zeros((periods + 2, 3))
    for t in range(periods - 1, -1, -1):
        d_s = d_z_e[t] - below[t + 1] * d_total[t + 1] - far[t + 2] * d_total[t + 2]
        d_root = -d_z_e[t] * e[t] - d_jacobian[0] / root[t]
        d_root -= d_bands[t + 1, 1] * below[t + 1] + d_bands[t + 2, 2] * far[t + 2]
        d_below = -d_z_e[t - 1] * e[t] - d_bands[t + 1, 1] * far[t + 1]
        d_far = -d_z_e[t - 2] * e[t]
        for b in range(buckets):
            rest = -below[t + 1] * d_g[t + 1, b] - far[t + 2] * d_g[t + 2, b]
            rest -= d_z_e[t] * nu[b] + s[t] * d_linear[b]
            for c in range(buckets):
                rest += d_explained[b, c] * g[t, c]
            d_g[t, b] = rest / root[t]
            d_root -= d_g[t, b] * g[t, b]
            d_below -= d_g[t, b] * g[t - 1, b]
            d_far -= d_g[t, b] * g[t - 2, b]
            d_s -= g[t, b] * d_linear[b]
        d_total[t] = d_s / root[t]
        d_pivot = (d_root - d_total[t] * s[t]) / (2 * root[t])
        d_below -= d_total[t] * s[t - 1] + 2 * below[t] * d_pivot
        d_far -= d_total[t] * s[t - 2] + 2 * far[t] * d_pivot
        d_bands[t, 0] = d_pivot
        d_bands[t, 1] = d_below / root[t - 1]
        d_bands[t, 2] = (d_far - d_bands[t, 1] * below[t - 1]) / root[t - 2]
        for b in range(buckets):
            cell = t * buckets + b
            known = base[b] + beta[b] * shift[t]
            weight = w[cell]
            pull = h[cell] - weight * known
            d_h = beta[b] * d_total[t] + alpha[b] * d_linear[b]
            d_alpha[b] += d_linear[b] * pull
            d_alpha[b] += weight * (d_g[t, b] * beta[b] - d_explained[b, b] * alpha[b])
            d_beta[b] += d_total[t] * pull - weight * d_h * shift[t]
            d_beta[b] += weight * (d_g[t, b] * alpha[b] + 2 * d_pivot * beta[b])
            d_base[b] -= weight * d_h
            d_shift[t] -= weight * d_h * beta[b]
            d_w = (d_g[t, b] * beta[b] - 0.5 * d_explained[b, b] * alpha[b]) * alpha[b]
            w[cell] = d_w + d_pivot * beta[b] * beta[b] - d_h * known
            h[cell] = d_h

    d_blend = blend_pullback(w, h, w_tables, h_tables)  # By now w and h hold their derivatives.
    d_filters = bands_pullback(filters, d_bands, periods)
    return d_z_v, d_z_e[:periods], d_alpha, d_beta, d_base, d_shift, d_filters, d_blend
