"""The credit cycle e: a linear recursion of mean 0 and variance 1.

A cycle states its `laws`. Its density, its paths and the sampler's coordinates all follow.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from creditbayes.models.graph.backend import ARRAYS, Backend, Tensor, Value, Values
from creditbayes.models.graph.deferred import TENSORS, functions, pt
from creditbayes.models.parts.innovations import INNOVATIONS, Innovation, Normal
from creditbayes.numerics.recursion import impulse_sum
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
        first = np.argmax(present)  # It stands in, with no weight, where none precedes.
        return cls(np.cumsum(present) - present, np.maximum(previous, first), position - previous)

    @classmethod
    def even(cls, position: Value) -> Self:
        """The spacing of the periods 0, 1, 2 and so on, with no gaps."""
        return cls(position, position - (position > 0))


@dataclass(frozen=True, kw_only=True)
class Cycle(ABC):
    """A kind of cycle. In its methods `p` holds its parameters, which broadcast against paths."""

    shocks: Innovation = INNOVATIONS["normal"]

    memory: ClassVar[int] = 1
    """How many periods back it looks, at most."""

    @property
    def is_normal(self) -> bool:
        """Whether its shocks are."""
        return isinstance(self.shocks, Normal)

    @property
    def gauss_markov(self) -> bool:
        """Whether it is normal with a memory of one period at most, so that gaps integrate out."""
        return self.is_normal and self.memory == 1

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
        return rng, self.driven(p, shocks, length)

    def driven(self, p: Values, shocks: Tensor, length: Tensor) -> Tensor:
        """The paths behind tensors of shocks."""
        law = self.by_period(TENSORS, p, Spacing.even(pt.arange(length)))
        return functions.follow(shocks * law.sd, law.first, law.second)

    def filled(self, p: Values, path: Tensor, present: Tensor, gap_shocks: Tensor) -> Tensor:
        """The path where it is `present`, carried through each gap by the shocks there."""
        law = self.by_period(TENSORS, p, Spacing.even(pt.arange(present.shape[-1])))
        absent = 1 - present
        forcing = present * path + absent * law.sd * gap_shocks
        return functions.follow(forcing, absent * law.first, absent * law.second)

    def stationary_shape(self, p: Values) -> list[np.ndarray]:
        """The shape of shocks that stand in for the cycle's long-run law."""
        if not self.shape(p):
            return []
        first, second, sd, _ = np.broadcast_arrays(*self.laws(p)[-1], self.shape(p)[0])
        third, fourth = (
            sd**power * impulse_sum(first[:, 0], second[:, 0], power)[:, None] for power in (3, 4)
        )
        return self.shocks.summed(third, fourth, *self.shape(p))

    def shocks_at(self, p: Values, normals: np.ndarray, *, long_run: bool = False) -> np.ndarray:
        """The shocks at `normals` (draw, ..., period). With `long_run`, the first is stationary."""

        def quantiles(z: np.ndarray, shape: list[np.ndarray]) -> np.ndarray:
            return self.shocks.from_normal(z.reshape(len(z), -1), *shape).reshape(z.shape)

        if not long_run:
            return quantiles(normals, self.shape(p))
        first = quantiles(normals[..., :1], self.stationary_shape(p))
        return np.concatenate([first, quantiles(normals[..., 1:], self.shape(p))], axis=-1)

    def step(self, p: Values, path: Sequence[np.ndarray], ndim: int) -> tuple[Value, Value]:
        """The mean and scale of the value that follows `path`, whose values have `ndim` axes."""
        laws = self.laws({name: ARRAYS.aligned(values, ndim) for name, values in p.items()})
        known = min(len(path), len(laws) - 1)
        law = laws[known]
        pairs = zip(law.weights[:known], reversed(path), strict=False)
        return sum(weight * earlier for weight, earlier in pairs), law.sd

    def advance(
        self,
        p: Values,
        past: Sequence[np.ndarray],
        shocks: np.ndarray,
        given: np.ndarray | None = None,
    ) -> np.ndarray:
        """Paths shaped like `shocks`, (draw, ..., period), that follow the values in `past`.

        Those broadcast against one period of the paths, and the oldest is first. Where `given` is
        not NaN, it is the path.
        """
        path = list(past)
        for t in range(np.size(shocks, -1)):
            mean, sd = self.step(p, path, shocks.ndim - 1)
            value = mean + sd * shocks[..., t]
            if given is not None:
                value = np.where(np.isnan(given[..., t]), value, given[..., t])
            path.append(value)
        return np.stack(path[len(past) :], axis=-1)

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


@dataclass(frozen=True, kw_only=True)
class Momentum(Cycle):
    """e_t = θ (1 + m) e_(t−1) − m e_(t−2) + √((1 − θ²)(1 − m²)) ε_t, after a start as in `AR1`."""

    theta: Prior
    momentum: Prior

    memory = 2

    def parameters(self) -> dict[str, Parameter]:
        own = {"theta": Parameter(self.theta, -1, 1), "momentum": Parameter(self.momentum, -1, 1)}
        return own | super().parameters()

    def laws(self, p: Values) -> list[Law]:
        theta = p["theta"]
        m = p["momentum"]
        return [
            Law(),
            Law(first=theta, sd=(1 - theta**2) ** 0.5),
            Law(first=theta * (1 + m), second=-m, sd=((1 - theta**2) * (1 - m**2)) ** 0.5),
        ]
