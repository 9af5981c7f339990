"""Whole fits of models that are only a graph, against built-in models and brute force."""

from functools import cache

import arviz as az
import numpy as np
import own_graphs as own
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit, logit, logsumexp
from support import counts, rates, shared

import creditbayes as cb
from creditbayes.inference.result import unpack

pytestmark = pytest.mark.slow

PRIORS = {"rho": cb.Prior("Beta", alpha=2, beta=10)}
PATHS = 500  # For each draw, in brute force.


def history():
    return cb.read(shared("data/sp_defaults_1981_2000.csv"))


@cache
def on_sp(model):
    is_ours = model.__module__.startswith("creditbayes")
    return cb.fit(model(priors=PRIORS) if is_ours else model(), history(), 2500, seed=1)


def loss(fit, **options):
    return cb.predict_loss(fit, lgd=0.45, seed=1, **options).quantile()


def median_rho(fit):
    return float(fit.posterior["rho"].median())


def test_the_single_factor_by_hand_is_singlefactor():
    ours, theirs = on_sp(own.ByHand), on_sp(cb.SingleFactor)
    assert median_rho(ours) == pytest.approx(median_rho(theirs), rel=0.05)
    assert loss(ours) == pytest.approx(loss(theirs), rel=0.04)
    table = cb.compare({"graph": ours, "built in": theirs})
    assert np.ptp(table["elpd"]) < 0.4
    assert table.attrs["given"] == "past"
    draws = {name: values[:200] for name, values in unpack(ours).draws.items()}
    draws["pd"] = stats.norm.cdf(draws["level"][:, None] + draws["spread"])
    expected = cb.SingleFactor().log_likelihood(draws, history())
    np.testing.assert_allclose(ours.log_likelihood["defaults"][0, :200], expected, atol=0.005)


@pytest.mark.parametrize(
    ("model", "rho", "tail", "elpd"),
    [
        (own.ByHand, 0.074, 0.043, -202.4),
        (own.StudentFactor, 0.099, 0.113, -202.1),
        (own.LogitLink, 0.084, 0.046, -202.8),
    ],
)
def test_the_values_of_an_independent_prototype(model, rho, tail, elpd):
    fit = on_sp(model)
    assert median_rho(fit) == pytest.approx(rho, rel=0.05)
    assert loss(fit) == pytest.approx(tail, rel=0.05)
    assert az.loo(fit).elpd == pytest.approx(elpd, abs=0.5)


@pytest.mark.filterwarnings("ignore::creditbayes.ConvergenceWarning")
@pytest.mark.parametrize("model", [own.Autoregressive, own.ByScan])
def test_an_autoregression_is_ar1factor_over_one_year_and_three(model):
    for horizon in (1, 3):
        expected = loss(on_sp(cb.AR1Factor), horizon=horizon)
        assert loss(on_sp(model), horizon=horizon) == pytest.approx(expected, rel=0.05)


@pytest.mark.filterwarnings("ignore::creditbayes.ConvergenceWarning")
def test_linked_periods_are_compared_given_the_others():
    fits = {"graph": on_sp(own.Autoregressive), "built in": on_sp(cb.AR1Factor)}
    table = cb.compare(fits)
    np.testing.assert_allclose(table["elpd"], -201.9, atol=0.6)
    assert table.attrs["given"] == "others"
    assert 'every model is scored with given="others"' in table.attrs["notes"]
    assert table.loc["graph", "refits"] > 10
    with pytest.raises(cb.DataError, match="Leave given out"):
        cb.compare(fits, given="past")
    with pytest.raises(cb.DataError, match="seen later periods"):
        cb.compare(fits, "lfo")


def brute_force(fit, pds):
    """The share of simulated losses beyond the package's 99.9% loss."""
    obligors = unpack(fit).data["obligors"].values[-1]
    return np.mean(0.45 * np.average(pds, axis=-1, weights=obligors) > loss(fit))


def vasicek(draws, rho, factor):
    threshold = (draws["level"][:, None] + draws["spread"])[:, None]
    return stats.norm.cdf((threshold - np.sqrt(rho) * factor) / np.sqrt(1 - rho))


