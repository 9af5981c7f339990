"""The priors, their histories and their loss, before any fit."""

import numpy as np
import pytest
from scipy import stats
from support import counts

import creditbayes as cb

DATA = counts([[3, 20], [5, 35], [4, 18]])
FIRM = {"rho": cb.Prior("Beta", alpha=4, beta=36), "pd": cb.Prior("Beta", alpha=4, beta=196)}


@pytest.mark.parametrize("model", [cb.SingleFactor, cb.AR1Factor])
def test_the_loss_is_that_of_the_priors_whatever_the_data(model):
    prior = cb.sample_prior(model(priors=FIRM), counts([300, 500, 400]), draws=4000, seed=1)
    loss = cb.predict_loss(prior, lgd=1, seed=1)
    levels = (np.arange(400) + 0.5) / 400
    rho, pd_ = np.meshgrid(stats.beta.ppf(levels, 4, 36), stats.beta.ppf(levels, 4, 196))
    above = stats.norm.cdf(
        (stats.norm.ppf(pd_) - np.sqrt(1 - rho) * stats.norm.ppf(loss.quantile())) / np.sqrt(rho)
    )
    assert above.mean() == pytest.approx(0.001, rel=0.15)
    assert loss.mean() == pytest.approx(0.02, rel=0.03)
    assert any("priors alone" in note for note in loss.notes)


@pytest.mark.filterwarnings("error")
def test_the_histories_have_the_priors_mean_and_are_saved(tmp_path):
    prior = cb.sample_prior(cb.CycleFactor("normal", priors=FIRM), DATA, seed=1)
    assert prior.prior_predictive["defaults"].mean() == pytest.approx(20, rel=0.06)
    assert stats.kstest(prior.prior["theta"].values.ravel(), stats.beta(2, 2).cdf).pvalue > 1e-3
    cb.save(prior, tmp_path / "prior.nc")
    assert cb.load(tmp_path / "prior.nc").prior.equals(prior.prior)


def test_priors_whose_histories_are_degenerate_get_a_warning():
    with pytest.warns(cb.ReliabilityWarning, match=r"(8[5-9]|9\d)% of the simulated histories"):
        cb.sample_prior(cb.JointFactor(), "example:us_mortgages", draws=400, seed=1)


@pytest.mark.parametrize("use", [cb.diagnose, cb.grades, cb.add_predictive])
def test_a_prior_does_not_pass_for_a_fit(use):
    with pytest.raises(cb.DataError, match="prior alone"):
        use(cb.sample_prior(cb.SingleFactor(), DATA, draws=20, seed=1))
