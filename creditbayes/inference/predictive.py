"""`add_predictive`: the groups that ArviZ's prior and predictive plots want."""

import warnings

import numpy as np
import xarray as xr

from creditbayes.errors import DataError, ReliabilityWarning, check_seed
from creditbayes.inference.result import Unpacked, by_chain, unpack
from creditbayes.models import Draws
from creditbayes.models.base import check_has, draw_count, take
from creditbayes.runtime import limits

_DRAWS = 1000


def add_predictive(fit: xr.DataTree, *, seed: int | None = None) -> xr.DataTree:
    """A copy of the fit with the groups `prior`, `prior_predictive` and `posterior_predictive`.

    `prior` has 1,000 draws of the parameters, without the latent states. The other two have a
    whole simulated history for each draw, with a new cycle and the data's cohort sizes and gaps.
    A fit from `fix` gets 1,000 histories.
    """
    parts = unpack(fit)
    rng = np.random.default_rng(check_seed(seed))
    parts.require_data("A predictive group")
    check_has(parts.model, "simulate")
    parts.warn_unless_converged()
    draws = parts.draws
    if not parts.sampled:
        draws = take(draws, np.arange(_DRAWS) * draw_count(draws) // _DRAWS)
    cells = sum(parts.data[name].size for name in parts.model.scored(parts.data))
    if draw_count(draws) * cells > limits.STORED_VALUES:
        raise DataError(
            f"{draw_count(draws):,} histories of {cells:,} values each exceed the limit of "
            f"{limits.STORED_VALUES:,} stored values. Thin the fit, as in "
            "fit.sel(draw=slice(None, None, 10))."
        )

    result = fit.copy()
    result["posterior_predictive"] = _histories(parts, draws, parts.chains, rng)
    if parts.sampled:
        labels = {dim: fit["posterior"][dim].values for dim in ("chain", "draw")}
        result["posterior_predictive"] = result["posterior_predictive"].to_dataset().assign(labels)
    prior, result["prior"] = _prior(parts, rng)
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
