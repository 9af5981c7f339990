"""MacroFactor, against its equations written out with SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import norm
from support import assert_converged, assert_recovers, terms

import creditbayes as cb
from creditbayes.inference.result import unpack

pytestmark = pytest.mark.filterwarnings("ignore::creditbayes.ReliabilityWarning")

RNG = np.random.default_rng(3)
BEFORE = 8  # Quarters of the drivers before the first default rate.
TABLE = pd.DataFrame(
    {
        "period": pd.period_range("1983Q1", "2024Q4", freq="Q").astype(str),
        "unemployment": 6 + lfilter([1], [1, -1.4, 0.45], RNG.normal(0, 0.15, 168)),
        "house_price": 100 * np.exp(RNG.normal(0.01, 0.02, 168).cumsum()),
        "default_rate": np.r_[[np.nan] * BEFORE, 0.01 * np.exp(RNG.normal(0, 0.1, 160))],
    }
)
DATA = cb.read(TABLE, basis="flow")
DRIVERS = ["unemployment", cb.Driver("house_price", "index", "down", half_life=3)]
MODEL = cb.MacroFactor(DRIVERS, innovations="normal")
B = np.array([0.8, 0.4])
SEASON = np.array([0.06, -0.02, 0.01, -0.05])
GIVEN = {"rho": 0.05, "pd": 0.01, "theta": 0.8, "momentum": 0, "effect": B, "season": SEASON}
FIT = cb.fix(MODEL, DATA, **GIVEN)
RECESSION = {
    "unemployment": TABLE["unemployment"].iloc[-1] + np.array([0.5, 1.2, 1.5]),
    "house_price": TABLE["house_price"].iloc[-1] * np.array([0.97, 0.92, 0.9]),
}


def explained(ahead=None, scored=slice(BEFORE, 168)):
    """bᵀx in every quarter, and √(1 + bᵀCb)."""
    table = pd.concat([TABLE, pd.DataFrame(ahead)])
    x = []
    for series, half_life, sign in (
        (table["unemployment"], 1.5, -1),
        (np.log(table["house_price"]), 3, 1),
    ):
        moves = series.diff().to_numpy()
        surprises = np.nan_to_num(moves - moves[scored].mean())
        lagged = lfilter([1], [1, -(0.5 ** (1 / (4 * half_life)))], surprises)
        x.append(sign * (lagged - lagged[scored].mean()) / lagged[scored].std())
    return B @ x, np.sqrt(1 + B @ np.corrcoef(np.array(x)[:, scored]) @ B)


def cycle():
    """e in every quarter, and the probit's fall for each unit of it."""
    known, scale = explained()
    probit = norm.ppf(TABLE["default_rate"]) - np.tile(SEASON, 42)
    factor = (norm.ppf(0.01) - np.sqrt(0.95) * probit) / np.sqrt(0.05)
    return factor * scale - known, np.sqrt(0.05 / 0.95) / scale


def expected_rates(path):
    e, slope = cycle()
    steps = np.arange(1, len(path["house_price"]) + 1)
    mean = explained(path)[0][168:] + 0.8**steps * e[-1]
    probit = norm.ppf(0.01) / np.sqrt(0.95) - slope * mean + SEASON[(steps - 1) % 4]
    return norm.cdf(probit / np.sqrt(1 + slope**2 * (1 - 0.8 ** (2 * steps))))


def test_the_likelihood_is_that_of_the_equations():
    e, slope = cycle()
    e = e[BEFORE:]
    density = np.r_[norm.logpdf(e[0]), norm.logpdf(e[1:], 0.8 * e[:-1], 0.6)]
    jacobian = -np.log(slope) - norm.logpdf(norm.ppf(TABLE["default_rate"][BEFORE:]))
    np.testing.assert_allclose(terms(FIT), density + jacobian, atol=1e-6)


def test_a_scenarios_rates_are_those_of_the_equations():
    table = cb.stress_test(FIT, {"recession": RECESSION}, lgd=1, seed=1).table
    np.testing.assert_allclose(table["default_rate"], expected_rates(RECESSION), rtol=1e-3)


def test_a_scenario_may_name_house_prices_as_the_file_did():
    scenario = {"unemployment": RECESSION["unemployment"], "HPI": RECESSION["house_price"]}
    table = cb.stress_test(FIT, {"recession": scenario}, lgd=1, seed=1).table
    np.testing.assert_allclose(table["default_rate"], expected_rates(RECESSION), rtol=1e-3)


