import numpy as np
import pytest
from scipy import signal
from support import assert_pullback

from creditbayes.numerics.recursion import follow, follow_pullback, impulse_sum


def test_the_recursion_and_its_gradient():
    forcing, first, second = np.random.default_rng(0).normal(0, 0.5, (3, 2, 6))
    steady = follow(forcing, 0 * first + 0.6, 0 * second - 0.2)
    np.testing.assert_allclose(steady, signal.lfilter([1], [1, -0.6, 0.2], forcing))
    path = follow(forcing, first, second)
    assert_pullback(
        lambda *arguments: [follow(*arguments)],
        lambda weights: follow_pullback(forcing, first, second, path, *weights),
        [forcing, first, second],
    )


@pytest.mark.parametrize("power", [2, 3, 4])
def test_sums_of_impulse_responses(power):
    response = signal.lfilter([1], [1, -1.3, 0.5], np.eye(1, 500)[0])
    assert impulse_sum(np.array([1.3]), np.array([-0.5]), power) == pytest.approx(
        [np.sum(response**power)]
    )
