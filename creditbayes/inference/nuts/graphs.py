"""Splitting a PyTensor graph into what moves with the sampler and what stays fixed."""

import pickle
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Constant
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors, toposort
from pytensor.scalar import get_scalar_type
from pytensor.tensor import TensorVariable, tensor_from_scalar

from creditbayes.runtime.native import digest

_TRUSTED = ("pytensor.", "pymc.", "creditbayes.")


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
    return clone_replace(outputs, stand_ins), inputs, edge


def _tensors_in(variable: Any) -> list[Any]:
    """The variable, or the tensors from which a slice is made."""
    if isinstance(variable, TensorVariable) or variable.owner is None:
        return [variable]
    return [tensor for part in variable.owner.inputs for tensor in _tensors_in(part)]


def fingerprint(inputs: Sequence[Any], outputs: Sequence[Any]) -> str | None:
    """A hash of all that a graph computes; None if it has an operation whose code is unknown."""
    place = {variable: i for i, variable in enumerate(inputs)}
    parts: list[Any] = [str(variable.type) for variable in inputs]

    def refer(variable: Any) -> Any:
        if isinstance(variable, Constant):
            return str(variable.type), pickle.dumps(np.asarray(variable.data).tolist())
        return place[variable]

    for node in toposort(outputs):
        op = node.op
        kinds = [type(op), type(getattr(op, "scalar_op", op)), type(getattr(op, "core_op", op))]
        if not all(kind.__module__.startswith(_TRUSTED) for kind in kinds):
            return None
        if hasattr(op, "fgraph"):
            detail = fingerprint(op.fgraph.inputs, op.fgraph.outputs)
            if detail is None or getattr(op, "pullback_overrides", None):
                return None
            detail += str(getattr(op, "info", ""))
        elif hasattr(op, "__props__") or type(op).__module__.startswith("pytensor.scalar"):
            detail = str([str(getattr(op, name)) for name in getattr(op, "__props__", ())])
        else:
            return None
        parts.append((kinds, str(op), detail, [refer(variable) for variable in node.inputs]))
        for output in node.outputs:
            place[output] = len(place)
            parts.append(str(output.type))
    return digest(parts, [refer(output) for output in outputs])
