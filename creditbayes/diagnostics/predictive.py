"""Posterior predictive checks: could the model have produced a history like this one?"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from creditbayes.data import pooled_rate
from creditbayes.data.dataset import bucket_rates, history_names, is_counted
from creditbayes.errors import DataError, check_count, check_seed, doubt, note_attrs
from creditbayes.inference.fixing import replicate
from creditbayes.inference.result import unpack
from creditbayes.models import Draws, Model
from creditbayes.models.base import draw_count, take
from creditbayes.numerics.normal import observed_probits

_CHECKS = ("worst_period", "dispersion", "autocorrelation", "skew", "tails", "co_movement")
_SWEEPS = 10
_APART = (
    "The buckets do not move together as one factor says. That lowers the estimate of rho, so a "
    "single bucket's 99.9% loss may be far too low. SectorFactor gives each a factor of its own."
)


def predictive_checks(
    fit: xr.DataTree, *, replicates: int | None = None, seed: int | None = None
) -> pd.DataFrame:
    """The history beside histories simulated from the posterior.

    `worst_period` is the highest pooled default rate. The others are the standard deviation, lag-1
    autocorrelation, skewness and excess kurtosis of the standardised one-period surprises, where a
    negative one is bad news. With several buckets, `co_movement` is the mean square of what one
    common move leaves unexplained in their probits; it is high if they do not move together.

    `p_value` is the share of simulations at least as high as the
    history, and `misfit` marks one below 0.01 or above 0.99: that is, a history outside the band
    from `low` to `high`. `replicates` defaults to 500, or fewer for a slow model.
    """
    parts = unpack(fit)
    rng = np.random.default_rng(check_seed(seed))
    parts.require_data("A predictive check")
    parts.warn_unless_converged()
    model = parts.model
    data = parts.data
    if replicates is None:
        replicates = int(np.clip(1e7 / model.path_cost(data.sizes["period"]), 50, 500))
    replicates = check_count("replicates", replicates, 20, 20_000)
    draws = take(parts.draws, rng.integers(draw_count(parts.draws), size=replicates))

    observed = _statistics(model, draws, data)
    simulated = model.simulate(draws, data, rng)
    replicated = np.full(observed.shape, np.nan)
    history = replicate(data, simulated, 0)
    for row in range(replicates):
        for name, values in simulated.items():  # A new Dataset would cost more than the check.
            history.variables[name].values = values[row]
        try:
            replicated[row] = _statistics(model, take(draws, slice(row, row + 1)), history)[0]
        except DataError:
            continue
    usable = np.isfinite(replicated).all(axis=1)
    if usable.sum() < 10:
        raise DataError("The simulated histories are too short or too extreme to check against.")
    observed = observed[usable]
    replicated = replicated[usable]
    p_value = np.mean((replicated > observed) + 0.5 * (replicated == observed), axis=0)
    centre = np.median(observed, axis=0)
    # Each simulation is set beside the history at its own draw, so the band is of their gaps.
    gaps = np.sort(replicated - observed, axis=0)
    beyond = int(np.ceil(0.01 * len(gaps))) - 1
    low = centre + gaps[beyond]
    high = centre + gaps[-1 - beyond]
    table = pd.DataFrame(
        {
            "observed": centre,
            "simulated_5%": np.quantile(replicated, 0.05, axis=0),
            "simulated_95%": np.quantile(replicated, 0.95, axis=0),
            "p_value": p_value,
            "misfit": (centre < low) | (centre > high),
            "low": low,
            "high": high,
        },
        index=pd.Index(_CHECKS[: len(p_value)], name="check"),
    )
    lost = replicates - usable.sum()
    note = (
        f"{lost} of {replicates} simulated histories were too extreme to score, and are left out."
    )
    notes = [note] if lost else []
    if table["misfit"].get("co_movement") and model.sector_correlation(draws) is None:
        notes.append(doubt(_APART))
    table.attrs |= note_attrs(notes)
    return table


def _statistics(model: Model, draws: Draws, data: xr.Dataset) -> np.ndarray:
    with np.errstate(all="ignore"):
        residuals = model.residuals(draws, data)
        count = np.sum(~np.isnan(residuals), axis=1)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.nansum(values, axis=1) / count

        centred = residuals - mean(residuals)[:, None]
        z = centred / np.sqrt(mean(centred**2) + 1e-300)[:, None]
        worst = np.full(len(z), np.nanmax(pooled_rate(data)))
        moments = np.sqrt(mean(centred**2)), mean(z[:, 1:] * z[:, :-1]), mean(z**3), mean(z**4) - 3
    apart = [np.full(len(z), _unshared(data))] if data.sizes.get("bucket", 1) > 1 else []
    return np.column_stack([worst, *moments, *apart])


def _unshared(data: xr.Dataset) -> float:
    """The weighted mean square of the cells' probits about a bucket's level plus a period's move.

    Counts are weighted by their precision, so sampling noise alone gives about 1 or less. Rates are
    standardised.
    """
    if is_counted(data):
        probit, weight = observed_probits(
            *(np.nan_to_num(data.variables[k].values) for k in history_names(data))
        )
    else:
        rates = xr.DataArray(ndtri(bucket_rates(data)), dims=("period", "bucket"))
        probit = (rates / rates.std("period")).values
        weight = np.isfinite(probit).astype(float)
    rest = np.where(weight > 0, probit, 0)
    for axis in (0, 1) * _SWEEPS:
        rest -= np.sum(weight * rest, axis, keepdims=True) / (
            weight.sum(axis, keepdims=True) + 1e-300
        )
    return float(np.sum(weight * rest**2) / max(np.sum(weight > 0), 1))
