"""`exclude`, `last`, and rates that are net of recoveries."""

import numpy as np
import pandas as pd
import pytest

import creditbayes as cb

QUARTERS = pd.period_range("2019Q1", "2021Q4", freq="Q").astype(str)
TABLE = pd.DataFrame({"period": QUARTERS, "default_rate": 0.01, "gdp": np.arange(12.0)})
NET = pd.DataFrame({"year": range(2001, 2005), "Charge-off rate (%)": [1.4, 0.5, -0.01, 0.2]})


@pytest.mark.parametrize(
    ("spans", "gone"),
    [(["2020Q2:2020Q4"], [5, 6, 7]), (["2020"], [4, 5, 6, 7]), (["2019Q2", "2021q1"], [1, 8])],
)
def test_exclude_makes_the_defaults_missing_and_keeps_the_other_series(spans, gone):
    data = cb.read(TABLE, exclude=spans)
    assert np.flatnonzero(data["default_rate"].isnull()).tolist() == gone
    np.testing.assert_array_equal(data["gdp"], TABLE["gdp"])


@pytest.mark.parametrize(("last", "end"), [("2020Q3", "2020Q3"), (2020, "2020Q4")])
def test_last_ends_every_series(last, end):
    assert cb.read(TABLE, last=last)["period"].values[-1] == end


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": ["2030"]}, "runs from 2019Q1 to 2021Q4"),
        ({"exclude": ["2021:2020"]}, "ends before it starts"),
        ({"exclude": ["covid"]}, "is no period"),
        ({"last": 2010}, "Give a later one"),
    ],
)
def test_periods_that_the_data_lack_are_refused(options, message):
    with pytest.raises(cb.DataError, match=message):
        cb.read(TABLE, **options)


def test_a_model_that_cannot_bridge_a_gap_suggests_an_earlier_end():
    with pytest.raises(cb.DataError, match="last="):
        cb.DynamicFactor().prepare(cb.read(TABLE, exclude=["2021Q1"]))


def test_a_negative_net_rate_counts_as_no_defaults_given_the_obligors():
    data = cb.read(NET, obligors=10_000)
    assert data["defaults"].values.ravel().tolist() == [140, 50, 0, 20]
    assert "counts as having no defaults" in data.attrs["notes"]
    for options in ({}, {"columns": {"default_rate": "Charge-off rate (%)"}}):
        with pytest.raises(cb.DataError, match=r"net of recoveries.*obligors="):
            cb.SingleFactor().prepare(cb.read(NET, **options))
