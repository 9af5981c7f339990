import math
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, special, stats
from support import nig

import creditbayes as cb
from creditbayes.models.graph import hyperbolic
from creditbayes.models.graph.backend import ARRAYS
from creditbayes.models.parts.innovations import INNOVATIONS
from creditbayes.numerics import hyperbolic as kernels
from creditbayes.numerics.hyperbolic import log_kve


def scipy_twin(lam, zeta, skew):
    a = zeta / np.sqrt(1 - skew**2)
    mean, variance = stats.genhyperbolic.stats(lam, a, skew * a)
    sd = np.sqrt(variance)
    return stats.genhyperbolic(lam, a, skew * a, loc=-mean / sd, scale=1 / sd)


def test_bessel_k_agrees_with_scipy():
    order, x = (
        v.flatten() for v in np.meshgrid(np.linspace(-9, 9, 37), np.geomspace(1e-4, 1e6, 41))
    )
    value, by_order, by_x = log_kve(order, x)
    np.testing.assert_allclose(value, np.log(special.kve(order, x)), atol=1e-10)
    rise = np.log(special.kve(order + 1e-4, x) / special.kve(order - 1e-4, x))
    np.testing.assert_allclose(by_order, rise / 2e-4, atol=1e-6)
    exact = 1 + order / x - special.kve(order + 1, x) / special.kve(order, x)
    np.testing.assert_allclose(by_x, exact, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("order", [0, 1e-3, -0.5, 1, -3.3, 40, 900, -5e4])
def test_bessel_k_is_right_or_rejected_in_few_steps_at_any_argument(order, monkeypatch):
    """Against the expansion for a large order or argument, and the limits at a small one."""
    calls = []
    counting = SimpleNamespace(**vars(math) | {"exp": lambda t: calls.append(t) or math.exp(t)})
    monkeypatch.setattr(kernels, "math", counting)
    for x in 10.0 ** np.arange(-280, 300, 20):
        calls.clear()
        kernels._log_kve.py_func(float(order), x)
        assert len(calls) < 500
    monkeypatch.undo()

    x = 10.0 ** np.r_[-280:-10:10, 10:300:10]
    nu = abs(order)
    value = log_kve(np.full(len(x), float(order)), x)[0]
    with np.errstate(all="ignore"):
        small = special.gammaln(nu) - np.log(2) + nu * np.log(2 / x) + x
        small = small if nu > 0.1 else np.log(special.kve(nu, x))
    expected = np.where(x < 1, small, 0.5 * np.log(np.pi / 2 / x) + (4 * nu**2 - 1) / 8 / x)
    is_rejected = np.isnan(value)
    assert not is_rejected[(x > 1e-35) | (nu > 0.1)].any()
    np.testing.assert_allclose(value[~is_rejected], expected[~is_rejected], rtol=1e-9)


@pytest.mark.parametrize("size", [1e7, 1e12, 1e20, 1e40, 1e300])
def test_shocks_with_no_tails_to_speak_of_are_normal_in_every_use(size):
    z = np.array([[-3.09, -0.4, 0.0, 2.0]])
    for name, values in {"gh": (1.5, size, -0.9), "student_t": (size,)}.items():
        shocks = INNOVATIONS[name]
        shape = [np.full((1, 1), value) for value in values]
        np.testing.assert_allclose(
            shocks.logpdf(ARRAYS, z, *shape), stats.norm.logpdf(z), atol=0.01
        )
        for own in (shape, shocks.summed(np.full((1, 1), 0.8), np.full((1, 1), 0.7), *shape)):
            np.testing.assert_allclose(shocks.from_normal(z, *own), z, atol=0.01)
            below = shocks.mixture(*own).diluted_cdf(z, np.ones((1, 1)))
            np.testing.assert_allclose(below, stats.norm.cdf(z), rtol=0.02)


@pytest.mark.parametrize("zeta", [30.0, 2e3, 4e3, 1e5, 1e8])
def test_the_skewness_and_kurtosis_are_the_nigs(zeta):
    found = hyperbolic.cumulants(*(np.array([value]) for value in (-0.5, zeta, 0.8)))
    np.testing.assert_allclose(np.ravel(found), nig(zeta, 0.8).stats("sk"), rtol=0.01)


def test_log_density_agrees_with_scipy_over_the_prior():
    rng, x = np.random.default_rng(1), np.array([-8, -2, -0.1, 0, 0.7, 3, 8])
    for _ in range(200):
        shape = rng.uniform(-5.5, 4.5), np.exp(rng.uniform(-2.5, 4.5)), rng.uniform(-0.97, 0.97)
        expected = scipy_twin(*shape).logpdf(x)
        np.testing.assert_allclose(
            hyperbolic.logpdf(ARRAYS, x, *shape), expected, atol=1e-8, rtol=0
        )


def test_log_density_is_finite_in_the_tails_and_near_the_normal():
    assert np.isfinite(hyperbolic.logpdf(ARRAYS, np.array([-1e8, 1e8]), -0.5, 0.05, 0.9)).all()
    x = np.linspace(-4, 4, 9)
    near_normal = hyperbolic.logpdf(ARRAYS, x, 1.0, 1e8, 0.0)
    np.testing.assert_allclose(near_normal, stats.norm.logpdf(x), atol=1e-5)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("normal", ()),
        ("student_t", (4.5,)),
        ("gh", (-0.5, 0.3, -0.8)),
        ("gh", (2.5, 0.05, 0.5)),
        ("gh", (-4.0, 0.5, 0.3)),
        ("gh", (1.0, 200.0, 0.4)),
        ("gh", (-30.0, 1e-8, 0.5)),
        ("gh", (-30.0, 50.0, -0.9)),
    ],
)
def test_innovations_are_standardised_and_their_quantiles_match(name, shape):
    def density(x):
        return np.exp(INNOVATIONS[name].logpdf(ARRAYS, np.array(x), *shape))

    def integral(f, low, high):
        return sum(integrate.quad(f, *ends, limit=200)[0] for ends in ((low, 0), (0, high)))

    moments = [integral(lambda x, k=k: x**k * density(x), -np.inf, np.inf) for k in range(3)]
    assert moments == pytest.approx([1, 0, 1], abs=1e-5)
    z = np.array([[-4.0, -3.09, -0.4, 1.33]])
    quantiles = INNOVATIONS[name].from_normal(z, *(np.full((1, 1), value) for value in shape))
    below = [integral(density, -np.inf, x) for x in quantiles[0]]
    assert below == pytest.approx(stats.norm.cdf(z[0]), rel=0.003)


