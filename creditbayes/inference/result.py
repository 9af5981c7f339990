"""The layout of a fit: putting the DataTree together, and taking it apart again."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import version
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

import creditbayes
from creditbayes.data.calendar import Calendar
from creditbayes.data.dataset import periods_seen
from creditbayes.data.wording import listed
from creditbayes.errors import DataError
from creditbayes.inference.alterations import (
    check_fit,
    check_what_is_left,
    is_foreign,
    notes_on,
)
from creditbayes.inference.convergence import FEWEST_DRAWS, Convergence, check_convergence
from creditbayes.inference.layout import (
    ANY_SAMPLE,
    SAMPLE,
    data_of,
    draws_group,
    is_prior,
    stamped,
)
from creditbayes.inference.restoring import AlteredFit, Restored, of_same_draws, restored
from creditbayes.inference.space import Space
from creditbayes.models import Draws, Model
from creditbayes.models.base import is_users
from creditbayes.models.draws import take
from creditbayes.models.from_graph.model import as_written, graph_for, lacking, owner
from creditbayes.models.from_graph.verdict import RECORD, as_recorded
from creditbayes.models.long_run import long_run_draws
from creditbayes.models.preparation import bucket_labels, model_notes
from creditbayes.models.specification import from_json, to_json
from creditbayes.notes import WARNINGS, Note, notes_in, warn, warning, with_code

FORMAT = 1
_REPLACED = warning(
    "altered-fit",
    "The fit's log_likelihood was removed or replaced, as pm.compute_log_likelihood does, so it is "
    "computed again here. ArviZ's loo would still read the replacement, which is not by period "
    "with the cycle integrated out. Give PyMC extend_inferencedata=False.",
)

type Labelled = Mapping[str, tuple[tuple[str, ...], np.ndarray]]
"""Dimensions and values by name. The values have a leading axis of draws besides."""


@cache
def _libraries() -> str:
    names = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "xarray")
    return json.dumps({name: version(name) for name in names})


def by_chain(variables: Labelled, chains: int, coords: Mapping[str, Any]) -> xr.Dataset:
    """A group of the fit, from draws with their chains end to end."""
    group = xr.Dataset(
        {
            name: (("chain", "draw", *dims), values.reshape(chains, -1, *values.shape[1:]))
            for name, (dims, values) in variables.items()
        },
        attrs={"sample_dims": ["chain", "draw"]},
    )
    return group.assign_coords(
        {d: coords.get(str(d), np.arange(n)) for d, n in group.sizes.items()}
    )


def labelled(group: xr.Dataset) -> Labelled:
    """The variables of a model's `states` or `summaries`."""
    return {str(name): (tuple(map(str, v.dims[1:])), v.values) for name, v in group.items()}


def log_likelihood_group(model: Model, draws: Draws, data: xr.Dataset, chains: int) -> xr.Dataset:
    """The terms of the periods that the model scores."""
    terms = model.log_likelihood(draws, data)
    scored = ~np.isnan(terms).all(axis=0)
    variable = {"_and_".join(model.scored(data)): (("period",), terms[:, scored])}
    return by_chain(variable, chains, {"period": data["period"].values[scored]})


def factors_group(model: Model, draws: Draws, data: xr.Dataset) -> dict[str, xr.Dataset]:
    """The group `factors`, if the model has any: their levels at the posterior medians."""
    levels = model.driver_history(model.point_estimate(draws, data), data)
    variables = {name: ("period", values) for name, values in levels.items()}
    return {"factors": xr.Dataset(variables, {"period": data["period"].values})} if levels else {}


def assemble(
    model: Model, data: xr.Dataset, groups: Mapping[str, xr.Dataset], **attrs: Any
) -> xr.DataTree:
    """A fit from its groups of draws. It holds all that is needed to use or repeat it."""
    scored = model.scored(data) if data.data_vars else ()
    tree = xr.DataTree.from_dict(
        {
            **groups,
            **({"observed_data": data[list(scored)].drop_attrs()} if scored else {}),
            "constant_data": data.drop_vars(scored),
        }
    )
    tree.attrs = stamp() | {"model": to_json(model), "scores": " ".join(scored), **attrs}
    return stamped(tree)


def stamp() -> dict[str, Any]:
    """The attributes that say what made a fit."""
    return {
        "creditbayes_format": FORMAT,
        "creditbayes_version": creditbayes.__version__,
        "libraries": _libraries(),
    }


def lasting_notes(data: xr.Dataset) -> list[str]:
    """Those of a fit's data that go with every figure."""
    return [*with_code(notes_in(data.attrs), "qualifier", "reading", *WARNINGS), *model_notes(data)]


