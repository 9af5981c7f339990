"""No command or writer destroys an input, a file of another kind, or its own work."""

import argparse
import json
import os
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path
from uuid import UUID

import openpyxl
import pandas as pd
import pytest
import xarray as xr
from support import ROOT, counts

import creditbayes as cb
from creditbayes.cli import commands, main, parser
from creditbayes.cli.outcome import Outcome
from creditbayes.inference.folder import Folder
from creditbayes.notes import note_attrs, notes_in, warning

pytestmark = pytest.mark.usefixtures("few_paths")

(_SUBPARSERS,) = (a for a in parser._parser()._actions if isinstance(a, argparse._SubParsersAction))
COMMANDS = _SUBPARSERS.choices
REQUIRED = {"stress": "--scenario base=", "ecl": "--portfolio loans.csv"}
# Every argument that takes free text, but no file to read. Any other's metavar must end in FILE.
NO_INPUTS = {
    *("allow", "as_of", "asset_class", "buckets", "by", "covariate", "driver", "encoding"),
    *("exclude", "folder", "last", "lgd", "method", "model", "obligors", "order", "output"),
    *("portfolio_encoding", "portfolio_sheet", "schedule", "scheduler", "sheet", "tail_df"),
    *("column", "exposure", "option", "prior", "weight", "portfolio_column"),
    *("portfolio_option", "scenario_option", "transitions_option"),
}
INPUTS = [
    (name, "".join(action.option_strings), action)
    for name, sub in COMMANDS.items()
    for action in sub._actions
    if sub.get_default("writes") is not None
    and action.nargs != 0
    and action.type not in (int, float)
    and not action.choices
    and action.dest.removeprefix("before_").removeprefix("after_") not in NO_INPUTS
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    cb.save(cb.fix(cb.SingleFactor(), pd={"A": 0.02}, rho=0.1), "fit.nc")
    Path("loans.csv").write_text("loan_id,bucket,exposure,lgd,maturity\nx,A,3,0.45,2\n")


@pytest.fixture
def refusal(monkeypatch, capsys):
    """A command's message if it is refused before any work, or else nothing."""
    for name in COMMANDS:
        monkeypatch.setitem(commands._COMMANDS, name, lambda args: Outcome([], {}))

    def run(command):
        status = main(command.split())
        message = capsys.readouterr().err
        assert status == (2 if message else 0)
        return message

    return run


@pytest.mark.parametrize(("name", "flag", "action"), INPUTS, ids=[f"{n}{f}" for n, f, _ in INPUTS])
def test_no_output_replaces_any_input(refusal, name, flag, action):
    Path("in.xlsx").touch()
    Path("soft.xlsx").symlink_to("in.xlsx")
    Path("hard.xlsx").hardlink_to("in.xlsx")
    spellings = ["in.xlsx", "~/in.xlsx", "soft.xlsx", "hard.xlsx"]
    if "=" in str(action.metavar):
        spellings.append("name=~/in.xlsx")
    for spelling in spellings:
        words = f"fit.nc {REQUIRED.get(name, '')} {flag}={spelling}"
        if not flag:
            words = f"{spelling} {REQUIRED.get(name, '')}"
        assert "overwrite the input" in refusal(f"{name} {words} -o in.xlsx")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        *(
            (f"report h.csv -o new{ending}", "End the name in .html")
            for ending in (".nc", ".csv", ".PDF", ".json", ".xls")
        ),
        ("report h.csv -o fit.nc", "not a .nc file"),
        ("report h.csv -o myfit", "holds a saved fit"),
        ("report h.csv -o link.html", "holds a CSV table"),
        ("report h.csv -o notes.txt", "holds something else"),
        ("fit h.csv -o loans.csv", "holds a CSV table"),
        ("combine a.nc b.nc -o loans.csv", "holds a CSV table"),
        ("learn h.csv -o fit.nc", "holds a saved fit"),
        ("learn h.csv -o out --folder ./out", "Two outputs"),
        ("report h.csv -o new.html -o new.xlsx", "Two outputs"),
        ("fit loans.csv --by bucket -o loans.csv", "overwrite the input"),
        ("movement fit.nc -o out", "End the name in one of .html, .csv, .xlsx."),
    ],
)
def test_an_output_that_would_lose_something_is_refused(refusal, command, message):
    shutil.copy("fit.nc", "myfit")
    Path("notes.txt").write_text("Mine.")
    Path("link.html").symlink_to("loans.csv")
    Path("new.xlsx").symlink_to("new.html")
    assert message in refusal(command)


