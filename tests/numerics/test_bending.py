import numpy as np
import pytest
from support import assert_pullback

from creditbayes.numerics.bending import bend, bend_pullback, closeness

SHAPES = [(5, 3, True), (4, 3, False), (3, 2, False)]


def problem(periods, buckets, free):
    rng = np.random.default_rng(periods)
    e, shift = rng.normal(0, 0.5, (2, periods))
    alpha, nu = rng.uniform(1, 1.3, buckets), rng.normal(-2.3, 0.6, buckets)
    k = rng.poisson(0.5, (periods, buckets))
    n = np.full(k.shape, 300.0)
    cells = free * closeness(k.sum(axis=0), n).T, closeness(k, n)
    return [nu, e, alpha, shift, np.array([0.6, 0.5])], list(map(np.ascontiguousarray, cells))


@pytest.mark.parametrize("shape", SHAPES)
def test_the_jacobian_is_that_of_the_map(shape):
    (v, e, *rest), fixed = problem(*shape)

    def moved(step):
        change, path, _ = bend(v + step[: len(v)], e + step[len(v) :], *rest, *fixed)
        return np.r_[v + step[: len(v)] + change, path]

    slopes = [(moved(step) - moved(-step)) / 2e-6 for step in 1e-6 * np.eye(len(v) + len(e))]
    log_jacobian = bend(v, e, *rest, *fixed)[2].sum()
    assert log_jacobian < -0.01
    assert log_jacobian == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_pullback_agrees_with_finite_differences(shape):
    free, fixed = problem(*shape)
    assert_pullback(
        lambda *free: bend(*free, *fixed),
        lambda weights: bend_pullback(*free, *fixed, *bend(*free, *fixed), *weights),
        free,
    )
