"""A rate that never changes gives ρ no posterior, and is refused before any sampling."""

import numpy as np
import pandas as pd
import pytest
from support import counts, rates

import creditbayes as cb

STEADY = rates([0.02, 0.02, np.nan, 0.02, 0.1 * 0.2, 0.02, 0.02, 0.02])
QUARTERS = pd.period_range("2001Q1", periods=32, freq="Q").astype(str)
BY_BUCKET = pd.DataFrame({"period": np.repeat(range(2001, 2009), 2), "bucket": ["x", "y"] * 8})


class Sampled(Exception):
    pass


@pytest.fixture(autouse=True)
def _no_sampler(monkeypatch):
    def sample(*_):
        raise Sampled

    monkeypatch.setattr("creditbayes.inference.fitting.sample_posterior", sample)


@pytest.mark.parametrize(
    "data",
    [
        STEADY,
        pd.DataFrame({"period": QUARTERS, "default_rate": 0.005}),
        BY_BUCKET.assign(default_rate=[0.01, 0.03] * 8),
        BY_BUCKET.assign(default_rate=np.ravel([(0.01, 0.02 + t / 999) for t in range(8)])),
        rates(0.02 * (1 + 1e-7 * np.sin(np.arange(8)))),
    ],
    ids=["years", "quarters", "buckets", "one bucket", "single precision"],
)
def test_a_report_is_refused(data):
    with pytest.raises(cb.DataError, match=r"never changes.*obligors="):
        cb.analyse(cb.read(data, basis="flow"), lgd=0.45)


@pytest.mark.parametrize(
    "rho",
    [
        cb.Prior("Beta", alpha=0.05, beta=4),
        cb.Prior("Beta", alpha=3, beta=20),
        cb.Prior("Uniform", upper=0.3),
        cb.Prior("TruncatedNormal", mu=0.1, sigma=0.1, lower=0, upper=1),
        cb.Prior("ScaledBeta", alpha=2, beta=2, lower=0, upper=0.5),
    ],
    ids=str,
)
def test_a_prior_that_reaches_zero_does_not_help(rho):
    with pytest.raises(cb.DataError, match="never changes"):
        cb.fit(cb.SingleFactor(priors={"rho": rho}), STEADY)


@pytest.mark.parametrize(
    "model", [cb.SingleFactor(), cb.AR1Factor(), cb.CycleFactor()], ids=lambda m: m.name
)
def test_a_fit_is_refused(model):
    with pytest.raises(cb.DataError, match="never changes"):
        cb.fit(model, STEADY)


@pytest.mark.parametrize(
    ("rho", "data"),
    [
        (0.1, STEADY),
        (cb.Prior("Uniform", lower=0.05, upper=0.3), STEADY),
        (cb.Prior("Beta", alpha=20, beta=150), STEADY),
        (cb.Prior("LogitNormal", mu=-2), rates([0.02] * 15)),
        (cb.Prior("Uniform"), rates([0.02, 0.02])),
        (cb.Prior("Uniform"), rates([0.02] * 7 + [0.0201])),
        (cb.Prior("Uniform"), counts([20] * 8)),
    ],
)
def test_where_there_is_a_posterior_it_is_sampled(rho, data):
    with pytest.raises(Sampled):
        cb.fit(cb.SingleFactor(priors={"rho": rho}), data)
