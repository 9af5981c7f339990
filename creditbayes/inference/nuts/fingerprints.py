"""The name under which a graph's machine code is kept.

Two graphs with one name would share their code, and one would get the other's answer. So every
part of a graph is described in full, and a graph with a part that cannot be has no name.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from importlib.metadata import version
from types import CodeType, FunctionType
from typing import Any

import numpy as np
import pytensor
from numba.extending import is_jitted
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Constant, Op, Type
from pytensor.graph.traversal import toposort
from pytensor.scalar import Composite, ScalarOp
from pytensor.scalar.loop import ScalarLoop
from pytensor.scan.op import Scan

from creditbayes.runtime.cache import digest, source_digest

_OURS = "creditbayes."
_VERSIONED = ("pytensor.", "pymc.", "numpy.", "builtins.")
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range)
# These decide only an output's type, which is described with the node.
_TYPING = ("output_types_preference", "ctor")


class _Unknown(Exception):
    """A part of a graph cannot be described in full."""


def fingerprint(inputs: Sequence[Any], outputs: Sequence[Any]) -> str | None:
    """A hash of all that a graph and its derivative compute; None if any of that is unknown."""
    try:
        graph = _graph(inputs, outputs)
    except _Unknown:
        return None
    return digest(graph, _libraries(), pytensor.config.floatX, pytensor.config.numba__fastmath)


@cache
def _libraries() -> list[str]:
    return [version(name) for name in ("pymc", "pytensor", "nutpie")]


def _graph(inputs: Sequence[Any], outputs: Sequence[Any]) -> str:
    place = {variable: i for i, variable in enumerate(inputs)}
    parts: list[Any] = [str(variable.type) for variable in inputs]

    def refer(variable: Any) -> Any:
        if isinstance(variable, Constant):
            return str(variable.type), _describe(variable.data)
        if variable not in place:
            raise _Unknown
        return place[variable]

    for node in toposort(outputs):
        parts.append((_operation(node.op), [refer(variable) for variable in node.inputs]))
        for output in node.outputs:
            place[output] = len(parts)
            parts.append(str(output.type))
    return digest(parts, [refer(output) for output in outputs])


def _describe(value: Any) -> Any:
    """The value as plain data, whose `repr` leaves nothing out."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return str(value.dtype), value.shape, value.tobytes()
    if isinstance(value, tuple | list):
        return [_describe(item) for item in value]
    if isinstance(value, Mapping):
        return "mapping", _describe(list(value.items()))
    if isinstance(value, slice):
        return "slice", _describe([value.start, value.stop, value.step])
    if isinstance(value, Op):
        return _operation(value)
    if isinstance(value, type):
        return _origin(value)
    if isinstance(value, Type | Enum | np.dtype):
        return _origin(type(value)), repr(value)
    if is_dataclass(value):
        return _origin(type(value)), _describe([getattr(value, f.name) for f in fields(value)])
    return _function(value.py_func if is_jitted(value) else value)


def _origin(definition: Any) -> tuple[str, ...]:
    """Where a class or a function is defined. A version or a hash must cover its code."""
    module = definition.__module__
    if module.startswith(_OURS):
        return module, definition.__qualname__, source_digest(module)
    if f"{module}.".startswith(_VERSIONED) and "<locals>" not in definition.__qualname__:
        return module, definition.__qualname__
    raise _Unknown


def _operation(op: Any) -> Any:
    origin = _origin(type(op))
    settings = {name: getattr(op, name) for name in getattr(op, "__props__", ())}
    if hasattr(op, "fgraph"):
        settings |= _around_inner_graph(op)
        settings["graph"] = _graph(op.fgraph.inputs, op.fgraph.outputs)
    elif origin[0].startswith(_OURS):  # With its kernel and its hand-written derivative.
        settings |= vars(op)
    elif isinstance(op, ScalarOp):
        settings |= {k: v for k, v in vars(op).items() if k not in _TYPING and k[0] != "_"}
    elif not hasattr(op, "__props__"):  # By PyTensor's rule, these say all that an Op does.
        raise _Unknown
    return origin, _describe(settings)


def _around_inner_graph(op: Any) -> dict[str, Any]:
    """What an operation does besides running its inner graph."""
    if isinstance(op, OpFromGraph) and not (op.pullback_overrides or op.pushforward_overrides):
        return {"connections": op._connection_pattern}
    if type(op) is Scan:
        return {"info": op.info, "truncate_gradient": op.truncate_gradient}
    if type(op) is ScalarLoop:
        return {"is_while": op.is_while}
    if type(op) is Composite:
        return {}
    raise _Unknown


def _function(function: Any) -> Any:
    """One of the package's own functions, with what it has captured and the Ops that it calls."""
    if not isinstance(function, FunctionType) or not function.__module__.startswith(_OURS):
        raise _Unknown
    named = [function.__globals__.get(name) for name in _names(function.__code__)]
    captured = [cell.cell_contents for cell in function.__closure__ or ()]
    parts = [captured, function.__defaults__, [item for item in named if isinstance(item, Op)]]
    return _origin(function), function.__code__.co_firstlineno, _describe(parts)


def _names(code: CodeType) -> list[str]:
    inner = [part for part in code.co_consts if isinstance(part, CodeType)]
    return [*code.co_names, *(name for part in inner for name in _names(part))]
