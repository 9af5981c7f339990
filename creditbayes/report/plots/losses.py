"""Plots of the results: the loss's tail, and the walk from Basel's capital to the posterior's."""

from collections.abc import Mapping
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from creditbayes.data.wording import level_name, percent
from creditbayes.errors import DataError
from creditbayes.report.answer import Answer
from creditbayes.report.plots import canvas
from creditbayes.report.plots.canvas import BLUE, COLOURS, GREEN, GREY, ORANGE, TEXT_SIZE
from creditbayes.risk.capital import STEPS, STEPS_AT_ANY_LEVEL
from creditbayes.risk.loss import Loss
from creditbayes.risk.tail.one_year import LEVEL


def answer(figures: Answer, *, ax: Axes | None = None) -> Axes:
    """A report's `answer`: next year's capital and that through the cycle, beside Basel's K.

    If no LGD was given, it shows the default rates at the report's level.

    Parameters
    ----------
    figures : Answer
        A report's headline results.
    ax : Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        The plot.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), "example:simulated_grades", pd=0.02, rho=0.1)
    >>> report = cb.analyse(fit, lgd=0.45, asset_class="corporate", seed=1)
    >>> ax = cb.plots.answer(report.answer)
    """
    if not isinstance(figures, Answer) or figures.loss is None:
        raise DataError("This needs report.answer, from a report that has figures for one year.")
    bars = {"Next year": figures.capital, "Through the cycle": figures.capital_ttc}
    if figures.lgd_assumed:
        bars = {"Next year": figures.loss, "Through the cycle": figures.loss_ttc}
    bars["Basel's K"] = figures.basel_k
    shown = {name: size for name, size in bars.items() if size is not None}
    colours = {"Next year": ORANGE, "Through the cycle": BLUE, "Basel's K": GREEN}

    ax = canvas.prepare(ax)
    drawn = ax.barh(range(len(shown)), list(shown.values()), 0.6, color=[colours[k] for k in shown])
    ax.bar_label(drawn, list(map(percent, shown.values())), padding=4, size=TEXT_SIZE)
    ax.set_xlim(0, 1.2 * max(shown.values()) or 1)
    canvas.label_rows(ax, list(shown), least_inches=1.7)
    ax.grid(False, axis="y")
    rate = f"{level_name(figures.level)} default rate (%)"
    what = rate if figures.lgd_assumed else "capital (% of exposure)"
    canvas.in_percent(ax.xaxis, f"One-year {what}")
    return ax


def loss_tail(
    loss: Loss | Mapping[Any, Loss], *, level: float = LEVEL, ax: Axes | None = None
) -> Axes:
    """The probability of exceeding each loss, with the predictive and plug-in losses at `level`.

    The bar is the 90% posterior interval of the true quantile.

    Parameters
    ----------
    loss : Loss or mapping
        From `predict_loss`. `{name: loss}` shows several side by side, without the plug-in losses.
    level : float, default 0.999
        The level of the VaR.
    ax : Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        The plot.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> ax = cb.plots.loss_tail(cb.predict_loss(fit, lgd=0.45, seed=1))
    """
    losses: Any = dict(loss) if isinstance(loss, Mapping) and loss else {None: loss}
    if others := [type(each).__name__ for each in losses.values() if not isinstance(each, Loss)]:
        raise DataError(f"This needs one or more results of predict_loss, not this {others[0]}.")
    summaries = [each.summary(level) for each in losses.values()]
    tail = round(1 - level, 12)
    quantile, plug_in, (low, high) = (summaries[0][k] for k in ("quantile", "plug_in", "interval"))
    right = 1.04 * max(*(each.quantile(1 - tail / 10) for each in losses.values()), plug_in, high)
    if not right > 0:
        raise DataError("The loss is 0 at every level, so it has no tail. Check the LGD and PDs.")

    ax = canvas.prepare(ax)
    grid = np.linspace(0, right, 500)
    at = f"{level_name(level)} loss"
    if isinstance(loss, Loss):
        ax.plot(grid, loss.exceedance(grid), color=BLUE, label="Predictive loss")
        if high > low:
            name = f"90% interval, {percent(low)} to {percent(high)}"
            ax.plot(
                [low, high], [tail] * 2, c=GREY, alpha=0.4, lw=6, solid_capstyle="butt", label=name
            )
        ax.plot(quantile, tail, "o", color=BLUE, label=f"{at}, {percent(quantile)}")
        ax.plot(plug_in, tail, "D", color=ORANGE, mfc="none", label=f"Plug-in, {percent(plug_in)}")
    else:
        styles = cycle(product(["-", "--"], COLOURS))
        for (key, each), (dashes, colour) in zip(losses.items(), styles, strict=False):
            name = f"{canvas.as_text(str(key))}: {at} {percent(each.quantile(level))}"
            ax.plot(grid, each.exceedance(grid), dashes, color=colour, label=name)
            ax.scatter(each.quantile(level), tail, color=colour)
    ax.set(yscale="log", xlim=(0, right), ylim=(tail / 10, 1.3))
    spans = " or ".join(dict.fromkeys(summary.span() for summary in summaries))
    canvas.in_percent(ax.xaxis, f"Loss {spans} (% of exposure)")
    canvas.in_percent(ax.yaxis, "Chance of a larger loss (%, log scale)")
    canvas.legend(ax)
    return ax


def capital_walk(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The steps from Basel's capital to the posterior's, in the last row of `capital`'s table.

    Steps that change nothing are left out. For one bucket, pass `table.loc[[bucket]]`.

    Parameters
    ----------
    table : DataFrame
        From `capital`.
    ax : Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        The plot.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> ax = cb.plots.capital_walk(cb.capital(fit, "corporate", lgd=0.45, seed=1))
    """
    columns = {"basel_k", "capital", *STEPS} - {"tails", "diversification"}
    if not isinstance(table, pd.DataFrame) or table.empty or not columns <= set(table):
        raise DataError("This needs the table from creditbayes.capital, with all its columns.")
    total = canvas.total_last(table).iloc[-1]
    if np.isnan(total["state_of_cycle"]):
        raise DataError("An average over models has no such steps. Use one model's capital.")
    steps = {
        name: total[step]
        for step, name in STEPS_AT_ANY_LEVEL.items()
        if abs(total.get(step, 0)) > 1e-12
    }
    sizes = np.array([total["basel_k"], *steps.values(), total["capital"]])
    texts = [percent(sizes[0]), *(f"{100 * x:+.2f}%" for x in steps.values()), percent(sizes[-1])]
    ax = canvas.waterfall(ax, ["Basel's K", *steps, "Next year's capital"], sizes, texts)
    canvas.in_percent(ax.xaxis, "One-year capital (% of exposure)")
    return ax
