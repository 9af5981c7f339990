"""The end of the data, the loans' reporting date and the scenarios' dates, in every output."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from closed_forms import conditional_rate, rate_quantile
from support import counts

import creditbayes as cb

pytestmark = pytest.mark.usefixtures("few_paths")

HISTORY = counts([10, 40, 30, 5, 20], first=2020)
PLAIN = cb.fix(cb.SingleFactor(), HISTORY, pd=0.02, rho=0.12)
LASTING = cb.fix(cb.AR1Factor(), HISTORY, pd=0.02, rho=0.12, theta=0.7, factor=-2)
FED = {name: f"example:fed_2025_{name}" for name in ("baseline", "severely_adverse")}


def loans(as_of, count=1, **columns):
    table = pd.DataFrame({"exposure": [1000.0] * count, "maturity": 1.0, "stage": 1} | columns)
    return cb.read_portfolio(table, as_of=as_of)


def dated(first, *values):
    return pd.DataFrame({"period": first + np.arange(len(values)), "factor": values})


def ecl(fit, book, scenario=None, **options):
    table = cb.expected_credit_loss(fit, book, 1, scenarios={"only": scenario}, seed=1, **options)
    return table["ecl"].sum()


def at(factor):
    return conditional_rate(0.02, 0.12, np.array(factor))


def quarters(last, **series):
    periods = pd.period_range(end=last, periods=24, freq="Q").astype(str)
    return cb.read(pd.DataFrame({"period": periods, "default_rate": 0.005, **series}), basis="flow")


@pytest.mark.sampling
@pytest.mark.filterwarnings("ignore::creditbayes.ReliabilityWarning")
def test_the_ecl_of_the_cards_follows_the_feds_scenarios_as_the_stress_test_does(monkeypatch):
    monkeypatch.undo()  # With the usual number of paths.
    data = cb.read("example:us_cards", exclude=["2020Q2:2022Q2"])
    fit = cb.fit(cb.MacroFactor(["unemployment", "gdp_growth", "house_price"]), data, seed=1)
    table = cb.expected_credit_loss(fit, loans("2024-12-31"), 1, scenarios=FED, seed=1)
    found = table[[f"ecl[{name}]" for name in FED]].iloc[0].to_numpy()
    test = cb.stress_test(fit, FED, lgd=1, horizon=4, seed=1)
    np.testing.assert_allclose(found, 1000 * test.table["cumulative_loss"][:, "2025Q4"], rtol=0.02)
    np.testing.assert_allclose(found, [41, 74], rtol=0.05)


def test_the_cycle_moves_through_a_gap_in_which_no_loan_defaults():
    """Three years on, the factor is normal with a mean of θ³ times the last one."""
    z = np.linspace(-7, 7, 2001)
    weight = np.exp(-(z**2) / 2)
    expected = np.average(at(-2 * 0.7**3 + np.sqrt(1 - 0.7**6) * z), weights=weight)
    assert ecl(LASTING, loans("2026-12-31")) == pytest.approx(1000 * expected, rel=0.005)


def test_a_reporting_date_survives_what_pandas_does_to_the_loans(tmp_path):
    book = loans("2026-12-31", loan_id="a")
    book.to_csv(tmp_path / "loans.csv")
    others = pd.DataFrame({"loan_id": ["a"], "interest_rate": 0.0})
    added = pd.concat([book, loans(None, loan_id="b")])
    expected = ecl(LASTING, book)
    assert expected < ecl(LASTING, loans(None))
    for each in (book.reset_index().merge(others), tmp_path / "loans.csv"):
        assert ecl(LASTING, each) == expected
    assert ecl(LASTING, added) == 2 * expected
    assert "as_of" not in cb.read_portfolio(book, {"as_of": None})
    joined = pd.concat([book, loans("2025-12-31", loan_id="b")])
    with pytest.warns(cb.DataWarning, match="for 2 dates, and all count as of the last"):
        assert ecl(LASTING, joined) == 2 * expected
    assert len(cb.read_portfolio(joined, as_of="2026-12-31")) == 2
    assert (book / 1000).sum()["exposure"] == 1


def test_a_reporting_date_is_found_or_its_loss_is_told():
    def found(**columns):
        return loans(None, 2, **columns)["as_of"].tolist()

    with warnings.catch_warnings(action="error"):
        assert found(reporting_date=["2025-03-31", None]) == [20250331] * 2
        assert found(report_year=2025, report_date="2025-03-31") == [20250331] * 2
        assert found(**{"Pool Cut-off Date": "2025-03-31"}) == [20250331] * 2
    for cells in ("01/12/2025", ["2025-03-31", "soon"]):
        with pytest.warns(cb.DataWarning, match="so the figures have no reporting date"):
            loans(None, 2, reporting_date=cells)


def test_fits_whose_years_end_in_different_months_are_averaged_from_one_reporting_date():
    june = cb.fix(cb.SingleFactor(), HISTORY.assign_attrs(year_end=6), pd=0.04, rho=0.12)
    fits = {"december": PLAIN, "june": june}
    found = ecl(fits, loans("2024-12-31"), model_weights=[1, 1])
    assert found == pytest.approx(30, rel=0.005)


def test_another_date_does_not_pass_for_the_reporting_date():
    others = {"fixed_rate_period_end": "2029-12-31", "next_reporting_date": "2025-12-31"}
    with warnings.catch_warnings(action="error"):
        book = loans(None, 2, **others, reporting_date="2024-12-31")
        assert (book["as_of"] == 20241231).all()
        assert "as_of" not in loans(None, 2, fixed_rate_period_end="2029-12-31")
    with pytest.warns(cb.DataWarning, match="'next_reporting_date' may be the reporting date"):
        assert "as_of" not in loans(None, 2, next_reporting_date="2025-12-31")


def test_a_start_long_after_the_data_gets_a_warning():
    with pytest.warns(cb.DataWarning, match="start in 2052, over 5 years after"):
        ecl(PLAIN, loans(None), dated(2052, -2))


def test_years_dated_in_june_say_that_they_count_as_calendar_years():
    dates = [f"{year}-06-30" for year in range(2020, 2025)]
    data = cb.read(pd.DataFrame({"period": dates, "obligors": 1000, "defaults": [9, 30, 20, 4, 7]}))
    fit = cb.fix(cb.SingleFactor(), data, pd=0.02, rho=0.12)
    assert "count as calendar years" in cb.lifetime_pd(fit, 1, seed=1).attrs["notes"]
    fit = cb.fix(cb.SingleFactor(), data.assign_attrs(year_end=6), pd=0.02, rho=0.12)
    assert ecl(fit, loans("2025-06-30"), dated(2025, 0, -3)) == pytest.approx(1000 * at(-3))


def test_half_a_year_counts_in_each_of_two_periods():
    book = loans("2025-06-30")
    first, second = at([-3, 1])
    expected = 1 - np.sqrt((1 - first) * (1 - second))
    scenario = dated(2025, -3, 1)
    assert ecl(PLAIN, book, scenario) == pytest.approx(1000 * expected)
    short = book.assign(maturity=0.5)
    assert ecl(PLAIN, short, scenario) == pytest.approx(1000 * (1 - np.sqrt(1 - first)))
    test = cb.stress_test(PLAIN, {"bad": scenario}, book, 1, constant_balance=True, seed=1)
    assert test.table["loss"]["bad"].to_dict() == pytest.approx({2025: first / 2, 2026: second})


def test_a_stress_test_may_end_within_the_period_that_it_starts_in():
    scenarios = {"dated": dated(2025, -3), "undated": {"factor": [-3]}}
    test = cb.stress_test(PLAIN, scenarios, loans("2025-06-30"), 1, seed=1)
    np.testing.assert_allclose(test.table["loss"], 1 - np.sqrt(1 - at(-3)))


def test_a_scenario_with_no_dates_lasts_its_whole_length_from_the_reporting_date():
    expected = 1000 * (1 - np.prod(1 - at([-3, 1])))
    for as_of in (None, "2025-03-31", "2026-12-31"):
        book = loans(as_of, maturity=2, stage=2)
        assert ecl(PLAIN, book, {"factor": [-3, 1]}) == pytest.approx(expected)
        assert ecl(PLAIN, book.assign(stage=1), {"factor": [-3, 1]}) == pytest.approx(1000 * at(-3))


def test_twelve_months_are_as_risky_whenever_they_start():
    """Halves of two independent years would lose a third less, once in a thousand."""
    for as_of in ("2024-12-31", "2025-06-30", "2027-03-31"):
        loss = cb.predict_loss(PLAIN, loans(as_of, 2), 1, seed=1)
        granular = loss.quantile() - loss.concentration()
        assert granular == pytest.approx(rate_quantile(0.999, 0.02, 0.12), rel=0.02)


def test_with_independent_years_no_figure_depends_on_the_date():
    def figures(as_of):
        book = loans(as_of, pd=0.15, maturity=2, stage=2)
        test = cb.stress_test(PLAIN, {"own": None}, book, 1, horizon=2, seed=1)
        paths = cb.forecast(PLAIN, 2, portfolio=book, paths=40_000, seed=1)
        return [
            ecl(PLAIN, book),
            test.worst_episode["cumulative_loss"].iloc[-1],
            *test.table[["cumulative_loss", "cumulative_loss_high"]].iloc[-1],
            test.table.loc[("own", 2026), "default_rate_high"],
            paths["cumulative_loss"][:, -1].quantile(0.99),
            paths["pooled_rate"].sel(period=2026).quantile(0.99),
        ]

    np.testing.assert_allclose(figures("2025-06-30"), figures("2024-12-31"), rtol=0.02)


def test_a_stock_is_not_cut_in_half_by_a_reporting_date():
    fit = cb.fix(
        cb.SingleFactor(), quarters("2024Q4").assign_attrs(basis="stock"), pd=0.02, rho=0.1
    )
    paths = cb.forecast(fit, portfolio=loans("2025-02-15"), seed=1).isel(period=0).mean()
    assert paths["loss"] == paths["cumulative_loss"] == pytest.approx(0.02, rel=0.05)


@pytest.mark.lengthy
def test_capital_starts_at_the_reporting_date_and_through_the_cycle_it_has_none():
    bank = cb.combine({"Firms": LASTING, "Homes": LASTING}, seed=1, correlation=0.3)
    book = {"count": 2000, "sector": ["Firms", "Homes"] * 1000}
    now, later = (
        cb.capital(bank, "corporate", loans(as_of, **book), lgd=1, seed=1)
        for as_of in ("2024-12-31", "2028-06-30")
    )
    assert later["capital_ttc"].equals(now["capital_ttc"])
    assert later.loc["total", "capital"] != pytest.approx(now.loc["total", "capital"], rel=0.03)
    assert "The figures cover 2028-07-01 to 2029-06-30" in later.attrs["notes"]


def test_loans_migrate_once_in_twelve_months_from_their_reporting_date():
    fit = cb.fix(cb.SingleFactor(), counts([[1, 9]] * 5, first=2020), pd=[0.01, 0.1], rho=0.0)
    matrix = pd.DataFrame({"from": ["A", "B"], "A": [0.79, 0], "B": [0.2, 0.9], "D": [0.01, 0.1]})
    book = loans("2025-06-30", 2, bucket="A", maturity=2, stage=[1, 2])
    table = cb.expected_credit_loss(fit, book, 1, transitions=matrix, seed=1)
    np.testing.assert_allclose(table["ecl"], [10, 10 + 7.9 + 20])


def test_a_reporting_date_before_the_datas_end_counts_as_that_end():
    with pytest.warns(cb.DataWarning, match="2023-12-31, is before the end of the defaults"):
        assert ecl(LASTING, loans("2023-12-31")) == ecl(LASTING, loans(None))
    with warnings.catch_warnings(action="error"):
        assert ecl(LASTING, loans("2024-12-30")) == ecl(LASTING, loans("2025-01-01"))
        undated = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
        assert ecl(undated, loans("2023-12-31")) == pytest.approx(20, rel=0.001)


def test_scenarios_start_at_the_earliest_and_unused_rows_get_a_warning():
    scenarios = {"soon": dated(2026, -1, -1), "late": dated(2027, -2, -3), "own": None}
    scenarios["undated"] = {"factor": [-1, -1]}
    with pytest.warns(cb.DataWarning, match="late: .* leaves out 1 row"):
        table = cb.stress_test(PLAIN, scenarios, lgd=1, seed=1).table
    assert table.loc["late"].index.tolist() == [2026, 2027]
    assert table.loc["late", "default_rate"].tolist() == pytest.approx([0.02, at(-2)], rel=0.01)
    assert table.loc["undated"].equals(table.loc["soon"])
    with pytest.warns(cb.DataWarning, match="before the loans' reporting date"):
        assert ecl(PLAIN, loans("2025-12-31"), dated(2025, -3, 1)) == pytest.approx(1000 * at(1))
    with pytest.warns(cb.DataWarning, match="rows before 2025 are not used"):
        assert ecl(PLAIN, loans(None), dated(2024, -3, 1)) == pytest.approx(1000 * at(1))


def test_a_horizon_that_was_counted_from_the_datas_end_still_runs_with_a_warning():
    with pytest.warns(cb.DataWarning, match="The horizon counts from 2027"):
        loss = cb.predict_loss(PLAIN, horizon=3, scenario=dated(2027, -2), seed=1)
    assert loss.summary()["periods"] == [2027, 2028, 2029]
    with pytest.raises(cb.DataError, match="no row for 2028"):
        cb.stress_test(PLAIN, {"bad": dated(2027, -2)}, horizon=3)


def test_a_forecast_of_ones_own_still_takes_a_scenario_after_a_reporting_date():
    @dataclass(frozen=True, kw_only=True, repr=False)
    class Strict(cb.SingleFactor):
        def forecast(self, draws, data, shocks, scenario):
            assert not any(np.isnan(path).any() for path in scenario.values())
            return super().forecast(draws, data, shocks, scenario)

    fit = cb.fix(Strict(), HISTORY, pd=0.02, rho=0.12)
    for as_of in ("2025-12-31", "2025-06-30"):
        with pytest.warns(cb.ReliabilityWarning, match="needs a value of factor for every period"):
            assert ecl(fit, loans(as_of), {"factor": [-2]}) == pytest.approx(1000 * at(-2))


def test_every_result_says_which_dates_it_covers():
    book = loans("2025-06-30", 50)
    notes = [
        "\n".join(cb.predict_loss(PLAIN, book, 1, seed=1).notes),
        cb.forecast(PLAIN, portfolio=book, paths=10, seed=1).attrs["notes"],
        cb.expected_credit_loss(PLAIN, book, 1, seed=1).attrs["notes"],
        cb.stress_test(PLAIN, {"own": None}, book, 1, horizon=1, seed=1).table.attrs["notes"],
    ]
    assert all("The figures cover 2025-07-01 to 2026-06-30" in each for each in notes)
    assert "2025-01-01 to 2027-12-31" in cb.lifetime_pd(PLAIN, 3, seed=1).attrs["notes"]
    assert "Loss from 2025-07-01 to 2026-06-30" in str(cb.predict_loss(PLAIN, book).summary())
    report = cb.analyse(PLAIN, portfolio=book, lgd=1, seed=1)
    assert "Next year (2025-07-01 to 2026-06-30)" in str(report)


@pytest.mark.parametrize("how", ["as made", "from a note", "saved without its data"])
def test_years_that_end_in_june_keep_their_dates(how, tmp_path):
    years = cb.yearly(quarters("2024Q2"))
    if how != "as made":
        del years.attrs["year_end"]  # As in a fit of an earlier release.
    fit = cb.fix(cb.SingleFactor(), years, pd=0.02, rho=0.12)
    if how == "saved without its data":
        cb.save(fit, tmp_path / "fit.nc", include_data=False)
        fit = cb.load(tmp_path / "fit.nc")
    periods = pd.period_range("2024Q3", periods=8, freq="Q").astype(str)
    scenario = pd.DataFrame({"period": periods, "factor": [-4, -3, -2, -3, 1, 1, 0, 2]})
    with warnings.catch_warnings(action="error"):
        assert ecl(fit, loans("2024-06-30"), scenario) == pytest.approx(1000 * at(-3))
    expected = 1 - np.sqrt(np.prod(1 - at([-3, 1])))
    assert ecl(fit, loans("2024-12-31"), scenario) == pytest.approx(1000 * expected)


@pytest.mark.filterwarnings("ignore::creditbayes.ReliabilityWarning")
def test_a_quarterly_scenario_is_made_into_years_as_a_history_is():
    rng = np.random.default_rng(1)
    series = {"gdp": rng.normal(size=24), "house_price": 100 + rng.normal(size=24)}
    whole = quarters("2026Q4", **series)
    model = cb.SingleFactor(covariates=list(series))
    history = cb.yearly(whole.isel(period=slice(16)))
    fit = cb.fix(model, history, pd=0.02, rho=0.12, effect=[0.3, 0.2])
    by_year = cb.yearly(whole)[list(series)].sel(period=[2025, 2026]).to_dataframe()
    by_quarter = whole[list(series)].isel(period=slice(16, None)).to_dataframe()
    tables = [
        cb.stress_test(fit, {"only": each}, lgd=1, seed=1).table for each in (by_year, by_quarter)
    ]
    pd.testing.assert_frame_equal(*tables)
    for rows, left_out in [(slice(-2), "2026Q1"), (slice(3, None), "2025Q4")]:
        test = cb.stress_test(fit, {"only": by_quarter[rows]}, lgd=1, seed=1)
        assert any(left_out in text and "no whole year" in text for text in test.warnings)
