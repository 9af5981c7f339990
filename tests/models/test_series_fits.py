"""Real fits of the time-series models and of the correlated LGD."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from support import assert_converged, assert_posterior, assert_recovers, fitted, rates, shared

import creditbayes as cb

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("series")]


def design(periods):
    walk = np.random.default_rng(0).normal(0, 0.01, (3, periods)).cumsum(axis=1)
    rate, lgd, price = np.array([[0.02], [0.25], [100]]) * np.exp(walk)
    return rates(rate, lgd=lgd, house_price=price)


def with_macro():
    macro = pd.read_csv(shared("data/us_macro_1959_2023.csv"))
    series = {
        "gdp": macro["real_gdp"].pct_change(4),
        "unemployment": macro["unemployment_pct"] / 100,
        "house_price": macro["hpi_case_shiller"],
    }
    return cb.read([cb.example("us_mortgages"), macro[["period"]].assign(**series)])


@pytest.mark.parametrize(
    ("innovations", "last", "posterior", "elpd", "losses"),
    [
        ("normal", "2012Q1", {"arch": [0.28, 0.49, 0.79]}, 781.3, [0.0356, 0.0536]),
        ("gh", "2012Q1", {"base_sd": [0.0167, 0.0197, 0.0233]}, 780.0, [0.0366, 0.0566]),
        ("normal", "2009Q3", {"arch": [0.22, 0.40, 0.69]}, 741.1, [0.060, 0.106]),
        ("gh", "2009Q3", {"arch": [0.21, 0.43, 0.77]}, 739.7, [0.064, 0.121]),
    ],
)
def test_dynamic_factor_on_the_us_rates(innovations, last, posterior, elpd, losses):
    data = cb.example("us_mortgages").sel(period=slice(last))
    fit = cb.fit(cb.DynamicFactor(innovations), data, seed=1)
    assert_converged(fit)
    for name, points in posterior.items():
        assert_posterior(fit, name, points)
    assert az.loo(fit).elpd == pytest.approx(elpd, abs=0.5)
    ahead = [cb.predict_loss(fit, horizon=horizon, seed=1) for horizon in (1, 4)]
    assert [loss.quantile(0.999) for loss in ahead] == pytest.approx(losses, rel=0.05)
    assert ahead[1].mcse(0.999, posterior=False) < 0.01 * losses[1]


def test_heavy_shocks_are_recovered_and_win_only_when_they_are_there():
    common = {"base_sd": 0.02, "arch": 0.3, "drift": 0.0}
    truth = common | {"gh_lambda": -0.5, "gh_zeta": 0.7, "gh_skew": -0.6}
    heavy = cb.simulate(cb.fix(cb.DynamicFactor(), design(400), **truth), seed=1)
    light = cb.simulate(cb.fix(cb.DynamicFactor("normal"), design(400), **common), seed=1)
    tables = []
    for data in (light, heavy):
        fits = {name: cb.fit(cb.DynamicFactor(name), data, seed=1) for name in ("normal", "gh")}
        tables.append(cb.compare(fits))
    assert_converged(fits["gh"], ess=400)
    assert_recovers(fits["gh"], truth)
    assert tables[0].index[0] == "normal"
    assert tables[1].loc["normal", "verdict"].startswith("Clearly worse")
    assert cb.predictive_checks(fits["normal"], seed=1).loc[["skew", "tails"], "misfit"].all()
    assert not cb.predictive_checks(fits["gh"], seed=1).loc[["skew", "tails"], "misfit"].any()


def test_joint_and_cohort_models_on_the_us_series():
    fits = {name: fitted(name, "us_mortgages") for name in ("JointFactor", "CohortModel")}
    for fit in fits.values():
        assert_converged(fit, ess=400)
        paths = cb.forecast(fit, 2, paths=400, seed=1).isel(period=0).median()
        assert [paths["pooled_rate"], paths["lgd"]] == pytest.approx([0.0302, 0.252], rel=0.1)
    table = cb.compare(fits)
    assert len(table.attrs["periods"]) == 131
    assert np.isfinite(table["elpd"]).all()
    assert any(
        "decides collateral_sd" in text for text in cb.diagnose(fits["JointFactor"]).messages
    )
    with pytest.raises(cb.DataError, match="different scales"):
        cb.compare(fits | {"rates": fitted("DynamicFactor", "us_mortgages")})


def test_the_cohort_posterior_covers_the_least_squares_values():
    fit = cb.fit(cb.CohortModel(covariates=["gdp", "unemployment"]), with_macro(), seed=1)
    assert_converged(fit, ess=400)
    expected = {
        "lag": [[0.953, 0.018], [-0.161, -0.237]],
        "effect": [[0.67, 0.07], [0.002, 1.02]],
        "alpha": [-0.0063, 0.0149],
        "base_sd": 0.045,
        "lgd_sd": 0.063,
    }
    for name, value in expected.items():
        low, high = np.quantile(fit.posterior[name], [0.025, 0.975], axis=(0, 1))
        assert np.all((low < value) & (value < high)), name


def test_loss_feedback_against_its_linear_form():
    fits = {on: cb.fit(cb.LossFeedback(feedback=on), with_macro(), seed=1) for on in (True, False)}
    for fit in fits.values():
        assert_converged(fit, ess=400)
    assert np.isfinite(cb.compare({str(on): fit for on, fit in fits.items()})["elpd"]).all()
    summary = cb.predict_loss(fits[True], seed=1).summary()
    assert summary["periods"] == ["2012Q2"]
    assert "one period old" in str(summary)


# Stable, and at rest near the start: the priors are not meant for a steep steady trend.
VECM = {
    "const": [0.105, 0.14],
    "lag": [[0.4, 0.05], [-0.2, -0.2]],
    "alpha": [-0.06, -0.08],
    "beta": 1.0,
    "base_sd": 0.02,
    "lgd_sd": 0.03,
    "shock_correlation": -0.4,
}
GH = {"gh_lambda": [-0.5, -0.5], "gh_zeta": [2, 4], "gh_skew": [-0.3, 0.1]}
LGD = {"rho": 0.1, "pd": 0.02, "factor_correlation": 0.7}


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (cb.JointFactor(), VECM | GH | {"arch": 0.3, "collateral_sd": 0.12}),
        (
            cb.CohortModel(corrected=True),
            VECM | {"const": [-0.11, -0.005], "alpha": [-0.06, 0], "beta": 0.5},
        ),
        (
            cb.LossFeedback(),
            {
                "const": [0.0, 0.002],
                "Y_coef": [0.3, 0.1, -40, 20, 0.2],
                "I_coef": [0.05, 0.0, -1.0, 0.5, 0.6, -0.2, 0.1],
                "base_sd": 0.02,
                "price_sd": 0.01,
            },
        ),
        (cb.CorrelatedLGD(), LGD | {"cover": -0.7, "cover_scale": 0.2}),
        (cb.CorrelatedLGD("frye"), LGD | {"cover": -0.6, "cover_scale": 0.1}),
        (cb.CorrelatedLGD("tasche"), LGD | {"mean_lgd": 0.45}),
    ],
    ids=["joint", "cohort", "feedback", "pykhtin", "frye", "tasche"],
)
def test_known_parameters_are_recovered(model, truth):
    periods = 60 if isinstance(model, cb.CorrelatedLGD) else 120
    fit = cb.fit(model, cb.simulate(cb.fix(model, design(periods), **truth), seed=1), seed=1)
    assert_converged(fit, ess=400)
    assert_recovers(fit, truth)


def test_altmans_lgd_rises_with_defaults():
    data = cb.read(shared("data/altman_1982_2005.csv"))
    fit = cb.fit(cb.CorrelatedLGD(), data, seed=1)
    assert_converged(fit)
    assert fit.posterior["factor_correlation"].quantile(0.01) > 0
    constant = cb.predict_loss(fit, lgd=float(data["lgd"].mean()), seed=1)
    assert cb.predict_loss(fit, seed=1).quantile(0.999) > 1.15 * constant.quantile(0.999)
    table = cb.compare({"pykhtin": fit, "tasche": cb.fit(cb.CorrelatedLGD("tasche"), data, seed=1)})
    assert table.index[0] == "pykhtin"
