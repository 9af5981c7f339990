"""How a model describes the shape of its posterior, so that the sampler can straighten it.

A description changes the sampler's coordinates and never the posterior. It speaks of a variable's
unconstrained value: the log of a scale, the probit of a probability.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from creditbayes.models.graph.backend import Built, Tensor, Value
from creditbayes.numerics.laplace import Expansion


@dataclass(frozen=True)
class Located:
    """Given the other variables, `variable` is about rotation @ (centre + scale · N(0, 1)).

    Below `wall`, if there is one, its density falls much faster than a normal's.
    """

    variable: Tensor
    centre: Value = 0.0
    scale: Value = 1.0
    rotation: Value = None
    wall: Value = None


@dataclass(frozen=True)
class Tabulated:
    """The scalar `variable` has about this `log_density` on a `grid`, up to a constant."""

    variable: Tensor
    grid: np.ndarray
    log_density: np.ndarray


@dataclass(frozen=True)
class Regression:
    """Given the other variables, `variables` are coefficients as in `numerics.regression`.

    Each has a row for every equation, and they stand side by side in b.
    """

    variables: tuple[Tensor, ...]
    x: Value
    y: Value
    mix: Value
    mean: Value
    precision: Value


@dataclass(frozen=True)
class Linear:
    """The thresholds as ν = offset + basis @ v, where v stacks the `variables`' values.

    The prior of v is about normal, with this `mean` and diagonal `precision`.
    """

    variables: tuple[Tensor, ...]
    offset: Value
    basis: np.ndarray
    mean: np.ndarray
    precision: np.ndarray

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The prior mean and covariance of ν; a broad guess if v does not decide all of it."""
        buckets, size = self.basis.shape
        if size < buckets:
            return np.full(buckets, -2.3), 1 + np.eye(buckets)
        return self.basis @ self.mean, self.basis / self.precision @ self.basis.T


@dataclass(frozen=True)
class LatentFactor:
    """Counts whose probits are alpha_b ν_b + beta_b (shift_t + cycle_t), for a linear cycle.

    `laws` are the cycle's: each has the weights of the last two periods, and the shock's scale.
    """

    cycle: Tensor
    thresholds: Linear
    alpha: Value
    beta: Value
    shift: Value
    laws: Sequence[tuple[Value, Value, Value]]
    likelihood: Expansion

    @property
    def variables(self) -> tuple[Tensor, ...]:
        return (*self.thresholds.variables, self.cycle)


@dataclass(frozen=True)
class Mapped:
    """The `variables` are about `function` of standard normals, one tensor for each.

    It gives their values, and its log Jacobian up to a constant. It must be one to one.
    """

    variables: tuple[Tensor, ...]
    function: Callable[..., tuple[Sequence[Tensor], Tensor]]


type Description = Located | Tabulated | LatentFactor | Regression | Mapped


def descriptions(built: Built) -> list[Description]:
    """All that a graph says of itself, but for what concerns a fixed parameter."""
    return [
        description
        for description in (built.describe(built) if hasattr(built, "describe") else [])
        if isinstance(description, LatentFactor | Regression | Mapped)
        or description.variable in built.free_RVs
    ]
