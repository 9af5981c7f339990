"""The map from standard normal coordinates to the bucket coefficients v and the factor path e.

    probit_tb = base_b + alpha_b (M v)_b + beta_b (shift_t + e_t)
    v ~ N(mean, diag(1 / precision)),   e ~ AR(1) with persistence θ and unit variance

Each cell's log-likelihood is taken as h η − w η²/2, with w and h a blend of flat tables. The
precision of (e, v) is then tridiagonal in e and dense only in v, so its Cholesky factor

    L = [[bidiagonal(root, below), 0], [(G M)ᵀ, R]]

costs periods × buckets². `unwhiten` returns (v, e) = mean + L⁻ᵀ z and the log Jacobian, and
`unwhiten_pullback` is its reverse-mode derivative: the same steps, backwards. A name that starts
with `d_` is the derivative of the final scalar in the quantity named.
"""

import math
from typing import Any

import numpy as np

from creditbayes.runtime.native import kernel, subroutine

type Array = np.ndarray


@subroutine
def gram(a: Array, b: Array) -> Array:
    """aᵀ b."""
    out = np.zeros((a.shape[1], b.shape[1]))
    for k in range(a.shape[0]):
        for i in range(a.shape[1]):
            for j in range(b.shape[1]):
                out[i, j] += a[k, i] * b[k, j]
    return out


@subroutine
def _blend(weights: Array, tables: Array) -> Array:
    out = np.zeros(tables.shape[1])
    for i in range(len(tables)):
        for cell in range(len(out)):
            out[cell] += weights[i] * tables[i, cell]
    return out


@subroutine
def _factorise(
    alpha: Array,
    beta: Array,
    base: Array,
    shift: Array,
    theta: float,
    basis: Array,
    mean: Array,
    precision: Array,
    w: Array,
    h: Array,
) -> Any:
    """L, and L⁻¹ of the linear term. `solved` is R⁻¹ [Mᵀ | v's linear term]."""
    periods, buckets = len(shift), len(alpha)
    size = basis.shape[1]
    noise = 1 - theta * theta
    root, below, s = np.empty(periods), np.zeros(periods + 1), np.empty(periods)
    g, diagonal, linear = np.empty((periods, buckets)), np.zeros(buckets), np.zeros(buckets)
    for t in range(periods):
        pivot = 1 + ((t > 0) + (t < periods - 1)) * theta * theta / noise
        total = 0.0
        for b in range(buckets):
            weight = w[t * buckets + b]
            pull = h[t * buckets + b] - weight * (base[b] + beta[b] * shift[t])
            pivot += weight * beta[b] * beta[b]
            total += beta[b] * pull
            diagonal[b] += weight * alpha[b] * alpha[b]
            linear[b] += alpha[b] * pull
            g[t, b] = weight * alpha[b] * beta[b]
        if t > 0:
            below[t] = -theta / noise / root[t - 1]
            total -= below[t] * s[t - 1]
            for b in range(buckets):
                g[t, b] -= below[t] * g[t - 1, b]
        root[t] = math.sqrt(pivot - below[t] * below[t])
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
            rest = -r[i, j]
            for k in range(j):
                rest -= r[i, k] * r[j, k]
            r[i, j] = rest / r[j, j] if j < i else math.sqrt(rest + precision[i])
            for b in range(buckets + 1):
                if j < i:
                    solved[i, b] -= r[i, j] * solved[j, b]
                else:
                    solved[i, b] /= r[i, i]
    return root, below, g, s, r, solved


