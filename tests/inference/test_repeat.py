"""A run with a few divergences is repeated once with smaller steps, and the fit says so."""

import warnings
from unittest import mock

import numpy as np
import pytest
from support import rates

import creditbayes as cb
from creditbayes.inference.nuts import sampler

pytestmark = pytest.mark.sampling


@pytest.mark.parametrize(("divergences", "ok"), [([3, 0], True), ([3, 1], False), ([41], False)])
def test_only_a_few_divergences_earn_a_second_run(divergences, ok, monkeypatch, tmp_path):
    steps = []
    original = sampler.sample

    def sample(*arguments):
        values, statistics = original(*arguments)
        statistics["diverging"][:] = False
        statistics["diverging"][0, : divergences[len(steps)]] = True
        steps.append(statistics["step_size"].mean())
        return values, statistics

    monkeypatch.setattr(sampler, "sample", sample)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = cb.fit(cb.SingleFactor(), rates([0.01, 0.02, 0.008, 0.013] * 5), seed=1)
    cb.save(fit, tmp_path / "fit.nc")
    diagnosis = cb.diagnose(cb.load(tmp_path / "fit.nc"))

    assert len(set(steps)) == len(divergences)
    assert fit.sample_stats["step_size"].mean() == pytest.approx(min(steps))
    assert (diagnosis.ok, diagnosis.divergences) == (ok, divergences[-1])
    assert any(w.category is cb.ConvergenceWarning for w in caught) != ok
    assert ("A first run diverged in 3 " in str(diagnosis)) == (len(steps) == 2)


@pytest.mark.parametrize(
    ("repeats", "draws", "runs"), [(12, 1000, 2), (200, 1000, 1), (12, 400, 1)]
)
def test_chains_that_only_mix_slowly_run_again_for_longer(repeats, draws, runs, monkeypatch):
    lengths = []
    original = sampler.sample

    def sticky(*arguments):
        values, statistics = original(*arguments)
        lengths.append(statistics["diverging"].shape[1])
        rows = np.arange(statistics["diverging"].size) // repeats * repeats
        return {name: each[rows] for name, each in values.items()}, statistics

    monkeypatch.setattr(sampler, "sample", sticky)
    with warnings.catch_warnings(action="ignore"):
        fit = cb.fit(cb.SingleFactor(), rates([0.01, 0.02, 0.008, 0.013] * 5), draws, seed=1)
    assert lengths == [draws, 4 * draws][:runs]
    assert fit.posterior.sizes["draw"] == draws
    assert cb.diagnose(fit).ok == (runs == 2)
    assert ("mixed too slowly" in str(cb.diagnose(fit))) == (runs == 2)


def test_the_target_acceptance_and_the_warm_up_reach_the_sampler(monkeypatch):
    data = rates([0.01, 0.02, 0.008, 0.013] * 5)
    usual = cb.fit(cb.SingleFactor(), data, seed=1)
    spy = mock.Mock(wraps=sampler.nutpie.sample)
    monkeypatch.setattr("nutpie.sample", spy)
    careful = cb.fit(cb.SingleFactor(), data, seed=1, target_accept=0.95, tune=2000)
    assert spy.call_args.kwargs["tune"] == careful.attrs["tune"] == 2000
    assert careful.posterior.sizes["draw"] == 1000
    assert careful.sample_stats["step_size"].mean() < 0.85 * usual.sample_stats["step_size"].mean()
    np.testing.assert_allclose(*(fit.posterior["rho"].mean() for fit in (careful, usual)), 0.05)
