"""A bank's year, from files: capital, a stress test and the ECL, and next year's movement.

The bank is simulated: its defaults, its loans and its transition matrix. The economy behind them is
the real US one to 2024, and follows the Federal Reserve's baseline in 2025. The files, the pages
and the workbooks go to the folder `bank_example`.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import creditbayes as cb

FOLDER = Path("bank_example")
DRIVERS = ["unemployment", "house_price"]
GRADES = pd.DataFrame(
    [
        ("Corporate", "BBB", 0.003, 2000, 900),
        ("Corporate", "BB", 0.012, 1500, 800),
        ("Corporate", "B", 0.05, 1000, 300),
        ("Mortgages", "pool", 0.01, 50_000, 8000),
        ("Cards", "pool", 0.04, 100_000, 10_000),
    ],
    columns=["sector", "bucket", "pd", "obligors", "loans"],
)
TERMS = pd.DataFrame(
    {
        "asset_class": ["corporate", "mortgage", "cards"],
        "lgd": [0.45, 0.2, 0.8],
        "interest_rate": [0.06, 0.04, 0.18],
        "amortisation": ["bullet", "annuity", "bullet"],
        "size": [1_000_000, 200_000, 5000],
        "term": [7, 25, 3],
        "rho": [0.08, 0.06, 0.02],
        "housing": [0.2, 0.6, 0.1],
    },
    index=["Corporate", "Mortgages", "Cards"],
)
rng = np.random.default_rng(1)


def simulated_history():
    """Each portfolio's factor follows unemployment and house prices, and has a part of its own."""
    economy = cb.example("us_cards")[DRIVERS].to_dataframe().loc["1994Q1":]
    baseline = cb.read_scenario("example:fed_2025_baseline")[DRIVERS].loc[:"2025Q4"]
    quarters = pd.concat([economy, baseline]).rename_axis("period")
    years = quarters.groupby(quarters.index.str[:4]).mean()
    moves = pd.concat([-years["unemployment"], np.log(years["house_price"])], axis=1).diff()
    good = moves.dropna().ewm(halflife=1.5).mean()
    good = (good - good.mean()) / good.std()
    rows = []
    for sector, terms in TERMS.iterrows():
        explained = good @ [1 - terms["housing"], terms["housing"]]
        factor = 0.85 * explained + 0.5 * rng.standard_normal(len(good))
        for grade in GRADES[GRADES["sector"] == sector].itertuples():
            probit = (norm.ppf(grade.pd) - terms["rho"] ** 0.5 * factor) / (1 - terms["rho"]) ** 0.5
            defaults = rng.binomial(grade.obligors, norm.cdf(probit))
            counts = {"bucket": grade.bucket, "obligors": grade.obligors, "defaults": defaults}
            rows.append(pd.DataFrame({"period": good.index, "sector": sector, **counts}))
    return pd.concat(rows), quarters


def simulated_loans(year, share):
    loans = GRADES.loc[GRADES.index.repeat(share * GRADES["loans"]), ["sector", "bucket"]]
    loans = loans.join(TERMS, on="sector").reset_index(drop=True)
    loans = loans.assign(
        loan_id=[f"{year}-{number}" for number in loans.index],
        exposure=rng.lognormal(np.log(loans["size"]), 0.7).round(),
        maturity=rng.uniform(0.2, loans["term"]).round(2),
        stage=1,
    )
    return loans.drop(columns=["size", "term", "rho", "housing"])


def a_year_later(loans):
    """Loans mature or repay a little, some change stage or grade, and new ones are made."""
    kept = loans[loans["maturity"] > 1].copy()
    kept["exposure"] *= np.where(kept["amortisation"] == "annuity", 1 - 1 / kept["maturity"], 1)
    kept["maturity"] -= 1
    kept["stage"] = rng.choice([1, 2, 3], len(kept), p=[0.9, 0.092, 0.008])
    is_downgraded = rng.random(len(kept)) < 0.1
    kept.loc[is_downgraded, "bucket"] = kept["bucket"].replace({"BBB": "BB", "BB": "B"})
    return pd.concat([kept, simulated_loans(2025, 0.2)])


def write_the_files():
    FOLDER.mkdir(exist_ok=True)
    history, economy = simulated_history()
    history.to_csv(FOLDER / "history.csv", index=False)
    economy.to_csv(FOLDER / "economy.csv")
    loans = simulated_loans(2024, 1)
    loans["stage"] = rng.choice([1, 2], len(loans), p=[0.93, 0.07])
    for year, table in {2024: loans, 2025: a_year_later(loans)}.items():
        table.assign(as_of=f"{year}-12-31").to_csv(FOLDER / f"loans_{year}.csv", index=False)
    matrix = "from,BBB,BB,B,D\nBBB,93.7,5,1,0.3\nBB,6,84.8,8,1.2\nB,0.5,7,87.5,5\n"
    (FOLDER / "transitions.csv").write_text(matrix)


def fitted_bank(year):
    """Each portfolio has its own fit, with its own effects of the drivers."""
    files = [FOLDER / "history.csv", FOLDER / "economy.csv"]
    histories = cb.read_segments(files, "sector", last=str(year))
    return cb.combine(cb.fit_many(cb.MacroFactor(DRIVERS), histories, seed=1), seed=1)


def hand_on(name, result):
    result.write_html(FOLDER / f"{name}.html")
    result.write_xlsx(FOLDER / f"{name}.xlsx")


def main():
    write_the_files()
    bank = fitted_bank(2024)
    loans = FOLDER / "loans_2024.csv"

    report = cb.analyse(bank, portfolio=loans, seed=1)
    hand_on("capital", report)
    print(report)

    scenarios = {
        "baseline": "example:fed_2025_baseline",
        "severely adverse": "example:fed_2025_severely_adverse",
    }
    test = cb.stress_test(bank, scenarios, loans, horizon=3, seed=1)
    hand_on("stress", test)
    print(test.by_portfolio[["loss_rate", "worst_loss_rate", "worst_episode"]].round(4))

    before = {
        "fit": bank,
        "portfolio": loans,
        "transitions": {"Corporate": FOLDER / "transitions.csv"},
        "scenarios": {"baseline": None, "recession": {"unemployment_change": [2, 4, 3]}},
        "weights": {"baseline": 0.8, "recession": 0.2},
        "payments_per_year": 12,
    }
    provision = cb.expected_credit_loss(**before, seed=1)
    print(f"The ECL at the end of 2024 is {provision.attrs['total']:,.0f}.")

    after = before | {
        "fit": fitted_bank(2025),
        "portfolio": FOLDER / "loans_2025.csv",
        "weights": {"baseline": 0.7, "recession": 0.3},
    }
    movement = cb.movement(before, after, seed=1)
    hand_on("movement", movement)
    print("The movement of the ECL in 2025, in millions:")
    print((movement / 1e6).round(2))


main()
