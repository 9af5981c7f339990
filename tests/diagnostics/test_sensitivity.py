"""The warning on a prior gives the size and the direction of what it does to the 99.9% loss."""

import re

import numpy as np
import pytest
from closed_forms import rate_cdf, with_draws
from scipy import optimize, stats
from support import rates

import creditbayes as cb
from creditbayes.diagnostics.sensitivity import prior_sensitivity
from creditbayes.inference.result import unpack

RHO = np.linspace(0.01, 0.6, 4000)


def tail(weights):
    return optimize.brentq(
        lambda rate: np.average(rate_cdf(rate, 0.02, RHO), weights=weights) - 0.999, 0.02, 0.99
    )


def test_the_change_is_that_of_the_mixtures_quantile():
    fit = cb.fix(cb.SingleFactor(), rates([0.01, 0.03]), pd=0.02, rho=0.1)
    (message,) = prior_sensitivity(unpack(with_draws(fit, rho=RHO)))[1]
    found = re.search(r"rho ~ Beta\(2, 10\).* about (\d+)% lower", message)
    expected = 1 - tail(stats.beta.pdf(RHO, 2, 10)) / tail(None)
    assert int(found[1]) / 100 == pytest.approx(expected, abs=0.02)
