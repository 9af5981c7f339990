"""Pluto and Tasche's bounds, and the one-period tests of a PD."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import shared

import creditbayes as cb
from creditbayes import formulas
from creditbayes.classical import pd_tests, pluto_tasche


def test_published_one_period_bounds():
    rows = pd.read_csv(shared("reference/pluto_tasche.csv")).query("periods == 1")
    misprint = (rows["table"] == 4) & (rows["confidence"] == 0.75)
    rows.loc[misprint, "upper_bound"] = 0.00638
    cases = rows["table"].map({1: 1, 2: 1, 3: 1, 4: 4, 5: 4, 6: 4, 7: 7, 8: 8})
    for _, case in rows.groupby(cases):
        grades = case.groupby("grade").first()
        expected = case.pivot(index="grade", columns="confidence", values="upper_bound")
        found = pluto_tasche(
            grades["obligors"], grades["defaults"], expected.columns, rho=grades["rho"].iloc[0]
        )
        np.testing.assert_allclose(found, expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize("size", [10, 10**4, 10**7])
def test_no_defaults_have_a_closed_form(size):
    assert pluto_tasche(size, 0, 0.9) == pytest.approx(1 - 0.1 ** (1 / size))
    assert pluto_tasche(size, 0, 0.9, periods=4) == pytest.approx(1 - 0.1 ** (0.25 / size))
    assert pluto_tasche(size, size, 0.9, rho=0.1) == 1


def test_a_huge_pool_tends_to_vasicek():
    bound = pluto_tasche(10**7, 10**5, 0.95, rho=0.12)
    assert formulas.vasicek_cdf(0.01, bound, 0.12) == pytest.approx(0.05, rel=1e-3)


@pytest.mark.parametrize(("rho", "theta"), [(0.12, 0.3), (0.001, 0.0), (0.4, 0.9)])
def test_five_periods_against_an_exact_recursion(rho, theta):
    """Carry the joint law of the factor and the defaults so far, up to the 3 observed."""
    levels = np.array([0.5, 0.9, 0.999])
    y, step = np.linspace(-8, 8, 321, retstep=True)
    move = step * stats.norm.pdf(y, theta * y[:, None], np.sqrt(1 - theta**2))
    so_far = np.arange(4)

    def confidence(bound):
        chance = formulas.conditional_pd(bound, rho, y)[:, None, None]
        more = stats.binom.pmf(so_far - so_far[:, None], 800 - so_far[:, None], chance)
        mass = np.outer(step * stats.norm.pdf(y), so_far == 0)
        for _ in range(5):
            mass = move.T @ np.einsum("yi,yij->yj", mass, more)
        return 1 - mass.sum()

    bounds = pluto_tasche(800, 3, levels, rho=rho, periods=5, theta=theta)
    for level, bound in zip(levels, bounds, strict=True):
        assert confidence(0.998 * bound) < level < confidence(1.002 * bound)


def test_worked_p_values():
    tests = pd_tests(1000, 19, 0.01, rho=0.1).loc["0"]
    assert tests.loc["binomial", "p_too_low"] == pytest.approx(0.00690, abs=5e-6)
    assert tests.loc["correlated_binomial", "p_too_low"] == pytest.approx(0.14405, abs=5e-6)


def test_p_values_by_name_against_scipy():
    tests = pd_tests({"A": 900, "B": 50, "C": 0}, [0, 9, 0], {"C": 0.5, "B": 0.1, "A": 0.004})
    for bucket, n, k, given in ("A", 900, 0, 0.004), ("B", 50, 9, 0.1):
        sides = [stats.binomtest(k, n, given, side).pvalue for side in ("greater", "less")]
        posterior = stats.beta(k + 0.5, n - k + 0.5)
        for test, expected in (
            ("binomial", sides),
            ("jeffreys", [posterior.cdf(given), posterior.sf(given)]),
        ):
            found = tests.loc[(bucket, test), ["p_too_low", "p_too_high", "p_two_sided"]]
            np.testing.assert_allclose(found, [*expected, 2 * min(expected)])
    assert tests.loc["C", "p_two_sided"].isna().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pluto_tasche([0, 2], [100, 400], 0.9), "comes first"),
        (lambda: pluto_tasche([100, 400], [1], 0.9), "each of the 2"),
        (lambda: pluto_tasche([], [], 0.9), "empty"),
        (lambda: pluto_tasche(100, 0, 90), "confidence"),
        (lambda: pluto_tasche(100, 0, 0.9, rho=1), "rho"),
        (lambda: pluto_tasche(100, 0, 0.9, periods=0), "periods"),
        (lambda: pd_tests(100, 0.02, 0.01), "whole number"),
        (lambda: pd_tests([100, 200], [1, 2], 0.01), "each of the 2"),
        (lambda: pd_tests(100, 1, "1%"), "pd"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cb.DataError, match=message):
        call()


@pytest.mark.filterwarnings("error::creditbayes.DataWarning")
def test_grades_given_worst_first():
    obligors = pd.Series({"BBB": 400, "BB+": 200, "B": 80, "CCC": 20})
    defaults = pd.Series([0, 0, 2, 3], obligors.index)
    expected = pluto_tasche(obligors.tolist(), defaults.tolist(), 0.9)
    for order in ([3, 2, 1, 0], [2, 1, 0, 3]):
        found = pluto_tasche(obligors.iloc[order], defaults, 0.9)
        np.testing.assert_allclose(found, expected[order])
    with pytest.warns(cb.DataWarning, match="worst first"):
        pluto_tasche([20, 80, 200, 400], [3, 2, 0, 0], 0.9)
    pluto_tasche([100, 400, 300], [1, 2, 1], 0.9)


@pytest.mark.parametrize("kind", [list, np.array, pd.Series])
def test_separate_lists_of_counts_are_no_history(kind):
    with pytest.raises(cb.DataError, match="one table"):
        cb.classical.mle(kind([2, 5, 1]), kind([100, 100, 100]))
