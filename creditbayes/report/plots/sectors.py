"""Plots by sector: how they move together, and what each costs in capital."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from creditbayes.errors import DataError
from creditbayes.inference.bank import unpack_bank
from creditbayes.report.plots import canvas
from creditbayes.report.plots.canvas import BLUE, GREEN, GREY
from creditbayes.report.plots.parameters import intervals


def sector_correlation(fit: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """Each sector's mean correlation with the others' factors, and its 90% interval.

    Parameters
    ----------
    fit : DataTree
        A fit of `SectorFactor`, or a combined fit.
    ax : Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        The plot.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> bank = cb.combine({"Firms": fit, "Cards": fit}, correlation=0.5, seed=1)
    >>> ax = cb.plots.sector_correlation(bank)
    """
    parts = unpack_bank(fit)
    if parts.sector_correlation is None:
        raise DataError(f"{parts.name} has one factor for all. Use SectorFactor.")
    sectors, draws = parts.sector_correlation
    parts.warn_unless_converged()
    count = draws.shape[1]
    ax = canvas.prepare(ax)
    intervals(ax, (draws.sum(axis=2) - 1) / (count - 1), np.arange(count), BLUE, "Posterior")
    ax.set_xlim(0, 1)
    canvas.label(ax.xaxis, "Mean correlation with the other sectors (0 to 1)")
    canvas.label_buckets(ax, sectors)
    canvas.legend(ax)
    return ax


def sector_shares(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each sector's share of capital beside its share of exposure, from a report's `sectors`.

    Parameters
    ----------
    table : DataFrame
        A report's `sectors`.
    ax : Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        The plot.

    Examples
    --------
    >>> shares = pd.DataFrame({"exposure": [0.7, 0.3], "capital": [0.8, 0.2]}, ["Firms", "Cards"])
    >>> ax = cb.plots.sector_shares(shares)
    """
    if not isinstance(table, pd.DataFrame) or not {"exposure", "capital"} <= set(table):
        raise DataError("This needs the sectors of a report whose headline results have them.")
    ax = canvas.prepare(ax)
    rows = np.arange(len(table))
    ax.barh(rows - 0.2, table["exposure"], 0.4, color=GREY, label="Share of exposure")
    ax.barh(rows + 0.2, table["capital"], 0.4, color=BLUE, label="Share of next year's capital")
    ax.grid(False, axis="y")
    canvas.in_percent(ax.xaxis, "Share of the portfolio (%)")
    canvas.label_buckets(ax, list(table.index))
    canvas.legend(ax)
    return ax


def portfolios(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each portfolio's capital through the cycle: alone, within the bank, and under Basel.

    `table` is a report's `portfolios`. Without figures through the cycle it shows next year's.

    Parameters
    ----------
    table : DataFrame
        A report's `portfolios`.
    ax : Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        The plot.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> bank = cb.combine({"Firms": fit, "Cards": fit}, correlation=0.5, seed=1)
    >>> report = cb.analyse(bank, portfolio={"Firms": 70, "Cards": 30}, lgd=0.45, seed=1)
    >>> ax = cb.plots.portfolios(report.portfolios)
    """
    if not isinstance(table, pd.DataFrame) or "stand_alone" not in table:
        raise DataError("This needs the portfolios of a report with combine=True.")
    table = canvas.total_last(table)
    when = "_ttc" if table["contribution_ttc"].notna().all() else ""
    bars = {
        f"stand_alone{when}": ("Stand-alone", GREY),
        f"contribution{when}": ("Diversified", BLUE),
    }
    bars |= {"basel_k": ("Basel's K", GREEN)} if "basel_k" in table else {}
    ax = canvas.prepare(ax)
    height = 0.8 / len(bars)
    for k, (column, (label, colour)) in enumerate(bars.items()):
        rows = np.arange(len(table)) - 0.4 + (k + 0.5) * height
        ax.barh(rows, table[column], height, color=colour, label=label)
    ax.grid(False, axis="y")
    span = "through the cycle" if when else "for next year"
    canvas.in_percent(ax.xaxis, f"Capital {span} (% of own exposure)")
    canvas.label_buckets(ax, [*table.index[:-1], "Bank"])
    canvas.legend(ax)
    return ax
