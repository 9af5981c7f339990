"""`add_predictive`: the groups that ArviZ's prior and predictive plots want."""

import warnings

import numpy as np
import xarray as xr

from creditbayes.errors import ReliabilityWarning, check_seed
from creditbayes.inference.result import Unpacked, by_chain, unpack
from creditbayes.models import Draws
from creditbayes.models.base import check_has, draw_count, take

_DRAWS = 1000
_FEWEST_HISTORIES = 100
_WORK = 3e7  # In the units of a model's `path_cost`.


def add_predictive(fit: xr.DataTree, *, seed: int | None = None) -> xr.DataTree:
    """A copy of the fit with the groups `prior`, `prior_predictive` and `posterior_predictive`.

    `prior` has 1,000 draws of the parameters, without the latent states. The other two have a
    whole simulated history for each draw, with a new cycle and the data's cohort sizes and gaps.
    A fit from `fix` gets 1,000 histories. Where they would be slow to simulate or too large to
    hold, evenly spaced draws serve.
    """
    parts = unpack(fit)
    rng = np.random.default_rng(check_seed(seed))
    parts.require_data("A predictive group")
    check_has(parts.model, "simulate")
    parts.warn_unless_converged()
    result = fit.copy()
    if parts.sampled:
        step = _step(parts, draw_count(parts.draws))
        thinned = unpack(fit.isel(draw=slice(None, None, step)))
        labels = {dim: thinned.tree["posterior"][dim].values for dim in ("chain", "draw")}
        histories = _histories(parts, thinned.draws, parts.chains, rng).assign_coords(labels)
    else:
        rows = np.arange(0, _DRAWS, _step(parts, _DRAWS)) * draw_count(parts.draws) // _DRAWS
        histories = _histories(parts, take(parts.draws, rows), 1, rng)
    result["posterior_predictive"] = histories
    prior, result["prior"] = _prior(parts, rng)
    prior = take(prior, slice(None, None, _step(parts, _DRAWS)))
    try:
        with np.errstate(all="ignore"):  # A wide prior allows histories that explode.
            result["prior_predictive"] = _histories(parts, prior, 1, rng)
    except (KeyError, ValueError) as error:
        message = (
            f"The group prior_predictive is left out: the model cannot simulate from the priors "
            f"of its parameters alone ({type(error).__name__}: {error})."
        )
        warnings.warn(message, ReliabilityWarning, stacklevel=2)
    return result


def _step(fit: Unpacked, draws: int) -> int:
    """Every how many draws to simulate a history."""
    work = fit.model.path_cost(fit.data.sizes["period"]) * fit.data.sizes.get("bucket", 1)
    return max(1, min(int(draws * work / _WORK), draws // _FEWEST_HISTORIES))


def _prior(fit: Unpacked, rng: np.random.Generator) -> tuple[Draws, xr.Dataset]:
    """Draws of the parameters and what follows from them, and the group that holds them."""
    model = fit.model
    draws = {name: placed.draw(_DRAWS, rng) for name, placed in model.placed(fit.data).items()}
    draws |= model.derive(draws, fit.data)
    draws |= model.complete(draws, fit.data)
    known = model.unknowns | model.essentials()
    variables = {name: (known[name].dims, draws[name]) for name in known if name in draws}
    for name, summary in model.summaries(draws).items():
        variables[str(name)] = tuple(map(str, summary.dims[1:])), summary.values
    return draws, by_chain(variables, 1, model.coords(fit.data))


def _histories(fit: Unpacked, draws: Draws, chains: int, rng: np.random.Generator) -> xr.Dataset:
    simulated = fit.model.simulate(draws, fit.data, rng)
    variables = {}
    for name in fit.model.scored(fit.data):
        seen = fit.data[name]
        values = np.where(seen.isnull(), np.nan, simulated[name])
        variables[name] = tuple(map(str, seen.dims)), values
    return by_chain(variables, chains, {str(dim): fit.data[dim].values for dim in fit.data.dims})
