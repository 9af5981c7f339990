"""The PyMC model that a built-in model makes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pymc as pm
import xarray as xr

if TYPE_CHECKING:
    from creditbayes.models.base import Model


class Graph(pm.Model):
    """A PyMC model that remembers its `author` and the `history` that it was built on.

    The author's geometry speaks of these variables. It must not be applied to a graph that a
    user's subclass has written afresh, whose variables may only share their names.
    """

    def __init__(
        self, author: "Model", history: xr.Dataset, coords: Mapping[str, Sequence[object]]
    ) -> None:
        super().__init__(coords=coords)
        self.author = author
        self.history = history
