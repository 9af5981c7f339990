"""CycleFactor's posterior."""

import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri, softmax
from shapes import SHAPES, shape
from support import (
    assert_converged,
    assert_posterior,
    assert_recovers,
    counts,
    momentum_step,
    rates,
    shared,
)

import creditbayes as cb

pytestmark = pytest.mark.sampling


@pytest.mark.slow
def test_altmans_history():
    data = cb.read(shared("data/altman_1982_2005.csv"))
    # From 1,000 draws the 99.9% rate varies by 4% from run to run, too much for the last check.
    fit = cb.fit(cb.CycleFactor(), data, 6000, seed=1)
    assert_converged(fit)
    assert_posterior(fit, "rho", [0.037, 0.072, 0.154])
    assert_posterior(fit, "theta", [0.49, 0.66, 0.82])
    momentum = np.quantile(fit.posterior["momentum"], [0.05, 0.5, 0.95])
    assert momentum == pytest.approx([0.11, 0.44, 0.71], abs=0.04)
    table = cb.compare({"cycle": fit, "ar1": cb.fit(cb.AR1Factor(), data, seed=1)})
    assert table["elpd"].to_dict() == pytest.approx({"cycle": 87.7, "ar1": 85.7}, abs=0.6)
    assert cb.predict_loss(fit, seed=1).quantile() == pytest.approx(0.054, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", SHAPES)
def test_every_benchmark_shape_converges(name):
    fit = cb.fit(cb.CycleFactor(), shape(name), seed=1)
    assert_converged(fit, ess=400)
    assert_recovers(fit, {"rho": SHAPES[name][4]}, vague=["rho"] * (name == "low_default"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["sp_defaults_1981_2000", "esma_sp_2000_2025", "us_firm_deaths_by_sector_1979_2022"]
)
def test_real_counts_converge(name):
    assert_converged(cb.fit(cb.CycleFactor(), shared(f"data/{name}.csv"), seed=1), ess=400)


def test_no_defaults_at_all_converge_and_other_models_point_here():
    data = counts(np.zeros((10, 3)), 500)
    fit = cb.fit(cb.CycleFactor(), data, seed=1)
    assert_converged(fit, ess=400)
    assert cb.predict_loss(fit, seed=1).quantile() < 0.05
    with pytest.warns(cb.ConvergenceWarning, match="try CycleFactor"):
        cb.fit(cb.SingleFactor(), data, 20, seed=1)


@pytest.mark.slow
def test_bucket_correlations_a_covariate_and_gh_shocks_are_recovered():
    model = cb.CycleFactor(innovations="gh", correlation="bucket", covariates=["x"])
    x = np.random.default_rng(0).normal(size=60)
    design = counts(np.ones((60, 2)), 20_000).assign(x=("period", x))
    truth = {
        "rho": [0.05, 0.15],
        "pd": [0.01, 0.04],
        "theta": 0.5,
        "momentum": 0.4,
        "effect": [0.5],
    }
    shocks = {"gh_lambda": -0.5, "gh_zeta": 2, "gh_skew": -0.3}
    fit = cb.fit(model, cb.simulate(cb.fix(model, design, **truth, **shocks), seed=1), seed=1)
    assert_converged(fit, ess=400)
    assert_recovers(fit, truth)


def test_a_missing_rate_has_the_posterior_of_a_grid():
    values = np.array([0.012, 0.008, 0.021, np.nan, 0.062, 0.024])
    priors = {"pd": 0.02, "rho": 0.1, "theta": 0.5, "t_df": 4}
    fit = cb.fit(cb.CycleFactor(innovations="student_t", priors=priors), rates(values), seed=1)
    gap, m = np.meshgrid(np.linspace(-8, 8, 801), np.linspace(-0.995, 0.995, 200))
    y = list((ndtri(0.02) - np.sqrt(0.9) * ndtri(values)) / np.sqrt(0.1))
    y[3] = gap
    density = stats.beta.logpdf((m + 1) / 2, 3, 3)
    for t in range(2, 6):
        mean, sd = momentum_step(t, y[t - 1], y[t - 2], 0.5, m)
        density += stats.t.logpdf(y[t], 4, mean, sd * np.sqrt(0.5))
    found = fit.posterior["factor"].isel(period=3).mean(), fit.posterior["momentum"].mean()
    assert found == pytest.approx([np.sum(softmax(density) * x) for x in (gap, m)], abs=0.04)
    assert "applies to normal_pd" in str(cb.diagnose(fit))


def spread_of_errors(ranks):
    """The truth's distance from the posterior's centre in its sds, as a root mean square."""
    return np.sqrt(np.mean(ndtri(ranks.to_numpy()) ** 2))


@pytest.mark.slow
def test_it_is_calibrated():
    """One parameter's 30 ranks say little, so they are also judged all together."""
    with warnings.catch_warnings(action="error"):
        design = counts(np.ones((12, 2)), 2000)
        result = cb.calibrate(cb.CycleFactor(), design, simulations=30, draws=100, seed=1)
    assert result.ok
    # Its standard error is about 0.06. Half the posterior's sd gives 1.7, and twice gives 0.5.
    assert spread_of_errors(result.ranks) == pytest.approx(1, abs=0.22)


def test_a_history_that_once_trapped_a_chain_at_a_huge_gh_zeta_converges():
    values = [0.067807, 0.05576, 0.05475, 0.054161, 0.048946, 0.042649, 0.040906, 0.038685]
    data = rates([*values, 0.029744, 0.031338])
    fit = cb.fit(cb.CycleFactor(priors=cb.reference_priors()), data, seed=22757020953230650)
    assert_converged(fit, ess=400)
    assert fit.posterior["gh_zeta"].max() < 1e3


@pytest.mark.slow
def test_a_covariate_beside_a_sparse_grade_seldom_needs_a_second_run():
    table = shape("corporate").eval("period = period + 2000")
    data = cb.read(table).assign(x=("period", np.random.default_rng(0).normal(size=20)))
    fits = [cb.fit(cb.CycleFactor(covariates="x"), data, seed=seed) for seed in range(1, 7)]
    assert sum("first_run_divergences" in fit.sample_stats.attrs for fit in fits) <= 2
