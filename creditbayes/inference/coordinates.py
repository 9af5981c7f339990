"""The sampler's coordinates: a built model's log density as a function of one flat vector.

Where a model describes its geometry, the vector holds whitened values, and this module maps them
to the model's own and adds the log Jacobian. The model's equations know nothing of it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import ZeroSumTransform
from pymc.logprob.transforms import SimplexTransform
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from scipy.special import ndtri

from creditbayes.errors import DataError
from creditbayes.formulas.laplace import SWING_STEP, sites_by_swing
from creditbayes.formulas.whitening import unwhiten, unwhiten_pullback
from creditbayes.inference.graphs import evaluate
from creditbayes.models.geometry import LatentFactor, Located, descriptions
from creditbayes.models.ops import KernelOp, Probit, given, indices
from creditbayes.priors import Placed

_HAZARD = 3.0  # About the slope of log Φ at the PDs where defaults are rare.
_PULLBACK = KernelOp(unwhiten_pullback, range(8))
_UNWHITEN = KernelOp(unwhiten, (0, 1, 6), lambda ins, outs, grads: _PULLBACK(*ins, *outs, *grads))


@dataclass(frozen=True)
class Coordinates:
    """The log density and the model's variables, as graphs of `position`."""

    position: Any
    start: np.ndarray
    logp: Any
    variables: dict[str, Any]
    shapes: dict[str, tuple[int, ...]]


def coordinates(model: pm.Model, parameters: Mapping[str, Placed]) -> Coordinates:
    """Apply the model's descriptions. Other variables start at their priors' medians, or at 0."""
    if model.discrete_value_vars:
        raise DataError("The sampler cannot take discrete unknowns. Sum them out of the model.")
    stored = [*model.free_RVs, *model.deterministics]
    shapes = dict(zip(stored, _shapes(model, stored), strict=True))
    whitened = {v: d for d in descriptions(model) for v in _described(d)}
    # Whitened thresholds share one piece of the vector, so they must lie side by side.
    joint = [v for d in descriptions(model) if isinstance(d, LatentFactor) for v in _described(d)]
    others = [rv for rv in model.free_RVs if rv not in joint]
    scalars = [rv for rv in others if not rv.ndim]  # First, so their places never change.
    order = [*scalars, *joint, *(rv for rv in others if rv.ndim)]

    position, spans, values, start = pt.dvector("position"), {}, {}, np.zeros(0)
    for rv in order:
        shape = _free_shape(model, rv, shapes[rv])
        first = np.zeros(shape)
        if rv.name in parameters and rv not in whitened:
            median = parameters[rv.name].quantile(np.full((1, *shape), 0.5))
            probit = isinstance(model.rvs_to_transforms[rv], Probit)
            first = ndtri(median) if probit else parameters[rv.name].unconstrain(median)
        spans[rv] = (len(start), len(start) + first.size)
        values[rv] = _piece(position, len(start), shape)
        start = np.r_[start, first.ravel()]

    jacobians = []
    for description in descriptions(model):
        if isinstance(description, Located):
            moved, jacobian = _locate(description, values[description.variable])
        else:
            moved, jacobian = _unwhiten(description, position, spans, shapes, model)
        values |= moved
        jacobians.append(jacobian)

    # The descriptions speak of the model's variables, which are in turn functions of their values.
    converted = model.replace_rvs_by_values([pt.add(0.0, *jacobians), *stored, *values.values()])
    graphs = [model.logp() + converted[0], *converted[1 : len(stored) + 1]]
    pending = dict(
        zip((model.rvs_to_values[rv] for rv in values), converted[len(stored) + 1 :], strict=True)
    )
    logp, *variables = _substitute(graphs, pending)
    names = [variable.name for variable in stored]
    return Coordinates(
        position,
        start,
        logp,
        dict(zip(names, variables, strict=True)),
        dict(zip(names, shapes.values(), strict=True)),
    )


def _described(description: Located | LatentFactor) -> list[Any]:
    if isinstance(description, Located):
        return [description.variable]
    return [*description.thresholds.variables, description.cycle]


def _shapes(model: pm.Model, variables: list[Any]) -> list[tuple[int, ...]]:
    def shape(variable: Any) -> tuple[int, ...]:
        dims = model.named_vars_to_dims.get(variable.name)
        if dims and None not in dims:
            return tuple(int(n) for n in evaluate([model.dim_lengths[dim] for dim in dims]))
        if None in variable.type.shape:
            raise DataError(f"The model's variable {variable.name!r} needs dims.")
        return variable.type.shape

    return [shape(variable) for variable in variables]


