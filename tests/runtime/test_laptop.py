"""What goes wrong on Windows, imitated here, and a computer without a compiler."""

import builtins
import errno
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import creditbayes as cb
from creditbayes.cli import main
from creditbayes.runtime import cache, files


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


def test_a_folder_that_may_not_be_written_is_tried_once(tmp_path, monkeypatch):
    attempts = []

    def refuse(*arguments, **_):
        attempts.append(arguments)
        failing(errno.EACCES)()

    monkeypatch.setenv("CREDITBAYES_CACHE", str(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        # On Windows this takes a refusal for a name that is in use, and tries another for ever.
        patch.setattr(tempfile, "_mkstemp_inner", lambda *_: pytest.fail("This would hang"))
        with pytest.raises(cb.DataError, match="a folder that you may write in"):
            files.write_atomically(tmp_path / "report.html", b"page", files.PAGE)
        cache.write_entry("name", b"code")
    assert len(attempts) == 2


@pytest.mark.parametrize(
    ("number", "remedy"), [(errno.EACCES, "open in another program"), (errno.ENOSPC, "free some")]
)
def test_a_failed_save_names_its_own_remedy(number, remedy, tmp_path, monkeypatch):
    target = tmp_path / "table.xlsx"
    target.write_bytes(b"earlier")
    monkeypatch.setattr(Path, "replace", failing(number))
    with pytest.raises(cb.DataError, match=remedy):
        files.write_atomically(target, b"later", files.WORKBOOK)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]


def test_no_compiler_is_asked_for(tmp_path):
    script = (
        "import creditbayes, pytensor, pytensor.tensor as pt;"
        "xs = [pt.dvector() for _ in range(40)];"
        "pytensor.function(xs, sum(map(pt.exp, xs)), mode='NUMBA');"
        "print(repr(pytensor.config.cxx))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"PATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert (done.stdout.strip(), done.stderr) == ("''", "")


@pytest.mark.parametrize("disguised", [False, True])
def test_an_interrupt_during_the_first_import_is_one_line(disguised, monkeypatch, capsys):
    original = builtins.__import__

    def interrupted(name, *arguments, **options):
        if name != "creditbayes.cli.commands":
            return original(name, *arguments, **options)
        if disguised:
            raise ImportError("initialization failed") from KeyboardInterrupt()
        raise KeyboardInterrupt

    monkeypatch.setattr(builtins, "__import__", interrupted)
    assert main(["check", "example:simulated_grades"]) == 130
    assert capsys.readouterr().err == "creditbayes: interrupted\n"
