"""Time and peak memory of the large jobs, on simulated data and with a warm cache.

    python benchmarks/scale.py [JOB ...]

Each job runs in a process of its own, after a small one that loads the compiled code.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from shapes import panel, shape

import creditbayes as cb


def fitting(periods, buckets, obligors):
    def table(periods):
        return panel(periods, [obligors] * buckets, 0.005, 0.1, 0.05, 0.8)

    cb.fit(cb.AR1Factor(), table(40), seed=1)
    return lambda: cb.fit(cb.AR1Factor(), table(periods), seed=1).attrs["problems"] or "converged"


def grades(count):
    def fit(periods):
        table = panel(periods, [1000] * count, 0.0005, 0.2, 0.12, 0)
        return cb.fit(cb.SingleFactor(), table.eval("period = period + 2000"), seed=1)

    fit(2)
    return lambda: fit(20).attrs["problems"] or "converged"


def loans(count):
    fit, rng = cb.fit(cb.SingleFactor(), shape("mortgage"), seed=1), np.random.default_rng(1)
    book = pd.DataFrame(
        {
            "bucket": rng.choice(fit.posterior["bucket"].values, count),
            "exposure": rng.lognormal(0, 1.5, count),
            "lgd": rng.uniform(0.1, 0.7, count),
        }
    )
    cb.predict_loss(fit, book.head(10))

    def job():
        loss = cb.predict_loss(fit, book, seed=1)
        loss.contributions(by="loan")
        return error_of(loss)

    return job


def with_terms(fit, count, rng, first_id=0):
    return pd.DataFrame(
        {
            "loan_id": [f"L{number}" for number in range(first_id, first_id + count)],
            "bucket": rng.choice(fit.posterior["bucket"].values, count),
            "exposure": rng.lognormal(0, 1.5, count),
            "maturity": rng.uniform(0.1, 30, count),
            "interest_rate": rng.uniform(0.01, 0.08, count),
            "stage": rng.choice([1, 2, 3], count, p=[0.85, 0.12, 0.03]),
            "amortisation": rng.choice(["bullet", "linear", "annuity"], count),
        }
    )


def movement(count):
    """Every step changes. The time of one ECL of the same loans is beside it."""
    fits = [cb.fit(cb.CycleFactor(), shape("mortgage", seed=seed), seed=1) for seed in (0, 1)]
    rng = np.random.default_rng(1)
    before, after = (
        {
            "fit": fit,
            "portfolio": with_terms(fit, count, rng, year * count // 10),
            "lgd": 0.3 + year / 100,
            "scenarios": {"base": None, "bad": {"factor": [-2 - year / 10]}},
            "payments_per_year": 1,
        }
        for year, fit in enumerate(fits)
    )
    for each in (before, after):
        cb.expected_credit_loss(**each | {"portfolio": each["portfolio"].head(1)})
    started = time.perf_counter()
    cb.expected_credit_loss(**before, seed=1)
    one = time.perf_counter() - started

    def job():
        steps = cb.movement(before, after, seed=1)["amount"].iloc[1:-1]
        return f"{np.count_nonzero(steps)} steps; one ECL takes {one:.1f} s"

    return job


def credit_loss(count, payments=1):
    fit = cb.fit(cb.CycleFactor(), shape("mortgage"), seed=1)
    book = with_terms(fit, count, np.random.default_rng(1)).drop(columns="loan_id")
    cb.expected_credit_loss(fit, book.head(1).assign(maturity=1), 0.3, payments_per_year=1)

    def job():
        table = cb.expected_credit_loss(fit, book, 0.3, payments_per_year=payments, seed=1)
        return f"total {table.attrs['total']:,.0f}"

    return job


def sectors():
    """The US firm closures by sector where present, and else a simulated table as large."""
    data = Path(__file__).parents[2] / "shared/data/us_firm_deaths_by_sector_1979_2022.csv"
    if not data.exists():
        model = cb.SectorFactor(innovations="normal")
        design = panel(44, [200_000] * 19, 0.05, 0.12, 0.01, 0)
        truth = cb.fix(model, design, pd=0.08, rho=0.015, share=0.6, theta=0.7, momentum=0)
        data = cb.simulate(truth, seed=1)
    cb.fit(cb.SectorFactor(), panel(8, [1000] * 2, 0.02, 0.05, 0.1, 0), seed=1)
    return lambda: cb.fit(cb.SectorFactor(), data, seed=1).attrs["problems"] or "converged"


def bank(portfolios, count):
    """From saved fits of five grades each, and a file of loans, to contributions by loan."""
    folder = tempfile.TemporaryDirectory()
    data = {f"portfolio {i}": shape("corporate", seed=i) for i in range(portfolios)}
    paths = cb.fit_many(cb.CycleFactor(), data, seed=1, folder=folder.name).paths
    rng = np.random.default_rng(1)
    book = {
        "sector": rng.choice(list(data), count),
        "bucket": rng.choice(shape("corporate")["bucket"].unique(), count),
        "exposure": rng.lognormal(0, 1.5, count).round(3),
        "lgd": rng.uniform(0.1, 0.7, count).round(2),
    }
    pd.DataFrame(book).to_csv(Path(folder.name) / "loans.csv", index=False)

    def job():
        whole = cb.combine({name: cb.load(path) for name, path in paths.items()}, seed=1)
        loss = cb.predict_loss(whole, Path(folder.name) / "loans.csv", seed=1)
        loss.contributions(by="loan")
        return error_of(loss)

    return job


def backtests():
    cb.fit(cb.SingleFactor(), shape("corporate"), seed=1)
    return lambda: (
        f"{len(cb.backtest(cb.SingleFactor(), shape('corporate'), seed=1).table) // 3} fits"
    )


def four_quarters(model):
    fit = cb.fit(model, "example:us_mortgages", seed=1)
    return lambda: error_of(cb.predict_loss(fit, horizon=4, seed=1))


def error_of(loss):
    return f"simulation error {loss.mcse(posterior=False) / loss.quantile():.2%} of the quantile"


def segments(count):
    data = {f"segment {i}": shape("corporate", seed=i) for i in range(count)}
    cb.fit(cb.SingleFactor(), shape("corporate"), seed=1)

    def job():
        with tempfile.TemporaryDirectory() as folder:
            fits = cb.fit_many(cb.SingleFactor(), data, seed=1, folder=folder)
        sizes = [worker.memory_info().rss / 2**20 for worker in psutil.Process().children()]
        return f"{fits!r}; largest worker {max(sizes, default=0):.0f} MB"

    return job


JOBS = {
    "60x3": lambda: fitting(60, 3, 50_000),
    "60x3_huge_cohorts": lambda: fitting(60, 3, 50_000_000),
    "600x3": lambda: fitting(600, 3, 50_000),
    "60x30": lambda: fitting(60, 30, 50_000),
    "600x30": lambda: fitting(600, 30, 50_000),
    "10_grades": lambda: grades(10),
    "100_grades": lambda: grades(100),
    "200_grades": lambda: grades(200),
    "100k_loans": lambda: loans(100_000),
    "1m_loans": lambda: loans(1_000_000),
    "1m_ecl": lambda: credit_loss(1_000_000),
    "100k_ecl_monthly": lambda: credit_loss(100_000, 12),
    "1m_ecl_monthly": lambda: credit_loss(1_000_000, 12),
    "1m_movement": lambda: movement(1_000_000),
    "20_portfolios": lambda: bank(20, 1_000_000),
    "19_sectors": sectors,
    "backtest": backtests,
    "dynamic_4q": lambda: four_quarters(cb.DynamicFactor()),
    "cohort_4q": lambda: four_quarters(cb.CohortModel()),
    "20_segments": lambda: segments(20),
    "200_segments": lambda: segments(200),
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        job = JOBS[sys.argv[2]]()
        started = time.perf_counter()
        remark, seconds = job(), time.perf_counter() - started
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"| {sys.argv[2]} | {seconds:.1f} s | {peak:.0f} MB | {remark} |", flush=True)
    else:
        for name in sys.argv[1:] or JOBS:
            subprocess.run([sys.executable, __file__, "--child", name], check=True)
