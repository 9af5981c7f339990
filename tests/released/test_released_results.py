"""Results keep the types, attributes, columns and keys of every release."""

import inspect
import json
import pkgutil
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from released.surface import (
    RELEASES,
    cases,
    fixed,
    history,
    missing,
    outline,
    recorded,
    removals,
    saved,
)
from scipy import stats
from support import rates

import creditbayes as cb
from creditbayes.inference.result import unpack

pytestmark = pytest.mark.usefixtures("few_paths")

LOANS = pd.DataFrame({"bucket": ["A", "B"], "exposure": [3, 1], "lgd": 0.45, "maturity": 2.0})
MATRIX = pd.DataFrame({"from": ["A", "B"], "A": [0.9, 0.1], "B": [0.09, 0.8], "D": [0.01, 0.1]})
CYCLE = {"rho": 0.1, "theta": 0.5, "momentum": 0.2, "gh_zeta": 2.0, "gh_skew": -0.3}


def series():
    data = cb.example("us_mortgages")
    return {"Y": -stats.norm.ppf(data["default_rate"].values), "lgd": data["lgd"].values}


@cache
def loss():
    return cb.predict_loss(fixed(), LOANS, seed=1)


@cache
def report():
    fits = {"one": fixed(), "other": fixed(0.6)}
    return cb.analyse(fits, lgd=0.45, asset_class="corporate", seed=1)


@cache
def backtest():
    return cb.backtest(cb.SingleFactor(), history(), min_periods=5, seed=1)


@cache
def calibration():
    return cb.calibrate(cb.SingleFactor(), history(), simulations=2, draws=100, seed=1)


@cache
def sampled():
    return cb.fit(cb.SingleFactor(), history(), seed=1)


def cycle():
    return cb.fix(cb.CycleFactor(), history(), pd=[0.004, 0.05], **CYCLE)


@cache
def sectors():
    return cb.fix(cb.SectorFactor(), history(), pd=[0.004, 0.05], share=0.5, **CYCLE)


@cache
def sector_report():
    return cb.analyse(sectors(), lgd=0.45, asset_class="corporate", seed=1)


def dynamic():
    return cb.fix(cb.DynamicFactor("normal"), "example:us_mortgages", base_sd=0.02, arch=0, drift=0)


@cache
def stress():
    scenarios = {"base": None, "bad": {"factor": [-2, -1]}}
    return cb.stress_test(fixed(), scenarios, LOANS, seed=1)


@cache
def bank():
    return cb.combine({"one": fixed(), "other": fixed(0.2)}, seed=1)


@cache
def bank_report():
    return cb.analyse(bank(), lgd=0.45, asset_class="corporate", seed=1)


def macro():
    return cb.load(saved("macro-factor"))


def imported():
    fit = unpack(macro())
    groups = {name: fit.tree[name].to_dataset() for name in ("posterior", "sample_stats")}
    return cb.from_pymc(fit.model, fit.data, xr.DataTree.from_dict(groups))


def anchors(model):
    return dict(
        model.anchor(model.prepare(history().assign(x=("period", [1, 3, 2, 5, 4, 0])))).anchors
    )


