"""How an observed series depends on its factor."""

from collections.abc import Callable
from typing import NamedTuple

from creditbayes.models.graph.backend import Backend, Value, normal_logpdf

_HUGE = 500.0  # A log cover at which the LGD is 0 or 1, and exp does not yet overflow.


class Link(NamedTuple):
    """Functions of (xp, x, setting). `factor` also gives log |d factor / d value|."""

    value: Callable[[Value, Value, Value], Value]
    factor: Callable[[Value, Value, Value], tuple[Value, Value]]


def collateral_lgd(xp: Backend, cover: Value, sd: Value) -> Value:
    """h(i; σ), the mean of max(1 − C, 0) for log C ~ N(i, σ), in a form that tensors can take."""
    return xp.ndtr(-cover / sd) - xp.exp(cover + sd**2 / 2) * xp.ndtr(-cover / sd - sd)


def _cover(xp: Backend, lgd: Value, sd: Value) -> tuple[Value, Value]:
    cover = xp.collateral_cover(lgd, sd)
    return cover, -cover - sd**2 / 2 - xp.log(xp.ndtr(-cover / sd - sd))


PROBIT = Link(
    lambda xp, y, _: xp.ndtr(-y),
    lambda xp, rate, _: (-xp.ndtri(rate), -normal_logpdf(xp.ndtri(rate))),
)
COLLATERAL = Link(lambda xp, i, sd: collateral_lgd(xp, xp.clip(i, -_HUGE, _HUGE), sd), _cover)
LOG = Link(lambda xp, i, _: xp.exp(i), lambda xp, index, _: (xp.log(index), -xp.log(index)))
IDENTITY = Link(lambda xp, x, _: x, lambda xp, x, _: (x, 0 * x))
