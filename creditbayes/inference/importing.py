"""`from_pymc`: a whole fit from another sampler's draws."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors

from creditbayes.data.reading import Source
from creditbayes.data.wording import listed
from creditbayes.errors import DataError
from creditbayes.inference.cohort_sizes import with_size_warning
from creditbayes.inference.layout import SAMPLE
from creditbayes.inference.posterior import checked_fit, posterior_of, statistics_group
from creditbayes.inference.restoring import by_draw, of_same_draws, once
from creditbayes.inference.same_model import density_notes
from creditbayes.models import Draws, Model
from creditbayes.models.base import check_model
from creditbayes.models.from_graph.model import anchored, graph_for
from creditbayes.models.from_graph.verdict import held_to_graph
from creditbayes.models.graph.backend import Built, Tensor
from creditbayes.models.graph.graphs import evaluate
from creditbayes.models.graph.settings import own_settings
from creditbayes.models.preparation import with_notes
from creditbayes.models.specification import to_json
from creditbayes.notes import qualifier, warn, warning

_FEWEST_DRAWS = 10
_TRANSFORMED = re.compile(r".+_[a-z]+__")
_REMEDY = "Pass the model and the data whose build(data) was sampled."
_IMPORTED = (
    "The draws are another sampler's. They include any change that was made to the PyMC model, "
    "such as a pm.Potential. The priors shown, and any refit, are the model's own."
)
_UNCHECKED = warning(
    "imported-draws",
    "The draws came with no record of divergences, so those were not checked. If they are from an "
    "approximation such as ADVI, the 99.9% loss may be far too low: confirm it with fit.",
)


def from_pymc(model: Model, data: Source, idata: xr.DataTree) -> xr.DataTree:
    """Make a whole fit from another sampler's draws on `model.build(data)`.

    The derived variables, the likelihood and the check of convergence are computed afresh. Draws
    with other variables, or recorded with other data, raise `DataError`. If the sampler's log
    density is not this model's, it warns: only a change of priors carries over to the loss. The fit
    does not store changes to the graph. So anything that refits uses the model's own priors.

    Parameters
    ----------
    model : Model
        The model, such as `CycleFactor()`.
    data : path, DataFrame or Dataset
        The default history: anything that `read` takes.
    idata : DataTree
        The sampler's result. The graph may have been changed by `pm.do` with fixed values, or by a
        `pm.Potential`.

    Returns
    -------
    DataTree
        A fit.

    Examples
    --------
    >>> import pymc as pm
    >>> years = cb.yearly("example:us_mortgages")
    >>> with cb.SingleFactor().build(years):
    ...     idata = pm.sample(chains=4, cores=1, random_seed=1, progressbar=False)
    >>> fit = cb.from_pymc(cb.SingleFactor(), years, idata)
    """
    check_model(model)
    to_json(model)
    posterior = _posterior(idata)
    data = with_size_warning(model.prepare(data))
    model = anchored(model, data)
    with own_settings():
        source = graph_for(model, "log_likelihood")
        built = source.without_gaps() if source else model.build(data)
        values, statistics, notes = _checked_draws(model, data, built, idata, posterior)
    chains = posterior.sizes["chain"]
    verdict = held_to_graph(model, data, values)
    found = posterior_of(verdict, with_notes(data, notes), built, values, chains, seed=0)
    _check_nothing_else(model, posterior, found.groups["posterior"])
    found.groups["sample_stats"] = statistics_group(statistics, chains)
    warn(notes)
    library = str(posterior.attrs.get("inference_library", "another sampler"))
    return checked_fit(found, imported=library)


def _checked_draws(
    model: Model, data: xr.Dataset, built: Built, idata: xr.DataTree, posterior: xr.Dataset
) -> tuple[Draws, dict[str, np.ndarray], list[str]]:
    """The graph's variables, the sampler's statistics, and the notes on them."""
    _check_same_data(built, idata)
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    unknowns = {variable.name: variable for variable in (*built.free_RVs, *built.deterministics)}
    stored = {k: _values(built, k, posterior[k], SAMPLE) for k in unknowns if k in posterior}
    constants = once(_group(idata, "constant_data"))
    fixed = {
        name: _values(built, name, constants[name], ()).repeat(count, axis=0)
        for name in unknowns
        if name in constants and name not in stored
    }
    drawn = {rv.name: stored[rv.name] for rv in built.free_RVs if rv.name in stored}
    _check_complete(model, built, drawn, fixed)
    _check_possible(model, data, drawn, fixed)
    values = drawn | fixed | _derived(built, drawn | fixed, count)
    values = {name: values[name] for name in unknowns if name in values}

    statistics = _statistics(idata, posterior)
    notes = [
        _IMPORTED,
        *([qualifier(f"pm.do fixed {listed(fixed)}, with no uncertainty.")] if fixed else []),
        *_differences(model, stored, values),
        *density_notes(built, drawn, fixed, _log_density(idata, statistics)),
        *([] if "diverging" in statistics else [_UNCHECKED]),
    ]
    return values, statistics, notes


def _group(idata: xr.DataTree, name: str) -> xr.Dataset:
    return idata[name].to_dataset() if name in idata.children else xr.Dataset()


def _posterior(idata: Any) -> xr.Dataset:
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise DataError(
            "from_pymc needs the whole result of a sampler: a DataTree with a group 'posterior'. "
            "For draws from the prior, use sample_prior."
        )
    posterior = _group(idata, "posterior")
    if "chain" not in posterior.dims or posterior.sizes.get("draw", 0) < _FEWEST_DRAWS:
        raise DataError(f"The posterior needs chains of {_FEWEST_DRAWS} draws or more.")
    return by_draw(posterior)


def _statistics(idata: xr.DataTree, posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """The sampler's statistics for the posterior's draws, which may have been thinned alone."""
    group = of_same_draws(_group(idata, "sample_stats"), posterior) or xr.Dataset()
    return {
        str(name): array.transpose(*SAMPLE).values
        for name, array in group.items()
        if set(array.dims) == set(SAMPLE) and array.dtype.kind in "biuf"
    }


def _log_density(idata: xr.DataTree, statistics: dict[str, np.ndarray]) -> np.ndarray | None:
    """nutpie's name for it is also that of `fit`, whose coordinates are not the graph's."""
    groups = (_group(idata, name) for name in ("posterior", "sample_stats"))
    is_nutpies = any("inference_library" in group.attrs for group in groups)
    return statistics.get("lp", statistics.get("logp") if is_nutpies else None)


def _values(built: Built, name: str, array: xr.DataArray, leading: tuple[str, ...]) -> np.ndarray:
    """A variable as (draw, ...), in the graph's order of labels."""
    own = [dim for dim in array.dims if dim not in leading]
    dims = built.named_vars_to_dims.get(name) or [None] * built[name].ndim
    if len(own) != len(dims) or not set(leading) <= set(array.dims):
        raise DataError(f"In the draws {name} has other dimensions than in the model. {_REMEDY}")
    own = list(dims) if set(dims) == set(own) else own
    for theirs, dim in zip(own, dims, strict=True):
        labels = list(built.coords.get(dim) or ())
        found = array[theirs].values.tolist()
        if not labels or found == labels or found == list(range(len(labels))):
            continue
        if len(found) != len(labels) or set(found) != set(labels):
            raise DataError(
                f"In the draws {name} is for {listed(found)}, but the data has {listed(labels)}. "
                f"{_REMEDY}"
            )
        array = array.sel({theirs: labels})
    values = array.transpose(*leading, *own).values.astype(float)
    return values.reshape(-1, *values.shape[len(leading) :])


