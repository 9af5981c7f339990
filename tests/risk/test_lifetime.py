"""Lifetime PD and expected credit loss, against published and hand-computed values."""

import warnings

import numpy as np
import pandas as pd
import pytest
from closed_forms import collateral_lgd, conditional_rate, quarterly, with_draws
from matplotlib.figure import Figure
from scipy import stats
from support import rates, shared

import creditbayes as cb

PERSISTENT = cb.fix(cb.AR1Factor(), pd=0.02, rho=0.12, theta=0.6, factor=-1)
FLAT = cb.fix(cb.SingleFactor(), pd={"A": 0.01, "B": 0.1}, rho=0)
MATRIX = pd.DataFrame([[0.9, 0.09, 0.01], [0.2, 0.7, 0.1]], ["A", "B"], ["A", "B", "D"])


def cumulative(*arguments, **options):
    return cb.lifetime_pd(*arguments, seed=1, **options)["cumulative_pd"].values


def test_survival_is_averaged_along_the_paths():
    curves = cb.lifetime_pd(PERSISTENT, 5, seed=1)
    expected = np.array([2.9572, 5.4530, 7.6506, 9.6584, 11.5417]) / 100
    assert curves["cumulative_pd"].values.ravel() == pytest.approx(expected, rel=0.001)
    assert curves["marginal_pd"].values.ravel() == pytest.approx(
        np.diff(expected, prepend=0), rel=0.002
    )
    assert "stay in their grade" in curves.attrs["notes"]
    ax = cb.plots.lifetime_pd(curves, ax=Figure().add_subplot())
    assert ax.lines[0].get_ydata() == pytest.approx(expected, rel=0.001)


def test_quarters_add_up_to_years_and_a_stock_is_refused():
    fit = cb.fix(cb.SingleFactor(), quarterly(0.01, "flow"), pd=0.01, rho=0.1)
    assert cumulative(fit, 2).ravel() == pytest.approx(1 - 0.99 ** np.array([4, 8]), rel=0.002)
    with pytest.raises(cb.DataError, match="yearly"):
        cb.lifetime_pd(fit, 2, MATRIX)
    with pytest.raises(cb.DataError, match="no lifetime PD"):
        cb.lifetime_pd(cb.fix(cb.SingleFactor(), rates([0.01, 0.02], "stock"), pd=0.01, rho=0.1), 2)


def test_the_model_carries_on_after_a_short_scenario():
    first = conditional_rate(0.02, 0.12, -2)
    later = cumulative(cb.fix(cb.AR1Factor(), pd=0.02, rho=0.12, theta=0.6, factor=-2), 2).ravel()
    found = cumulative(PERSISTENT, 3, scenario={"factor": [-2]}).ravel()
    assert found == pytest.approx(first + (1 - first) * np.r_[0, later], rel=0.002)


@pytest.mark.lengthy
def test_belkins_matrix():
    path = shared("reference/belkin_1998.csv")
    matrix = pd.read_csv(path, index_col=0)
    fit = cb.fix(cb.SingleFactor(), pd=matrix["D"] / matrix.sum(axis=1), rho=0.0163)
    found = 100 * cumulative(fit, 5, path)[[2, 4], 2:]
    expected = [
        [0.2295, 0.7657, 4.0721, 14.7774, 43.1201],
        [0.5436, 1.7858, 7.9011, 23.3631, 54.9082],
    ]
    np.testing.assert_allclose(found, expected, rtol=0.003)
    stressed = 100 * cumulative(fit, 3, matrix, scenario={"factor": [-1, -1, 0]})[2, 2:]
    np.testing.assert_allclose(stressed, [0.3052, 1.0089, 5.1223, 17.5114, 48.4691], rtol=0.003)


