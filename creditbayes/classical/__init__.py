"""The estimators and tests that validators know, to set beside the posterior. None needs PyMC."""

from creditbayes.classical.estimate import Estimate
from creditbayes.classical.families import implied_correlation, rival_distributions
from creditbayes.classical.likelihood import likelihood_surface, mle
from creditbayes.classical.low_default import pluto_tasche
from creditbayes.classical.matching import fitch, moments
from creditbayes.classical.one_period import pd_tests
from creditbayes.classical.time_series import (
    engle_granger,
    johansen,
    residual_tests,
    unit_root,
)
from creditbayes.classical.windows import rolling

__all__ = [
    "Estimate",
    "engle_granger",
    "fitch",
    "implied_correlation",
    "johansen",
    "likelihood_surface",
    "mle",
    "moments",
    "pd_tests",
    "pluto_tasche",
    "residual_tests",
    "rival_distributions",
    "rolling",
    "unit_root",
]