def test_beta_binomial_grades():
    data = cb.read(shared("data/esma_sp_2000_2025.csv"))
    fit = cb.fit(own.Overdispersed(), data, seed=1)
    draws = unpack(fit).draws
    grid = np.linspace(-8, 8, 3201)
    few = {name: values[:3] for name, values in draws.items()}
    pd = vasicek(few, few["rho"][:, None, None], grid[:, None]).clip(1e-300, 1 - 1e-16)
    size = few["size"][:, None]
    for t, (k, n) in enumerate(zip(data["defaults"].values, data["obligors"].values, strict=True)):
        cells = np.nansum(stats.betabinom.logpmf(k, n, pd * size, (1 - pd) * size), axis=2)
        expected = logsumexp(cells + stats.norm.logpdf(grid), axis=1) + np.log(grid[1] - grid[0])
        np.testing.assert_allclose(fit.log_likelihood["defaults"][0, :3, t], expected, atol=0.005)

    rng = np.random.default_rng(1)
    pd = vasicek(draws, draws["rho"][:, None, None], rng.normal(size=(4000, PATHS, 1)))
    size = draws["size"][:, None]
    assert brute_force(fit, rng.beta(pd * size, (1 - pd) * size)) == pytest.approx(0.001, rel=0.15)
    table = cb.compare({"beta": fit, "plain": cb.fit(cb.SingleFactor(), data, seed=1)})
    assert table.loc["beta", "elpd"] - table.loc["plain", "elpd"] > 50


