import re
import warnings

import numpy as np
import pandas as pd
import pytest
from closed_forms import as_draws, with_draws
from scipy import stats
from support import counts, rates

import creditbayes as cb

N = stats.norm
RATES = np.array(
    [0.012, 0.013, 0.013, 0.016, 0.021, 0.018, 0.014, 0.011, 0.012, 0.015, 0.014, 0.02]
)
X = np.array([1.0, 2, 0, -1, -3, 0, 2, 3, 1, 0, 2, -2])
PRICES = np.array([100, 103, 104, 102, 97, 96, 99, 104, 107, 108, 111.0, 105])
DATA = rates(RATES, x=X, house_price=PRICES, lgd=0.2 + 3 * RATES)
FIT = cb.fix(cb.SingleFactor(covariates=["x"]), DATA, rho=0.2, pd=0.015, effect=0.3)
VECM = {"const": [0, 0], "lag": np.zeros((2, 2)), "alpha": [0, 0], "beta": 0, "base_sd": 0.05}
VECM |= {"lgd_sd": 0.04, "shock_correlation": 0.6}


def point_in_time(x):
    unexplained = 1 - 0.3**2 * X.var()
    return N.cdf(
        (N.ppf(0.015) - np.sqrt(0.2) * 0.3 * (x - X.mean())) / np.sqrt(0.8 + 0.2 * unexplained)
    )


def test_a_covariates_path_gives_the_point_in_time_pd(tmp_path):
    path = tmp_path / "scenario.csv"
    path.write_text("year,x\n1812,9\n1813,1\n1814,-4\n")
    for scenario in ({"x": [1, -4]}, path):
        loss = cb.predict_loss(FIT, horizon=2, cumulative=False, scenario=scenario, seed=1)
        assert loss.mean() == pytest.approx(point_in_time(-4), rel=2e-3)
    paths = cb.forecast(FIT, 2, scenario={"x": [1, -4]}, paths=40_000, seed=1)
    pds = paths["default_rate"].mean("path").values.ravel()
    assert pds == pytest.approx([point_in_time(1), point_in_time(-4)], rel=0.02)


def next_x():
    """The law of next period's x, from its first autocorrelation."""
    centred = X - X.mean()
    r = centred[1:] @ centred[:-1] / (centred @ centred)
    return N(X.mean() + r * centred[-1], X.std() * np.sqrt(1 - r**2))


def test_without_a_path_a_covariate_is_uncertain_and_the_result_says_so():
    loss = cb.predict_loss(FIT, seed=1)
    assert loss.mean() == pytest.approx(next_x().expect(point_in_time), rel=5e-3)
    assert any("No path was given for x" in note for note in loss.notes)


def test_capital_has_the_whole_factor_though_a_covariate_explains_most_of_it():
    x = np.tile([1.0, 1, -1, -1], 25)
    data = rates(np.full(100, 0.01), x=x)
    fit = cb.fix(cb.SingleFactor(covariates=["x"]), data, rho=0.15, pd=0.01, effect=np.sqrt(0.8))
    total = cb.capital(fit, "residential_mortgage", lgd=1, seed=1).loc["total"]
    assert total[["capital", "capital_ttc", "basel_k"]].tolist() == pytest.approx(
        [0.1003] * 3, rel=0.02
    )


def test_a_given_covariate_moves_one_that_is_not_given():
    z = X + np.array([1.0, -1, 0, 1, 0, -1, 1, 0, -1, 0, 1, -1])
    fit = cb.fix(
        cb.SingleFactor(covariates=["x", "z"]),
        DATA.assign(z=("period", z)),
        rho=0.2,
        pd=0.015,
        effect=[0.3, 0],
    )
    low, high = (
        cb.predict_loss(fit, scenario={"z": value}, through_the_cycle=True, seed=1)
        for value in (-3, 3)
    )
    line = stats.linregress(z, X)
    law = N(line.intercept - 3 * line.slope, X.std() * np.sqrt(1 - line.rvalue**2))
    assert low.mean() == pytest.approx(law.expect(point_in_time), rel=5e-3)
    assert high.mean() < low.mean() / 3


