"""A bank's stress test by portfolio and by grade, and its transitions."""

import json

import numpy as np
import pandas as pd
import pytest
from closed_forms import conditional_rate
from support import counts, shared

import creditbayes as cb
from creditbayes.cli import main

FIRMS = counts([[1, 30], [9, 35], [8, 40], [2, 90], [1, 80], [1, 30]], first=2019)
FITS = {
    "Firms": cb.fix(cb.SingleFactor(), FIRMS, pd=[0.004, 0.05], rho=0.15),
    "Cards": cb.fix(
        cb.SingleFactor(), counts([60, 55, 20, 20, 25, 30], first=2019), pd=0.03, rho=0.04
    ),
}
BANK = cb.combine(FITS, 0.5, seed=1)
BOOK = {"Firms / A": 500, "Firms / B": 200, "Cards": 300}
LGD = {"Firms": 0.4, "Cards": 0.8}
SCENARIOS = {"base": {"factor": [0, 0]}, "bad": {"factor": [-2, -1]}}


def test_each_part_loses_what_vasiceks_formula_says_beside_its_own_worst():
    test = cb.stress_test(BANK, SCENARIOS, BOOK, LGD, seed=1)
    rates = conditional_rate(
        np.array([0.004, 0.05, 0.03]), np.array([0.15, 0.15, 0.04]), np.c_[[-2, -1]]
    )
    lost = (1 - np.prod(1 - rates, axis=0)) * [0.4, 0.4, 0.8]
    grades = test.by_bucket.loc["bad"]
    np.testing.assert_allclose(grades["loss_rate"], lost)
    np.testing.assert_allclose(grades["cumulative_loss"], lost * [0.5, 0.2, 0.3])
    np.testing.assert_allclose(grades["cumulative_loss_amount"], lost * [500, 200, 300])
    np.testing.assert_allclose(grades["peak_default_rate"], rates[0])
    assert grades["worst_episode"].tolist() == ["2020 to 2021", "2022 to 2023", "2019 to 2020"]
    survived = np.array([0.991 * 0.992, 0.91 * 0.92, 0.94 * 0.945])
    np.testing.assert_allclose(grades["worst_loss_rate"], (1 - survived) * [0.4, 0.4, 0.8])
    portfolios = test.by_portfolio["cumulative_loss"]
    assert portfolios["bad", "Firms"] == pytest.approx(lost[:2] @ [0.5, 0.2])
    totals = test.table["cumulative_loss"].groupby("scenario").last()
    np.testing.assert_allclose(portfolios.groupby("scenario").sum(), totals)


def test_the_text_the_page_and_the_workbook_have_the_parts(tmp_path):
    test = cb.stress_test(BANK, SCENARIOS, BOOK, LGD, seed=1)
    test.write_html(tmp_path / "test.html")
    test.write_xlsx(tmp_path / "test.xlsx")
    for text in (str(test), (tmp_path / "test.html").read_text()):
        for part in ("By portfolio", "By grade", "Firms / B", "2022 to 2023"):
            assert part in text
        assert f"{test.by_portfolio.loc[('bad', 'Cards'), 'loss_rate']:.2%}" in text
    for name, table in {"by portfolio": test.by_portfolio, "by bucket": test.by_bucket}.items():
        sheet = pd.read_excel(tmp_path / "test.xlsx", name)
        np.testing.assert_allclose(sheet["cumulative_loss"], table["cumulative_loss"])


def test_loans_own_pds_are_reported_by_portfolio():
    loans = pd.DataFrame(
        {"sector": ["Firms", "Firms", "Cards"], "pd": [0.01, 0.1, 0.02], "exposure": 1}
    )
    test = cb.stress_test(BANK, {"base": None}, loans, 1, horizon=1, seed=1)
    for table in (test.by_portfolio, test.by_bucket):
        np.testing.assert_allclose(table.loc["base", "loss_rate"], [0.055, 0.02], rtol=0.005)


