"""Basel's K belongs to the data, and our figures stand beside it on the same footing."""

import numpy as np
import pandas as pd
import pytest
from closed_forms import corporate_k, rate_cdf, rate_quantile, with_draws
from scipy import optimize, signal, stats
from support import counts, rates

import creditbayes as cb

VALUES = np.array([0.012, 0.008, 0.015, 0.031, 0.022, 0.014, 0.011, 0.005])
LGDS = np.array([0.3, 0.2, 0.4, 0.6, 0.5, 0.4, 0.3, 0.2])
DATA = rates(VALUES, lgd=LGDS)
HEAVY = {"theta": 0.5, "momentum": 0.3, "gh_zeta": 1.5, "gh_skew": -0.3}


def total(fit, asset_class="corporate", **options):
    return cb.capital(fit, asset_class, seed=1, **options).loc["total"]


@pytest.mark.usefixtures("few_paths")
def test_every_model_has_the_same_basel_k_at_the_historys_pd_and_lgd():
    late = DATA.assign(x=("period", np.r_[1.0, 0, 3, 1, 2, 0, 1, 2]))
    fits = [
        cb.fix(cb.SingleFactor(), DATA, pd=0.05, rho=0.1),
        cb.fix(cb.CycleFactor(), DATA, pd=0.01, rho=0.1, **HEAVY),
        cb.fix(cb.DynamicFactor("normal"), DATA, base_sd=0.1, arch=0, drift=0),
        cb.fix(cb.SingleFactor(covariates=["x[t-3]"]), late, pd=0.01, rho=0.1, effect=0.1),
    ]
    expected = corporate_k(VALUES.mean(), VALUES @ LGDS / VALUES.sum())
    assert [total(fit)["basel_k"] for fit in fits] == pytest.approx([expected] * 4)
    assert "downturn" in cb.capital(fits[0], "corporate").attrs["notes"]
    assert cb.predict_loss(fits[0], seed=1).mean() == pytest.approx(0.05, rel=1e-3)


def test_through_the_cycle_forgets_a_good_year():
    fit = cb.fix(cb.AR1Factor(), DATA, pd=0.015, rho=0.1, theta=0.9)
    tail = rate_quantile(0.999, 0.015, 0.1)
    assert cb.predict_loss(fit, through_the_cycle=True, seed=1).quantile() == pytest.approx(
        tail, rel=1e-3
    )
    row = total(fit, lgd=1)
    assert row["capital_ttc"] == pytest.approx(tail - 0.015, rel=1e-3)
    assert row["capital"] < row["capital_ttc"] / 4
    assert row[["tails", "diversification"]].tolist() == [0, 0]
    report = cb.analyse(fit, lgd=1, asset_class="corporate", seed=1)
    assert any("far below" in text for text in report.warnings)
    assert report.answer.capital_ttc == pytest.approx(row["capital_ttc"])


def test_a_model_with_no_long_run_has_no_figure_through_the_cycle():
    fit = cb.fix(cb.DynamicFactor("normal"), DATA, base_sd=0.1, arch=0, drift=0)
    assert np.isnan(total(fit)["capital_ttc"])
    with pytest.raises(cb.DataError, match="no long run"):
        cb.predict_loss(fit, through_the_cycle=True)


def test_heavy_tails_are_a_step_of_their_own():
    row = total(cb.fix(cb.CycleFactor(), threshold=-2.35, rho=0.12, **HEAVY), lgd=1, maturity=1)
    normal = rate_quantile(0.999, 0.009905, 0.12) - 0.009905
    assert row["basel_k"] + row["estimated_rho"] == pytest.approx(normal, rel=0.005)
    assert normal + row["tails"] == pytest.approx(0.19 - 0.009905, rel=0.03)
    assert row["basel_k":"concentration"].sum() == pytest.approx(row["capital"])


@pytest.mark.usefixtures("few_paths")
def test_a_monthly_rho_is_set_beside_basels_as_its_yearly_equivalent():
    months = pd.period_range("2001-01", periods=24, freq="M").astype(str)
    data = cb.read(pd.DataFrame({"period": months, "default_rate": 0.001}), basis="flow")
    fit = cb.fix(cb.AR1Factor(), data, pd=0.001, rho=0.12, theta=0.95)
    shocks = np.random.default_rng(0).normal(size=(400_000, 12))
    shocks[:, 1:] *= np.sqrt(1 - 0.95**2)
    y = signal.lfilter([1], [1, -0.95], shocks)
    year = 1 - np.prod(1 - cb.formulas.conditional_pd(0.001, 0.12, y), axis=1)
    row = total(fit, "residential_mortgage", lgd=1)
    edge = stats.norm.ppf(year.mean())
    both = stats.multivariate_normal.cdf([edge, edge], cov=[[1, row["rho"]], [row["rho"], 1]])
    assert both == pytest.approx(np.mean(year**2), rel=0.02)
    assert row["rho"] > 0.135


@pytest.mark.parametrize(
    ("options", "weight"),
    [
        ({}, 12.5 * 0.0739),
        ({"large_financial": True}, 12.5 * 0.0944),
        ({"maturity": 0.25, "maturity_floor": False}, 0.6376),
        ({"maturity": 0.25, "maturity_floor": False, "large_financial": True}, 0.8146),
    ],
)
def test_a_banks_options(options, weight):
    fit = cb.fix(cb.SingleFactor(), pd=0.01, rho=0.1)
    assert 12.5 * total(fit, "bank", lgd=0.45, **options)["basel_k"] == pytest.approx(
        weight, rel=1e-3
    )


@pytest.mark.parametrize(
    ("revolver", "floor", "word"), [(False, 5e-4, "transactors"), (True, 1e-3, "as revolvers")]
)
def test_cards_say_what_was_assumed(revolver, floor, word):
    fit = cb.fix(cb.SingleFactor(), counts([0, 1], 10_000), pd=1e-4, rho=0.04)
    table = cb.capital(fit, "qualifying_revolving", lgd=1, revolver=revolver, seed=1)
    assert table.loc["total", "basel_k"] == pytest.approx(rate_quantile(0.999, floor, 0.04) - floor)
    assert word in table.attrs["notes"]


def test_a_stock_that_stands_in_for_a_pd_gets_a_warning():
    with pytest.warns(cb.ReliabilityWarning, match="stock of delinquent loans"):
        total(cb.fix(cb.SingleFactor(), rates(VALUES, "stock"), pd=0.01, rho=0.1), lgd=0.3)


def test_a_forecast_that_runs_away_gets_a_warning(recwarn):
    cb.predict_loss(cb.fix(cb.DynamicFactor("normal"), DATA, base_sd=0.1, arch=0, drift=0))
    assert not recwarn
    wild = cb.fix(cb.DynamicFactor("normal"), DATA, base_sd=0.1, arch=0.9, drift=0)
    with pytest.warns(cb.ReliabilityWarning, match="runs away"):
        cb.predict_loss(wild, horizon=4, seed=1)


def test_the_walk_keeps_parameter_uncertainty_apart_from_the_cycle():
    rho = np.linspace(0.02, 0.3, 101)
    fit = with_draws(cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1), rho=rho)
    row = cb.capital(fit, "corporate", lgd=1, seed=1).loc["total"]
    mixed = optimize.brentq(lambda rate: rate_cdf(rate, 0.02, rho).mean() - 0.999, 0.02, 0.9)
    assert row["state_of_cycle"] == pytest.approx(0, abs=1e-4)
    expected = mixed - rate_quantile(0.999, 0.02, 0.16)
    assert row["parameter_uncertainty"] == pytest.approx(expected, rel=0.03)
