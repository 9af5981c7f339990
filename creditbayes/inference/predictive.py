"""`sample_prior` and `add_predictive`: a model's priors, and histories simulated from draws."""

import numpy as np
import xarray as xr

from creditbayes.data.dataset import is_counted
from creditbayes.data.reading import Source
from creditbayes.errors import DataError, check_count, check_seed
from creditbayes.inference.habits import naming_ours
from creditbayes.inference.result import assemble, by_chain, labelled, unpack
from creditbayes.models import Draws, Model
from creditbayes.models.base import check_model
from creditbayes.models.draws import draw_count, take
from creditbayes.models.from_graph.model import anchored, check_has, graph_for
from creditbayes.models.from_graph.verdict import held_to_graph, record_of
from creditbayes.models.preparation import up_to_last_default, with_notes
from creditbayes.models.specification import to_json
from creditbayes.notes import qualifier, warn, warning
from creditbayes.runtime import limits
from creditbayes.runtime.progress import progress_bar
from creditbayes.runtime.threads import blocks

_DRAWS = 1000
_FEWEST_HISTORIES = 100
_WORK = 3e7  # In the units of a model's `path_cost`.
_BLOCK_WORK = 1.5e6
_NEAR_0, _NEAR_1 = 1e-6, 0.99
_MANY = 0.5
_PRIOR_ONLY = qualifier("The figures come from the priors alone: the model has not been fitted.")
_OWN_PRIORS = warning(
    "imported-draws",
    "The groups prior and prior_predictive use the model's own priors, without any change that was "
    "made to the PyMC model behind these draws.",
)


@naming_ours
def sample_prior(
    model: Model, data: Source, draws: int = 1000, seed: int | None = None
) -> xr.DataTree:
    """Draw parameters and histories from the priors, before any fit.

    It warns if most of the histories are degenerate.

    Parameters
    ----------
    model : Model
        The model, such as `CycleFactor()`.
    data : path, DataFrame or Dataset
        Gives the periods, cohort sizes, gaps and covariates. A model of time series also takes its
        first periods and its scales from there.
    draws : int, default 1000
        The number of draws.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    DataTree
        With the groups `prior` and `prior_predictive`. `predict_loss` takes it, and gives the loss
        that the priors imply.

    Examples
    --------
    >>> prior = cb.sample_prior(cb.AR1Factor(), "example:simulated_grades", seed=1)
    """
    check_model(model)
    to_json(model)
    draws = check_count("draws", draws, 1, limits.DRAWS)
    seed = check_seed(seed)
    data = model.prepare(data)
    model, on_graph = held_to_graph(anchored(model, data), data)
    if draws * sum(data[name].size for name in model.scored(data)) > limits.STORED_VALUES:
        raise DataError(f"That is over {limits.STORED_VALUES:,} values. Ask for fewer draws.")
    rng = np.random.default_rng(seed)
    values = prior_draws(model, data, draws, rng)
    groups, notes = _prior_groups(model, data, values, rng)
    notes += on_graph
    if "prior_predictive" in groups:
        notes += _degenerate(groups["prior_predictive"], data)
    warn(notes)
    data = with_notes(data, [_PRIOR_ONLY, *notes])
    return _with_whole_counts(
        assemble(model, data, groups, **record_of(model, values), seed=seed, prior_only=1)
    )


@naming_ours
def add_predictive(fit: xr.DataTree, *, seed: int | None = None) -> xr.DataTree:
    """A copy of the fit with the groups `prior`, `prior_predictive` and `posterior_predictive`.

    `prior` has 1,000 draws of the parameters, and a graph's states. The other two have a
    whole simulated history for each draw, with a new cycle and the data's cohort sizes and gaps.
    A fit from `fix` gets 1,000 histories. Where they would be slow to simulate or too large to
    hold, evenly spaced draws serve.

    Parameters
    ----------
    fit : DataTree
        A fit from `fit`, `fix` or `load`.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    DataTree
        A copy of the fit with the three groups.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), "example:simulated_grades", pd=0.02, rho=0.1)
    >>> full = cb.add_predictive(fit, seed=1)
    """
    parts = unpack(fit)
    model, data = parts.model, parts.data
    rng = np.random.default_rng(check_seed(seed))
    parts.require_data("A predictive group")
    check_has(model, "simulate")
    parts.warn_unless_converged()
    count = draw_count(parts.draws)
    if parts.sampled:
        thinned = unpack(parts.tree.isel(draw=slice(None, None, _step(model, data, count))))
        labels = {dim: thinned.tree["posterior"][dim].values for dim in ("chain", "draw")}
        histories = _histories(model, data, thinned.draws, parts.chains, rng).assign_coords(labels)
    else:
        rows = np.arange(0, _DRAWS, _step(model, data, _DRAWS)) * count // _DRAWS
        histories = _histories(model, data, take(parts.draws, rows), 1, rng)
    try:
        groups, notes = _prior_groups(model, data, prior_draws(model, data, _DRAWS, rng), rng)
    except DataError as error:
        groups, notes = (
            {},
            [warning("incomplete", f"The groups prior and prior_predictive are left out. {error}")],
        )
    warn([*notes, *([_OWN_PRIORS] if parts.imported else [])])
    result = fit.copy()
    for name, group in {"posterior_predictive": histories, **groups}.items():
        result[name] = group
    return _with_whole_counts(result)


