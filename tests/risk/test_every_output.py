"""What holds for every model in every output. A new one joins `MODELS` or `OUTPUTS` with a line."""

import warnings
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from closed_forms import with_draws
from support import counts, rates

import creditbayes as cb
from creditbayes.inference.bank import unpack_bank
from creditbayes.models.base import REGISTRY
from creditbayes.notes import note_attrs, warning

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("few_paths"),
]

RATES = np.array([12, 13, 13, 16, 21, 18, 14, 11, 12, 15, 14, 20]) / 1000
X = np.array([1.0, 2, 0, -1, -3, 0, 2, 3, 1, 0, 2, -2])
SERIES = rates(RATES, x=X, house_price=100 + X.cumsum(), lgd=0.2 + 3 * RATES)
PANEL = counts(np.outer(RATES, [1000, 3000]).round()).assign(
    SERIES[["x", "lgd"]].drop_vars("period")
)
CYCLE = {"rho": 0.12, "theta": 0.6, "momentum": 0.2, "gh_zeta": 1.5, "gh_skew": -0.3}
EFFECT = {"effect": 0.5}
VECM = {"const": [0, 0], "lag": np.zeros((2, 2)), "alpha": [0, 0], "beta": 0, "base_sd": 0.05}
VECM |= {"lgd_sd": 0.02, "shock_correlation": 0.6}
ARCH = {"base_sd": 0.05, "arch": 0.2}
JOINT = VECM | ARCH | {"collateral_sd": 0.12}
FEEDBACK = {"const": [0, 0], "Y_coef": [0.2, 0, 0, 0, 0.5], "I_coef": np.zeros(7)}


@dataclass(frozen=True, kw_only=True, repr=False)
class Cautious(cb.AR1Factor):
    """A user's subclass, with a forecast of its own."""

    def forecast(self, draws, data, shocks, scenario):
        paths = super().forecast(draws, data, shocks, scenario)
        flags = {"the rate was doubled.": np.ones(shocks.shape[:2], bool)}
        return replace(paths, default_rate=np.minimum(2 * paths.default_rate, 1), flags=flags)


MODELS = {
    "single-factor": (cb.SingleFactor(covariates=["x"]), PANEL, {"rho": 0.12, "effect": 0.3}),
    "ar1-factor": (cb.AR1Factor(), PANEL, {"rho": 0.12, "theta": 0.6}),
    "cycle-factor": (cb.CycleFactor(), PANEL, CYCLE),
    "macro-factor": (cb.MacroFactor([cb.Driver("x", "level", "down")]), PANEL, CYCLE | EFFECT),
    "sector-factor": (cb.SectorFactor(), PANEL, CYCLE | {"share": [0.7, 0.5]}),
    "correlated-lgd": (cb.CorrelatedLGD("tasche", factors=1), PANEL, {"rho": 0.1, "mean_lgd": 0.3}),
    "dynamic-factor": (cb.DynamicFactor("normal"), SERIES, ARCH | {"drift": 0}),
    "joint-factor": (cb.JointFactor(innovations="normal"), SERIES, JOINT),
    "cohort": (cb.CohortModel(corrected=True, term=16), SERIES, VECM),
    "loss-feedback": (cb.LossFeedback(), SERIES, FEEDBACK | {"base_sd": 0.05, "price_sd": 0.02}),
    "combined": (cb.CycleFactor(), PANEL, CYCLE),
    "a subclass": (Cautious(), PANEL, {"rho": 0.12, "theta": 0.6}),
}


def loss(fit, loans, lgd, **options):
    result = cb.predict_loss(fit, loans, lgd, horizon=2, **options)
    return [result.mean(), result.expected_shortfall(0.99)], "\n".join(result.notes)


def capital(fit, loans, lgd, **options):
    table = cb.capital(fit, "corporate", loans, lgd=lgd, **options)
    return table.loc["total", ["capital", "basel_k"]].tolist(), table.attrs["notes"]


def forecast(fit, loans, lgd, **options):
    paths = cb.forecast(fit, 2, portfolio=loans, lgd=lgd, **options)
    return paths["cumulative_loss"].mean("path").values, paths.attrs["notes"]


def lifetime_pd(fit, loans, lgd, **options):
    curves = cb.lifetime_pd(fit, 2, **options)
    return curves["cumulative_pd"].values.ravel(), curves.attrs["notes"]