def test_one_factor_for_several_portfolios_gets_a_warning():
    table = FIRMS.to_dataframe().reset_index()
    both = cb.read(pd.concat([table.assign(sector="Firms"), table.assign(sector="Shops")]))
    fit = cb.fix(cb.SingleFactor(), both, pd=0.02, rho=0.1)
    with pytest.warns(cb.ReliabilityWarning, match="serves all of Firms, Shops.*--combine"):
        cb.stress_test(fit, SCENARIOS, lgd=1, seed=1)


@pytest.mark.parametrize("how", ["joined", "yearly"])
def test_a_scenarios_house_price_is_made_yearly_as_the_historys_was(how, tmp_path):
    quarters = pd.period_range("2005Q1", "2026Q4", freq="Q").astype(str)
    growth = np.repeat(np.random.default_rng(1).normal(0.02, 0.01, 22), 4)
    prices = pd.DataFrame({"period": quarters, "House Price Index": 100 * np.exp(growth.cumsum())})
    past, ahead = prices[:80], prices[80:]
    if how == "joined":
        data = cb.read([counts(np.resize([10, 14, 9], 20), first=2005), past])
    else:
        data = cb.yearly(
            cb.read(past.assign(default_rate=np.resize([0.003, 0.004, 0.002], 80)), basis="flow")
        )
    (name,) = set(data) - {"defaults", "obligors", "default_rate"}
    years = past["House Price Index"].to_numpy().reshape(-1, 4)
    is_mean = np.allclose(data[name], years.mean(axis=1))
    by_year = ahead["House Price Index"].to_numpy().reshape(-1, 4)
    by_hand = {name: by_year.mean(axis=1) if is_mean else by_year[:, -1]}
    values = {"pd": 0.01, "rho": 0.1, "theta": 0.5, "momentum": 0, "effect": 1}
    cb.save(
        cb.fix(cb.MacroFactor([name], innovations="normal"), data, **values), tmp_path / "fit.nc"
    )
    fit = cb.load(tmp_path / "fit.nc")
    test = cb.stress_test(fit, {"quarters": ahead, "years": by_hand}, lgd=1, seed=1)
    assert is_mean or how == "yearly"
    np.testing.assert_allclose(test.table.loc["quarters"], test.table.loc["years"])


@pytest.mark.sampling
@pytest.mark.filterwarnings("ignore::creditbayes.ConvergenceWarning")
def test_one_default_behind_an_effect_is_said_and_never_advised_away():
    unemployment = [6.2, 5.3, 4.9, 4.4, 3.9, 3.7, 8.1, 5.4, 3.6, 3.6, 4.0, 4.3]
    data = counts(np.arange(12) == 6, 190, 2014).assign(unemployment=("period", unemployment))
    fit = cb.fit(cb.MacroFactor(["unemployment"]), data, seed=1)
    with pytest.warns(cb.ReliabilityWarning, match="Too few defaults .*: 1, for 1 effect.*agency"):
        test = cb.stress_test(fit, {"bad": {"unemployment": [8, 10]}}, lgd=1, seed=1)
    assert not [text for text in test.warnings if "exclude" in text or "last=" in text]


def matrix(grades, stay):
    moves = np.where(np.eye(len(grades)), stay, (0.98 - stay) / (len(grades) - 1))
    return pd.DataFrame(np.c_[moves, np.full(len(grades), 0.02)], list(grades), [*grades, "D"])


WIDE = cb.fix(
    cb.SingleFactor(),
    counts([[1, 9, 40]] * 5 + [[2, 8, 50]], first=2019),
    pd=[0.002, 0.01, 0.05],
    rho=0.1,
)
GRADED = {"Wide": WIDE, **FITS}


def five_years(fit, transitions=None):
    return cb.lifetime_pd(fit, 5, transitions, seed=1)["cumulative_pd"][-1].values


