"""A file in other units, scales or headings gives the same figures, or a warning."""

import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
import roles as manual
from numpy.testing import assert_allclose

import creditbayes as cb
from creditbayes.data.portfolio import at_default

pytestmark = pytest.mark.filterwarnings("error::creditbayes.DataWarning")
MONTHS = "".join(f"5,{month}\n" for month in range(1, 61))


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ("Balance (EUR m),Undrawn (EUR k),ccf\n1.5,500,0.5\n2,250,0.5\n", "undrawn", [0.5, 0.25]),
        ("Balance €k,Undrawn €,ccf\n15,5000,0.5\n20,2500,0.5\n", "undrawn", [5, 2.5]),
        ("balance_usd,undrawn_usd_m,ccf\n9e5,0.5,0.5\n7e5,0.2,0.5\n", "undrawn", [5e5, 2e5]),
        ("Balance (US$m),Undrawn (US$ '000),ccf\n12,1500,0.5\n9,250,0.5\n", "undrawn", [1.5, 0.25]),
        ("Balance (Kč m),Undrawn (Kč k),ccf\n12,1500,0.5\n9,250,0.5\n", "undrawn", [1.5, 0.25]),
        ("Balance ($B),Undrawn ($M),ccf\n12,1500,0.5\n9,250,0.5\n", "undrawn", [1.5, 0.25]),
        ("Balance (EUR mil),Undrawn (EUR m),ccf\n2,1,0.5\n3,2,0.5\n", "undrawn", [1, 2]),
        ("ead,Remaining term,Unit\n5,9,months\n6,15,months\n", "maturity", [0.75, 1.25]),
        ("ead,Remaining term (qtr)\n5,9\n6,14\n", "maturity", [2.25, 3.5]),
        ("ead,Remaining term (months)\n5,30\n6,6\n", "maturity", [2.5, 0.5]),
        ("ead,months_to_maturity\n5,30\n6,6\n", "maturity", [2.5, 0.5]),
        ("ead,maturity,Term unit\n5,30,months\n6,6,months\n", "maturity", [2.5, 0.5]),
        ("Maturities in months\nead,maturity\n5,30\n6,6\n", "maturity", [2.5, 0.5]),
        ("as of,ead,end date\n31-Dec-24,5,31-Mar-54\n", "maturity", [29.25]),
        ("PD in basis points\nead,PD\n5,30\n6,120\n", "pd", [0.003, 0.012]),
        ("ead,Turnover (EUR k)\n5,800\n6,22000\n", "turnover", [0.8, 22]),
        ("ead,Turnover (EUR)\n5,80000\n6,220000\n", "turnover", [0.08, 0.22]),
        ("ead,LGD (%),PD (fraction)\n5,45,0.09\n6,40,0.02\n", "pd", [0.09, 0.02]),
        ("ead,PD,LGD,Interest rate\n5,0.09,0.4,3.5\n6,0.02,0.5,4\n", "pd", [0.09, 0.02]),
        ("ead,maturity,Original term (months)\n5,22,360\n6,17,300\n", "maturity", [22, 17]),
    ],
)  # fmt: skip
def test_a_stated_unit_is_used(saved, text, column, expected):
    assert_allclose(cb.read_portfolio(saved(text))[column], expected)


@pytest.mark.parametrize(
    ("text", "heading", "column", "mean"),
    [
        (f"ead,maturity\n{MONTHS}", "maturity", "maturity", 30.5 / 12),
        ("ead,maturity\n5,12\n6,18\n7,6\n", "maturity", "maturity", 1),
        ("ead,maturity,Original term (months)\n5,22,36\n6,14,24\n", "maturity", "maturity", 1.5),
        ("ead,PD,LGD\n5,0.02,45\n6,0.06,40\n7,0.1,45\n", "PD", "pd", 0.0006),
        ("ead,PD,LGD (%)\n5,0.02,45\n6,0.06,40\n7,0.1,45\n", "PD", "pd", 0.0006),
        ("ead,PD,LGD\n5,0.02,45%\n6,0.06,40%\n7,0.1,45%\n", "PD", "pd", 0.0006),
        ("ead,Remaining term\n5,7\n6,14\n7,33\n", "Remaining term", "maturity", 1.5),
        ("ead,maturity\n5,32.4\n6,39.6\n", "maturity", "maturity", 3),
        ("ead,EIR\n5,45\n6,85\n", "EIR", "interest_rate", 0.0065),
        ("ead,LGD (%)\n5,0.4\n6,0.5\n", "LGD (%)", "lgd", 0.45),
        ("ead,Turnover\n5,22000\n6,8000\n", "Turnover", "turnover", 15),
        ("EAD (k),Turnover\n5,700\n6,900\n", "Turnover", "turnover", 0.8),
    ],
)
def test_two_plausible_units_are_named_and_the_advice_works(saved, text, heading, column, mean):
    with pytest.raises(cb.DataWarning, match=r"is read as .* It may be ") as caught:
        cb.read_portfolio(saved(text))
    ending = re.search(r"with '(\(.*?\))' or '\(", str(caught.value))[1]
    settled = text.replace(heading, f"{heading.removesuffix(' (%)')} {ending}", 1)
    assert cb.read_portfolio(saved(settled))[column].mean() == pytest.approx(mean)


