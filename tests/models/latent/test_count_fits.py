"""Real fits of the one-factor models."""

import re

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, ndtr
from shapes import SHAPES, panel, shape
from support import (
    assert_converged,
    assert_posterior,
    assert_recovers,
    counts,
    fitted,
    rates,
    shared,
)

import creditbayes as cb
from creditbayes.notes import with_code
from creditbayes.numerics.filter import count_log_likelihood

pytestmark = pytest.mark.sampling


@pytest.mark.slow
def test_the_standard_and_poors_history():
    data = cb.read(shared("data/sp_defaults_1981_2000.csv"))
    fits = {
        "iid": cb.fit(cb.SingleFactor(), data, seed=1),
        # From 1,000 draws its elpd has a standard error of 0.2, too much for the check below.
        "ar1": cb.fit(cb.AR1Factor(), data, 4000, seed=1),
    }
    for fit in fits.values():
        assert_converged(fit)
    assert_posterior(fits["iid"], "rho", [0.036, 0.070, 0.135])
    assert_posterior(fits["ar1"], "rho", [0.041, 0.088, 0.29])
    theta = np.quantile(fits["ar1"].posterior["theta"], [0.05, 0.5, 0.95])
    assert theta[1] == pytest.approx(0.45, rel=0.03)  # The reference values' stated tolerances.
    # The reference rounds its first value to 0.07. Importance sampling gives the next digit.
    assert theta == pytest.approx([0.067, 0.45, 0.89], rel=0.1)
    pds = fits["iid"].posterior["pd"].median(["chain", "draw"]).values
    assert pds == pytest.approx([0.00047, 0.00244, 0.0102, 0.0513, 0.208], rel=0.03)
    assert cb.compare(fits)["elpd"].to_dict() == pytest.approx(
        {"iid": -202.4, "ar1": -205.4}, abs=0.6
    )
    loss = cb.predict_loss(fits["iid"], seed=1)
    figures = [loss.quantile(0.999), loss.plug_in(0.999), loss.mean()]
    assert figures == pytest.approx([0.096, 0.073, 0.0188], rel=0.05)
    assert cb.predict_loss(fits["ar1"], seed=1).quantile(0.999) == pytest.approx(0.107, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 100])
@pytest.mark.parametrize("name", SHAPES)
def test_every_benchmark_shape_converges_and_finds_the_truth(name, scale):
    _, obligors, lowest, highest, rho, theta = SHAPES[name]
    fit = cb.fit(cb.AR1Factor() if theta else cb.SingleFactor(), shape(name, scale=scale), seed=1)
    assert_converged(fit)
    truth = {"rho": rho, "pd": np.geomspace(lowest, highest, len(obligors))}
    assert_recovers(fit, truth | ({"theta": theta} if theta else {}))


@pytest.mark.slow
@pytest.mark.parametrize("ar1", [False, True])
def test_sparse_counts_give_the_posterior_of_a_grid(ar1):
    """Every change of coordinates is at work here, and none may move the posterior."""
    defaults = np.array([0, 0, 1, 0, 6, 2, 0, 0, 0, 1.0])[:, None]
    fit = cb.fit(cb.AR1Factor() if ar1 else cb.SingleFactor(), counts(defaults, 500), 4000, seed=1)
    middles = (np.arange(40) + 0.5) / 40
    axes = np.meshgrid(middles, np.linspace(-4.5, 0.5, 50), middles[1::3] + 1e-3 if ar1 else 0.0)
    rho, nu, theta = (axis.ravel() for axis in axes)
    intercept, slope = nu / np.sqrt(1 - rho), -np.sqrt(rho / (1 - rho))
    terms = count_log_likelihood(
        defaults, 500 + 0 * defaults, intercept[:, None], slope[:, None], theta
    )
    log_weight = terms.sum(axis=1) + stats.norm.logpdf(nu, -2.3)
    weight = np.exp(log_weight - logsumexp(log_weight))
    for name, grid in {"rho": rho, "level": nu, **({"theta": theta} if ar1 else {})}.items():
        draws, mean = fit.posterior[name].values, weight @ grid
        assert draws.mean() == pytest.approx(mean, abs=0.05 * draws.std())
        assert draws.std() == pytest.approx(np.sqrt(weight @ (grid - mean) ** 2), rel=0.05)


