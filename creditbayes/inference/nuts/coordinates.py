"""The sampler's coordinates: a built model's log density as a function of one flat vector.

Where a model describes its geometry, the vector holds whitened values, and this module maps them
to the model's own and adds the log Jacobian. The model's equations know nothing of it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import ZeroSumTransform
from pymc.logprob.transforms import SimplexTransform
from scipy.special import ndtri

from creditbayes.errors import DataError
from creditbayes.inference.nuts.latent import from_white
from creditbayes.inference.nuts.marginal import from_normal
from creditbayes.models.from_graph.equations import Equations
from creditbayes.models.graph.geometry import (
    Description,
    LatentFactor,
    Located,
    Mapped,
    Regression,
    Tabulated,
)
from creditbayes.models.graph.graphs import evaluate, substitute
from creditbayes.models.graph.ops import KernelOp, Probit, given, indices
from creditbayes.numerics.regression import coefficients, coefficients_pullback
from creditbayes.priors import Placed

_COEFFICIENTS = KernelOp(coefficients, (0, 6), coefficients_pullback, moved=4)


@dataclass(frozen=True)
class Coordinates:
    """The log density and the model's variables, as graphs of `position`.

    Each of the `branches` gives values to some inputs of the graphs. The density is their sum.
    It is the model's own at `values`, which maps PyMC's value variables to graphs, plus `jacobian`.
    """

    position: Any
    start: np.ndarray
    logp: Any
    variables: dict[str, Any]
    shapes: dict[str, tuple[int, ...]]
    branches: list[dict[Any, np.ndarray]]
    values: dict[Any, Any]
    jacobian: Any

    @property
    def sizes(self) -> list[int]:
        """How many numbers each variable holds."""
        return [int(np.prod(shape)) for shape in self.shapes.values()]

    def split(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        """The variables by name, from rows that hold them end to end."""
        parts = np.split(flat, np.cumsum(self.sizes)[:-1], axis=1)
        return {
            name: part.reshape(len(flat), *shape)
            for (name, shape), part in zip(self.shapes.items(), parts, strict=True)
        }


def coordinates(
    model: pm.Model,
    parameters: Mapping[str, Placed],
    geometry: Sequence[Description],
    starts: Mapping[str, np.ndarray] | None = None,
) -> Coordinates:
    """Apply the descriptions in `geometry`. Other variables start at their priors' medians.

    Those that are not `parameters` start at these unconstrained `starts`, or else at 0.
    """
    if model.discrete_value_vars:
        raise DataError("The sampler cannot take discrete unknowns. Sum them out of the model.")
    stored = [*model.free_RVs, *model.deterministics]
    shapes = dict(zip(stored, _shapes(model, stored), strict=True))
    # Variables that are whitened together share one piece of the vector, so lie side by side.
    joint = [v for d in geometry for v in getattr(d, "variables", ())]
    whitened = {*joint, *(getattr(d, "variable", None) for d in geometry)}
    others = [rv for rv in model.free_RVs if rv not in joint]
    scalars = [rv for rv in others if not rv.ndim]  # First, so their places never change.
    order = [*scalars, *joint, *(rv for rv in others if rv.ndim)]

    position, offsets, values, start = pt.dvector("position"), {}, {}, np.zeros(0)
    for rv in order:
        shape = _free_shape(model, rv, shapes[rv])
        first = np.zeros(shape) + (starts or {}).get(rv.name, 0)
        if rv.name in parameters and rv not in whitened:
            median = parameters[rv.name].quantile(np.full((1, *shape), 0.5))
            probit = isinstance(model.rvs_to_transforms[rv], Probit)
            first = ndtri(median) if probit else parameters[rv.name].unconstrain(median)
        offsets[rv] = len(start)
        values[rv] = _piece(position, len(start), shape)
        start = np.r_[start, first.ravel()]

    jacobians, branches = [], [dict[Any, np.ndarray]()]
    for description in geometry:
        match description:
            case Located():
                moved, jacobian = _locate(description, values[description.variable])
            case Tabulated():
                value, jacobian, sides = from_normal(description, values[description.variable])
                branches = [branch | side for branch in branches for side in sides]
                moved = {description.variable: value}
            case Mapped():
                results, jacobian = description.function(
                    *(values[v] for v in description.variables)
                )
                moved = dict(zip(description.variables, results, strict=True))
            case Regression():
                moved, jacobian = _regress(description, position, offsets, shapes)
            case LatentFactor():
                moved, jacobian = _unwhiten(description, position, offsets, shapes, model)
        values |= moved
        jacobians.append(jacobian)

    # The descriptions speak of the model's variables, which are in turn functions of their values.
    converted = model.replace_rvs_by_values([pt.add(0.0, *jacobians), *stored, *values.values()])
    graphs = [model.logp() + converted[0], *converted[1 : len(stored) + 1]]
    pending = dict(
        zip((model.rvs_to_values[rv] for rv in values), converted[len(stored) + 1 :], strict=True)
    )
    jacobian, *results = substitute([converted[0], *graphs, *pending], pending)
    logp, *variables = results[: len(graphs)]
    names = [variable.name for variable in stored]
    return Coordinates(
        position,
        start,
        logp,
        dict(zip(names, variables, strict=True)),
        dict(zip(names, shapes.values(), strict=True)),
        branches,
        dict(zip(pending, results[len(graphs) :], strict=True)),
        jacobian,
    )


def _shapes(model: pm.Model, variables: list[Any]) -> list[tuple[int, ...]]:
    equations = cache(lambda: Equations(model))

    def shape(variable: Any) -> tuple[int, ...]:
        dims = model.named_vars_to_dims.get(variable.name)
        if dims and None not in dims:
            return tuple(int(n) for n in evaluate([model.dim_lengths[dim] for dim in dims]))
        if None in variable.type.shape:
            return equations().shape(variable.name)
        return variable.type.shape

    return [shape(variable) for variable in variables]


def _free_shape(model: pm.Model, rv: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    transform = model.rvs_to_transforms[rv]
    if isinstance(transform, ZeroSumTransform | SimplexTransform):
        axes = [axis % len(shape) for axis in getattr(transform, "zerosum_axes", (-1,))]
        return tuple(n - (axis in axes) for axis, n in enumerate(shape))
    if transform is not None and rv.owner.op.ndim_supp and transform.ndim_supp != 0:
        # It may change the shape, as that of a correlation matrix does.
        return tuple(map(int, model.eval_rv_shapes()[model.rvs_to_values[rv].name]))
    return shape


def _piece(vector: Any, first: int, shape: tuple[int, ...]) -> Any:
    if not shape:
        return vector[first]
    flat = vector[indices(first) : indices(first + np.prod(shape))]
    return flat if len(shape) == 1 else flat.reshape(pt.specify_shape(indices(shape), len(shape)))


def _locate(description: Located, z: Any) -> tuple[dict[Any, Any], Any]:
    value = description.centre + description.scale * z
    if description.rotation is not None:
        value = description.rotation @ value
    jacobian = pt.log(description.scale) + pt.zeros_like(z)
    if description.wall is not None:  # Beyond it, a step of the sampler goes a third as far.
        beyond = 4 * (description.wall - value)
        value, jacobian = (
            value + pt.softplus(beyond) / 6,
            jacobian + pt.log1p(-pt.sigmoid(beyond) / 1.5),
        )
    return {description.variable: value}, pt.sum(jacobian)


def _regress(
    d: Regression, position: Any, offsets: dict, shapes: dict
) -> tuple[dict[Any, Any], Any]:
    widths = [int(np.prod(shapes[rv][1:])) for rv in d.variables]
    z = _piece(position, offsets[d.variables[0]], (shapes[d.variables[0]][0], sum(widths)))
    b, jacobian = _COEFFICIENTS(z, d.x, d.y, d.mix, d.mean, d.precision, given(np.zeros(1)))
    values = {
        rv: b[:, indices(end - width) : indices(end)] if rv.ndim > 1 else b[:, indices(end - 1)]
        for rv, width, end in zip(d.variables, widths, np.cumsum(widths), strict=True)
    }
    return values, pt.sum(jacobian)


def _unwhiten(
    description: LatentFactor, position: Any, offsets: dict, shapes: dict, model: pm.Model
) -> tuple[dict[Any, Any], Any]:
    linear, cycle = description.thresholds, description.cycle
    first, size = offsets[description.variables[0]], linear.basis.shape[1]
    z = _piece(position, first, (size,)), _piece(position, first + size, shapes[cycle])
    v, path, jacobian = from_white(description, *z)
    values = {
        rv: _piece(v, offsets[rv] - first, _free_shape(model, rv, shapes[rv]))
        for rv in linear.variables
    }
    return values | {cycle: path}, jacobian
