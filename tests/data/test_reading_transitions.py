"""One matrix, in the forms that people publish."""

import numpy as np
import pandas as pd
import pytest
from support import shared

import creditbayes as cb

pytestmark = pytest.mark.filterwarnings("error::creditbayes.DataWarning")
GRADES = ["BBB", "BB", "B"]
SHARES = [[0.9, 0.08, 0.017, 0.003], [0.06, 0.85, 0.078, 0.012], [0.005, 0.085, 0.86, 0.05]]
MATRIX = pd.DataFrame(SHARES, pd.Index(GRADES, name="from"), [*GRADES, "D"])
COUNTS = MATRIX.mul([2000, 1000, 400], axis=0).round().astype(int)
LONG = COUNTS.rename_axis(columns="to").stack().rename("count").reset_index()
YEARS = pd.concat([LONG.assign(year=2001), LONG.assign(year=2002)])
WHOLE = np.vstack([SHARES, [0, 0, 0, 1]])
SPREADS = (
    (90 * MATRIX).assign(NR=10).to_csv().replace(",10\n", ",10\n,(4.1),(1.6),(0.7),(0.2),(1)\n")
)
FORMS = {
    "alphabetical": MATRIX.sort_index().sort_index(axis=1).to_csv(),
    "transposed counts": COUNTS.T.to_csv(),
    "transposed shares": MATRIX.T.to_csv(),
    "long shares": LONG.assign(count=MATRIX.stack().values).to_csv(index=False),
    "long by year": YEARS.to_csv(index=False),
    "long by name": LONG.set_axis(["Rating at start", "Rating at end", "n"], axis=1).to_csv(),
    "a row for each borrower": LONG.loc[LONG.index.repeat(LONG["count"]), ["from", "to"]].to_csv(),
    "no header": pd.DataFrame(WHOLE).to_csv(index=False, header=False),
    "labels and no header": MATRIX.to_csv(header=False),
    "positions": pd.DataFrame(WHOLE).to_csv(index=False),
    "positions on both sides": pd.DataFrame(WHOLE).to_csv(),
    "labels last, and a remark": MATRIX.assign(grade=GRADES, note="ok").to_csv(index=False),
    "headings in lower case": MATRIX.rename(columns=str.lower).to_csv(),
    "standard deviations": SPREADS,
}


def fit(grades=GRADES):
    pds = dict(zip(grades, MATRIX["D"], strict=True))
    return cb.fix(cb.AR1Factor(), rho=0.12, theta=0.6, factor=0, pd=pds)


def stressed(fit, matrix):
    curves = cb.lifetime_pd(fit, 5, matrix, {"factor": [-2, -2, -1]}, seed=1)
    return curves["cumulative_pd"][-1].values


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_matrix(saved, form):
    grades = GRADES if form.startswith(("no header", "positions")) else None
    found = cb.read_transitions(saved(FORMS[form]), grades)
    assert found.index.tolist() == GRADES
    np.testing.assert_allclose(found, SHARES)
    pd.testing.assert_frame_equal(cb.read_transitions(found), found)


def test_a_stressed_pd_with_and_without_the_default_column():
    matrices = MATRIX, MATRIX[GRADES].div(1 - MATRIX["D"], axis=0)
    found = [stressed(fit(), matrix)[0] for matrix in matrices]
    assert found == pytest.approx([0.1011, 0.1032], abs=3e-4)


@pytest.mark.usefixtures("few_paths")
@pytest.mark.parametrize("names", [GRADES, ["2", "9", "10"], ["good", "fair", "poor"]])
@pytest.mark.parametrize("order", [[2, 1, 0], [1, 0, 2], [2, 0, 1]])
@pytest.mark.parametrize("has_default", [True, False])
def test_the_order_of_the_rows_changes_no_stressed_pd(saved, names, order, has_default):
    matrix = MATRIX if has_default else MATRIX[GRADES].div(1 - MATRIX["D"], axis=0)
    expected = stressed(fit(), matrix)
    shuffled = matrix.iloc[order, [*order, 3][: matrix.shape[1]]]
    renamed = dict(zip(GRADES, names, strict=True))
    path = saved(shuffled.rename(index=renamed, columns=renamed).to_csv())
    np.testing.assert_allclose(stressed(fit(names), path), expected)


@pytest.mark.usefixtures("few_paths")
def test_a_matrix_for_five_years_is_questioned_and_can_be_converted(saved):
    five = pd.DataFrame(np.linalg.matrix_power(WHOLE, 5)[:3], MATRIX.index, MATRIX.columns)
    with pytest.raises(cb.DataWarning, match=r"says 'Five-year'.*years=5"):
        cb.read_transitions(saved("Five-year rates,,,,\n" + five.to_csv()))
    for source in (five, cb.read_transitions(five)):
        with pytest.raises(cb.DataWarning, match=r"another span.*years=5"):
            stressed(fit(), source)
    found = stressed(fit(), cb.read_transitions(five, years=5))
    np.testing.assert_allclose(found, stressed(fit(), MATRIX))
    assert stressed(fit(), cb.read_transitions(five, years=1))[0] > found[0]


def test_advice_on_a_matrix_says_where_its_option_goes(saved):
    with pytest.raises(cb.DataError, match="grades="):
        cb.read_transitions(saved(FORMS["no header"]))
    both = LONG.assign(issuers=LONG["count"])
    with pytest.raises(cb.DataError, match=r"'value': 'count'.*option to read_transitions"):
        stressed(fit(), both)
    np.testing.assert_allclose(cb.read_transitions(both, columns={"value": "count"}), SHARES)


def test_yearly_counts_are_a_history():
    data = cb.read(YEARS)
    assert data["bucket"].values.tolist() == GRADES
    assert data["obligors"].values.tolist() == [[2000, 1000, 400]] * 2
    assert data["defaults"].values.tolist() == [[6, 12, 20]] * 2


def test_a_default_column_that_is_a_year_end_state_is_questioned():
    path = shared("data/esma_sp_transitions.csv")
    with pytest.raises(cb.DataWarning, match="state at the year's end"):
        cb.read(path)
    assert cb.read(path, basis="flow")["defaults"].sum() == 808


def test_published_matrices():
    moodys = cb.read_transitions(shared("data/as_saved/transitionMoody.csv"))
    assert moodys.index[[0, -1]].tolist() == ["Aaa", "C"]
    grades = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC"]
    jarrow = cb.read_transitions(shared("data/as_saved/JLT.csv"), grades)
    assert jarrow.loc["A", "default"] == pytest.approx(0.0009, rel=0.01)


def test_a_matrix_whose_lines_end_in_another_separator(saved):
    path = saved("G1,0.90,0.08,0.02;\nG2,0.10,0.80,0.10;\nNP,0,0,1;\n;\n")
    assert cb.read_transitions(path)["default"].to_dict() == pytest.approx({"G1": 0.02, "G2": 0.1})