@pytest.mark.parametrize("model", [own.Break, own.Wandering])
def test_a_rho_that_changes(model):
    fit = on_sp(model)
    draws = unpack(fit).draws
    rng = np.random.default_rng(1)
    factor, step = rng.normal(size=(2, len(draws["level"]), PATHS // 2, 1))
    if model is own.Break:
        rho = draws["regimes"][:, 1, None, None]
    else:
        rho = expit(draws["walk"][:, -1, None, None] + 0.2 * step)
    assert brute_force(fit, vasicek(draws, rho, factor)) == pytest.approx(0.001, rel=0.12)


def simulated_rates():
    rng = np.random.default_rng(2)
    x = rng.normal(size=30)
    mean = expit(-4 + 0.4 * x)
    values = rng.beta(300 * mean, 300 * (1 - mean))
    mean = expit(-0.3 + 0.5 * (logit(values) + 4))
    return rates(values, x=x, lgd=rng.beta(60 * mean, 60 * (1 - mean)))


def test_a_beta_regression_under_a_scenario():
    fit = cb.fit(own.BetaRegression(covariates=["x"]), simulated_rates(), seed=1)
    draws = unpack(fit).draws
    mean = expit(draws["level"] + 1.5 * draws["effect"])
    law = stats.beta(mean * draws["size"], (1 - mean) * draws["size"])
    found = cb.predict_loss(fit, lgd=1, scenario={"x": [1.5]}, seed=1).quantile()
    assert law.sf(found).mean() == pytest.approx(0.001, rel=0.03)


def test_lifetime_pd_the_ecl_and_a_stress_test_follow_each_years_mean_rate():
    fit = cb.fit(own.BetaRegression(covariates=["x"]), simulated_rates(), seed=1)
    draws = unpack(fit).draws
    scenarios = {"calm": {"x": [0, -1, -1]}, "bad": {"x": [1.5, 1, 0]}}
    loans = pd.DataFrame({"exposure": 100, "maturity": 3, "stage": [1, 2]})
    stressed = cb.stress_test(fit, scenarios, lgd=0.45, seed=1).table
    for name, scenario in scenarios.items():
        means = expit(draws["level"][:, None] + draws["effect"][:, None] * scenario["x"])
        defaulted = 1 - np.cumprod(1 - means, axis=1).mean(axis=0)  # The years are independent.
        lifetime = cb.lifetime_pd(fit, 3, scenario=scenario, seed=1)
        np.testing.assert_allclose(lifetime["cumulative_pd"].squeeze(), defaulted, rtol=0.01)
        ecl = cb.expected_credit_loss(fit, loans, 0.45, scenarios=[scenario], seed=1)["ecl"]
        np.testing.assert_allclose(ecl, 45 * defaulted[[0, 2]], rtol=0.01)
        losses = stressed.loc[name, "cumulative_loss"]
        np.testing.assert_allclose(losses, 0.45 * defaulted, rtol=0.01)


def test_default_rates_with_an_lgd():
    fit = cb.fit(own.WithLgd(), simulated_rates(), seed=1)
    p = {name: values[:, None] for name, values in unpack(fit).draws.items()}
    rng = np.random.default_rng(1)
    odds = rng.normal(p["mean"], p["sd"], (4000, PATHS))
    mean = expit(p["level"] + p["slope"] * (odds + 4))
    losses = expit(odds) * rng.beta(mean * p["size"], (1 - mean) * p["size"])
    found = cb.predict_loss(fit, seed=1).quantile()
    assert np.mean(losses > found) == pytest.approx(0.001, rel=0.12)


def test_missing_cells_are_left_out_of_the_posterior():
    table = np.array([[1, 20], [4, 65], [np.nan] * 2, [0, np.nan], [9, 70], [np.nan, 25], [2, 9]])
    data = counts(table, 600)
    models = own.ByHand(), cb.SingleFactor(priors=PRIORS)
    ours, theirs = (cb.fit(model, data, 4000, seed=1).posterior for model in models)
    with own.ByHand().build(data):
        idata = pm.sample(3000, chains=2, cores=1, random_seed=1, progressbar=False)
    imported = cb.from_pymc(own.ByHand(), data, idata)
    assert median_rho(imported) == pytest.approx(float(ours["rho"].median()), rel=0.1)
    assert "not that of this model" not in imported.constant_data.attrs["model_notes"]
    for name in ("rho", "level", "factor"):
        gap = (ours[name].mean(["chain", "draw"]) - theirs[name].mean(["chain", "draw"])).values
        assert np.all(np.abs(gap) < 0.1 * theirs[name].std(["chain", "draw"]).values)


def test_everything_else_follows(tmp_path):
    data = cb.read("example:simulated_grades", last=2016)
    model = own.StudentFactor()
    fits = cb.fit_many(model, {"firms": data, "banks": data.isel(bucket=[3, 4, 5])}, seed=1)
    fit = fits["firms"]
    cb.save(fit, tmp_path / "fit.nc")
    assert loss(cb.load(tmp_path / "fit.nc")) == loss(fit)

    tied = cb.combine(dict(fits), correlation=0.999, tail_df=None, seed=1)
    book = {"firms / B": 1, "banks / B": 1}
    alone = np.mean([loss(each, portfolio={"B": 1}) for each in fits.values()])
    assert loss(tied, portfolio=book) == pytest.approx(alone, rel=0.08)

    with model.build(data):
        idata = pm.sample(2000, chains=2, cores=1, random_seed=1, progressbar=False)
    assert loss(cb.from_pymc(model, data, idata)) == pytest.approx(loss(fit), rel=0.2)

    prior = cb.sample_prior(model, data, 4000, seed=1).prior
    assert stats.kstest(prior["rho"].values.ravel(), stats.beta(2, 10).cdf).pvalue > 1e-4
    assert len(cb.predictive_checks(fit, seed=1)) == 6
    backtest = cb.backtest(model, data, min_periods=data.sizes["period"] - 1, seed=1)
    assert np.isfinite(backtest.table["log_score"]).all()
    cb.analyse(fit, lgd=0.45, asset_class="corporate", seed=1).write_html(tmp_path / "page.html")
    assert "StudentFactor" in (tmp_path / "page.html").read_text("utf-8")


def test_a_graph_with_too_calm_a_cycle_misfits_and_says_what_it_could_not_check():
    class Calm(cb.Model):
        def build(self, data):
            with pm.Model(coords=self.coords(data)) as model:
                level = pm.Normal("level", -4, 2, dims="bucket")
                factor = pm.Normal("shock", sigma=0.02, dims="period")[:, None]
                counts = data["obligors"].values, data["defaults"].values
                pm.Binomial("defaults", counts[0], logit_p=level + factor, observed=counts[1])
            return model

    data = cb.example("simulated_grades")
    fit = cb.fit(Calm(), data, seed=1)
    row = cb.predictive_checks(fit, seed=1).loc["dispersion"]
    pooled = data["defaults"].sum("bucket") / data["obligors"].sum("bucket")
    assert row["observed"] == pytest.approx(pooled.std().item())
    assert row["misfit"]
    assert "no other priors to try" in str(cb.diagnose(fit))
    assert "no asset correlation" in cb.capital(fit, "corporate", lgd=0.4, seed=1).attrs["notes"]
