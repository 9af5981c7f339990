"""Every workbook can be read by a person and by a program, and says where it came from."""

import hashlib

import openpyxl
import pandas as pd
import pytest
from support import counts

import creditbayes as cb
from creditbayes.cli import main
from creditbayes.report.audit import trail

pytestmark = pytest.mark.usefixtures("few_paths")

BOOK = "--portfolio loans.csv --lgd 0.5"
COMMANDS = {
    "grades fit.nc": ("table", "pd", "Ordered PD", "0.000%"),
    f"loss fit.nc {BOOK}": ("table", "quantile", "Loss at the confidence level", "0.00%"),
    f"capital fit.nc {BOOK} --asset-class bank": ("table", "exposure", "Exposure", "0.00%"),
    f"ecl fit.nc {BOOK} --schedule x": ("schedule", "loss", "Loss", "#,##0.00"),
    f"stress fit.nc {BOOK} --scenario bad.csv": (
        "table",
        "loss_amount",
        "Loss, amount",
        "#,##0.00",
    ),
    f"movement fit.nc {BOOK}": ("by stage", "mcse", "Monte Carlo error", "#,##0.00"),
    f"report fit.nc {BOOK} --asset-class bank": ("capital", "pd", "Fitted PD", "0.000%"),
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    history = counts([[1, 30], [9, 35], [8, 40], [2, 90], [1, 80], [1, 30]])
    cb.save(cb.fix(cb.SingleFactor(), history, pd=[0.004, 0.05], rho=0.1), "fit.nc")
    (tmp_path / "loans.csv").write_text("loan_id,bucket,exposure,maturity\nx,A,100,1\ny,B,50,1\n")
    (tmp_path / "bad.csv").write_text("factor\n-2\n")


@pytest.mark.parametrize("command", COMMANDS)
def test_figures_have_formats_headings_have_words_and_inputs_are_recorded(command, tmp_path):
    assert main([*command.split(), "-o", "out.xlsx"]) == 0
    workbook = openpyxl.load_workbook("out.xlsx")
    cells = [cell for sheet in workbook for row in sheet for cell in row]
    fractions = [cell for cell in cells if isinstance(cell.value, float)]
    assert [cell for cell in fractions if cell.number_format == "General"] == []
    sheet, name, words, number_format = COMMANDS[command]
    heading, first, *_ = next(c for c in workbook[sheet].columns if c[0].value == name)
    assert heading.number_format.endswith(f';"{words}"')
    assert first.number_format == number_format

    sheets = pd.read_excel("out.xlsx", sheet_name=None)
    assert [sheet, name, words] in sheets["columns"].to_numpy().tolist()
    inputs = sheets["inputs"].set_index("name")["sha256"]
    for file in (word for word in command.split() if word.endswith((".csv", ".nc"))):
        assert set(inputs[[file]]) == {hashlib.sha256((tmp_path / file).read_bytes()).hexdigest()}
    if not command.startswith("grades"):  # It draws nothing.
        seed = sheets["settings"].set_index("setting").loc["seed", "value"]
        assert main([*command.split(), "--seed", seed, "-o", "again.xlsx"]) == 0
        assert pd.read_excel("again.xlsx", sheet).equals(sheets[sheet])


def test_a_column_of_mixed_units_has_each_rows_format():
    cb.analyse(cb.load("fit.nc"), lgd=0.5, seed=1).write_xlsx("out.xlsx")
    formats = {
        a.value: b.number_format for a, b, *_ in openpyxl.load_workbook("out.xlsx")["results"]
    }
    assert (formats["rho"], formats["capital"]) == ("0.000", "0.00%")


def test_a_users_name_is_its_own_heading():
    scenarios = {'x";@': None}
    assert main(f"ecl fit.nc {BOOK} --scenario {next(iter(scenarios))}= -o out.xlsx".split()) == 0
    heading = openpyxl.load_workbook("out.xlsx")["table"][1][-1]
    assert (heading.value, heading.number_format) == ('ecl[x";@]', "General")


def test_the_loans_own_pds_are_not_called_fitted():
    loans = pd.DataFrame({"pd": [0.1, 0.2], "exposure": 1})
    report = cb.analyse(cb.load("fit.nc"), portfolio=loans, lgd=0.5, asset_class="bank", seed=1)
    assert "Loans' own PD" in str(report)
    assert "Fitted PD" not in str(report)


def test_inputs_that_differ_have_other_hashes():
    one, other = (cb.fix(cb.SingleFactor(), pd=pd_, rho=0.1) for pd_ in (0.01, 0.02))
    banks = [
        cb.combine({"a": one, "b": b}, 0.5, df, 1) for b, df in ((one, 6), (other, 6), (one, 3))
    ]
    paths = [pd.DataFrame({"factor": -2}, [year]) for year in (2026, 2030)]
    cb.save(banks[0], "bank.nc")
    records = trail(sources=[*banks, *paths, cb.load("bank.nc")])["inputs"]
    *hashes, loaded = [record["sha256"] for record in records]
    assert len(set(hashes)) == 5
    assert loaded == hashes[0]
