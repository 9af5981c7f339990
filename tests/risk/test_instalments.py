"""The loan arithmetic of the expected credit loss, against a spreadsheet's."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from closed_forms import conditional_rate, corporate_k, quarterly
from scipy import stats
from support import rates

import creditbayes as cb
from creditbayes.cli import main

# The quantile of a book of two loans jumps, which counts as a Monte Carlo error.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The Monte Carlo error")
FLAT = cb.fix(cb.SingleFactor(), rho=0.0, pd=0.02)
GRADED = cb.fix(cb.AR1Factor(), rho=0.12, theta=0.6, factor=0, pd={"BB": 0.012, "B": 0.05})
MATRIX = [[0.9, 0.088, 0.012], [0.1, 0.85, 0.05]]


@pytest.fixture(autouse=True)
def _few_paths(monkeypatch):
    monkeypatch.setattr("creditbayes.risk.curves.defaults.WORK", 1)
    monkeypatch.setattr("creditbayes.risk.tail.simulation._MOST_PATHS", 2**16)


def loans(**columns):
    count = max(map(np.size, columns.values()))
    usual = {"exposure": 100.0, "maturity": 1.0, "stage": 2}
    return pd.DataFrame(usual | columns, pd.RangeIndex(count, name="loan_id"))


@pytest.mark.parametrize(
    ("kind", "years", "payments", "discount", "expected"),
    [
        ("annuity", 3, 1, True, [0.8333, 1.6031]),
        ("annuity", 3, 12, True, [0.7455, 1.3140]),
        ("annuity", 3, 12, False, [0.7752, 1.4241]),
        ("linear", 1, 12, True, [0.4747, 0.4747]),
        ("bullet", 5, 4, True, [0.8580, 3.5659]),
    ],
)
def test_computed_values(kind, years, payments, discount, expected):
    book = loans(amortisation=kind, maturity=years, interest_rate=0.08)
    table = cb.expected_credit_loss(FLAT, book, 0.45, payments_per_year=payments, discount=discount)
    assert table.loc[0, ["ecl_12m", "ecl_lifetime"]].tolist() == pytest.approx(expected, abs=5e-5)


def by_months(loan, monthly_pds):
    """A repayment plan kept month by month, as an accountant keeps it."""
    months, between = round(12 * loan.maturity), 12 // loan.payments_per_year
    rate = (1 + loan.interest_rate) ** (between / 12) - 1
    instalment = loan.exposure * rate / (1 - (1 + rate) ** -(months / between))
    balance, alive, losses = loan.exposure, 1.0, []
    for month in range(1, months + 1):
        due = between * -(-month // between)
        discount = (1 + loan.interest_rate) ** (-due / 12)
        losses.append(alive * monthly_pds[month - 1] * balance * loan.lgd * discount)
        alive *= 1 - monthly_pds[month - 1]
        if month == due and loan.amortisation == "linear":
            balance -= loan.exposure * between / months
        if month == due and loan.amortisation == "annuity":
            balance = balance * (1 + rate) - instalment
    return sum(losses[:12]), sum(losses)


def test_random_loans_on_a_quarterly_fit_agree_with_a_loop_over_months():
    rng = np.random.default_rng(1)
    payments = rng.choice([1, 2, 4, 12], 60)
    book = loans(
        exposure=rng.uniform(1, 900, 60),
        lgd=rng.uniform(0.1, 0.9, 60),
        payments_per_year=payments,
        maturity=rng.integers(1, 6 * payments + 1) / payments,
        interest_rate=rng.uniform(0.005, 0.15, 60),
        amortisation=rng.choice(["bullet", "linear", "annuity"], 60),
    )
    fit = cb.fix(cb.SingleFactor(), quarterly(0.01, "flow"), rho=0.1, pd=0.01)
    path = rng.normal(-1, 1, 24)
    table = cb.expected_credit_loss(fit, book, scenarios={"rough": {"factor": path}}, seed=1)
    monthly = np.repeat(1 - (1 - conditional_rate(0.01, 0.1, path)) ** (1 / 3), 3)
    expected = [by_months(loan, monthly) for loan in book.itertuples()]
    np.testing.assert_allclose(table[["ecl_12m", "ecl_lifetime"]], expected, rtol=1e-9)


def test_a_three_month_loan_has_the_first_quarters_own_rate():
    fit = cb.fix(cb.SingleFactor(), quarterly(0.01, "flow"), rho=0.1, pd=0.01)
    scenarios = {"sharp": {"factor": [-3, 0, 0, 0]}}
    table = cb.expected_credit_loss(fit, loans(maturity=0.25), 1, scenarios=scenarios)
    assert table["ecl"][0] == pytest.approx(100 * conditional_rate(0.01, 0.1, -3))


def test_yearly_steps_on_an_amortising_loan_say_what_monthly_ones_would_give():
    with pytest.warns(cb.ReliabilityWarning, match=r"0\.47 in place of 0\.83 \(-43%\)"):
        cb.expected_credit_loss(FLAT, loans(amortisation="linear", interest_rate=0.08), 0.45)


def test_the_undrawn_part_counts_in_every_output_and_its_ccf_is_never_guessed():
    lines = loans(bucket=["BB", "B"], undrawn=[200, np.nan], ccf=[0.5, np.nan])
    drawn = loans(bucket=["BB", "B"], exposure=[200, 100])
    for figure in (
        lambda book: cb.expected_credit_loss(GRADED, book, 0.45, seed=1)[["exposure", "ecl"]],
        lambda book: cb.capital(GRADED, "corporate", book, lgd=0.45, seed=1)[
            ["basel_k", "capital"]
        ],
    ):
        np.testing.assert_allclose(figure(lines), figure(drawn))
    with pytest.warns(cb.DataWarning, match="200 under 'undrawn' is left out.*column ccf"):
        table = cb.expected_credit_loss(GRADED, lines.drop(columns="ccf"), 0.45)
    assert table["exposure"].tolist() == [100, 100]
    already = lines.rename(columns={"exposure": "EAD"})
    assert cb.expected_credit_loss(GRADED, already, 0.45)["exposure"].tolist() == [100, 100]


@pytest.mark.parametrize("heading", ["Maturity Date", "Maturity"])
def test_a_maturity_date_gives_the_years_left(heading):
    book = loans(bucket=["BB", "B"]).drop(columns="maturity")
    book[heading] = ["2028-12-31", "30/06/2026"]
    years = [4, 1.5]
    for read in (
        cb.read_portfolio(book, as_of="2024-12-31"),
        cb.read_portfolio(book.assign(**{"Reporting date": "2024-12-31"})),
    ):
        assert read["maturity"].tolist() == pytest.approx(years)
    k = cb.capital(GRADED, "corporate", read, lgd=0.45, seed=1)["basel_k"][:2]
    np.testing.assert_allclose(k, corporate_k(np.array([0.012, 0.05]), 0.45, np.array(years)))


def test_a_maturity_date_without_a_reporting_date_is_left_out_with_a_warning():
    book = pd.DataFrame({"exposure": [1, 2], "maturity_date": ["2028-12-31", "2020-01-01"]})
    with pytest.warns(cb.DataWarning, match="Left out the loans' maturity.*as_of="):
        undated = cb.read_portfolio(book)
    with pytest.warns(cb.DataWarning, match="no-maturity"):
        assert cb.expected_credit_loss(FLAT, undated, 1)["ecl"].sum() == pytest.approx(0.06)
    with pytest.warns(cb.DataWarning, match="index 1: this loan is past its maturity"):
        assert cb.read_portfolio(book, as_of="2024-12-31")["maturity"][1] == 0


@pytest.mark.parametrize(
    "maturities",
    [{"maturity": [2, np.nan, -1]}, {"maturity_date": ["2026-12-31", "", "2019-01-01"]}],
)
def test_a_loan_in_default_needs_no_terms(maturities):
    book = loans(stage=[2, 3, 3], interest_rate=[0.0, np.nan, 0.1]).drop(columns="maturity")
    read = cb.read_portfolio(book.assign(**maturities), as_of="2024-12-31")
    found = cb.expected_credit_loss(FLAT, read, 0.5)["ecl"]
    assert found.tolist() == pytest.approx([50 * (1 - 0.98**2), 50, 50], rel=1e-3)


def test_each_scenario_stands_beside_the_weighted_loss():
    book = loans(bucket=["BB", "B", "B"], stage=[1, 2, 3], maturity=4)
    scenarios = {"base": None, "bad": {"factor": [-2]}}
    table = cb.expected_credit_loss(
        GRADED, book, 0.45, scenarios=scenarios, weights=[0.7, 0.3], seed=1
    )
    np.testing.assert_allclose(0.7 * table["ecl[base]"] + 0.3 * table["ecl[bad]"], table["ecl"])
    alone = cb.expected_credit_loss(GRADED, book, 0.45, scenarios={"bad": scenarios["bad"]}, seed=1)
    found = table.attrs["by_scenario"]["bad"]
    assert (found["ecl"], found["weight"]) == pytest.approx((alone.attrs["total"], 0.3))
    assert found["by_stage"] == alone.attrs["by_stage"]


@pytest.mark.parametrize("count", [3, 60])
def test_a_loan_with_its_own_pd_migrates_as_in_a_fit_whose_grade_has_that_pd(count):
    """The other grade stays as far from it on the probit scale. The chain is run by hand."""
    pds = np.geomspace(0.002, 0.08, count)
    path = np.array([-2.0, -1.0, 0.5])
    request = {"transitions": MATRIX, "scenarios": {"bad": {"factor": path}}, "use_loan_pd": True}
    table = cb.expected_credit_loss(GRADED, loans(bucket="BB", pd=pds, maturity=3), 1, **request)
    norm = stats.norm
    for own, found in zip(pds, table["ecl"], strict=True):
        scale = np.array([own, norm.cdf(norm.ppf(own) + norm.ppf(0.05) - norm.ppf(0.012))])
        alive = np.array([1.0, 0])
        for factor in path:
            usual = conditional_rate(np.array([0.012, 0.05]), 0.12, factor)
            to_b = (conditional_rate(np.array([0.1, 0.9]), 0.12, factor) - usual) / (1 - usual)
            surviving = 1 - conditional_rate(scale, 0.12, factor)
            alive = alive * surviving @ np.column_stack([1 - to_b, to_b])
        assert found == pytest.approx(100 * (1 - alive.sum()), rel=1e-6 if count == 3 else 1e-3)


@pytest.mark.lengthy
@pytest.mark.parametrize("count", [2, 40])
def test_a_beta_lgd_without_a_mean_varies_around_each_loans_own(count):
    lgds = np.resize(np.linspace(0.15, 0.7, count), 40)
    book = loans(bucket="B", lgd=lgds)
    bad = {"scenarios": {"bad": {"factor": [-3]}}}
    found = cb.expected_credit_loss(GRADED, book, cb.BetaLGD(), **bad)["ecl"].to_numpy()
    each = [
        cb.expected_credit_loss(GRADED, book, cb.BetaLGD(m), **bad)["ecl"][0] for m in lgds[::13]
    ]
    np.testing.assert_allclose(found[::13], each, rtol=1e-9 if count == 2 else 0.03)

    fit = cb.fix(cb.SingleFactor(), rho=0.12, pd=0.05)
    loss = cb.predict_loss(fit, book.drop(columns="bucket"), cb.BetaLGD(), seed=1)
    assert loss.mean() == pytest.approx(0.05 * lgds.mean(), rel=0.02)
    charges = cb.formulas.tasche_charge(0.05, lgds, 0.12) + 0.05 * lgds
    assert loss.quantile() - loss.concentration() == pytest.approx(np.mean(charges), rel=0.01)
    total = cb.capital(GRADED, "corporate", book, lgd=cb.BetaLGD(), seed=1).loc["total"]
    assert total["lgd"] == pytest.approx(lgds.mean())
    assert total["correlated_lgd"] > 0


@pytest.mark.lengthy
@pytest.mark.parametrize("loan", range(4))
def test_a_schedule_multiplies_out_and_sums_to_the_loans_loss(loan):
    book = loans(
        bucket="B",
        stage=[1, 2, 3, 2],
        maturity=[2.5, 3.1, 1, 0.3],
        amortisation=["annuity", "linear", "bullet", "bullet"],
        interest_rate=0.06,
        pd=[0.03, 0.06, 1, 0.04],
    )
    options = {"scenarios": {"base": None, "bad": {"factor": [-2]}}, "payments_per_year": 4}
    options |= {"lgd": cb.BetaLGD(0.4), "use_loan_pd": True, "seed": 1}
    row = cb.expected_credit_loss(GRADED, book, **options).loc[loan]
    steps = cb.loan_schedule(GRADED, book, loan, **options)
    product = steps[["balance", "marginal_pd", "lgd", "discount_factor"]].prod(axis=1)
    np.testing.assert_allclose(product, steps["loss"])
    assert steps[["loss", "ecl"]].sum().tolist() == pytest.approx([row["ecl_lifetime"], row["ecl"]])
    assert (steps["balance"][1], len(steps)) == pytest.approx((100, [10, 13, 1, 2][loan]))


def test_fifty_years_work_on_a_monthly_fit_and_more_are_refused():
    def loans_for(years):
        return loans(maturity=years).rename(columns={"maturity": "maturity (years)"})

    months = pd.period_range("2001-01", periods=24, freq="M").astype(str)
    data = cb.read(pd.DataFrame({"period": months, "default_rate": 0.001}), basis="flow")
    fit = cb.fix(cb.SingleFactor(), data, rho=1e-9, pd=0.001)
    found = cb.expected_credit_loss(fit, loans_for(49.5), 1)["ecl"][0]
    assert found == pytest.approx(100 * (1 - 0.999**594))
    with pytest.raises(cb.DataError, match=r"Loan 0 has 50\.5 years left"):
        cb.expected_credit_loss(fit, loans_for(50.5), 1)
    yearly = cb.fix(cb.SingleFactor(), rates([0.01, 0.02]), rho=1e-9, pd=0.01)
    assert cb.expected_credit_loss(yearly, loans_for(99.5), 1)["ecl"][0] > 63


def test_the_command_writes_a_summary_a_schedule_and_long_loan_numbers(tmp_path, capsys):
    first = 123456789012345678
    book = loans(amortisation=["linear", "annuity"], interest_rate=0.08).drop(columns="maturity")
    book = book.assign(maturity_date="2025-12-31").set_axis(book.index + first)
    book.reset_index().to_parquet(tmp_path / "loans.parquet")
    cb.save(FLAT, tmp_path / "fit.nc")
    words = f"ecl {tmp_path}/fit.nc --portfolio {tmp_path}/loans.parquet --lgd 0.45 --json"
    words += f" --as-of 2024-12-31 --payments-per-year 12 --scenario base= --schedule {first}"
    assert main([*words.split(), "-o", str(tmp_path / "ecl.xlsx")]) == 0
    total = json.loads(capsys.readouterr().out)["total"]
    sheets = {s.title: list(s.values) for s in openpyxl.load_workbook(tmp_path / "ecl.xlsx")}
    assert [row[0] for row in sheets["table"][1:]] == [str(first), str(first + 1)]
    assert sum(row[-1] for row in sheets["schedule"][1:]) == pytest.approx(0.4747, abs=5e-5)
    summary = {row[0]: row[5] for row in sheets["summary"][1:]}
    assert [summary[by] for by in ("stage", "bucket", "scenario")] == pytest.approx([total] * 3)
