"""Small pieces that several kernels share."""

import numpy as np

from creditbayes.numerics.checks import Array
from creditbayes.runtime.native import inlined, kernel


@kernel
def partials_pullback(
    x: Array,
    y: Array,
    value: Array,
    by_x: Array,
    by_y: Array,
    d_value: Array,
    d_by_x: Array,
    d_by_y: Array,
) -> tuple[Array, Array]:
    """The pullback of a kernel of two vectors that gives its value and both partial derivatives."""
    d_x, d_y = np.empty(len(x)), np.empty(len(x))
    for i in range(len(x)):
        d_x[i], d_y[i] = d_value[i] * by_x[i], d_value[i] * by_y[i]
    return d_x, d_y


@inlined
def cubic(values: np.ndarray, k: int, u: float) -> float:
    """The cubic through the four values around k and k + 1, at k + u."""
    ends = (u - 2) * values[k - 1] - (u + 1) * values[k + 2]
    middle = (u - 1) * values[k] - u * values[k + 1]
    return (u + 1) * (u - 2) * middle / 2 - u * (u - 1) * ends / 6
