"""Each score and count is of the periods, and from the column, that its name says."""

import numpy as np
import pandas as pd
import pytest
from closed_forms import corporate_rho, quarterly, rate_cdf, rate_logpdf, rate_quantile
from scipy import stats
from support import counts, rates

import creditbayes as cb
from creditbayes.diagnostics.backtesting import Backtest
from creditbayes.diagnostics.calibration import Calibration

VALUES = np.array([0.012, 0.008, 0.015, 0.031, 0.022, 0.014, 0.011, 0.05])
PDS = {"near": 0.02, "far": 0.012}


def rivals():
    data = rates(VALUES)
    return {name: cb.fix(cb.SingleFactor(), data, pd=pd_, rho=0.05) for name, pd_ in PDS.items()}


@pytest.mark.parametrize(("criterion", "first"), [("loo", 0), ("lfo", 3)])
def test_a_comparison_scores_the_periods_that_it_names(criterion, first):
    table = cb.compare(rivals(), criterion, min_periods=3)
    assert table.attrs["periods"] == list(range(1801 + first, 1809))
    for name, pd_ in PDS.items():
        expected = rate_logpdf(VALUES[first:], pd_, 0.05)
        assert table.loc[name, "elpd"] == pytest.approx(expected.sum())
        assert table.loc[name, "se"] == pytest.approx(len(expected) * stats.sem(expected))


def test_a_verdict_sets_the_gap_against_the_error_of_the_gap():
    gaps = rate_logpdf(VALUES, PDS["near"], 0.05) - rate_logpdf(VALUES, PDS["far"], 0.05)
    error = np.sqrt(len(gaps)) * gaps.std()
    row = cb.compare(rivals()).loc["far"]
    assert abs(row["elpd_diff"]) == pytest.approx(gaps.sum())
    assert row["dse"] == pytest.approx(error)
    assert f"{gaps.sum():.1f}" in row["verdict"]
    assert f"{error:.1f}" in row["verdict"]


@pytest.mark.parametrize(
    ("pd_", "rho", "over", "verdict"),
    [
        (0.018, 0.05, [False, False, False], "About tied"),
        (0.02, 0.12, [True, False, False], "Somewhat worse"),
        (0.02, 0.015, [True, False, True], "Somewhat worse"),
        (0.02, 0.18, [True, True, False], "Somewhat worse"),
        (0.02, 0.5, [True, True, True], "Clearly worse"),
    ],
)
def test_clearly_worse_takes_a_gap_over_both_twice_its_error_and_4(pd_, rho, over, verdict):
    gaps = rate_logpdf(VALUES, PDS["near"], 0.05) - rate_logpdf(VALUES, pd_, rho)
    error = np.sqrt(len(gaps)) * gaps.std()
    assert [gaps.sum() > bound for bound in (error, 2 * error, 4)] == over
    other = cb.fix(cb.SingleFactor(), rates(VALUES), pd=pd_, rho=rho)
    table = cb.compare({"near": rivals()["near"], "other": other})
    assert table.loc["other", "verdict"].startswith(verdict)


def test_the_worst_period_is_the_whole_books():
    data = counts([[10, 30], [60, 20], [20, 45], [15, 25]], [3000, 1000])
    fit = cb.fix(cb.SingleFactor(), data, pd=[0.01, 0.03], rho=0.1)
    checks = cb.predictive_checks(fit, replicates=20, seed=1)
    assert checks.loc["worst_period", "observed"] == pytest.approx(80 / 4000)


def test_the_checks_are_the_moments_of_the_surprises_and_the_law_of_the_worst():
    checks = cb.predictive_checks(rivals()["near"], replicates=500, seed=1)
    factor = (stats.norm.ppf(0.02) - np.sqrt(0.95) * stats.norm.ppf(VALUES)) / np.sqrt(0.05)
    z = stats.zscore(factor)
    expected = {
        "dispersion": factor.std(),
        "autocorrelation": z[1:] @ z[:-1] / len(z),
        "skew": stats.skew(factor),
        "tails": stats.kurtosis(factor),
    }
    assert checks.loc[list(expected), "observed"].to_dict() == pytest.approx(expected)

    # The worst of independent periods is below a rate only if they all are.
    worst = checks.loc["worst_period", ["simulated_5%", "simulated_95%"]].to_numpy(float)
    below = rate_cdf(worst, 0.02, 0.05) ** len(VALUES)
    assert below == pytest.approx([0.05, 0.95], abs=0.035)
    beyond = 1 - rate_cdf(VALUES.max(), 0.02, 0.05) ** len(VALUES)
    assert checks.loc["worst_period", "p_value"] == pytest.approx(beyond, abs=0.07)


def test_a_backtests_summary_counts_each_level_apart():
    columns = {
        "observed": [0.02, 0.03, 0.06, 0.07, 0.12],
        "q95": 0.025,
        "q99": 0.05,
        "q999": 0.1,
        "pit": [0.06, 0.96, 0.992, 0.995, 0.9999],
        "log_score": [3.0, 2.0, 1.0, 0.0, -4.0],
        "crps": [0.01, 0.02, 0.03, 0.04, 0.1],
    }
    index = pd.MultiIndex.from_product([["posterior"], range(5)], names=["method", "period"])
    summary = Backtest(table=pd.DataFrame(columns, index), failures={}).summary().loc["posterior"]
    expected = {
        "periods": 5,
        "coverage_90": 0.2,
        "exceptions_99": 3,
        "exceptions_999": 1,
        "log_score": 2,
        "crps": 0.04,
    }
    assert summary[list(expected)].to_dict() == pytest.approx(expected)


def test_even_ranks_cover_as_each_interval_claims():
    ranks = pd.DataFrame({"rho": (np.arange(100) + 0.5) / 100})
    summary = (
        Calibration(ranks=ranks, rejected=0, not_converged=0, failures={}).summary().loc["rho"]
    )
    assert summary["coverage_50"] == pytest.approx(0.5)
    assert summary["coverage_90"] == pytest.approx(0.9)


def test_calibration_needs_even_ranks_and_no_failed_simulation():
    def ok(ranks, failures):
        table = pd.DataFrame({"rho": ranks})
        return Calibration(ranks=table, rejected=0, not_converged=0, failures=failures).ok

    even = (np.arange(100) + 0.5) / 100
    assert ok(even, {})
    assert not ok(even**2, {})
    assert not ok(even, {3: "The sampler failed."})


@pytest.mark.sampling
def test_a_backtest_takes_basels_correlation_at_the_yearly_pd():
    result = cb.backtest(cb.SingleFactor(), quarterly(0.005, "flow"), min_periods=23, seed=1)
    expected = rate_quantile(0.99, 0.005, corporate_rho(1 - 0.995**4))
    assert result.table.loc[("basel", "2006Q4"), "q99"] == pytest.approx(expected, rel=0.03)