@kernel
def unwhiten(
    z_v: Array,
    z_e: Array,
    alpha: Array,
    beta: Array,
    base: Array,
    shift: Array,
    theta: Array,
    blend: Array,
    basis: Array,
    mean: Array,
    precision: Array,
    w_tables: Array,
    h_tables: Array,
) -> tuple[Array, Array, Array]:
    """v, e and the log Jacobian. `theta` and the Jacobian are arrays of one element."""
    w, h = _blend(blend, w_tables), _blend(blend, h_tables)
    root, below, g, s, r, solved = _factorise(
        alpha, beta, base, shift, theta[0], basis, mean, precision, w, h
    )
    periods, buckets = len(shift), len(alpha)
    v, e, nu, log_jacobian = np.empty(len(z_v)), np.empty(periods), np.zeros(buckets), np.zeros(1)
    for i in range(len(v) - 1, -1, -1):
        rest = solved[i, buckets] + z_v[i]
        for j in range(i + 1, len(v)):
            rest -= r[j, i] * v[j]
        v[i] = rest / r[i, i]
        log_jacobian[0] -= math.log(r[i, i])
        for b in range(buckets):
            nu[b] += basis[b, i] * v[i]
    later = 0.0
    for t in range(periods - 1, -1, -1):
        rest = s[t] + z_e[t] - below[t + 1] * later
        for b in range(buckets):
            rest -= g[t, b] * nu[b]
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
    theta: Array,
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
    w, h = _blend(blend, w_tables), _blend(blend, h_tables)
    root, below, g, s, r, solved = _factorise(
        alpha, beta, base, shift, theta[0], basis, mean, precision, w, h
    )
    periods, buckets = len(shift), len(alpha)
    size = len(v)

    d_z_e, d_nu = np.empty(periods), np.zeros(buckets)
    earlier = 0.0
    for t in range(periods):
        d_z_e[t] = earlier = (d_e[t] - below[t] * earlier) / root[t]
        for b in range(buckets):
            d_nu[b] -= earlier * g[t, b]

    d_z_v, nu, d_linear = np.empty(size), np.zeros(buckets), np.zeros(buckets)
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
    # Through the mean, the Cholesky factor and the determinant, in the frame where R is I.
    inner = np.empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            through_mean = d_z_v[i] * solved[j, buckets] + d_z_v[j] * solved[i, buckets]
            inner[i, j] = inner[j, i] = through_mean + z_v[i] * d_z_v[j]
        inner[i, i] += d_jacobian[0]
    d_explained = gram(gram(inner, solved), solved)

    d_alpha, d_beta, d_base = np.zeros(buckets), np.zeros(buckets), np.zeros(buckets)
    d_shift, d_theta, d_g = np.zeros(periods), np.zeros(1), np.zeros(buckets)
    d_blend = np.zeros(len(blend))
    scale = 1 / (1 - theta[0] * theta[0]) ** 2
    d_total, d_below = 0.0, 0.0  # Like d_g, these hold period t + 1's values on entry.
    for t in range(periods - 1, -1, -1):
        d_s = d_z_e[t] - below[t + 1] * d_total
        d_root = -d_z_e[t] * e[t] - (d_jacobian[0] + d_below * below[t + 1]) / root[t]
        d_theta[0] -= d_below / root[t] * (1 + theta[0] * theta[0]) * scale
        for b in range(buckets):
            rest = -below[t + 1] * d_g[b] - d_z_e[t] * nu[b] - s[t] * d_linear[b]
            for c in range(buckets):
                rest += d_explained[b, c] * g[t, c]
            d_g[b] = rest / root[t]
            d_root -= d_g[b] * g[t, b]
            d_s -= g[t, b] * d_linear[b]
        d_total = d_s / root[t]
        d_pivot = (d_root - d_total * s[t]) / (2 * root[t])
        d_theta[0] += d_pivot * ((t > 0) + (t < periods - 1)) * 2 * theta[0] * scale
        if t > 0:
            d_below = -d_z_e[t - 1] * e[t] - d_total * s[t - 1] - 2 * below[t] * d_pivot
            for b in range(buckets):
                d_below -= d_g[b] * g[t - 1, b]
        for b in range(buckets):
            known, cell = base[b] + beta[b] * shift[t], t * buckets + b
            weight = w[cell]
            pull, d_h = h[cell] - weight * known, beta[b] * d_total + alpha[b] * d_linear[b]
            d_alpha[b] += d_linear[b] * pull
            d_alpha[b] += weight * (d_g[b] * beta[b] - d_explained[b, b] * alpha[b])
            d_beta[b] += d_total * pull - weight * d_h * shift[t]
            d_beta[b] += weight * (d_g[b] * alpha[b] + 2 * d_pivot * beta[b])
            d_base[b] -= weight * d_h
            d_shift[t] -= weight * d_h * beta[b]
            d_w = (d_g[b] * beta[b] - 0.5 * d_explained[b, b] * alpha[b]) * alpha[b]
            w[cell], h[cell] = d_w + d_pivot * beta[b] * beta[b] - d_h * known, d_h
    for i in range(len(blend)):  # By now w and h hold their own derivatives.
        total = 0.0
        for cell in range(len(w)):
            total += w[cell] * w_tables[i, cell] + h[cell] * h_tables[i, cell]
        d_blend[i] = total
    return d_z_v, d_z_e, d_alpha, d_beta, d_base, d_shift, d_theta, d_blend