@pytest.mark.parametrize(
    ("model", "given"),
    [
        (
            cb.DynamicFactor("normal", covariates=["x"]),
            {"base_sd": 0.05, "arch": 0, "drift": 0, "effect": [1]},
        ),
        (cb.CohortModel(covariates=["x"]), VECM | {"effect": [[0.05], [0]]}),
    ],
    ids=["dynamic", "cohort"],
)
def test_the_series_models_covariates_are_uncertain_too(model, given):
    fit = cb.fix(model, DATA, **given)
    held = cb.forecast(fit, scenario={"x": next_x().mean()}, seed=1)["pooled_rate"]
    free = cb.forecast(fit, seed=1)["pooled_rate"]
    widening = N.ppf(free).std() / N.ppf(held).std()
    assert widening == pytest.approx(np.hypot(1, next_x().std()), rel=0.06)


class Own(cb.SingleFactor):
    def forecast(self, draws, data, shocks, scenario):
        assert scenario["x"].tolist() == [-2] * shocks.shape[2]
        return super().forecast(draws, data, shocks, scenario)


def test_a_model_of_ones_own_gets_a_fixed_path_and_a_warning():
    fit = cb.fix(Own(covariates=["x"]), DATA, rho=0.2, pd=0.015, effect=0.3)
    with pytest.warns(cb.ReliabilityWarning, match="x, so it is held fixed at -2"):
        assert cb.predict_loss(fit, seed=1).mean() == pytest.approx(point_in_time(-2), rel=1e-3)


def test_a_lagged_covariate_is_known_at_first():
    fit = cb.fix(cb.SingleFactor(covariates=["x[t-2]"]), DATA, rho=0.2, pd=0.015, effect=0.3)
    shifted = DATA.assign(x=DATA["x"].shift(period=2)).isel(period=slice(2, None))
    same = cb.fix(cb.SingleFactor(covariates=["x"]), shifted, rho=0.2, pd=0.015, effect=0.3)
    assert fit["log_likelihood"].to_dataset().equals(same["log_likelihood"].to_dataset())
    ours = cb.forecast(fit, 3, scenario={"x": [5, 0, 0]}, seed=1)
    theirs = cb.forecast(same, 3, scenario={"x": [2, -2, 5]}, seed=1)
    np.testing.assert_allclose(ours["default_rate"], theirs["default_rate"])


def test_a_path_for_i_moves_y_and_may_be_a_change_from_the_baseline():
    fit = cb.fix(
        cb.JointFactor(innovations="normal", volatility="constant"),
        DATA,
        collateral_sd=0.12,
        **VECM,
    )
    level = fit["factors"]["I"].values[-1]
    # A level leaves only Y's own part of its shock, and a change leaves all of it.
    for scenario, sd in (({"I": level - 0.12}, 0.05 * 0.8), ({"I_change": -0.12}, 0.05)):
        expected = N.cdf((N.ppf(0.02) + 0.05 * 0.6 * 3) / np.hypot(1, sd))
        summary = cb.predict_loss(fit, lgd=1, scenario=scenario, seed=1).summary()
        assert summary["mean"] == pytest.approx(expected, rel=1e-3)
        assert summary["baseline_mean"] == pytest.approx(0.0201, abs=1e-4)
        assert "Without the scenario" in str(summary)


def test_a_level_that_was_meant_as_a_change_gets_a_warning():
    fit = cb.fix(cb.CohortModel(), cb.example("us_mortgages"), **VECM)
    with pytest.warns(cb.ReliabilityWarning, match="last -7.57.*I_change"):
        cb.forecast(fit, scenario={"I": -0.2}, paths=10, seed=1)
    with pytest.warns(cb.ReliabilityWarning, match="one standard deviation"):
        cb.forecast(FIT, scenario={"factor": -20}, paths=10, seed=1)


