"""Linear recursions with a memory of two periods."""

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

    With A the recursion's matrix, the sum is the first entry of (I − A ⊗ … ⊗ A)⁻¹.
    """
    step = np.zeros((len(first), 2, 2))
    step[:, 0, 0] = first
    step[:, 0, 1] = second
    step[:, 1, 0] = 1
    product = np.ones((len(first), 1, 1))
    for _ in range(power):
        size = 2 * product.shape[1]
        product = np.einsum("dij,dkl->dikjl", product, step).reshape(-1, size, size)
    identity = np.eye(2**power)
    return np.linalg.solve(identity - product, identity[0])[:, 0]
