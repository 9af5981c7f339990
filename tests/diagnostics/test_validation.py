from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import logsumexp
from support import counts, grid_scores, rates

import creditbayes as cb
from creditbayes.runtime.threads import core_limit

N = stats.norm
VALUES = np.array([0.012, 0.008, 0.015, 0.031, 0.022, 0.014, 0.011, 0.2])


@pytest.fixture(autouse=True)
def one_core():
    token = core_limit.set(1)
    yield
    core_limit.reset(token)


def test_predictive_checks_see_persistence_that_the_model_lacks():
    truth = {"rho": 0.1, "pd": [0.01, 0.05]}
    design = counts(np.ones((80, 2)), 5000)
    data = cb.simulate(cb.fix(cb.AR1Factor(), design, **truth, theta=0.8), seed=1)
    static = cb.predictive_checks(cb.fix(cb.SingleFactor(), data, **truth), seed=1)
    right = cb.predictive_checks(cb.fix(cb.AR1Factor(), data, **truth, theta=0.8), seed=1)
    assert static.loc["autocorrelation", "misfit"]
    assert not right["misfit"].any()
    assert right.loc["dispersion", "observed"] == pytest.approx(1, abs=0.2)


@pytest.mark.sampling
def test_a_backtest_scores_each_period_from_its_past():
    result = cb.backtest(cb.SingleFactor(), rates(VALUES), min_periods=5, seed=1)
    assert result.table.loc["posterior"].index.tolist() == [1806, 1807, 1808]
    assert result.summary()["exceptions_999"].tolist() == [1, 1, 1]

    pd = VALUES[:6].mean()
    rho, row = cb.formulas.irb_correlation(pd, "corporate"), result.table.loc["basel", 1807]

    def cdf(x):
        return N.cdf((np.sqrt(1 - rho) * N.ppf(x) - N.ppf(pd)) / np.sqrt(rho))

    crps = integrate.quad(lambda x: (cdf(x) - (x > 0.011)) ** 2, 0, 1, points=[0.011, 0.1])[0]
    assert row["pit"] == pytest.approx(cdf(0.011), abs=0.005)
    assert row["crps"] == pytest.approx(crps, rel=0.02)
    assert row["log_score"] == pytest.approx(np.log((cdf(0.011001) - cdf(0.010999)) / 2e-6))
    scores = result.table.xs(1808, level="period")["log_score"]
    assert scores["posterior"] > scores["plug_in"] + 3
    density, prior = grid_scores(VALUES)
    known = prior + density[:-1].sum(axis=0)
    exact = logsumexp(known + density[-1]) - logsumexp(known)
    assert scores["posterior"] == pytest.approx(exact, abs=0.3)


@pytest.mark.sampling
def test_a_backtest_of_counts_skips_a_missing_period():
    data = counts([[1, 20], [4, 35], [2, 18], [3, 30], [np.nan, np.nan], [2, 24]])
    table = cb.backtest(cb.AR1Factor(), data, min_periods=4, seed=1).table
    assert table.index.get_level_values("period").unique().tolist() == [2006]
    assert ((table["q05"] < 0.013) & (table["q95"] > 0.013)).all()
    assert np.isfinite(table["log_score"]).all()


@pytest.mark.sampling
def test_a_backtest_with_a_window_and_a_horizon_sees_only_its_window():
    model = cb.AR1Factor(priors={"rho": 0.1, "theta": 0.7})
    table = cb.backtest(model, rates(VALUES), window=3, horizon=4, seed=1).table.loc["posterior"]
    assert table.index.tolist() == [1807, 1808]
    # The probits are jointly normal, with the level's prior in their covariance.
    times = np.array([1, 2, 3, 7])
    covariance = (1 + 0.1 * 0.7 ** np.abs(times - times[:, None])) / 0.9
    weights = np.linalg.solve(covariance[:3, :3], covariance[3, :3])
    centre = -2.3 / np.sqrt(0.9)
    mean = centre + weights @ (N.ppf(VALUES[1:4]) - centre)
    law = N(mean, np.sqrt(covariance[3, 3] - weights @ covariance[3, :3]))
    assert table.loc[1808, "q95"] == pytest.approx(N.cdf(law.ppf(0.95)), rel=0.04)
    exact = law.logpdf(N.ppf(0.2)) - N.logpdf(N.ppf(0.2))
    assert table.loc[1808, "log_score"] == pytest.approx(exact, abs=0.2)


@pytest.mark.parametrize("options", [{"window": 8}, {"horizon": 7}, {"window": 1}, {"horizon": 0}])
def test_a_backtest_with_nothing_to_forecast_is_refused(options):
    with pytest.raises(cb.DataError, match=f"{next(iter(options))} must be a whole number"):
        cb.backtest(cb.SingleFactor(), rates(VALUES), **options)


class Mistaken(cb.SingleFactor):
    """Simulates with the loading where the correlation belongs."""

    def simulate(self, draws, data, rng):
        return super().simulate(draws | {"rho": draws["rho"] ** 2}, data, rng)


@pytest.mark.slow
def test_calibration_passes_a_sound_model_and_fails_a_mistaken_one():
    design = rates(np.tile(VALUES, 3))
    sound = cb.calibrate(cb.SingleFactor(), design, simulations=40, draws=100, seed=1)
    assert sound.ok
    assert sound.ranks.shape == (40, 2)
    assert not cb.calibrate(Mistaken(), design, simulations=30, draws=100, seed=1).ok
    assert not replace(sound, failures={0: "lost"}).ok


@pytest.mark.sampling
def test_calibration_counts_the_histories_that_it_rejects():
    model = cb.SingleFactor(priors={"rho": cb.Prior("Uniform", lower=0.9, upper=1)})
    result = cb.calibrate(model, rates(np.tile(VALUES, 3)), simulations=5, draws=100, seed=1)
    assert result.rejected > 0
    assert f"{result.rejected} histories rejected" in str(result)


@pytest.mark.sampling
def test_sensitivity_gives_the_posterior_under_the_other_prior():
    model = cb.SingleFactor(priors={"rho": cb.Prior("Beta", alpha=0.7, beta=3)})
    table = cb.diagnose(cb.fit(model, rates(VALUES), seed=1)).sensitivity.set_index("prior")
    rho, nu = np.linspace(0, 1, 1001)[1:-1, None, None], np.linspace(-4, 1, 501)[:, None]
    density = N.pdf(N.ppf(VALUES), nu / np.sqrt(1 - rho), np.sqrt(rho / (1 - rho))).prod(axis=2)
    mass = np.cumsum(density @ N.pdf(nu[:, 0], -2.3) * stats.beta.pdf(rho.ravel(), 2, 10))
    expected = np.interp([0.05, 0.5, 0.95], mass / mass[-1], rho.ravel())
    found = table.loc["rho ~ Beta(2, 10)", ["5%", "50%", "95%"]].tolist()
    assert found == pytest.approx(expected, rel=0.04)