def test_a_path_of_the_factor():
    fit = cb.fix(cb.AR1Factor(), rho=0.12, pd=0.02, theta=0.5)
    loss = cb.predict_loss(fit, scenario={"factor": [-2]}, seed=1)
    assert [loss.mean(), loss.quantile()] == pytest.approx([0.073424] * 2, rel=1e-5)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"x": [1]}, "has 1 periods, and the horizon is 2"),
        ({"gdp": [1, 2]}, "does not use. It can set: x, factor"),
        ({"x": [1, np.nan]}, "x"),
        (pd.DataFrame({"period": [1812, 1813], "x": [1, 2]}), "no row for 1814"),
        (pd.DataFrame({"period": [1801, 1802], "x": [1, 2]}), "End the history sooner"),
    ],
)
def test_bad_scenarios_are_refused(scenario, message):
    with pytest.raises(cb.DataError, match=message):
        cb.predict_loss(FIT, horizon=2, scenario=scenario)


def test_a_shock_to_defaults_carries_the_lgd_with_it():
    model = cb.JointFactor(innovations="normal", volatility="constant")
    fit = cb.fix(model, DATA, **VECM, collateral_sd=0.01)
    paths = cb.forecast(fit, scenario={"Y": [-N.ppf(0.02) - 0.1]}, paths=20_000, seed=1)
    change = np.log((1 - paths["lgd"].values) / (1 - 0.26))
    assert [change.mean(), change.std()] == pytest.approx([-2 * 0.6 * 0.04, 0.8 * 0.04], rel=0.03)
    np.testing.assert_allclose(paths["loss"], paths["lgd"] * N.cdf(N.ppf(0.02) + 0.1))


def test_explosive_dynamics_are_reported():
    model = cb.JointFactor(innovations="normal", volatility="constant")

    def notes(alpha):
        fit = cb.fix(model, DATA, **VECM | {"alpha": [alpha, 0]}, collateral_sd=0.12)
        return " ".join(cb.predict_loss(fit, seed=1).notes)

    assert "100% of the draws have explosive dynamics" in notes(0.01)
    assert "explosive" not in notes(-0.01)


def test_the_cohort_books_floor_is_reported():
    fit = cb.fix(cb.CohortModel(), DATA, **VECM)
    paths = cb.forecast(fit, scenario={"I": [5.0]}, paths=20, seed=1)
    assert (paths["lgd"] == 0).all()
    assert "100% of the paths recoveries exceeded" in paths.attrs["notes"]


@pytest.mark.parametrize("short", ["default_rate", "house_price"])
def test_loss_feedback_uses_the_series_that_goes_on(short):
    data = DATA.assign({short: DATA[short].where(DATA["period"] < 1812)})
    p = {"const": [0, 0], "Y_coef": [0.5, 0, 0], "I_coef": [0, 0, 0, 0, 0]}
    fit = cb.fix(cb.LossFeedback(feedback=False), data, **p, base_sd=1e-9, price_sd=1e-9)
    paths = cb.forecast(fit, paths=5, seed=1).isel(period=0, path=0)
    y, last = -N.ppf(RATES), 10 if short == "default_rate" else 11
    assert paths["period"] == 1802 + last
    assert paths["pooled_rate"] == pytest.approx(N.cdf(-1.5 * y[last] + 0.5 * y[last - 1]))
    i = np.log(105 / 111) if short == "default_rate" else 0
    lgd = N.cdf(-i / 0.12) - np.exp(i + 0.0072) * N.cdf(-i / 0.12 - 0.12)
    assert paths["lgd"] == pytest.approx(lgd, rel=1e-5)


def test_a_scenario_in_other_units_gets_a_warning():
    with pytest.warns(cb.ReliabilityWarning, match="far outside its history"):
        cb.predict_loss(FIT, scenario={"x": [200]})


