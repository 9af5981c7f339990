"""Small dense normal distributions, for kernels: x = Q⁻¹ r + L⁻ᵀ z, where Q = L Lᵀ."""

import math

import numpy as np

from creditbayes.numerics.checks import Array
from creditbayes.runtime.native import subroutine


@subroutine
def gram(a: Array, b: Array) -> Array:
    """aᵀ b."""
    out = np.zeros((a.shape[1], b.shape[1]))
    for k in range(a.shape[0]):
        for i in range(a.shape[1]):
            weight = a[k, i]
            for j in range(b.shape[1]):
                out[i, j] += weight * b[k, j]
    return out


@subroutine
def factorise(q: Array, solved: Array) -> None:
    """Write L over the lower triangle of `q`, and multiply `solved` by L⁻¹. It ends with r."""
    for i in range(len(solved)):
        for j in range(i + 1):
            rest = q[i, j]
            for k in range(j):
                rest -= q[i, k] * q[j, k]
            q[i, j] = entry = rest / q[j, j] if j < i else math.sqrt(rest)
            for k in range(solved.shape[1]):
                if j < i:
                    solved[i, k] -= entry * solved[j, k]
                else:
                    solved[i, k] /= entry


@subroutine
def precision_pullback(solved: Array, z: Array, d_z: Array, d_jacobian: float) -> Array:
    """−2 times the derivative in Q, through the mean, L and the log Jacobian, which is −log |L|.

    It is for the variables whose columns were in `solved`, and `d_z` is the derivative in z.
    """
    inner = np.empty((len(z), len(z)))  # In the frame where L is I.
    for i in range(len(z)):
        for j in range(i + 1):
            through_mean = d_z[i] * solved[j, -1] + d_z[j] * solved[i, -1]
            inner[i, j] = inner[j, i] = through_mean + z[i] * d_z[j]
        inner[i, i] += d_jacobian
    return gram(gram(inner, solved), solved)
