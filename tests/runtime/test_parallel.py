"""A lost worker or scheduler costs only the work that it takes with it."""

import os
import subprocess
import sys
import warnings

import pytest
from distributed import Client, LocalCluster

import creditbayes as cb
from creditbayes.runtime import cluster, parallel
from creditbayes.runtime.parallel import run_all

TASKS = {i: (-i,) for i in range(40)}


def local_cluster(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    )


def test_a_task_that_kills_its_worker_fails_alone(monkeypatch):
    monkeypatch.setattr(parallel, "cores", lambda: 2)
    results = dict(run_all(lambda x: os._exit(1) if x == -3 else -x, TASKS))
    assert "worker process died" in str(results.pop(3))
    assert results == {i: i for i in TASKS if i != 3}


def test_workers_that_never_start_are_given_up(monkeypatch):
    pools = []

    def broken(calls):
        pools.append(calls)
        raise OSError("no more processes")

    monkeypatch.setattr(parallel, "cores", lambda: 2)
    monkeypatch.setattr(parallel.joblib, "Parallel", lambda *_, **__: broken)
    results = dict(run_all(abs, TASKS, warm_up=True))
    assert results.pop(0) == 0
    assert ["no more processes" in str(error) for error in results.values()] == [True] * 39
    assert len(pools) < 10


def test_a_lost_scheduler_leaves_the_finished_results():
    with local_cluster(1) as local, Client(local.scheduler_address, timeout=2) as client:
        running = run_all(abs, TASKS, client)
        results = dict(next(running) for _ in range(3))
        local.close()
        rest = dict(running)
    assert list(results) == list(results.values())
    assert sorted([*results, *rest]) == list(TASKS)
    assert all("scheduler was lost" in str(error) for error in rest.values())


def test_a_cluster_without_workers_says_so_and_goes_on_when_one_comes(monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0.05)
    with local_cluster(0) as local, warnings.catch_warnings(action="always"):
        said = []

        def start_a_worker(message, *_, **__):
            said.append(str(message))
            local.scale(1)

        warnings.showwarning = start_a_worker
        assert dict(run_all(abs, TASKS, local)) == {i: i for i in TASKS}
    assert sum("has no workers" in message for message in said) == 1


def test_what_is_no_cluster_is_refused():
    with pytest.raises(cb.DataError, match="not this int"):
        list(run_all(abs, TASKS, 4))


SCRIPT = """
import multiprocessing
from numpy import negative
from scipy.special import ndtri
from creditbayes.runtime import parallel
parallel.cores = lambda: 2
found = parallel.run_all(lambda p: float(negative(ndtri(p))), {"a": (0.001,), "b": (0.025,)})
print(*(f"{value:.2f}" for _, value in sorted(found)))
"""


@pytest.mark.lengthy
def test_a_task_may_use_a_function_that_the_script_imports_from_scipy():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.stdout.split() == ["3.09", "1.96"], done.stderr
