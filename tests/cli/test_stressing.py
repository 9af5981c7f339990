import json

import pandas as pd
import pytest
from support import shared

from creditbayes.cli import parser

OPTIONS = ["--horizon", "9", "--constant-balance", "--lgd", "1", "--seed", "1", "--json"]
BUNDLED = ["example:us_cards", "--scenario", "example:fed_2025_baseline"]
BUNDLED += ["--scenario", "example:fed_2025_severely_adverse"]


@pytest.fixture
def stress(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*words):
        status = parser.main(["stress", *map(str, words), *OPTIONS])
        out, err = capsys.readouterr()
        return status, out and json.loads(out), err

    return call


def totals(result):
    return pd.DataFrame(result["table"]).groupby("scenario", sort=False)["loss"].sum().tolist()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-o", "table.pdf"], "End the name in one of"),
        (["--driver", "oil"], "does not show what the series is"),
        (["--last", "2010Q4", "--scenario", "absent.csv"], "absent.csv"),
    ],
)
def test_a_bad_request_is_refused_before_any_fit(stress, words, message):
    status, _, err = stress(*BUNDLED, *words)
    assert status == 2
    assert message in err


@pytest.mark.slow
def test_the_feds_files_as_published(stress, tmp_path):
    cards = shared("data/fed_chargeoff_business_cards_1985_2026.csv")
    history, *paths = sorted(shared("data/fed_scenarios").glob("2025*"))
    scenarios = [word for path in paths for word in ("--scenario", path)]
    words = [cards, history, *scenarios, "--column", "default_rate=CORCCACBS", "--last", "2024Q4"]
    words += ["--units", "percent", "--basis", "annualised"]
    status, result, _ = stress(*words)
    assert status == 0
    assert any("Without the defaults of 2020Q2" in note for note in result["notes"])
    assert "influential-periods" not in result["warning_codes"]  # They change the loss by 5%.

    outputs = [word for kind in ("html", "csv", "xlsx", "nc") for word in ("-o", f"out.{kind}")]
    status, result, _ = stress(*words, "--exclude", "2020Q2:2022Q2", *outputs, "--reverse", "0.25")
    (warning,) = result["warnings"]
    assert status == 0
    assert "Real GDP growth goes beyond anything" in warning
    assert totals(result) == pytest.approx([0.10, 0.20], rel=0.1)
    assert 1 < result["reverse"]["Supervisory Severely Adverse"] < 2
    for table in (pd.read_csv("out.csv"), pd.read_excel("out.xlsx")):
        assert totals({"table": table}) == pytest.approx(totals(result))
    assert f"{totals(result)[1]:.1%}" in (tmp_path / "out.html").read_text()
    assert totals(stress("out.nc", *scenarios)[1]) == totals(result)
