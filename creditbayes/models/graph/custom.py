"""A PyMC distribution from a way to draw it and its log density.

`pm.CustomDist` does the same, but makes a new class each time that a model is built, which is slow
and is never freed.
"""

from collections.abc import Callable, Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param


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

    class Variable(SymbolicRandomVariable):
        name = label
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

    members = {
        "rv_type": Variable,
        "rv_op": Variable.rv_op,
        "dist": classmethod(dist),
        "logp": logp,
        "support_point": lambda rv, size, *parameters: pt.full(rv.shape, start(*parameters)),
    }
    return type(base)(label, (base,), members)


def standard_normal(rng: Any, size: Any) -> tuple[Any, Any]:
    """The next generator and standard normal draws."""
    return pt.random.normal(size=size, rng=rng, return_next_rng=True)
