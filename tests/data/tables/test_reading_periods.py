import numpy as np
import pandas as pd
import pytest

from creditbayes.data import future_periods, read
from creditbayes.errors import DataError

YEARS = [2001, 2002, 2003]
QUARTERS = ["2001Q3", "2001Q4", "2002Q1"]
MONTHS = ["2001-11", "2001-12", "2002-01"]


def periods(spelt, **options):
    frame = pd.DataFrame({"period": spelt, "default_rate": 0.01})
    return read(frame, **options).period.values.tolist()


@pytest.mark.parametrize(
    ("spelt", "expected"),
    [
        ([2003.0, 2001.0], YEARS),
        (["FY2001", "FY 2002", "2003*"], YEARS),
        (["2001/02", "2002/03", "2003/04"], YEARS),
        (["31.12.2001", "31.12.2003"], YEARS),
        (["01/07/2001", "01/07/2002", "01/07/2003"], YEARS),
        ([1, 2, 3], [1, 2, 3]),
        (["2001 H2", "H1 2002"], ["2001H2", "2002H1"]),
        (["2001-06-30", "2001-12-31"], ["2001H1", "2001H2"]),
        (["Q3 2001", "2001-q4", "1Q02"], QUARTERS),
        ([20013, 20014, 20021], QUARTERS),
        (["Sep-01", "December 2001", "2002 Mar"], QUARTERS),
        (["01/07/2001", "01/10/2001", "01/01/2002"], QUARTERS),
        (["7/1/2001", "10/1/2001", "1/1/2002"], QUARTERS),
        (["28 Sep 2001", "Dec 31, 2001", "29-Mar-02"], QUARTERS),
        ([37073, 37165, 37257], QUARTERS),
        (pd.period_range("2001Q3", periods=3, freq="Q"), QUARTERS),
        (pd.date_range("2001-07-01", periods=3, freq="QS", tz="Asia/Tokyo"), QUARTERS),
        (["2001M11", "12/2001", "2002-1"], MONTHS),
        ([200111, 200112, 200201], MONTHS),
        ([20011130, 20020131], MONTHS),
    ],
)
def test_spellings(spelt, expected):
    assert periods(spelt) == expected


@pytest.mark.parametrize(
    ("spelt", "message"),
    [
        ([2000, 2001, 20019], "index 2: '20019' .*mistyped"),
        ([201, 2002, 2003], "index 0: '201' .*mistyped"),
        (["2001Q1", "2001Q2", "2002"], "index 2: .*one frequency"),
        (["2001Q1", "2001Q5"], "'2001Q5' .*not a period"),
        ([2001.25, 2001.5], "not a period"),
        (["2001-01-31", "2001-02-31"], "not a date in the calendar"),
        (["2001-01-01", "2001-01-08"], "second date in its month"),
        (["2001-1", "2001-2", "2001-3", "2001-4", "2002-1"], "Write quarters as"),
        (["Mar 01", "Jun 01", "Aug 01", "Dec 01", "Mar 02"], "'Aug 01' .*out of step"),
        (["01/02/2001", "02/03/2001"], "dayfirst="),
        ([2001], "single period"),
    ],
)
def test_bad_periods(spelt, message):
    with pytest.raises(DataError, match=message):
        periods(spelt)


def test_dates_win_over_numbered_periods():
    frame = pd.DataFrame({"period": [1, 2, 3], "date": QUARTERS, "odf": 0.01})
    assert read(frame).period.values.tolist() == QUARTERS


def test_dayfirst_settles_the_order():
    assert periods(["01/02/2001", "02/03/2001"], dayfirst=True) == ["2001-02", "2001-03"]
    assert periods(["01/02/2001", "02/03/2001"], dayfirst=False) == ["2001-01", "2001-02"]


@pytest.mark.parametrize(
    ("name", "parts", "expected"),
    [
        ("Quarter", [3, 4, 1], QUARTERS),
        ("qtr", ["Q3", "Q4", "Q1"], QUARTERS),
        ("month", [11, 12, 1], MONTHS),
        ("Month", ["Nov", "Dec", "Jan"], MONTHS),
    ],
)
def test_a_period_in_two_columns(name, parts, expected):
    data = read(pd.DataFrame({"Year": [2001, 2001, 2002], name: parts, "odf": 0.01}))
    assert data.period.values.tolist() == expected
    assert list(data) == ["default_rate"]


@pytest.mark.parametrize(
    ("spelt", "expected"),
    [
        (YEARS, [2004, 2005]),
        (["2001Q2", "2001Q3"], ["2001Q4", "2002Q1"]),
        (["2001H1", "2001H2"], ["2002H1", "2002H2"]),
        (["2001-10", "2001-11"], ["2001-12", "2002-01"]),
    ],
)
def test_future_periods(spelt, expected):
    assert future_periods(read(pd.Series(0.01, spelt, name="default_rate")), 2) == expected


def test_overlapping_windows_are_thinned_back_from_the_last():
    quarters = pd.period_range("2001Q1", "2003Q2", freq="Q")
    rates = pd.Series(np.arange(1, 11) / 1000, quarters, name="default_rate_12m")
    assert "overlapping=True" in read(rates).notes
    data = read([rates, pd.Series(np.arange(10.0), quarters, name="gdp")], overlapping=True)
    assert data.default_rate.to_series().to_dict() == {2001: 0.002, 2002: 0.006, 2003: 0.01}
    assert data.gdp.values.tolist() == [1, 5, 9]
    assert (data.periods_per_year, data.basis) == (1, "flow")
    with pytest.raises(DataError, match="do not overlap"):
        read(data, overlapping=True)
