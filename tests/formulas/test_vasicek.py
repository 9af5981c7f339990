import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from creditbayes import formulas as f

CASES = [(0.01, 0.2), (1e-6, 0.05), (0.4, 0.7), (0.9, 1e-3)]


def test_worked_values():
    assert f.vasicek_quantile(0.999, 0.02, 0.1) == pytest.approx(0.128237, abs=5e-7)
    assert f.vasicek_quantile(0.999, 0.01, 0.2) == pytest.approx(0.145525, abs=5e-7)
    assert f.vasicek_expected_shortfall(0.999, 0.01, 0.2) == pytest.approx(0.1814, abs=5e-5)
    expected = [0.073424, 0.014287, 0.001707]
    assert_allclose(f.conditional_pd(0.02, 0.12, [-2, 0, 2]), expected, atol=5e-7)


@pytest.mark.parametrize(("pd", "rho"), CASES)
def test_the_probit_of_the_rate_is_normal(pd, rho):
    probit = stats.norm(stats.norm.ppf(pd) / np.sqrt(1 - rho), np.sqrt(rho / (1 - rho)))
    q = np.array([1e-6, 0.1, 0.5, 0.999])
    z = probit.ppf(q)
    rate = stats.norm.cdf(z)
    assert_allclose(f.vasicek_quantile(q, pd, rho), rate, rtol=1e-10)
    assert_allclose(f.vasicek_cdf(rate, pd, rho), q, rtol=1e-9)
    assert_allclose(f.vasicek_pdf(rate, pd, rho), probit.pdf(z) / stats.norm.pdf(z), rtol=1e-9)
    assert_allclose(f.implied_factor(pd, rho, rate), stats.norm.isf(q), atol=1e-9)


@pytest.mark.parametrize(("pd", "rho"), [*CASES, (0.001, 0.9999)])
@pytest.mark.parametrize("q", [0.5, 0.999])
def test_expected_shortfall_is_the_mean_of_the_tail(q, pd, rho):
    def integrand(y):
        return f.conditional_pd(pd, rho, y) * np.exp(-y * y / 2) / np.sqrt(2 * np.pi)

    top = stats.norm.isf(q)
    cliff = np.clip(stats.norm.ppf(pd) / np.sqrt(rho), -11, top)
    tail = integrate.quad(integrand, -12, top, points=[cliff], epsabs=0, epsrel=1e-11)[0]
    assert f.vasicek_expected_shortfall(q, pd, rho) == pytest.approx(tail / (1 - q), rel=1e-9)


@pytest.mark.parametrize("rho", [0.03, 0.5, 0.999])
def test_default_correlation_against_the_bivariate_normal(rho):
    both = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(stats.norm.ppf([0.02, 0.1]))
    expected = (both - 0.002) / np.sqrt(0.02 * 0.98 * 0.1 * 0.9)
    assert f.default_correlation(0.02, rho, other_pd=0.1) == pytest.approx(expected, rel=1e-8)
    assert f.default_correlation(0.5, rho) == pytest.approx(2 * np.arcsin(rho) / np.pi, rel=1e-11)


def test_edges_take_their_limits():
    assert_array_equal(f.conditional_pd([0, 0.3, 1], 0, -5), [0, 0.3, 1])
    assert_array_equal(f.conditional_pd(0.5, 1, [-1, 0, 1]), [1, 0.5, 0])
    assert_array_equal(f.vasicek_cdf([0, 0.29, 0.3], 0.3, 0), [0, 0, 1])
    assert_array_equal(f.vasicek_cdf([0, 0.5, 1], 0.25, 1), [0.75, 0.75, 1])
    assert_array_equal(f.vasicek_quantile([0, 0.75, 0.76, 1], 0.25, 1), [0, 0, 1, 1])
    assert_array_equal(f.vasicek_pdf(0, [0.1, 0.5, 0.1], [0.2, 0.5, 0.8]), [0, 1, np.inf])
    assert_array_equal(f.vasicek_pdf([0.1, 0.2], 0.1, 0), [np.inf, 0])
    assert_array_equal(f.implied_factor(0.1, 0.2, [0, 1]), [np.inf, -np.inf])
    assert_allclose(f.vasicek_expected_shortfall([0, 0.9, 0.999], 0.01, 1), [0.01, 0.1, 1])
    assert_allclose(f.default_correlation([0, 1, 0.1, 0.1], [0.2, 0.2, 0, 1]), [0, 0, 0, 1])