def _free_shape(model: pm.Model, rv: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    transform = model.rvs_to_transforms[rv]
    if isinstance(transform, ZeroSumTransform | SimplexTransform):
        axes = [axis % len(shape) for axis in getattr(transform, "zerosum_axes", (-1,))]
        return tuple(n - (axis in axes) for axis, n in enumerate(shape))
    return shape


def _piece(vector: Any, first: int, shape: tuple[int, ...]) -> Any:
    if not shape:
        return vector[first]
    flat = vector[indices(first) : indices(first + np.prod(shape))]
    return flat if len(shape) == 1 else flat.reshape(pt.specify_shape(indices(shape), len(shape)))


def _locate(description: Located, z: Any) -> tuple[dict[Any, Any], Any]:
    value = description.centre + description.scale * z
    if description.rotation is not None:
        value = pt.sum(description.rotation * value, axis=1)
    jacobian = pt.log(description.scale) + pt.zeros_like(z)
    if description.wall is not None:  # Beyond it, a step of the sampler goes a third as far.
        beyond = 4 * (description.wall - value)
        value, jacobian = (
            value + pt.softplus(beyond) / 6,
            jacobian + pt.log1p(-pt.sigmoid(beyond) / 1.5),
        )
    return {description.variable: value}, pt.sum(jacobian)


def _unwhiten(
    description: LatentFactor, position: Any, spans: dict, shapes: dict, model: pm.Model
) -> tuple[dict[Any, Any], Any]:
    d, linear = description, description.thresholds
    first, (buckets, size) = spans[_described(d)[0]][0], linear.basis.shape
    ones = given(np.ones(buckets))
    log_swings, w, h = sites_by_swing(d.likelihood, *linear.moments())
    swing = pt.sqrt(pt.sum(d.beta**2 * ones) / pt.sum(ones) + 1e-24)
    distance = (pt.log(swing) - given(log_swings)) / SWING_STEP
    nearness = pt.exp(-1.5 * distance**2) + given((log_swings == 0) * 1e-100)
    v, cycle, jacobian = _UNWHITEN(
        _piece(position, first, (size,)),
        _piece(position, first + size, shapes[d.cycle]),
        d.alpha * ones,
        d.beta * ones,
        d.alpha * linear.offset,
        d.shift,
        d.theta[None],
        nearness / pt.sum(nearness),
        *map(given, (linear.basis, linear.mean, linear.precision, w, h)),
    )
    values = {
        rv: _piece(v, spans[rv][0] - first, _free_shape(model, rv, shapes[rv]))
        for rv in linear.variables
    }
    nu = linear.offset + pt.sum(given(linear.basis) * v, axis=1)
    cycle, bending = _soften_walls(d, d.alpha * nu, swing, cycle)
    return values | {d.cycle: cycle}, pt.sum(jacobian) + bending


def _soften_walls(d: LatentFactor, intercept: Any, swing: Any, cycle: Any) -> tuple[Any, Any]:
    """Bend each period's factor away from values that its few defaults rule out.

    There the log-likelihood falls like −eˣ, where x is about the log of the expected defaults
    over the most that are plausible, and a step of the sampler into that wall diverges. Moving the
    factor so that x becomes log(softplus(x)) makes the fall linear, and leaves x ≪ 0 as it was.
    """
    k, n = d.likelihood.defaults, d.likelihood.obligors
    plausible = np.minimum(2 * (k + 1) ** 2 / np.maximum(n, 1e-9), 0.5)
    nearness = given(np.where(plausible < 0.5, np.exp(-_HAZARD * ndtri(plausible)), 0))
    x = pt.log(pt.sum(nearness * pt.exp(_HAZARD * intercept), axis=1) + 1e-300)
    x -= _HAZARD * swing * (d.shift + cycle)
    # A factor that can hardly move from one period to the next needs no bending, and resists it.
    x = pt.maximum(x - pt.log1p(0.3 / (swing**2 * (1 - d.theta**2))), -30.0)
    bent = pt.log(pt.softplus(x))
    return cycle + (x - bent) / (_HAZARD * swing), -pt.sum(pt.softplus(-x) + bent)


def _substitute(graphs: list[Any], pending: dict[Any, Any]) -> list[Any]:
    """Replace each key of `pending` by its value, in the graphs and in the other values."""
    while pending:
        ready = {
            key: key.type.filter_variable(value)
            for key, value in pending.items()
            if pending.keys().isdisjoint(ancestors([value]))
        }
        if not ready:
            raise DataError("The model describes each of two variables in terms of the other.")
        rest = {key: value for key, value in pending.items() if key not in ready}
        replaced = graph_replace([*graphs, *rest.values()], ready, strict=False)
        graphs, pending = (
            replaced[: len(graphs)],
            dict(zip(rest, replaced[len(graphs) :], strict=True)),
        )
    return graphs