def test_a_fit_with_gaps_works_in_arviz_and_pymc():
    data = counts([[0, 20], [np.nan, np.nan], [0, 45], [np.nan, 18], [0, 25], [0, 31]])
    models = {"iid": cb.SingleFactor(), "ar1": cb.AR1Factor()}
    fits = {name: cb.fit(model, data, seed=1) for name, model in models.items()}
    fit = fits["ar1"]
    assert fit.posterior["factor"].sizes["period"] == 6
    assert az.loo(fit, pointwise=True).elpd_i["period"].values.tolist() == [
        2001,
        *range(2003, 2007),
    ]
    assert {"rho", "theta", "pd[A]", "pd[B]"} <= set(az.summary(fit).index)
    assert set(az.compare(fits).index) == set(fits)
    assert az.plot_trace(fit, var_names=["rho", "pd"], backend="none") is not None
    np.testing.assert_allclose(
        fit.log_prior["level"], stats.norm.logpdf(fit.posterior["level"], -2.3)
    )

    thinned, built = fit.sel(draw=slice(0, 49)), models["ar1"].build(data)
    again = pm.sample_posterior_predictive(thinned, built, random_seed=1, progressbar=False)
    means = again.posterior_predictive["defaults"].sel(bucket="B").mean(["chain", "draw"])
    assert means.values[[0, 2, 3]] == pytest.approx([20, 45, 18], rel=0.3)


def test_the_seed_decides_the_draws():
    data = counts([[1, 20], [4, 35], [2, 18]])
    first, again, other = (cb.fit(cb.SingleFactor(), data, 500, seed=seed) for seed in (5, 5, 6))
    assert first.posterior.dataset.equals(again.posterior.dataset)
    assert not first.posterior["rho"].equals(other.posterior["rho"])


@pytest.mark.filterwarnings("ignore::creditbayes.ConvergenceWarning")
def test_new_data_new_priors_and_new_options_compile_nothing(monkeypatch):
    fitted("SingleFactor", "simulated_grades")
    monkeypatch.setattr("numba.core.compiler.CompilerBase.compile_extra", None)
    monkeypatch.setattr("creditbayes.runtime.numba_internals.DiskCache.load_overload", None)
    model = cb.SingleFactor(priors={"rho": cb.Prior("Uniform", lower=0.1, upper=0.2)})
    rho = cb.fit(model, counts([3, 9, 4]), seed=1).posterior["rho"]
    assert 0.1 < rho.min() < rho.max() < 0.2

    monkeypatch.undo()  # A new graph is verified, which may load kernels from the disk.
    monkeypatch.setattr("numba.core.compiler.CompilerBase.compile_extra", None)
    model = cb.AR1Factor(priors={"rho": 0.1, "level": cb.Prior("StudentT", nu=4)}, covariates="x")
    assert (
        "effect" in cb.fit(model, counts([3, 9, 4]).assign(x=("period", [1, 0, 2])), 50).posterior
    )


def test_a_short_run_warns_and_so_does_its_loss():
    with pytest.warns(cb.ConvergenceWarning, match="more draws"):
        fit = cb.fit(cb.SingleFactor(), counts([3, 9, 4]), 20, seed=1)
    assert not cb.diagnose(fit).ok
    with pytest.warns(cb.ConvergenceWarning):
        assert "Not converged" in " ".join(cb.predict_loss(fit).notes)


@pytest.mark.filterwarnings("ignore::creditbayes.ConvergenceWarning")
def test_no_defaults_at_all_leaves_rho_to_the_prior():
    fit = cb.fit(cb.SingleFactor(), counts(np.zeros((8, 2))), seed=1)
    assert fit.posterior["pd"].median() < 0.001
    assert any("decides rho" in message for message in cb.diagnose(fit).messages)


def test_the_papers_prior_inflates_rho_and_is_reported():
    data = shape("mortgage")
    fit = cb.fit(cb.SingleFactor(priors={"pd": cb.Prior("Beta", alpha=1, beta=1)}), data, seed=1)
    assert fit.posterior["rho"].median() > 0.2
    (message,) = with_code(cb.diagnose(fit).messages, "prior-decides")
    assert re.search(r"decides the PDs.* 99.9% loss .* lower", message)
    assert cb.diagnose(cb.fit(cb.SingleFactor(), shape("corporate"), seed=1)).messages == []