@pytest.mark.parametrize(
    ("text", "code", "cause"),
    [
        ("ead,lgd\n100,45\n110,40\n120,35\n900,0.45\n800,0.4\n", "units", "two groups"),
        ("ead,grade,pd\n1,B,5\n1,B,4\n1,B,0.045\n1,A,0.3\n", "units", "two groups"),
        ("ead\n1.5\n2.1\n1.2\n1800\n2600\n1100\n", "units", "two groups"),
        ("ead,lgd\n1,45\n2,45\n3,45\n4,0.45\n", "units", "two groups"),
        ("EAD (EUR)\n250000\n310000\n180000\n275\n220\n330\n", "units", "two groups"),
        ("ead,PD (monthly)\n5,0.001\n6,0.002\n", "unreadable-column", "not a yearly rate"),
        ("Balance,Undrawn (%)\n5,10\n6,20\n", "unreadable-column", "is a share"),
        ("as of,ead,end date\n31-Dec-24,5,01-Jan-70\n", "past-maturity", "past its maturity"),
        ("Balance (LCY),Currency\n5,EUR\n700,JPY\n", "currencies", "'EUR', 'JPY'"),
        ("Amounts in SEK million\nead,Turnover\n5,220\n6,90\n", "currencies", "'SEK'"),
        ('id,ead,note\n1,5,"\n2,9,"\n3,7,ok\n', "hidden-rows", "row 2 enclose"),
        ("id,ead,lgd,ccf\n1,5,0.4,1\n2,6,0.5\n3,7,0.3,1\n", "blanks", "Row 3 is short"),
        ("Balance (USD MM),Undrawn (USD M),ccf\n1.5,500,0.5\n2,250,0.5\n", "units", "one unit"),
        ("as of,ead,maturity,end date\n2024-12-31,5,7,2025-07-31\n", "unused-column", "far longer"),
        ("ead,maturity,unit\n5,5,M\n6,4,M\n", "units", "may be months"),
        ("ead,unit\n1.5,EUR m\n900,EUR k\n", "units", "'unit in EUR m', 'unit in EUR k'"),
        ("ead,maturity,unit\n5,18,M\n6,2,Y\n6,9,M\n", "units", "may be months"),
        ("Balance,Undrawn (k),ccf\n150,50,0.5\n200,25,0.5\n", "units", "as if they had one unit"),
        ("Balance (m),Undrawn,ccf\n1.5,500,0.5\n2,250,0.5\n", "units", "as if they had one unit"),
        ("Balance (EUR),Undrawn (USD),ccf\n15,5,0.5\n20,2,0.5\n", "currencies", "'EUR', 'USD'"),
        ("ead,Turnover (SEK m)\n5,220\n6,90\n", "currencies", "read as euros.*'SEK'"),
        ("ead,ccy,Turnover\n5,SEK,220\n6,SEK,90\n", "currencies", "read as euros.*'SEK'"),
    ],
)
def test_figures_in_more_than_one_unit_are_questioned(saved, text, code, cause):
    with pytest.raises(cb.DataWarning, match=cause) as caught:
        cb.read_portfolio(saved(text))
    assert caught.value.code == code


@pytest.mark.parametrize(
    "text",
    [
        "ead,grade,PD (%)\n1,AA,0.03\n1,AA,0.04\n1,B,3\n1,B,4\n",
        "ead,sector\n1.5,Cards\n2.1,Cards\n1.2,Cards\n1800,Firms\n2600,Firms\n1100,Firms\n",
        "ead,Product\n1.5,Card\n2.1,Card\n1.2,Card\n1800,Home\n2600,Home\n1100,Home\n",
        "ead,lgd\n5,0.004\n6,0.005\n7,0.45\n8,0.4\n",
        "ead,lgd\n5,0.4%\n6,0.5%\n7,45%\n8,40%\n",
    ],
)
def test_two_groups_with_a_cause_are_not_questioned(saved, text):
    assert len(cb.read_portfolio(saved(text))) == text.count("\n") - 1


def test_settling_the_loans_currencies_does_not_settle_the_turnovers(saved):
    path = saved("ead,ccy,Turnover (SEK m)\n5,EUR,220\n6,USD,90\n")
    with pytest.raises(cb.DataWarning, match="read as euros"):
        cb.read_portfolio(path, {"currency": None})


