"""Priors as plain data, and the parameters that they belong to."""

from creditbayes.priors.parameter import Parameter, Placed
from creditbayes.priors.prior import Prior

__all__ = ["Parameter", "Placed", "Prior"]
