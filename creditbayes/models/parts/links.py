"""How an observed series depends on its factor, and the PyMC distribution that follows."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from creditbayes.models.graph.backend import TENSORS, Backend, Value, custom, normal_logpdf
from creditbayes.models.parts.innovations import Innovation


class Link(NamedTuple):
    """Functions of (xp, x, setting). `factor` also gives log |d factor / d value|."""

    name: str
    value: Callable[[Value, Value, Value], Value]
    factor: Callable[[Value, Value, Value], tuple[Value, Value]]


def collateral_lgd(xp: Backend, cover: Value, sd: Value) -> Value:
    """h(i; σ), the mean of max(1 − C, 0) for log C ~ N(i, σ), in a form that tensors can take."""
    return xp.ndtr(-cover / sd) - xp.exp(cover + sd**2 / 2) * xp.ndtr(-cover / sd - sd)


def _cover(xp: Backend, lgd: Value, sd: Value) -> tuple[Value, Value]:
    cover = xp.collateral_cover(lgd, sd)
    return cover, -cover - sd**2 / 2 - xp.log(xp.ndtr(-cover / sd - sd))


PROBIT = Link(
    "Probit",
    lambda xp, y, _: xp.ndtr(-y),
    lambda xp, rate, _: (-xp.ndtri(rate), -normal_logpdf(xp.ndtri(rate))),
)
COLLATERAL = Link("Collateral", collateral_lgd, _cover)
LOG = Link("Log", lambda xp, i, _: xp.exp(i), lambda xp, index, _: (xp.log(index), -xp.log(index)))
IDENTITY = Link("Plain", lambda xp, x, _: x, lambda xp, x, _: (x, 0 * x))


@cache
def linked(link: Link, innovation: Innovation) -> Value:
    """The distribution of link(mean + sd · ε). It takes mean, sd, the link's setting, ε's shape."""

    def draw(
        rng: Value, size: Value, mean: Value, sd: Value, setting: Value, *shape: Value
    ) -> tuple[Value, Value]:
        rng, shock = innovation.draw(rng, size, *shape)
        return rng, link.value(TENSORS, mean + sd * shock, setting)

    def logp(value: Value, mean: Value, sd: Value, setting: Value, *shape: Value) -> Value:
        factor, jacobian = link.factor(TENSORS, value, setting)
        return innovation.logpdf(TENSORS, (factor - mean) / sd, *shape) - TENSORS.log(sd) + jacobian

    return custom.distribution(
        link.name + type(innovation).__name__,
        ",".join(["()"] * (3 + len(innovation.parameters()))) + "->()",
        draw=draw,
        logp=logp,
        start=lambda mean, sd, setting, *_: link.value(TENSORS, mean, setting),
    )
