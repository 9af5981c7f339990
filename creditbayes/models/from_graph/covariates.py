"""Finding the covariates among a graph's constants, so that each path can have its own.

`build` reads them as plain arrays. So they are moved, and the constants that follow are noted.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorType

from creditbayes.models.from_graph.observed import ObservedGraph, Unreadable
from creditbayes.models.from_graph.operations import Batch, batched
from creditbayes.models.from_graph.reading import Reading
from creditbayes.models.graph.backend import Tensor
from creditbayes.models.graph.graphs import held_value

_FAR = 8  # Standard deviations.


@dataclass(frozen=True)
class Input:
    """A constant of the graph that is a linear function of the covariates.

    It has the value `usual` at their means. By covariate, `effects` has each element's slope, and
    the period ahead that it reads.
    """

    constant: Tensor
    usual: np.ndarray
    effects: Mapping[str, tuple[np.ndarray, np.ndarray]]

    def at(self, moves: Mapping[str, Batch]) -> Batch:
        """Where the covariates lie this far from their means, by period ahead."""
        parts = (batched(slope) * moves[name][at] for name, (slope, at) in self.effects.items())
        return sum(parts, batched(self.usual))


def inputs_of(reading: Reading, graph: ObservedGraph) -> list[Input]:
    """Those of a longer graph at the covariates' means. Refuses any that is not linear."""
    count = graph.length - reading.length
    constants = _constants(graph)
    usual = [np.asarray(held_value(constant), float) for constant in constants]
    refusal = Unreadable(
        "Its build changes a covariate in NumPy, so each path cannot have its own. Give the "
        "covariate's levels in a scenario, or change it with pm.math."
    )

    def changes(moves: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        paths = {name: reading.means[name] + move for name, move in moves.items()}
        with np.errstate(all="ignore"):
            found = [
                np.asarray(held_value(each), float)
                for each in _constants(reading.longer(count, paths))
            ]
        if list(map(np.shape, found)) != list(map(np.shape, usual)):
            raise refusal
        return [
            np.subtract(new, old, where=new != old, out=np.zeros(old.shape))
            for new, old in zip(found, usual, strict=True)
        ]

    scales = {name: float(reading.data[name].std()) for name in reading.covariates}
    effects: list[dict[str, tuple[np.ndarray, np.ndarray]]] = [{} for _ in constants]
    for name, scale in scales.items():
        even = changes({name: np.full(count, scale)})
        rising = changes({name: scale * (1 + np.arange(count) / count)})
        for own, first, second in zip(effects, even, rising, strict=True):
            if np.nan_to_num(first).any():
                ratio = np.divide(second, first, out=np.ones(first.shape), where=first != 0)
                at = np.nan_to_num(np.rint((ratio - 1) * count)).clip(0, count - 1).astype(int)
                own[name] = first / scale, at
    inputs = list(map(Input, constants, usual, effects))

    rng = np.random.default_rng(0)
    for sign in (1, -1):
        moves = {k: sign * _FAR * scale * rng.uniform(0.5, 1, count) for k, scale in scales.items()}
        for each, change in zip(inputs, changes(moves), strict=True):
            expected = each.at({name: batched(move) for name, move in moves.items()})[..., 0, 0]
            if not np.allclose(each.usual + change, expected, rtol=1e-6, atol=1e-9):
                raise refusal
    return [each for each in inputs if each.effects]


def _constants(graph: ObservedGraph) -> list[Tensor]:
    built = graph.equations.built
    found = ancestors([*built.basic_RVs, *built.deterministics])
    return [each for each in found if each.owner is None and isinstance(each.type, TensorType)]
