"""`fix` and `simulate`: a fit with given parameters, and new data from any fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data.dataset import GIVEN_RATE, ONLY_BUCKET
from creditbayes.data.reading import Source
from creditbayes.errors import DataError, check_choice, check_seed
from creditbayes.inference.layout import STATE_SAMPLE
from creditbayes.inference.predictive import prior_draws
from creditbayes.inference.result import (
    FittedModel,
    assemble,
    by_chain,
    factors_group,
    labelled,
    log_likelihood_group,
    unpack,
)
from creditbayes.models import Draws, Model
from creditbayes.models.base import check_model, with_labels_settled
from creditbayes.models.draws import draw_count, take
from creditbayes.models.from_graph.model import anchored, graph_for, lacking
from creditbayes.models.from_graph.verdict import held_to_graph, record_of
from creditbayes.models.preparation import with_notes
from creditbayes.notes import warn
from creditbayes.numerics.labels import as_mapping, axes_of, in_time_order
from creditbayes.priors import Prior


def fix(model: Model, data: Source | None = None, **parameters: Any) -> xr.DataTree:
    """Make a fit from given parameters, with no sampling, for what-ifs and exact tests.

    Parameters
    ----------
    model : Model
        The model, such as `CycleFactor()`.
    data : path, DataFrame or Dataset, optional
        With a history, a persistent factor starts where that puts it. Without one, `pd` sets the
        buckets, and periods are years.
    **parameters : float, list, mapping, Series or DataArray
        A value for each parameter. One by bucket is a list, or is labelled by bucket. Without data,
        `factor` may give the factor's last value, or its last two. `CycleFactor` takes `threshold`
        or `pd`.

    Returns
    -------
    DataTree
        A fit.

    Examples
    --------
    >>> fit = cb.fix(cb.AR1Factor(), pd={"BB": 0.01, "B": 0.05}, rho=0.12, theta=0.5, factor=-1)
    """
    check_model(model)
    if data is not None:
        data = model.prepare(data)
        model, notes = held_to_graph(anchored(model, data), data)
        warn(notes)
        data = with_notes(data, notes) if notes else data
    elif "log_likelihood" in lacking(type(model)):
        raise DataError(f"{type(model).__name__} is built on its history, so give fix data.")
    source = graph_for(model, "log_likelihood")
    if source and not source.reading.is_independent:
        raise DataError(
            f"The periods of {type(model).__name__} depend on each other, so it needs draws of its "
            "states. Write the numbers into its build, and use fit."
        )
    needed = model.essentials()
    known = {**needed, **model.state_parameters}
    for name in parameters:
        check_choice(f"{type(model).__name__} parameter", name, known)
    values = {
        k: p.prior for k, p in model.unknowns.items() if k in needed and not _is_prior(p.prior)
    }
    for name, value in parameters.items():
        is_keyed = isinstance(value, pd.Series) and name not in model.state_parameters
        values[name] = as_mapping(name, value) if is_keyed else value
    missing = [name for name in needed if name not in values and name not in model.either]
    missing += [name for name, value in values.items() if _is_prior(value)]
    chosen = [name for name in model.either if name in values]
    if len(chosen) > 1:
        raise DataError(f"Each of {' and '.join(chosen)} decides the other. Give only one.")
    if model.either and not chosen:
        missing.append(" or ".join(model.either))
    if missing:
        raise DataError(
            f"fix needs a number for each parameter. Give one for {', '.join(missing)}."
        )

    if data is None:
        if "factor" in values:
            values["factor"] = _latest(values["factor"])
        data = _without_history(model, values)
        model = with_labels_settled(model, data)
    coords = model.coords(data)
    draws = {
        name: np.array(known[name].given(name, value).on(name, coords).prior[None])
        for name, value in values.items()
    }
    if source:
        source.variables.check_possible(draws)
    model = model.anchor(data) if model.anchors_without_history else model
    draws |= model.complete(draws, data)
    variables = {name: (known[name].dims, value) for name, value in draws.items()}
    variables |= labelled(model.summaries(draws))
    groups = {}
    if data.data_vars:
        groups["log_likelihood"] = log_likelihood_group(model, draws, data, 1)
        groups |= factors_group(model, draws, data)
        states = labelled(model.states(draws, data, np.random.default_rng(0)))
        for name, (dims, samples) in states.items():
            spread = len(samples) > 1
            variables[name] = ((STATE_SAMPLE, *dims), samples[None]) if spread else (dims, samples)
    groups = {"posterior": by_chain(variables, 1, coords), **groups}
    return assemble(model, data, groups, **(record_of(model, draws) if data.data_vars else {}))


def stand_in(model: Model, source: xr.Dataset) -> FittedModel:
    """A stand-in for the fit to come, with one draw from the prior, to check a request on."""
    data = model.prepare(source)
    rng = np.random.default_rng(0)
    model = held_to_graph(anchored(model, data), data).model
    if graph := graph_for(model, "log_likelihood"):
        return FittedModel(xr.DataTree(), model, data, take(graph.variables.probes(), slice(1)), 1)
    return FittedModel(xr.DataTree(), model, data, prior_draws(model, data, 1, rng), 1)


def simulate(fit: xr.DataTree, *, seed: int | None = None) -> xr.Dataset:
    """A simulated history with the fit's periods, cohort sizes and covariates.

    Its parameters are one draw of the posterior, or the values given to `fix`.

    Parameters
    ----------
    fit : DataTree
        A fit from `fit`, `fix` or `load`.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    Dataset
        The simulated history.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), "example:simulated_grades", pd=0.02, rho=0.1)
    >>> data = cb.simulate(fit, seed=1)
    """
    parts = unpack(fit)
    rng = np.random.default_rng(check_seed(seed))
    parts.require_data("Simulating a history")
    draw = take(parts.draws, rng.integers(draw_count(parts.draws), size=1))
    return replicate(parts.data, parts.model.simulate(draw, parts.data, rng))


def replicate(design: xr.Dataset, simulated: Draws) -> xr.Dataset:
    """The design with the first row of simulated series in place of its own."""
    series = {name: (design[name].dims, values[0]) for name, values in simulated.items()}
    design = design.drop_vars(GIVEN_RATE, errors="ignore")
    return design.assign(series).assign_attrs(source="a simulation", notes="The data is simulated.")


def _is_prior(value: Any) -> bool:
    parts = value.values() if isinstance(value, Mapping) else [value]
    return any(isinstance(part, Prior) for part in parts)


def _latest(factor: Any) -> Any:
    """The factor's last values, earliest first. Its dates go, as there is no calendar to match."""
    factor = in_time_order(pd.Series(factor) if isinstance(factor, Mapping) else factor)
    axes = axes_of(factor)
    if not axes or not axes[0].is_dated:
        return factor
    if isinstance(factor, xr.DataArray):
        return factor.drop_vars([axes[0].dim])
    return factor.reset_index(drop=True)


def _without_history(model: Model, values: Mapping[str, Any]) -> xr.Dataset:
    pds = values.get("pd", values.get("threshold"))
    if pds is None or model.covariates:
        raise DataError(
            f"This {type(model).__name__} forecasts from its history, so give fix data."
        )
    axes = axes_of(pds)
    if isinstance(pds, Mapping):
        buckets = [str(bucket) for bucket in pds]
    elif axes and not axes[0].is_default and axes[0].labels.is_unique:
        buckets = [str(bucket) for bucket in axes[0].labels]
    else:
        buckets = [str(i + 1) for i in range(np.size(pds))] if np.ndim(pds) else [ONLY_BUCKET]
    attrs = {"periods_per_year": 1, "basis": "flow", "source": "given parameters", "notes": ""}
    known = np.shape(values.get("factor", 0))[:1] or (1,)
    periods = np.arange(1 - min(known[0], model.memory), 1)
    return xr.Dataset(coords={"period": periods, "bucket": buckets}, attrs=attrs)
