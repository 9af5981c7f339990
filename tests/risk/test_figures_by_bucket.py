"""Each bucket's figure is its own, and the book's is weighted by exposure."""

import numpy as np
import pandas as pd
import pytest
from closed_forms import conditional_rate, corporate_k, corporate_rho, rate_quantile, with_draws
from scipy import stats
from support import counts

import creditbayes as cb

PDS = np.array([0.004, 0.05])
LGDS = np.array([0.3, 0.6])
RHO = 0.1
LAST_SHARES = np.array([0.75, 0.25])


def fixed():
    """Each period's rates are the PDs, and the mix of buckets changes."""
    obligors = np.array([[1000, 3000], [2000, 2000], [3000, 1000]])
    return cb.fix(cb.SingleFactor(), counts(np.round(obligors * PDS), obligors), pd=PDS, rho=RHO)


def with_total(values):
    return [*values, LAST_SHARES @ values]


def test_the_default_book_is_the_last_periods():
    assert cb.predict_loss(fixed(), seed=1).mean() == pytest.approx(LAST_SHARES @ PDS, rel=0.002)


def test_a_forecast_pools_rates_by_exposure_and_lgds_by_defaults():
    book = {"portfolio": {"A": 90, "B": 10}, "lgd": {"A": 0.3, "B": 0.6}}
    paths = cb.forecast(fixed(), **book, scenario={"factor": [-2]}, seed=1)
    defaults = [0.9, 0.1] * conditional_rate(PDS, RHO, -2)
    np.testing.assert_allclose(paths["pooled_rate"], defaults.sum())
    np.testing.assert_allclose(paths["lgd"], defaults @ LGDS / defaults.sum())
    np.testing.assert_allclose(paths["loss"], defaults @ LGDS)


def test_each_row_of_capital_is_a_share_of_its_own_exposure():
    table = cb.capital(fixed(), "corporate", lgd={"A": 0.3, "B": 0.6}, seed=1)
    ours = LGDS * (rate_quantile(0.999, PDS, RHO) - PDS)
    np.testing.assert_allclose(table["exposure"], [*LAST_SHARES, 1])
    np.testing.assert_allclose(table["pd"], with_total(PDS))
    np.testing.assert_allclose(table["lgd"], with_total(LGDS))
    np.testing.assert_allclose(table["basel_k"], with_total(corporate_k(PDS, LGDS)))
    np.testing.assert_allclose(table["capital"], with_total(ours), rtol=0.005)


def test_each_loan_has_its_own_maturity():
    loans = pd.DataFrame({"bucket": ["A", "B"], "exposure": [3, 1], "maturity": [5.0, 1.5]})
    table = cb.capital(fixed(), "corporate", loans, lgd=0.45, seed=1)
    expected = corporate_k(PDS, 0.45, loans["maturity"].to_numpy())
    np.testing.assert_allclose(table["basel_k"], with_total(expected))


def test_small_firms_get_basels_relief():
    table = cb.capital(fixed(), "corporate", lgd=0.45, turnover=20, seed=1)
    np.testing.assert_allclose(table["basel_k"], with_total(corporate_k(PDS, 0.45, turnover=20)))


def test_each_row_sets_the_posterior_beside_its_own_basel_figures():
    levels = (np.arange(1000) + 0.5) / 1000
    rho = stats.beta(4, 20)
    spreads = np.array([0.5, 0.2])
    pds = PDS * np.exp(stats.norm.ppf(levels)[:, None] * spreads)
    fit = with_draws(fixed(), rho=rho.ppf(levels), pd=pds)
    table = cb.capital(fit, "corporate", lgd=0.45, seed=1).loc[["A", "B"]]
    margins = np.exp(stats.norm.ppf(0.95) * spreads)
    np.testing.assert_allclose(table["p_rho_above_basel"], rho.sf(corporate_rho(PDS)), atol=0.002)
    np.testing.assert_allclose(table["margin_of_conservatism"], margins, rtol=0.005)
    for column, level in {"rho_low": 0.05, "rho": 0.5, "rho_high": 0.95}.items():
        np.testing.assert_allclose(table[column], rho.ppf(level), rtol=0.005)
