"""The report's answer, from sampled fits."""

import by_hand
import numpy as np
import pandas as pd
import pytest
from scipy import signal
from support import counts, rates, shared

import creditbayes as cb
from creditbayes.report.lineup import Lineup

pytestmark = pytest.mark.sampling
KEYS = ["rho", "expected_loss", "loss", "capital", "loss_ttc", "capital_ttc", "basel_k"]


def the_same_loans(months_in_period):
    """Twelve simulated years of a book that is topped up each January."""
    rng = np.random.default_rng(0)
    y = signal.lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], rng.normal(size=144))
    hazard = cb.formulas.conditional_pd(0.001, 0.12, y).reshape(12, 12)
    alive = np.round(200_000 * np.cumprod(np.c_[np.ones(12), 1 - hazard], axis=1))[
        :, ::months_in_period
    ]
    periods = pd.period_range(
        "2001", periods=144 // months_in_period, freq={1: "M", 3: "Q", 12: "Y"}[months_in_period]
    )
    cells = {"obligors": alive[:, :-1].ravel(), "defaults": -np.diff(alive).ravel()}
    return cb.read(pd.DataFrame({"period": periods.astype(str), **cells}))


@pytest.mark.slow
def test_the_answer_is_the_same_at_any_frequency_horizon_and_scenario():
    options = {"lgd": 0.45, "asset_class": "corporate", "seed": 1}
    by_year = cb.analyse(the_same_loans(12), **options)
    assert list(by_year.fits) == ["single-factor", "ar1-factor", "cycle-factor"]
    assert by_year.answer.fit is by_year.fits["cycle-factor"]
    expected = [getattr(by_year.answer, key) for key in KEYS]
    assert by_year.answer.capital == pytest.approx(by_year.capital.loc["total", "capital"])
    assert by_year.answer.loss == cb.predict_loss(by_year.answer.fit, lgd=0.45, seed=1).quantile()
    for months in (3, 1):
        report = cb.analyse(
            the_same_loans(months), horizon=2, scenario={"factor": [-3, -3]}, **options
        )
        assert list(report.fits) == ["single-factor", "ar1-factor"]
        assert report.answer.model == "cycle-factor"
        assert [report.to_dict()["answer"][key] for key in KEYS] == pytest.approx(
            expected, rel=0.01
        )
        assert report.answer.other_losses.keys() == report.fits.keys()
        assert "Next year (2013" in str(report)


@pytest.mark.usefixtures("few_paths")
def test_a_short_history_and_an_unknown_basis_fall_back_and_say_why():
    short = cb.analyse(counts([12, 30, 18, 22], 2000), lgd=0.45, seed=1)
    assert short.answer.model == short.best
    assert any("needs 5 whole years, and there are 4" in text for text in short.warnings)
    quarters = cb.example("us_mortgages").isel(period=slice(24)).assign_attrs(basis="unknown")
    vague = cb.analyse(quarters, lgd=0.45, seed=1)
    assert vague.answer.loss is None
    assert any("basis=" in text for text in vague.warnings)
    assert "There is no figure for one year" in str(vague)


@pytest.mark.usefixtures("few_paths")
def test_a_failed_fit_does_not_give_the_answer_in_silence():
    report = cb.analyse(rates([0.01, 0.02, 0.015, 0.03, 0.01, 0.012]), draws=20, seed=1)
    assert any("fall back" in text and "did not converge" in text for text in report.warnings)
    assert "DO NOT RELY" in str(report)


@pytest.mark.usefixtures("few_paths")
def test_the_report_says_when_another_model_predicts_clearly_better():
    data = counts([40, 46, 35, 43, 38, 48, 41, 36, 44, 39], 2000)
    wild = {
        "rho": cb.Prior("Beta", alpha=100, beta=400),
        "theta": cb.Prior("Beta", alpha=10, beta=90),
        "momentum": cb.Prior("ScaledBeta", alpha=100, beta=100, lower=-1, upper=1),
        "gh_zeta": cb.Prior("LogNormal", mu=3, sigma=0.1),
    }
    for priors, is_outdone in ((wild, True), ({}, False)):
        ours = cb.CycleFactor(priors=priors)
        report = cb.analyse(data, Lineup([cb.SingleFactor(), ours], ours), priors="wide", seed=1)
        assert report.answer.fit is report.fits["cycle-factor"]
        warning = "single-factor predicts these years clearly better than cycle-factor"
        assert any(warning in text for text in report.warnings) == is_outdone


@pytest.mark.slow
def test_before_the_crisis_the_answer_warns_of_its_low_capital():
    data = cb.example("us_mortgages").sel(period=slice("2006Q4"))
    report = cb.analyse(data, lgd=0.25, asset_class="residential_mortgage", seed=1)
    answer = report.answer
    assert answer.model == "cycle-factor"
    assert answer.basel_k == pytest.approx(0.0217, rel=0.03)
    assert answer.capital_ttc > answer.capital
    assert any("stock of delinquent loans" in text for text in report.warnings)
    assert "cycle-factor on years" in str(report)
    assert "The priors matter more than the tails" in str(report)
    assert report.assumptions.loc["wide_priors", "capital_ttc"] < answer.capital_ttc / 2


@pytest.mark.slow
@pytest.mark.parametrize("series", ["example", "banks"])
@pytest.mark.parametrize("year", [2006, 2007, 2008])
def test_the_answer_covers_the_next_year_of_the_crisis_and_is_no_higher_than_it_should_be(
    series, year
):
    source = (
        "example:us_mortgages" if series == "example" else shared("data/us_mortgage_1991_2023.csv")
    )
    data = cb.read(source)
    model = cb.CycleFactor(priors=cb.reference_priors())
    years = cb.yearly(data.sel(period=slice(f"{year}Q4")))
    fit = cb.fit(model, years, seed=1)
    loss = cb.predict_loss(fit, seed=1)
    assert loss.quantile() > data["default_rate"].sel(period=f"{year + 1}Q4")
    sample = by_hand.posterior(*by_hand.cycle(years, by_hand.REFERENCE), fit, 30_000)
    assert loss.quantile() == pytest.approx(by_hand.next_rate(years, sample, 0.999), rel=0.08)


@pytest.mark.slow
@pytest.mark.usefixtures("few_paths")
def test_buckets_that_do_not_move_together_are_pointed_to_the_sector_model():
    report = cb.analyse(shared("data/esma_sp_2000_2025.csv"), lgd=0.45, seed=1)
    assert report.answer.model == "cycle-factor"
    assert report.checks.loc["co_movement", "misfit"]
    assert any("SectorFactor" in text for text in report.warnings)
    assert report.grades["pd"].is_monotonic_increasing


@pytest.mark.usefixtures("few_paths")
def test_a_guessed_cohort_size_gets_a_warning_with_rho_at_half_and_double():
    values = np.array([0, 0.004, 0, 0.012, 0.008, 0, 0.02, 0.004])
    rhos = [cb.classical.mle(counts(values * n, n)).rho for n in (1000, 500, 2000)]
    match = "{:.3f} at those sizes, {:.3f} at half and {:.3f} at double".format(*rhos)
    with pytest.warns(cb.ReliabilityWarning, match=match):
        fit = cb.fit(cb.CycleFactor(), cb.read(rates(values), obligors=1000), seed=1)
    assert any("at double" in text for text in cb.analyse(fit, seed=1).warnings)