@pytest.mark.usefixtures("few_paths")
@pytest.mark.filterwarnings("ignore::creditbayes.DataWarning")
def test_each_portfolio_migrates_by_its_own_matrix_as_it_would_alone():
    bank = cb.combine(GRADED, 0.5, seed=1)
    own = {"Wide": matrix("ABC", 0.8), "Firms": matrix("AB", 0.6)}
    alone = {name: five_years(fit, own.get(name)) for name, fit in GRADED.items()}
    np.testing.assert_allclose(five_years(bank, own), np.hstack(list(alone.values())), rtol=0.01)
    with pytest.warns(cb.ReliabilityWarning, match="Firms: The transition matrix does not suit it"):
        found = five_years(bank, own["Wide"])
    unmoved = np.r_[alone["Wide"], five_years(FITS["Firms"]), alone["Cards"]]
    np.testing.assert_allclose(found, unmoved, rtol=0.01)
    np.testing.assert_array_equal(five_years(bank, own | {"Firms": None}), found)


@pytest.mark.parametrize(
    ("transitions", "message"),
    [
        ({"Frims": matrix("AB", 0.6)}, "Did you mean 'Firms'"),
        ({"Firms": matrix("ABC", 0.6)}, "Firms: The transition matrix has 'C'"),
        (matrix("XY", 0.6), "which the fit lacks"),
    ],
)
def test_transitions_that_suit_no_portfolio_are_refused(transitions, message):
    with pytest.raises(cb.DataError, match=message):
        five_years(cb.combine(GRADED, 0.5, seed=1), transitions)


@pytest.mark.usefixtures("few_paths")
@pytest.mark.filterwarnings("ignore::creditbayes.DataWarning")
def test_the_commands_take_a_matrix_or_a_fit_for_each_portfolio(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, fit in {"bank": BANK, **FITS}.items():
        cb.save(fit, f"{name}.nc")
    loans = pd.DataFrame(
        {"sector": "Firms", "bucket": ["A"], "exposure": 9, "maturity": 5, "stage": 2}
    )
    loans.to_csv("loans.csv", index=False)
    matrix("AB", 0.6).to_csv("firms.csv")
    options = ["--portfolio", "loans.csv", "--lgd", "1", "--seed", "1", "--json"]
    assert main(["ecl", "bank.nc", "--transitions", "Firms=firms.csv", *options]) == 0
    expected = 9 * five_years(FITS["Firms"], matrix("AB", 0.6))[0]
    assert json.loads(capsys.readouterr().out)["total"] == pytest.approx(expected, rel=0.01)
    words = ["stress", "Firms.nc", "Cards.nc", "--scenario", "base=", "--horizon", "1", *options]
    assert main(words) == 2
    assert main([*words, "--combine"]) == 0
    (row,) = json.loads(capsys.readouterr().out)["by_portfolio"]
    assert (row["portfolio"], row["loss_rate"]) == ("Firms", pytest.approx(0.004, rel=0.02))


@pytest.mark.slow
def test_a_whole_bank_under_the_feds_files_as_published(capsys):
    history, *paths = sorted(shared("data/fed_scenarios").glob("2026*"))
    words = ["stress", shared("data/four_portfolios_2000_2025.csv"), history, "--combine"]
    words += [word for path in paths for word in ("--scenario", path)]
    assert main([*map(str, words), "--lgd", "1", "--seed", "1", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert list(result["worst_episode"]) == ["2009", "2010", "2011"]  # Most obligors are cards.
    losses = pd.DataFrame(result["by_portfolio"]).groupby("portfolio")["cumulative_loss"]
    assert len(losses) == 4
    assert (losses.last() > losses.first()).all()
    on_few = [text for text in result["warnings"] if "LowDefault: " in text]
    assert any("Too few defaults stand behind" in text and "agency" in text for text in on_few)
    assert not [text for text in on_few if "exclude" in text or "last=" in text]
    assert not [text for text in result["warnings"] if "--combine" in text]
