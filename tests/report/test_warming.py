"""Other processes compile only what this machine has not seen, and none outlives the report."""

import pytest
from support import counts

import creditbayes as cb
from creditbayes.report import warming

DATA = counts([3, 9, 4])
TASKS = [(cb.SingleFactor(), DATA), (cb.AR1Factor(), DATA), (cb.CycleFactor(), DATA)]


@pytest.fixture(autouse=True)
def two_cores_and_an_empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CREDITBAYES_CACHE", str(tmp_path))
    monkeypatch.setattr(warming, "cores", lambda: 2)


def test_the_spare_core_takes_the_last_model_once():
    with warming.Warming(TASKS) as first:
        assert list(first._running) == [warming._marker(*TASKS[-1])]
    assert all(process.poll() is not None for process in first._running.values())
    with warming.Warming(TASKS) as second:
        assert not second._running


def test_an_interrupted_report_leaves_no_process_and_no_marker(tmp_path):
    with pytest.raises(KeyboardInterrupt), warming.Warming(TASKS) as started:
        raise KeyboardInterrupt
    assert [process.poll() is not None for process in started._running.values()] == [True]
    assert not list(tmp_path.glob("*.seen"))


@pytest.mark.lengthy
def test_the_likelihood_is_in_the_cache_after_the_wait(tmp_path):
    with warming.Warming(TASKS[:2]) as started:
        (process,) = started._running.values()
        started.wait_for(*TASKS[1], progress=False)
        assert process.poll() == 0
    assert list(tmp_path.glob("*.bin"))