@pytest.mark.parametrize("name", ["jobless", "jobless_change"])
def test_percent_signs_beside_a_history_in_plain_percent_get_a_warning(name):
    history = rates([0.01, 0.02, 0.04, 0.02], jobless=[4, 6, 10, 5])
    model = cb.SingleFactor(covariates=["jobless"])
    fit = cb.fix(model, history, pd=0.02, rho=0.1, effect=-0.2)
    with pytest.warns(cb.ReliabilityWarning, match="at most 0.03 in size"):
        cb.predict_loss(fit, scenario=pd.DataFrame({name: ["3%"]}))
    with warnings.catch_warnings(action="error"):
        cb.predict_loss(fit, scenario={name: [3 if name.endswith("change") else 5]})


def test_periods_that_a_model_leaves_out_are_named_in_the_loss():
    data = DATA.assign(lgd=DATA["lgd"].where(DATA["period"] < 1811))
    fit = cb.fix(cb.JointFactor(innovations="normal"), data, **VECM, arch=0, collateral_sd=0.12)
    assert "uses 1801 to 1810; 2 other periods" in str(cb.predict_loss(fit).summary())


def test_a_lagged_covariate_acts_one_period_later():
    model = cb.SingleFactor(covariates=["x[t-1]"])
    fit = cb.fix(model, DATA, rho=0.2, pd=0.015, effect=0.3)
    lagged = X[:-1]

    def rate(x):
        shift = np.sqrt(0.2) * 0.3 * (x - lagged.mean())
        return N.cdf((N.ppf(0.015) - shift) / np.sqrt(1 - 0.2 * 0.3**2 * lagged.var()))

    def mean(**request):
        return cb.predict_loss(fit, cumulative=False, seed=1, **request).mean()

    assert mean(scenario={"x": [-4]}) == pytest.approx(rate(X[-1]), rel=0.002)
    assert mean(horizon=2, scenario={"x": [-4, 3]}) == pytest.approx(rate(-4), rel=0.002)
    long_run = {"through_the_cycle": True}
    assert mean(**long_run) == pytest.approx(0.015, rel=0.01)
    assert mean(scenario={"x[t-1]": [-4]}, **long_run) == pytest.approx(rate(-4), rel=0.002)
    with pytest.raises(cb.DataError, match=r"It can set: x\[t-1\]"):
        mean(scenario={"x": [-4]}, **long_run)


def test_a_change_of_the_factor_starts_from_each_draws_own_state():
    """These draws agree on today's rate, and differ on how much of it is the cycle's."""
    pds = np.array([0.002, 0.02, 0.2])
    fits = [cb.fix(cb.AR1Factor(), rates([0.02, 0.04]), pd=p, rho=0.1, theta=0.9) for p in pds]
    found = cb.forecast(as_draws(fits), scenario={"factor_change": [-1]}, paths=300, seed=1)
    usual = cb.forecast(as_draws(fits), paths=300, seed=1)
    np.testing.assert_allclose(N.ppf(found["default_rate"]) - N.ppf(usual["default_rate"]), 1 / 3)


def moved(fit, scenario, horizon):
    """Each path's rise in the probit of each bucket's rate, as (path, period, bucket)."""
    pair = [cb.forecast(fit, horizon, scenario=s, paths=50, seed=1) for s in (scenario, None)]
    return N.ppf(pair[0]["default_rate"]) - N.ppf(pair[1]["default_rate"])


def test_a_change_of_zero_is_the_baseline_and_an_adverse_one_raises_the_loss():
    pds = {"BBB": 0.003, "BB": 0.012, "B": 0.05}
    fit = cb.fix(cb.AR1Factor(), rho=0.12, theta=0.6, factor=0, pd=pds)
    usual, zero, adverse = (
        cb.predict_loss(fit, dict.fromkeys(pds, 1), 1, scenario=scenario, seed=1).mean()
        for scenario in (None, {"factor_change": [0]}, {"factor_change": [-0.1]})
    )
    assert usual == pytest.approx(0.0198, abs=1e-4)
    assert zero == pytest.approx(usual, rel=1e-9)
    expected = N.cdf((N.ppf(list(pds.values())) + 0.1 * 0.12**0.5) / (1 - 0.12 * 0.36) ** 0.5)
    assert adverse == pytest.approx(expected.mean(), rel=1e-3)


