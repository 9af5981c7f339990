"""The future of one random variable, from standard normal shocks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
from pymc.distributions.multivariate import ZeroSumNormalRV
from pymc.distributions.timeseries import AutoRegressiveRV, RandomWalkRV
from pymc.distributions.transforms import _default_transform
from pytensor.tensor.random.basic import MvNormalRV, NormalRV, StudentTRV
from scipy import special

from creditbayes.models.from_graph.equations import Equations
from creditbayes.models.from_graph.evaluation import Evaluation
from creditbayes.models.from_graph.observed import Unreadable
from creditbayes.models.from_graph.operations import Batch, batch_shape, joined, spread
from creditbayes.models.graph.backend import Tensor
from creditbayes.models.graph.settings import own_settings
from creditbayes.numerics.peaks import QUANTILE_NODES, quantiles

_FARTHEST = 8.0  # Φ of more rounds to 1.
SPECIAL = 10
"""The work in the quantile of a Beta or a Student's t, where one normal CDF is 1."""


@dataclass(frozen=True)
class Rule:
    """`draw(evaluation, z)` gives a variable's last periods, shaped as `z` is.

    For a recursion it gives their shocks, and `step` gives a period from the path and its shock.
    `cost` is the work in each value, and `room` how many numbers it holds for each meanwhile.
    """

    draw: Callable[[Evaluation, Batch], Batch]
    step: Callable[[Evaluation, list[Batch], Batch], Batch] | None = None
    cost: float = 1
    room: float = 1


def is_recursion(variable: Tensor, axis: int) -> bool:
    """Whether it is `pm.AR` or a random walk along this axis."""
    op = variable.owner.op
    if isinstance(op, RandomWalkRV):
        return axis == variable.ndim - 1 - variable.owner.inputs[0].owner.op.ndim_supp
    return isinstance(op, AutoRegressiveRV) and axis == variable.ndim - 1


def is_normal_within_periods(variable: Tensor, axis: int) -> bool:
    """Whether it is a normal vector in each period."""
    op = variable.owner.op
    return isinstance(op, MvNormalRV | ZeroSumNormalRV) and op.ndim_supp == 1 < variable.ndim - axis


def rule_for(
    name: str, equations: Equations, variable: Tensor, axis: int, shape: tuple[int, ...]
) -> Rule:
    """That of a variable of this shape, whose periods lie along `axis`."""
    op = variable.owner.op
    inputs = variable.owner.inputs

    def parameters(found: Evaluation, z: Batch) -> list[Batch]:
        return [found.end(each, axis, z.shape[axis]) for each in op.dist_params(variable.owner)]

    def normal(found: Evaluation, z: Batch) -> Batch:
        mean, scale = parameters(found, z)
        return mean + scale * z

    def student(found: Evaluation, z: Batch) -> Batch:
        degrees, mean, scale = parameters(found, z)
        return mean + scale * special.stdtrit(degrees, probability(z))

    def normal_vector(found: Evaluation, z: Batch) -> Batch:
        mean, covariance = parameters(found, z)
        root = np.linalg.cholesky(np.moveaxis(covariance, (-4, -3), (-2, -1)))
        return mean + np.einsum("...dpij,...jdp->...idp", root, z)

    def zero_sum(found: Evaluation, z: Batch) -> Batch:
        scale = op.dist_params(variable.owner)[0]
        scale = found.end(scale, axis, z.shape[axis]) if scale.ndim else found.whole(scale)
        return scale[..., None, :, :] * (z - z.mean(axis=-3, keepdims=True))

    def autoregression(found: Evaluation, path: list[Batch], z: Batch) -> Batch:
        weights = list(np.moveaxis(found.whole(inputs[0]), -3, 0))
        constant = weights.pop(0) if op.constant_term else 0
        mean = sum((weights[lag] * path[-1 - lag] for lag in range(op.ar_order)), constant)
        return mean + found.whole(inputs[1]) * z

    match op:
        case NormalRV():
            return Rule(normal)
        case StudentTRV():
            return Rule(student, cost=SPECIAL)
        case MvNormalRV():
            return Rule(normal_vector)
        case ZeroSumNormalRV():
            return Rule(zero_sum)
        case AutoRegressiveRV():
            return Rule(lambda _, z: z, autoregression)
        case RandomWalkRV():
            steps = rule_for(
                name, equations, inputs[1], 0, (shape[axis] - 1, *np.delete(shape, axis))
            )
            return Rule(
                lambda found, z: np.moveaxis(steps.draw(found, np.moveaxis(z, axis, 0)), 0, axis),
                lambda _, path, move: path[-1] + move,
                steps.cost,
                steps.room,
            )
    with own_settings():
        inverted = _by_inversion(name, equations, variable, axis, shape)
        try:
            exact = _by_quantile_function(variable, axis, shape)
        except NotImplementedError:
            return inverted
    return exact if _is_sound(exact, inverted, equations, axis, shape) else inverted


