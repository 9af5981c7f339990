"""The PyMC model that a built-in model makes."""

from collections.abc import Callable, Mapping, Sequence

import pymc as pm

from creditbayes.models.graph.backend import Built
from creditbayes.models.graph.geometry import Description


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