@pytest.mark.parametrize(
    "matrix",
    [
        MATRIX,
        MATRIX.to_numpy(),
        100 * MATRIX,
        MATRIX.mul([3000, 700], axis=0).round(),
        MATRIX.mul([3000, 700], axis=0).round().assign(Total=[3000, 700]),
        MATRIX.iloc[::-1, ::-1],
        pd.concat([MATRIX, pd.DataFrame([[0, 0, 1]], ["D"], MATRIX.columns)]),
        (80 * MATRIX).assign(NR=20).rename(columns={"D": "Default"}),
        MATRIX.map("{:.1%}".format).rename_axis("From").reset_index(),
    ],
)
@pytest.mark.usefixtures("few_paths")
def test_a_matrix_as_people_save_it(matrix):
    chain = np.linalg.matrix_power(np.r_[MATRIX.to_numpy(), [[0, 0, 1]]], 4)
    assert cumulative(FLAT, 4, matrix)[-1] == pytest.approx(chain[:2, 2])


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (MATRIX.replace(0.7, 0.6), "row of 'B' adds up to 0.9"),
        ((100 * MATRIX).round().replace(70, 60), "row of 'B' adds up to 90"),
        (MATRIX.rename(index={"B": "C"}, columns={"B": "C"}), "'C', which the fit lacks"),
        (MATRIX.iloc[:1], "no row for 'B'"),
        (MATRIX.replace(0.01, -0.01), "negative"),
        (np.eye(2), "one more for default"),
    ],
)
def test_a_matrix_that_cannot_be_right_is_refused(matrix, message):
    with pytest.raises(cb.DataError, match=message):
        cb.lifetime_pd(FLAT, 2, matrix)


def loan(**terms):
    usual = {"exposure": 100, "lgd": 0.45, "maturity": 5, "interest_rate": 0.05, "stage": 2}
    return pd.DataFrame([usual | {"amortisation": "linear"} | terms])


def test_the_reference_loan():
    table = cb.expected_credit_loss(
        PERSISTENT, pd.concat([loan(stage=s) for s in (1, 2, 3)]), seed=1
    )
    assert table["ecl"].tolist() == pytest.approx([1.26739, 3.02503, 45], rel=0.001)
    assert table.iloc[0][["ecl_12m", "ecl_lifetime"]].tolist() == pytest.approx(
        [1.26739, 3.02503], rel=0.001
    )
    assert table.attrs["by_stage"][2]["ecl"] == pytest.approx(3.02503, rel=0.001)
    assert table.attrs["total"] == pytest.approx(table["ecl"].sum())


def test_an_annuity_and_a_part_of_a_year():
    payment = 100 * 0.05 / (1 - 1.05**-3)
    balances = [100, 105 - payment, (105 - payment) * 1.05 - payment]
    annuity = sum(0.45 * 0.1 * 0.9**t * b / 1.05 ** (t + 1) for t, b in enumerate(balances))
    bullet = 45 * (0.1 / 1.05 + 0.9 * (1 - 0.9**0.5) / 1.05**1.5)
    loans = pd.concat(
        [loan(amortisation="annuity", maturity=3), loan(amortisation="bullet", maturity=1.5)]
    )
    table = cb.expected_credit_loss(FLAT, loans.assign(bucket="B"), seed=1)
    assert table["ecl"].tolist() == pytest.approx([annuity, bullet])


def test_weighted_scenarios_and_what_is_assumed():
    loans = pd.DataFrame({"exposure": [100]})
    scenarios = {"base": None, "bad": {"factor": [-3]}}
    with pytest.warns(cb.ReliabilityWarning, match="maturity is taken as one year"):
        table = cb.expected_credit_loss(
            PERSISTENT, loans, 0.5, scenarios=scenarios, weights={"base": 0.8, "bad": 0.2}
        )
    expected = 50 * (0.8 * 0.029572 + 0.2 * conditional_rate(0.02, 0.12, -3))
    assert table.attrs["total"] == pytest.approx(expected, rel=0.001)
    assert all(word in table.attrs["notes"] for word in ("discounted", "stage 1", "bullet"))
    with pytest.raises(cb.DataError, match="add up to 1"):
        cb.expected_credit_loss(PERSISTENT, loan(), scenarios=scenarios, weights=[0.8, 0.8])
    with pytest.raises(cb.DataError, match="Name each scenario"):
        cb.expected_credit_loss(PERSISTENT, loan(), scenarios={"factor": [-3]})


def test_a_models_own_lgd_rises_with_its_defaults():
    model = cb.CorrelatedLGD(factors=1)
    fit = cb.fix(model, pd=0.02, rho=0.2, cover=-0.3, cover_scale=0.3)
    found = cb.expected_credit_loss(
        fit, loan(maturity=1, interest_rate=0).drop(columns="lgd"), seed=1
    )
    expected = stats.norm.expect(
        lambda y: conditional_rate(0.02, 0.2, y) * collateral_lgd(-0.3 + 0.3 * y, 0.3), lb=-9, ub=9
    )
    assert found["ecl"].item() == pytest.approx(100 * expected, rel=0.003)


