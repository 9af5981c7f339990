"""The commands keep the flags, JSON keys and exit statuses of every release."""

import contextlib
import io
import json
import re
import shutil
import subprocess
import sys
from functools import cache

import pytest
from released.surface import cases, entries, fixed, history, outline, recorded, removals, saved
from support import ROOT

import creditbayes as cb
from creditbayes.cli import main

pytestmark = pytest.mark.usefixtures("few_paths")

COMMANDS = {
    "check": "check history.csv",
    "check --by": "check history.csv --by bucket",
    "loss": "loss one.nc --seed 1",
    "capital": "capital one.nc --asset-class corporate --lgd 0.45 --seed 1",
    "grades": "grades one.nc",
    "ecl": "ecl one.nc --portfolio loans.csv --seed 1",
    "compare": "compare one.nc other.nc",
    "report": "report one.nc other.nc --asset-class corporate --lgd 0.45 --seed 1",
    "check on loans": "check loans.csv",
    "check on transitions": "check transitions.csv",
    "check on a scenario": "check scenario.csv",
    "ecl --schedule": "ecl one.nc --portfolio loans.csv --schedule x --scenario scenario.csv",
    "combine": "combine one.nc other.nc -o both.nc --seed 1",
    "report on a bank": "report combined.nc --asset-class corporate --lgd 0.45 --seed 1",
    "stress": "stress one.nc --scenario base= --scenario scenario.csv --reverse 0.1 --seed 1",
    "fit --prior-only": "fit history.csv --prior-only --draws 25 -o prior.nc --seed 1",
}
SAMPLING_COMMANDS = {
    "fit": "fit history.csv -o fit.nc --seed 1",
    "backtest": "backtest history.csv --model single-factor --min-periods 5 --seed 1",
    "fit --by": "fit history.csv --by bucket -o fits --seed 1",
    "learn": "learn history.csv -o priors.json --seed 1",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return with_files(tmp_path_factory.mktemp("commands"))


def with_files(folder):
    history().to_dataframe().to_csv(folder / "history.csv")
    loans = "loan_id,bucket,exposure,lgd,maturity\nx,A,3,0.45,2\ny,B,1,0.45,2\n"
    (folder / "loans.csv").write_text(loans)
    (folder / "transitions.csv").write_text("from,A,B,D\nA,0.9,0.09,0.01\nB,0.1,0.8,0.1\n")
    (folder / "scenario.csv").write_text("horizon,factor\n1,-2\n2,-1\n")
    shutil.copy(saved("combined"), folder)
    cb.save(fixed(), folder / "one.nc")
    cb.save(fixed(0.6), folder / "other.nc")
    return folder


@cache
def answer(command, folder):
    """What a command prints with --json."""
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as output:
        status = main([*command.split(), "--json"])
    assert status in (0, 3)
    return json.loads(output.getvalue())


def flags(command):
    """Each flag that a command's help lists, with its choices, or with whether it takes a value."""
    with contextlib.redirect_stdout(io.StringIO()) as output, pytest.raises(SystemExit):
        main([*command.split()[1:], "--help"])
    text = re.sub(r"\x1b\[[\d;]*m", "", output.getvalue())
    found = {}
    for line in re.findall(r"^  (-\S.*?)(?:  |$)", text, flags=re.M):
        spellings = [spelling.split() for spelling in line.split(", ")]
        value = "".join(spellings[-1][1:])
        takes = "a value" if value else "nothing"
        if value.startswith("{"):
            takes = dict.fromkeys(value.strip("{}").split(","))
        found |= {spelling[0]: takes for spelling in spellings}
    return found


@pytest.mark.parametrize(("command", "released"), entries("flags"))
def test_a_command_keeps_its_flags(command, released):
    assert not removals(released, flags(command))


@pytest.mark.parametrize("name", cases(COMMANDS, SAMPLING_COMMANDS))
def test_a_command_keeps_its_json_keys(name, folder):
    found = answer((COMMANDS | SAMPLING_COMMANDS)[name], folder)
    for released in recorded("json", name):
        assert not removals(released, outline(found))


def test_the_flags_keep_their_defaults(folder):
    settings = answer(COMMANDS["report"], folder)["settings"]
    defaults = {"horizon": 1, "cumulative": None, "maturity": 2.5, "framework": "basel3"}
    assert {name: settings[name] for name in defaults} == defaults
    assert answer(COMMANDS["loss"], folder)["level"] == 0.999
    scores = answer(COMMANDS["compare"], folder)["rows"]
    assert scores == answer(f"{COMMANDS['compare']} --criterion loo", folder)["rows"]


def test_the_exit_status_tells_bad_input_from_a_failed_fit(tmp_path):
    failed = fixed().copy()
    failed.attrs = failed.attrs | {"problems": "The chains disagree."}
    cb.save(failed, tmp_path / "failed.nc")
    assert main(["check", "example:us_mortgages"]) == 0
    assert main(["loss", str(tmp_path / "absent.nc")]) == 2
    assert main(["loss", str(tmp_path / "failed.nc")]) == 3


def test_the_package_runs_as_a_module():
    command = [sys.executable, "-m", "creditbayes", "--version"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == cb.__version__