@pytest.mark.slow
def test_bucket_correlations_and_a_covariate_are_recovered():
    x = np.random.default_rng(1).normal(5, 2, 40)
    design = counts(np.ones((40, 3)), 100_000).assign(x=("period", x))
    model = cb.AR1Factor(correlation="bucket", covariates=["x"])
    truth = {"rho": [0.2, 0.1, 0.04], "pd": [0.004, 0.02, 0.08], "theta": 0.5, "effect": [-0.3]}
    data = cb.simulate(cb.fix(model, design, **truth), seed=1)
    fit = cb.fit(model, data, seed=1)
    assert_converged(fit)
    assert_recovers(fit, truth)
    table = cb.compare({"shared": cb.fit(cb.AR1Factor(), data, seed=1), "bucket": fit})
    assert table.loc["shared", "verdict"].startswith("Clearly worse than bucket")


def test_fixed_parameters_stay_fixed():
    model = cb.AR1Factor(priors={"rho": 0.1, "pd": {"B": 0.03, "A": 0.002}})
    fit = cb.fit(model, counts([[1, 20], [4, 35], [6, 58], [3, 41]]), seed=1)
    assert_converged(fit)
    assert (fit.posterior["rho"] == 0.1).all()
    assert (fit.posterior["pd"] == [0.002, 0.03]).all()
    assert set(fit.log_prior) == {"theta"}


def test_the_us_rates():
    iid, ar1 = fitted("SingleFactor", "us_mortgages"), fitted("AR1Factor", "us_mortgages")
    assert_converged(iid)
    assert_converged(ar1)
    assert_posterior(iid, "rho", [0.0376, 0.0456, 0.0556])
    assert_posterior(iid, "pd", [0.0101, 0.0110, 0.0120])
    assert_posterior(ar1, "rho", [0.039, 0.149, 0.51])
    gap = np.quantile(1 - ar1.posterior["theta"], [0.95, 0.5, 0.05])
    assert gap == pytest.approx([0.0099, 0.0023, 0.0004], rel=0.15)
    elpd = cb.compare({"iid": iid, "ar1": ar1})["elpd"].to_dict()
    assert elpd == pytest.approx({"iid": 503.6, "ar1": 771.6}, abs=0.6)
    losses = [cb.predict_loss(fit, seed=1) for fit in (iid, ar1)]
    assert [loss.quantile(0.999) for loss in losses] == pytest.approx([0.0489, 0.0367], rel=0.02)
    assert losses[1].plug_in(0.999) == pytest.approx(0.0367, rel=0.02)
    # Refits under Beta(2, 10) on rho and Beta(2, 2) on theta lower that loss by 49% and 47%.
    (message,) = with_code(cb.diagnose(ar1).messages, "prior-decides", "prior-matters")
    found = re.search(r"through the cycle would be about (\d+)% lower", message)
    assert int(found[1]) == pytest.approx(49, abs=5)


def test_a_missing_rate_is_a_latent_period():
    cycle = pd.Series(np.random.default_rng(1).normal(size=60)).rolling(8).mean().dropna().values
    values = ndtr(-2.3 + cycle / 2)
    values[[20, 21]] = np.nan
    posterior = cb.fit(cb.AR1Factor(), rates(values), seed=1).posterior
    theta, factor = posterior["theta"].values.ravel(), posterior["factor"].values.reshape(4000, -1)
    # The first missing value given its two observed neighbours, one and two periods away.
    covariance = np.array([[1 + 0 * theta, theta**3], [theta**3, 1 + 0 * theta]]).T
    link = np.array([theta, theta**2]).T
    slopes = np.linalg.solve(covariance, link[..., None])[..., 0]
    z = (factor[:, 20] - (slopes * factor[:, [19, 22]]).sum(1)) / np.sqrt(
        1 - (slopes * link).sum(1)
    )
    assert [z.mean(), z.std()] == pytest.approx([0, 1], abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "obligors"),
    [
        (cb.SingleFactor(), 1000),
        (cb.SingleFactor(), 40),
        (cb.CycleFactor(correlation="bucket"), 10**5),
    ],
    ids=["usual", "sparse", "huge"],
)
def test_many_grades_converge_and_find_the_truth(model, obligors):
    table = panel(12, [obligors] * 40, 0.0005, 0.2, 0.12, 0).eval("period = period + 2000")
    fit = cb.fit(model, table, seed=1)
    assert_converged(fit, ess=400)
    assert_recovers(fit, {"rho": 0.12})


@pytest.mark.slow
def test_many_grades_that_a_prior_ties_together_converge():
    table = panel(15, [50] * 24, 0.02, 0.02, 0.12, 0).eval("period = period + 2000")
    model = cb.SingleFactor(priors={"spread": cb.Prior("ZeroSumNormal", sigma=0.03)})
    assert_converged(cb.fit(model, table, seed=1), ess=400)
