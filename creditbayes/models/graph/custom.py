"""A PyMC distribution from a way to draw it and its log density.

`pm.CustomDist` does the same, but makes a new class each time that a model is built, which is slow
and is never freed.
"""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import implicit_size_from_params, maybe_resize, rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param


class _Variable(SymbolicRandomVariable):
    """PyMC finds a density by the variable's class. An unpickled subclass is known by this one."""

    log_density: ClassVar[Callable[..., Any]]
    start_at: ClassVar[Callable[..., Any]]


@_logprob.register(_Variable)
def _logp(op: _Variable, values: list[Any], rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    return maybe_resize(type(op).log_density(*values, *parameters), size)


@_support_point.register(_Variable)
def _start(op: _Variable, rv: Any, rng: Any, size: Any, *parameters: Any) -> Any:
    return pt.full(rv.shape, type(op).start_at(*parameters))


def distribution(
    label: str,
    signature: str,
    *,
    draw: Callable[..., tuple[Any, Any]],
    logp: Callable[..., Any],
    start: Callable[..., Any],
    base: type = pm.Continuous,
    keywords: Mapping[str, float | None] | None = None,
) -> Any:
    """A distribution class with a signature such as "(),()->()".

    `draw(rng, size, *parameters)` gives the next generator and the values, `logp(value,
    *parameters)` the log density, and `start(*parameters)` a point where that is finite. `keywords`
    names the parameters in order, with their defaults, so that they can be given by name.
    """
    inputs, output = signature.split("->")

    class Variable(_Variable):
        name = label
        log_density = staticmethod(logp)
        start_at = staticmethod(start)
        extended_signature = f"[rng],[size],{inputs}->[rng],{output}"
        _print_name = (label, f"\\operatorname{{{label}}}")

        @classmethod
        def rv_op(cls, *arguments: Any, size: Any = None, rng: Any = None) -> Any:
            parameters = [pt.as_tensor(argument) for argument in arguments]
            rng = normalize_rng_param(rng)
            size = normalize_size_param(size)
            if rv_size_is_none(size):
                size = implicit_size_from_params(*parameters, ndims_params=cls.ndims_params)
            inner = [parameter.type() for parameter in parameters]
            op = cls(inputs=[rng, size, *inner], outputs=list(draw(rng, size, *inner)))
            return op(rng, size, *parameters)

    def dist(cls: type, *parameters: Any, **options: Any) -> Any:
        values = list(parameters)
        for keyword, default in list((keywords or {}).items())[len(parameters) :]:
            values.append(options.pop(keyword, default))
            if values[-1] is None:
                raise TypeError(f"{label} needs the parameter {keyword!r}")
        return pm.Distribution.dist.__func__(cls, values, **options)

    members = {"rv_type": Variable, "rv_op": Variable.rv_op, "dist": classmethod(dist)}
    kind = type(base)(label, (base,), members)
    kind.logp = staticmethod(logp)  # type: ignore[attr-defined]
    return kind


def standard_normal(rng: Any, size: Any) -> tuple[Any, Any]:
    """The next generator and standard normal draws."""
    return pt.random.normal(size=size, rng=rng, return_next_rng=True)
