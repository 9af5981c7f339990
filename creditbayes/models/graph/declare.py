"""Turning a parameter into a PyMC variable."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval, logodds

from creditbayes.models.graph.custom import distribution
from creditbayes.models.graph.ops import Probit, given
from creditbayes.priors import Placed


def declare(name: str, parameter: Placed, *, probit: bool = True) -> Any:
    """The parameter as a random variable of the open model, or as a constant if it is fixed.

    If its prior spans 0 to 1, the sampler works on its probit, or on its logit without `probit`.
    """
    dims = parameter.dims or None
    if not parameter.free:
        return pm.Deterministic(name, given(parameter.prior), dims=dims)
    family = parameter.prior.family
    values = {k: given(v) for k, v in parameter.prior.parameters.items() if np.isfinite(v).all()}
    if family == "ScaledBeta":
        return _ScaledBeta(name, *values.values(), default_transform=_LAST_TWO_BOUND, dims=dims)
    options = {"default_transform": Probit()} if probit and parameter.spans_unit_interval else {}
    if family == "LogitNormal":  # PyMC's own has no transform, and samples the fraction itself.
        options = {"default_transform": logodds} | options
    return getattr(pm, family)(name, **values, **options, dims=dims)


def _draw(rng: Any, size: Any, alpha: Any, beta: Any, lower: Any, upper: Any) -> tuple[Any, Any]:
    rng, unit = pt.random.beta(alpha, beta, size=size, rng=rng, return_next_rng=True)
    return rng, lower + (upper - lower) * unit


def _logp(value: Any, alpha: Any, beta: Any, lower: Any, upper: Any) -> Any:
    unit = (value - lower) / (upper - lower)
    return pm.logp(pm.Beta.dist(alpha, beta), unit) - pt.log(upper - lower)


_ScaledBeta = distribution(
    "ScaledBeta", "(),(),(),()->()", draw=_draw, logp=_logp, start=lambda a, b, c, d: (c + d) / 2
)
_LAST_TWO_BOUND = Interval(bounds_fn=lambda *inputs: inputs[-2:])