def test_a_folder_of_fits_replaces_no_input(refusal):
    kept = Folder.made(".").path("loans").name
    shutil.copy("fit.nc", kept)
    assert "overwrite the input" in refusal(f"learn loans.csv {kept} --folder . -o p.json")
    assert "overwrite the input" in refusal(f"fit h.csv --priors {kept} --by bucket -o .")
    assert "Two outputs" in refusal(f"learn other.csv --folder . -o {Folder(Path()).path('other')}")
    assert not refusal(f"learn {kept} fit.nc --folder . -o p.json")


def test_harmless_names_are_taken_and_can_be_used_again(refusal):
    report = cb.analyse(cb.load("fit.nc"), lgd=0.4, seed=1)
    for name in ("page.htm", "page", "page.2024", "~page.html"):
        report.write_html(name)
        assert not refusal(f"report fit.nc -o {name} -o ./{name}")
    Path("empty").touch()
    Path("damaged.nc").write_bytes(b"\0")
    for name in ("myfit", "wide", "fit.dat", "empty", "damaged.nc"):
        cb.save(report.fits["single-factor"], name)
        assert not refusal(f"fit h.csv --priors wide -o {name}")
    assert not refusal("fit loans.csv --by bucket -o .")


def test_the_writers_keep_a_file_of_another_kind():
    fit = cb.load("fit.nc")
    report = cb.analyse(fit, lgd=0.4, seed=1)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for write in (
        lambda: report.write_html("fit.nc"),
        lambda: report.write_xlsx("new.csv"),
        lambda: cb.save(fit, "loans.csv"),
        lambda: cb.save_priors(cb.reference_priors(), "fit.nc"),
    ):
        with pytest.raises(cb.DataError, match="Cannot write"):
            write()
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.lengthy
@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize(
    ("streams", "status"),
    [("2>&1", 0), (">&- 2>&-", 0), (">/dev/null 2>/dev/full", 0), (">/dev/full 2>&1", 2)],
)
def test_files_are_written_whatever_becomes_of_the_streams(streams, status):
    script = (
        "import sys, warnings, creditbayes.cli as cli, creditbayes.cli.from_fits as f;"
        "from creditbayes.runtime.progress import progress_bar; load = f.load_fits\n"
        "def noisy(files):\n"
        "    with progress_bar('Loading', True): warnings.warn('Look.')\n"
        "    return load(files)\n"
        "f.load_fits = noisy; sys.exit(cli.main())"
    )
    words = [sys.executable, "-c", script, "ecl", "fit.nc", "--portfolio=loans.csv", "-o", "e.csv"]
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        ["sh", "-c", f'exec "$@" {streams}', "sh", *words],
        stdout=writer,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
    )
    os.close(writer)
    assert (done.returncode, Path("e.csv").exists()) == (status, True)


@pytest.mark.sampling
@pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
def test_workers_start_when_the_streams_are_closed():
    counts([[5, 9], [9, 4], [4, 7], [7, 5]]).to_dataframe().to_csv("h.csv")
    words = [sys.executable, "-m", "creditbayes", "fit", "h.csv", "--by", "bucket", "-o", "fits"]
    subprocess.run(
        ["sh", "-c", 'exec "$@" <&- >&- 2>&-', "sh", *words],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
    )
    assert len(list(Path("fits").iterdir())) == 2


