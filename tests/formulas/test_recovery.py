import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from creditbayes import formulas as f
from creditbayes.numerics.cover import collateral_cover
from creditbayes.numerics.lgd import collateral_lgd, collateral_slope, frye_lgd


def normal_density(x, mean, sd):
    return np.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))


@pytest.mark.parametrize(("i", "sd"), [(-8, 0.3), (-0.4, 0.12), (0, 1.3), (0.5, 0.12), (3, 0.12)])
def test_collateral_lgd_and_slope_against_integration(i, sd):
    def mean(g):
        low = min(i, 0) - 12 * sd
        return integrate.quad(lambda x: g(x) * normal_density(x, i, sd), low, 0, epsabs=0)[0]

    assert_allclose(collateral_lgd(i, sd), mean(lambda x: -np.expm1(x)), rtol=1e-9)
    assert_allclose(collateral_slope(i, sd), -mean(np.exp), rtol=1e-9)


def test_collateral_cover_inverts_in_both_tails():
    lgd = np.array([1e-250, 1e-12, 0.004, 0.3, 0.9, 1 - 1e-12])[:, None]
    sd = np.array([0.005, 0.12, 1, 4])
    cover = collateral_cover(*(x.flatten() for x in np.broadcast_arrays(lgd, sd)))[0].reshape(6, 4)
    assert_allclose(collateral_lgd(cover, sd) / lgd, 1, rtol=1e-8)
    assert cover[-1, 1] == pytest.approx(np.log1p(-lgd[-1, 0]) - 0.12**2 / 2, rel=1e-10)
    assert_array_equal(collateral_lgd([-1e6, 1e6], 0.12), [1, 0])


def test_collateral_cover_gives_its_derivatives():
    lgd, sd, step = np.array([0.004, 0.3, 0.9]), np.array([0.12, 0.3, 1.0]), 1e-7
    _, by_lgd, by_sd = collateral_cover(lgd, sd)
    for derivative, (a, b) in ((by_lgd, (step, 0)), (by_sd, (0, step))):
        rise = collateral_cover(lgd + a, sd + b)[0] - collateral_cover(lgd - a, sd - b)[0]
        assert_allclose(derivative, rise / (2 * step), rtol=1e-4)


@pytest.mark.parametrize("mean", [-1e9, -0.5, 0.3, 0.5, 1.2, 4])
def test_frye_lgd_is_the_integral_of_the_collaterals_cdf(mean):
    expected = integrate.quad(stats.norm.cdf, 0, 1, args=(mean, 0.3), epsabs=0)[0]
    assert_allclose(frye_lgd(mean, 0.3), expected, rtol=1e-9)


def test_frye_collateral_against_simulation():
    shocks = np.random.default_rng(1).standard_normal(400_000)
    losses = np.clip(1 - (0.6 + 0.1 * -2 + 0.4 * shocks), 0, 1)
    lgd = f.frye_collateral_lgd(-2, np.log(0.6), 0.1, collateral_sd=0.4)
    assert lgd == pytest.approx(losses.mean(), abs=4 * stats.sem(losses))
    assert f.frye_collateral_lgd(-2, np.log(0.6), 0.1, collateral_sd=0) == pytest.approx(0.6)


@pytest.mark.parametrize("r", [0, 0.6, 1])
def test_pykhtin_against_simulated_borrowers(r):
    own, other = np.random.default_rng(2).standard_normal((2, 1_000_000))
    defaulted = np.sqrt(0.2) * -1.5 + np.sqrt(0.8) * own < stats.norm.ppf(0.1)
    log_collateral = 0.6 + 0.2 * -1.5 + 0.3 * (r * own + np.sqrt(1 - r**2) * other)
    losses = np.maximum(1 - np.exp(log_collateral[defaulted]), 0)
    rate = f.conditional_pd(0.1, 0.2, -1.5)
    lgd = f.pykhtin_lgd(-1.5, 0.6, 0.2, own_correlation=r, conditional_pd=rate)
    assert lgd == pytest.approx(losses.mean(), abs=4 * stats.sem(losses))


def test_pykhtin_against_the_bivariate_normal():
    i, sd, r, c = 0.2, 0.3, 0.95, stats.norm.ppf(0.3)
    both = stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf
    loss = both([c, -i / sd]) - np.exp(i + sd**2 / 2) * both([c - r * sd, -i / sd - sd])
    lgd = f.pykhtin_lgd(0, i, 0.1, own_correlation=r, conditional_pd=0.3)
    assert lgd == pytest.approx(loss / 0.3, rel=1e-9)


def test_frye_jacobs_worked_values_and_edges():
    lgd = f.frye_jacobs_lgd([0.05, 0.10, 0.15], [0.08, 0.09, 0.10], [0.40, 0.45, 0.50], 0.2)
    assert_allclose(lgd, [0.31974, 0.41511, 0.49709], atol=5e-6)
    assert_array_equal(f.frye_jacobs_lgd([0, 1], 0.1, 0.4, 0.2), [0, 1])
    assert_array_equal(f.frye_jacobs_lgd([0, 1], [0, 1], 0.4, 0.2), 0.4)


def test_frye_jacobs_keeps_the_expected_loss():
    factors, weights = np.polynomial.hermite_e.hermegauss(60)
    rate = f.conditional_pd(0.03, 0.15, factors)
    loss = rate * f.frye_jacobs_lgd(rate, 0.03, 0.4, 0.15)
    assert np.average(loss, weights=weights) == pytest.approx(0.012, rel=1e-9)
