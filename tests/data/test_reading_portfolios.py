import numpy as np
import pandas as pd
import pytest

from creditbayes.data import read_portfolio
from creditbayes.errors import DataError, DataWarning


def test_a_bank_export(saved):
    loans = read_portfolio(
        saved(
            "Book at year end\nLoan ID;Rating;EAD;LGD;Maturity (months);Branch\n"
            "007;NA;1.250.000,50 €;45%;30;x\n008;01;980;20%;12;y\nTotal;;1.250.980,50;;;\n"
        )
    )
    assert loans.to_dict("index") == {
        "007": {"exposure": 1250000.5, "bucket": "NA", "lgd": 0.45, "maturity": 2.5},
        "008": {"exposure": 980, "bucket": "01", "lgd": 0.2, "maturity": 1},
    }
    assert "Left out 1 total row (row 5)." in loans.attrs["notes"]
    assert "'Branch'" in loans.attrs["notes"]
    pd.testing.assert_frame_equal(read_portfolio(loans), loans)


def test_the_index_without_an_id(saved):
    assert read_portfolio(saved("exposure\n5\n7\n")).index.tolist() == [2, 3]
    frame = pd.DataFrame({"drawn": [5, 7], "grade": [1.0, 2.0]}, index=["x", "y"])
    loans = read_portfolio(frame, {"exposure": "drawn"})
    assert loans.bucket.to_dict() == {"x": "1", "y": "2"}
    assert loans.exposure.dtype == np.float64


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"exposure": [1, -1]}, "index 1: 'exposure' is negative"),
        ({"exposure": [1, np.nan]}, "index 1: 'exposure' is missing"),
        ({"exposure": [0, 0]}, "is zero"),
        ({"exposure": ["$5", "€7"]}, "index 1: .*currency"),
        ({"exposure": ["980", "12.500"]}, "index 1: .*decimal="),
        ({"lgd": [0.4, 1.5]}, "index 1: 'lgd' .*outside 0 to 1"),
        ({"lgd": [0.4, np.nan]}, "index 1: 'lgd' is missing"),
        ({"lgd": [0.4, 45]}, "index 1: 'lgd' .*outside 0 to 1"),
        ({"maturity": [1, 2030]}, "index 1: 'maturity' is outside"),
        ({"maturity": ["2030-01-01"] * 2}, "years left"),
        ({"bucket": ["A", None]}, "index 1: .*no bucket"),
        ({"loan_id": ["a", "a"]}, "index 1: .*duplicate of the row at index 0"),
    ],
)
def test_bad_loans(columns, message):
    with pytest.raises(DataError, match=message):
        read_portfolio(pd.DataFrame({"exposure": [1, 2]} | columns))


def test_a_gap_in_a_lone_column_is_not_skipped(saved):
    with pytest.raises(DataError, match="row 3: 'exposure' is missing"):
        read_portfolio(saved("exposure\n5\n\n7\n"))


def test_the_optional_columns(saved):
    loans = read_portfolio(
        saved(
            "Customer ID,EAD,Grade,Segment,PD (%),EIR,IFRS 9 stage,Amortization\n"
            "07,5,A,SME,40,30%,Stage 2,Bullet\n07,6,B,Retail,50,35%,1,straight-line\n"
        )
    )
    assert loans.to_dict("list") == {
        "exposure": [5, 6],
        "bucket": ["A", "B"],
        "sector": ["SME", "Retail"],
        "borrower": ["07", "07"],
        "pd": [0.4, 0.5],
        "interest_rate": [0.3, 0.35],
        "stage": [2, 1],
        "amortisation": ["bullet", "linear"],
    }
    pd.testing.assert_frame_equal(read_portfolio(loans), loans)


def test_a_unique_borrower_id_is_the_index_too():
    loans = read_portfolio(pd.DataFrame({"obligor id": [3, 4], "ead": 1, "industry": "Oil"}))
    assert loans.index.tolist() == [3, 4]
    assert loans.borrower.tolist() == ["3", "4"]
    assert list(loans) == ["exposure", "sector", "borrower"]
    pd.testing.assert_frame_equal(read_portfolio(loans), loans)


@pytest.mark.parametrize("rates", [[0.035, 0.06], [3.5, 6], ["3,5 %", "6 %"]])
def test_units_of_interest(rates):
    loans = read_portfolio(pd.DataFrame({"ead": 1, "Interest rate": rates}))
    assert loans.interest_rate.tolist() == pytest.approx([0.035, 0.06])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("interest_rate", [0.05, 5]),
        ("pd", [0.01, np.nan]),
        ("pd", [0.01, 1.5]),
        ("stage", [1, "POCI"]),
        ("amortisation", ["linear", "other"]),
        ("sector", ["Oil", None]),
    ],
)
def test_an_unreadable_optional_column_is_left_out_unless_named(name, values):
    frame = pd.DataFrame({"exposure": 1, name: values})
    loans = read_portfolio(frame)
    assert list(loans) == ["exposure"]
    assert "index 1" in loans.attrs["unreadable"][name]
    assert read_portfolio(loans).attrs["unreadable"] == loans.attrs["unreadable"]
    with pytest.raises(DataError, match="index 1"):
        read_portfolio(frame, {name: name})


def test_high_interest_under_our_own_name_is_questioned_and_under_another_left_out():
    with pytest.warns(DataWarning, match=r"typically 24.0%. It may be percent"):
        loans = read_portfolio(pd.DataFrame({"exposure": 1, "interest_rate": [0.24, 0.3]}))
    assert loans["interest_rate"].tolist() == [0.24, 0.3]
    with pytest.warns(DataWarning, match=r"could mean 30% or 0.3%"):
        assert list(read_portfolio(pd.DataFrame({"ead": 1, "EIR": [0.24, 0.3]}))) == ["exposure"]
