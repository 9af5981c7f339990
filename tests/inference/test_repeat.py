"""A run with a few divergences is repeated once with smaller steps, and the fit says so."""

import warnings

import pytest
from support import rates

import creditbayes as cb
from creditbayes.inference.nuts import sampler

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("counts")]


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
