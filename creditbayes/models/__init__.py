"""The models. Importing this package registers the built-in ones."""

from importlib import import_module

from creditbayes.models.base import Model, Paths
from creditbayes.models.draws import Draws
from creditbayes.models.drivers import Driver
from creditbayes.models.latent.ar1 import AR1Factor
from creditbayes.models.latent.correlated_lgd import CorrelatedLGD
from creditbayes.models.latent.cycle import CycleFactor
from creditbayes.models.latent.macro import MacroFactor
from creditbayes.models.latent.sector import SectorFactor
from creditbayes.models.latent.single import SingleFactor
from creditbayes.models.series.cohort import CohortModel
from creditbayes.models.series.dynamic import DynamicFactor
from creditbayes.models.series.feedback import LossFeedback
from creditbayes.models.series.joint import JointFactor


def __getattr__(name: str) -> object:
    if name != "GeneralizedHyperbolic":  # It alone needs PyMC to be imported.
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.graph.generalized").GeneralizedHyperbolic


__all__ = [
    "AR1Factor",
    "CohortModel",
    "CorrelatedLGD",
    "CycleFactor",
    "Draws",
    "Driver",
    "DynamicFactor",
    "GeneralizedHyperbolic",
    "JointFactor",
    "LossFeedback",
    "MacroFactor",
    "Model",
    "Paths",
    "SectorFactor",
    "SingleFactor",
]
