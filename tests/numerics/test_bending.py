import numpy as np
import pytest
from support import assert_pullback

from creditbayes.numerics.bending import bend, bend_pullback, closeness

SHAPES = [(5, 3, 3), (4, 3, 1), (3, 2, 0)]


def problem(periods, buckets, size):
    rng = np.random.default_rng(periods)
    v, e, shift = (rng.normal(0, 0.5, n) for n in (size, periods, periods))
    alpha, offset = rng.uniform(1, 1.3, buckets), rng.normal(-2.3, 0.3, buckets)
    basis, k = rng.normal(size=(buckets, size)), rng.poisson(0.5, (periods, buckets))
    n = np.full(k.shape, 300.0)
    cells = (size == buckets) * closeness(k.sum(axis=0), n).T, closeness(k, n)
    fixed = [np.ascontiguousarray(x) for x in (basis, np.linalg.pinv(basis), *cells)]
    return [v, e, alpha, offset, shift, np.array([0.6, 0.5])], fixed


@pytest.mark.parametrize("shape", SHAPES)
def test_the_jacobian_is_that_of_the_map(shape):
    (v, e, *rest), fixed = problem(*shape)

    def moved(step):
        return np.concatenate(bend(v + step[: len(v)], e + step[len(v) :], *rest, *fixed)[:2])

    slopes = [(moved(step) - moved(-step)) / 2e-6 for step in 1e-6 * np.eye(len(v) + len(e))]
    log_jacobian = bend(v, e, *rest, *fixed)[2].sum()
    assert log_jacobian < -0.01
    assert log_jacobian == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_pullback_agrees_with_finite_differences(shape):
    free, fixed = problem(*shape)
    assert_pullback(
        lambda *free: bend(*free, *fixed),
        lambda weights: bend_pullback(*free, *fixed, *weights),
        free,
    )
