"""The PyMC model that a built-in model makes, and keeping it apart from a user's own."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import pymc as pm
from pymc.model.core import MODEL_MANAGER

from creditbayes.models.graph.backend import Built
from creditbayes.models.graph.geometry import Description

_is_apart = ContextVar("is_apart", default=False)


class Graph(pm.Model):
    """A PyMC model that can `describe` its own geometry.

    A model's geometry speaks of these variables. It must not be applied to a graph that a user's
    subclass has written afresh, whose variables may only share their names.
    """

    def __init__(
        self, describe: Callable[[Built], list[Description]], coords: Mapping[str, Sequence[object]]
    ) -> None:
        super().__init__(coords=coords)
        self.describe = describe


def is_apart() -> bool:
    """Whether the package, or another `build`, is the caller."""
    return _is_apart.get()


@contextmanager
def apart() -> Iterator[None]:
    """Hide the PyMC models that the caller has open, since a new one would write into them.

    Models that are opened inside still nest, so that one `build` can take in another's graph.
    """
    if _is_apart.get():
        yield
        return
    outer = MODEL_MANAGER.active_contexts
    MODEL_MANAGER.active_contexts = []
    token = _is_apart.set(True)
    try:
        yield
    finally:
        _is_apart.reset(token)
        MODEL_MANAGER.active_contexts = outer