ODD = os.fsdecode(b"caf\xe9") if sys.platform == "linux" else "café"


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "command",
    [
        "fit @h.csv --prior-only --draws 25 -o @prior.nc",
        "report @.nc --portfolio @loans.csv -o @.html -o @.xlsx",
        "stress @.nc --scenario base= --scenario @s.csv -o o.csv -o o.xlsx -o o.html -o o.nc",
        "ecl @.nc --portfolio @loans.csv --scenario @s.csv --weight @s=1 -o o.xlsx",
        "capital @.nc --portfolio @loans.csv --asset-class bank -o o.xlsx",
        "movement @.nc --portfolio @loans.csv -o o.html -o o.xlsx",
        "combine @.nc fit.nc --correlation 0.3 -o o.nc",
    ],
)
def test_a_files_name_need_not_be_utf_8(command, capsys):
    counts([10, 30, 20, 15]).to_dataframe().to_csv(f"{ODD}h.csv")
    cb.save(cb.fix(cb.SingleFactor(), f"{ODD}h.csv", pd=0.02, rho=0.1), f"{ODD}.nc")
    shutil.copy(f"{ODD}.nc", "fit.nc")
    shutil.copy("loans.csv", f"{ODD}loans.csv")
    Path(f"{ODD}s.csv").write_text("horizon,factor\n1,-2\n2,-1\n")
    assert main([*command.replace("@", ODD).split(), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)


@pytest.mark.filterwarnings("ignore::creditbayes.DataWarning")
def test_a_saved_warning_that_names_such_a_file_keeps_its_code():
    notes = note_attrs([warning("cohort-sizes", f"{ODD}.csv: look \N{BRIEFCASE}.")])
    data = counts([1, 2]).assign_attrs(notes, source=ODD)
    fit = cb.fix(cb.SingleFactor(), data, pd=0.02, rho=0.1)
    cb.save(fit, "fit.nc")
    assert fit["constant_data"].attrs["source"] == ODD
    assert notes_in(cb.load("fit.nc")["constant_data"].attrs)[0].code == "cohort-sizes"


@pytest.mark.parametrize(
    ("label", "text"),
    [
        (Decimal(10**17 + 1), "100000000000000001"),
        (Decimal("0.00000001"), "0.00000001"),
        (UUID(int=1), "00000000-0000-0000-0000-000000000001"),
        (b"A1", "A1"),
        (b"\xff\x01", "ff01"),
        ("a\N{NO-BREAK SPACE}b\N{ZWNJ}c", "a\N{NO-BREAK SPACE}b\N{ZWNJ}c"),
    ],
)
def test_a_loans_id_stays_the_text_that_it_was(label, text, capsys):
    pd.read_csv("loans.csv").assign(loan_id=[label]).to_parquet("loans.parquet")
    if isinstance(label, UUID) and isinstance(pd.read_parquet("loans.parquet").iloc[0, 0], bytes):
        pytest.skip("This pyarrow has no UUIDs")
    for output in ("e.csv", "e.xlsx"):
        words = ["ecl", "fit.nc", "--portfolio", "loans.parquet", "--schedule", text, "-o", output]
        assert main(words) == 0
    assert pd.read_csv("e.csv", dtype=str)["loan_id"].item() == text
    assert openpyxl.load_workbook("e.xlsx")["table"]["A2"].value == text
    capsys.readouterr()
    assert main(["check", "loans.parquet", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["rows"][0]["loan_id"] == text


@pytest.mark.parametrize(
    "command",
    [
        "report prior.nc",
        "report fit.nc prior.nc",
        "capital prior.nc --lgd 0.4 --asset-class bank",
        "grades prior.nc",
        "ecl prior.nc --portfolio loans.csv",
        "stress prior.nc --scenario base=",
        "compare prior.nc fit.nc",
        "combine prior.nc fit.nc -o bank.nc",
        "movement prior.nc --portfolio loans.csv",
        "learn prior.nc -o p.json",
    ],
)
@pytest.mark.filterwarnings("ignore::creditbayes.ReliabilityWarning")
def test_a_command_that_needs_a_fit_says_so_of_the_priors_draws(command, capsys):
    cb.save(cb.sample_prior(cb.SingleFactor(), counts([1, 2]), 10, seed=1), "prior.nc")
    assert main(command.split()) == 2
    assert "leave out --prior-only" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("combine a=fit.nc b=fit.nc -o bank.nc", "fit.nc is given twice"),
        ("compare fit.nc fit.nc", "Only fit.nc is given"),
        ("loss .", "is a folder"),
    ],
)
def test_the_wrong_files_get_their_own_message(command, message, capsys):
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore")
def test_the_remedy_for_a_zarr_folder_works(capsys):
    pytest.importorskip("zarr")
    cb.load("fit.nc").to_zarr("fit.zarr")
    for command in ("loss", "report"):
        assert main([command, "fit.zarr"]) == 2
        assert "is a Zarr folder" in capsys.readouterr().err
    cb.save(xr.open_datatree("fit.zarr", engine="zarr"), "again.nc")
    assert cb.grades(cb.load("again.nc")).equals(cb.grades(cb.load("fit.nc")))
