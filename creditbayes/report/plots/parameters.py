"""Plots of the posterior: the asset correlation and the long-run PD."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator
from scipy.ndimage import gaussian_filter1d
from scipy.special import logit

from creditbayes.data.dataset import is_counted, mean_rates
from creditbayes.errors import DataError
from creditbayes.inference.bank import Bank, unpack_bank
from creditbayes.inference.predictive import prior_draws
from creditbayes.inference.result import FittedModel
from creditbayes.models.from_graph.model import graph_for
from creditbayes.models.preparation import bucket_labels
from creditbayes.report.plots import canvas
from creditbayes.report.plots.canvas import BLUE, GREEN, GREY, INK, MEDIAN_AND_90
from creditbayes.risk.tail.basel import basel_pds
from creditbayes.risk.tail.one_year import yearly_rho
from creditbayes.risk.tail.rules import Rules

_PRIOR_DRAWS = 20_000
_BINS = 1000


def correlation(
    fit: xr.DataTree,
    asset_class: str | None = None,
    *,
    turnover: float | None = None,
    framework: str = "basel3",
    large_financial: bool = False,
    revolver: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The prior and posterior of ρ: densities, or intervals if each bucket has its own.

    With `asset_class`, it marks Basel's ρ at each bucket's PD, and shows the yearly equivalent of a
    ρ for shorter periods. The other options are those of `capital`. A ρ that was not estimated
    shows as its value alone.

    Parameters
    ----------
    fit : DataTree
        A fit.
    asset_class : str, optional
        Basel's asset class.
    turnover : float, optional
        A corporate's annual sales in millions of euros.
    framework : {"basel3", "basel2"}, default "basel3"
        The version of Basel's rules.
    large_financial : bool, default False
        Whether the borrowers are large or unregulated financial institutions.
    revolver : bool, default False
        Whether revolving exposures are not repaid in full each month, which raises their PD floor.
    ax : Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        The plot.

    Examples
    --------
    >>> fit = cb.fit(cb.SingleFactor(), "example:simulated_grades", seed=1)
    >>> ax = cb.plots.correlation(fit, "corporate")
    """
    parts = unpack_bank(fit)
    rho = _required(parts, parts.asset_correlation, "asset correlation")
    basel = None
    has_prior = np.ptp(rho, axis=0).any() and not parts.is_combined
    prior = _prior_rho(parts.portfolios[parts.name]) if has_prior else None
    name = "Asset correlation ρ (0 to 1)"
    if asset_class is not None:
        rules = Rules(asset_class, 2.5, turnover, framework, large_financial, revolver)
        basel = rules.rho(basel_pds(parts)[0])
        if parts.calendar.compounds:
            rho = _required(parts, yearly_rho(parts, seed=0), "yearly asset correlation")
            prior = None
            name = "Yearly equivalent of the asset correlation ρ (0 to 1)"

    ax = canvas.prepare(ax)
    if rho.shape[1] > 1:
        _rho_by_bucket(ax, rho, prior, basel)
        canvas.label_buckets(ax, bucket_labels(parts.data))
    else:
        _shared_rho(ax, rho, prior, basel)
    canvas.label(ax.xaxis, name)
    canvas.legend(ax)
    return ax


