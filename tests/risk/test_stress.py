"""Stress tables against closed forms, and the warnings on what a scenario rests on."""

import warnings

import numpy as np
import pandas as pd
import pytest
from closed_forms import conditional_rate
from scipy.stats import norm
from support import counts, rates, shared

import creditbayes as cb

pytestmark = pytest.mark.filterwarnings("ignore::creditbayes.ReliabilityWarning")

PDS = np.array([0.02, 0.1])
PLAIN = cb.fix(
    cb.SingleFactor(), counts([[10, 90], [40, 200], [30, 150], [5, 60]]), rho=0.1, pd=PDS
)
PATHS = {"base": {"factor": [0.0, 0.0]}, "bad": {"factor": [-2.0, -1.0]}}
LOANS = pd.DataFrame({"bucket": ["A", "B", "B"], "exposure": [600, 300, 100], "lgd": [0.5, 0.2, 1]})
AT_RISK = np.array([0.3, 0.16])
JOBLESS = [5, 4, 4.5, 7, 9, 8, 6, 5, 4, 5, 6, 5.5]
GDP = [2.0, 3, 1, -2, -1, 3, 2, 4, 2, 0, 1, 3]
ECONOMY = rates(np.divide(JOBLESS, 300), unemployment=JOBLESS, gdp_growth=GDP)
BOTH = ["unemployment", "gdp_growth"]
CALM = {"unemployment": [5, 5], "gdp_growth": [2, 2]}
SLUMP = {"unemployment": [7, 9], "gdp_growth": [-2, 0]}


def with_effects(*effect):
    return cb.fix(cb.SingleFactor(covariates=BOTH), ECONOMY, rho=0.1, pd=0.02, effect=effect)


def by_hand(factor, constant):
    """The loss of LOANS in each period."""
    rate = conditional_rate(PDS, 0.1, np.array(factor)[:, None])
    return (rate if constant else rate * [[1, 1], 1 - rate[0]]) @ AT_RISK


@pytest.mark.parametrize("constant", [False, True])
def test_the_table_and_the_worst_episode_by_hand(constant):
    test = cb.stress_test(PLAIN, PATHS, LOANS, constant_balance=constant, seed=1)
    assert test.table.index.names == ["scenario", "period"]
    bad = test.table.loc["bad"]
    assert bad.index.tolist() == [2005, 2006]
    rate = conditional_rate(PDS, 0.1, np.array([[-2], [-1]]))
    np.testing.assert_allclose(bad["default_rate"], rate @ [0.6, 0.4])
    np.testing.assert_allclose(bad["loss"], by_hand([-2, -1], constant))
    np.testing.assert_allclose(bad["cumulative_loss_amount"], 1000 * bad["loss"].cumsum())
    second = np.array([0.03, 0.15]) * (1 if constant else np.array([0.96, 0.8]))
    assert test.worst_episode.index.tolist() == [2002, 2003]
    worst = test.worst_episode["cumulative_loss"].iloc[-1]
    assert worst == pytest.approx((np.array([0.04, 0.2]) + second) @ AT_RISK)


def test_the_interval_is_vasiceks():
    row = cb.stress_test(PLAIN, {"own": None}, {"A": 1}, 1, horizon=1, seed=1).table.iloc[0]
    expected = conditional_rate(0.02, 0.1, norm.ppf([0.95, 0.05]))
    found = row[["cumulative_loss_low", "cumulative_loss_high"]]
    np.testing.assert_allclose(found, expected, rtol=0.005)


def test_reverse_finds_the_multiple_or_says_that_there_is_none():
    test = cb.stress_test(PLAIN, PATHS, LOANS, seed=1)
    assert test.reverse(by_hand([-3.4, -1.7], False).sum(), "bad") == pytest.approx(1.7, abs=1e-3)
    for loss, name, message in [
        (0.9, "bad", "No multiple"),
        (0.001, "bad", "already loses"),
        (0.1, "base", "is the first scenario"),
    ]:
        with pytest.raises(cb.DataError, match=message):
            test.reverse(loss, name)


def test_contributions_add_up_and_an_idle_driver_has_none():
    for fit, idle in ((with_effects(-0.3, 0.2), False), (with_effects(-0.3, 0), True)):
        test = cb.stress_test(fit, {"calm": CALM, "slump": SLUMP}, lgd=1, seed=1)
        totals = test.table["loss"].groupby("scenario").sum()
        shares = test.contributions.loc["slump"]
        assert shares.sum() == pytest.approx(totals["slump"] - totals["calm"])
        assert (abs(shares["gdp_growth"]) < 1e-5) == idle