def failures(problems: list[str], others: Sequence[str] = ()) -> list[str]:
    """A warning of one line that a fit did not converge, and a note on each problem.

    The first problem is of one portfolio, and the `others` have failed too.
    """
    if not problems:
        return []
    cause = re.split(r" \(|[,.] |\.$", problems[0])[0]
    cause += f", and {listed(others)} failed too" if others else ""
    text = f"These figures come from a fit that did not converge. {cause}. See diagnose."
    details = [Note(f"Not converged. {problem}", "convergence") for problem in problems]
    return [warning("not-converged", text), *details]


@dataclass(frozen=True)
class FittedModel:
    """One history's fit, as the layers below work with it. `draws` has the chains end to end.

    `repriced` names the buckets where the draws are for others than the data's.
    """

    tree: xr.DataTree
    model: Model
    data: xr.Dataset
    draws: Draws
    chains: int
    repriced: list[str] | None = None
    found: Restored | None = None
    """What `unpack` found of a user's changes to the tree."""
    on_graph: Sequence[str] = ()
    """What `unpack` found of a user's graph, where the fit has no record of that."""

    @property
    def content(self) -> list[object]:
        """All that its figures follow from, as inputs of `remembered`. Saving does not change it.

        A user's class may be edited, so it counts as itself only within one process.
        """
        variables = {str(name): variable.values for name, variable in self.data.variables.items()}
        pairs = [*sorted(self.draws.items()), *sorted(variables.items())]
        attrs = sorted(f"{name}: {value}" for name, value in self.data.attrs.items())
        code = creditbayes.__version__ if self.is_ours else id(type(as_written(self.model)))
        return [code, to_json(self.model), attrs, *chain.from_iterable(pairs)]

    @property
    def is_ours(self) -> bool:
        """Whether its model is one of the package's own classes."""
        return not is_users(type(self.model))

    @property
    def buckets(self) -> list[str]:
        """What its forecasts are for."""
        return bucket_labels(self.data) if self.repriced is None else self.repriced

    @property
    def calendar(self) -> Calendar:
        return Calendar.of(self.data)

    @property
    def years(self) -> float:
        """The length of the history that its posterior has seen, in its youngest sector."""
        cut = self.found.cut.get("period", ()) if self.found else ()
        return (periods_seen(self.data) + len(cut)) / self.calendar.per_year

    @property
    def notes(self) -> list[str]:
        """What goes with every figure from this fit."""
        changes = [] if self.found is None else notes_on(self.found)
        return [*lasting_notes(self.data), *self.on_graph, *changes, *failures(self.problems)]

    @property
    def is_cut(self) -> bool:
        """Whether its data is only a part of what its posterior has seen."""
        return bool(self.found and self.found.cut)

    @property
    def has_other_draws(self) -> bool:
        """Whether its draws are known to have been thinned, joined or changed since it was made."""
        return self.found is not None and self.found.has_own_draws is False

    @property
    def sampled(self) -> bool:
        """False for a fit whose parameters were given."""
        return "sample_stats" in self.tree.children or is_prior(self.tree)

    @property
    def has_few_draws(self) -> bool:
        """Whether its chains have been cut too short to show their Monte Carlo error."""
        if self.found is None or "sample_stats" not in self.tree.children:
            return False
        return self.found.draws.sizes["draw"] < FEWEST_DRAWS

    @property
    def imported(self) -> bool:
        """Whether its draws are another sampler's, perhaps on a model that a user changed."""
        return "imported" in self.tree.attrs

    @cached_property
    def problems(self) -> list[str]:
        """What the convergence check finds in the draws at hand."""
        if self.is_judged:
            return self.tree.attrs.get("problems", "").splitlines()
        problems = self.convergence().problems
        return [*problems, *(self.model.remedies(self.data) if problems else ())]

    @property
    def is_judged(self) -> bool:
        """Whether the stored verdict on convergence is for these draws."""
        if self.found is None or "sample_stats" not in self.tree.children:
            return True
        return bool(self.found.has_own_draws)

    def convergence(self) -> Convergence:
        """The check of a sampled fit's draws."""
        assert self.found is not None
        statistics = self.tree["sample_stats"].to_dataset()
        matched = of_same_draws(statistics, self.found.draws)
        return check_convergence(self.found.draws, statistics if matched is None else matched)

    @property
    def long_run_pd(self) -> np.ndarray | None:
        """By draw and bucket, for one period; None if the model has none."""
        return self.model.long_run_pd(self.draws)

    @property
    def asset_correlation(self) -> np.ndarray | None:
        """By draw and bucket, or in one column for all; None if the model has none."""
        return self.model.asset_correlation(self.draws)

    @property
    def factor_path(self) -> np.ndarray | None:
        """By draw and period; None if the fit holds none."""
        return self.model.factor_path(self.draws)

    @cached_property
    def reads_states(self) -> bool:
        """Whether its likelihood is given latent states, and does not integrate them out."""
        if source := graph_for(self.model, "log_likelihood"):
            return not source.reading.is_independent
        if not is_users(owner(type(self.model), "log_likelihood")) or not self.sampled:
            return False
        space = Space(self.model, self.data)
        try:
            with np.errstate(all="ignore"):
                draws = space.draws(space.points(take(self.draws, slice(2))))[0]
                self.model.log_likelihood(draws, self.data)
        except KeyError:
            return True
        return False

    def long_run_draws(self, draws: Draws) -> Draws | None:
        """These draws through the cycle; None if the model has no long run."""
        return long_run_draws(self.model, draws, self.data)

    def warn_unless_converged(self) -> None:
        warn(failures(self.problems))

    def terms(self) -> xr.DataArray:
        """The stored log-likelihood, by chain, draw and period."""
        self.require_data("A likelihood")
        return next(iter(self._likelihood.values()))

    @cached_property
    def _likelihood(self) -> xr.Dataset:
        group = self.tree.children.get("log_likelihood")
        if group is None or is_foreign(group) or not _is_by_period(group):
            warn([_REPLACED])
        elif self.found and not self.has_other_draws and not self._has_inherited_terms:
            stored = of_same_draws(group.to_dataset(), self.found.draws)
            if stored is not None:
                return stored.transpose(*SAMPLE, "period")
        draws = self.draws if self.sampled else {k: v[:1] for k, v in self.draws.items()}
        return log_likelihood_group(self.model, draws, self.data, self.chains)

    @property
    def _has_inherited_terms(self) -> bool:
        """Whether an earlier release stored the terms of a method that has since given way."""
        is_written = "log_likelihood" not in lacking(type(as_written(self.model)))
        return (
            is_written
            and RECORD not in self.tree.attrs
            and bool(graph_for(self.model, "log_likelihood"))
        )

    def require_whole(self, purpose: str) -> None:
        """Refuse a fit that has been cut, since its likelihood is for the whole of its data."""
        if self.is_cut:
            raise AlteredFit(
                f"{purpose} needs the whole fit, and this one has been cut to a part of its data. "
                "Use the whole fit, or refit on that part."
            )

    def require_data(self, purpose: str) -> None:
        """Refuse a fit that was made or saved without its data."""
        if not self.data.data_vars:
            raise DataError(
                f"{purpose} needs the data, and this fit was made or saved without it. Use a fit "
                "that holds its data."
            )

    @contextmanager
    def needing_data(self, purpose: str) -> Iterator[None]:
        """For work that needs the data under some models only."""
        try:
            yield
        except KeyError:
            self.require_data(purpose)
            raise