def _check_same_data(built: Built, idata: xr.DataTree) -> None:
    """Compare what the sampler recorded of its data, if anything, with the graph's."""
    ours = {rv.name: built.rvs_to_values[rv] for rv in built.observed_RVs}
    ours |= {variable.name: variable for variable in built.data_vars}
    for group in ("observed_data", "constant_data"):
        for name, array in once(_group(idata, group)).items():
            if name not in ours:
                continue
            if "creditbayes_format" in idata.attrs:  # A fit also keeps the periods not scored.
                array = array.reindex({dim: list(built.coords[dim]) for dim in array.dims})
            (theirs,) = _values(built, str(name), array, ())
            (expected,) = evaluate([ours[name]])
            is_same = theirs.shape == expected.shape and np.all(
                np.isnan(theirs) | np.isclose(theirs, expected, rtol=1e-6, atol=1e-12)
            )
            if not is_same:
                raise DataError(f"The draws were made on other data: {name} differs. {_REMEDY}")


def _lacking(built: Built, variables: Iterable[Tensor], known: Iterable[str]) -> list[str]:
    """The free variables that these depend on, other than through the `known` ones."""
    cut = [built[name] for name in known]
    reached = set(ancestors(list(variables), blockers=cut)) - set(cut)
    return [rv.name for rv in built.free_RVs if rv in reached]