def test_rates_near_a_tenth_may_be_fractions_or_percentages():
    rates = pd.Series([0.08, 0.15, 0.11], range(2022, 2025), name="default_rate")
    with pytest.raises(cb.DataWarning, match=r"typically 11\.0%.* 0\.110%.*units='percent'"):
        cb.read(rates)
    assert cb.read(rates, units="percent")["default_rate"][0] == pytest.approx(0.0008)


def test_a_history_pasted_together_from_two_units_is_questioned_under_either():
    rates = pd.Series([1.6, 1.4, 2.0, 3.1, 0.021, 0.018], range(2019, 2025), name="default_rate")
    for units in (None, "percent"):
        with pytest.raises(cb.DataWarning, match=r"two groups, around 0\.0194 and 1\.9"):
            cb.read(rates, units=units)


def test_every_result_gives_the_means_of_its_files(saved):
    history = saved("year,odf (bps)\n2021,100\n2022,300\n2023,200\n", "history.csv")
    fit = cb.fix(cb.AR1Factor(), history, rho=0.12, theta=0.6, factor=0, pd=0.02)
    loans = saved("EAD (EUR k),LGD,Maturity (months)\n500,45,30\n100,35,18\n")
    paths = saved("factor\n-2\n-1\n", "bad.csv")
    expected = {
        "Means of history.csv: default rate 2.00% (read as bps).",
        "Means of the loans: exposure 300 (read as EUR thousands); LGD 40.0% (read as percent, by "
        "its size); maturity 2 years (read as months).",
    }
    loss = cb.predict_loss(fit, portfolio=loans, scenario=paths, seed=1)
    assert {*expected, "Means of bad.csv, as they are read: factor -1.5."} <= set(loss.notes)
    for table in (
        cb.expected_credit_loss(fit, loans, seed=1),
        cb.capital(fit, "corporate", portfolio=loans, seed=1),
        cb.forecast(fit, portfolio=loans, seed=1),
    ):
        assert expected <= set(table.attrs["notes"].splitlines())


def test_a_bank_saved_without_its_data_keeps_no_means_of_it(saved, tmp_path):
    history = saved("year,n,defaults\n2021,777,4\n2022,777,9\n2023,777,6\n", "private.csv")
    fit = cb.fix(cb.SingleFactor(), history, rho=0.1, pd=0.02)
    bank = cb.combine({"a": fit, "b": fit}, 0.5, seed=1)
    for include_data in (True, False):
        cb.save(bank, tmp_path / "bank.nc", include_data=include_data)
        assert (b"Means of private.csv" in (tmp_path / "bank.nc").read_bytes()) == include_data


def test_the_means_follow_a_table_that_is_changed_after_reading(saved):
    loans = cb.read_portfolio(saved("ead,maturity\n5,22\n6,26\n"))
    loans["maturity"] /= 12
    (means,) = [n for n in cb.read_portfolio(loans).attrs["notes"].splitlines() if "Means" in n]
    assert "maturity 2 years" in means


@pytest.mark.parametrize(
    ("added", "cause"),
    [
        ({"Undrawn (EUR k)": [500, 250], "ccf": 0.5}, "as if they had one unit"),
        ({"Current stage": [1, 3]}, "could give the stage"),
        ({"State": ["Open", "Repaid"]}, "1 loan with 2"),
        ({"maturity": [36, 48]}, "may be months"),
    ],
)
def test_what_is_added_after_reading_is_checked(saved, added, cause):
    loans = cb.read_portfolio(saved("Balance (EUR m),Maturity (years)\n1.5,36\n2,42\n"))
    assert len(cb.read_portfolio(loans.iloc[:1])) == 1
    with pytest.raises(cb.DataWarning, match=cause):
        cb.read_portfolio(loans.assign(**added))


