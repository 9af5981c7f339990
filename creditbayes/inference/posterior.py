"""From a sampler's draws of a model's variables to a whole fit."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from creditbayes.inference.convergence import check_convergence
from creditbayes.inference.result import (
    assemble,
    by_chain,
    factors_group,
    labelled,
    log_likelihood_group,
)
from creditbayes.models import Draws, Model
from creditbayes.models.from_graph.model import graph_for
from creditbayes.models.from_graph.verdict import Verdict, record_of
from creditbayes.models.graph.backend import Built
from creditbayes.models.preparation import with_notes
from creditbayes.notes import warn, warning

_IN_ARVIZ = {"depth": "tree_depth", "maxdepth_reached": "reached_max_treedepth"}


class Posterior(NamedTuple):
    """The draws with all that follows from them, and some groups of a fit."""

    model: Model
    data: xr.Dataset
    draws: Draws
    groups: dict[str, xr.Dataset]
    notes: list[str]


def posterior_of(
    verdict: Verdict, data: xr.Dataset, built: Built, values: Draws, chains: int, seed: int
) -> Posterior:
    """With the groups `posterior` and `log_prior`."""
    model = verdict.model
    source = graph_for(model, "log_likelihood")
    dims = {name: _dims(built, name, v) for name, v in values.items()}
    dims |= source.variables.dims_in(values) if source else {}
    variables = {name: (dims[name], v) for name, v in values.items()}
    rest = model.complete(values, data)
    values = values | rest
    variables |= {name: (model.essentials()[name].dims, v) for name, v in rest.items()}
    variables |= labelled(model.states(values, data, np.random.default_rng(seed)))
    variables |= labelled(model.summaries(values))
    first = [name for name in model.essentials() if name in variables]
    ordered = {name: variables[name] for name in [*first, *variables]}
    if source:
        priors = source.variables.log_priors(values)
    else:
        free = {name: p for name, p in model.placed(data).items() if p.free and name in values}
        priors = {name: parameter.log_prior(values[name]) for name, parameter in free.items()}
    groups = {
        "posterior": by_chain(ordered, chains, model.coords(data)),
        "log_prior": by_chain({name: ((), v) for name, v in priors.items()}, chains, {}),
    }
    return Posterior(model, data, values, groups, verdict.notes)


def statistics_group(statistics: dict[str, np.ndarray], chains: int) -> xr.Dataset:
    """The group `sample_stats`, with ArviZ's names beside nutpie's."""
    renamed = {_IN_ARVIZ[name]: values for name, values in statistics.items() if name in _IN_ARVIZ}
    variables = {name: ((), values.ravel()) for name, values in (statistics | renamed).items()}
    return by_chain(variables, chains, {})


def checked_fit(posterior: Posterior, **attrs: Any) -> xr.DataTree:
    """The fit with its likelihood and its verdict on convergence. Warns if that is bad."""
    model, data, values, groups, notes = posterior
    chains = groups["posterior"].sizes["chain"]
    groups = groups | {"log_likelihood": log_likelihood_group(model, values, data, chains)}
    groups |= factors_group(model, values, data)
    problems = check_convergence(groups["posterior"], groups["sample_stats"]).problems
    problems += tuple(model.remedies(data) if problems else ())
    if problems:
        message = f"{type(model).__name__} did not converge. {' '.join(problems)}"
        warn([warning("not-converged", message)])
    warn(notes)
    data = with_notes(data, notes) if notes else data
    return assemble(
        model, data, groups, **record_of(model, values), **attrs, problems="\n".join(problems)
    )


def _dims(built: Built, name: str, values: np.ndarray) -> tuple[str, ...]:
    dims = built.named_vars_to_dims.get(name) or [None] * (values.ndim - 1)
    return tuple(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(dims))
