"""Where two features meet: a bank, loans' own PDs, stages and scenarios."""

import warnings

import numpy as np
import pandas as pd
import pytest
from closed_forms import conditional_rate, corporate_k, quarterly
from scipy.stats import norm
from support import counts, rates

import creditbayes as cb

pytestmark = pytest.mark.usefixtures("few_paths")

HISTORY = counts([[10, 90], [40, 200], [30, 150], [5, 60]]).assign_coords(bucket=["BB", "B"])
CYCLE = {"theta": 0.6, "momentum": 0.2, "gh_zeta": 0.7, "gh_skew": -0.4}
PLAIN = cb.fix(cb.SingleFactor(), HISTORY, rho=0.1, pd=[0.02, 0.1])
BAD = {"bad": {"factor": [-2.0]}}


def with_lgd(data, lgd):
    return data.assign(lgd=("period", np.full(data.sizes["period"], lgd)))


def bank():
    firms = cb.fix(cb.SingleFactor(), with_lgd(HISTORY, 0.85), rho=0.1, pd=[0.02, 0.1])
    homes = cb.fix(cb.SingleFactor(), with_lgd(counts([3, 9, 5, 2]), 0.15), rho=0.1, pd=0.005)
    return cb.combine({"Corporate": firms, "Homes": homes}, 0.5, seed=1)


def loans(**columns):
    return pd.DataFrame({"exposure": 100.0, "maturity": 1.0, "stage": 1} | columns)


