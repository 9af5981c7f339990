"""A PyMC model taken apart, so that any of its variables can be given a value."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pytensor.graph.traversal import ancestors, toposort

from creditbayes.models.from_graph.evaluation import Evaluation
from creditbayes.models.from_graph.operations import Batch, batched, spread
from creditbayes.models.graph.backend import Built, Tensor
from creditbayes.models.graph.graphs import held_value, rebuilt
from creditbayes.models.graph.settings import own_settings

type Point = dict[str, Batch]
"""Values of a model's variables by name."""

_JITTER = 0.5


class Equations:
    """Each random variable has a `symbol`, which stands for it wherever another one reads it.

    Its `distribution` is the variable itself on those symbols. The `inputs`, which are constants of
    the graph, get symbols too.
    """

    def __init__(self, built: Built, inputs: Sequence[Tensor] = ()) -> None:
        self.built = built
        names = {variable: name for name, variable in built.named_vars.items()}
        random = [v for v in built.named_vars.values() if v in built.rvs_to_values]
        self.free = [names[v] for v in random if v in built.free_RVs]
        self.observed = [names[v] for v in random if v not in built.free_RVs]
        self.symbol = {names[v]: v.type(names[v]) for v in random}
        self.inputs = {constant.type(): batched(held_value(constant)) for constant in inputs}
        made = {v: self.symbol[names[v]] for v in random} | dict(
            zip(inputs, self.inputs, strict=True)
        )
        nodes = {
            v.owner: v.owner.clone_with_new_inputs(rebuilt(v.owner.inputs, made)) for v in random
        }
        self.distribution = {names[v]: nodes[v.owner].outputs[v.index] for v in random}
        derived = zip(built.deterministics, rebuilt(built.deterministics, made), strict=True)
        self.named = self.symbol | {names[variable]: graph for variable, graph in derived}
        self.potentials = rebuilt(built.potentials, made)
        self._densities: dict[str, Tensor] = {}

    def density(self, name: str) -> Tensor:
        """A variable's log density, element by element where PyMC gives it so."""
        if name not in self._densities:
            with own_settings():
                value = self.symbol[name]
                self._densities[name] = pm.logp(self.distribution[name], value, warn_rvs=False)
        return self._densities[name]

    def reads(self, graphs: Iterable[Tensor]) -> list[str]:
        """The random variables that these read directly."""
        reached = set(ancestors(list(graphs)))
        return [name for name, symbol in self.symbol.items() if symbol in reached]

    def apart_from(self, names: Iterable[str], graphs: Iterable[Tensor]) -> list[Tensor]:
        """The largest parts of these graphs that read none of the named variables."""
        moving = {self.symbol[name] for name in names}
        parts = []
        for node in toposort(list(graphs)):
            if moving.intersection(node.inputs):
                moving.update(node.outputs)
                parts += [each for each in node.inputs if each not in moving]
        return parts

    def dims(self, name: str) -> tuple[str | None, ...]:
        return tuple(self.built.named_vars_to_dims.get(name) or [None] * self.named[name].ndim)

    def at(self, point: Mapping[str, Batch]) -> Evaluation:
        """With these values of the random variables, and the observed values of the others."""
        given = self.observed_values | dict(point)
        symbols = {self.symbol[k]: v for k, v in given.items() if k in self.symbol}
        return Evaluation(self.inputs | symbols)

    @cached_property
    def observed_values(self) -> Point:
        held = {name: self.built.rvs_to_values[self.built[name]] for name in self.observed}
        return {name: Evaluation({}).whole(value) for name, value in held.items()}

    def drawn(
        self, names: Iterable[str], point: Point, count: int, rng: np.random.Generator
    ) -> Point:
        """`count` new draws of these variables, parents first, given the others."""
        found = Evaluation({self.symbol[k]: v for k, v in point.items()}, rng, (count, 1))
        wanted = set(names)
        drawn = {}
        for name in filter(wanted.__contains__, self.symbol):
            drawn[name] = spread(found.whole(self.distribution[name]), (count, 1))
            found.known[self.symbol[name]] = drawn[name]
        return drawn

    # Each free variable on the whole real line, as the sampler has it.

    @cached_property
    def _transforms(self) -> dict[str, tuple[Tensor, Tensor, Tensor, Tensor]]:
        """Its symbol there, the way there, the way back, and the log Jacobian of that."""
        found = {}
        with own_settings():
            for name in self.free:
                transform = self.built.rvs_to_transforms[self.built[name]]
                symbol = self.symbol[name]
                if transform is None:
                    free = symbol.type()
                    found[name] = free, symbol, free, pt.zeros(())
                    continue
                inputs = self.distribution[name].owner.inputs
                forward = transform.forward(symbol, *inputs)
                free = forward.type()
                back = transform.backward(free, *inputs), transform.log_jac_det(free, *inputs)
                found[name] = free, forward, *back
        return found

    def unconstrained(self, found: Evaluation, name: str, values: Batch) -> Batch:
        """These values of the variable, given its parents."""
        trial = Evaluation(found.known | {self.symbol[name]: values})
        return trial.whole(self._transforms[name][1])

    def constrain(self, found: Evaluation, name: str, values: Batch) -> Tensor:
        """Give the variable these unconstrained values. The result is their log Jacobian."""
        free, _, back, jacobian = self._transforms[name]
        found.known[free] = values
        found.known[self.symbol[name]] = found.whole(back)
        return jacobian

    @cached_property
    def _centres(self) -> dict[str, Tensor]:
        centres = {}
        with own_settings():
            for name in self.free:
                given = self.built.rvs_to_initial_values.get(self.built[name])
                centre = support_point(self.distribution[name])
                is_number = not (given is None or isinstance(given, str | pt.TensorVariable))
                centres[name] = (pt.full(centre.shape, given) if is_number else centre).astype(
                    "float64"
                )
        return centres

    def centre(self, found: Evaluation, name: str) -> Batch:
        """Where PyMC would start it, given its parents."""
        return found.whole(self._centres[name])

    def near_start(
        self, count: int, seed: int = 0, given: Point | None = None, reach: Point | None = None
    ) -> Point:
        """Points around the start for those not `given`. Some may `reach` further from it."""
        rng = np.random.default_rng(seed)
        found = self.at(given or {})
        for name in self.free:
            if self.symbol[name] not in found.known:
                first = self.unconstrained(found, name, self.centre(found, name))
                moves = rng.uniform(-1, 1, (*first.shape[:-2], count, 1))
                self.constrain(found, name, first + moves * (reach or {}).get(name, _JITTER))
        return {name: found.known[self.symbol[name]] for name in self.free}

    @cached_property
    def starts(self) -> tuple[dict[str, np.ndarray], Evaluation]:
        """Each free variable's unconstrained start, and the whole model there."""
        found = self.at({})
        starts = {}
        for name in self.free:
            first = self.unconstrained(found, name, self.centre(found, name))
            self.constrain(found, name, first)
            starts[name] = first[..., 0, 0]
        return starts, found

    def shape(self, name: str) -> tuple[int, ...]:
        static = self.named[name].type.shape
        return static if None not in static else self.starts[1].whole(self.named[name]).shape[:-2]


def summed(values: Batch) -> Batch:
    """By draw and path."""
    return values.sum(axis=tuple(range(values.ndim - 2)))


def from_draws(values: np.ndarray) -> Batch:
    """An array whose first axis is the draws, as a batch."""
    return np.moveaxis(np.asarray(values, float), 0, -1)[..., None]


def to_draws(values: Batch, count: int) -> np.ndarray:
    """The inverse of `from_draws`."""
    return np.moveaxis(spread(values, (count, 1))[..., 0], -1, 0)
