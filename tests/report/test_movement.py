"""`movement`: cases where one thing changes, one worked by hand, and its outputs."""

import json
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
from closed_forms import rate_quantile, with_draws
from support import counts

import creditbayes as cb
from creditbayes.cli import main

pytestmark = pytest.mark.usefixtures("few_paths")

STEPS = [
    "closed_loans",
    "stage",
    "grade",
    "balance",
    "new_loans",
    "fit",
    "scenarios",
    "assumptions",
]
HISTORY = counts(np.outer([12, 13, 13, 16, 21, 18, 14, 11, 12, 15, 14, 20], [1, 4]), first=2013)
CYCLE = cb.fix(cb.AR1Factor(), HISTORY, pd=[0.01, 0.05], rho=0.1, theta=0.6)
LOANS = pd.DataFrame(
    {
        "loan_id": list("abcd"),
        "bucket": list("AABB"),
        "exposure": [100.0, 200, 300, 400],
        "maturity": [2.0, 3, 4, 5],
        "stage": [1, 2, 1, 2],
        "as_of": "2024-12-31",
    }
)
BEFORE = {
    "fit": CYCLE,
    "portfolio": LOANS,
    "lgd": 0.5,
    "scenarios": {"base": None, "bad": {"factor": [-2]}},
    "weights": {"base": 0.7, "bad": 0.3},
}


def flat(**pds):
    """Every year has these PDs, so a figure can be worked by hand."""
    return cb.fix(cb.SingleFactor(), pd=pds, rho=0.0)


def tape(*rows):
    return pd.DataFrame(rows, columns=["loan_id", "bucket", "exposure", "maturity", "stage"])


def steps(table):
    assert table["amount"].iloc[:-1].sum() == pytest.approx(table["amount"].iloc[-1], rel=1e-10)
    return table["amount"][STEPS].loc[lambda amounts: amounts != 0].to_dict()


def total(arguments):
    return cb.expected_credit_loss(**arguments, seed=1).attrs["total"]


def test_a_year_worked_by_hand():
    old = tape(("gone", "A", 100, 1, 1), ("worse", "A", 200, 2, 1), ("cured", "D", 50, 1, 3))
    new = tape(("cured", "B", 40, 1, 1), ("worse", "B", 150, 1, 2), ("new", "A", 400, 1, 1))
    before = {"fit": flat(A=0.01, B=0.1), "portfolio": old, "lgd": 0.5}
    after = {"fit": flat(A=0.02, B=0.2), "portfolio": new, "lgd": 0.6}
    with warnings.catch_warnings(action="error"):
        table = cb.movement(before, after, seed=1)
    assert list(table) == ["amount", "mcse"]
    assert list(table.index) == ["opening", *STEPS, "closing"]
    assert table["amount"].tolist() == pytest.approx(
        [
            0.5 + 1 + 25,
            -0.5,
            100 * (1 - 0.99**2) - 1,  # The cured loan is still in grade D, and waits.
            100 * (0.99**2 - 0.9**2) + 2.5 - 25,
            7.5 - 19 + 2 - 2.5,
            2,
            7.5 + 2 + 2,
            0,
            0.2 * 23,
            27.6,
        ]
    )
    by_stage = table.by_stage["amount"].unstack("stage")
    assert by_stage.loc["stage"].tolist() == pytest.approx([-1, 1.99, 0])
    assert by_stage.loc["grade"].tolist() == pytest.approx([2.5, 17.01, -25])
    assert "In the step stage, the earlier fit cannot place 1 loan" in table.attrs["notes"]


NEW_LOAN = LOANS[:1].assign(loan_id="e")
ONE_CHANGE = [
    ("closed_loans", {"portfolio": LOANS[:3]}),
    ("stage", {"portfolio": LOANS.assign(stage=[2, 2, 3, 1])}),
    ("grade", {"portfolio": LOANS.assign(bucket=list("BABA"))}),
    ("balance", {"portfolio": LOANS.assign(exposure=[90.0, 200, 250, 10])}),
    ("balance", {"portfolio": LOANS.assign(maturity=[1.0, 2, 3, 9], interest_rate=0.05)}),
    ("new_loans", {"portfolio": pd.concat([NEW_LOAN, LOANS])}),
    ("scenarios", {"weights": {"base": 0.5, "bad": 0.5}}),
    ("scenarios", {"scenarios": None, "weights": None}),
    ("assumptions", {"lgd": {"A": 0.5, "B": 0.7}}),
]


