"""A figure through the cycle from a short history has a note beside it, in every output."""

from functools import cache

import exceedances
import pandas as pd
import pytest
from histories import WORLD
from support import fitted

import creditbayes as cb

pytestmark = [pytest.mark.sampling, pytest.mark.usefixtures("few_paths")]

WORDS = "may miss whole eras"


@cache
def short():
    """Fifteen years long, of which five have no data."""
    data = cb.read("example:simulated_grades", exclude=["2013:2017"]).isel(period=slice(5, None))
    return cb.fit(cb.SingleFactor(), data, seed=1)


def long():
    return fitted("SingleFactor", "simulated_grades")


def said(notes):
    return [note for note in notes if WORDS in note]


def of_loss(fit, portfolio=None):
    return said(cb.predict_loss(fit, portfolio, through_the_cycle=True, seed=1).notes)


def test_it_counts_the_years_with_data_and_quotes_the_record():
    (note,) = of_loss(short())
    shares = exceedances.shipped().loc[WORLD, exceedances.TTC].xs(0.999, level="level")["share"]
    assert "rests on 10 years" in note
    assert f"exceeded in {shares[exceedances.DEFAULT]:.0%} of" in note
    assert shares["Basel"] >= shares[exceedances.DEFAULT]
    assert note.level == "note"


def test_capital_a_movement_and_the_report_have_it():
    (note,) = of_loss(short())
    assert note in cb.capital(short(), "corporate", lgd=0.45, seed=1).attrs["notes"]
    dates = [{"fit": short(), "lgd": lgd} for lgd in (0.4, 0.5)]
    assert note in cb.movement(*dates, figure="capital_ttc", seed=1).attrs["notes"]
    assert WORDS not in cb.movement(*dates, figure="capital", seed=1).attrs["notes"]
    report = cb.analyse(short(), lgd=0.45, asset_class="corporate", seed=1)
    headline = " ".join(str(report).split()).partition("One year")[0]
    assert note in headline.partition("Through the cycle,")[2]
    assert not said(report.warnings)


def test_a_bank_names_its_young_portfolio():
    (note,) = of_loss(cb.combine({"Old": long(), "New": short()}, seed=1))
    assert "10 years of New." in note


def test_quarters_count_as_years_and_a_fit_without_its_data_keeps_the_count(tmp_path):
    quarters = cb.read("example:us_mortgages", exclude=["1985Q1:2005Q1"])
    cb.save(cb.fit(cb.SingleFactor(), quarters, seed=1), tmp_path / "fit.nc", include_data=False)
    (note,) = of_loss(cb.load(tmp_path / "fit.nc"), {"all": 1})
    assert "rests on 13 years" in note


def test_a_young_sector_has_it():
    old = cb.example("simulated_grades").sel(bucket=["B"]).to_dataframe().reset_index()
    table = pd.concat([old.assign(sector="Old"), old.tail(5).assign(sector="New")])
    (note,) = of_loss(cb.fit(cb.SectorFactor(innovations="normal"), table, seed=1))
    assert "5 years in its youngest sector" in note


def test_an_average_has_it_from_any_model_and_a_report_without_basel_from_its_notes():
    fits = {"long": long(), "short": short()}
    table = cb.capital(fits, "corporate", lgd=0.45, weights="equal", seed=1)
    assert WORDS in table.attrs["notes"]
    assert said(cb.analyse(short(), lgd=0.45, seed=1).to_dict()["notes"])


@pytest.mark.filterwarnings("ignore:The fit has been cut")
def test_a_fit_that_is_cut_has_still_seen_its_whole_history():
    assert not of_loss(long().isel(period=slice(-5, None), missing_dims="ignore"))


def test_next_year_a_long_history_and_given_parameters_have_none():
    assert not said(cb.predict_loss(short(), seed=1).notes)
    assert not of_loss(long())
    history = cb.read("example:simulated_grades", last=2012)
    assert not of_loss(cb.fix(cb.SingleFactor(), history, pd=0.02, rho=0.1))
