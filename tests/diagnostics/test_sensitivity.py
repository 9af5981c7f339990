"""The warning on a prior gives the size and the direction of what it does to the 99.9% loss."""

import re

import numpy as np
import pytest
from closed_forms import rate_cdf, with_draws
from scipy import optimize, stats
from support import counts, rates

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


def test_with_covariates_the_change_is_that_of_the_loss_that_it_describes():
    """Held at its last value, which is good, the covariate would hide most of the tail."""
    data = rates([0.03, 0.01, 0.04, 0.02, 0.004], x=[-0.6, 0.7, -1.3, -0.3, 1.5])

    def with_rho(rho):
        fit = cb.fix(cb.SingleFactor(covariates=["x"]), data, pd=0.02, rho=0.1, effect=0.95)
        return with_draws(fit, rho=rho)

    (message,) = prior_sensitivity(unpack(with_rho(RHO)))[1]
    found = re.search(r"rho ~ Beta\(2, 10\).* next period would be about (\d+)% lower", message)
    other = stats.beta.ppf(np.linspace(*stats.beta.cdf([0.01, 0.6], 2, 10), 4000), 2, 10)
    with pytest.warns(cb.ReliabilityWarning, match="decides rho"):
        usual, firmer = (cb.predict_loss(with_rho(rho), seed=1).quantile() for rho in (RHO, other))
    assert int(found[1]) / 100 == pytest.approx(1 - firmer / usual, abs=0.025)


@pytest.mark.sampling
@pytest.mark.filterwarnings("ignore::creditbayes.ConvergenceWarning")
def test_a_loss_from_no_defaults_says_that_the_prior_decides_it():
    fit = cb.fit(cb.SingleFactor(), counts([0] * 10), seed=1)
    with pytest.warns(cb.ReliabilityWarning, match="The prior, as much as the data, decides"):
        loss = cb.predict_loss(fit, seed=1)
    assert {note for note in loss.notes if "The prior" in note} <= set(cb.diagnose(fit).messages)
