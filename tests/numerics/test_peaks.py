"""Integrals and quantiles of densities whose peak is not known."""

import numpy as np
import pytest
from scipy import stats

from creditbayes.numerics.peaks import log_integral, quantiles

LINES = [
    stats.norm(3, 1e-4),
    stats.norm(-40, 25),
    stats.t(2, 1, 0.05),
    stats.gumbel_r(-2, 0.3),
    stats.skewnorm(20),
    stats.laplace(0.7),
]


def on_a_line(distribution):
    return lambda points: distribution.logpdf(points[:, 0])


@pytest.mark.parametrize("distribution", LINES)
def test_a_density_on_a_line_adds_up_to_one(distribution):
    found, error = log_integral(on_a_line(distribution), np.zeros((1, 1, 1)))
    assert found.item() == pytest.approx(0, abs=0.02)
    assert error == 0


@pytest.mark.parametrize("distribution", LINES)
def test_its_quantiles_are_scipys(distribution):
    z = np.array([-3.5, -1, 0, 2, 3.5])
    found = quantiles(on_a_line(distribution), np.zeros((1, 1, 1)), z[None, None])
    np.testing.assert_allclose(stats.norm.ppf(distribution.cdf(found.ravel())), z, atol=0.01)


def test_a_density_without_mass_one_has_no_quantiles():
    assert quantiles(lambda x: -(x[:, 0] ** 2), np.zeros((1, 1, 1)), np.zeros((1, 1, 1))) is None


@pytest.mark.parametrize("size", [2, 8])
def test_a_narrow_ridge_in_several_dimensions_adds_up_to_one(size):
    normal = stats.multivariate_normal(np.arange(size), 0.01 * np.eye(size) + 1)
    start = np.zeros((1, size, 1))
    found, error = log_integral(lambda x: normal.logpdf(x[0, :, 0].T)[None, None], start)
    assert found.item() == pytest.approx(0, abs=0.05)
    assert error < 0.05