OBJECTS = {
    "creditbayes:Model": cb.SingleFactor,
    "creditbayes:Answer": lambda: report().answer,
    "creditbayes:Prior": lambda: cb.Prior("Normal"),
    "creditbayes:Parameter": cb.Parameter,
    "creditbayes:Paths": lambda: cb.Paths(np.zeros((1, 1, 1, 1))),
    "creditbayes:BetaLGD": lambda: cb.BetaLGD(0.45),
    "creditbayes.formulas:CohortBook": lambda: cb.formulas.CohortBook(),
    "creditbayes.inference.classical:Estimate": lambda: cb.classical.mle(history()),
    "creditbayes.risk.loss:Loss": loss,
    "creditbayes.diagnostics.diagnosis:Diagnosis": lambda: cb.diagnose(fixed()),
    "creditbayes.report.result:Report": report,
    "creditbayes:Driver": lambda: cb.Driver("oil", "index", "up"),
    "creditbayes:StressTest": stress,
}
SAMPLED_OBJECTS = {
    "creditbayes.diagnostics.backtesting:Backtest": backtest,
    "creditbayes.diagnostics.calibration:Calibration": calibration,
    "creditbayes.inference.segments:Fits": lambda: cb.fit_many(
        cb.SingleFactor(), {"only": history()}, seed=1
    ),
}
RESULTS = {
    "simulated_grades": lambda: cb.example("simulated_grades"),
    "us_mortgages": lambda: cb.example("us_mortgages"),
    "us_macro": lambda: cb.example("us_macro"),
    "read_portfolio": lambda: cb.read_portfolio(LOANS),
    "read_scenario": lambda: cb.read_scenario({"gdp": [0.01, 0.02]}),
    "fix": fixed,
    "fix's model": lambda: json.loads(fixed().attrs["model"]),
    "fix of CycleFactor": cycle,
    "fix of SectorFactor": sectors,
    "fix of DynamicFactor": dynamic,
    "SectorFactor's model": lambda: json.loads(sectors().attrs["model"]),
    "SectorFactor's anchors": lambda: anchors(cb.SectorFactor(covariates=["x"])),
    "us_segments": lambda: cb.example("us_segments"),
    "yearly": lambda: cb.yearly("example:us_segments"),
    "add_predictive": lambda: cb.add_predictive(cycle(), seed=1),
    "loo_pit": lambda: cb.loo_pit(fixed(), seed=1),
    "grades": lambda: cb.grades(fixed()),
    "lifetime_pd": lambda: cb.lifetime_pd(fixed(), 2, seed=1),
    "expected_credit_loss": lambda: cb.expected_credit_loss(fixed(), LOANS, seed=1),
    "the ECL's attrs": lambda: cb.expected_credit_loss(fixed(), LOANS, seed=1).attrs["by_bucket"],
    "a scenario's summary": lambda: cb.predict_loss(fixed(), scenario={"factor": [-2]}).summary(),
    "Answer.to_dict": lambda: report().answer.to_dict(),
    "Report.sectors": lambda: sector_report().sectors,
    "Report.to_dict with sectors": lambda: sector_report().to_dict(),
    "simulate": lambda: cb.simulate(fixed(), seed=1),
    "forecast": lambda: cb.forecast(fixed(), paths=10, seed=1),
    "Loss.summary": lambda: loss().summary(),
    "Loss.contributions": lambda: loss().contributions(by="bucket"),
    "capital": lambda: cb.capital(fixed(), "corporate", lgd=0.45, seed=1),
    "compare": lambda: cb.compare({"one": fixed(), "other": fixed(0.6)}),
    "predictive_checks": lambda: cb.predictive_checks(fixed(), replicates=20, seed=1),
    "Report.to_dict": lambda: report().to_dict(),
    "Report.classical": lambda: report().classical,
    "Estimate.pd": lambda: cb.classical.mle(history()).pd,
    "rolling": lambda: cb.classical.rolling(history(), 5),
    "likelihood_surface": lambda: cb.classical.likelihood_surface(history(), rho=[0.1]),
    "pd_tests": lambda: cb.classical.pd_tests([100], [2], [0.01], rho=0.1),
    "rival_distributions": lambda: cb.classical.rival_distributions(cb.example("us_mortgages")),
    "implied_correlation": lambda: cb.classical.implied_correlation(cb.example("us_mortgages")),
    "unit_root": lambda: cb.classical.unit_root(series()),
    "engle_granger": lambda: cb.classical.engle_granger(series()),
    "johansen": lambda: cb.classical.johansen(series()),
    "residual_tests": lambda: cb.classical.residual_tests(np.diff(series()["Y"])),
    "us_cards": lambda: cb.example("us_cards"),
    "read_transitions": lambda: cb.read_transitions(MATRIX),
    "loan_schedule": lambda: cb.loan_schedule(
        fixed(), LOANS.assign(loan_id=["x", "y"]), "x", seed=1
    ),
    "StressTest.table": lambda: stress().table,
    "StressTest.contributions": lambda: stress().contributions,
    "StressTest.worst_episode": lambda: stress().worst_episode,
    "combine": bank,
    "capital of a bank": lambda: cb.capital(bank(), "corporate", lgd=0.45, seed=1),
    "Report.portfolios": lambda: bank_report().portfolios,
    "Report.to_dict of a bank": lambda: bank_report().to_dict(),
    "MacroFactor's model": lambda: json.loads(macro().attrs["model"]),
    "fix of MacroFactor": lambda: cb.fix(
        cb.MacroFactor("unemployment"),
        "example:us_cards",
        pd=0.01,
        effect=[0.5],
        season=[0] * 4,
        **CYCLE,
    ),
    "sample_prior": lambda: cb.sample_prior(cb.SingleFactor(), history(), 20, seed=1),
    "from_pymc": imported,
    "reference_priors": cb.reference_priors,
}
SAMPLED_RESULTS = {
    "fit": sampled,
    "Diagnosis.sensitivity": lambda: cb.diagnose(sampled()).sensitivity,
    "Report.assumptions": lambda: cb.analyse(history(), [cb.CycleFactor()], seed=1).assumptions,
    "Backtest.table": lambda: backtest().table,
    "Backtest.summary": lambda: backtest().summary(),
    "Calibration.ranks": lambda: calibration().ranks,
    "Calibration.summary": lambda: calibration().summary(),
}


