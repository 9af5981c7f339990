"""A batch never hands back the wrong fit. The sampler is replaced, so these are quick."""

import errno
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import counts

import creditbayes as cb
from creditbayes.inference import segments
from creditbayes.notes import warn, warning
from creditbayes.runtime.threads import core_limit

DATA = {"x": counts([3, 9, 4, 6]), "y": counts([5, 2, 8, 4])}
OWN_MODEL = """
from dataclasses import dataclass, replace
import creditbayes as cb
SCALE = {scale}
def helper(rate):
    return rate * SCALE {comment}
@dataclass(frozen=True, kw_only=True, repr=False)
class Edited(cb.SingleFactor):
    def parameters(self):
        own = super().parameters()
        return own | dict(rho=own["rho"].given("rho", cb.Prior("Beta", alpha=2, beta={beta})))
    def probit(self, threshold, rho, factor):
        return helper(super().probit(threshold, rho, factor)) {operator} 1
"""


@pytest.fixture(autouse=True)
def calls(monkeypatch):
    made = []

    def fit(model, data, draws, **_):
        made.append(model)
        warn(
            [warning("cohort-sizes", "The sizes were guessed.")]
            * (data["defaults"].sum().item() == 19 and draws == 10)
        )
        result = cb.fix(cb.SingleFactor(), data, pd=0.01, rho=len(made) / 100)
        result["sample_stats"] = xr.Dataset()
        result.attrs["problems"] = ""
        return result

    monkeypatch.setattr(segments, "fit", fit)
    token = core_limit.set(1)
    yield made
    core_limit.reset(token)


def test_a_result_refuses_a_file_that_another_run_has_replaced(tmp_path):
    first = cb.fit_many(cb.SingleFactor(), DATA, folder=tmp_path)
    assert first["x"].posterior["rho"] == 0.01
    cb.fit_many(cb.AR1Factor(), DATA, folder=tmp_path)
    with pytest.raises(cb.DataError, match="another run into the same folder"):
        first["x"]


@pytest.mark.parametrize(
    ("change", "refits"),
    [({"comment": "# why"}, 0), ({"beta": 3}, 2), ({"scale": 1.1}, 2), ({"operator": "/"}, 2)],
)
def test_a_change_in_a_users_own_code_earns_a_refit(tmp_path, calls, change, refits):
    usual = {"scale": 1.0, "comment": "", "beta": 30, "operator": "*"}
    for settings in (usual, usual | change):
        namespace = {"__name__": __name__}
        exec(OWN_MODEL.format(**settings), namespace)
        cb.fit_many(namespace["Edited"](), DATA, folder=tmp_path)
    assert len(calls) == 2 + refits


def test_a_new_version_earns_a_refit(tmp_path, calls, monkeypatch):
    cb.fit_many(cb.SingleFactor(), DATA, folder=tmp_path)
    monkeypatch.setattr(cb, "__version__", "99")
    cb.fit_many(cb.SingleFactor(), DATA, folder=tmp_path)
    assert len(calls) == 4


def test_the_old_fit_of_a_segment_that_now_fails_is_named_and_set_aside(tmp_path):
    old = cb.fit_many(cb.SingleFactor(), DATA, folder=tmp_path).paths["y"]
    with pytest.warns(cb.ReliabilityWarning, match=f"No fit for y.*{old.name}.old"):
        fits = cb.fit_many(cb.SingleFactor(), DATA | {"y": "absent.csv"}, folder=tmp_path)
    assert list(tmp_path.glob("*.nc")) == [fits.paths["x"]]
    assert cb.load(f"{old}.old").attrs["segment"] == "y"


def test_a_relative_folder_survives_a_change_of_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fits = cb.fit_many(cb.SingleFactor(), DATA, folder="fits")
    monkeypatch.chdir("fits")
    assert fits["y"].attrs["segment"] == "y"


def test_the_fits_own_warnings_come_once_with_the_segments_names_also_on_resuming(tmp_path):
    for _ in range(2):
        with pytest.warns(cb.ReliabilityWarning, match=r"^y: The sizes .*cohort-sizes]") as caught:
            cb.fit_many(cb.SingleFactor(), DATA, folder=tmp_path, draws=10)
        assert len(caught) == 1


def test_the_readers_warning_comes_once_with_the_segments_names():
    table = pd.DataFrame({"period": [1, 2, 3, 4], "defaults": [3, 9, 4, 6], "obligors": 500})
    data = {"a": table, "dated": table.assign(period=range(2001, 2005)), "b": table}
    with pytest.warns(cb.DataWarning, match="^a, b: The numbers under 'period'") as caught:
        cb.fit_many(cb.SingleFactor(), data, draws=10)
    assert len(caught) == 1


def test_a_fit_that_cannot_be_saved_stays_in_memory(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "replace", full)
    with pytest.warns(cb.ReliabilityWarning, match="only in memory"):
        fits = cb.fit_many(cb.SingleFactor(), DATA, folder=tmp_path)
    assert (list(fits), fits.paths, list(tmp_path.iterdir())) == (["x", "y"], {}, [])
    assert np.isfinite(cb.predict_loss(fits["y"]).quantile())


def test_two_threads_leave_the_warning_filters_as_they_were(monkeypatch):
    """The first to start is the first to end, which is what breaks `catch_warnings`."""
    started, ended = threading.Event(), threading.Event()
    both = threading.Barrier(2)
    fitted = segments.fit(cb.SingleFactor(), DATA["x"], 100)

    def fit(model, data, draws, **_):
        started.set()
        both.wait(30)
        assert draws == 100 or ended.wait(30)
        return fitted.copy()

    def run(draws):
        assert draws == 100 or started.wait(30)
        fits = cb.fit_many(cb.SingleFactor(), {"x": DATA["x"]}, draws=draws)
        ended.set()
        return len(fits)

    monkeypatch.setattr(segments, "fit", fit)
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run, (100, 200))) == [1, 1]
    assert warnings.filters == before
