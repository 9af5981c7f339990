"""Each figure is for the span, and on the basis, that its name says."""

import numpy as np
import pytest
from closed_forms import (
    SEASONS,
    collateral_lgd,
    conditional_rate,
    corporate_k,
    corporate_rho,
    quarterly,
    rate_quantile,
    year_quantile,
)
from scipy.stats import norm
from support import rates

import creditbayes as cb

PD = 0.02
RHO = 0.1
LGD = 0.45
YEARLY_PD = {"flow": 1 - (1 - PD) ** 4, "annualised": 1 - (1 - PD / 4) ** 4, "stock": PD}
# Basel's is the mean of the one-year rates, and a year of annualised rates is their mean.
BASEL_PD = YEARLY_PD | {"annualised": PD}


def fixed(basis):
    return cb.fix(cb.SingleFactor(), quarterly(PD, basis), pd=PD, rho=RHO)


@pytest.fixture(scope="module")
def totals():
    tables = {basis: cb.capital(fixed(basis), "corporate", lgd=LGD, seed=1) for basis in YEARLY_PD}
    return {basis: table.loc["total"] for basis, table in tables.items()}


@pytest.mark.lengthy
@pytest.mark.parametrize(("basis", "scale"), [("flow", 1), ("annualised", 0.25)])
def test_capital_on_quarterly_defaults_is_for_four_quarters(totals, basis, scale):
    expected = LGD * (year_quantile(0.999, PD, RHO, scale) - YEARLY_PD[basis])
    assert totals[basis]["capital"] == pytest.approx(expected, rel=0.02)


def test_capital_on_a_stock_is_for_the_fourth_quarter_ahead():
    fit = cb.fix(cb.AR1Factor(), quarterly(PD, "stock"), pd=PD, rho=RHO, theta=0.8)
    # Given the last rate, the rate four quarters on is Vasicek's again, with a smaller rho.
    known = RHO * 0.8**8
    last = (norm.ppf(PD) - np.sqrt(1 - RHO) * norm.ppf(PD)) / np.sqrt(RHO)
    mean = conditional_rate(PD, known, last)
    expected = LGD * (rate_quantile(0.999, mean, (RHO - known) / (1 - known)) - mean)
    table = cb.capital(fit, "corporate", lgd=LGD, seed=1)
    assert table.loc["total", "capital"] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("basis", YEARLY_PD)
def test_both_pds_are_for_one_year(totals, basis):
    assert totals[basis]["basel_pd"] == pytest.approx(BASEL_PD[basis], rel=1e-3)
    assert totals[basis]["pd"] == pytest.approx(YEARLY_PD[basis], rel=1e-3)


@pytest.mark.parametrize("basis", YEARLY_PD)
def test_basels_k_is_at_the_yearly_pd_and_the_given_lgd(totals, basis):
    assert totals[basis]["lgd"] == pytest.approx(LGD)
    assert totals[basis]["basel_k"] == pytest.approx(corporate_k(BASEL_PD[basis], LGD), rel=1e-3)


@pytest.mark.parametrize("basis", YEARLY_PD)
def test_basels_correlation_is_at_the_yearly_pd(totals, basis):
    assert totals[basis]["basel_rho"] == pytest.approx(corporate_rho(BASEL_PD[basis]), rel=1e-3)


def test_basels_k_is_at_the_mean_lgd_when_none_is_given():
    mean = collateral_lgd(-0.7, np.hypot(0.3, 0.2))
    data = rates(PD * SEASONS, lgd=mean * np.roll(SEASONS, 2))
    given = {"factor_correlation": 0.7, "cover": -0.7, "cover_scale": 0.2}
    fit = cb.fix(cb.CorrelatedLGD(), data, pd=PD, rho=RHO, **given)
    total = cb.capital(fit, "corporate", seed=1).loc["total"]
    assert total["lgd"] == pytest.approx(mean, rel=0.01)
    assert total["basel_k"] == pytest.approx(corporate_k(PD, mean), rel=0.01)


@pytest.mark.parametrize(("basis", "scale"), [("flow", 1), ("annualised", 0.25), ("stock", 1)])
def test_a_forecasts_rate_is_on_the_datas_basis_and_its_loss_is_one_periods(basis, scale):
    paths = cb.forecast(fixed(basis), 2, lgd=LGD, scenario={"factor": [1, -2]}, seed=1)
    means = paths.mean("path")
    expected = conditional_rate(PD, RHO, np.array([1, -2]))
    np.testing.assert_allclose(means["pooled_rate"], expected)
    np.testing.assert_allclose(means["lgd"], LGD)
    np.testing.assert_allclose(means["loss"], LGD * scale * expected)


def test_the_last_period_alone_has_its_own_rate_and_lgd():
    data = rates(PD * SEASONS, lgd=LGD * SEASONS)
    fit = cb.fix(cb.CorrelatedLGD(factors=1), data, pd=PD, rho=RHO, cover=-0.7, cover_scale=0.2)
    loss = cb.predict_loss(fit, horizon=2, cumulative=False, scenario={"factor": [1, -2]}, seed=1)
    expected = conditional_rate(PD, RHO, -2) * collateral_lgd(-0.7 - 2 * 0.2, 0.3)
    assert loss.mean() == pytest.approx(expected, rel=1e-4)