def test_gradients_in_every_parameter():
    p = pt.dvector()
    logp = pm.logp(cb.GeneralizedHyperbolic.dist(*(p[i] for i in range(5))), [-1.0, 0.4, 3.0]).sum()
    evaluate = pytensor.function([p], [logp, pt.grad(logp, p)], mode="FAST_COMPILE")
    point = np.array([-0.7, 1.3, 0.4, 0.2, 1.5])
    value, gradient = evaluate(point)
    expected = scipy_twin(*point[:3]).logpdf((np.array([-1.0, 0.4, 3.0]) - 0.2) / 1.5) - np.log(1.5)
    numeric = [(evaluate(point + h)[0] - evaluate(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(5)]
    assert value == pytest.approx(expected.sum())
    np.testing.assert_allclose(gradient, numeric, atol=1e-6)


@pytest.mark.sampling
def test_it_draws_and_samples_in_a_model_of_the_users():
    shape = {"lam": -0.5, "zeta": 1.0, "skew": 0.5}
    values = pm.draw(cb.GeneralizedHyperbolic.dist(**shape, mu=3, size=400), random_seed=1)
    assert stats.kstest(values - 3, scipy_twin(*shape.values()).cdf).pvalue > 0.001
    with pm.Model():
        cb.GeneralizedHyperbolic("x", **shape, mu=pm.Normal("mu", 0, 10), observed=values)
        fit = pm.sample(
            200, tune=200, chains=1, nuts_sampler="pymc", random_seed=1, progressbar=False
        )
    assert fit.posterior["mu"].mean() == pytest.approx(3, abs=0.15)