def _is_by_period(group: xr.DataTree) -> bool:
    return [set(variable.dims) for variable in group.dataset.values()] == [{*SAMPLE, "period"}]


def unpack(fit: Any, *, or_prior: bool = False) -> FittedModel:
    """The model, the data and the draws of one history's fit."""
    check_fit(fit, or_prior=or_prior)
    if "portfolios" in fit.attrs:
        raise DataError(
            "This is for one history, and a combined fit has no likelihood or history of its own. "
            "Use each portfolio's own fit."
        )
    found = restored(fit)
    data, draws, chains = contents(found.tree)
    model, notes = as_recorded(from_json(fit.attrs["model"]), data, draws, fit.attrs)
    check_what_is_left(found, model, data, draws)
    return FittedModel(found.tree, model, data, draws, chains, found=found, on_graph=notes)


def contents(fit: xr.DataTree) -> tuple[xr.Dataset, Draws, int]:
    """A restored fit's data, its draws, and its number of chains."""
    data = data_of(fit)
    if "defaults" in data:  # Beside predictive groups they are whole numbers, for ArviZ.
        data["defaults"] = data["defaults"].astype(float)
    posterior = fit[draws_group(fit)].to_dataset()
    sizes = {dim: posterior.sizes[dim] for dim in ANY_SAMPLE if dim in posterior.dims}
    draws = {}
    for name, array in posterior.items():
        rest = {dim: size for dim, size in array.sizes.items() if dim not in sizes}
        draws[str(name)] = array.variable.set_dims(sizes | rest).values.reshape(-1, *rest.values())
    return data, draws, sizes["chain"]