def _is_sound(
    exact: Rule, inverted: Rule, equations: Equations, axis: int, shape: tuple[int, ...]
) -> bool:
    """Some of PyMC's quantile functions fail, such as that of a normal cut on one side."""
    z = np.broadcast_to([-3.0, 0, 3], (*shape[:axis], 1, *shape[axis + 1 :], 1, 3))
    theirs = exact.draw(Evaluation(equations.starts[1].known), z)
    try:
        ours = inverted.draw(Evaluation(equations.starts[1].known), z)
    except Unreadable:
        return bool(np.isfinite(theirs).all())
    return bool(np.all(np.abs(theirs - ours) <= 0.05 * np.ptp(ours, axis=-1, keepdims=True)))


def probability(z: Batch) -> Batch:
    """Φ, short of 0 and 1."""
    return special.ndtr(np.clip(z, -_FARTHEST, _FARTHEST))


def _with_end(found: Evaluation, symbol: Tensor, whole: Batch, end: Batch, axis: int) -> None:
    past = np.delete(whole, slice(-end.shape[axis], None), axis)
    found.continued(symbol, past, end, axis)


def _by_quantile_function(variable: Tensor, axis: int, shape: tuple[int, ...]) -> Rule:
    level = variable.type()
    graph = pm.icdf(variable, level, warn_rvs=False)

    def draw(found: Evaluation, z: Batch) -> Batch:
        _with_end(found, level, np.full((*shape, 1, 1), 0.5), probability(z), axis)
        return found.end(graph, axis, z.shape[axis])

    return Rule(draw, cost=SPECIAL)


def _by_inversion(
    name: str, equations: Equations, variable: Tensor, axis: int, shape: tuple[int, ...]
) -> Rule:
    """The density is added up on a grid, over the whole real line."""
    free = variable.type()
    value, jacobian = free, 0
    if transform := _default_transform(variable.owner.op, variable):
        value = transform.backward(free, *variable.owner.inputs)
        jacobian = transform.log_jac_det(free, *variable.owner.inputs)
    graph = pm.logp(variable, value, warn_rvs=False) + jacobian
    parents = [*map(equations.symbol.get, equations.reads([variable])), *equations.inputs]

    def draw(found: Evaluation, z: Batch) -> Batch:
        given = {parent: found.whole(parent) for parent in parents}
        batch = batch_shape([z, *given.values()])
        rows = (-1, 1) if batch_shape(list(given.values()))[1] > 1 else (batch[0], -1)
        if rows == (-1, 1):  # Each path has a distribution of its own.
            given = {k: spread(v, batch).reshape(*v.shape[:-2], *rows) for k, v in given.items()}
        shocks = spread(z, batch).reshape(*z.shape[:-2], *rows)
        zeros = np.zeros((*shape, 1, 1))

        def at(points: Batch, output: Tensor) -> Batch:
            trial = Evaluation(given)
            _with_end(trial, free, zeros, points.reshape(*z.shape[:-2], *points.shape[-2:]), axis)
            values = spread(trial.end(output, axis, z.shape[axis]), points.shape[-2:])
            return values.reshape(-1, *points.shape[-2:])

        flat = shocks.reshape(-1, *shocks.shape[-2:])
        start = np.zeros((len(flat), 1, flat.shape[1]))
        points = quantiles(lambda x: at(x, graph), start, flat)
        if points is None:
            raise Unreadable(
                f"Its {name} has no quantile function, and its density does not add up to 1. Give "
                "it a proper distribution."
            )
        return at(points, value).reshape(*z.shape[:-2], *batch)

    return Rule(draw, cost=QUANTILE_NODES / 8, room=8 * QUANTILE_NODES)


def continued(
    rule: Rule, found: Evaluation, past: Batch, z: Batch, axis: int, given: Batch | None
) -> Batch:
    """The periods after `past`. Where values are `given` by period, and are not NaN, they hold."""
    drawn = rule.draw(found, z)
    if rule.step is None:
        return drawn if given is None else np.where(np.isnan(given), drawn, given)
    path = list(np.moveaxis(past, axis, 0))
    known = len(path)
    for t, shock in enumerate(np.moveaxis(drawn, axis, 0)):
        value = rule.step(found, path, shock)
        path.append(value if given is None else np.where(np.isnan(given[t]), value, given[t]))
    return np.moveaxis(joined([value[None] for value in path[known:]]), 0, axis)
