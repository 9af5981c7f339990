"""The future of one random variable, from standard normal shocks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.multivariate import MvStudentTRV, ZeroSumNormalRV
from pymc.distributions.timeseries import AutoRegressiveRV, RandomWalkRV
from pymc.distributions.transforms import _default_transform, logodds
from pytensor.graph.traversal import ancestors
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
    `cost` is the work in each value, and `room` the numbers held meanwhile: by draw and by path.
    """

    draw: Callable[[Evaluation, Batch], Batch]
    step: Callable[[Evaluation, list[Batch], Batch], Batch] | None = None
    cost: float = 1
    room: tuple[float, float] = (0, 2)


def is_recursion(variable: Tensor, axis: int) -> bool:
    """Whether it is `pm.AR` or a random walk along this axis."""
    op = variable.owner.op
    if isinstance(op, RandomWalkRV):
        return axis == variable.ndim - 1 - variable.owner.inputs[0].owner.op.ndim_supp
    return isinstance(op, AutoRegressiveRV) and axis == variable.ndim - 1


def is_vector_within_periods(variable: Tensor, axis: int) -> bool:
    """Whether it is a normal or a Student's vector in each period."""
    op = variable.owner.op
    is_known = isinstance(op, MvNormalRV | MvStudentTRV | ZeroSumNormalRV)
    return is_known and op.ndim_supp == 1 < variable.ndim - axis


def rule_for(
    name: str, equations: Equations, variable: Tensor, axis: int, shape: tuple[int, ...]
) -> Rule:
    """That of a variable of this shape, whose periods lie along `axis`."""
    op = variable.owner.op
    inputs = variable.owner.inputs

    def parameters(found: Evaluation, z: Batch) -> list[Batch]:
        values = []
        for each, core in zip(op.dist_params(variable.owner), op.ndims_params, strict=False):
            own = axis - (variable.ndim - op.ndim_supp) + (each.ndim - core)
            values.append(found.whole(each) if own < 0 else found.end(each, own, z.shape[axis]))
        return values

    def normal(found: Evaluation, z: Batch) -> Batch:
        mean, scale = parameters(found, z)
        return mean + scale * z

    def student(found: Evaluation, z: Batch) -> Batch:
        degrees, mean, scale = parameters(found, z)
        return mean + scale * special.stdtrit(degrees, probability(z))

    def normal_vector(found: Evaluation, z: Batch) -> Batch:
        mean, covariance = parameters(found, z)
        return _correlated(mean, covariance, z)

    def student_vector(found: Evaluation, z: Batch) -> Batch:
        """It has the direction of `z`, and the same rank in length."""
        degrees, mean, scale = parameters(found, z)
        degrees = degrees[..., None, :, :]
        square = np.sum(z**2, axis=-3, keepdims=True) + 1e-100
        size = z.shape[-3]
        rest = special.betaincinv(degrees / 2, size / 2, special.chdtrc(size, square))
        return _correlated(mean, scale, z * np.sqrt(degrees * (1 / rest - 1) / square))

    def zero_sum(found: Evaluation, z: Batch) -> Batch:
        return parameters(found, z)[0][..., None, :, :] * (z - z.mean(axis=-3, keepdims=True))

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
        case MvStudentTRV():
            return Rule(student_vector, cost=SPECIAL)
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
    return _by_quantiles(name, equations, variable, axis, shape)


def _correlated(mean: Batch, covariance: Batch, z: Batch) -> Batch:
    root = np.linalg.cholesky(np.moveaxis(covariance, (-4, -3), (-2, -1)))
    return mean + np.einsum("...dpij,...jdp->...idp", root, z)


def _by_quantiles(
    name: str, equations: Equations, variable: Tensor, axis: int, shape: tuple[int, ...]
) -> Rule:
    """PyMC's quantile function, or else numerical inversion. Each is tried at the model's start.

    Some of PyMC's fail, such as that of a normal cut on one side. A custom density may not say
    that it lies between 0 and 1.
    """
    z = np.broadcast_to([-3.0, 0, 3], (*shape[:axis], 1, *shape[axis + 1 :], 1, 3))

    def tried(make: Callable[[], Rule]) -> tuple[Rule, Batch] | None:
        try:
            with own_settings():
                rule = make()
            values = rule.draw(Evaluation(equations.starts[1].known), z)
        except (NotImplementedError, Unreadable):
            return None
        return (rule, values) if np.isfinite(values).all() else None

    own = equations.built.rvs_to_transforms[equations.built[name]]
    is_whole = variable is equations.distribution[name]
    usual = own if own and is_whole else _default_transform(variable.owner.op, variable)
    invert = partial(_by_inversion, name, equations, variable, axis, shape)
    inverted = tried(partial(invert, usual))
    if not inverted and name in equations.observed:
        inverted = tried(partial(invert, logodds))
    exact = tried(partial(_by_quantile_function, variable, axis, shape))
    if exact and inverted:
        is_sound = np.abs(exact[1] - inverted[1]) <= 0.05 * np.ptp(inverted[1], -1, keepdims=True)
        return exact[0] if is_sound.all() else inverted[0]
    if found := exact or inverted:
        return found[0]
    raise _improper(name)


def _improper(name: str) -> Unreadable:
    return Unreadable(
        f"Its {name} has no quantile function, and no density that adds up to 1. Give it a proper "
        "distribution, with no lump of probability at one value."
    )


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
    name: str,
    equations: Equations,
    variable: Tensor,
    axis: int,
    shape: tuple[int, ...],
    transform: Any,
) -> Rule:
    """The density is added up on a grid, over the whole real line."""
    free = variable.type()
    value, jacobian = free, 0
    if transform:
        value = transform.backward(free, *variable.owner.inputs)
        jacobian = transform.log_jac_det(free, *variable.owner.inputs)
    graph = pm.logp(variable, value, warn_rvs=False) + jacobian
    read = set(ancestors([variable]))
    parents = [each for each in (*equations.symbol.values(), *equations.inputs) if each in read]

    def draw(found: Evaluation, z: Batch) -> Batch:
        given = {parent: found.whole(parent) for parent in parents}
        batch = batch_shape([z, *given.values()])
        draws, paths = batch_shape(list(given.values()))
        rows = (draws, -1) if paths == 1 else (-1, 1)
        if paths > 1:  # Each path has a distribution of its own.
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
            raise _improper(name)
        return at(points, value).reshape(*z.shape[:-2], *batch)

    grid = 8 * QUANTILE_NODES
    if any(parent.ndim and parent.type.shape[0] in (None, shape[axis]) for parent in parents):
        return Rule(draw, cost=QUANTILE_NODES / 8, room=(0, grid))  # Its parents may be by path.
    return Rule(draw, cost=SPECIAL, room=(grid if parents else 0, 8))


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