def test_a_gap_before_the_scenario_is_bridged_and_its_losses_do_not_count():
    fit = cb.fix(cb.AR1Factor(), counts([20, 60]), rho=0.1, pd=0.02, theta=0.7)
    later = pd.DataFrame({"period": [2005, 2006], "factor": [-2, -1]})
    test = cb.stress_test(fit, {"bad": later}, lgd=1, seed=1)
    rate = conditional_rate(0.02, 0.1, np.array([-2, -1]))
    assert test.table.loc["bad"].index.tolist() == [2005, 2006]
    assert test.table["cumulative_loss"].iloc[-1] == pytest.approx(1 - np.prod(1 - rate))
    assert "2003 to 2004" in " ".join(test.notes)


@pytest.mark.parametrize(
    ("effect", "scenario", "words"),
    [
        ((-0.3, 0.2), SLUMP, None),
        ((-0.3, 0.2), SLUMP | {"unemployment": [9, 12]}, "unemployment goes beyond anything"),
        ((0.3, 0), SLUMP, "slump is a worse scenario than calm"),
    ],
)
def test_a_doubtful_scenario_and_no_other_gets_a_warning(effect, scenario, words):
    with warnings.catch_warnings(record=True, action="always") as caught:
        test = cb.stress_test(with_effects(*effect), {"calm": CALM, "slump": scenario}, lgd=1)
    assert [str(warning.message) for warning in caught] == test.warnings
    assert words in test.warnings[-1] if words else not test.warnings


@pytest.mark.parametrize(
    ("path", "effect", "is_short"),
    [([8, 11], 0.01, True), ([8, 11], 0.6, False), ([5, 5], 0.01, False)],
)
def test_a_record_slump_that_loses_less_than_the_historys_is_named(path, effect, is_short):
    data = rates(np.where(np.array(JOBLESS) > 7, 0.06, 0.01), unemployment=JOBLESS)
    given = {"rho": 0.1, "pd": 0.015, "theta": 0.1, "momentum": 0, "gh_zeta": 5, "gh_skew": 0}
    fit = cb.fix(cb.MacroFactor(["unemployment"]), data, effect=effect, **given)
    test = cb.stress_test(fit, {"slump": {"unemployment": path}}, lgd=1, seed=1)
    assert ("is below the 11.6% lost" in " ".join(test.warnings)) == is_short  # 1 - 0.94²


def test_the_note_on_a_path_is_for_its_furthest_period():
    test = cb.stress_test(PLAIN, {"bad": {"factor": [-1.0, -3.0, 0.5]}}, lgd=1, seed=1)
    assert any("furthest" in note and ": -3 against" in note for note in test.notes)


def test_a_covariate_that_trends_is_named():
    data = ECONOMY.assign(hpi=("period", 100 * 1.04 ** np.arange(12)))
    fit = cb.fix(cb.AR1Factor(covariates=["hpi"]), data, rho=0.1, pd=0.02, theta=0.5, effect=0.01)
    with pytest.warns(cb.ReliabilityWarning, match="hpi trends.*Use its change"):
        cb.predict_loss(fit)


def test_the_page_escapes_a_scenarios_name(tmp_path):
    test = cb.stress_test(PLAIN, {"base": PATHS["base"], "<b>$x": PATHS["bad"]}, LOANS, seed=1)
    test.write_html(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "&lt;b&gt;$x" in page
    assert "<b>$x" not in page
    assert f"{by_hand([-2, -1], False).sum():.2%}" in page


def spike(name, **options):
    data = cb.read(shared(f"files/{name}.csv"), basis="annualised", **options)
    return cb.fit(cb.AR1Factor(covariates=["unemployment"]), data, seed=1)


@pytest.mark.sampling
def test_the_periods_that_decide_an_effect_are_named_and_can_be_left_out():
    scenario = {"spike": shared("files/sc_spike.csv")}
    (warning,) = cb.stress_test(spike("h_spike"), scenario, lgd=1, seed=1).warnings
    span = warning.partition("exclude=['")[2].partition("'")[0]
    assert span.startswith("2020")
    for fit in (spike("h_spike", exclude=[span]), spike("h_spike_clean")):
        test = cb.stress_test(fit, scenario, lgd=1, seed=1)
        assert test.table["cumulative_loss"].iloc[-1] == pytest.approx(0.144, rel=0.12)
        assert "decide the covariates" not in " ".join(test.notes)


@pytest.mark.sampling
def test_a_real_crisis_that_moves_the_loss_a_little_is_only_a_note():
    years = cb.yearly(cb.read("example:us_cards", last="2019Q4"))
    fit = cb.fit(cb.MacroFactor(["unemployment"]), years, seed=1)
    test = cb.stress_test(fit, {"slump": {"unemployment_change": [3, 4]}}, lgd=1, seed=1)
    assert any(note.startswith("Without the defaults of 2009") for note in test.notes)
    assert "influential-periods" not in [warning.code for warning in test.warnings]
