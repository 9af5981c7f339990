"""A stale, damaged or unwritable cache of compiled code never gives a wrong result."""

import importlib
import os
import subprocess
import sys

import numpy as np
import pytest
from support import fitted

from creditbayes.runtime import cache


@pytest.fixture
def scaler(tmp_path, monkeypatch):
    """Imports afresh a module whose kernel multiplies by a number, and calls it on 1."""
    monkeypatch.setenv("CREDITBAYES_CACHE", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def call(number):
        source = (
            f"from creditbayes.runtime.native import kernel\nf = kernel(lambda x: x * {number})\n"
        )
        (tmp_path / "scaler.py").write_text(source)
        sys.modules.pop("scaler", None)
        importlib.invalidate_caches()
        cache.source_digest.cache_clear()
        kernel = importlib.import_module("scaler").f
        return kernel(1), sum(kernel.stats.cache_hits.values())

    return call


def test_code_is_reused_until_its_source_changes(scaler):
    assert [scaler(2), scaler(2), scaler(30)] == [(2, 0), (2, 1), (30, 0)]


def test_a_damaged_entry_is_compiled_again(scaler, tmp_path):
    scaler(2)
    (entry,) = (tmp_path / "cache").iterdir()
    content = bytearray(entry.read_bytes())
    content[len(content) // 2] ^= 1
    for damaged in (content, content[:100], b""):
        entry.write_bytes(damaged)
        assert scaler(2) == (2, 0)
    assert scaler(2) == (2, 1)


def test_a_cache_that_cannot_be_written_only_costs_time(scaler, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert [scaler(2), scaler(2)] == [(2, 0), (2, 0)]


@pytest.mark.lengthy
def test_two_processes_share_an_empty_cache(tmp_path):
    script = "from creditbayes.numerics.normal import log_cdf; print(log_cdf(0.0)[0])"
    options = {"env": os.environ | {"CREDITBAYES_CACHE": str(tmp_path)}, "stdout": subprocess.PIPE}
    pair = [subprocess.Popen([sys.executable, "-c", script], **options) for _ in range(2)]
    outputs = [process.communicate()[0] for process in pair]
    outputs.append(subprocess.run([sys.executable, "-c", script], **options).stdout)
    assert [float(output) for output in outputs] == pytest.approx([np.log(0.5)] * 3)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permission bits")
def test_the_cache_is_private(scaler, tmp_path):
    scaler(2)
    folder = tmp_path / "cache"
    assert [path.stat().st_mode & 0o77 for path in (folder, *folder.iterdir())] == [0, 0]


def test_kernels_run_if_numbas_private_parts_change(scaler, monkeypatch):
    scaler(2)
    monkeypatch.delattr("numba.core.compiler.CompileResult._rebuild")
    assert scaler(2) == (2, 0)
    monkeypatch.setitem(sys.modules, "creditbayes.runtime.numba_internals", None)
    assert scaler(3) == (3, 0)


@pytest.mark.sampling
def test_a_plain_script_finds_the_code_on_disk_and_the_same_draws(tmp_path):
    expected = fitted("SingleFactor", "simulated_grades").posterior["rho"].sum().item()
    (tmp_path / "script.py").write_text(
        "import creditbayes as cb\n"
        "fit = cb.fit(cb.SingleFactor(), cb.example('simulated_grades'), seed=1)\n"
        "print(fit.posterior['rho'].sum().item())\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stderr == ""
    assert float(done.stdout) == expected
