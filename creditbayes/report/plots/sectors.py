"""Plots by sector: how they move together, and what each costs in capital."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from creditbayes.errors import DataError
from creditbayes.inference.result import unpack
from creditbayes.report.plots import canvas
from creditbayes.report.plots.canvas import BLUE, GREY
from creditbayes.report.plots.parameters import intervals


def sector_correlation(fit: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """Each sector's mean correlation with the others' factors, and its 90% interval."""
    parts = unpack(fit)
    draws = parts.model.sector_correlation(parts.draws)
    if draws is None:
        raise DataError(f"{parts.model.name} has one factor for all. Use SectorFactor.")
    parts.warn_unless_converged()
    count = draws.shape[1]
    ax = canvas.prepare(ax)
    intervals(ax, (draws.sum(axis=2) - 1) / (count - 1), np.arange(count), BLUE, "Posterior")
    ax.set_xlim(0, 1)
    canvas.label(ax.xaxis, "Mean correlation with the other sectors (0 to 1)")
    canvas.label_buckets(ax, parts.model.coords(parts.data)["sector"])
    canvas.legend(ax)
    return ax


def sector_shares(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each sector's share of capital beside its share of exposure, from a report's `sectors`."""
    if not isinstance(table, pd.DataFrame) or not {"exposure", "capital"} <= set(table):
        raise DataError("This needs the sectors of a report whose answer has them.")
    ax = canvas.prepare(ax)
    rows = np.arange(len(table))
    ax.barh(rows - 0.2, table["exposure"], 0.4, color=GREY, label="Share of exposure")
    ax.barh(rows + 0.2, table["capital"], 0.4, color=BLUE, label="Share of next year's capital")
    ax.grid(False, axis="y")
    canvas.in_percent(ax.xaxis, "Share of the book (%)")
    canvas.label_buckets(ax, list(table.index))
    canvas.legend(ax)
    return ax