@pytest.mark.parametrize(
    ("present", "count"),
    [
        ({"rows": {"a": None, "new": None}, "columns": ["x", "new", "y"], "new": None}, 0),
        ({"rows": {"b": None}, "columns": ["x", "y"]}, 1),
        ({"rows": None, "columns": ["x"]}, 2),
        ({"rows": {"a": None}, "columns": ["y", "x"]}, 1),
    ],
)
def test_only_additions_to_a_result_pass(present, count):
    assert len(removals({"rows": {"a": None}, "columns": ["x", "y"]}, present)) == count


@pytest.mark.parametrize("path", cases(OBJECTS, SAMPLED_OBJECTS))
def test_a_result_keeps_its_type_and_attributes(path):
    result = (OBJECTS | SAMPLED_OBJECTS)[path]()
    assert isinstance(result, pkgutil.resolve_name(path))
    for release in RELEASES.values():
        names = release["attributes"].get(path, [])
        assert not missing(names, dir(result))
        methods = [f"{path}.{name}" for name in names if inspect.ismethod(getattr(result, name))]
        assert not missing(methods, release["signatures"])


def test_a_books_extraction_keeps_its_attributes():
    extraction = cb.formulas.CohortBook().extract([0.006], [0.2])
    assert not missing(["changes", "log_jacobian", "state"], dir(extraction))


@pytest.mark.parametrize("name", cases(RESULTS, SAMPLED_RESULTS))
def test_a_result_keeps_its_columns_and_keys(name):
    result = (RESULTS | SAMPLED_RESULTS)[name]()
    for released in recorded("results", name):
        assert not removals(released, outline(result))


@pytest.mark.parametrize("trend", ["none", "constant", "linear"])
def test_a_unit_root_test_keeps_its_trends(trend):
    found = cb.classical.unit_root(series(), trend=trend)
    for released in recorded("results", "unit_root"):
        assert not removals(released, outline(found))


def test_an_estimate_keeps_its_profile_interval():
    estimate = cb.classical.mle(history())
    low, high = estimate.interval("pd", level=0.95, method="profile")
    assert ((low < estimate.pd) & (estimate.pd < high)).all()


def test_a_fit_keeps_the_models_notes_on_its_data():
    data = rates([np.nan, 0.01, 0.012, 0.011, 0.013, 0.014, 0.018], lgd=0.3)
    fit = cb.fix(cb.DynamicFactor("normal"), data, base_sd=0.1, arch=0, drift=0)
    assert "1802" in fit["constant_data"].attrs["model_notes"]


@pytest.mark.sampling
def test_a_first_runs_divergences_keep_their_attribute():
    fit = sampled().copy(deep=True)
    fit["sample_stats"].attrs["first_run_divergences"] = 3
    assert "diverged in 3 " in str(cb.diagnose(fit))
