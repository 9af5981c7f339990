"""The models. Importing this package registers the built-in ones."""

import xarray as xr

from creditbayes.models.base import Draws, Model, Paths
from creditbayes.models.cohort import CohortModel
from creditbayes.models.correlated_lgd import CorrelatedLGD
from creditbayes.models.dynamic import DynamicFactor
from creditbayes.models.factor import AR1Factor, SingleFactor
from creditbayes.models.feedback import LossFeedback
from creditbayes.models.hyperbolic import GeneralizedHyperbolic
from creditbayes.models.joint import JointFactor


def usual_models(data: xr.Dataset) -> list[Model]:
    """The models that suit this kind of data."""
    return [SingleFactor(), AR1Factor(), *([] if "obligors" in data else [DynamicFactor()])]


__all__ = [
    "AR1Factor",
    "CohortModel",
    "CorrelatedLGD",
    "Draws",
    "DynamicFactor",
    "GeneralizedHyperbolic",
    "JointFactor",
    "LossFeedback",
    "Model",
    "Paths",
    "SingleFactor",
    "usual_models",
]
