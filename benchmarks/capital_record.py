"""The report's VaR on real histories: for next year, the third year ahead, and through the cycle.

Every window of ten whole years is fitted. A history that helped to choose the model has priors
learned from the other families. The rest have the reference priors.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from exceedances import DEFAULT, LEVELS, NEXT_YEAR, THIRD_YEAR, TTC, publish
from histories import SHARED, US_BANKS, WINDOW, held_out, histories, learned
from records import Run, geometric_mean, show

import creditbayes as cb
from creditbayes.data import pooled_rate
from creditbayes.diagnostics.backtesting import basel_forecaster
from creditbayes.inference.result import unpack
from creditbayes.models.parts.observed import observation
from creditbayes.projection.member import Member
from creditbayes.runtime.parallel import seed_for

GAP = 3  # A year counts through the cycle if it lies this far outside the window.
PATHS = 200_000
TRUTH = {"rho": 0.12, "pd": 0.015}
SIMULATED = 20  # Histories of each length.


def models(priors, *, wide=True):
    found = {
        DEFAULT: cb.CycleFactor(priors=priors),
        "Normal shocks": cb.CycleFactor(innovations="normal", priors=priors),
    }
    return found | {"Wide priors": cb.CycleFactor()} if wide else found


def windows_of(years):
    """Each run of ten years with no gap, by the position of its last."""
    present = ~np.isnan(pooled_rate(years))
    spans = {end: slice(end + 1 - WINDOW, end + 1) for end in range(WINDOW - 1, len(present))}
    return {end: years.isel(period=span) for end, span in spans.items() if present[span].all()}


def targets(end, rates):
    """The positions of the years that test each figure from the window that ends at `end`."""
    known = np.flatnonzero(~np.isnan(rates))
    outside = (known <= end + 1 - WINDOW - GAP) | (known >= end + GAP)
    return {
        NEXT_YEAR: known[known == end + 1],
        THIRD_YEAR: known[known == end + 3],
        TTC: known[outside],
    }


def forecasters(fits, asset_class):
    """Each method's forecast of one year, from one window's fits."""
    ahead = {method: Member.of(unpack(fit), [None]) for method, fit in fits.items()}
    ours = ahead[DEFAULT]
    basel = ours.under(*basel_forecaster(ours.fit.data, asset_class))
    return ahead | {"Point estimates": ours.plug_in(), "Basel": basel}


def simulated_pds(today, figure, rng):
    """The buckets' PDs in the year that the figure is for."""
    view = today.through_the_cycle() if figure == TTC else today
    if figure == THIRD_YEAR:
        view = Member.of(today.fit, [None] * 3).under(today.fit.model, today.draws)
    return view.paths(view.draws, view.plain_shocks(PATHS, rng)).default_rate[:, :, -1]


def one_history(years, asset_class, variants, seed):
    """The VaRs of the observed rate, at each year's own cohort sizes, beside what came."""
    windows = windows_of(years)
    fits = {k: cb.fit_many(m, windows, seed=seed, progress=False) for k, m in variants.items()}
    if failures := {method: each.failures for method, each in fits.items() if each.failures}:
        raise RuntimeError(failures)
    rates = pooled_rate(years)
    labels = years["period"].values
    seen = observation(years)
    rng = np.random.default_rng(seed)
    rows = []
    for end in windows:
        of_window = {method: each[end] for method, each in fits.items()}
        for method, today in forecasters(of_window, asset_class).items():
            converged = method == "Basel" or not today.fit.problems
            for figure, tested in targets(end, rates).items():
                pds = simulated_pds(today, figure, rng) if len(tested) else None
                for t in tested:
                    points = np.quantile(seen.pooled(pds, t, rng), LEVELS)
                    case = [method, figure, labels[end], labels[t], rates[t], converged]
                    rows.append([*case, *points])
    columns = ["method", "figure", "fitted_to", "year", "observed", "converged", *LEVELS]
    return pd.DataFrame(rows, columns=columns).assign(mean=np.nanmean(rates))