@pytest.mark.parametrize(("model", "given"), [(cb.SingleFactor(), {}), (cb.CycleFactor(), CYCLE)])
@pytest.mark.parametrize("count", [2, 200])
def test_a_loan_has_its_own_pd_in_the_long_run(model, given, count, monkeypatch):
    monkeypatch.setattr("creditbayes.risk.curves.defaults.WORK", 3e6)
    fit = cb.fix(model, pd={"BB": 0.01, "B": 0.03}, rho=0.24, **given)
    book = loans(bucket=["BB", "B"] * (count // 2), pd=np.geomspace(0.05, 0.15, count))
    matrix = pd.DataFrame(
        {"from": ["BB", "B"], "BB": [0.9, 0.1], "B": [0.09, 0.87], "D": [0.01, 0.03]}
    )
    for transitions in (None, matrix):
        table = cb.expected_credit_loss(
            fit, book, 1, transitions=transitions, use_loan_pd=True, seed=1
        )
        np.testing.assert_allclose(table["ecl"], 100 * book["pd"], rtol=0.005)
        assert table["bucket"].equals(book["bucket"])


def test_an_own_pd_gives_the_same_loss_with_or_without_a_grade():
    book = loans(sector=["Corporate", "Homes"], bucket=["B", "A"], pd=[0.05, 0.15], stage=2)
    request = {"scenarios": BAD, "use_loan_pd": True, "seed": 1}
    expected = 100 * conditional_rate(book["pd"], 0.1, -2) * [0.85, 0.15]
    for each in (book, book.drop(columns="bucket")):
        np.testing.assert_allclose(
            cb.expected_credit_loss(bank(), each, **request)["ecl"], expected
        )


def test_lgds_may_name_a_portfolio_that_holds_no_loans():
    book = loans(sector=["Homes"], pd=0.05)
    table = cb.expected_credit_loss(bank(), book, {"Corporate": 0.6, "Homes": 0.2}, seed=1)
    assert table.attrs["total"] == pytest.approx(1, rel=0.005)


@pytest.mark.parametrize("lgd", [None, {"Corporate": 0.85, "Homes": 0.15}])
def test_a_defaulted_loan_of_another_grade_has_its_own_portfolios_lgd(lgd):
    book = loans(
        sector=["Homes", "Corporate", "Corporate", "Homes"],
        bucket=["A", "BB", "D", "D"],
        stage=[1, 1, 3, 3],
    )
    for each in (book, book[::-1], book[2:]):
        table = cb.expected_credit_loss(bank(), each, lgd, seed=1)
        assert table["ecl"][[2, 3]].tolist() == pytest.approx([85, 15])
        assert table["bucket"][2] == "D"
    with pytest.raises(cb.DataError, match="the LGD differs between"):
        cb.expected_credit_loss(bank(), book.drop(columns="sector"), lgd)


def test_a_loan_of_a_sector_that_the_bank_lacks_is_named_with_where_it_went():
    book = loans(loan_id=["a", "b"], sector=["Corporate", "SME"], bucket="BB")
    with pytest.warns(cb.DataWarning, match=r"'SME' to Corporate / BB \(first, loan b\)"):
        cb.predict_loss(bank(), book, 0.4, seed=1)
    with warnings.catch_warnings(action="error"):
        cb.predict_loss(bank(), book.assign(bucket="Corporate / BB"), 0.4, seed=1)


def basel_k(book, **options):
    fit = cb.fix(cb.SingleFactor(), pd={"firm": 0.01, "lender": 0.01}, rho=0.1)
    book = loans(loan_id=["a", "b"], bucket=["firm", "lender"], maturity=2.5, **book)
    return cb.capital(fit, None, book, lgd=0.45, seed=1, **options)["basel_k"][:2].tolist()


def test_the_multiplier_is_for_financial_institutions():
    usual = corporate_k(0.01, 0.45)
    higher = cb.formulas.irb_capital(0.01, 0.45, "bank", large_financial=True)
    assert higher > 1.2 * usual
    both = {"asset_class": ["corporate", "bank"]}
    assert basel_k(both, large_financial=True) == pytest.approx([usual, higher])
    assert basel_k({"asset_class": "corporate"}, large_financial=True) == pytest.approx(
        [higher] * 2
    )
    assert basel_k(both | {"large_financial": ["yes", "no"]}) == pytest.approx([higher, usual])
    with pytest.warns(cb.DataWarning, match="no effect on 1 loan"):
        basel_k({"asset_class": ["mortgage", "bank"], "large_financial": True})


@pytest.mark.filterwarnings("ignore::creditbayes.ReliabilityWarning")
def test_a_portfolios_warnings_reach_the_bank_with_its_name():
    jobless = [5, 4, 4.5, 7, 9, 8, 6, 5, 4, 5, 6, 5.5]
    data = rates([0.01, 0.01, 0.01, 0.2, 0.3, 0.1, *[0.01] * 6], unemployment=jobless)
    weak = cb.fix(cb.MacroFactor(["unemployment"]), data, pd=0.01, rho=0.02, effect=0.3, **CYCLE)
    calm = cb.fix(cb.SingleFactor(covariates=["unemployment"]), data, pd=0.3, rho=0.1, effect=-0.3)
    scenarios = {"severe": {"unemployment": [9, 11]}}
    alone = cb.stress_test(weak, scenarios, lgd=1, seed=1).warnings
    whole = cb.combine({"Cards": weak, "Firms": calm}, 0.5, seed=1)
    together = cb.stress_test(whole, scenarios, {"Cards": 1, "Firms": 9}, lgd=1, seed=1).warnings
    (short,) = (text for text in alone if "Do not take this loss as a worst case" in text)
    (named,) = (text for text in together if "worst case" in text)
    assert named.startswith("Cards: severe takes a driver")
    assert named.partition("is below the")[2] == short.partition("is below the")[2]


def test_a_doubt_about_one_portfolios_unit_reaches_the_bank():
    book = loans(sector=["Corporate", "Homes", "Homes"], pd=[0.0005, 0.005, 0.005])
    with pytest.warns(cb.DataWarning, match="Corporate: The loans' PDs are read as typically"):
        cb.expected_credit_loss(bank(), book, seed=1)


def test_historys_worst_is_for_the_same_loans():
    """The history's factor is recovered from its rates, and applied to the loan's own PD."""
    factor = np.array([0.5, -2.0, 1.0, -0.3])
    data = counts(
        (10**7 * conditional_rate(np.array([0.02, 0.1]), 0.1, factor[:, None])).round(), 10**7
    )
    fit = cb.fix(cb.SingleFactor(), data, rho=0.1, pd=[0.02, 0.1])
    for own in (0.002, 0.3):
        test = cb.stress_test(fit, BAD, loans(pd=[own]), 0.5, seed=1)
        expected = conditional_rate(own, 0.1, factor)
        np.testing.assert_allclose(test.history, expected, rtol=1e-3)
        assert test.worst_episode["loss"].to_dict() == pytest.approx({2002: expected[1] / 2}, 1e-3)
        assert test.table["loss"].item() == pytest.approx(expected[1] / 2)


def test_seven_portfolios_share_out_the_loss():
    names = list("abcdefg")
    one = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    seven = cb.combine(dict.fromkeys(names, one), 0.5, seed=1)
    exposure = dict(zip(names, range(1, 8), strict=True))
    test = cb.stress_test(seven, {"base": {"factor": [0]}, **BAD}, exposure, 1, seed=1)
    added = np.ptp(conditional_rate(0.02, 0.1, np.array([0, -2])))
    np.testing.assert_allclose(test.contributions.loc["bad"], added * np.arange(1, 8) / 28)
    assert any("sample of the orders" in note for note in test.notes)


KINDS = [None, {"factor": [0, 0]}, {"factor_change": [0.3, 0]}]


@pytest.mark.parametrize("base", KINDS)
@pytest.mark.parametrize("bad", [{"factor": [-2, -1]}, {"factor_change": [-2, -1]}])
def test_the_reverse_test_gives_1_at_a_scenarios_own_loss_and_0_at_the_baselines(base, bad):
    test = cb.stress_test(PLAIN, {"base": base, "bad": bad}, lgd=0.5, seed=1)
    low, high = test.table["cumulative_loss"][:, 2006]
    losses = [low, (low + high) / 2, high, 1.5 * high]
    zero, between, one, beyond = (test.reverse(loss, "bad") for loss in losses)
    assert (zero, one) == pytest.approx((0, 1), abs=1e-3)
    assert 0.5 < between < 0.7
    assert beyond > 1.2


def test_the_reverse_test_takes_one_level_for_all_the_sectors():
    fit = cb.fix(cb.SectorFactor(), HISTORY, pd=[0.02, 0.1], rho=0.1, share=0.5, **CYCLE)
    test = cb.stress_test(fit, {"base": {"factor_change": [0]}, **BAD}, lgd=1, seed=1)
    assert [test.reverse(loss, "bad") for loss in test.table["loss"]] == pytest.approx(
        [0, 1], abs=1e-3
    )


def test_a_pd_beyond_what_annualised_rates_reach_gets_a_warning_and_its_whole_ecl():
    fit = cb.fix(cb.SingleFactor(), quarterly(0.02, "annualised"), pd=0.02, rho=0.01)
    with pytest.warns(cb.ReliabilityWarning, match="68.4% at most"):
        table = cb.expected_credit_loss(fit, loans(pd=[0.01, 0.02, 0.9]), 1, seed=1)
    np.testing.assert_allclose(table["ecl"], [1, 2, 90], rtol=0.002)


def test_a_loss_that_is_reached_exactly_is_not_exceeded():
    fit = cb.fix(cb.SingleFactor(), pd=0.05, rho=0.05)
    loss = cb.predict_loss(fit, pd.DataFrame({"exposure": np.ones(100)}), seed=1)
    for defaults in range(3, 20):
        expected = cb.formulas.pool_sf(defaults, 100, 0.05, 0.05)
        assert loss.exceedance(defaults / 100) == pytest.approx(expected, rel=0.1)


def test_one_named_fit_needs_no_comparison():
    named, plain = (cb.predict_loss(fit, seed=1) for fit in ({"a": PLAIN}, PLAIN))
    assert named.summary() == plain.summary()


def test_accrued_interest_adds_the_steps_interest_to_the_exposure():
    fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    book = loans(pd=[1.0], interest_rate=0.2)
    with warnings.catch_warnings(action="ignore"):  # Such a PD is likelier to be a slip.
        without = cb.expected_credit_loss(fit, book, 1, seed=1)
        steps = cb.loan_schedule(fit, book, 0, 1, accrued_interest=True, seed=1)
    assert without["ecl"].item() == pytest.approx(100 / 1.2)
    assert "without that step's interest" in without.attrs["notes"]
    assert steps[["balance", "ecl"]].iloc[0].tolist() == pytest.approx([120, 100])


def test_the_workbook_calls_no_default_rate_capital(tmp_path):
    report = cb.analyse(PLAIN, portfolio={"BB": 70, "B": 30}, seed=1)
    report.write_xlsx(tmp_path / "report.xlsx")
    results = pd.read_excel(tmp_path / "report.xlsx", "results", index_col=0)
    assert not results["meaning"].str.contains("capital|loss|VaR", case=False).any()
    assert "amount" not in results
    assert results.loc["loss", "value"] == pytest.approx(report.answer.loss)


def test_ninety_days_past_due_is_a_default():
    table = pd.DataFrame({"exposure": 1, "dpd": [0, 30, 31, 89, 90, 91]})
    assert cb.read_portfolio(table, {"stage": "dpd"})["stage"].tolist() == [1, 1, 2, 2, 3, 3]


def test_excluded_periods_stay_excluded_in_years_and_a_span_may_be_open():
    periods = pd.period_range("2012Q1", "2023Q4", freq="Q").astype(str)
    x = np.where(periods.str.startswith("2020"), 50, np.sin(np.arange(48)))
    table = pd.DataFrame({"period": periods, "default_rate": norm.cdf(-2.5 + x / 99), "x": x})
    years = cb.yearly(cb.read(table, basis="flow", exclude="2020Q2:2020Q3"))
    by_year = cb.read(cb.yearly(cb.read(table, basis="flow")), exclude="2020")
    assert years.attrs["excluded"] == by_year.attrs["excluded"] == "[2020]"
    for span, kept in {"2020:": periods[:32], ":2019": periods[32:]}.items():
        data = cb.read(table, basis="flow", exclude=span)
        assert data.dropna("period")["period"].values.tolist() == kept.tolist()
