import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from creditbayes import DataError
from creditbayes.formulas import CohortBook, foreclosure_lgd

FORECLOSURES, RATES = [0.003, 0.004, 0.01], [0.01, 0.02, 0.04]
RATIOS = np.array([0.3, 0.2, 0.25])


def test_flat_prices_leave_the_plain_ratio():
    assert foreclosure_lgd(0.003, 0.01) == pytest.approx(0.3)
    assert_allclose(foreclosure_lgd(FORECLOSURES, RATES, [150] * 3), RATIOS)


def test_a_fall_that_hits_every_loan_raises_the_lgd_in_proportion():
    assert_allclose(foreclosure_lgd(FORECLOSURES, RATES, [100, 100, 80]), RATIOS / [1, 1, 0.8])


def test_earlier_prices_are_weighted_by_the_loans_ages():
    book = CohortBook(term=2, inflow=1.2)
    shares = book.age_shares(RATES)
    gains = np.array([[4 / 2, 4 / 1], [5 / 4, 5 / 2], [3 / 5, 3 / 4]])
    proxy = foreclosure_lgd(FORECLOSURES, RATES, [9, 1, 2, 4, 5, 3], book=book)
    assert_allclose(proxy, RATIOS / (shares * gains).sum(axis=1))

    first, second, _ = book.extract(RATES, RATIOS).changes[:, 0]
    twice_above = stats.multivariate_normal([-first, -first - second], [[25, 25], [25, 26]])
    loans = np.array([1.2 * stats.norm.cdf(second / 5), twice_above.cdf([0, 0])])
    assert_allclose(shares[2], loans / loans.sum())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.01, 0), "default_rate"),
        ((3, 0.1), "foreclosure_rate"),
        ((FORECLOSURES, RATES, [1, 1]), "covers every period"),
        ((FORECLOSURES, RATES, [1, 0, 1]), r"house_price\[1\]"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(DataError, match=message):
        foreclosure_lgd(*arguments)
