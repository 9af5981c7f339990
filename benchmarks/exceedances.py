"""How often each VaR of `capital_record.py` was exceeded: the results' file, table and plot.

Run alone, it makes the table and the plot again from the shipped results, and needs no history.
"""

import numpy as np
import pandas as pd
from histories import ROOT, STATES, WORLD
from matplotlib.figure import Figure
from records import geometric_mean, markdown

RESULTS = ROOT / "benchmarks" / "results" / "capital_record.csv"
PLOT = ROOT / "docs" / "images" / "calibration.png"
NEXT_YEAR, THIRD_YEAR, TTC = FIGURES = "Next year", "Third year", "Through the cycle"
DESIGN = "Used in design"
GROUPS = (WORLD, STATES, DESIGN)
DEFAULT = "Default model"
METHODS = {
    DEFAULT: ("#0072B2", "o"),
    "Normal shocks": ("#009E73", "s"),
    "Point estimates": ("#D55E00", "^"),
    "Basel": ("#555555", "D"),
}
LEVELS = (0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999)
RESAMPLES = 10_000


def resampled_mean(values, years):
    """The mean, and its 90% interval from resampling whole calendar years."""
    by_year = pd.Series(np.asarray(values, float)).groupby(np.asarray(years))
    sums, counts = by_year.sum().to_numpy(), by_year.size().to_numpy()
    picks = np.random.default_rng(1).integers(len(sums), size=(RESAMPLES, len(sums)))
    means = sums[picks].sum(axis=1) / counts[picks].sum(axis=1)
    return sums.sum() / counts.sum(), *np.quantile(means, [0.05, 0.95])


def quantile_loss(cases, level):
    """The pinball loss, in thousandths of the history's mean rate. Lower is better."""
    miss = cases["observed"] - cases[str(level)]
    return (1000 * np.maximum(level * miss, (level - 1) * miss) / cases["mean"]).to_numpy()


def rows_of(cases):
    """A row for each method and level. Every method has the same cases, in one order."""
    by_method = dict(list(cases.groupby("method", sort=False)))
    for method, own in by_method.items():
        for level in LEVELS:
            var = own[str(level)].to_numpy()
            over = own["observed"] > var
            share = resampled_mean(over, own["year"])
            loss = quantile_loss(own, level)
            gap = resampled_mean(loss - quantile_loss(by_method[DEFAULT], level), own["year"])
            yield {
                "method": method,
                "level": level,
                "years": len(own),
                "exceedances": over.sum(),
                **dict(zip(("share", "share_low", "share_high"), share, strict=True)),
                "size": geometric_mean(var / by_method["Basel"][str(level)].to_numpy()),
                "score": loss.mean(),
                **dict(zip(("gap", "gap_low", "gap_high"), gap, strict=True)),
            }


def summarised(forecasts):
    """By group of histories, and by each family of those that were used in design.

    Through the cycle, the years before the window and those after it also stand apart.
    """
    group = forecasts["family"].where(forecasts["family"].isin([WORLD, STATES]), DESIGN)
    later = np.where(forecasts["year"] > forecasts["fitted_to"], "later years", "earlier years")
    parts = [
        *forecasts.groupby(group),
        *forecasts[group == DESIGN].groupby("family"),
        *forecasts.groupby((group + ", " + later).where(forecasts["figure"] == TTC)),
    ]
    return pd.DataFrame(
        {"histories": name, "figure": figure} | row
        for name, own in parts
        for figure, cases in own.groupby("figure")
        for row in rows_of(cases)
    )


def shipped():
    table = pd.read_csv(RESULTS)
    return table.set_index(["histories", "figure", "method", "level"]).sort_index()


def in_percent(row):
    """A share with its interval. Resampling gives none for a share of 0."""
    if not row["exceedances"]:
        return "0"
    share, low, high = 100 * row[["share", "share_low", "share_high"]]
    digits = 0 if share >= 10 else 1 if share >= 0.095 else 2
    return f"{share:.{digits}f} ({low:.{digits}f}–{high:.{digits}f})"


def table(results):
    """The manual's."""
    columns = {f"Over {100 * level:g}%": (DEFAULT, level) for level in (0.95, 0.99, 0.999)}
    columns |= {f"{method}, 99.9%": (method, 0.999) for method in list(METHODS)[1:]}
    rows = []
    for name in GROUPS:
        for figure in FIGURES:
            cells = [results.loc[name, figure, *column] for column in columns.values()]
            label = name if figure == NEXT_YEAR else ""
            rows.append([label, figure, f"{cells[0]['years']:,.0f}", *map(in_percent, cells)])
    return markdown(["Histories", "VaR", "Years", *columns], rows)


def plot(results):
    """The observed against the stated exceedance. A share of 0 lies on the lower edge."""
    floor = 0.01
    figure = Figure((10, 9.5), layout="constrained")
    grid = figure.subplots(len(GROUPS), len(FIGURES), sharex=True, sharey=True)
    for name, row in zip(GROUPS, grid, strict=True):
        for when, ax in zip(FIGURES, row, strict=True):
            ax.plot([0.05, 70], [0.05, 70], color="black", lw=0.8, label="As stated")
            for k, (method, (colour, marker)) in enumerate(METHODS.items()):
                own = results.loc[name, when, method]
                stated = 100 * (1 - own.index.to_numpy()) * 1.06 ** (k - 1.5)  # Side by side.
                shares = 100 * own[["share", "share_low", "share_high"]].to_numpy().T
                share, low, high = shares.clip(floor)
                style = {"color": colour, "lw": 2 if method == DEFAULT else 1}
                ax.plot(stated, share, marker=marker, ms=4, label=method, clip_on=False, **style)
                ax.vlines(stated, low, high, color=colour, lw=0.8, alpha=0.6)
            ax.set(title=f"{name}: {when.lower()}", xscale="log", yscale="log")
            ax.set(xlim=(0.07, 70), ylim=(floor, 80))
            ax.set_xticks([0.1, 1, 5, 20, 50], ["0.1", "1", "5", "20", "50"])
            ax.set_yticks([floor, 0.1, 1, 5, 20, 50], ["0", "0.1", "1", "5", "20", "50"])
            ax.minorticks_off()
    figure.supxlabel("Stated share of years over the VaR (%)")
    figure.supylabel(
        "Observed share (%), with its 90% interval. Above the line, the VaR is too low"
    )
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def publish(forecasts):
    """Write the results, which have shares and scores, and no history's rates."""
    RESULTS.parent.mkdir(exist_ok=True)
    summarised(forecasts).to_csv(RESULTS, index=False, float_format="%.4g")
    show()
    fits = forecasts.groupby(["method", "series", "fitted_to"], sort=False)["converged"].all()
    print("\nNot converged:", (~fits).groupby("method").agg(["sum", "size"]), sep="\n")


def show():
    plot(shipped()).savefig(PLOT, dpi=90, metadata={"Software": None})
    print(table(shipped()))


if __name__ == "__main__":
    show()