def uncertain(pds):
    fit = with_draws(
        cb.fix(cb.SingleFactor(), pd=dict.fromkeys(pds, 0.01), rho=0.1),
        pd=np.column_stack(list(pds.values())),
    )
    fit["sample_stats"] = fit["posterior"].to_dataset()[[]]
    return fit


def test_the_intervals_are_the_posteriors():
    fit = uncertain({"A": np.linspace(0.01, 0.03, 101)})
    curves = cb.lifetime_pd(fit, 1, seed=1)
    ends = [curves[f"cumulative_pd_{end}"].item() for end in ("low", "high")]
    assert ends == pytest.approx([0.011, 0.029], rel=0.01)
    table = cb.expected_credit_loss(fit, loan(maturity=1, interest_rate=0, lgd=1), seed=1)
    assert table.attrs["interval"] == pytest.approx([1.1, 2.9], rel=0.01)


def test_a_grades_margin_is_its_posteriors_upper_point():
    draws = np.linspace(0.01, 0.03, 101)
    row = cb.grades(uncertain({"A": draws}), 0.8).loc["A"]
    assert row[["pd", "margin", "pd_with_margin"]].tolist() == pytest.approx([0.02, 0.006, 0.026])


@pytest.mark.parametrize(
    ("names", "order", "rises"),
    [
        (["BBB", "AA", "B"], None, True),
        (["Grade 2", "Grade 1", "Grade 10"], None, True),
        (["2", "3", "1"], None, True),
        (["BBB", "AA", "B"], False, False),
        (["oil", "food", "cars"], None, False),
        (["oil", "food", "cars"], ["food", "oil", "cars"], True),
    ],
)
def test_ordered_grades_are_pooled_by_precision(names, order, rises):
    noise = np.random.default_rng(0).normal(size=(3, 2000))
    probits = np.array([[-2.8], [-2.3], [-1.0]]) + np.array([[0.01], [0.1], [0.1]]) * noise
    table = cb.grades(
        uncertain(dict(zip(names, stats.norm.cdf(probits), strict=True))), order=order
    )
    expected = -2.8 + 0.5 / 101 if rises else -2.3
    assert stats.norm.ppf(table.loc[names[1], "pd"]) == pytest.approx(expected, abs=0.01)
    assert table["pd_with_margin"].is_monotonic_increasing or not rises


def test_a_default_correlation_gives_its_asset_correlation_back():
    assert cb.formulas.asset_correlation(0.01, 0.05) == pytest.approx(0.31452, abs=1e-5)
    rho = np.array([0, 0.02, 0.5, 0.95])
    there = cb.formulas.default_correlation(0.002, rho, other_pd=0.1)
    assert cb.formulas.asset_correlation(0.002, there, other_pd=0.1) == pytest.approx(rho, abs=1e-6)
    with pytest.raises(cb.DataError, match="what these PDs allow"):
        cb.formulas.asset_correlation(0.002, 0.5, other_pd=0.1)


def test_an_order_that_the_data_contradict_gets_a_warning():
    low = np.random.default_rng(0).uniform(0.01, 0.02, 1000)
    fit = uncertain({"x": low, "y": 10 * low})
    with pytest.warns(cb.ReliabilityWarning, match="contradict that order"):
        cb.grades(fit, order=["y", "x"])
    with warnings.catch_warnings(action="error"):
        cb.grades(fit, order=["x", "y"])


def test_a_loan_in_default_needs_no_grade_that_the_fit_knows():
    loans = pd.DataFrame({"bucket": ["D", "B"], "exposure": 100, "maturity": 1, "stage": [3, 1]})
    with warnings.catch_warnings(action="error"):
        table = cb.expected_credit_loss(FLAT, loans.assign(pd=[1, 0.1]), 0.4, seed=1)
    assert table["bucket"].tolist() == ["D", "B"]
    assert table["ecl"].tolist() == pytest.approx([40, 4])
    assert table.attrs["by_bucket"]["D"]["ecl"] == pytest.approx(40)
    for lgd, stage in (({"A": 0.3, "B": 0.4}, 3), (0.4, 2)):
        with pytest.raises(cb.DataError, match="bucket 'D', which the fit does not know"):
            cb.expected_credit_loss(FLAT, loans.assign(stage=stage), lgd)
