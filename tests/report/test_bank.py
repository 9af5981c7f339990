"""The report on a whole bank."""

import hashlib
import json

import numpy as np
import pandas as pd
import pytest
from support import counts, shared

import creditbayes as cb
from creditbayes.cli import main

pytestmark = [
    pytest.mark.filterwarnings("ignore::creditbayes.ReliabilityWarning"),
    pytest.mark.usefixtures("few_paths"),
]

DEFAULTS = np.array([12, 13, 13, 16, 21, 18, 14, 11, 12, 15, 14, 20])
GIVEN = {"rho": 0.1, "theta": 0.5}
FITS = {
    "Firms": cb.fix(cb.AR1Factor(), counts(np.outer(DEFAULTS, [1, 3])), pd=[0.01, 0.04], **GIVEN),
    "=Cards": cb.fix(cb.AR1Factor(), counts(3 * DEFAULTS[::-1]), pd=0.05, **GIVEN),
}
LOANS = pd.DataFrame(
    {
        "sector": ["Firms", "Firms", "=Cards"] * 100,
        "bucket": ["A", "B", "A"] * 100,
        "asset_class": ["corporate", "corporate", "cards"] * 100,
        "exposure": [5.0, 3.0, 2.0] * 100,
        "lgd": [0.4, 0.5, 0.8] * 100,
    }
)


@pytest.mark.parametrize("by_loan", [True, False])
def test_the_table_has_each_portfolios_own_figures_and_its_parts_add_up(by_loan):
    loans = LOANS if by_loan else {"Firms / A": 500, "Firms / B": 300, "=Cards": 200}
    lgd = None if by_loan else {"Firms": 0.4, "=Cards": 0.8}
    classes = {"Firms": "corporate", "=Cards": "cards"}
    report = cb.analyse(FITS, portfolio=loans, lgd=lgd, asset_class=classes, combine=True, seed=1)
    table = report.portfolios
    own = LOANS.query("sector == 'Firms'") if by_loan else {"A": 500, "B": 300}
    alone = cb.capital(FITS["Firms"], "corporate", own, lgd=lgd and 0.4, seed=1).loc["total"]
    np.testing.assert_allclose(
        table.loc["Firms", ["stand_alone", "stand_alone_ttc", "basel_k", "rwa"]],
        alone[["capital", "capital_ttc", "basel_k", "rwa"]],
    )
    amounts = table.filter(like="_amount")
    np.testing.assert_allclose(amounts.iloc[:-1].sum(), amounts.loc["total"])
    answer = report.answer
    np.testing.assert_allclose(
        table.loc["total", ["expected_loss", "contribution", "contribution_ttc", "basel_k"]],
        [answer.expected_loss, answer.capital, answer.capital_ttc, answer.basel_k],
    )
    assert answer.capital < table.loc["total", "stand_alone"]
    assert f"adds up to {table.loc['total', 'stand_alone']:.2%}" in " ".join(str(report).split())


def test_a_portfolio_without_grades_needs_no_bucket():
    bank = cb.combine(FITS, seed=1)
    blank = LOANS.assign(bucket=["A", "B", None] * 100)
    losses = [cb.predict_loss(bank, loans, seed=1).quantile() for loans in (LOANS, blank)]
    assert losses[0] == losses[1]
    with pytest.raises(cb.DataError, match="names no bucket"):
        cb.read_portfolio(LOANS.assign(bucket=["A", None, None] * 100))


@pytest.mark.lengthy
def test_the_commands_record_their_inputs_and_repeat(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    LOANS.to_csv("loans.csv", index=False)
    for k, fit in enumerate(FITS.values()):
        cb.save(fit, f"{k}.nc")
    assert main(["combine", "Firms=0.nc", "Cards=1.nc", "-o", "bank.nc", "--tail-df", "none"]) == 0
    LOANS.replace("=Cards", "Cards").to_csv("loans.csv", index=False)
    words = ["report", "bank.nc", "--portfolio", "loans.csv", "--json"]
    capsys.readouterr()
    assert main([*words, "-o", "bank.html", "-o", "bank.xlsx"]) == 0
    first = json.loads(capsys.readouterr().out)
    sha256 = hashlib.sha256((tmp_path / "loans.csv").read_bytes()).hexdigest()
    sheets = pd.read_excel("bank.xlsx", sheet_name=None, index_col=0)
    assert sheets["inputs"].loc["loans", "sha256"] == sha256
    assert sha256 in (tmp_path / "bank.html").read_text()
    assert sheets["portfolios"].loc["total", "contribution"] == pytest.approx(
        first["answer"]["capital"]
    )
    assert sheets["results"].loc["capital", "amount"] == pytest.approx(
        1000 * first["answer"]["capital"]
    )
    assert main([*words, "--seed", sheets["settings"].loc["seed", "value"]]) == 0
    assert json.loads(capsys.readouterr().out)["portfolios"] == first["portfolios"]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("example:simulated_grades", {}, "two portfolios or more"),
        ("example:us_segments", {"portfolio": {"ships": 1}}, "'ships', which the fit does not"),
        (
            "example:us_segments",
            {"models": [cb.AR1Factor(), cb.SingleFactor()]},
            "one model for all",
        ),
    ],
)
def test_a_bad_request_is_refused_before_any_fit(source, options, message, monkeypatch):
    monkeypatch.setattr("creditbayes.report.bank.fit_many", None)
    with pytest.raises(cb.DataError, match=message):
        cb.analyse(source, combine=True, **options)


@pytest.mark.sampling
def test_adding_a_portfolio_leaves_anothers_stand_alone_capital_as_it_was():
    data = cb.yearly("example:us_segments")
    tables = [
        cb.analyse(
            data.isel(bucket=slice(count)), lgd=0.4, combine=True, draws=400, seed=1
        ).portfolios
        for count in (2, 3)
    ]
    columns = ["stand_alone", "stand_alone_ttc"]
    np.testing.assert_allclose(tables[0][columns][:2], tables[1][columns][:2])


@pytest.mark.sampling
def test_sector_factor_warns_of_unlike_portfolios():
    with pytest.warns(cb.ReliabilityWarning, match="differ in persistence.*Corporate.*combine"):
        cb.fit(cb.SectorFactor(), shared("data/three_portfolios_2000_2015.csv"), seed=1)
