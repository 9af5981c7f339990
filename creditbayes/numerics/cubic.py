"""Interpolation between evenly spaced values, for kernels."""

import numpy as np

from creditbayes.runtime.native import inlined


@inlined
def cubic(values: np.ndarray, k: int, u: float) -> float:
    """The cubic through the four values around k and k + 1, at k + u."""
    ends = (u - 2) * values[k - 1] - (u + 1) * values[k + 2]
    middle = (u - 1) * values[k] - u * values[k + 1]
    return (u + 1) * (u - 2) * middle / 2 - u * (u - 1) * ends / 6
