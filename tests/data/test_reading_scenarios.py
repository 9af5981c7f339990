import numpy as np
import pandas as pd
import pytest

from creditbayes.data import read_scenario
from creditbayes.errors import DataError


def test_a_mapping_holds_single_numbers():
    paths = read_scenario({"factor": [-2, -1], "default_rate": 7})
    assert paths.to_dict("list") == {"factor": [-2, -1], "default_rate": [7, 7]}
    assert isinstance(paths.index, pd.RangeIndex)
    assert read_scenario({"factor": -2}).to_numpy().tolist() == [[-2.0]]


@pytest.mark.parametrize(
    "text",
    [
        "Scenario;Quarter;gdp\nbad;Q1 2025;-1,5%\nbad;Q4 2024;0,5%\n",
        "series,2024Q4,2025Q1\ngdp,0.005,-0.015\n",
    ],
)
def test_files_are_indexed_by_period(saved, text):
    paths = read_scenario(saved(text))
    assert paths.to_dict() == {"gdp": {"2024Q4": 0.005, "2025Q1": -0.015}}
    pd.testing.assert_frame_equal(read_scenario(paths), paths)


def test_a_single_row(saved):
    assert read_scenario(saved("year,hpi\n2025,1990\n")).to_dict() == {"hpi": {2025: 1990}}
    assert read_scenario(saved("hpi\n1990\n")).to_dict() == {"hpi": {0: 1990}}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({}, "empty"),
        ({"gdp": [1, np.nan]}, "index 1: 'gdp' is missing"),
        ({"gdp": [1, "low"]}, "'low' .*not a number"),
        ({"gdp": ["2.5-", "1.5-"], "hpi": 1}, "'2.5-' .*not a number"),
        ({"gdp": [1, 2], "hpi": [1, 2, 3]}, "same length"),
        ({"gdp": np.ones((2, 2))}, "flat lists"),
        ({"year": [2025, 2027], "gdp": 1}, "gap at 2026"),
        ({"year": [2025, 2025], "gdp": 1}, "duplicate"),
        ({"gdp": np.ones(1000)}, "at most 600"),
    ],
)
def test_bad_scenarios(source, message):
    with pytest.raises(DataError, match=message):
        read_scenario(source)
