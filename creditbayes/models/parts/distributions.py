"""The PyMC distributions of the latent models: the cycle, the counts and the rates."""

from collections.abc import Callable
from functools import cache

import pymc as pm
import pytensor.tensor as pt

from creditbayes.models.graph.backend import Tensor
from creditbayes.models.graph.custom import distribution
from creditbayes.models.graph.functions import TENSORS, probit_terms
from creditbayes.models.graph.ops import ndtr, rate_probit
from creditbayes.models.parts.cycle import Cycle, Spacing
from creditbayes.models.parts.probits import rate_log_density


def _named(cycle: Cycle, values: tuple[Tensor, ...]) -> dict[str, Tensor]:
    return dict(zip(cycle.parameters(), values, strict=True))


@cache
def cycle_distribution(cycle: Cycle) -> Callable[..., Tensor]:
    """A path of the cycle. It takes the path's length and the cycle's parameters."""

    def draw(rng: Tensor, size: Tensor, length: Tensor, *p: Tensor) -> tuple[Tensor, Tensor]:
        return cycle.draw(rng, size, _named(cycle, p), length)

    def logp(value: Tensor, length: Tensor, *p: Tensor) -> Tensor:
        spacing = Spacing.even(pt.arange(length))
        return pt.sum(cycle.log_density(TENSORS, _named(cycle, p), value, spacing), axis=-1)

    signature = "()" + ",()" * len(cycle.parameters()) + "->(t)"
    return distribution(type(cycle).__name__, signature, draw=draw, logp=logp, start=lambda *_: 0.0)


def _draw_counts(
    rng: Tensor, size: Tensor, obligors: Tensor, probit: Tensor
) -> tuple[Tensor, Tensor]:
    trials = obligors.astype("int64")
    return pt.random.binomial(trials, ndtr(probit), size=size, rng=rng, return_next_rng=True)


def _counts_logp(value: Tensor, obligors: Tensor, probit: Tensor) -> Tensor:
    ways = pt.gammaln(obligors + 1) - pt.gammaln(value + 1) - pt.gammaln(obligors - value + 1)
    return ways + probit_terms(probit, value, obligors)


ProbitBinomial = distribution(
    "ProbitBinomial",
    "(),()->()",
    draw=_draw_counts,
    logp=_counts_logp,
    start=lambda *_: 0,
    base=pm.Discrete,
)
"""A table of Binomial(obligors, Φ(probit)), accurate however small Φ is."""


@cache
def rate_distribution(cycle: Cycle) -> Callable[..., Tensor]:
    """The series Φ(centre_t + slope · e_t), with its gaps integrated out.

    It takes centre, slope, whether each period is present, their `Spacing`, and the cycle's
    parameters.
    """

    def draw(
        rng: Tensor, size: Tensor, centre: Tensor, slope: Tensor, *rest: Tensor
    ) -> tuple[Tensor, Tensor]:
        rng, e = cycle.draw(rng, size, _named(cycle, rest[4:]), centre.shape[0])
        return rng, ndtr(centre + slope * e)

    def logp(
        value: Tensor, centre: Tensor, slope: Tensor, present: Tensor, *rest: Tensor
    ) -> Tensor:
        probit = rate_probit(value, present)
        e = (probit - centre) / slope
        of_cycle = cycle.log_density(TENSORS, _named(cycle, rest[3:]), e, Spacing(*rest[:3]))
        return pt.sum(present * rate_log_density(TENSORS, of_cycle, probit, slope))

    signature = "(t),(),(t),(t),(t),(t)" + ",()" * len(cycle.parameters()) + "->(t)"
    label = f"{type(cycle).__name__}Rates"
    return distribution(label, signature, draw=draw, logp=logp, start=lambda *_: 0.5)


@cache
def stepped_rate_distribution(cycle: Cycle, axes: int) -> Callable[..., Tensor]:
    """Φ(centre + slope · e) by period, or with two `axes` by period and independent series.

    It takes centre, slope, whether each rate is present, the shocks in the gaps, and the cycle's
    parameters. Any cycle can step through a gap this way.
    """

    def by_series(values: Tensor) -> Tensor:
        return values if axes == 1 else values.mT

    def draw(
        rng: Tensor, size: Tensor, centre: Tensor, slope: Tensor, *rest: Tensor
    ) -> tuple[Tensor, Tensor]:
        present, gap_shocks, *values = rest
        p = _named(cycle, tuple(values))
        rng, shocks = cycle.shocks.draw(rng, (*size, *centre.shape), *cycle.shape(p))
        shocks = by_series(pt.switch(present, shocks, gap_shocks))
        return rng, ndtr(centre + slope * by_series(cycle.driven(p, shocks, centre.shape[0])))

    def logp(value: Tensor, centre: Tensor, slope: Tensor, *rest: Tensor) -> Tensor:
        present, gap_shocks, *values = rest
        p = _named(cycle, tuple(values))
        probit = rate_probit(value, present)
        e = cycle.filled(p, *map(by_series, ((probit - centre) / slope, present, gap_shocks)))
        of_cycle = cycle.log_density(TENSORS, p, e, Spacing.even(pt.arange(present.shape[0])))
        return pt.sum(present * rate_log_density(TENSORS, by_series(of_cycle), probit, slope))

    table, row = ("(t)", "()") if axes == 1 else ("(t,s)", "(s)")
    signature = f"{table},{row},{table},{table}{',()' * len(cycle.parameters())}->{table}"
    label = f"{type(cycle).__name__}SteppedRates"
    return distribution(label, signature, draw=draw, logp=logp, start=lambda *_: 0.5)