def forecasts(run, priors):
    """Every VaR. `priors` are by family, for the histories that helped to choose the model."""
    jobs = {}
    for name, history in (held_out() | histories()).items():
        own = priors.get(history.family)
        variants = models(own) if own else models(cb.reference_priors(), wide=False)
        if windows_of(history.years):
            task = history.years, history.asset_class, variants, seed_for(1, name)
            jobs[history.family, name] = (one_history, *task)
    return run.gathered("Histories", jobs, ["family", "series"])


def crisis(quarters, priors):
    """The 99.9% delinquency rate of US mortgages as the crisis came."""
    variants = {
        "Reference priors": cb.CycleFactor(priors=cb.reference_priors()),
        "Priors learned without US banks": cb.CycleFactor(priors=priors),
    }
    rows = []
    for last, horizon in [(2006, 1), (2007, 1), (2008, 1), (2006, 3), (2006, None)]:
        years = cb.yearly(cb.read(quarters, last=last))
        row = [last, last + horizon if horizon else TTC]
        for model in variants.values():
            fit = cb.fit(model, years, seed=1, progress=False)
            ahead = {"horizon": horizon or 1, "through_the_cycle": not horizon}
            row.append(f"{cb.predict_loss(fit, **ahead, seed=1).quantile():.2%}")
        came = horizon and quarters["default_rate"].sel(period=f"{last + horizon}Q4").item()
        rows.append([*row, f"{came:.2%}" if came else ""])
    return pd.DataFrame(rows, columns=["Fitted to", "For", *variants, "It was"])


def show_crisis(run, priors):
    sources = ["example:us_mortgages", SHARED / "us_mortgage_1991_2023.csv"]
    jobs = {(Path(s).stem.removeprefix("example:"),): (crisis, cb.read(s), priors) for s in sources}
    table = run.gathered("The crisis", jobs, ["Series"]).fillna("")
    show(table.columns, table.itertuples(index=False))


def one_simulation(years, seed):
    """Each 99.9% default rate over the true one, on a history simulated from Vasicek's model."""
    design = {"period": range(2000, 2000 + years), "obligors": 10_000, "defaults": 0}
    truth = cb.fix(cb.SingleFactor(), pd.DataFrame(design), **TRUTH)
    history = cb.simulate(truth, seed=seed)
    true = cb.formulas.vasicek_quantile(0.999, TRUTH["pd"], TRUTH["rho"])
    rows = []
    for method, model in models(cb.reference_priors()).items():
        fit = cb.fit(model, history, seed=seed, progress=False)
        for figure in (NEXT_YEAR, TTC):
            loss = cb.predict_loss(fit, through_the_cycle=figure == TTC, seed=seed)
            rows.append([method, figure, loss.quantile() / true])
    return pd.DataFrame(rows, columns=["method", "figure", "ratio"])


def show_sizes(run):
    jobs = {(n, k): (one_simulation, n, seed_for(n, k)) for n in (10, 40) for k in range(SIMULATED)}
    table = run.gathered("Simulated histories", jobs, ["years"])
    means = table.pivot_table("ratio", ["years", "figure"], "method", geometric_mean, sort=False)
    rows = [[*case, *(f"{ratio:.1f}" for ratio in row)] for case, row in means.iterrows()]
    show(["Years", "VaR over the true one", *means.columns], rows)


def main(run):
    if not SHARED.is_dir():
        raise SystemExit(f"The third parties' histories are missing from {SHARED}.")
    families = dict.fromkeys(history.family for history in histories().values())
    priors = {family: learned(family, run.folder / "Priors") for family in families}
    publish(forecasts(run, priors))
    show_crisis(run, priors[US_BANKS])
    show_sizes(run)


if __name__ == "__main__":
    main(Run.from_command_line("capital-record", __doc__))