def _history_cost(model: Model, data: xr.Dataset) -> float:
    return model.path_cost(data.sizes["period"]) * data.sizes.get("bucket", 1)


def _step(model: Model, data: xr.Dataset, draws: int) -> int:
    """Every how many draws to simulate a history."""
    return max(1, min(int(draws * _history_cost(model, data) / _WORK), draws // _FEWEST_HISTORIES))


def prior_draws(model: Model, data: xr.Dataset, count: int, rng: np.random.Generator) -> Draws:
    """Of the parameters, and what follows from them. A graph gives its states too."""
    if source := graph_for(model, "log_likelihood"):
        return source.variables.prior(count, rng)
    draws = {name: placed.draw(count, rng) for name, placed in model.placed(data).items()}
    return draws | model.derive(draws, data)


def _prior_groups(
    model: Model, data: xr.Dataset, draws: Draws, rng: np.random.Generator
) -> tuple[dict[str, xr.Dataset], list[str]]:
    """The two groups, or only the first and a warning that says why."""
    count = draw_count(draws)
    draws = draws | model.complete(draws, data)
    dims = {name: known.dims for name, known in (model.unknowns | model.essentials()).items()}
    if source := graph_for(model, "log_likelihood"):
        dims |= source.variables.dims_in(draws)
    variables = {name: (own, draws[name]) for name, own in dims.items() if name in draws}
    variables |= labelled(model.summaries(draws))
    groups = {"prior": by_chain(variables, 1, model.coords(data))}
    rows = np.arange(0, count, _step(model, data, count))
    try:
        with np.errstate(all="ignore"):  # A wide prior allows histories that explode.
            histories = _histories(model, data, take(draws, rows), 1, rng)
    except (KeyError, ValueError) as error:
        text = (
            f"The group prior_predictive is left out: the model cannot simulate from the priors "
            f"of its parameters alone ({type(error).__name__}: {error})."
        )
        return groups, [warning("incomplete", text)]
    return groups | {"prior_predictive": histories.assign_coords(draw=rows)}, []


def _histories(
    model: Model, data: xr.Dataset, draws: Draws, chains: int, rng: np.random.Generator
) -> xr.Dataset:
    count = draw_count(draws)
    steps = blocks(count, int(_BLOCK_WORK / _history_cost(model, data)))
    simulated = []
    with progress_bar("Simulating histories", None if len(steps) > 1 else False) as advance:
        for rows in steps:
            simulated.append(model.simulate(take(draws, rows), data, rng))
            advance(rows.stop / count)
    variables = {}
    for name in model.scored(data):
        values = np.concatenate([block[name] for block in simulated])
        dims = tuple(map(str, data[name].dims))
        variables[name] = dims, np.where(data[name].isnull(), np.nan, values)
    return by_chain(variables, chains, {str(dim): data[dim].values for dim in data.dims})


def _degenerate(histories: xr.Dataset, data: xr.Dataset) -> list[str]:
    """A warning if most histories end where no portfolio does. Counts may end at 0 by chance."""
    last = up_to_last_default(data)["period"].values[-1]
    if is_counted(data) and "defaults" in histories:
        defaults = histories["defaults"].sum("bucket")
        is_low = defaults.sum("period") == 0
        rate = (defaults / data["obligors"].sum("bucket")).sel(period=last)
    elif "default_rate" in histories:
        rate = histories["default_rate"].sel(period=last)
        rate = rate.mean("bucket") if "bucket" in rate.dims else rate
        is_low = rate < _NEAR_0
    else:
        return []
    share = float((is_low | ~(rate < _NEAR_1)).mean())
    if share <= _MANY:
        return []
    text = (
        f"{share:.0%} of the simulated histories end at a default rate near 0 or 1. So these "
        "priors say little about a real portfolio, and neither does the loss that they imply. "
        "A long history can still decide the fit. For a short one, choose firmer priors."
    )
    return [warning("vague-priors", text)]


def _with_whole_counts(tree: xr.DataTree) -> xr.DataTree:
    """The counts as integers, which ArviZ's plots of counts need. With a gap they cannot be."""
    for name in {"observed_data", "prior_predictive", "posterior_predictive"} & set(tree.children):
        group = tree[name].to_dataset()
        if "defaults" in group and (group["defaults"] % 1 == 0).all():
            tree[name] = group.assign(defaults=group["defaults"].astype(np.int64))
    return tree
