"""A note's code, not its wording, decides where the report shows it."""

import pandas as pd
from support import rates

import creditbayes as cb
from creditbayes.data.dataset import with_notes
from creditbayes.notes import warning
from creditbayes.report.text import sections

VALUES = [0.012, 0.018, 0.015, 0.031, 0.022, 0.014]


def report_on(data, **options):
    return cb.analyse(cb.fix(cb.SingleFactor(), data, rho=0.1, pd=0.02), seed=1, **options)


def test_a_warning_about_the_data_survives_saving_and_reaches_the_warnings(tmp_path):
    data = with_notes(rates(VALUES), [warning("units", "Anything at all."), "Only a footnote."])
    cb.save(cb.fix(cb.SingleFactor(), data, rho=0.1, pd=0.02), tmp_path / "fit.nc")
    report = cb.analyse(cb.load(tmp_path / "fit.nc"), seed=1)
    assert "Anything at all. [units]" in report.warnings
    assert "Only a footnote." not in report.warnings
    assert "Only a footnote." in " ".join(str(report).split())


def test_a_warning_about_the_loans_reaches_the_warnings():
    loans = pd.DataFrame({"exposure": [1, 2, 3, 4, 10]})
    warnings = report_on(rates(VALUES), portfolio=loans).warnings
    assert any("equals the sum of the others" in text for text in warnings)


def test_a_qualifier_stands_beside_the_headline_even_from_a_fit_without_kinds():
    fit = cb.fix(cb.SingleFactor(), rates([*VALUES, None], x=range(7)), rho=0.1, pd=0.02)
    for _ in range(2):
        headline = str(sections(cb.analyse(fit, seed=1))[0].blocks)
        assert "The model uses 1801 to 1806" in headline
        assert "infinitely granular" not in headline
        fit["constant_data"].attrs.pop("model_notes_kinds", None)
