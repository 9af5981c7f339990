"""The report's VaR on real histories, for next year and through the cycle.

    python benchmarks/capital_record.py [FOLDER]

Every window of ten years is fitted. Each family of histories has priors learned from the others.
The work is kept in FOLDER, so a stopped run resumes. Delete the folder after changing a model.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from histories import ROOT, SHARED, US_BANKS, histories, learned
from records import gathered, geometric_mean, show

import creditbayes as cb
from creditbayes.data import pooled_rate
from creditbayes.diagnostics.backtesting import basel_forecaster
from creditbayes.inference.result import unpack
from creditbayes.models.parts.observed import observation
from creditbayes.projection.member import Member
from creditbayes.runtime.parallel import seed_for

WINDOW = 10
GAP = 3  # A year counts through the cycle if it lies this far outside the window.
PATHS = 200_000
LEVELS = {"95%": 0.95, "99%": 0.99, "99.9%": 0.999}
NEXT_YEAR, TTC = "Next year", "Through the cycle"
TRUTH = {"rho": 0.12, "pd": 0.015}
SIMULATED = 20  # Histories of each length.


def models(priors):
    return {
        "Learned priors": cb.CycleFactor(priors=priors),
        "Wide priors": cb.CycleFactor(),
        "Normal shocks": cb.CycleFactor(innovations="normal", priors=priors),
    }


def projections(window, priors, asset_class, seed):
    """Each method's projection one year on."""
    fits = {k: cb.fit(m, window, seed=seed, progress=False) for k, m in models(priors).items()}
    ahead = {name: Member.of(unpack(fit), [None]) for name, fit in fits.items()}
    ours = ahead["Learned priors"]
    basel = ours.under(*basel_forecaster(window, asset_class))
    return ahead | {"Point estimates": ours.plug_in(), "Basel": basel}


def one_window(history, start, priors, seed):
    """The VaRs of the observed rate, at each year's own cohort sizes, beside what came."""
    rates = pooled_rate(history.years)
    seen = observation(history.years)
    end = start + WINDOW - 1
    targets = {
        NEXT_YEAR: [t for t in range(len(rates)) if t == end + 1],
        TTC: [t for t in range(len(rates)) if t <= start - GAP or t >= end + GAP],
    }
    window = history.years.isel(period=slice(start, end + 1))
    rng = np.random.default_rng(seed)
    rows = []
    for method, today in projections(window, priors, history.asset_class, seed).items():
        converged = method == "Basel" or not today.fit.problems
        for horizon, view in {NEXT_YEAR: today, TTC: today.through_the_cycle()}.items():
            pds = view.paths(view.draws, view.plain_shocks(PATHS, rng)).default_rate[:, :, 0]
            for t in targets[horizon]:
                points = np.quantile(seen.pooled(pds, t, rng), list(LEVELS.values()))
                rows.append([method, horizon, t, rates[t], rates.mean(), converged, *points])
    columns = ["method", "horizon", "year", "observed", "mean", "converged", *LEVELS]
    return pd.DataFrame(rows, columns=columns)


def windows(folder):
    """Every VaR, with its score: 1,000 times its quantile loss over the history's mean rate."""
    every = histories()
    families = dict.fromkeys(history.family for history in every.values())
    if len(families) == 1:
        raise SystemExit(f"Priors from other families need the histories in {SHARED}.")
    priors = {family: learned(family, folder / "fits") for family in families}
    jobs = {
        (h.family, name, start): (one_window, h, start, priors[h.family], seed_for(start, name))
        for name, h in every.items()
        for start in range(h.years.sizes["period"] - WINDOW + 1)
    }
    table = gathered(folder / "windows", jobs, ["family", "series", "start"])
    miss = table["observed"] - table["99.9%"]
    table["score"] = 1000 * np.maximum(0.999 * miss, -0.001 * miss) / table["mean"]
    return table, priors


