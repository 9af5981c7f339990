"""What `pm.do` and the prior predictive give on built-in graphs, against known figures."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats
from support import counts, shared
from variants import PANEL, SERIES

import creditbayes as cb

IN_PYTHON = {"mode": pytensor.Mode("py", None)}


def default_rates(built, **values):
    done = pm.do(built, values)
    return pm.draw(done["defaults"] / done["obligors"], 1000, random_seed=1, **IN_PYTHON)


def test_do_sets_the_pd_on_real_counts():
    built = cb.SingleFactor().build(shared("data/sp_defaults_1981_2000.csv"))
    assert default_rates(built, rho=0.1, pd=np.full(5, 0.5)).mean() == pytest.approx(0.5, abs=0.005)


def test_do_sets_the_persistence_and_the_threshold():
    data = counts([5] * 3, 10**7)
    shocks = {"momentum": 0.0, "gh_zeta": 1e4, "gh_skew": 0.0}
    for model, values in [
        (cb.AR1Factor(), {"pd": [0.05]}),
        (cb.CycleFactor(), {"threshold": [stats.norm.ppf(0.05)], **shocks}),
    ]:
        drawn = default_rates(model.build(data), rho=0.2, theta=0.6, **values)[..., 0]
        factor = cb.formulas.implied_factor(0.05, 0.2, drawn)
        np.testing.assert_allclose(factor[:, 0] @ factor / 1000, [1, 0.6, 0.36], atol=0.12)


@pytest.mark.parametrize("model", [cb.AR1Factor(covariates=["x"]), cb.CorrelatedLGD()], ids=str)
def test_do_sets_the_factor(model):
    built = model.build(PANEL)
    drawn = default_rates(built, rho=0.1, pd=[0.01, 0.03], factor=np.full(4, -2.0))
    expected = cb.formulas.conditional_pd(np.array([0.01, 0.03]), 0.1, -2)
    np.testing.assert_allclose(drawn.mean(axis=(0, 1)), expected, rtol=0.02)


def test_a_series_models_prior_paths_do_not_follow_the_real_history():
    data = cb.example("us_mortgages")
    built = cb.DynamicFactor("normal").build(data)
    prior = pm.sample_prior_predictive(200, model=built, random_seed=1, compile_kwargs=IN_PYTHON)
    paths = stats.rankdata(prior.prior_predictive["default_rate"].values[0], axis=1)
    correlations = [np.corrcoef(path, data["default_rate"][2:])[0, 1] for path in paths]
    assert abs(np.nanmean(correlations)) < 0.15


def test_series_that_lag_each_other_have_no_density_apart():
    built = pm.do(cb.JointFactor().build(SERIES), {"lgd": SERIES["lgd"].values[2:]})
    with pytest.raises(cb.DataError, match="only together"):
        built.logp()


@pytest.mark.lengthy
def test_the_joint_variable_is_drawn_by_pymcs_default_compiler():
    built = cb.JointFactor(innovations="normal").build(SERIES)
    prior = pm.sample_prior_predictive(20, model=built, random_seed=1).prior_predictive
    assert set(prior) == {"default_rate", "lgd"}
    assert (prior["lgd"].std("draw") > 0).all()
