"""`check` on each kind of file, and `--strict`."""

import json

import pytest

import creditbayes as cb
from creditbayes.cli import main

pytestmark = pytest.mark.usefixtures("few_paths")

LOANS = "Loan ID,Rating,EAD (EUR),LGD,Branch,Current Stage\n1,A,500,45,2,1\n2,B,250,40,3,3\n"
MATRIX = "from,A,B,D\nA,0.6,0.3,0.1\nB,0.2,0.5,0.3\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="file.csv"):
        (tmp_path / name).write_text(text)
        return str(tmp_path / name)

    return save


@pytest.mark.parametrize(
    ("text", "kind", "shown"),
    [
        (LOANS, "portfolio", ["exposure of 750.00", "lgd (percent, by its size)", "left out"]),
        (MATRIX, "transitions", ["among 2 grades", "read as fractions"]),
        ("horizon,gdp\nY1,-2\nY2,1\n", "scenario", ["One path of 2 years", "series gdp"]),
        ("year,n,bad,ead\n2001,90,1,5\n2002,95,3,6\n", "history", ["obligors", "series ead"]),
    ],
)
def test_check_shows_what_it_understood(saved, capsys, text, kind, shown):
    assert main(["check", saved(text)]) == 0
    printed = capsys.readouterr().out
    assert [words for words in shown if words not in printed] == []
    assert main(["check", saved(text), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["kind"] == kind


def test_strict_fails_on_a_warning_about_any_file_until_its_flag_is_given(saved, tmp_path, capsys):
    fit = str(tmp_path / "fit.nc")
    cb.save(cb.fix(cb.SingleFactor(), rho=0.1, pd={"A": 0.01, "B": 0.05}), fit)
    loans = saved(LOANS.replace("Branch", "Maturity"))
    assert main(["check", loans, "--strict"]) == 4
    assert main(["check", loans, "--strict", "--column", "stage=Current Stage"]) == 0
    command = ["ecl", fit, "--portfolio", loans, "--strict"]
    assert main(command[:-1]) == 0
    assert main(command) == 4
    command += ["--portfolio-column", "stage=Current Stage"]
    assert main(command) == 0
    command += ["--transitions", saved(MATRIX, "matrix.csv")]
    assert main(command) == 4
    assert "--transitions-option years=VALUE" in capsys.readouterr().err
    command += ["--transitions-option", "years=5"]
    command += ["--scenario", saved("scenario,factor\nbase,0\nbad,-2\n", "paths.csv")]
    assert main(command) == 2
    assert "--scenario-option select=VALUE" in capsys.readouterr().err
    assert main([*command, "--scenario-option", "select=bad"]) == 0


def test_a_warning_has_its_code_on_screen_and_in_json_and_can_be_allowed(saved, tmp_path, capsys):
    fit = str(tmp_path / "fit.nc")
    cb.save(cb.fix(cb.SingleFactor(), rho=0.1, pd={"A": 0.01, "B": 0.05}), fit)
    loans = saved(LOANS.replace("Branch", "Maturity"))
    for command in (["check", loans], ["ecl", fit, "--portfolio", loans]):
        assert main([*command, "--strict", "--json", "--allow", "units"]) == 4
        out, err = capsys.readouterr()
        (text,) = json.loads(out)["warning_codes"]["unused-column"]
        assert "Current Stage" in text
        assert "--strict is set: unused-column" in err
        assert main([*command, "--strict", "--allow", "unused-column"]) == 0
        assert "[unused-column]" in "".join(capsys.readouterr())
    assert main(["check", loans, "--allow", "unused-colum"]) == 2
    assert "Did you mean 'unused-column'?" in capsys.readouterr().err
