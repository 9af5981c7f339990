"""The long run of any model, even one that says nothing of it."""

import numpy as np
import xarray as xr

from creditbayes.models.base import Model, is_users
from creditbayes.models.draws import Draws, draw_count, few
from creditbayes.models.from_graph.model import owner
from creditbayes.models.from_graph.placeholders import EXTREMES, altered

_FAR = 121  # Periods. The last is in the same season as the first.
_DRAWS = 8
_PATHS = 4


def long_run_draws(model: Model, draws: Draws, data: xr.Dataset) -> Draws | None:
    """Draws whose forecast ignores today's state; None if the model has no long run.

    A user's own `forecast` may ignore it already, as it does where the periods are independent.
    """
    kind = type(model)
    if owner(kind, "through_the_cycle") is not Model or not is_users(owner(kind, "forecast")):
        return model.through_the_cycle(draws)
    if model.covariates and not model.takes_random_covariates:
        return None
    return draws if _has_no_memory(model, draws, data) else None


def _has_no_memory(model: Model, draws: Draws, data: xr.Dataset) -> bool:
    """Whether a period far ahead is the same as the next, whatever the latest rates were."""
    rng = np.random.default_rng(0)
    draws = few(draws, _DRAWS)
    shocks = rng.standard_normal((draw_count(draws), _PATHS, _FAR, model.shock_count))
    shocks[:, :, -1] = shocks[:, :, 0]
    series = {"defaults", "default_rate", "lgd"} & set(data)
    try:
        scenario = {
            name: rng.choice(data[name].values, shocks.shape[:3]) for name in model.covariates
        }
        for path in scenario.values():
            path[..., -1] = path[..., 0]
        with np.errstate(all="ignore"):
            paths = model.forecast(draws, data, shocks, scenario)
            histories = [altered(data, series, extreme) for extreme in EXTREMES] if series else []
            others = [model.forecast(draws, each, shocks, scenario) for each in histories]
    except (LookupError, ValueError):  # It needs the data, or cannot go so far.
        return False
    for name in ("default_rate", "lgd"):
        if np.ndim(values := getattr(paths, name)) == 4:
            ends = [values[:, :, -1], *(getattr(each, name)[:, :, 0] for each in others)]
            if not all(np.allclose(values[:, :, 0], end, 1e-9, 0) for end in ends):
                return False
    return True