def ecl(fit, loans, lgd, scenario=None, weights=None, **options):
    scenarios = scenario and {"only": scenario}
    options |= {"scenarios": scenarios, "model_weights": weights}
    table = cb.expected_credit_loss(fit, loans, lgd, **options)
    totals = table[["ecl_12m", "ecl_lifetime"]].sum() / table["exposure"].sum()
    return totals.tolist(), table.attrs["notes"]


def stress(fit, loans, lgd, scenario=None, **options):
    test = cb.stress_test(fit, {"only": scenario}, loans, lgd, horizon=2, **options)
    return test.table["cumulative_loss"].values, "\n".join(test.notes)


OUTPUTS = [loss, capital, forecast, lifetime_pd, ecl, stress]
MEANS = [output for output in OUTPUTS if output is not capital]
AVERAGED = [output for output in OUTPUTS if output is not stress]
QUICK = ("cycle-factor", "dynamic-factor", "a subclass")
every_model = pytest.mark.parametrize(
    "name", [pytest.param(k, marks=() if k in QUICK else pytest.mark.lengthy) for k in MODELS]
)
every_output = pytest.mark.parametrize("output", OUTPUTS)


@cache
def fixed(name, grades=("A", "B"), pd_multiple=1):
    if name == "combined":
        parts = {k: fixed(k, grades, pd_multiple) for k in ("cycle-factor", "single-factor")}
        return cb.combine(parts, seed=1)
    model, data, given = MODELS[name]
    if "bucket" not in data.dims:
        return cb.fix(model, data.assign(default_rate=pd_multiple * data["default_rate"]), **given)
    data = data.assign(defaults=pd_multiple * data["defaults"]).assign_coords(bucket=list(grades))
    return cb.fix(model, data, pd=pd_multiple * np.array([0.015, 0.045]), **given)


def loans_of(fit):
    buckets = unpack_bank(fit).buckets
    rows = np.arange(40)
    loans = {"bucket": np.resize(buckets, 40), "exposure": 10.0 + rows, "maturity": 2, "stage": 2}
    return pd.DataFrame(loans | {"borrower": [f"firm {row // 3}" for row in rows]})


@pytest.fixture
def fewer_paths(monkeypatch):
    """Too few for a figure, and enough to set two against each other on the same paths."""
    monkeypatch.setattr("creditbayes.risk.tail.simulation._FEWEST_PATHS", 2**11)


@cache
def usual(name, output):
    """Its callers have `fewer_paths`."""
    return output(fixed(name), loans_of(fixed(name)), 0.4, seed=1)[0]


def driver(name):
    """What a scenario calls the model's default factor."""
    return MODELS[name][0].scenario_names[0]


def test_every_built_in_model_is_here():
    built_in = {name for name, cls in REGISTRY.items() if cls.__module__.startswith("creditbayes.")}
    assert built_in <= set(MODELS)


@pytest.mark.usefixtures("fewer_paths")
@every_model
@every_output
def test_row_order_the_names_of_grades_and_the_unit_change_nothing(name, output):
    fit = fixed(name, ("zeta", "alpha"))
    loans = loans_of(fit).sample(frac=1, random_state=1)
    found = output(fit, loans.assign(exposure=1024 * loans["exposure"]), 0.4, seed=1)[0]
    np.testing.assert_allclose(found, usual(name, output), rtol=1e-9)


@every_model
@pytest.mark.parametrize("lgd", [0.4, None])
def test_five_routes_to_the_mean_loss_agree(name, lgd):
    fit = fixed(name)
    loans = loans_of(fit)
    if lgd is None and not MODELS[name][0].has_lgd:
        lgd = cb.BetaLGD(0.4) if unpack_bank(fit).asset_correlation is not None else 1.0
    by_bucket = loans.groupby("bucket")["exposure"].sum() / loans["exposure"].sum()
    expected = ecl(fit, loans, lgd, seed=1)[0][1]
    assert loss(fit, by_bucket, lgd, seed=1)[0][0] == pytest.approx(expected, rel=0.025)
    assert loss(fit, loans, lgd, seed=1)[0][0] == pytest.approx(expected, rel=0.06)
    assert forecast(fit, loans, lgd, paths=8000, seed=1)[0][1] == pytest.approx(expected, rel=0.035)
    assert stress(fit, loans, lgd, seed=1)[0][1] == pytest.approx(expected, rel=0.035)
    if isinstance(lgd, float):
        pds = cb.lifetime_pd(fit, 2, seed=1)["cumulative_pd"][-1].to_pandas()
        assert lgd * (pds @ by_bucket) == pytest.approx(expected, rel=1e-9)


