"""One-year forecasts of real default histories, from six- and ten-year windows.

Third-party histories are used where `../shared/data` is present.
"""

import numpy as np
import pandas as pd
from histories import EUROZONE, histories
from records import Run
from scipy import stats
from scipy.special import logsumexp, ndtri

import creditbayes as cb
from creditbayes.diagnostics.scoring import score_sample
from creditbayes.runtime.parallel import seed_for

WINDOWS = (6, 10)
MODELS = (cb.CycleFactor(), cb.AR1Factor(), cb.SingleFactor())
LEVELS = {"95%": "q95", "99%": "q99", "99.9%": "q999"}


def from_years(model, years, window, kind):
    result = cb.backtest(model, years, window=window, asset_class=kind, seed=1, progress=False)
    if result.failures:
        raise RuntimeError(result.failures)
    # The plug-in is AR1Factor's, and Basel's forecast is the same beside every model.
    others = {"plug_in": "plug-in", "basel": "Basel"} if model.name == "ar1-factor" else {}
    names = {"posterior": type(model).__name__, **others}
    return result.table.loc[list(names)].rename(index=names).reset_index()


def from_quarters(years, quarters, window):
    """DynamicFactor's forecasts of the same years, where its quarters are all positive."""
    rows = []
    for year in range(window, years.sizes["period"]):
        stop = quarters.sizes["period"] - 4 * (years.sizes["period"] - year)
        past = quarters.isel(period=slice(stop - 4 * window, stop))
        if not (past["default_rate"] > 0).all():
            continue
        seed = seed_for(1, year)
        fit = cb.fit(cb.DynamicFactor(), past, seed=seed, progress=False)
        paths = cb.forecast(fit, 4, paths=200_000, seed=seed)["pooled_rate"].values
        sample = paths[:, -1] if past.attrs["basis"] == "stock" else paths.mean(axis=1)
        observed = years["default_rate"].values[year]
        row = {"method": "DynamicFactor", "period": years["period"].values[year]}
        row |= score_sample(sample, observed, np.random.default_rng(seed))
        row |= {"log_score": log_density(sample, observed), "converged": not fit.attrs["problems"]}
        rows.append(row)
    return pd.DataFrame(rows, columns=None if rows else ["method"])


def log_density(sample, observed):
    """A kernel estimate on the probit scale. Its width is a twentieth of the quartiles' gap."""
    probits = ndtri(np.clip(sample, 1e-300, 1 - 1e-16))
    kernels = stats.t.logpdf(ndtri(observed), 5, probits, stats.iqr(probits) / 20)
    return logsumexp(kernels) - np.log(len(sample)) - stats.norm.logpdf(ndtri(observed))


def forecasts(run):
    """Every forecast, from the folder or made now."""
    jobs = {}
    for model in (*MODELS, None):
        for name, (family, years, quarters, kind, _) in histories().items():
            for window in WINDOWS if family != EUROZONE else []:
                if model is not None:
                    jobs[name, window, model.name] = (from_years, model, years, window, kind)
                elif quarters is not None:
                    jobs[name, window, "quarters"] = (from_quarters, years, quarters, window)
    table = run.gathered("Forecasts", jobs, ["series", "window"])
    return table.set_index(["method", "series", "window", "period"]).sort_index()


def show(table, methods):
    """A table of the methods, on the forecasts that the last of them made."""
    cases = table.loc[methods[-1]].index
    reference = table.loc["AR1Factor"].loc[cases]
    due = " | ".join(f"{share * len(cases):.2g}" for share in (0.05, 0.01, 0.001))
    print(f"\n| {len(cases)} forecasts | Over", " | Over ".join(LEVELS), end="")
    print(" | Log score | Size, 6 years | Size, 10 years | Not converged |")
    print("| --- " * 8 + f"|\n| Due | {due} | | | | |")
    for method in methods:
        own = table.loc[method].loc[cases]
        over = [(own["observed"] > own[column]).sum() for column in LEVELS.values()]
        gap = (own["log_score"] - reference["log_score"]).mean()
        sizes = np.exp(np.log(own["q999"] / reference["q999"]).groupby("window").mean())
        cells = [*over, f"{gap:+.2f}", *(f"{size:.2f}" for size in sizes)]
        print(f"| {method} |", " | ".join(map(str, cells)), f"| {(~own['converged']).sum()} |")


def main(run):
    table = forecasts(run)
    show(table, ["CycleFactor", "AR1Factor", "SingleFactor", "plug-in", "Basel"])
    show(table, ["CycleFactor", "AR1Factor", "DynamicFactor"])
    ours = table.loc["CycleFactor"]
    print("\nOver CycleFactor's 99.9% figure:")
    print(ours.loc[ours["observed"] > ours["q999"], ["observed", "q999"]].to_string())


if __name__ == "__main__":
    main(Run.from_command_line("track-record", __doc__))
