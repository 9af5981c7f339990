"""The plot of a movement."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from creditbayes.errors import DataError
from creditbayes.report.movement_text import ENDS, NOISE, signed, style_of
from creditbayes.report.plots import canvas
from creditbayes.risk.movement.figures import FIGURES
from creditbayes.risk.movement.walk import STEPS


def movement(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """From `cb.movement`: a waterfall from the opening figure to the closing one.

    Each whisker spans two Monte Carlo errors either way. Steps that change nothing are left out.

    Parameters
    ----------
    table : DataFrame
        From `movement`, or one portfolio's or stage's part, as in `table.by_stage.loc[2]`.
    ax : Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        The plot.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> before = {"fit": fit, "portfolio": {"all": 100}, "lgd": 0.45}
    >>> ax = cb.plots.movement(cb.movement(before, before | {"lgd": 0.5}, "capital", seed=1))
    """
    is_table = isinstance(table, pd.DataFrame) and {"amount", "mcse"} <= set(table)
    if not is_table or set(table.index) != set(STEPS):
        raise DataError("This needs the table from creditbayes.movement, with all its rows.")
    ordered = table.loc[list(STEPS)]
    shown = ordered[(ordered["amount"] != 0) | ordered.index.isin(ENDS)]
    style, unit = style_of(table)
    texts = [signed(step, amount, style) for step, amount in shown["amount"].items()]
    names = [STEPS[step] for step in shown.index]
    sizes = shown["amount"].to_numpy()
    ax = canvas.waterfall(ax, names, sizes, texts, NOISE * shown["mcse"].to_numpy())
    words = FIGURES[table.attrs["figure"]].words if "figure" in table.attrs else "amount"
    canvas.label(ax.xaxis, f"{words.capitalize()}{unit}")
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: style(value)))
    return ax