def test_a_format_that_divides_explains_the_headings_scale(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Balance (EUR m)", "Undrawn (EUR k)", "ccf"], [1_500_000, 500_000, 0.5]):
        book.active.append(row)
    book.active["A2"].number_format, book.active["B2"].number_format = "0.0,,", "#,##0,"
    book.save(tmp_path / "loans.xlsx")
    assert at_default(cb.read_portfolio(tmp_path / "loans.xlsx")).tolist() == [1_750_000]


def test_a_movement_between_two_scales_is_questioned(saved):
    fit = cb.fix(cb.SingleFactor(), rho=0.12, pd=0.02)
    files = [saved(f"id,EAD (EUR {s}),lgd,maturity\n1,{v},0.4,1\n", s) for s, v in ("m2", "k9")]
    with pytest.raises(cb.DataWarning, match="EUR millions before, and in EUR thousands after"):
        cb.movement(*({"fit": fit, "portfolio": file} for file in files), seed=1)


@pytest.mark.parametrize("page", manual.PAGES)
def test_the_manuals_tables_are_those_of_the_roles(page):
    assert (manual.DOCS / page).read_text("utf-8") == manual.rewritten(page)


HEADINGS = {
    "exposure": ["exposure", "Balance", "outstanding_balance", "Current balance"],
    "undrawn": ["undrawn", "Undrawn amount", "UNUSED_LIMIT"],
    "lgd": ["lgd", "LGD", "Loss given default"],
    "pd": ["PD", "Probability of default", "pd_12m"],
    "interest_rate": ["EIR", "Interest rate", "coupon"],
    "ccf": ["ccf", "Credit conversion factor"],
    "maturity": ["maturity", "Residual maturity", "Remaining term"],
    "default_rate": ["default_rate", "ODF", "Observed default rate"],
}
#: For each unit, how many make one of ours, and the ways to state it.
SHARES = {1: ["(fraction)"], 100: ["(%)", "in percent", "pct"], 10_000: ["(bps)", "bp"]}
TIMES = {1: ["(years)"], 12: ["(months)", "in months", "[mths]"], 365: ["(days)"]}
MONEY = {1: ["(EUR)", "€"], 1e-3: ["(EUR k)", "('000)", "kEUR"], 1e-6: ["(€m)", "in millions"]}


def restated(rng, clean, roles):
    """The table under other headings and units. Each unit is stated, or now and then is not."""
    found = {}
    for name, values in clean.items():
        if name in roles:
            units = roles[name]
            size = rng.choice(list(units))
            may_be_bare = size != 10_000 and not (name == "pd" and size == 100)
            ending = "" if may_be_bare and rng.random() < 0.3 else rng.choice(units[size])
            name, values = f"{rng.choice(HEADINGS[name])} {ending}".strip(), values * size
        found[name] = values
    return pd.DataFrame(found)[rng.permutation(list(found))]


def unless_questioned(reader, path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", cb.DataWarning)
        try:
            return reader(path)
        except (cb.DataWarning, cb.DataError):
            return None


@pytest.mark.lengthy
def test_random_loans_in_other_units_give_the_same_figures_or_a_warning(saved):
    """PDs in percent or bps always state it: only the fit can tell that they are not fractions."""
    rng = np.random.default_rng(40)
    roles = dict.fromkeys(["lgd", "pd", "interest_rate", "ccf"], SHARES)
    roles |= {"maturity": TIMES, "exposure": MONEY, "undrawn": MONEY}
    silent = 0
    for _ in range(80):
        count = rng.integers(20, 200)
        exposure = rng.lognormal(rng.uniform(9, 14), 0.8, count)
        clean = pd.DataFrame(
            {
                "loan_id": [f"L{number}" for number in range(count)],
                "exposure": exposure,
                "undrawn": exposure * rng.uniform(0.1, 1, count),
                "ccf": rng.choice([0.2, 0.5, 0.75], count),
                "lgd": rng.uniform(0.1, 0.7, count),
                "pd": rng.lognormal(rng.uniform(-6, -3), 0.5, count),
                "interest_rate": rng.uniform(0.01, 0.09, count),
                "maturity": rng.uniform(0.25, rng.uniform(4.5, 25), count),
            }
        )
        expected = cb.read_portfolio(saved(clean.to_csv(index=False)))
        table = restated(rng, clean, roles)
        loans = unless_questioned(cb.read_portfolio, saved(table.to_csv(index=False)))
        if loans is not None:
            silent += 1
            columns = ["lgd", "pd", "interest_rate", "maturity"]
            assert_allclose(loans[columns], clean[columns], err_msg=str(list(table)))
            shares = (at_default(each) / at_default(each).sum() for each in (loans, expected))
            assert_allclose(*shares, err_msg=str(list(table)))
    assert silent >= 30


@pytest.mark.lengthy
def test_random_histories_in_other_units_give_the_same_rates_or_a_warning(saved):
    rng = np.random.default_rng(40)
    silent = 0
    for _ in range(80):
        count = rng.integers(6, 25)
        rates = np.exp(rng.uniform(-6.5, -3.6) + rng.normal(0, 0.4, count))
        lgds = rng.uniform(0.2, 0.7, count)
        clean = pd.DataFrame({"year": 2000 + np.arange(count), "default_rate": rates, "lgd": lgds})
        assert_allclose(cb.read(saved(clean.to_csv(index=False)))["default_rate"], rates)
        table = restated(rng, clean, {"default_rate": SHARES, "lgd": SHARES})
        if (data := unless_questioned(cb.read, saved(table.to_csv(index=False)))) is not None:
            silent += 1
            assert_allclose([data["default_rate"], data["lgd"]], [rates, lgds])
    assert silent >= 50
