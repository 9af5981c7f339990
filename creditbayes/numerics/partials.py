"""The pullback of any kernel of two vectors that gives its value and both partial derivatives."""

import numpy as np

from creditbayes.numerics.checks import Array
from creditbayes.runtime.native import kernel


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
    """The derivatives in x and y, through the value alone."""
    d_x, d_y = np.empty(len(x)), np.empty(len(x))
    for i in range(len(x)):
        d_x[i], d_y[i] = d_value[i] * by_x[i], d_value[i] * by_y[i]
    return d_x, d_y
