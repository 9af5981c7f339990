"""Posterior predictive checks: could the model have produced a history like this one?"""

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data import pooled_rate
from creditbayes.errors import DataError, check_count, check_seed
from creditbayes.inference.fixing import replicate
from creditbayes.inference.result import unpack
from creditbayes.models import Draws, Model
from creditbayes.models.base import draw_count, take

_CHECKS = ("worst_period", "dispersion", "autocorrelation", "skew", "tails")


def predictive_checks(
    fit: xr.DataTree, *, replicates: int | None = None, seed: int | None = None
) -> pd.DataFrame:
    """The history beside histories simulated from the posterior, on five counts.

    `worst_period` is the highest pooled default rate. The others are the standard deviation, lag-1
    autocorrelation, skewness and excess kurtosis of the standardised one-period surprises, where a
    negative one is bad news. `p_value` is the share of simulations at least as high as the
    history, and `misfit` marks one below 0.01 or above 0.99: that is, a history outside the band
    from `low` to `high`. `replicates` defaults to 500, or fewer for a slow model.
    """
    parts, rng = unpack(fit), np.random.default_rng(check_seed(seed))
    parts.require_data("A predictive check")
    parts.warn_unless_converged()
    model, data = parts.model, parts.data
    if replicates is None:
        replicates = int(np.clip(1e7 / model.path_cost(data.sizes["period"]), 50, 500))
    replicates = check_count("replicates", replicates, 20, 20_000)
    draws = take(parts.draws, rng.integers(draw_count(parts.draws), size=replicates))

    observed, simulated = _statistics(model, draws, data), model.simulate(draws, data, rng)
    replicated = np.full(observed.shape, np.nan)
    for row in range(replicates):
        try:
            history = replicate(data, simulated, row)
            replicated[row] = _statistics(model, take(draws, slice(row, row + 1)), history)[0]
        except DataError:
            continue
    usable = np.isfinite(replicated).all(axis=1)
    if usable.sum() < 10:
        raise DataError("The simulated histories are too short or too extreme to check against.")
    observed, replicated = observed[usable], replicated[usable]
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
        index=pd.Index(_CHECKS, name="check"),
    )
    lost = replicates - usable.sum()
    note = (
        f"{lost} of {replicates} simulated histories were too extreme to score, and are left out."
    )
    table.attrs["notes"] = note if lost else ""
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
    return np.column_stack([worst, *moments])
