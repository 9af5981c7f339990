"""What a fit predicts for each period of its own history, from the periods before it.

Histories simulated from the start would not do: under a persistent model they wander off, and
their band says nothing. The parameters here are those of the whole history, so this is no backtest.
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.stats import norm, qmc

from creditbayes.data import pooled_rate
from creditbayes.inference.layout import STATE_SAMPLE
from creditbayes.inference.result import FittedModel
from creditbayes.models import Draws, Paths
from creditbayes.models.draws import draw_count, take
from creditbayes.models.parts.observed import observation
from creditbayes.models.preparation import up_to_last_default
from creditbayes.projection.member import hindcast
from creditbayes.report.plots.canvas import MEDIAN_AND_90

_FEWEST_PATHS = 500
_MOST_PATHS = 4000
_PATH_WORK = 5e6
_FEWEST_DRAWS = 24
_LATENT_DRAWS = 500
_DRAW_WORK = 3000


def one_period_ahead(fit: FittedModel, series: str, rng: np.random.Generator) -> np.ndarray:
    """The 5%, 50% and 95% points of "default_rate" or "lgd" by period; NaN where there are none."""
    periods = fit.data["period"].values
    scored = np.flatnonzero(np.isin(periods, fit.terms()["period"]))
    data = fit.data.isel(period=slice(scored[-1] + 1))
    # Later periods, in which some series is missing, must not shape the model's forecasts here.
    model = replace(fit.model, anchors={}).anchor(data)
    count, each = _sample_shape(fit, len(scored))
    # The same evenly spread shocks serve every period, so that the band does not jitter.
    even = norm.ppf(qmc.LatinHypercube(model.shock_count, rng=rng).random(count * each))

    points = np.full((len(MEDIAN_AND_90), len(periods)), np.nan)
    first = np.flatnonzero(~np.isnan(pooled_rate(data)))[0]
    for t in scored[scored > first]:
        past = up_to_last_default(data.isel(period=slice(t)))
        draws = _as_of(fit, past, count, rng)
        ahead = hindcast(model, draws, past, data.isel(period=slice(t + 1)))
        shocks = ahead.plain_shocks(count * each, rng)
        shocks[:, :, -1] = even.reshape(count, each, -1)
        paths = ahead.paths(draws, shocks)
        points[:, t] = np.quantile(_pooled(paths, data, t, series, rng), MEDIAN_AND_90)
    return points


def _sample_shape(fit: FittedModel, periods: int) -> tuple[int, int]:
    """How many draws to use in each period, and how many paths for each draw.

    Some models pay for every draw in every forecast. A long history leaves the parameters a small
    part in one period's spread, so few draws serve; more if they also carry a latent state.
    """
    work = fit.model.path_cost(1) * periods * fit.data.sizes.get("bucket", 1)
    paths = int(np.clip(_PATH_WORK / work, _FEWEST_PATHS, _MOST_PATHS))
    latent = any(
        {"period", STATE_SAMPLE} & set(v.dims) for v in fit.tree["posterior"].dataset.values()
    )
    most = _LATENT_DRAWS if latent else max(_FEWEST_DRAWS, _DRAW_WORK // periods)
    count = min(most, paths, draw_count(fit.draws))
    return count, paths // count


def _as_of(fit: FittedModel, past: xr.Dataset, count: int, rng: np.random.Generator) -> Draws:
    """`count` draws whose latent states end where `past` does."""
    posterior = fit.tree["posterior"].dataset
    draws = {}
    for name, values in _spread(fit.draws, count).items():
        dims = posterior[name].dims
        if STATE_SAMPLE in dims:
            continue
        if "period" in dims:
            values = values.take(np.arange(past.sizes["period"]), dims.index("period") - 1)
        draws[name] = values
    if STATE_SAMPLE in posterior.dims:  # Given parameters hold only the last period's state.
        states = fit.model.states(take(draws, slice(1)), past, rng)
        draws |= _spread({str(name): state.values for name, state in states.items()}, count)
    return draws


def _spread(draws: Draws, count: int) -> Draws:
    return take(draws, np.arange(count) * draw_count(draws) // count)


def _pooled(
    paths: Paths, data: xr.Dataset, period: int, series: str, rng: np.random.Generator
) -> np.ndarray:
    """Each path's last value over all buckets. A rate of counts has their binomial noise."""
    rate = paths.default_rate[:, :, -1]
    seen = observation(data)
    if series != "lgd":
        return seen.pooled(rate, period, rng)
    assert paths.lgd is not None
    defaults = np.maximum(rate, 1e-300) * seen.weights(period)
    return (defaults * paths.lgd[:, :, -1]).sum(axis=-1) / defaults.sum(axis=-1)