def show_record(table, horizon):
    table = table[table["horizon"] == horizon]
    rows = []
    for family, cases in [("All", table), *table.groupby("family", sort=False)]:
        by_method = dict(list(cases.groupby("method", sort=False)))
        basel = by_method["Basel"]["99.9%"].values
        label = f"{family}, {len(basel):,} years"
        for method, own in by_method.items():
            over = [own["observed"] > own[level] for level in LEVELS]
            shares = [f"{each.mean():.1%}" for each in over[:2]]
            size = geometric_mean(own["99.9%"].values / basel)
            score = own["score"].mean()
            rows.append([label, method, *shares, over[2].sum(), f"{score:.1f}", f"{size:.2f}"])
            label = ""
    show([horizon, "Method", *(f"Over {level}" for level in LEVELS), "Score", "Size"], rows)


def crisis(priors):
    """The 99.9% delinquency rate of US mortgages as the crisis came."""
    sources = ["example:us_mortgages", SHARED / "us_mortgage_1991_2023.csv"]
    variants = {"Reference priors": cb.CycleFactor(priors=cb.reference_priors())} | models(priors)
    rows = []
    for source in sources:
        quarters = cb.read(source)
        for last, horizon in [(2006, 1), (2007, 1), (2008, 1), (2006, 3), (2006, None)]:
            years = cb.yearly(cb.read(quarters, last=last))
            row = [Path(source).name, last, last + horizon if horizon else TTC]
            for model in variants.values():
                fit = cb.fit(model, years, seed=1, progress=False)
                ahead = {"horizon": horizon or 1, "through_the_cycle": not horizon}
                row.append(f"{cb.predict_loss(fit, **ahead, seed=1).quantile():.2%}")
            came = horizon and quarters["default_rate"].sel(period=f"{last + horizon}Q4").item()
            rows.append([*row, f"{came:.2%}" if came else ""])
    return pd.DataFrame(rows, columns=["Series", "Fitted to", "For", *variants, "It was"])


def one_simulation(years, seed):
    """Each 99.9% default rate over the true one, on a history simulated from Vasicek's model."""
    design = {"period": range(2000, 2000 + years), "obligors": 10_000, "defaults": 0}
    truth = cb.fix(cb.SingleFactor(), pd.DataFrame(design), **TRUTH)
    history = cb.simulate(truth, seed=seed)
    true = cb.formulas.vasicek_quantile(0.999, TRUTH["pd"], TRUTH["rho"])
    rows = []
    for method, model in models(cb.reference_priors()).items():
        fit = cb.fit(model, history, seed=seed, progress=False)
        for horizon in (NEXT_YEAR, TTC):
            loss = cb.predict_loss(fit, through_the_cycle=horizon == TTC, seed=seed)
            rows.append([method, horizon, loss.quantile() / true])
    return pd.DataFrame(rows, columns=["method", "horizon", "ratio"])


def show_sizes(folder):
    jobs = {(n, k): (one_simulation, n, seed_for(n, k)) for n in (10, 40) for k in range(SIMULATED)}
    table = gathered(folder / "simulated", jobs, ["years"])
    means = table.pivot_table("ratio", ["years", "horizon"], "method", geometric_mean, sort=False)
    rows = [[*case, *(f"{ratio:.1f}" for ratio in row)] for case, row in means.iterrows()]
    show(["Years", "VaR over the true one", *means.columns], rows)


def main(folder):
    warnings.simplefilter("ignore")  # Fits that did not converge are counted.
    table, priors = windows(folder)
    show_record(table, NEXT_YEAR)
    show_record(table, TTC)
    fits = table.groupby(["method", "series", "start"], sort=False)["converged"].all()
    print(f"\nNot converged, of {len(fits['Basel'])}:", (~fits).groupby("method").sum().to_dict())
    missed = table[(table["method"] == "Learned priors") & (table["observed"] > table["99.9%"])]
    print("\nOver the 99.9% VaR:", missed.groupby(["horizon", "series"]).size().to_string())
    years = gathered(folder, {("crisis",): (crisis, priors[US_BANKS])}, []).fillna("")
    show(years.columns, years.itertuples(index=False))
    show_sizes(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "build" / "capital-record")
