import numpy as np
import pandas as pd
import pytest

import creditbayes as cb

RATES = np.array([0.5, 0.01, 0.02, 0.03, 0.04, 0.02, 0.02, 0.01, 0.05])


def quarters(basis=None, **columns):
    periods = pd.period_range("2000Q2", periods=9, freq="Q").astype(str)
    return cb.read(pd.DataFrame({"period": periods, **columns}), basis=basis)


@pytest.mark.parametrize(
    ("basis", "expected"),
    [
        ("flow", [1 - 0.99 * 0.98 * 0.97 * 0.96, 1 - 0.98 * 0.98 * 0.99 * 0.95]),
        ("annualised", [0.025, 0.025]),
        ("stock", [0.04, 0.05]),
    ],
)
def test_a_years_rate_follows_the_basis(basis, expected):
    years = cb.yearly(quarters(basis, default_rate=RATES))
    assert years["period"].values.tolist() == [2001, 2002]
    assert years["default_rate"].values == pytest.approx(expected)
    assert "Left out 1 quarter of no whole year: 2000Q2" in years.attrs["notes"]
    assert "2001Q3 to 2002Q2" in years.attrs["notes"]
    assert cb.yearly(years).identical(years)


def test_a_closed_cohort_gives_its_own_counts_back():
    defaults = [9, 10, 20, 30, 40, 0, 0, 0, 0]
    years = cb.yearly(quarters(defaults=defaults, obligors=[50, 1000, 990, 970, 940, 700, 8, 8, 8]))
    assert years["defaults"].values.ravel().tolist() == [100, 0]
    assert years["obligors"].values.ravel().tolist() == [1000, 700]


def test_other_series():
    steps = np.arange(9.0)
    data = quarters("flow", default_rate=RATES, gdp=steps, house_price=100 + steps, lgd=steps / 10)
    first = cb.yearly(data).sel(period=2001)
    assert [first[name].item() for name in ("gdp", "house_price", "lgd")] == pytest.approx(
        [2.5, 104, 0.3]
    )


def test_a_year_is_missing_only_if_it_needs_the_missing_period():
    gappy = np.where(np.arange(9) == 2, np.nan, RATES)
    assert np.isnan(cb.yearly(quarters("flow", default_rate=gappy))["default_rate"][0])
    assert cb.yearly(quarters("stock", default_rate=gappy))["default_rate"][0] == 0.04


def test_an_unknown_basis_and_a_short_history_are_refused():
    with pytest.raises(cb.DataError, match="basis="):
        cb.yearly(quarters(default_rate=RATES))
    with pytest.raises(cb.DataError, match="fewer than two whole years"):
        cb.yearly(quarters("flow", default_rate=RATES).isel(period=slice(7)))


@pytest.mark.parametrize("is_read_first", [False, True])
def test_annualised_rates_become_the_counts_of_one_period(is_read_first):
    quarters = ["2001Q1", "2001Q2", "2001Q3", "2001Q4"]
    table = pd.DataFrame({"period": quarters, "default_rate": [0.04, 0, 0.02, 0.02]})
    if is_read_first:
        data = cb.read(cb.read(table, basis="annualised"), obligors=1000)
    else:
        data = cb.read(table, basis="annualised", obligors=1000)
    assert data["defaults"].values.ravel().tolist() == [10, 0, 5, 5]
    assert data.attrs["basis"] == "flow"
    assert "divided by 4" in data.attrs["notes"]
    assert cb.read(data)["defaults"].equals(data["defaults"])
