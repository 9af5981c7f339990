"""How a model describes the shape of its posterior, so that the sampler can straighten it.

A description changes the sampler's coordinates and never the posterior. It speaks of a variable's
unconstrained value: the log of a scale, the probit of a probability.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from creditbayes.numerics.laplace import Expansion


@dataclass(frozen=True)
class Located:
    """Given the other variables, `variable` is about rotation @ (centre + scale · N(0, 1)).

    Below `wall`, if there is one, its density falls much faster than a normal's.
    """

    variable: Any
    centre: Any = 0.0
    scale: Any = 1.0
    rotation: Any = None
    wall: Any = None


@dataclass(frozen=True)
class Tabulated:
    """The scalar `variable` has about this `log_density` on a `grid`, up to a constant."""

    variable: Any
    grid: np.ndarray
    log_density: np.ndarray


@dataclass(frozen=True)
class Regression:
    """Given the other variables, `variables` are coefficients as in `formulas.regression`.

    Each has a row for every equation, and they stand side by side in b.
    """

    variables: tuple[Any, ...]
    x: Any
    y: Any
    mix: Any
    mean: Any
    precision: Any


@dataclass(frozen=True)
class Linear:
    """The thresholds as ν = offset + basis @ v, where v stacks the `variables`' values.

    The prior of v is about normal, with this `mean` and diagonal `precision`.
    """

    variables: tuple[Any, ...]
    offset: Any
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
    """Counts whose probits are alpha_b ν_b + beta_b (shift_t + cycle_t), for an AR(1) cycle."""

    cycle: Any
    thresholds: Linear
    alpha: Any
    beta: Any
    shift: Any
    theta: Any
    likelihood: Expansion

    @property
    def variables(self) -> tuple[Any, ...]:
        return (*self.thresholds.variables, self.cycle)


type Single = Located | Tabulated
type Joint = LatentFactor | Regression


def describe(description: Single | Joint) -> None:
    """Attach a description to the open model. One about a fixed parameter is ignored."""
    model = pm.modelcontext(None)
    if isinstance(description, LatentFactor | Regression) or description.variable in model.free_RVs:
        model.geometry = [*descriptions(model), description]


def descriptions(model: pm.Model) -> list[Single | Joint]:
    """All that a model has described."""
    return getattr(model, "geometry", [])
