"""The map from standard normal coordinates to the coefficients of a system of regressions.

    shock_et = Σ_f mix_eft (y_ft − Σ_j b_fj x_jt) ~ N(0, 1),   b_fj ~ N(mean_fj, 1 / precision_fj)

Stacked, the shocks are r − A b, so b has the precision Q = AᵀA + diag(precision) = L Lᵀ.
`coefficients` returns b = mode + L⁻ᵀ z and the log Jacobian. `coefficients_pullback` is its
reverse-mode derivative, in which `d_x` is the derivative of the final scalar in x.
"""

import math
from typing import Any

import numpy as np

from creditbayes.numerics.checks import Array
from creditbayes.numerics.cholesky import factorise, gram, precision_pullback
from creditbayes.runtime.native import kernel, subroutine


@subroutine
def _factorise(x: Array, y: Array, mix: Array, mean: Array, precision: Array) -> Any:
    """[A | r], and L⁻¹ [I | the linear term]."""
    (equations, terms), periods = mean.shape, x.shape[1]
    size = equations * terms
    system = np.zeros((equations * periods, size + 1))
    for e in range(equations):
        for t in range(periods):
            for f in range(equations):
                system[e * periods + t, size] += mix[e, f, t] * y[f, t]
                for j in range(terms):
                    system[e * periods + t, f * terms + j] = mix[e, f, t] * x[j, t]
    root, solved = gram(system, system), np.zeros((size, size + 1))  # L overwrites AᵀA.
    for i in range(size):
        own = precision[i // terms, i % terms]
        solved[i, i], solved[i, size] = 1.0, root[i, size] + own * mean[i // terms, i % terms]
        root[i, i] += own
    factorise(root, solved)
    return system, solved


@kernel
def coefficients(
    z: Array, x: Array, y: Array, mix: Array, mean: Array, precision: Array, zero: Array
) -> tuple[Array, Array]:
    """b, and the log Jacobian in the shape of `zero`, which has one element."""
    solved, terms = _factorise(x, y, mix, mean, precision)[1], z.shape[1]
    b, log_jacobian = np.zeros(z.shape), np.zeros(len(zero))
    for i in range(z.size):
        log_jacobian[0] += math.log(solved[i, i])
        for j in range(i + 1):
            b[j // terms, j % terms] += solved[i, j] * (solved[i, -1] + z[i // terms, i % terms])
    return b, log_jacobian


@kernel
def coefficients_pullback(
    z: Array,
    x: Array,
    y: Array,
    mix: Array,
    mean: Array,
    precision: Array,
    zero: Array,
    b: Array,
    log_jacobian: Array,
    d_b: Array,
    d_jacobian: Array,
) -> tuple[Array, Array, Array, Array]:
    """The derivatives in z, x, y and mix."""
    system, solved = _factorise(x, y, mix, mean, precision)
    (equations, terms), periods, size = z.shape, x.shape[1], z.size
    u = np.zeros(size)
    for i in range(size):
        for j in range(i + 1):
            u[i] += solved[i, j] * d_b[j // terms, j % terms]
    # Minus twice the derivative in [A | r]ᵀ [A | r].
    d_products = precision_pullback(solved, z.ravel(), u, d_jacobian[0])
    d_products[size, size] = 0.0
    for j in range(size):
        d_linear = 0.0
        for i in range(size):
            d_linear -= solved[i, j] * u[i]
        d_products[j, size] = d_products[size, j] = d_linear

    d_x, d_y, d_mix = np.zeros(x.shape), np.zeros(y.shape), np.zeros(mix.shape)
    for e in range(equations):
        for t in range(periods):
            for f in range(equations):
                for j in range(terms + 1):
                    column, d_entry = f * terms + j if j < terms else size, 0.0
                    for k in range(size + 1):
                        d_entry -= system[e * periods + t, k] * d_products[column, k]
                    if j < terms:
                        d_x[j, t] += d_entry * mix[e, f, t]
                        d_mix[e, f, t] += d_entry * x[j, t]
                    else:
                        d_y[f, t] += d_entry * mix[e, f, t]
                        d_mix[e, f, t] += d_entry * y[f, t]
    return u.reshape(z.shape), d_x, d_y, d_mix