@pytest.mark.usefixtures("fewer_paths")
@every_model
def test_contributions_add_up(name):
    loans = loans_of(fixed(name))
    result = cb.predict_loss(fixed(name), loans, 0.4, seed=1)
    by_loan = result.contributions(by="loan")
    assert by_loan.sum() == pytest.approx(result.expected_shortfall())
    for key in ("bucket", "borrower"):
        expected = by_loan.groupby(loans[key]).sum()
        np.testing.assert_allclose(result.contributions(by=key)[expected.index], expected)
    table = cb.capital(fixed(name), "corporate", loans, lgd=0.4, seed=1)
    assert table["capital"].iloc[-1] == pytest.approx(result.quantile() - result.mean())
    assert table["capital"].iloc[-1] == pytest.approx(
        (table["capital"] * table["exposure"])[:-1].sum()
    )
    np.testing.assert_allclose(
        table.loc[:, "basel_k":"concentration"].sum(axis=1), table["capital"]
    )


@pytest.mark.usefixtures("fewer_paths")
@every_model
@pytest.mark.parametrize("output", MEANS)
def test_a_higher_pd_a_higher_lgd_or_a_worse_factor_never_lowers_a_figure(name, output):
    fit = fixed(name)
    loans = loans_of(fit)
    before = np.array(usual(name, output))
    worse = {f"{driver(name)}_change": [-0.3, -0.3]}
    assert np.all(output(fixed(name, pd_multiple=2), loans, 0.4, seed=1)[0] > before)
    assert np.all(output(fit, loans, 0.5, seed=1)[0] >= before)
    assert np.all(output(fit, loans, 0.4, scenario=worse, seed=1)[0] > before)


@pytest.mark.usefixtures("fewer_paths")
@every_model
def test_a_closed_loan_moves_the_ecl_by_its_own(name):
    fit = fixed(name)
    loans = loans_of(fit).rename_axis("loan_id")
    before = {"fit": fit, "portfolio": loans, "lgd": None if MODELS[name][0].has_lgd else 0.4}
    own = cb.expected_credit_loss(**before, seed=1)["ecl"]
    table = cb.movement(before, before | {"portfolio": loans[1:]}, seed=1)["amount"]
    assert table["opening"] == pytest.approx(own.sum())
    assert table["closed_loans"] == pytest.approx(-own.iloc[0], abs=0.005 * own.sum())


@every_model
def test_a_change_of_zero_in_anything_is_the_baseline_on_every_path(name):
    fit = fixed(name)
    parts, *_ = unpack_bank(fit).portfolios.values()
    expected = cb.forecast(fit, 3, paths=200, seed=1)
    for what in {driver(name), *parts.model.settable(parts.data), *parts.model.covariates}:
        found = cb.forecast(fit, 3, scenario={f"{what}_change": [0, 0, 0]}, paths=200, seed=1)
        for series in ("default_rate", "loss"):
            np.testing.assert_allclose(found[series], expected[series], rtol=1e-6, err_msg=what)


@pytest.mark.usefixtures("fewer_paths")
@every_model
@every_output
def test_the_notes_of_the_data_the_fit_and_the_model_reach_every_output(name, output):
    fit = fixed(name).copy()
    fit.attrs["problems"] = "The chains disagree."
    fit["constant_data"].attrs |= note_attrs([warning("units", "The unit was guessed.")])
    fit["constant_data"].attrs |= note_attrs(["Some periods were left out."], "model_notes")
    parts, *_ = unpack_bank(fit).portfolios.values()
    with pytest.warns(cb.ConvergenceWarning, match="The chains disagree"):
        notes = output(fit, loans_of(fit), 0.4, seed=1)[1].splitlines()
    expected = {"Not converged. The chains disagree.", "The unit was guessed. [units]"}
    expected |= {"Some periods were left out.", *parts.model.cautions(parts.draws, parts.data)}
    expected |= {"In 100% of the paths the rate was doubled."} if name == "a subclass" else set()
    assert expected <= set(notes)


