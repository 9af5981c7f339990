import numpy as np
import pytest
from scipy import linalg, stats
from scipy.special import logsumexp
from support import counts, fitted, grid_scores, momentum_step, nig, rates, shared

import creditbayes as cb
from creditbayes.numerics.monte_carlo import smooth


def fixed(data, rho=0.1):
    return cb.fix(cb.SingleFactor(), data, rho=rho, pd=0.01)


def test_smoothed_weights_follow_the_ratios():
    x = np.random.default_rng(1).normal(size=4000)
    weights, k = smooth(0.5 * x)
    assert np.exp(weights) @ x == pytest.approx(0.5, abs=0.06)
    assert k < 0.5 < 0.7 < smooth(2 * x**2)[1]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (rates([0.003, 0.009, 0.004]), "different scales"),
        (counts([3, 8, 4]), "defaults differs in 2002"),
        (counts([3, 9, 4], 2000), "obligors differs"),
        (counts([3, 9, 4, 5]), "2001 to 2003 and 2001 to 2004"),
        (counts([[3, 1], [9, 1], [4, 1]]), "different buckets"),
    ],
)
def test_fits_of_different_things_are_refused(other, message):
    with pytest.raises(cb.DataError, match=message):
        cb.compare({"a": fixed(counts([3, 9, 4])), "b": fixed(other)})


def test_weights_survive_scores_too_low_for_an_exponential():
    data = rates([0.01, 0.012, 0.6, 0.009])
    table = cb.compare({"worse": fixed(data, 0.001), "better": fixed(data, 0.002)})
    assert table["elpd"].max() < -1000
    assert table.index[0] == "better"
    assert table["weight"].sum() == pytest.approx(1)


@pytest.mark.parametrize("momentum", [None, 0.4])
def test_given_the_others_a_period_has_its_conditional_normal_density(momentum):
    values = np.array([0.012, 0.018, 0.015, 0.031, 0.022, 0.014])
    model = cb.CycleFactor("normal", priors={"momentum": momentum}) if momentum else cb.AR1Factor()
    fit = cb.fix(model, rates(values), rho=0.04, pd=0.016, theta=0.7)
    table = cb.compare({"cycle": fit, "none": fixed(rates(values))}, given="others")

    m = momentum or 0
    correlations = [1, 0.7]
    while len(correlations) < len(values):
        correlations.append(0.7 * (1 + m) * correlations[-1] - m * correlations[-2])
    precision = np.linalg.inv(linalg.toeplitz(correlations) * 0.04 / 0.96)
    z = stats.norm.ppf(values)
    surprise = precision @ (z - stats.norm.ppf(0.016) / np.sqrt(0.96)) / np.diag(precision)
    expected = stats.norm.logpdf(surprise, 0, np.diag(precision) ** -0.5) - stats.norm.logpdf(z)
    assert table.loc["cycle", "elpd"] == pytest.approx(expected.sum(), abs=1e-3)


def test_given_the_others_heavy_tails_agree_with_integrating_each_period_out():
    factor = np.array([0.5, 0.6, 0.65, 0.6, -0.9, -2.2, -2.4, -2.2, -1.9])
    z = (-2.3 - 0.2 * factor) / np.sqrt(0.96)
    data = rates(stats.norm.cdf(z))
    given = {"theta": 0.9, "momentum": 0.3, "gh_zeta": 0.6, "gh_skew": -0.3}
    fit = cb.fix(cb.CycleFactor(), data, rho=0.04, threshold=-2.3, **given)

    def log_density(paths):
        steps = [momentum_step(t, paths[:, t - 1], paths[:, t - 2], 0.9, 0.3) for t in range(9)]
        shock = nig(0.6, -0.3)
        return sum(
            shock.logpdf((paths[:, t] - m) / s) - np.log(s) for t, (m, s) in enumerate(steps)
        )

    grid = np.linspace(-8, 8, 1601)[:, None]
    without = [logsumexp(log_density(np.where(at, grid, factor))) for at in np.eye(9, dtype=bool)]
    of_factor = log_density(factor[None]) - without - np.log(0.01)
    expected = of_factor + np.log(np.sqrt(0.96) / 0.2) - stats.norm.logpdf(z)
    table = cb.compare({"cycle": fit, "none": fixed(data)}, given="others")
    assert table.loc["cycle", "elpd"] == pytest.approx(expected.sum(), abs=0.03)


def test_given_the_others_is_refused_where_it_has_no_meaning():
    data = rates([0.012, 0.018, 0.015, 0.031, 0.022, 0.014])
    series = cb.fix(cb.DynamicFactor("normal"), data, base_sd=0.1, arch=0.2, drift=0.0)
    fits = {"series": series, "latent": fixed(data)}
    with pytest.raises(cb.DataError, match="bridge a missing period"):
        cb.compare(fits, given="others")
    with pytest.raises(cb.DataError, match="only earlier periods"):
        cb.compare(fits, "lfo", given="others")


@pytest.mark.slow
def test_later_years_help_a_persistent_cycle_on_real_counts(monkeypatch):
    # A longer refit of 1982 cuts its Monte Carlo error from 0.2 to 0.05.
    monkeypatch.setattr("creditbayes.diagnostics.reweighting._PARTICLES", 4000)
    monkeypatch.setattr("creditbayes.diagnostics.reweighting._MOVES", 12)
    data = shared("data/sp_defaults_1981_2000.csv")
    fits = {m.name: cb.fit(m, data, 2500, seed=1) for m in (cb.AR1Factor(), cb.SingleFactor())}
    past, others = (cb.compare(fits, given=given, seed=1)["elpd"] for given in ("past", "others"))
    assert [past["ar1-factor"], others["ar1-factor"]] == pytest.approx([-205.4, -202.0], abs=0.4)
    assert others["single-factor"] == pytest.approx(past["single-factor"], abs=0.1)


@pytest.mark.sampling
@pytest.mark.parametrize("criterion", ["loo", "lfo"])
def test_an_outlier_is_refitted_to_its_exact_score(criterion):
    values = np.array([0.01, 0.012, 0.009, 0.011, 0.013, 0.008, 0.01, 0.012, 0.08, 0.011])
    fits = {"fit": cb.fit(cb.SingleFactor(), rates(values), seed=1), "given": fixed(rates(values))}
    density, prior = grid_scores(values)
    expected = 0.0
    for t in range(10) if criterion == "loo" else range(5, 10):
        known = prior + (np.delete(density, t, 0) if criterion == "loo" else density[:t]).sum(
            axis=0
        )
        expected += logsumexp(known + density[t]) - logsumexp(known)
    row = cb.compare(fits, criterion).loc["fit"]
    assert row["refits"] >= 1
    assert row["elpd"] == pytest.approx(expected, abs=0.3)


@pytest.mark.sampling
def test_families_meet_on_the_periods_that_all_score():
    fits = {
        name: fitted(name, "us_mortgages")
        for name in ("SingleFactor", "AR1Factor", "DynamicFactor")
    }
    table = cb.compare(fits)
    expected = {"SingleFactor": 495.1, "AR1Factor": 762.6, "DynamicFactor": 780.0}
    assert table["elpd"].to_dict() == pytest.approx(expected, abs=0.6)
    assert "131 periods" in table.attrs["notes"]
    assert table.loc["SingleFactor", "verdict"].startswith("Clearly worse than DynamicFactor")
    means = [cb.predict_loss(fits[name], seed=1).mean() for name in table.index]
    assert cb.predict_loss(fits, seed=1).mean() == pytest.approx(table["weight"] @ means, rel=0.01)