def pd_by_bucket(fit: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """Each bucket's long-run PD with its 90% interval, beside its observed default rate.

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
    >>> ax = cb.plots.pd_by_bucket(fit)
    """
    parts = unpack_bank(fit)
    pds = _required(parts, parts.long_run_pd, "long-run PD")
    data = parts.data
    buckets = bucket_labels(data)
    rows = np.arange(len(buckets))

    ax = canvas.prepare(ax)
    medians = np.median(pds, axis=0)
    logarithmic = 0 < 10 * medians.min() < medians.max()
    intervals(ax, pds, rows, BLUE, "Posterior")
    if data.data_vars:
        observed = _mean_rates(data)
        off_scale = (observed == 0) & logarithmic
        ax.plot(observed[~off_scale], rows[~off_scale], "x", color=INK, ms=5, label="Observed")
        if off_scale.any():
            edge = np.full(off_scale.sum(), 0.012)
            frame = ax.get_yaxis_transform()
            ax.plot(edge, rows[off_scale], "<", c=INK, ms=4, transform=frame, label="No defaults")
    if logarithmic:
        ax.set_xscale("log")
        if np.log10(ax.get_xlim()[1] / ax.get_xlim()[0]) < 2:
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    else:
        ax.set_xlim(0, 1.05 * ax.dataLim.x1 or 1)
    scale = ", log scale" if logarithmic else ""
    canvas.in_percent(ax.xaxis, f"Long-run PD ({canvas.rate_unit(data)}{scale})")
    canvas.label_buckets(ax, buckets)
    canvas.legend(ax)
    return ax


def _required(fit: Bank, draws: np.ndarray | None, meaning: str) -> np.ndarray:
    if draws is None:
        raise DataError(
            f"{fit.name} has no {meaning} to plot. Use a model that has one, such as "
            "SingleFactor or AR1Factor."
        )
    fit.warn_unless_converged()
    return draws


def _mean_rates(data: xr.Dataset) -> np.ndarray:
    if not is_counted(data):
        return mean_rates(data)
    return (data["defaults"].sum("period") / data["obligors"].sum("period")).values


def _prior_rho(fit: FittedModel) -> np.ndarray | None:
    """Draws of ρ from the prior; None if only the PyMC model says how ρ is made."""
    model = fit.model
    rng = np.random.default_rng(0)
    if graph_for(model, "log_likelihood"):
        try:
            return model.asset_correlation(prior_draws(model, fit.data, _PRIOR_DRAWS, rng))
        except DataError:
            return None
    draws = {}
    for name, parameter in model.placed(fit.data).items():
        ranks = rng.random((_PRIOR_DRAWS, *(parameter.free_shape if parameter.free else ())))
        # Evenly spread probabilities keep a flat prior flat.
        draws[name] = parameter.quantile((ranks.argsort(axis=0) + 0.5) / _PRIOR_DRAWS)
    with fit.needing_data("The prior of this model's correlation"):
        rho = model.asset_correlation(draws)
        return model.asset_correlation(model.derive(draws, fit.data)) if rho is None else rho


def _shared_rho(
    ax: Axes, rho: np.ndarray, prior: np.ndarray | None, basel: np.ndarray | None
) -> None:
    reach = max(np.quantile(rho, 0.999), 0.01 if basel is None else basel.max())
    right = min(1, 1.25 * max(reach, 0 if prior is None else np.median(prior)))
    top = None
    if np.ptp(rho):
        x, density = _density(rho, right)
        top = 1.5 * density.max()  # A prior may have no bound at 0, and would dwarf the posterior.
        low, median, high = np.quantile(rho, MEDIAN_AND_90)
        ax.plot(x, density, color=BLUE, label=f"Posterior, median {median:.3f}")
        inside = (low <= x) & (x <= high)
        name = f"90%: {low:.3f} to {high:.3f}"
        ax.fill_between(x, density, where=inside, color=BLUE, alpha=0.22, lw=0, label=name)
        canvas.label(ax.yaxis, "Density (per unit of ρ)")
    else:
        ax.axvline(rho[0, 0], color=BLUE, label=f"Given, {rho[0, 0]:.3f}", clip_on=False)
        ax.set_yticks([])
    if prior is not None:
        ax.plot(*_density(prior, right), color=GREY, linestyle="--", label="Prior")
    if basel is not None and np.ptp(basel) < 0.001:
        ax.axvline(basel[0], color=GREEN, linestyle=":", lw=2, label=f"Basel, {basel[0]:.3f}")
    elif basel is not None:
        name = f"Basel, {basel.min():.3f} to {basel.max():.3f}"
        ax.axvspan(basel.min(), basel.max(), color=GREEN, alpha=0.15, lw=0, label=name, zorder=0)
    ax.set(xlim=(0, right), ylim=(0, top))


def _density(draws: np.ndarray, right: float) -> tuple[np.ndarray, np.ndarray]:
    """A kernel density from 0 to `right`, made on the logit scale so that it keeps the bounds."""
    x = np.linspace(0, right, _BINS)[1:-1]
    values = logit(np.clip(draws, 1e-12, 1 - 1e-12))
    bandwidth = max(np.ptp(np.quantile(values, [0.25, 0.75])) / 1.34 * values.size**-0.2, 1e-3)
    ends = values.min() - 4 * bandwidth, values.max() + 4 * bandwidth
    heights, edges = np.histogram(values, _BINS, ends, density=True)
    width = edges[1] - edges[0]
    smooth = gaussian_filter1d(heights, bandwidth / width)
    return x, np.interp(logit(x), edges[1:] - width / 2, smooth, 0, 0) / (x * (1 - x))


def _rho_by_bucket(
    ax: Axes, rho: np.ndarray, prior: np.ndarray | None, basel: np.ndarray | None
) -> None:
    rows = np.arange(rho.shape[1])
    intervals(ax, rho, rows, BLUE, "Posterior")
    if prior is not None:
        intervals(ax, prior, rows + 0.3, GREY, "Prior")
    if basel is not None:
        ax.plot(np.broadcast_to(basel, rows.shape), rows, "D", color=GREEN, ms=4, label="Basel")
    ax.set_xlim(0, 1.05 * ax.dataLim.x1 or 1)


def intervals(ax: Axes, draws: np.ndarray, rows: np.ndarray, colour: str, name: str) -> None:
    """Each column's median and 90% interval, on its row."""
    low, median, high = np.quantile(draws, MEDIAN_AND_90, axis=0)
    ax.hlines(rows, low, high, color=colour, linewidth=1.6)
    name = f"{name} median, 90%" if (high > low).any() else "Given"
    ax.plot(median, rows, "o", color=colour, markersize=4, label=name)
