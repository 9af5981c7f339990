import errno
import json
import os

import arviz as az
import numpy as np
import pytest
import xarray as xr
from support import ROOT, counts, rates

import creditbayes as cb
from creditbayes.inference.result import unpack
from creditbayes.models.base import REGISTRY

KEPT = ROOT / "tests/fixtures/format1"
EXPECTED = json.loads((KEPT / "expected.json").read_text())
FIT = cb.fix(cb.AR1Factor(), counts([[1, 20], [4, 35]]), rho=0.1, pd=[0.002, 0.03], theta=0.5)


def test_every_built_in_model_has_a_kept_fit():
    built_in = {name for name, cls in REGISTRY.items() if cls.__module__.startswith("creditbayes.")}
    assert built_in == set(EXPECTED)


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore::creditbayes.ConvergenceWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_fits_of_the_first_format_open_whole(name):
    """These files are never made again: every later release must open them as they are."""
    fit = cb.load(KEPT / f"{name}.nc")
    parts = unpack(fit)
    assert parts.model.name == name
    assert set(fit.children) >= {"posterior", "sample_stats", "log_likelihood", "log_prior"}
    again = np.nansum(parts.model.log_likelihood(parts.draws, parts.data), axis=1)
    np.testing.assert_allclose(again, parts.terms().sum("period").values.ravel(), atol=0.05)
    assert cb.predict_loss(fit, seed=1).quantile(0.999) == pytest.approx(EXPECTED[name], rel=0.02)


@pytest.mark.usefixtures("few_paths")
def test_a_loaded_fit_is_the_same_fit(tmp_path):
    data = counts([[1, 20], [4, 35]]).assign_coords(bucket=["<b>A&B", "=1+1 é"])
    fit = cb.fix(cb.AR1Factor(), data, rho=0.1, pd=[0.002, 0.03], theta=0.5)
    cb.save(fit, tmp_path / "fit.nc")
    loaded = cb.load(tmp_path / "fit.nc")
    assert loaded.equals(fit)
    assert cb.predict_loss(loaded, seed=1).summary() == cb.predict_loss(fit, seed=1).summary()
    assert az.from_netcdf(tmp_path / "fit.nc").posterior["rho"].item() == 0.1
    cb.save(loaded, tmp_path / "fit.nc")
    assert cb.load(tmp_path / "fit.nc").equals(fit)


@pytest.mark.usefixtures("few_paths")
def test_the_data_can_be_left_out(tmp_path):
    cb.save(FIT, tmp_path / "fit.nc", include_data=False)
    bare, book = cb.load(tmp_path / "fit.nc"), {"A": 1, "B": 1}
    assert set(bare.children) == {"posterior", "constant_data"}
    assert not bare["constant_data"].data_vars
    assert cb.predict_loss(bare, book, seed=1).mean() == cb.predict_loss(FIT, book, seed=1).mean()
    dynamic = cb.fix(
        cb.DynamicFactor("normal"), rates(np.arange(1, 8) / 99), base_sd=1, arch=0, drift=0
    )
    cb.save(dynamic, tmp_path / "dynamic.nc", include_data=False)
    for use in (
        lambda: cb.compare({"a": bare, "b": FIT}),
        lambda: cb.predictive_checks(bare),
        lambda: cb.predict_loss(cb.load(tmp_path / "dynamic.nc")),
    ):
        with pytest.raises(cb.DataError, match="needs the data"):
            use()


@pytest.mark.usefixtures("few_paths")
def test_a_fit_without_data_keeps_only_the_last_factor(tmp_path):
    fit = cb.fix(cb.AR1Factor(), rates([0.01, 0.03, 0.02]), rho=0.1, pd=0.02, theta=0.5)
    cb.save(fit, tmp_path / "fit.nc", include_data=False)
    bare = cb.load(tmp_path / "fit.nc")
    assert bare.posterior["factor"].sizes["period"] == 1
    assert cb.predict_loss(bare, seed=1).mean() == cb.predict_loss(fit, seed=1).mean()


def test_files_that_are_not_whole_fits_are_refused(tmp_path):
    path, whole = tmp_path / "fit.nc", (KEPT / "single-factor.nc").read_bytes()
    rho = cb.load(KEPT / "single-factor.nc").posterior["rho"].values.tobytes()[:8]
    assert rho in whole
    for content in (
        b"",
        b"period,defaults",
        whole[: len(whole) // 2],
        whole.replace(rho, bytes(8)),
    ):
        path.write_bytes(content)
        with pytest.raises(cb.DataError, match="cannot be read as a fit"):
            cb.load(path)
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(cb.DataError, match="did not write it"):
        cb.load(path)
    for attrs, message in [
        ({"creditbayes_format": 99}, "Upgrade"),
        ({"model": '{"name": "os.system", "options": {}}'}, "No model is named 'os.system'"),
    ]:
        other = FIT.copy()
        other.attrs = FIT.attrs | attrs
        cb.save(other, path)
        with pytest.raises(cb.DataError, match=message):
            cb.load(path)
    with pytest.raises(cb.DataError, match="no file"):
        cb.load(tmp_path / "absent.nc")


@pytest.mark.parametrize(
    ("failure", "seen"),
    [
        (OSError(errno.ENOSPC, "No space left"), cb.DataError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch, failure, seen):
    path = tmp_path / "fit.nc"
    path.write_bytes(b"earlier")

    def fail(_):
        raise failure

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(seen):
        cb.save(FIT, path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]
