"""Plots of a stress test."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from creditbayes.errors import DataError, check_choice
from creditbayes.inference.bank import unpack_bank
from creditbayes.report.plots import canvas, timelines
from creditbayes.report.plots.canvas import COLOURS, GREY, INK, TEXT_SIZE
from creditbayes.risk.stress.outcome import StressResults, by_scenario

_YEARS_SHOWN = 12


def stress(test: StressResults, series: str = "default_rate", *, ax: Axes | None = None) -> Axes:
    """From `cb.stress_test`: the history and each scenario's "default_rate", with 90% intervals.

    With `series="cumulative_loss"`, that loss beside the history's worst episode. With "drivers",
    what each adds to it.

    Parameters
    ----------
    test : StressTest
        From `stress_test`.
    series : {"default_rate", "cumulative_loss", "drivers"}, default "default_rate"
        What to plot.
    ax : Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        The plot.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> scenarios = {"base": {"factor": [0, 0]}, "bad": {"factor": [-2, -1]}}
    >>> test = cb.stress_test(fit, scenarios, lgd=0.45, seed=1)
    >>> ax = cb.plots.stress(test, "cumulative_loss")
    """
    if not isinstance(test, StressResults):
        raise DataError("This needs the result of creditbayes.stress_test.")
    plot = {"default_rate": _rates, "cumulative_loss": _cumulative, "drivers": _drivers}
    check_choice("series", series, plot)
    if series == "drivers" and test.contributions.empty:
        raise DataError("These scenarios have no drivers to share the loss among.")
    if series == "cumulative_loss" and test.table[series].isna().all():
        raise DataError("These rates are a stock, so they have no cumulative loss.")
    return plot[series](test, canvas.prepare(ax))


def _fans(test: StressResults, ax: Axes, x: np.ndarray, series: str) -> None:
    for (name, part), colour in zip(by_scenario(test.table).items(), cycle(COLOURS)):
        ax.fill_between(
            x, part[f"{series}_low"], part[f"{series}_high"], color=colour, alpha=0.2, lw=0
        )
        ax.plot(x, part[series], "o-", color=colour, ms=2, label=canvas.as_text(str(name)))


def _periods(test: StressResults) -> pd.Index:
    return test.table.index.unique("period")


def _rates(test: StressResults, ax: Axes) -> Axes:
    data = unpack_bank(test.fit).data
    future, per_year = timelines.in_years(_periods(test).to_numpy())
    _fans(test, ax, future, "default_rate")
    if data.data_vars:
        history = test.history
        years = timelines.in_years(history.index.to_numpy())[0]
        start = years[-1] - _YEARS_SHOWN
        if test.worst_episode is not None:
            worst = timelines.in_years(test.worst_episode.index.to_numpy())[0]
            ends = worst[0] - 0.5 / per_year, worst[-1] + 0.5 / per_year
            ax.axvspan(*ends, color=GREY, alpha=0.15, lw=0, label="History's worst episode")
            start = min(start, worst[0] - 2)
        shown = years >= start
        ax.plot(years[shown], history[shown], "o-", color=INK, ms=1.8, lw=0.9, label="Observed")
    canvas.in_percent(ax.yaxis, f"Default rate ({canvas.rate_unit(data)})")
    ax.set_ylim(bottom=0)
    return timelines.finish(ax, per_year)


def _cumulative(test: StressResults, ax: Axes) -> Axes:
    periods = _periods(test)
    steps = 1 + np.arange(len(periods))
    _fans(test, ax, steps, "cumulative_loss")
    if (worst := test.worst_episode) is not None:
        name = f"{worst.index[0]} to {worst.index[-1]}"
        ax.plot(steps[-len(worst) :], worst["cumulative_loss"], "--", color=INK, lw=1.2, label=name)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    unit = unpack_bank(test.fit).calendar.unit
    canvas.label(ax.xaxis, f"{unit.capitalize()}s, of which the first is {periods[0]}")
    canvas.in_percent(ax.yaxis, "Cumulative loss (% of exposure)")
    ax.set_ylim(bottom=0)
    canvas.legend(ax)
    return ax


def _drivers(test: StressResults, ax: Axes) -> Axes:
    shares = test.contributions
    colours = dict(zip(by_scenario(test.table), cycle(COLOURS)))
    height = 0.7 / len(shares)
    for k, (name, row) in enumerate(shares.iterrows()):
        rows = np.arange(len(row)) - 0.35 + (k + 0.5) * height
        bars = ax.barh(rows, row, height, color=colours[name], label=canvas.as_text(str(name)))
        ax.bar_label(bars, [f"{100 * x:+.2f}%" for x in row], padding=4, size=TEXT_SIZE)
    canvas.label_buckets(ax, list(shares.columns), row_inches=0.25 * len(shares))
    ax.margins(x=0.2)
    ax.grid(False, axis="y")
    canvas.in_percent(ax.xaxis, "Added loss (% of exposure)")
    canvas.legend(ax)
    return ax