@every_output
def test_a_forecast_that_runs_away_is_told_by_every_output(output):
    wild = cb.fix(cb.DynamicFactor("normal"), SERIES, base_sd=0.5, arch=0.5, drift=0)
    with pytest.warns(cb.ReliabilityWarning, match="runs away"):
        assert "runs away" in output(wild, loans_of(wild), 0.4, seed=1)[1]


@every_output
def test_a_prior_that_decides_the_tail_is_told_by_the_outputs_that_report_it(output):
    """The mean is the PD whatever rho is."""
    vague = cb.fix(cb.SingleFactor(), SERIES, pd=0.02, rho=0.1)
    vague = with_draws(vague, rho=np.linspace(0.01, 0.9, 400))
    with warnings.catch_warnings(record=True, action="always") as caught:
        notes = output(vague, loans_of(vague), 0.4, seed=1)[1]
    has_tail = output.__name__ in ("loss", "capital", "forecast")
    assert ("prior-decides" in [each.message.code for each in caught]) == has_tail
    assert ("decides rho" in notes) == has_tail


@every_output
def test_a_sound_request_gets_no_warning(output):
    fit = fixed("cycle-factor")
    with warnings.catch_warnings(action="error"):
        assert np.isfinite(output(fit, loans_of(fit), 0.4, seed=1)[0]).all()


@pytest.mark.parametrize("output", [output for output in MEANS if output in AVERAGED])
def test_an_average_over_models_has_the_weighted_mean_and_names_a_failed_fit(output):
    fits = {"calm": fixed("ar1-factor"), "grim": fixed("a subclass").copy()}
    fits["grim"].attrs["problems"] = "The chains disagree."
    found, notes = output(fits, loans_of(fits["calm"]), 0.4, weights={"calm": 3, "grim": 1}, seed=1)
    calm, grim = (usual(name, output)[0] for name in ("ar1-factor", "a subclass"))
    assert found[0] == pytest.approx(0.75 * calm + 0.25 * grim, rel=0.04)
    assert "calm (75%), grim (25%)" in notes
    assert "Not converged. The chains disagree. (Under grim.)" in notes


def test_capital_of_an_average_is_that_of_its_loss_and_has_no_rho():
    fits = {name: fixed(name) for name in ("ar1-factor", "cycle-factor")}
    request = {"lgd": 0.4, "weights": [0.5, 0.5], "seed": 1}
    total = cb.capital(fits, "corporate", **request).loc["total"]
    for column, long_run in (("capital", False), ("capital_ttc", True)):
        result = cb.predict_loss(fits, through_the_cycle=long_run, **request)
        assert total[column] == pytest.approx(result.quantile() - result.mean())
    alone = cb.capital(fits["ar1-factor"], "corporate", lgd=0.4, seed=1).loc["total"]
    same = ["pd", "basel_k", "basel_pd", "maturity_and_scaling"]
    np.testing.assert_allclose(total[same], alone[same])
    assert total[["rho", "p_rho_above_basel", "tails", "state_of_cycle"]].isna().all()


@pytest.mark.parametrize("output", AVERAGED)
def test_fits_of_other_buckets_are_not_averaged(output):
    fits = {"a": fixed("ar1-factor"), "b": fixed("ar1-factor", ("B", "A"))}
    with pytest.raises(cb.DataError, match="cannot be averaged"):
        output(fits, loans_of(fits["a"]), 0.4, weights=[1, 1])


def test_a_forecasts_periods_sum_to_more_than_its_cumulative_loss():
    fit = cb.fix(cb.AR1Factor(), rho=0.12, theta=0.6, factor=0, pd=0.05)
    paths = cb.forecast(fit, 5, lgd=1, paths=200_000, seed=1)
    assert paths["loss"].sum("period").mean() == pytest.approx(0.245, abs=0.001)
    assert paths["cumulative_loss"][:, -1].mean() == pytest.approx(0.218, abs=0.001)
    assert "runs off" in paths.attrs["notes"]
    stock = cb.fix(cb.AR1Factor(), "example:us_mortgages", rho=0.1, theta=0.9, pd=0.01)
    assert cb.forecast(stock, 2, paths=5, seed=1)["cumulative_loss"][:, 1].isnull().all()
