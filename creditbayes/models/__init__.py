"""The models. Importing this package registers the built-in ones."""

from creditbayes.models.base import Draws, Model, Paths
from creditbayes.models.factor import AR1Factor, SingleFactor

__all__ = ["AR1Factor", "Draws", "Model", "Paths", "SingleFactor"]
