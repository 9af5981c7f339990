"""The commands that write tables from a saved fit."""

import json

import openpyxl
import pandas as pd
import pytest

import creditbayes as cb
from creditbayes.cli import main

NAME = "=1+1"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cb.save(cb.fix(cb.SingleFactor(), pd={NAME: 0.01, "B": 0.1}, rho=0.1), "fit.nc")
    (tmp_path / "loans.csv").write_text(
        f"loan_id,bucket,exposure,maturity\n@x,{NAME},100,1\ny,B,50,1\n"
    )
    (tmp_path / "bad.csv").write_text("factor\n-2\n")


COMMANDS = [
    "grades fit.nc",
    "ecl fit.nc --portfolio loans.csv --lgd 0.5",
    "capital fit.nc --portfolio loans.csv --lgd 0.5 --asset-class bank --large-financial",
]


@pytest.mark.parametrize("command", COMMANDS)
def test_text_stays_text(command):
    assert main([*command.split(), "-o", "out.csv"]) == 0
    assert main([*command.split(), "-o", "out.xlsx"]) == 0
    assert pd.read_csv("out.csv")["bucket"][0] == f"'{NAME}"
    workbook = openpyxl.load_workbook("out.xlsx")
    cells = [cell for sheet in workbook for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if cell.value == NAME} == {"s"}
    assert len(pd.read_excel("out.xlsx", "notes")["note"]) > 1


def test_the_loss_and_weighted_scenarios(capsys):
    assert (
        main(["loss", "fit.nc", "--exposure", "B=1", "--through-the-cycle", "-o", "loss.csv"]) == 0
    )
    assert pd.read_csv("loss.csv")["mean"].item() == pytest.approx(0.1, rel=1e-3)
    capsys.readouterr()
    weights = "--scenario base= --scenario bad.csv --weight base=0.75 --weight bad=0.25 --json"
    assert main([*COMMANDS[1].split(), *weights.split()]) == 0
    stressed = cb.formulas.conditional_pd([0.01, 0.1], 0.1, -2) @ [50, 25]
    assert json.loads(capsys.readouterr().out)["total"] == pytest.approx(
        0.75 * 3 + 0.25 * stressed, rel=1e-3
    )


@pytest.mark.parametrize("output", ["loans.csv", "out.txt"])
def test_an_output_that_would_be_wrong_is_refused(output):
    assert main([*COMMANDS[1].split(), "-o", output]) == 2
    assert len(pd.read_csv("loans.csv").columns) == 4
