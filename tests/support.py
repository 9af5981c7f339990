"""What several test files share."""

import warnings
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, norminvgauss

import creditbayes as cb
from creditbayes.inference.result import unpack

ROOT = Path(__file__).resolve().parents[1]


def shared(name):
    """A file of reference values or third-party data beside the checkout; skips if absent."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is not distributed with the project")
    return path


def counts(defaults, obligors=1000, first=2001):
    """A history from a table of defaults, by period and then bucket; NaN is a missing cell."""
    defaults = np.array(defaults, dtype=float).reshape(len(defaults), -1)
    table = pd.DataFrame(
        {
            "period": np.repeat(first + np.arange(len(defaults)), defaults.shape[1]),
            "bucket": np.tile(list("ABCDEFGH")[: defaults.shape[1]], len(defaults)),
            "obligors": np.broadcast_to(obligors, defaults.shape).ravel(),
            "defaults": defaults.ravel(),
        }
    )
    return cb.read(table.dropna())


def rates(values, basis="flow", **series):
    """A yearly history of rates from 1801, with any other series."""
    periods = 1801 + np.arange(len(values))
    return cb.read(pd.DataFrame({"period": periods, "default_rate": values, **series}), basis=basis)


@cache
def fitted(model, example):
    """A default fit of a bundled example, made once. Do not change it."""
    return cb.fit(getattr(cb, model)(), cb.example(example), seed=1)


def grid_scores(values):
    """Each period's log density on a grid of SingleFactor's parameters, and their log prior."""
    rho, nu = np.meshgrid(np.linspace(0.0005, 0.9995, 1000), np.linspace(-6, 2, 800))
    z = norm.ppf(values)[:, None]
    density = norm.logpdf(z, (nu / np.sqrt(1 - rho)).ravel(), np.sqrt(rho / (1 - rho)).ravel())
    return density - norm.logpdf(z), norm.logpdf(nu.ravel(), -2.3)


def terms(fit):
    """The stored log-likelihood of a fit's first draw."""
    return next(iter(fit.log_likelihood.dataset.values())).values[0, 0]


def assert_converged(fit, ess=800):
    diagnosis = cb.diagnose(fit)
    assert diagnosis.ok, diagnosis
    assert diagnosis.rhat <= 1.01
    assert min(diagnosis.ess_bulk, diagnosis.ess_tail) >= ess, diagnosis
    assert diagnosis.divergences == 0


def assert_posterior(fit, name, expected):
    """The 5%, 50% and 95% points, within the Monte Carlo error of both sides."""
    low, median, high = np.quantile(fit.posterior[name], [0.05, 0.5, 0.95])
    assert median == pytest.approx(expected[1], rel=0.05)
    assert [low, high] == pytest.approx([expected[0], expected[2]], rel=0.12)


def assert_recovers(fit, truth, vague=()):
    """Each true value lies within the posterior's central 99.8%, and the data have narrowed it.

    The 90% interval is at most 75% as wide as the prior's, except for those named as `vague`.
    """
    parts = unpack(fit)
    one_history = mock.patch("creditbayes.inference.predictive._step", return_value=400)
    with warnings.catch_warnings(action="ignore"), one_history:
        prior = cb.sample_prior(parts.model, parts.data, draws=400, seed=1).prior
    for name, value in truth.items():
        low, high = np.quantile(fit.posterior[name], [0.001, 0.999], axis=(0, 1))
        assert np.all((low <= value) & (value <= high)), (name, value, low, high)
        before, after = (
            np.ptp(np.quantile(group[name], [0.05, 0.95], axis=(0, 1)), axis=0)
            for group in (prior, fit.posterior)
        )
        assert name in vague or np.all(after <= 0.75 * before), (name, after, before)


def assert_pullback(function, pullback, arguments):
    """Given weights on the function's outputs, `pullback` agrees with finite differences."""
    weights = [np.random.default_rng(0).normal(size=out.shape) for out in function(*arguments)]

    def total(which, step):
        moved = [x + step if i == which else x for i, x in enumerate(arguments)]
        return sum(np.sum(a * b) for a, b in zip(function(*moved), weights, strict=True))

    for which, (x, gradient) in enumerate(zip(arguments, pullback(weights), strict=True)):
        steps = 1e-6 * np.eye(x.size).reshape(x.size, *x.shape)
        numeric = [(total(which, step) - total(which, -step)) / 2e-6 for step in steps]
        np.testing.assert_allclose(gradient.ravel(), numeric, atol=1e-6, rtol=1e-6)


def nig(zeta, skew):
    """SciPy's NIG, with mean 0 and variance 1."""
    a = zeta / np.sqrt(1 - skew**2)
    raw = norminvgauss(a, skew * a)
    return norminvgauss(a, skew * a, -raw.mean() / raw.std(), 1 / raw.std())


def momentum_step(t, last, earlier, theta, m):
    """The mean and scale of the factor in period t, from the manual's equations."""
    if t < 2:
        return t * theta * last, np.sqrt(1 - t * theta**2)
    return theta * (1 + m) * last - m * earlier, np.sqrt((1 - theta**2) * (1 - m**2))
