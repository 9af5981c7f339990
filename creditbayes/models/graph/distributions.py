"""PyMC distributions of the one-factor models: the cycle, the counts and the rates."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from creditbayes.models.graph.custom import distribution, standard_normal
from creditbayes.models.graph.ops import (
    TENSORS,
    KernelOp,
    given,
    indices,
    ndtr,
    ndtri,
    normal_logpdf,
)
from creditbayes.numerics.normal import table_terms

_TABLE_TERMS = KernelOp(table_terms, (0, 0, 0), lambda _, out, cotangent: [cotangent[0] * out[1]])


def _draw_cycle(rng: Any, size: Any, theta: Any, length: Any) -> tuple[Any, Any]:
    rng, shocks = standard_normal(rng, (*size, length))
    lag = pt.arange(length) - pt.arange(length)[:, None]
    scale = pt.full((length,), pt.sqrt(1 - theta**2))[0].set(1.0)
    return rng, (shocks * scale) @ pt.switch(lag >= 0, theta ** pt.abs(lag), 0.0)


def _cycle_logp(value: Any, theta: Any, length: Any) -> Any:
    noise = 1 - theta**2
    squares = pt.sum(value[:1] ** 2) + pt.sum((value[1:] - theta * value[:-1]) ** 2) / noise
    return -0.5 * (squares + (length - 1) * pt.log(noise) + length * np.log(2 * np.pi))


StationaryAR1 = distribution(
    "StationaryAR1", "(),()->(t)", draw=_draw_cycle, logp=_cycle_logp, start=lambda *_: 0.0
)
"""Takes θ and a length: e_1 ~ N(0, 1), and e_t ~ N(θ e_(t−1), √(1 − θ²))."""


def _draw_counts(rng: Any, size: Any, obligors: Any, probit: Any) -> tuple[Any, Any]:
    trials = obligors.astype("int64")
    return pt.random.binomial(trials, ndtr(probit), size=size, rng=rng, return_next_rng=True)


def _counts_logp(value: Any, obligors: Any, probit: Any) -> Any:
    ways = pt.gammaln(obligors + 1) - pt.gammaln(value + 1) - pt.gammaln(obligors - value + 1)
    return ways + _TABLE_TERMS(probit, value, obligors)[0]


ProbitBinomial = distribution(
    "ProbitBinomial",
    "(),()->()",
    draw=_draw_counts,
    logp=_counts_logp,
    start=lambda *_: 0,
    base=pm.Discrete,
)
"""A table of Binomial(obligors, Φ(probit)), accurate however small Φ is."""


class Spacing(NamedTuple):
    """For each period: is it observed, does an observed one precede it, which, and by how much."""

    present: Any
    follows: Any
    previous: Any
    lag: Any

    @classmethod
    def of(cls, values: np.ndarray) -> "Spacing":
        """The spacing of a series with NaN in its gaps."""
        present, position = ~np.isnan(values), np.arange(len(values))
        previous = np.r_[-1, np.maximum.accumulate(np.where(present, position, -1))[:-1]]
        return cls(present, previous >= 0, np.maximum(previous, 0), position - previous)

    def tensors(self) -> "Spacing":
        """The same, as inputs of a graph."""
        return Spacing(
            given(self.present), given(self.follows), indices(self.previous), given(self.lag)
        )

    def persistence(self, theta: Any) -> Any:
        """The cycle's correlation with its last observed value."""
        return self.follows * theta**self.lag


def rate_terms(
    xp: Any, probit: Any, centre: Any, slope: Any, theta: Any, spacing: Spacing
) -> tuple[Any, Any]:
    """The surprise and log density of rates whose probits are centre + slope · cycle."""
    gap, phi = probit - centre, spacing.persistence(theta)
    sd = -slope * xp.sqrt(1 - phi**2)
    surprise = (phi * gap[..., spacing.previous] - gap) / sd
    return surprise, normal_logpdf(surprise) - xp.log(sd) - normal_logpdf(probit)


def _draw_rates(
    rng: Any, size: Any, centre: Any, slope: Any, theta: Any, *_: Any
) -> tuple[Any, Any]:
    rng, cycle = _draw_cycle(rng, size, theta, centre.shape[0])
    return rng, ndtr(centre + slope * cycle)


def _rates_logp(value: Any, centre: Any, slope: Any, theta: Any, *parts: Any) -> Any:
    spacing = Spacing(*parts)
    _, terms = rate_terms(TENSORS, ndtri(value), centre, slope, theta, spacing)
    return pt.sum(spacing.present * terms)


VasicekSeries = distribution(
    "VasicekSeries",
    "(t),(),(),(t),(t),(t),(t)->(t)",
    draw=_draw_rates,
    logp=_rates_logp,
    start=lambda *_: 0.5,
)
"""Takes centre, slope, θ and a `Spacing`: Φ(centre_t + slope e_t), with gaps integrated out."""
