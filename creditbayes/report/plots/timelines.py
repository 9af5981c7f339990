"""Plots along time: the history with its forecast, the factor, and the backtest."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from creditbayes.data import periods, pooled_rate
from creditbayes.data.calendar import Calendar
from creditbayes.diagnostics.backtesting import Backtest
from creditbayes.errors import DataError, check_choice, check_count, check_seed
from creditbayes.inference.result import FittedModel, unpack
from creditbayes.projection.scenario import ScenarioSource
from creditbayes.report.plots import canvas
from creditbayes.report.plots.canvas import BLUE, GREEN, GREY, INK, MEDIAN_AND_90, ORANGE
from creditbayes.report.plots.fitted import one_period_ahead
from creditbayes.risk.forecast import forecast
from creditbayes.runtime import limits

_FAN_PATHS = 2000
_FAN_VALUES = 10_000_000


def history(
    fit: xr.DataTree,
    horizon: int | None = None,
    *,
    series: str = "default_rate",
    scenario: ScenarioSource | None = None,
    seed: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The pooled default rate, or with `series="lgd"` the LGD, with a fitted band and a forecast.

    The band is the 90% prediction for each period from those before it, with the parameters of the
    whole history. The fan is that of `forecast`, under `scenario`, for `horizon` periods: by
    default two years or three periods, whichever is longer, and none for 0.

    For counts, the band has each period's own obligors and their binomial noise. The fan is for an
    infinitely granular portfolio, weighted by the last period's obligors.

    Parameters
    ----------
    fit : DataTree
        A fit.
    horizon : int, optional
        The periods in the forecast.
    series : {"default_rate", "lgd"}, default "default_rate"
        What to plot.
    scenario : mapping, DataFrame or path, optional
        As in `predict_loss`.
    seed : int, optional
        Makes the plot repeatable.
    ax : Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        The plot.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), "example:simulated_grades", pd=0.02, rho=0.1)
    >>> ax = cb.plots.history(fit, horizon=5, seed=1)
    """
    parts = unpack(fit)
    seed = check_seed(seed)
    observed = _observed(parts, series)
    horizon = usual_horizon(parts.data) if horizon is None else horizon
    fan = None
    if check_count("horizon", horizon, 0, limits.HORIZON):
        paths = min(_FAN_PATHS, _FAN_VALUES // (horizon * parts.data.sizes.get("bucket", 1)))
        ahead = forecast(fit, horizon, scenario=scenario, paths=paths, seed=seed)
        fan = ahead["lgd" if series == "lgd" else "pooled_rate"]
    elif scenario is not None:
        raise DataError("A scenario needs a forecast. Give a horizon of 1 or more.")
    else:
        parts.warn_unless_converged()
    low, median, high = one_period_ahead(parts, series, np.random.default_rng(seed))

    ax = canvas.prepare(ax)
    years, per_year = in_years(parts.data["period"].values)
    _points(ax, years, observed)
    _band(ax, years, per_year, low, high, BLUE, "Fitted one period ahead, 90%")
    _steps(ax, years, per_year, median, color=BLUE, linewidth=0.8, label="_fitted median")
    if fan is not None:
        future = in_years(fan["period"].values)[0]
        outer, inner, median, upper, top = np.quantile(fan, (0.05, 0.25, 0.5, 0.75, 0.95), axis=0)
        name = "Forecast" if scenario is None else "Scenario"
        _band(ax, future, per_year, outer, top, ORANGE, f"{name}, 50% and 90%")
        _band(ax, future, per_year, inner, upper, ORANGE, "_forecast, 50%")
        _steps(ax, future, per_year, median, color=ORANGE, label=f"{name} median")
    rate = f"Default rate ({canvas.rate_unit(parts.data)})"
    canvas.in_percent(ax.yaxis, "LGD (% of defaulted exposure)" if series == "lgd" else rate)
    ax.set_ylim(bottom=0)
    return finish(ax, per_year)


def factor(fit: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """The systematic factor's posterior median and 90% interval in each period. Low is bad.

    With sectors, it is the mean of their factors, over each one's median in grey.

    Parameters
    ----------
    fit : DataTree
        A fit.
    ax : Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        The plot.

    Examples
    --------
    >>> fit = cb.fit(cb.SingleFactor(), "example:simulated_grades", seed=1)
    >>> ax = cb.plots.factor(fit)
    """
    parts = unpack(fit)
    path = parts.factor_path
    if path is None or parts.data.sizes["period"] < 2:
        raise DataError(
            "This fit has no path of a latent factor: its model has none, or its parameters were "
            "given. Plot its history instead."
        )
    if path.shape[1] < parts.data.sizes["period"]:
        parts.require_data("A plot of the factor")
    parts.warn_unless_converged()
    mean = path.mean(axis=2) if path.ndim == 3 else path  # Over the sectors.
    low, median, high = np.quantile(mean, MEDIAN_AND_90, axis=0)

    ax = canvas.prepare(ax)
    years, per_year = in_years(parts.data["period"].values)
    ax.axhline(0, color=GREY, linewidth=0.8)
    if path.ndim == 3:
        ax.plot(years, np.median(path, axis=0), color=GREY, alpha=0.5, linewidth=0.6)
    _points(ax, years, median, BLUE, "Median" if parts.sampled else "At the given parameters")
    if parts.sampled:
        ax.fill_between(years, low, high, color=BLUE, alpha=0.22, lw=0, label="90% interval")
    canvas.label(ax.yaxis, "Factor (standard deviations; low is bad)")
    return finish(ax, per_year)


def lifetime_pd(curves: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Each bucket's cumulative PD by year and its 90% interval, from `cb.lifetime_pd`.

    Parameters
    ----------
    curves : Dataset
        From `lifetime_pd`.
    ax : Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        The plot.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> ax = cb.plots.lifetime_pd(cb.lifetime_pd(fit, 5, seed=1))
    """
    if not isinstance(curves, xr.Dataset) or "cumulative_pd_high" not in curves:
        raise DataError("This needs the result of creditbayes.lifetime_pd.")
    ax = canvas.prepare(ax)
    curves = curves.sortby("year")
    years = curves["year"].values
    for bucket in curves["bucket"].values:
        own = curves.sel(bucket=bucket)
        (line,) = ax.plot(years, own["cumulative_pd"], "o-", ms=3)
        ends = own["cumulative_pd_low"], own["cumulative_pd_high"]
        ax.fill_between(years, *ends, color=line.get_color(), alpha=0.2, lw=0)
        end = years[-1], own["cumulative_pd"].values[-1]
        canvas.tag(ax, str(bucket), end, line.get_color())
    ax.set_yscale("log")
    ax.set_xlim(0.8, 1.15 * years[-1] + 0.2)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    canvas.label(ax.xaxis, "Years from now")
    canvas.in_percent(ax.yaxis, "Cumulative PD (%, log scale)")
    return ax


def backtest(result: Backtest, *, ax: Axes | None = None) -> Axes:
    """The observed rates against the out-of-sample forecasts, with each method's 99.9% point.

    Parameters
    ----------
    result : Backtest
        From `backtest`.
    ax : Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        The plot.

    Examples
    --------
    >>> result = cb.backtest(cb.SingleFactor(), "example:simulated_grades", min_periods=19, seed=1)
    >>> ax = cb.plots.backtest(result)
    """
    if not isinstance(result, Backtest):
        raise DataError(
            f"This needs the result of creditbayes.backtest, not this {type(result).__name__}."
        )
    ordinals, per_year = _ordinals(np.array(result.table.loc["posterior"].index.tolist()))
    grid = periods.labels(periods.grid(ordinals, per_year), per_year)
    ours, plug_in, basel = (
        result.table.xs(method).reindex(grid) for method in ("posterior", "plug_in", "basel")
    )

    ax = canvas.prepare(ax)
    years = in_years(grid)[0]
    _points(ax, years, ours["observed"])
    _band(ax, years, per_year, ours["q05"], ours["q95"], BLUE, "Forecast, 90%")
    _steps(ax, years, per_year, ours["q999"], color=BLUE, label="99.9%, predictive")
    _steps(ax, years, per_year, plug_in["q999"], color=ORANGE, ls="--", label="99.9%, plug-in")
    _steps(ax, years, per_year, basel["q999"], color=GREEN, ls=":", label="99.9%, Basel")
    beyond = (ours["observed"] > ours["q999"]).to_numpy()
    if beyond.any():
        name = "Above the predictive 99.9%"
        ax.plot(years[beyond], ours["observed"][beyond], "o", color=ORANGE, mfc="none", label=name)
    canvas.in_percent(ax.yaxis, "Default rate (%)")
    ax.set_ylim(bottom=0)
    return finish(ax, per_year)


def usual_horizon(data: xr.Dataset) -> int:
    """Two years, or three periods if that is longer."""
    return max(3, 2 * Calendar.of(data).per_year)


def _observed(fit: FittedModel, series: str) -> np.ndarray:
    check_choice("series", series, ("default_rate", "lgd"))
    fit.require_data("A plot of the history")
    if series == "default_rate":
        return pooled_rate(fit.data)
    if not fit.model.has_lgd or "lgd" not in fit.data:
        raise DataError(
            f"{fit.model.name} is not fitted to a history of the LGD. Plot the default rate, or "
            "use a model such as CorrelatedLGD or JointFactor."
        )
    return fit.data["lgd"].values


def _ordinals(labels: np.ndarray) -> tuple[np.ndarray, int]:
    found = periods.from_labels(labels)
    assert found is not None
    return found


def in_years(labels: np.ndarray) -> tuple[np.ndarray, int]:
    """The periods as years, so that 2001Q2 is 2001.25, and how many make a year."""
    ordinals, per_year = _ordinals(labels)
    return ordinals / per_year, per_year


def _points(
    ax: Axes, years: np.ndarray, values: Any, colour: str = INK, name: str = "Observed"
) -> None:
    size = 3.5 if len(years) <= 60 else 1.8
    ax.plot(years, values, "o-", color=colour, ms=size, lw=0.9, label=name, zorder=3, clip_on=False)


def _edges(years: np.ndarray, per_year: int) -> np.ndarray:
    """Each period's two ends. Drawn at its full width, a period shows even between two gaps."""
    return (years[:, None] + np.array([-0.5, 0.5]) / per_year).ravel()


def _steps(ax: Axes, years: np.ndarray, per_year: int, values: Any, **style: Any) -> None:
    ax.plot(_edges(years, per_year), np.repeat(np.asarray(values), 2), **style)


def _band(
    ax: Axes, years: np.ndarray, per_year: int, low: Any, high: Any, colour: str, name: str
) -> None:
    low, high = (np.repeat(np.asarray(values), 2) for values in (low, high))
    ax.fill_between(_edges(years, per_year), low, high, color=colour, alpha=0.22, lw=0, label=name)


def finish(ax: Axes, per_year: int) -> Axes:
    """Mark the years, or the periods of a short history, and add the legend."""
    ax.margins(x=0.01)
    first, last = ax.get_xlim()
    if per_year == 1 or last - first > 3:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:.0f}"))
        unit = "Year" if per_year == 1 else f"Year (by {periods.UNIT[per_year]})"
    else:
        ordinals = np.arange(np.ceil(first * per_year), last * per_year)
        ordinals = ordinals[:: -(-len(ordinals) // 5)]
        ax.set_xticks(ordinals / per_year, periods.labels(ordinals, per_year))
        unit = periods.UNIT[per_year].capitalize()
    canvas.label(ax.xaxis, unit)
    canvas.legend(ax)
    return ax
