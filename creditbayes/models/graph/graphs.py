"""Computing PyTensor graphs in Python, and substituting into them."""

import operator
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors, toposort

from creditbayes.errors import DataError


def evaluate(outputs: Sequence[Any], settings: Mapping[Any, Any] | None = None) -> list[np.ndarray]:
    """The values of graphs that depend on data alone, computed without compiling anything."""
    known = dict(settings or {})

    def value(variable: Any) -> Any:
        return known[variable] if variable in known else held_value(variable)

    for node in toposort(outputs):
        known.update(zip(node.outputs, perform(node, list(map(value, node.inputs))), strict=True))
    return [np.array(value(output), dtype=output.dtype, order="C") for output in outputs]


def held_value(variable: Any) -> Any:
    """That of a constant or of data."""
    return variable.data if isinstance(variable, Constant) else variable.get_value(borrow=True)


def perform(node: Any, inputs: Sequence[Any]) -> list[Any]:
    """One node's outputs, by PyTensor's own Python code."""
    results: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    node.op.perform(node, inputs, results)
    return [cell[0] for cell in results]


def substitute(graphs: Sequence[Any], replacements: Mapping[Any, Any]) -> list[Any]:
    """Replace each key by its value, in the graphs and in the other values."""
    try:
        needs = {key: replacements.keys() & ancestors([v]) for key, v in replacements.items()}
        order = list(TopologicalSorter(needs).static_order())
    except CycleError:
        raise DataError(
            "The model describes each of two variables in terms of the other."
        ) from None
    made: dict[Any, Any] = {}
    for key in order:
        made[key] = rebuilt([key.type.filter_variable(replacements[key])], made)[0]
    return rebuilt(graphs, made)


def rebuilt(graphs: Sequence[Any], made: dict[Any, Any]) -> list[Any]:
    """The graphs on the new variables in `made`, to which every node on the way is added."""
    for node in toposort(graphs, blockers=made):
        inputs = [made.get(variable, variable) for variable in node.inputs]
        is_same = all(map(operator.is_, inputs, node.inputs))
        new = node if is_same else node.clone_with_new_inputs(inputs)
        made.update(zip(node.outputs, new.outputs, strict=True))
    return [made.get(variable, variable) for variable in graphs]