@pytest.mark.parametrize(("step", "change"), ONE_CHANGE)
def test_where_one_thing_changes_its_step_is_the_whole_movement(step, change):
    after = BEFORE | change
    after["portfolio"] = after["portfolio"][::-1]
    table = cb.movement(BEFORE, after, seed=1)
    assert table["amount"][["opening", "closing"]].tolist() == pytest.approx(
        [total(BEFORE), total(after)]
    )
    assert steps(table) == pytest.approx({step: total(after) - total(BEFORE)})
    assert not table["mcse"][STEPS].drop(step).any()


@pytest.mark.parametrize(
    "change",
    [
        {"fit": cb.fix(cb.AR1Factor(), HISTORY, pd=[0.02, 0.05], rho=0.1, theta=0.6)},
        {"portfolio": LOANS.assign(as_of="2025-12-31")},
    ],
)
def test_with_another_fit_or_date_the_scenarios_count_for_what_they_add(change):
    after = BEFORE | change
    plain = [total(each | {"scenarios": None, "weights": None}) for each in (BEFORE, after)]
    added = total(after) - plain[1] - (total(BEFORE) - plain[0])
    found = steps(cb.movement(BEFORE, after, seed=1))
    assert found == pytest.approx({"fit": plain[1] - plain[0], "scenarios": added})


def test_the_same_inputs_in_another_form_are_no_change(tmp_path):
    cb.save(CYCLE, tmp_path / "fit.nc")
    numbered = LOANS.assign(loan_id=[1, 2, 3, 4])
    numbered[:3].astype({"loan_id": str}).to_parquet(tmp_path / "loans.parquet")
    before = BEFORE | {"fit": cb.load(tmp_path / "fit.nc"), "portfolio": numbered}
    after = before | {"fit": cb.load(tmp_path / "fit.nc"), "portfolio": tmp_path / "loans.parquet"}
    after["scenarios"] = {"bad": pd.DataFrame({"factor": [-2.0]}), "base": None}
    assert list(steps(cb.movement(before, after, seed=1))) == ["closed_loans"]


@pytest.mark.parametrize("lgd", [0.5, cb.BetaLGD(0.5)])
def test_closed_loans_take_away_just_their_own_provision(lgd):
    before = BEFORE | {"lgd": lgd}
    after = before | {"portfolio": pd.concat([LOANS[:3], NEW_LOAN])}
    own = cb.expected_credit_loss(**before, seed=1)["ecl"]
    assert steps(cb.movement(before, after, seed=1))["closed_loans"] == pytest.approx(-own["d"])


def test_a_new_portfolio_comes_in_with_the_fit_that_has_it():
    fits = {"Firms": flat(A=0.01, B=0.1), "Cards": flat(all=0.05), "Ships": flat(all=0.2)}
    loans = tape(("a", "A", 100, 1, 1), ("b", "Cards", 100, 1, 1), ("c", "Ships", 100, 1, 1))
    lgd = {"Firms": 0.5, "Cards": 0.8, "Ships": 0.3}
    old = dict(list(fits.items())[:2])
    before = {"fit": cb.combine(old, 0.5), "portfolio": loans[:2], "lgd": {k: lgd[k] for k in old}}
    after = {"fit": cb.combine(fits, 0.5), "portfolio": loans, "lgd": lgd | {"Cards": 1.0}}
    table = cb.movement(before, after, seed=1)
    assert steps(table) == pytest.approx({"fit": 6, "assumptions": 1})
    amounts = table.by_portfolio["amount"]
    assert [amounts["Ships", "fit"], amounts["Cards", "assumptions"]] == pytest.approx([6, 1])
    np.testing.assert_allclose(amounts.groupby("step", sort=False).sum(), table["amount"])


def test_an_assumption_that_a_step_cannot_do_without_is_named():
    before = {"fit": flat(A=0.01, B=0.1), "portfolio": LOANS.assign(lgd=0.5)}
    with pytest.warns(
        cb.ReliabilityWarning, match="step balance has no figure under the earlier lgd"
    ):
        table = cb.movement(before, before | {"portfolio": LOANS, "lgd": 0.6}, seed=1)
    assert list(steps(table)) == ["balance"]


