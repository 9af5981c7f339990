"""The densities' special functions in standard operations, against SciPy."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import signal, special, stats

from creditbayes.models.graph import functions


def computed(function, *arguments, moved=0):
    """Its value, and its slope in each of the first `moved` arguments."""
    inputs = [pt.tensor(shape=np.shape(argument), dtype="float64") for argument in arguments]
    value = function(*inputs)
    outputs = [value, *pytensor.grad(value.sum(), inputs[:moved])] if moved else [value]
    return pytensor.function(inputs, outputs, mode="FAST_COMPILE")(*arguments)


def grid(*axes):
    return [np.ravel(x).astype(float) for x in np.meshgrid(*axes)]


def assert_scipys(function, reference, arguments, moved, atol=1e-9):
    value, *slopes = computed(function, *arguments, moved=moved)
    np.testing.assert_allclose(value, reference(*arguments), rtol=1e-9, atol=atol)
    for k, slope in enumerate(slopes):
        step = 1e-5 * np.where(arguments[k], np.abs(arguments[k]), 1)
        low, high = (
            reference(*(x + sign * step * (i == k) for i, x in enumerate(arguments)))
            for sign in (-1, 1)
        )
        np.testing.assert_allclose(slope * step, (high - low) / 2, rtol=1e-4, atol=1e-11)


def test_the_binomial_terms_hold_far_into_both_tails():
    def reference(probit, defaults, obligors):
        survivors = obligors - defaults
        return defaults * special.log_ndtr(probit) + survivors * special.log_ndtr(-probit)

    arguments = grid([-80, -30.01, -29.99, -6, -2, 0, 3, 45], [0, 7, 500], [500])
    assert_scipys(functions.probit_terms, reference, arguments, 1)


def test_the_bessel_function():
    arguments = grid([-20, -1, -0.5, 0, 0.01, 0.5, 3, 20], [1e-6, 0.01, 0.7, 5, 300, 1e8])
    assert_scipys(functions.log_kve, lambda *x: np.log(special.kve(*x)), arguments, 2)


def test_the_beta_cdf():
    arguments = grid([0.02, 0.7, 3, 400], [0.05, 2, 90, 600], [1e-6, 0.01, 0.4, 0.81, 0.999])
    assert_scipys(functions.betainc, special.betainc, arguments, 2)


def test_the_cover_gives_back_the_lgd():
    def round_trip(lgd, sd):
        cover = functions.collateral_cover(lgd, sd)
        shortfall = pt.erfc(cover / sd / 2**0.5) / 2
        return shortfall - pt.exp(cover + sd**2 / 2) * pt.erfc((cover / sd + sd) / 2**0.5) / 2

    lgd, sd = grid([1e-6, 0.003, 0.1, 0.5, 0.9, 0.9999], [0.005, 0.12, 1, 4])
    again, by_lgd, by_sd = computed(round_trip, lgd, sd, moved=2)
    np.testing.assert_allclose([again / lgd, by_lgd, 1 + by_sd], 1, rtol=1e-7)
    (cover,) = computed(functions.collateral_cover, 0.3, 0.4)
    collateral = stats.lognorm(0.4, scale=np.exp(cover))
    assert collateral.expect(lambda value: 1 - value, ub=1) == pytest.approx(0.3)


def test_the_recursion_is_a_linear_filter():
    forcing = np.random.default_rng(0).normal(size=(3, 9))
    (path,) = computed(functions.follow, forcing, 1.2, -0.4)
    np.testing.assert_allclose(path, signal.lfilter([1], [1, -1.2, 0.4], forcing))
