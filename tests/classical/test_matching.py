"""Fitch's method, the moment estimator and moving windows."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtri

import creditbayes as cb
from creditbayes import formulas
from creditbayes.classical import fitch, mle, moments, rolling

RATES = np.array([0.012, 0.008, 0.015, 0.031, 0.052, 0.024, 0.011, 0.007, 0.009, 0.018])


def table(**columns):
    frame = pd.DataFrame(columns)
    return frame.assign(period=2000 + frame.index)


@pytest.mark.parametrize(
    "data", [table(default_rate=RATES), table(defaults=np.round(RATES * 1e7), obligors=10**7)]
)
def test_fitch_reference(data):
    assert fitch(data).rho == pytest.approx(0.06463, abs=5e-6)


@pytest.mark.parametrize("given", [0.0005, 0.01, 0.03])
def test_fitch_equates_the_quantiles(given):
    values = RATES if given > 0.001 else RATES / 40
    mean = values.mean()
    total = mean * (1 - mean) / values.var(ddof=1) - 1
    rho = fitch(table(default_rate=values), given).rho
    expected = stats.beta.ppf(0.999, mean * total, (1 - mean) * total)
    assert formulas.vasicek_quantile(0.999, given, rho) == pytest.approx(expected)
    assert rho < 0.5


def test_fitch_refuses_what_no_beta_fits():
    with pytest.raises(cb.DataError, match="no solution"):
        fitch(table(default_rate=[0.001, 0.99, 0.002]))
    with pytest.raises(cb.DataError, match="Only mle"):
        fitch(table(default_rate=RATES)).interval(method="profile")


@pytest.mark.parametrize("estimator", [fitch, moments])
def test_a_constant_rate_gives_zero_and_a_doubtful_interval(estimator):
    found = estimator(table(default_rate=[0.03] * 7), bootstrap=50, seed=1)
    assert (found.rho, found.on_boundary) == (0, True)
    with pytest.warns(cb.ReliabilityWarning, match="no width"):
        assert found.interval() == (0, 0)


def test_moments_match_the_share_of_pairs_that_default():
    defaults = np.round(RATES * 1000)
    found = moments(table(defaults=defaults, obligors=1000), RATES.mean())
    both = stats.multivariate_normal.cdf(
        [ndtri(RATES.mean())] * 2, cov=[[1, found.rho], [found.rho, 1]], abseps=1e-10, releps=1e-10
    )
    assert both == pytest.approx(np.mean(defaults * (defaults - 1)) / (1000 * 999), rel=1e-5)


def test_moments_on_rates_match_the_variance():
    rho, mean = moments(table(default_rate=RATES)).rho, RATES.mean()
    variance = stats.norm.expect(lambda y: (formulas.conditional_pd(mean, rho, y) - mean) ** 2)
    assert variance == pytest.approx(RATES.var(ddof=1), rel=1e-6)


def test_moments_recover_rho_from_small_cohorts_of_changing_mix():
    rng = np.random.default_rng(0)
    obligors = rng.integers(0, 120, (2500, 2))
    chance = formulas.conditional_pd([0.02, 0.15], 0.1, rng.standard_normal((2500, 1)))
    data = pd.DataFrame(
        {
            "period": np.repeat(1000 + np.arange(2500), 2),
            "bucket": ["A", "B"] * 2500,
            "obligors": obligors.ravel(),
            "defaults": rng.binomial(obligors, chance).ravel(),
        }
    )
    assert moments(data).rho == pytest.approx(0.1, abs=0.015)
    assert "Binomial noise" in str(fitch(data))


@pytest.mark.lengthy
@pytest.mark.parametrize("estimator", [fitch, moments])
def test_bootstrap_against_refitting_by_hand(estimator):
    rng = np.random.default_rng(0)
    refits = [estimator(table(default_rate=x)).rho for x in rng.choice(RATES, (150, 10))]
    found = estimator(table(default_rate=RATES), bootstrap=1000, seed=1)
    low, high = found.interval(level=0.5)
    assert np.mean(np.less(refits, low)) == pytest.approx(0.25, abs=0.11)
    assert np.mean(np.greater(refits, high)) == pytest.approx(0.25, abs=0.11)


def test_windows_are_years_and_end_with_the_data():
    data = cb.example("us_mortgages")
    windows = rolling(data, 30)
    assert windows.index[-1] == data.period.values[-1]
    assert len(windows) == (data.sizes["period"] - 120) // 4 + 1
    for end, row in windows.iterrows():
        probit = ndtri(data.default_rate.sel(period=slice(row["start"], end)).values)
        assert len(probit) == 120
        assert row["rho"] == pytest.approx(probit.var() / (1 + probit.var()))
        assert row["low"] < row["rho"] < row["high"]


def test_a_window_without_defaults_says_why():
    data = table(defaults=[0, 0, 0, 4, 1, 9], obligors=200)
    windows = rolling(data, 3)
    assert np.isnan(windows["rho"].iloc[0])
    assert "no defaults" in windows["notes"].iloc[0]
    assert windows["rho"].iloc[-1] == mle(data[3:]).rho
    with pytest.raises(cb.DataError, match="window"):
        rolling(data, 7)


def test_importing_loads_no_sampler():
    heavy = "pymc", "pytensor", "arviz", "statsmodels", "creditbayes.models"
    code = (
        f"import sys, creditbayes; creditbayes.classical; assert not sys.modules.keys() & {heavy}"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
