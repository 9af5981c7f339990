"""The credit cycle e: a linear recursion of mean 0 and variance 1.

A cycle states its `laws`. Its density, its paths and the sampler's coordinates all follow.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pytensor.tensor as pt

from creditbayes.models.graph.ops import ARRAYS, TENSORS, Backend, Tensor, Value, Values
from creditbayes.models.parts.innovations import INNOVATIONS, Innovation
from creditbayes.priors import Parameter, Prior


class Law(NamedTuple):
    """e_t = first · e_(t−1) + second · e_(t−2) + sd · ε_t."""

    first: Value = 0.0
    second: Value = 0.0
    sd: Value = 1.0

    @property
    def weights(self) -> list[Value]:
        """Those of the periods before, latest first."""
        return [self.first, self.second]


class Spacing(NamedTuple):
    """For each period: how many known ones precede it, the last of them, and how far back it is."""

    known: Value
    previous: Value
    lag: Value = None

    @classmethod
    def of(cls, present: np.ndarray) -> Self:
        """The spacing of a series with gaps."""
        position = np.arange(len(present))
        previous = np.r_[-1, np.maximum.accumulate(np.where(present, position, -1))[:-1]]
        return cls(np.cumsum(present) - present, np.maximum(previous, 0), position - previous)

    @classmethod
    def even(cls, position: Value) -> Self:
        """The spacing of the periods 0, 1, 2 and so on, with no gaps."""
        return cls(position, position - (position > 0))


@dataclass(frozen=True, kw_only=True)
class Cycle(ABC):
    """A kind of cycle. In its methods `p` holds its parameters, which broadcast against paths."""

    shocks: Innovation = INNOVATIONS["normal"]

    @abstractmethod
    def laws(self, p: Values) -> list[Law]:
        """The law of the first period, of the second, and so on. The last serves the rest."""

    def parameters(self) -> dict[str, Parameter]:
        """Its unknowns, with their priors."""
        return self.shocks.parameters()

    def across(self, p: Values, lag: Value) -> Values:
        """The parameters of the cycle as seen only every `lag` periods."""
        return p

    def shape(self, p: Values) -> list[Value]:
        """The parameters of the shocks, in order."""
        return [p[name] for name in self.shocks.parameters()]

    def by_period(self, xp: Backend, p: Values, spacing: Spacing) -> Law:
        """The law that applies to each period."""
        law, *later = self.laws(p if spacing.lag is None else self.across(p, spacing.lag))
        for known, other in enumerate(later, 1):
            pairs = zip(other, law, strict=True)
            law = Law(*(xp.where(spacing.known >= known, new, old) for new, old in pairs))
        return law

    def surprises(self, xp: Backend, p: Values, path: Value, spacing: Spacing) -> Value:
        """The shocks behind a path."""
        law = self.by_period(xp, p, spacing)
        rest = path
        earlier = path
        for weight in law.weights[: len(self.laws(p)) - 1]:
            earlier = earlier[..., spacing.previous]
            rest = rest - weight * earlier
        return rest / law.sd

    def log_density(self, xp: Backend, p: Values, path: Value, spacing: Spacing) -> Value:
        """That of each period of a path, given those before it."""
        shocks = self.surprises(xp, p, path, spacing)
        log_sd = xp.log(self.by_period(xp, p, spacing).sd)
        return self.shocks.logpdf(xp, shocks, *self.shape(p)) - log_sd

    def draw(self, rng: Tensor, size: Tensor, p: Values, length: Tensor) -> tuple[Tensor, Tensor]:
        """The next generator, and random paths as a tensor."""
        rng, shocks = self.shocks.draw(rng, (*size, length), *self.shape(p))
        law = self.by_period(TENSORS, p, Spacing.even(pt.arange(length)))
        first, second, sd = (pt.ones(length) * weight for weight in law)
        recursion = pt.eye(length) - first[:, None] * pt.eye(length, k=-1)
        recursion -= second[:, None] * pt.eye(length, k=-2)
        return rng, (shocks * sd) @ pt.linalg.inv(recursion).T

    def advance(self, p: Values, past: Sequence[np.ndarray], normals: np.ndarray) -> np.ndarray:
        """Paths shaped like `normals`, (draw, ..., period), that follow the values in `past`."""
        rows = normals.reshape(len(normals), -1)
        shocks = self.shocks.from_normal(rows, *self.shape(p)).reshape(normals.shape)
        laws = self.laws({name: ARRAYS.aligned(v, normals.ndim) for name, v in p.items()})
        path = [ARRAYS.aligned(values, normals.ndim) for values in past]
        for shock in np.split(shocks, np.size(shocks, -1), axis=-1):
            known = min(len(path), len(laws) - 1)
            law = laws[known]
            value = law.sd * shock
            for weight, earlier in zip(law.weights[:known], reversed(path), strict=False):
                value += weight * earlier
            path.append(value)
        return np.concatenate(path[len(past) :], axis=-1)

    def bridge(self, p: Values, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Paths (draw, period) with each NaN drawn given the values on both sides of it."""
        paths = seen.copy()
        missing = np.isnan(seen[0])
        near = self.laws(p)[-1]
        for t in np.flatnonzero(missing):
            steps = int(np.argmin(missing[t:]))
            far = self.laws(self.across(p, steps))[-1]
            precision = near.sd**-2 + (far.first / far.sd) ** 2
            pull = near.first * paths[:, [t - 1]] / near.sd**2
            pull += far.first * seen[:, [t + steps]] / far.sd**2
            paths[:, [t]] = rng.normal(pull / precision, precision**-0.5)
        return paths


@dataclass(frozen=True, kw_only=True)
class Independent(Cycle):
    """e_t = ε_t."""

    def laws(self, p: Values) -> list[Law]:
        return [Law()]


@dataclass(frozen=True, kw_only=True)
class AR1(Cycle):
    """e_1 = ε_1, and e_t = θ e_(t−1) + √(1 − θ²) ε_t."""

    theta: Prior

    def parameters(self) -> dict[str, Parameter]:
        return {"theta": Parameter(self.theta, -1, 1), **super().parameters()}

    def laws(self, p: Values) -> list[Law]:
        return [Law(), Law(first=p["theta"], sd=(1 - p["theta"] ** 2) ** 0.5)]

    def across(self, p: Values, lag: Value) -> Values:
        return {**p, "theta": p["theta"] ** lag}
