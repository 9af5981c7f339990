import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln, log_ndtr, logsumexp, ndtr, ndtri

from creditbayes.numerics.filter import companion_log_density, count_log_likelihood
from creditbayes.numerics.normal import log_cdf


def cell_log_probability(k, n, probit):
    coefficient = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
    return coefficient + k * log_ndtr(probit) + (n - k) * log_ndtr(-probit)


def brute_force(k, n, intercept, slope, theta, grid):
    """The filter on one fixed, very fine grid."""
    step = grid[1] - grid[0]
    transition = stats.norm.pdf(grid[:, None], theta * grid, np.sqrt(1 - theta**2)) * step
    density, terms = stats.norm.pdf(grid), []
    for k_t, n_t in zip(k, n, strict=True):
        with np.errstate(divide="ignore"):
            joint = np.log(density)
        joint += cell_log_probability(k_t, n_t, intercept + slope * grid[:, None]).sum(axis=1)
        terms.append(logsumexp(joint) + np.log(step))
        density = transition @ np.exp(joint - terms[-1])
    return np.array(terms)


def test_log_cdf_agrees_with_scipy():
    x = np.r_[np.linspace(-60, 8.9, 5001), -24.0, -1e4]
    value, slope = np.array([log_cdf(point) for point in x]).T
    np.testing.assert_allclose(value, log_ndtr(x), rtol=1e-9)
    np.testing.assert_allclose(slope, np.exp(stats.norm.logpdf(x) - log_ndtr(x)), rtol=1e-7)
    assert np.isnan(log_cdf(np.nan)[0])


@pytest.mark.lengthy
@pytest.mark.parametrize("theta", [0.0, 0.6, -0.5, 0.97, 0.999])
@pytest.mark.parametrize(
    ("obligors", "pd", "rho"),
    [(30, 0.02, 0.2), (400, 5e-4, 0.6), (100_000, 1e-4, 0.8), (5000, 0.01, 0.1), (50, 0.3, 0.95)],
)
def test_filter_agrees_with_a_fine_grid(obligors, pd, rho, theta):
    rng = np.random.default_rng(obligors)
    factor = [rng.normal()]
    for _ in range(11):
        factor.append(theta * factor[-1] + np.sqrt(1 - theta**2) * rng.normal())
    intercept, slope = ndtri([pd, 3 * pd]) / np.sqrt(1 - rho), -np.sqrt(rho / (1 - rho))
    n = np.full((12, 2), obligors)
    n[4], n[7, 0] = 0, 0
    k = rng.binomial(n, ndtr(intercept + slope * np.array(factor)[:, None]))

    ours = count_log_likelihood(k, n, intercept[None], slope, theta)[0]
    expected = brute_force(k, n, intercept, slope, theta, np.linspace(-8, 8, 1601))
    np.testing.assert_allclose(ours, expected, atol=0.004)


@pytest.mark.parametrize("theta", [0.3, 0.9])
def test_no_defaults_at_a_correlation_near_one_agree_with_a_fine_grid(theta):
    k, n = np.zeros((6, 1)), np.full((6, 1), 300.0)
    k[3] = 2
    ours = count_log_likelihood(k, n, np.array([[-20.0]]), -14.0, theta)[0]
    expected = brute_force(k, n, -20, -14, theta, np.linspace(-6, 6, 2401))
    np.testing.assert_allclose(ours, expected, atol=0.004)


def test_filter_follows_a_jump_far_beyond_the_forecast():
    k, n = np.array([[10.0], [12], [9], [150], [11]]), np.full((5, 1), 1000.0)
    ours = count_log_likelihood(k, n, np.array([[-2.3]]), -0.3, 0.95)[0]
    expected = brute_force(k, n, -2.3, -0.3, 0.95, np.linspace(-9, 9, 1801))
    np.testing.assert_allclose(ours, expected, atol=0.01)


@pytest.mark.parametrize("theta", [0.0, 0.9])
def test_huge_cohorts_reach_the_density_of_rates(theta):
    rates, n = np.array([0.012, 0.008, 0.015, 0.031]), np.full((4, 1), 1e9)
    ours = count_log_likelihood(rates[:, None] * n, n, np.array([[-2.2]]), -0.25, theta)[0]
    e = (ndtri(rates) + 2.2) / -0.25
    density = np.r_[
        stats.norm.logpdf(e[0]), stats.norm.logpdf(e[1:], theta * e[:-1], np.sqrt(1 - theta**2))
    ]
    expected = density - np.log(0.25) - stats.norm.logpdf(ndtri(rates)) - np.log(1e9)
    np.testing.assert_allclose(ours, expected, atol=1e-3)


def test_a_shift_moves_the_intercept():
    k, n = np.array([[3.0], [9.0]]), np.full((2, 1), 500.0)
    shifted = count_log_likelihood(k, n, np.array([[-2.0]]), -0.3, 0.5, shift=1.5)
    moved = count_log_likelihood(k, n, np.array([[-2.45]]), -0.3, 0.5)
    np.testing.assert_allclose(shifted, moved, atol=1e-6)


@pytest.mark.parametrize("r", [0.0, 0.7, -0.99])
def test_companion_factor_agrees_with_a_fine_grid(r):
    k, n, points = np.array([[2.0]]), np.array([[300.0]]), np.linspace(-2, 2, 5)
    grid = np.linspace(-8, 8, 4001)
    weights = stats.norm.pdf(grid) * np.exp(cell_log_probability(2, 300, -2.4 - 0.5 * grid))
    weights /= weights.sum()
    expected = stats.norm.pdf(points[:, None], r * grid, np.sqrt(1 - r * r)) @ weights
    density, mean, _ = companion_log_density(
        k, n, np.array([[-2.4]]), -0.5, np.array([r]), points[None, None]
    )
    np.testing.assert_allclose(density[0, 0], np.log(expected), atol=0.01)
    assert mean[0, 0] == pytest.approx(r * weights @ grid, abs=1e-4)
