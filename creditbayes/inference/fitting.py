"""`fit`: from a model and data to a checked posterior."""

import warnings
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np
import pytensor
import xarray as xr

from creditbayes.errors import ConvergenceWarning, DataError, check_count, check_seed
from creditbayes.inference.cohort_sizes import with_size_doubt
from creditbayes.inference.convergence import check_convergence
from creditbayes.inference.nuts.coordinates import coordinates
from creditbayes.inference.nuts.routes import Sampler, is_built_in
from creditbayes.inference.result import assemble, by_chain, factors_group, log_likelihood_group
from creditbayes.models import Draws, Model
from creditbayes.models.base import check_model
from creditbayes.models.graph.geometry import descriptions
from creditbayes.models.specification import to_json
from creditbayes.runtime import collector, limits
from creditbayes.runtime.progress import compiling, progress_bar

# Smaller steps get past a steep corner. More divergences than this share mean a deeper fault,
# which they might only hide.
_FEW = 0.01


def fit(
    model: Model,
    data: Any,
    draws: int = 1000,
    *,
    chains: int = 4,
    seed: int | None = None,
    progress: bool | None = None,
) -> xr.DataTree:
    """Sample the posterior of `model` given `data`, which is anything that `read` takes.

    Returns an ArviZ DataTree with `draws` from each of `chains`, the log-likelihood by period, the
    log prior, the data and the model. The same `seed` gives the same draws. `progress` shows a
    bar; by default only on a terminal or in a notebook. A run with a few divergences is repeated
    once with smaller steps, as `diagnose` reports. Warns with `ConvergenceWarning` if the draws
    cannot be trusted.
    """
    check_model(model)
    to_json(model)  # Refuse options that cannot be stored before any time is spent.
    draws = check_count("draws", draws, 10, limits.DRAWS)
    chains = check_count("chains", chains, 1, limits.CHAINS)
    seed = check_seed(seed)
    data = with_size_doubt(model.prepare(data))
    model = model.anchor(data)
    values, groups = sample_posterior(model, data, draws, chains, seed, progress)
    groups["log_likelihood"] = log_likelihood_group(model, values, data, chains)
    groups |= factors_group(model, values, data)
    problems = check_convergence(groups["posterior"], groups["sample_stats"]).problems
    problems += tuple(model.remedies(data) if problems else ())
    if problems:
        message = f"{type(model).__name__} did not converge. {' '.join(problems)}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return assemble(model, data, groups, seed=seed, problems="\n".join(problems))


@collector.paused()
def sample_posterior(
    model: Model, data: xr.Dataset, draws: int, chains: int, seed: int, progress: bool | None
) -> tuple[Draws, dict[str, xr.Dataset]]:
    """The draws of an anchored model on prepared data, and the groups of a fit that hold them."""
    with _without_traces():
        built = model.build(data)
    parameters = model.placed(data)
    coords = model.coords(data)
    if not built.free_RVs:
        raise DataError("Every parameter is fixed, so there is nothing to sample. Use fix instead.")
    with _without_traces():
        space = coordinates(built, parameters, descriptions(built))
    _check_size(draws * chains, data.sizes["period"] + sum(map(np.prod, space.shapes.values())))
    sample = Sampler(built, space, is_built_in(model), partial(compiling, model.name, progress))
    with progress_bar(f"Sampling {model.name}", progress) as advance:
        values, statistics = sample(draws, chains, seed, advance, model.acceptance)
    repeated: dict[str, Any] = {}
    if 0 < (diverged := int(statistics["diverging"].sum())) <= _FEW * draws * chains:
        repeated = {"first_run_divergences": diverged}
        careful = (3 + model.acceptance) / 4
        with progress_bar(f"Sampling {model.name} again, with smaller steps", progress) as advance:
            values, statistics = sample(draws, chains, seed, advance, careful)

    variables = {name: (_dims(built, name, v), v) for name, v in values.items()}
    rest = model.complete(values, data)
    values |= rest
    variables |= {name: (model.essentials()[name].dims, v) for name, v in rest.items()}
    states = model.states(values, data, np.random.default_rng(seed))
    for name, v in (*states.items(), *model.summaries(values).items()):
        variables[str(name)] = tuple(map(str, v.dims[1:])), v.values
    first = [name for name in model.essentials() if name in variables]
    priors = {name: ((), p.log_prior(values[name])) for name, p in parameters.items() if p.free}
    stats = by_chain({name: ((), v.ravel()) for name, v in statistics.items()}, chains, {})
    fallback = {"fallback": sample.fallback} if sample.fallback else {}
    return values, {
        "posterior": by_chain(
            {name: variables[name] for name in [*first, *variables]}, chains, coords
        ),
        "sample_stats": stats.assign_attrs(repeated | fallback),
        "log_prior": by_chain(priors, chains, {}),
    }


def _without_traces() -> AbstractContextManager[None]:
    """PyTensor would note the call stack of every node, which is a tenth of building a graph."""
    return pytensor.config.change_flags(traceback__limit=0)


def _dims(built: Any, name: str, values: np.ndarray) -> tuple[str, ...]:
    dims = built.named_vars_to_dims.get(name) or [None] * (values.ndim - 1)
    return tuple(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(dims))


def _check_size(draws: int, values: float) -> None:
    if draws * values > limits.STORED_VALUES:
        raise DataError(
            f"{draws:,} draws of {values:,.0f} values each exceed the limit of "
            f"{limits.STORED_VALUES:,} stored values. Ask for fewer draws."
        )
