"""Faults of the machine, made on purpose in a temporary folder and met by a new process."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from support import ROOT

from creditbayes.cli import main
from creditbayes.runtime.cache import cache_folder, read_entry
from creditbayes.runtime.stopping import never_swallowed

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="They use signals and a shell.")
SAVED = ROOT / "tests/fixtures/format1/single-factor.nc"


def python(script, folder, **settings):
    usual = {k: v for k, v in os.environ.items() if k not in ("PYTENSOR_FLAGS", "XDG_CACHE_HOME")}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [sys.executable, "-c", script], cwd=folder, env=usual | settings, **options
    )


@pytest.mark.sampling
def test_a_fit_with_a_broken_compiler_no_home_and_single_precision(tmp_path):
    """The cache has machine code but no verdicts, so PyTensor does all its work afresh."""
    (tmp_path / "cache").mkdir()
    for entry in cache_folder().glob("*.bin"):
        if read_entry(entry.stem):
            shutil.copy(entry, tmp_path / "cache")
    compiler = tmp_path / "g++"
    compiler.write_text(
        '#!/bin/sh\ncase "$1" in -v|--version|-dumpversion) echo 12.2.0;; *) exit 1;; esac\n'
    )
    compiler.chmod(0o755)
    (tmp_path / "home").write_text("A file, so that not even root can make a folder in it.")
    script = (
        "import warnings, creditbayes as cb; warnings.filterwarnings('error', 'The fast route');"
        "fit = cb.fit(cb.SingleFactor(), 'example:simulated_grades', seed=1);"
        "import pytensor; print(fit.posterior['rho'].median().item(), pytensor.config.floatX,"
        "pytensor.config.cxx)"
    )
    out, err = python(
        script,
        tmp_path,
        PATH=f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        HOME=str(tmp_path / "home"),
        CREDITBAYES_CACHE=str(tmp_path / "cache"),
        PYTENSOR_FLAGS="floatX=float32",
    ).communicate()
    assert out.split()[1:] == ["float32", str(compiler)], err
    assert float(out.split()[0]) == pytest.approx(0.164, rel=0.05)


@pytest.mark.lengthy
def test_four_threads_save_at_once_in_a_new_process(tmp_path):
    script = (
        "import creditbayes as cb; from concurrent.futures import ThreadPoolExecutor;"
        "fit = cb.fix(cb.SingleFactor(), pd=0.01, rho=0.1);"
        "list(ThreadPoolExecutor(4).map(lambda k: cb.save(fit, f'{k}.nc'), range(4)))"
    )
    _, err = python(script, tmp_path).communicate()
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"{k}.nc" for k in range(4)], err


@pytest.mark.lengthy
def test_workers_end_with_a_parent_that_is_killed(tmp_path):
    script = (
        "import time; from creditbayes.runtime import parallel; parallel.cores = lambda: 2\n"
        "for _ in parallel.run_all(time.sleep, {0: (0,), 1: (600,), 2: (600,)}):\n"
        "    print('started', flush=True)"
    )
    with python(script, tmp_path) as parent:
        parent.stdout.readline()
        children = psutil.Process(parent.pid).children()
        parent.kill()

    def running():
        for child in children:
            with suppress(psutil.NoSuchProcess):
                yield from [child] * (child.status() != psutil.STATUS_ZOMBIE)

    deadline = time.monotonic() + 60
    while list(running()) and time.monotonic() < deadline:
        time.sleep(0.1)
    left = list(running())
    for child in left:
        child.kill()
    assert len(children) >= 2
    assert not left


def test_an_interrupt_that_is_swallowed_is_raised_again():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    try:
        with pytest.raises(KeyboardInterrupt), never_swallowed(), suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, usual)


@pytest.mark.lengthy
def test_a_command_that_ignores_an_interrupt_still_stops_and_leaves_no_file(tmp_path):
    script = """
import contextlib, pathlib, signal, sys, time
from creditbayes.cli import commands, main
from creditbayes.runtime.files import create_beside
def stubborn(args):
    with create_beside(pathlib.Path("page.html")):
        while True:
            with contextlib.suppress(KeyboardInterrupt):
                print("started", flush=True)
                time.sleep(600)
signal.signal(signal.SIGINT, signal.default_int_handler)
commands._COMMANDS["grades"] = stubborn
sys.argv = ["creditbayes", "grades", "fit.nc"]
main()
"""
    with python(script, tmp_path) as command:
        command.stdout.readline()
        command.send_signal(signal.SIGINT)
        try:
            _, err = command.communicate(timeout=60)
        finally:
            command.kill()
    assert (command.returncode, err) == (130, "creditbayes: interrupted\n")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("fault", ["os.fsync", "openpyxl.worksheet._writer.create_temporary_file"])
def test_on_a_full_disk_the_results_are_printed_and_one_line_says_why(
    fault, tmp_path, monkeypatch, capsys
):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(fault, full)
    status = main(["grades", str(SAVED), "-o", str(tmp_path / "grades.xlsx")])
    out, err = capsys.readouterr()
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert "Long-run PDs" in out
    assert err.splitlines()[-1].startswith("creditbayes: Cannot write")


@pytest.mark.lengthy
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="It needs a device that is always full.")
def test_results_that_cannot_be_printed_get_one_line():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "creditbayes", "check", "example:simulated_grades"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
