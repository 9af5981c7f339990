"""A fitted model with one assumption changed: its tails, or its priors on the cycle."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from creditbayes.data.calendar import Calendar
from creditbayes.models.base import Model
from creditbayes.models.draws import Draws
from creditbayes.models.from_graph.model import graph_for
from creditbayes.models.graph.backend import ARRAYS, normal_logpdf
from creditbayes.models.latent.cycle import CycleFactor
from creditbayes.models.latent.cycle_priors import borrowing, learnable, takes_reference_priors
from creditbayes.models.parts.cycle import Spacing


class Variant(NamedTuple):
    """`draws` stand for the posterior of `model` once they are weighted by exp(`log_ratio`).

    The weights' mean is the Bayes factor of the variant over the fit's own model.
    """

    model: Model
    draws: Draws
    log_ratio: np.ndarray


def variants(model: Model, draws: Draws, data: xr.Dataset) -> dict[str, Variant]:
    """Those that apply, of `normal_shocks` and either `wide_priors` or `reference_priors`."""
    if not isinstance(model, CycleFactor) or graph_for(model, "log_likelihood"):
        return {}
    found = {} if model.innovations == "normal" else {"normal_shocks": _normal(model, draws, data)}
    wide = replace(
        model, priors={k: p for k, p in model.priors.items() if k not in learnable(model)}
    )
    if wide != model:
        found["wide_priors"] = _under_priors(model, wide, draws, data)
    elif takes_reference_priors(model) and learnable(model) and Calendar.of(data).is_yearly:
        (borrowed,) = borrowing([model], "reference")
        found["reference_priors"] = _under_priors(model, borrowed, draws, data)
    return found


def _under_priors(model: Model, other: Model, draws: Draws, data: xr.Dataset) -> Variant:
    own, theirs = model.placed(data), other.placed(data)
    ratios = [theirs[k].log_prior(draws[k]) - own[k].log_prior(draws[k]) for k in learnable(model)]
    return Variant(other, draws, np.sum(ratios, axis=0))


def _normal(model: CycleFactor, draws: Draws, data: xr.Dataset) -> Variant:
    """Each draw keeps its cycle, and is weighted by the two densities of that cycle's shocks."""
    probits = model._probits(ARRAYS, draws, data)
    cycle = probits.cycle
    path = draws.get("common_cycle")
    path = draws["factor"] / probits.scale - probits.explained if path is None else path
    spacing = Spacing.even(np.arange(path.shape[1]))
    shocks = cycle.surprises(ARRAYS, probits.dynamics, path, spacing)
    heavy = cycle.shocks.logpdf(ARRAYS, shocks, *cycle.shape(probits.dynamics))

    shape = cycle.shocks.parameters()
    priors = {name: prior for name, prior in model.priors.items() if name not in shape}
    normal = replace(model, innovations="normal", priors=priors)
    kept = {name: values for name, values in draws.items() if name not in shape}
    log_ratio = np.sum(normal_logpdf(shocks) - heavy, axis=1)
    return Variant(normal, kept | normal.complete(kept, data), log_ratio)
