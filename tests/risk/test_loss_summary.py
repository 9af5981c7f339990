"""Each figure in a loss's summary is the one that its label says, at the level asked for."""

import numpy as np
import pytest
from closed_forms import rate_cdf, rate_quantile, with_draws
from scipy import integrate, optimize, stats

import creditbayes as cb

PD = 0.02
LEVEL = 0.99
RHO = stats.beta(2, 10)
RHOS = RHO.ppf((np.arange(200) + 0.5) / 200)


def beyond(rate):
    return 1 - rate_cdf(rate, PD, RHOS).mean()


QUANTILE = optimize.brentq(lambda rate: beyond(rate) - (1 - LEVEL), PD, 0.9)
PLUG_IN = rate_quantile(LEVEL, PD, RHO.median())


@pytest.fixture(scope="module")
def summary():
    fit = with_draws(cb.fix(cb.SingleFactor(), pd=PD, rho=0.1), rho=RHOS)
    return cb.predict_loss(fit, seed=1).summary(LEVEL)


def test_the_quantile_mixes_the_draws_and_the_plug_in_takes_their_median(summary):
    assert summary["quantile"] == pytest.approx(QUANTILE, rel=0.005)
    assert summary["plug_in"] == pytest.approx(PLUG_IN, rel=0.005)


def test_the_interval_holds_90_percent_of_the_draws_own_quantiles(summary):
    expected = rate_quantile(LEVEL, PD, RHO.ppf([0.05, 0.95]))
    assert summary["interval"] == pytest.approx(expected, rel=0.02)


def test_the_shortfall_is_beyond_the_same_level(summary):
    expected = QUANTILE + integrate.quad(beyond, QUANTILE, 1)[0] / (1 - LEVEL)
    assert summary["expected_shortfall"] == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    ("label", "figure"),
    [("Expected loss", PD), ("parameter uncertainty", QUANTILE), ("plug-in", PLUG_IN)],
)
def test_each_printed_figure_stands_by_its_label(summary, label, figure):
    (line,) = (line for line in str(summary).splitlines() if label in line)
    assert float(line.split()[-1].rstrip("%")) == pytest.approx(100 * figure, rel=0.01)


def test_a_list_of_levels_gives_each_ones_figure_and_nan_stays_nan():
    loss = cb.predict_loss(cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1), seed=1)
    for figure in (loss.mcse, loss.plug_in, loss.concentration):
        assert figure([0.99, 0.999]).tolist() == [figure(0.99), figure(0.999)]
    assert np.isnan(loss.exceedance(np.nan))
    np.testing.assert_equal(loss.exceedance([np.nan, -1, 2]), [np.nan, 1, 0])
