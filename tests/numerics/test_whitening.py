import numpy as np
import pytest
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acf
from support import assert_pullback

from creditbayes.numerics.whitening import unwhiten, unwhiten_pullback
from creditbayes.numerics.wide_whitening import unwhiten_wide, unwhiten_wide_pullback

# A stationary AR(2) of unit variance, with the partial autocorrelations 0.7 and -0.4.
FILTERS = np.r_[
    [1, 0, 0],
    np.array([1, -0.7, 0]) / np.sqrt(0.51),
    np.array([1, -0.98, 0.4]) / np.sqrt(0.51 * 0.84),
]
AUTOCORRELATIONS = arma_acf([1, -0.98, 0.4], [1], 6)


def problem(periods, buckets, size):
    rng = np.random.default_rng(periods)
    free = [rng.normal(size=n) for n in (size, periods, buckets, buckets, buckets, periods)]
    fixed = [
        rng.normal(size=(buckets, size)),
        rng.normal(size=size),
        rng.uniform(0.5, 2, size),
        rng.uniform(0, 5, (2, periods * buckets)) * (rng.random(periods * buckets) > 0.2),
        rng.normal(size=(2, periods * buckets)),
    ]
    return [*free, FILTERS, np.array([0.4, 0.6])], fixed


SHAPES = [(6, 3, 3), (5, 4, 3), (4, 2, 0), (2, 1, 1)]


def dense(free, fixed):
    """The precision of (e, v), and its linear term."""
    (_, z_e, alpha, beta, base, shift, _, blend), (basis, mean, precision, w, h) = free, fixed
    periods = len(z_e)
    w, h = (blend @ w).reshape(periods, -1), (blend @ h).reshape(periods, -1)
    design = np.hstack(
        [np.kron(np.eye(periods), beta[:, None]), np.tile(alpha[:, None] * basis, (periods, 1))]
    )
    prior = np.diag(np.r_[np.zeros(periods), precision])
    prior[:periods, :periods] = np.linalg.inv(toeplitz(AUTOCORRELATIONS[:periods]))
    q = prior + design.T @ (w.reshape(-1, 1) * design)
    linear = prior @ np.r_[np.zeros(periods), mean]
    linear += design.T @ (h - w * (base + beta * shift[:, None])).ravel()
    return q, linear


@pytest.mark.parametrize("shape", SHAPES)
def test_agrees_with_dense_linear_algebra(shape):
    free, fixed = problem(*shape)
    z_v, z_e = free[:2]
    q, linear = dense(free, fixed)
    root = np.linalg.cholesky(q)
    expected = np.linalg.solve(q, linear) + np.linalg.solve(root.T, np.r_[z_e, z_v])

    v, e, log_jacobian = unwhiten(*free, *fixed)
    np.testing.assert_allclose(np.r_[e, v], expected, atol=1e-10)
    assert log_jacobian[0] == pytest.approx(-np.log(np.diag(root)).sum())


@pytest.mark.parametrize("shape", SHAPES)
def test_pullback_agrees_with_finite_differences(shape):
    free, fixed = problem(*shape)
    outputs = unwhiten(*free, *fixed)
    assert_pullback(
        lambda *free: unwhiten(*free, *fixed),
        lambda weights: unwhiten_pullback(*free, *fixed, *outputs, *weights),
        free,
    )


@pytest.mark.parametrize(("periods", "buckets"), [(6, 3), (4, 9), (2, 1)])
def test_a_wide_table_is_whitened_with_its_buckets_eliminated_first(periods, buckets):
    free, (_, *fixed) = problem(periods, buckets, buckets)
    q, linear = dense(free, [np.eye(buckets), *fixed])
    order = np.r_[periods : periods + buckets, :periods]
    q, linear = q[order][:, order], linear[order]
    root = np.linalg.cholesky(q)
    expected = np.linalg.solve(q, linear) + np.linalg.solve(root.T, np.concatenate(free[:2]))

    outputs = unwhiten_wide(*free, *fixed)
    np.testing.assert_allclose(np.concatenate(outputs[:2]), expected, atol=1e-10)
    assert outputs[2][0] == pytest.approx(-np.log(np.diag(root)).sum())
    assert_pullback(
        lambda *free: unwhiten_wide(*free, *fixed),
        lambda weights: unwhiten_wide_pullback(*free, *fixed, *outputs, *weights),
        free,
    )