def test_the_cycle_carries_a_change_on_after_the_scenario_ends():
    fit = cb.fix(cb.AR1Factor(), rho=0.12, theta=0.6, factor=0, pd=0.02)
    short, whole = ({"factor_change": path} for path in ([-1], [-1, -0.6, -0.36]))
    found, expected = (cb.lifetime_pd(fit, 3, scenario=s, seed=1) for s in (short, whole))
    np.testing.assert_allclose(found["marginal_pd"], expected["marginal_pd"], rtol=1e-9)


def test_a_covariates_change_shifts_every_path_and_the_var_carries_it_on():
    slope = -0.3 * (0.2 / 0.8) ** 0.5
    np.testing.assert_allclose(
        moved(FIT, {"x_change": [-2, 1]}, 2)[..., 0], [[-2 * slope, slope]] * 50
    )
    x = X - X.mean()
    short, whole = ({"x_change": path} for path in ([-2], [-2, -2 * (x[1:] @ x[:-1]) / (x @ x)]))
    found, expected = (cb.lifetime_pd(FIT, 2, scenario=s, seed=1) for s in (short, whole))
    np.testing.assert_allclose(found["marginal_pd"], expected["marginal_pd"], rtol=1e-9)


def test_one_sectors_change_moves_another_by_their_correlation():
    given = {"rho": 0.1, "share": [0.9, 0.4], "theta": 0.5, "momentum": 0.2}
    fit = cb.fix(
        cb.SectorFactor(innovations="normal"),
        counts([[9, 20], [14, 31], [8, 25]]),
        pd=0.02,
        **given,
    )
    np.testing.assert_allclose(moved(fit, {"A_change": [-1]}, 1)[:, 0], [[1 / 3, 0.6 / 3]] * 50)


def test_a_level_says_what_it_leaves_out():
    notes = cb.forecast(FIT, scenario={"factor": [0]}, paths=10, seed=1).attrs["notes"]
    assert "takes factor as certain" in notes


def test_a_scenario_of_unclear_direction_is_not_passed_off_as_a_stress():
    def under(effects):
        history = rates([0.01, 0.02, 0.04, 0.02], u=[4, 6, 10, 5])
        fit = cb.fix(cb.SingleFactor(covariates=["u"]), history, pd=0.02, rho=0.1, effect=0)
        cb.predict_loss(with_draws(fit, effect=effects[:, None]), scenario={"u": [10]}, seed=1)

    with pytest.warns(cb.ReliabilityWarning, match="cannot tell whether this scenario raises"):
        under(np.linspace(-0.2, 0.2, 50))
    with warnings.catch_warnings(action="error"):
        under(np.linspace(-0.3, 0.03, 50))  # Its mildest draws lower the rate, but hardly.


def test_a_yearly_scenario_on_quarters_is_not_advised_to_drop_its_dates():
    fit = cb.fix(cb.AR1Factor(), cb.example("us_mortgages"), pd=0.01, rho=0.1, theta=0.9)
    scenario = pd.DataFrame({"year": [2012, 2013], "factor": [-1, -2]})
    with pytest.raises(cb.DataError, match=r"rows are years.*each quarter from 2012Q2"):
        cb.predict_loss(fit, horizon=2, scenario=scenario)


@pytest.mark.filterwarnings("error")
def test_a_factor_has_a_known_sign_so_a_mixed_change_is_only_a_note():
    """The draws disagree on where the cycle would have gone, and not on what a low factor does."""
    history = rates([0.01, 0.02, 0.04, 0.06])
    fits = [cb.fix(cb.AR1Factor(), history, pd=0.02, rho=0.1, theta=t) for t in (0.1, 0.9)]
    loss = cb.predict_loss(as_draws(fits * 10), scenario={"factor": [-1]}, seed=1)
    assert any(re.search(r"by -\d+% to \+\d+%", note) for note in loss.notes)