def test_a_book_that_is_wholly_replaced_is_questioned():
    with pytest.warns(cb.DataWarning, match="No loan id is found at both dates"):
        table = cb.movement(BEFORE, BEFORE | {"portfolio": NEW_LOAN}, seed=1)
    assert steps(table)["closed_loans"] == pytest.approx(-total(BEFORE))


@pytest.mark.parametrize("figure", ["capital", "capital_ttc"])
def test_capital_on_exposures_follows_vasiceks_formula(figure):
    def capital(exposure, pd_, lgd, level=0.999):
        return exposure * lgd * (rate_quantile(level, pd_, 0.1) - pd_)

    before, after = (
        {"fit": cb.fix(cb.SingleFactor(), pd=pd_, rho=0.1), "portfolio": {"all": size}, "lgd": 0.5}
        for pd_, size in ((0.02, 100), (0.03, 120))
    )
    table = cb.movement(before, after | {"level": 0.99, "asset_class": "bank"}, figure, seed=1)
    route = [(100, 0.02, 0.5), (120, 0.02, 0.5), (120, 0.03, 0.5), (120, 0.03, 0.5, 0.99)]
    sizes = np.diff([capital(*state) for state in route])
    expected = dict(zip(["balance", "fit", "assumptions"], sizes, strict=True))
    assert steps(table) == pytest.approx(expected, rel=0.01)


