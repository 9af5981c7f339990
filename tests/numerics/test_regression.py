import numpy as np
import pytest
from support import assert_pullback

from creditbayes.numerics.regression import coefficients, coefficients_pullback

SHAPES = [(2, 4, 9), (2, 1, 3), (1, 3, 2)]


def problem(equations, terms, periods):
    rng, b = np.random.default_rng(terms), (equations, terms)
    shapes = b, (terms, periods), (equations, periods), (equations, equations, periods)
    return [rng.normal(size=s) for s in shapes], [rng.normal(size=b), rng.uniform(0.5, 2, b)]


@pytest.mark.parametrize("shape", SHAPES)
def test_agrees_with_dense_linear_algebra(shape):
    (z, x, y, mix), (mean, precision) = problem(*shape)
    design = np.einsum("eft,jt->etfj", mix, x).reshape(-1, z.size)
    q = design.T @ design + np.diag(precision.ravel())
    linear = design.T @ np.einsum("eft,ft->et", mix, y).ravel() + (precision * mean).ravel()
    root = np.linalg.cholesky(q)
    expected = np.linalg.solve(q, linear) + np.linalg.solve(root.T, z.ravel())

    b, log_jacobian = coefficients(z, x, y, mix, mean, precision, np.zeros(1))
    np.testing.assert_allclose(b.ravel(), expected, atol=1e-10)
    assert log_jacobian[0] == pytest.approx(-np.log(np.diag(root)).sum())


@pytest.mark.parametrize("shape", SHAPES)
def test_pullback_agrees_with_finite_differences(shape):
    free, fixed = problem(*shape)
    fixed.append(np.zeros(1))
    outputs = coefficients(*free, *fixed)
    assert_pullback(
        lambda *free: coefficients(*free, *fixed),
        lambda weights: coefficients_pullback(*free, *fixed, *outputs, *weights),
        free,
    )
