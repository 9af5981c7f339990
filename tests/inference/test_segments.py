import os
import signal
import threading
import time

import pytest
from distributed import Client, LocalCluster
from support import counts

import creditbayes as cb
from creditbayes.inference import segments
from creditbayes.runtime.threads import core_limit

pytestmark = pytest.mark.sampling
MODEL = cb.SingleFactor()
DATA = {f"../{i} <b>": counts([[3 + i, 20], [9, 35], [4, 18], [6, 31], [5, 22]]) for i in range(6)}


@pytest.fixture
def one_core():
    token = core_limit.set(1)
    yield
    core_limit.reset(token)


def rho(fits):
    return {name: fit.posterior["rho"].values.tolist() for name, fit in fits.items()}


def test_a_bad_segment_loses_nothing_and_a_second_run_does_only_what_changed(
    tmp_path, monkeypatch, one_core
):
    data, folder = dict(list(DATA.items())[:4]), tmp_path / "fits"
    with pytest.warns(cb.ReliabilityWarning, match="No fit for bad"):
        fits = cb.fit_many(MODEL, data | {"bad": tmp_path / "absent.csv"}, seed=1, folder=folder)
    assert list(fits) == list(data)
    assert list(fits.failures) == ["bad"]
    assert set(folder.iterdir()) == set(fits.paths.values())

    kept, changed, damaged, lost = data
    data[changed] = counts([5, 9, 3, 4, 8])
    fits.paths[damaged].write_bytes(b"cut")
    fits.paths[lost].unlink()
    calls, original = [], segments._fit_one
    monkeypatch.setattr(segments, "_fit_one", lambda *a: calls.append(a) or original(*a))
    again = cb.fit_many(MODEL, data, seed=1, folder=folder)
    assert len(calls) == 3
    assert again[kept].attrs["segment"] == kept
    cb.fit_many(
        cb.SingleFactor(priors={"rho": cb.Prior("Uniform", upper=0.9)}), data, seed=1, folder=folder
    )
    assert len(calls) == 7


def test_the_workers_do_not_matter_even_if_one_dies(tmp_path):
    local = rho(cb.fit_many(MODEL, DATA, seed=1))
    name = list(DATA)[-1]
    assert rho(cb.fit_many(MODEL, {name: DATA[name]}, seed=1))[name] == local[name]

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        workers, ended = client.run(os.getpid), []

        def end_a_busy_worker():
            for _ in range(1200):
                busy = [address for address, tasks in client.processing().items() if tasks]
                if busy and any(tmp_path.glob("*.nc")):
                    os.kill(workers[busy[0]], signal.SIGKILL)
                    return ended.append(busy[0])
                time.sleep(0.05)

        killer = threading.Thread(target=end_a_busy_worker)
        killer.start()
        fits = cb.fit_many(MODEL, DATA, cluster.scheduler_address, seed=1, folder=tmp_path)
        killer.join()
    assert ended
    assert rho(fits) == local


def test_backtests_and_calibration_are_the_same_on_a_cluster(one_core):
    data = counts([[3, 20], [9, 35], [4, 18], [6, 31], [5, 22], [7, 40], [2, 15], [6, 28]])

    def results(client):
        backtest = cb.backtest(MODEL, data, min_periods=6, seed=1, client=client)
        calibration = cb.calibrate(MODEL, data, simulations=3, draws=100, seed=1, client=client)
        assert not backtest.failures
        assert not calibration.failures
        return backtest.table.to_csv(), calibration.ranks.to_csv()

    options = {"processes": False, "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", **options) as cluster:
        assert results(cluster) == results(None)


def test_a_batch_says_once_that_it_took_the_slow_route(monkeypatch, one_core):
    def slowly(*arguments):
        fit = original(*arguments)
        fit["sample_stats"].attrs["fallback"] = "a reason"
        return fit

    original = segments._fit_one
    monkeypatch.setattr(segments, "_fit_one", slowly)
    with pytest.warns(RuntimeWarning, match="a reason") as caught:
        cb.fit_many(MODEL, dict(list(DATA.items())[:2]), seed=1)
    assert [warning.category for warning in caught].count(RuntimeWarning) == 1
