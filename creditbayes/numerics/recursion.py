"""Linear recursions with a memory of two periods."""

import math

import numpy as np

from creditbayes.runtime.native import kernel


@kernel
def follow(forcing: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """x_t = first_t x_(t−1) + second_t x_(t−2) + forcing_t along each row, from zeros."""
    path = np.empty(forcing.shape)
    for row in range(forcing.shape[0]):
        last = earlier = 0.0
        for t in range(forcing.shape[1]):
            path[row, t] = first[row, t] * last + second[row, t] * earlier + forcing[row, t]
            earlier = last
            last = path[row, t]
    return path


@kernel
def follow_pullback(
    forcing: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    path: np.ndarray,
    cotangent: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gradient in each argument of `follow`."""
    by_forcing = np.empty(path.shape)
    by_first = np.empty(path.shape)
    by_second = np.empty(path.shape)
    for row in range(path.shape[0]):
        from_next = from_later = 0.0
        for t in range(path.shape[1] - 1, -1, -1):
            total = cotangent[row, t] + from_next
            from_next = from_later + total * first[row, t]
            from_later = total * second[row, t]
            by_forcing[row, t] = total
            by_first[row, t] = total * path[row, t - 1] if t > 0 else 0.0
            by_second[row, t] = total * path[row, t - 2] if t > 1 else 0.0
    return by_forcing, by_first, by_second


def impulse_sum(first: np.ndarray, second: np.ndarray, power: int) -> np.ndarray:
    """Σ ψ_j^power over the responses ψ of a stable recursion to one unit of forcing, by draw.

    Let m_k be ψ_j^(power − k) ψ_(j−1)^k. One step of the recursion takes m to A m, by the binomial
    theorem, so the sum is the first entry of (I − A)⁻¹.
    """
    step = np.zeros((len(first), power + 1, power + 1))
    for k in range(power + 1):
        for i in range(power - k + 1):
            step[:, k, i] = math.comb(power - k, i) * first ** (power - k - i) * second**i
    identity = np.eye(power + 1)
    return np.linalg.solve(identity - step, identity[0])[:, 0]
