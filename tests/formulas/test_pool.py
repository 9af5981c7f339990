import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from creditbayes import formulas as f


def test_worked_values():
    assert_array_equal(f.pool_quantile(0.999, [100, 1000], 0.01, 0.2), [16, 147])
    assert_allclose(f.pool_sf(18, 1000, 0.01, [0.1, 0]), [0.14405, 0.00690], atol=5e-6)


@pytest.mark.parametrize(
    ("k", "n", "pd", "rho"),
    [
        (0, 1, 0.3, 0.2),
        (3, 50, 0.02, 0.12),
        (400, 1000, 0.001, 0.05),
        (0, 10**7, 0.001, 0.9),
        (2, 10**6, 0.05, 0.6),
        (10**5, 10**7, 0.01, 1e-6),
        (10**6, 10**7, 0.01, 0.2),
    ],
)
def test_against_a_fine_sum_over_the_factor(k, n, pd, rho):
    y, step = np.linspace(-18, 18, 60_001, retstep=True)
    rate = special.ndtr((special.ndtri(pd) - np.sqrt(rho) * y) / np.sqrt(1 - rho))
    binomial, weights = stats.binom(n, np.maximum(rate, 1e-200)), stats.norm.pdf(y) * step
    assert_allclose(f.pool_pmf(k, n, pd, rho), binomial.pmf(k) @ weights, rtol=1e-7)
    assert_allclose(f.pool_cdf(k, n, pd, rho), binomial.cdf(k) @ weights, rtol=1e-8)
    assert_allclose(f.pool_sf(k, n, pd, rho), binomial.sf(k) @ weights, rtol=1e-8)


@pytest.mark.parametrize("rho", [0, 1e-20, 1e-9, 0.1, 0.9, 1 - 1e-9, 1])
def test_the_distribution_is_whole_and_consistent(rho):
    k = np.arange(61)
    pmf = f.pool_pmf(k, 60, 0.05, rho)
    assert pmf @ k == pytest.approx(3, rel=1e-9)
    assert_allclose(f.pool_cdf(k, 60, 0.05, rho), pmf.cumsum(), rtol=1e-8)
    assert_allclose(f.pool_sf(k - 1, 60, 0.05, rho), pmf[::-1].cumsum()[::-1], rtol=1e-8)


def test_independent_obligors_are_binomial():
    q = [0.001, 0.5, 0.999, 1]
    assert_array_equal(f.pool_quantile(q, 500, 0.1, 0), stats.binom.ppf(q, 500, 0.1))
    assert_allclose(f.pool_pmf([0, 50, 200], 500, 0.1, 0), stats.binom.pmf([0, 50, 200], 500, 0.1))


def test_a_uniform_rate_gives_uniform_counts_at_any_size():
    n = np.array([9, 10**4 - 1, 10**9 - 1])
    assert_allclose(f.pool_pmf(n // 3, n, 0.5, 0.5), 1 / (n + 1), rtol=1e-5)
    assert_allclose(f.pool_cdf(n // 3, n, 0.5, 0.5), (n // 3 + 1) / (n + 1), rtol=1e-7)
    assert f.pool_quantile(0.7, 9, 0.5, 0.5) == 6


def test_a_huge_pool_approaches_the_limit():
    assert f.pool_quantile(0.999, 10**9, 0.01, 0.2) / 1e9 == pytest.approx(0.145525, abs=5e-7)


def test_certain_outcomes():
    assert_array_equal(f.pool_pmf([0, 5, 0], [5, 5, 0], [0, 1, 0.3], 0.2), 1)
    assert_array_equal(f.pool_quantile(0.9, [5, 5, 0], [0, 1, 0.3], 0.2), [0, 5, 0])
    assert_array_equal(f.pool_quantile([0, 1, 1], 5, [0.1, 0.1, 0], 0.2), [0, 5, 0])
