"""Splitting a PyTensor graph into what moves with the sampler and what stays fixed."""

import operator
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Constant
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors, toposort
from pytensor.scalar import get_scalar_type
from pytensor.tensor import TensorVariable, tensor_from_scalar

from creditbayes.errors import DataError


def evaluate(outputs: Sequence[Any], settings: Mapping[Any, Any] | None = None) -> list[np.ndarray]:
    """The values of graphs that depend on data alone, computed without compiling anything."""
    known = dict(settings or {})

    def value(variable: Any) -> Any:
        if variable in known:
            return known[variable]
        return variable.data if isinstance(variable, Constant) else variable.get_value(borrow=True)

    for node in toposort(outputs):
        results: list[list[Any]] = [[None] for _ in node.outputs]
        node.op.prepare_node(node, None, None, "py")
        node.op.perform(node, [value(variable) for variable in node.inputs], results)
        known.update(zip(node.outputs, (cell[0] for cell in results), strict=True))
    return [np.array(value(output), dtype=output.dtype, order="C") for output in outputs]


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
        made[key] = _rebuilt([key.type.filter_variable(replacements[key])], made)[0]
    return _rebuilt(graphs, made)


def _rebuilt(graphs: Sequence[Any], made: dict[Any, Any]) -> list[Any]:
    """The graphs on the new variables in `made`, to which every node on the way is added."""
    for node in toposort(graphs, blockers=made):
        inputs = [made.get(variable, variable) for variable in node.inputs]
        is_same = all(map(operator.is_, inputs, node.inputs))
        new = node if is_same else node.clone_with_new_inputs(inputs)
        made.update(zip(node.outputs, new.outputs, strict=True))
    return [made.get(variable, variable) for variable in graphs]


def separate(outputs: Sequence[Any], position: Any) -> tuple[list[Any], list[Any], list[Any]]:
    """The graph with all that depends on data alone cut off, its new inputs, and their graphs.

    What is left serves any data, and does not repeat the fixed work at every step of the sampler.
    """
    outputs = rewrite_graph(list(outputs), include=(), custom_rewrite=MergeOptimizer())
    moving = {position}
    data = {v for v in ancestors(outputs) if isinstance(v, SharedVariable)}
    used = []
    for node in toposort(outputs):
        if moving.intersection(node.inputs):
            moving.update(node.outputs)
            used += node.inputs
        elif data.intersection(node.inputs):
            data.update(node.outputs)
    edge = [v for v in dict.fromkeys([*used, *outputs]) if v in data]
    edge = list(dict.fromkeys(tensor for v in edge for tensor in _tensors_in(v) if tensor in data))
    # A single number goes in as such: arrays are much slower for Numba to compile.
    inputs = [v.type() if set(v.type.shape) - {1} else get_scalar_type(v.dtype)() for v in edge]
    stand_ins = {
        old: new if new.type == old.type else tensor_from_scalar(new).dimshuffle(["x"] * old.ndim)
        for old, new in zip(edge, inputs, strict=True)
    }
    return _rebuilt(outputs, stand_ins), inputs, edge


def _tensors_in(variable: Any) -> list[Any]:
    """The variable, or the tensors from which a slice is made."""
    if isinstance(variable, TensorVariable) or variable.owner is None:
        return [variable]
    return [tensor for part in variable.owner.inputs for tensor in _tensors_in(part)]