def test_an_excluded_period_feeds_the_lags_and_leaves_the_standardisation():
    fit = unpack(cb.fix(MODEL, cb.read(DATA, exclude=["2000Q2:2003Q1"]), **GIVEN))
    scored = np.r_[BEFORE:69, 81:168]
    known, scale = explained(scored=scored)
    found = fit.model.parts().covariates.history(fit.data)
    np.testing.assert_allclose(found.standard(found.lagged) @ B, known[BEFORE:], atol=1e-9)
    assert fit.terms().sizes["period"] == len(scored)
    assert np.sqrt(1 + B @ np.array(fit.model.anchors["correlation"]) @ B) == pytest.approx(scale)


def test_the_effect_of_a_lasting_rise_halves_in_the_half_life():
    held = {name: np.repeat(TABLE[name].iloc[-1], 13) for name in RECESSION}
    higher = held | {"unemployment": held["unemployment"] + 2}
    paths = [cb.forecast(FIT, 13, scenario=s, paths=2, seed=1) for s in (held, higher)]
    gap = np.diff([norm.ppf(path["pooled_rate"][0]) for path in paths], axis=0)[0]
    assert gap[0] > 0
    np.testing.assert_allclose(gap[[6, 12]] / gap[0], [0.5, 0.25])


def test_through_the_cycle_past_moves_are_forgotten():
    model = cb.MacroFactor(DRIVERS, seasonal=False, innovations="normal")
    given = {name: value for name, value in GIVEN.items() if name != "season"}
    jump = with_last_unemployment(+3)
    vasicek = cb.formulas.vasicek_quantile(0.999, 0.01, 0.05)
    for data in (DATA, jump):
        loss = cb.predict_loss(cb.fix(model, data, **given), through_the_cycle=True, seed=1)
        assert [loss.mean(), loss.quantile()] == pytest.approx([0.01, vasicek], rel=0.02)


def with_last_unemployment(change):
    return DATA.assign(unemployment=DATA["unemployment"] + change * (DATA["period"] == "2024Q4"))


def test_series_that_run_on_after_the_defaults_are_known_and_not_forecast():
    later = pd.DataFrame(RECESSION | {"period": ["2025Q1", "2025Q2", "2025Q3"]})
    fit = cb.fix(MODEL, cb.read(pd.concat([TABLE, later]), basis="flow"), **GIVEN)
    test = cb.stress_test(fit, {"own": None}, lgd=1, horizon=3, seed=1)
    np.testing.assert_allclose(test.table["default_rate"], expected_rates(RECESSION), rtol=1e-3)
    assert "takes it as known" in " ".join(test.notes)


def test_a_saved_fit_keeps_the_drivers_earlier_history(tmp_path):
    cb.save(FIT, tmp_path / "fit.nc")
    table = cb.stress_test(cb.load(tmp_path / "fit.nc"), {"r": RECESSION}, lgd=1, seed=1).table
    np.testing.assert_allclose(table["default_rate"], expected_rates(RECESSION), rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "kind", "bad"),
    [
        ("Unemployment rate", "level", "up"),
        ("UNRATE", "level", "up"),
        ("Real GDP growth", "growth", "down"),
        ("real_gdp", "index", "down"),
        ("House Price Index (Level)", "index", "down"),
        ("hpi_growth", "growth", "down"),
    ],
)
def test_usual_names_are_recognised(name, kind, bad):
    assert cb.MacroFactor([name]).drivers == (cb.Driver(name, kind, bad),)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cb.MacroFactor(["oil"]), "does not show what the series is"),
        (lambda: cb.MacroFactor(["credit to GDP"]), "does not show what the series is"),
        (lambda: cb.MacroFactor([]), "needs drivers"),
        (lambda: cb.Driver("oil", "price", "up"), "kind of driver"),
        (
            lambda: MODEL.prepare(DATA.assign(house_price=DATA["house_price"] - 150)),
            "not look like an index",
        ),
        (
            lambda: cb.fix(cb.MacroFactor(DRIVERS, seasonal=True), cb.yearly(DATA)),
            "have no seasons",
        ),
    ],
)
def test_what_cannot_be_a_driver_is_refused(make, message):
    with pytest.raises(cb.DataError, match=message):
        make()


@pytest.mark.slow
def test_known_parameters_are_recovered():
    model = cb.MacroFactor(DRIVERS)
    truth = cb.fix(model, DATA, **GIVEN, gh_zeta=3, gh_skew=0)
    fit = cb.fit(model, cb.simulate(truth, seed=1), seed=1)
    assert_converged(fit, ess=400)
    assert_recovers(fit, {k: GIVEN[k] for k in ("rho", "pd", "effect", "season", "theta")})
    np.testing.assert_allclose(fit.posterior["theta"] ** 4, fit.posterior["yearly_theta"])