def _check_complete(model: Model, built: Built, drawn: Draws, fixed: Draws) -> None:
    """Refuse draws without all that the densities of the data and of the `drawn` variables read."""
    parents = [parent for name in drawn for parent in built[name].owner.inputs]
    if lacking := _lacking(built, [*built.observed_RVs, *parents], drawn | fixed):
        raise DataError(
            f"The draws lack {listed(lacking)}, which {type(model).__name__} has. {_REMEDY} If "
            "pm.do fixed it, its value must be in the group constant_data, as pm.sample leaves it."
        )


def _check_possible(model: Model, data: xr.Dataset, drawn: Draws, fixed: Draws) -> None:
    placed = model.placed(data)
    known = model.essentials() | model.unknowns
    for name, values in (drawn | fixed).items():
        low, high = (known[name].lower, known[name].upper) if name in known else (-np.inf, np.inf)
        if name in drawn and name in placed and placed[name].free:
            low, high = placed[name].support
        if not np.all(np.isfinite(values) & (low <= values) & (values <= high)):
            raise DataError(
                f"The draws of {name} include values that this model and its priors rule out: "
                f"they run from {values.min():.4g} to {values.max():.4g}. {_REMEDY}"
            )


def _derived(built: Built, known: Draws, count: int) -> Draws:
    """The graph's deterministic variables at each draw, as far as the `known` ones decide them."""
    wanted = [
        variable
        for variable in built.deterministics
        if variable.name not in known and not _lacking(built, [variable], known)
    ]
    if not wanted:
        return {}
    inputs = [built[name] for name in known]
    observed = {rv: evaluate([built.rvs_to_values[rv]])[0] for rv in built.observed_RVs}
    function = pm.compile(
        [*inputs, *observed], wanted, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    rows = [function(*(v[i] for v in known.values()), *observed.values()) for i in range(count)]
    return {variable.name: np.array([row[k] for row in rows]) for k, variable in enumerate(wanted)}


def _differences(model: Model, stored: Draws, values: Draws) -> list[str]:
    """A warning if the sampler's own derived variables are not the ones computed here."""
    names = [
        name
        for name in stored.keys() & values.keys()
        if not np.allclose(stored[name], values[name], rtol=1e-4, atol=1e-7, equal_nan=True)
    ]
    if fixed := sorted(set(names) & set(model.unknowns)):
        raise DataError(f"This model fixes {listed(fixed)}, and the draws differ. {_REMEDY}")
    if not names:
        return []
    text = (
        f"The sampler's {listed(sorted(names))} did not follow from its other variables under "
        "this model and data, and was computed again. If pm.do set it to an expression, or the "
        "covariates were other ones, these figures are not those of the model that was sampled."
    )
    return [warning("imported-draws", text)]


def _check_nothing_else(model: Model, theirs: xr.Dataset, ours: xr.Dataset) -> None:
    extra = [name for name in theirs if name not in ours and not _TRANSFORMED.fullmatch(str(name))]
    if extra:
        raise DataError(
            f"The draws have {listed(extra)}, which {type(model).__name__} with these options does "
            f"not have. {_REMEDY} Drop from the posterior any variable that you added yourself."
        )