@pytest.mark.filterwarnings("ignore::creditbayes.ReliabilityWarning")
@pytest.mark.parametrize("figure", ["capital", "capital_ttc"])
def test_capital_on_loans_opens_and_closes_where_capital_does(figure):
    before = {"fit": CYCLE, "portfolio": LOANS, "lgd": 0.5, "asset_class": "corporate"}
    after = before | {"portfolio": LOANS[1:].assign(stage=2)}
    table = cb.movement(before, after, figure, seed=1)
    ends = [cb.capital(**each, seed=1).loc["total", f"{figure}_amount"] for each in (before, after)]
    assert steps(table) == pytest.approx({"closed_loans": ends[1] - ends[0]})


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore::creditbayes.ReliabilityWarning")
@pytest.mark.parametrize("figure", ["ecl", "capital"])
def test_a_refit_of_the_same_history_is_noise_of_the_stated_size(figure):
    rng = np.random.default_rng(1)

    def posterior():
        draws = {"pd": rng.beta([2, 10], 200, (400, 2)), "rho": rng.beta(4, 30, 400)}
        return with_draws(cb.fix(cb.SingleFactor(), pd={"A": 0.01, "B": 0.05}, rho=0.1), **draws)

    book = LOANS if figure == "ecl" else {"A": 300, "B": 700}
    pairs = ([{"fit": posterior(), "portfolio": book, "lgd": 0.5} for _ in "ab"] for _ in range(30))
    found = pd.DataFrame(cb.movement(*pair, figure, k).loc["fit"] for k, pair in enumerate(pairs))
    assert found["mcse"].mean() == pytest.approx(np.sqrt(np.mean(found["amount"] ** 2)), rel=0.4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"portfolio": LOANS.drop(columns="loan_id")}, "after: The loans have no ids.*loan_id"),
        ({"portfolio": LOANS.assign(loan_id=list("abca"))}, "after: .*'a' is a duplicate"),
        (
            {"portfolio": LOANS.assign(loan_id=["a", None, "c", "d"])},
            "after: .*Give every loan its id",
        ),
        ({"portfolio": LOANS.drop(columns="loan_id").set_axis(list("abca"))}, "'a' is a duplicate"),
        ({"portfolio": LOANS.assign(bucket="Z")}, "after: Loan a has the bucket 'Z'"),
        ({"senarios": None}, "Did you mean 'scenarios'"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(cb.DataError, match=message):
        cb.movement(BEFORE, BEFORE | change)


def test_the_waterfall_runs_from_the_opening_figure_to_the_closing_one():
    matplotlib.use("agg")
    table = cb.movement(BEFORE, BEFORE | {"portfolio": LOANS[:3], "lgd": 0.9}, seed=1)
    opening, closed, assumptions, closing = cb.plots.movement(table).patches
    assert opening.get_width() == closed.get_x() == table.loc["opening", "amount"]
    assert assumptions.get_x() + assumptions.get_width() == pytest.approx(closing.get_width())
    matplotlib.pyplot.close("all")


def test_the_command_gives_the_same_steps_and_records_both_dates(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cb.save(CYCLE, "fit.nc")
    LOANS.to_csv("old.csv", index=False)
    LOANS[1:].assign(stage=2).to_csv("new.csv", index=False)
    words = "movement fit.nc --before-portfolio old.csv --after-portfolio new.csv --lgd 0.5"
    words = [*words.split(), "--after-lgd", "0.6", "--seed", "1"]
    assert main([*words, "--json", "-o", "out.xlsx", "-o", "out.html", "-o", "out.csv"]) == 0
    before = {"fit": CYCLE, "portfolio": "old.csv", "lgd": 0.5}
    expected = cb.movement(before, before | {"portfolio": "new.csv", "lgd": 0.6}, seed=1)["amount"]
    shown = pd.DataFrame(json.loads(capsys.readouterr().out)["steps"]).T
    sheets = pd.read_excel("out.xlsx", sheet_name=None)
    for table in (shown, sheets["table"], pd.read_csv("out.csv")):
        np.testing.assert_allclose(table["amount"], expected)
    assert {"old.csv", "new.csv", "fit.nc"} == set(sheets["inputs"]["name"])
    assert "By stage" in (tmp_path / "out.html").read_text()
    assert (
        main([*words, "-o", "old.csv"]) == main([*words, "--figure=capital", "--no-discount"]) == 2
    )


@pytest.mark.parametrize("column", [{}, {"borrower": list("xy")}, {"stage": 1}])
def test_a_grade_that_the_earlier_fit_lacks_holds_nothing_else_back(column):
    old = tape(("a", "A", 100, 1, 1)).drop(columns="stage")
    new = tape(("a", "C", 200, 1, 1), ("b", "A", 1000, 1, 1)).drop(columns="stage")
    before = {"fit": flat(A=0.01, B=0.1), "portfolio": old, "lgd": 1}
    after = {"fit": flat(A=0.01, B=0.1, C=0.2), "portfolio": new.assign(**column), "lgd": 1}
    expected = {"balance": 1, "new_loans": 10, "fit": 38}
    assert steps(cb.movement(before, after, seed=1)) == pytest.approx(expected)


def test_a_cured_loan_with_no_term_is_no_change_of_balance():
    old, new = (
        tape(("a", "B", 100, 0, 3), ("b", "A", 1, 1, 1)),
        tape(("a", "B", 100, 2, 1), ("b", "A", 1, 1, 1)),
    )
    before = {"fit": flat(A=0.01, B=0.1), "portfolio": old, "lgd": 1}
    assert steps(cb.movement(before, before | {"portfolio": new})) == pytest.approx({"stage": -90})


def test_swapped_dates_are_questioned():
    with pytest.warns(cb.DataWarning, match="2025-12-31, and after for 2024-12-31"):
        cb.movement(BEFORE | {"portfolio": LOANS.assign(as_of="2025-12-31")}, BEFORE)


def test_a_loan_of_a_pool_is_no_total_whatever_its_size():
    bank = cb.combine({"Firms": flat(A=0.01, B=0.1), "Cards": flat(all=0.05)}, 0.5)
    loans = tape(("a", "A", 100, 1, 1), ("b", "B", 200, 1, 1), ("c", "all", 300, 1, 1))
    loans["sector"] = ["Firms", "Firms", "Cards"]
    before = {"fit": bank, "portfolio": loans[:2], "lgd": 1}
    found = steps(cb.movement(before, before | {"portfolio": loans}, seed=1))
    assert found == pytest.approx({"new_loans": 15})


def test_other_weights_of_the_same_models_are_an_assumption():
    fits = {"low": flat(A=0.01, B=0.1), "high": flat(A=0.03, B=0.1)}
    before = {"fit": fits, "portfolio": tape(("a", "A", 100, 1, 1)), "lgd": 1}
    before["model_weights"] = {"low": 0.5, "high": 0.5}
    after = before | {"model_weights": {"low": 0.25, "high": 0.75}}
    assert steps(cb.movement(before, after, seed=1)) == pytest.approx({"assumptions": 0.5})
