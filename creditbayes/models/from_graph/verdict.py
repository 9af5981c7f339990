"""Holding a user's model to its graph, and the record of that in a fit."""

import json
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from creditbayes.data.wording import listed
from creditbayes.models.base import Model, is_users, source_of
from creditbayes.models.draws import Draws, take
from creditbayes.models.from_graph.members import GROUPS
from creditbayes.models.from_graph.model import (
    as_written,
    graph_for,
    inherited,
    lacking,
    owner,
    with_graph,
)
from creditbayes.notes import qualifier, warning
from creditbayes.runtime.late import late

if TYPE_CHECKING:
    from creditbayes.models.from_graph import agreement
    from creditbayes.models.from_graph.source import Source
else:
    agreement = late("creditbayes.models.from_graph.agreement")

RECORD = "graph"
"""The attribute of a fit that says which methods gave way, and how to know the graph again."""


class Verdict(NamedTuple):
    """The model to use, and the notes on it."""

    model: Model
    notes: list[str]


def held_to_graph(model: Model, data: xr.Dataset, draws: Draws | None = None) -> Verdict:
    """An inherited method that disagrees with the graph gives way. The user's own gets a warning.

    With no posterior `draws`, a point near the prior's centre serves, for the inherited alone.
    """
    model = as_written(model)
    kind = type(model)
    if not is_users(kind):
        return Verdict(model, [])
    source = source_of(model, data)
    replaced, notes = _on_inherited(source, draws) if inherited(kind) else ([], [])
    own = [name for name in GROUPS if is_users(owner(kind, name)) and name not in inherited(kind)]
    for method in own:
        if draws and (how := _difference(source, method, draws, if_it_fails=None)):
            notes.append(_disagrees(kind, method, how))
    return Verdict(with_graph(model, data, draws, replaced), notes)


def _difference(source: "Source", method: str, draws: Draws, if_it_fails: str | None) -> str | None:
    """A user's own method that fails will say so itself, where it is used."""
    try:
        return agreement.disagreement(source, method, draws) if source.can(method) else None
    except agreement.Failure:
        return if_it_fails


def _on_inherited(source: "Source", draws: Draws | None) -> tuple[list[str], list[str]]:
    """The methods that give way, and the notes. They do so together, as they share their names."""
    kind = type(source.model)
    methods = inherited(kind)
    first = owner(owner(kind, methods[0]), "build")
    builds = source.model.build, partial(vars(first)["build"], source.model)
    if source.data.data_vars and agreement.has_same_density(
        builds, source.data, draws, set(source.model.unknowns)
    ):
        return [], []
    # A Potential on the states may be a view of the past alone, which leaves the forecast right.
    if not source.can("log_likelihood") or (source.reading.can_grow and source.reading.tied_states):
        return [], [_unchecked(kind, methods)]
    draws = source.variables.probes() if draws is None else draws
    found = {name: _difference(source, name, draws, if_it_fails="it fails") for name in methods}
    differing = {name: how for name, how in found.items() if how}
    users = [name for name in methods if is_users(owner(kind, name))]
    if "log_likelihood" in found and set(differing) <= set(users) - {"log_likelihood"}:
        return [], [_disagrees(kind, *each) for each in differing.items()]  # The model is the same.
    if not differing:
        return [], []
    if "forecast" in methods and source.lacks_only_a_probability:
        others = [name for name in methods if name != "forecast"]
        return others, [_unchecked(kind, ["forecast"])]
    text = (
        f"{kind.__name__} has a build of its own, which the methods that it inherits do not "
        "describe. So its figures follow from its graph."
    )
    if users:
        text = f"{text} Your own {listed(users)} of its base class is not used."
        return methods, [warning("graph-disagrees", text)]
    return methods, [qualifier(text)]


def _disagrees(kind: type, method: str, how: str) -> str:
    return warning(
        "graph-disagrees",
        f"The method {method} of {kind.__name__} disagrees with the graph of its build: {how}. The "
        "figures use the method. Correct it, or delete it and the graph serves.",
    )


def _unchecked(kind: type, methods: list[str]) -> str:
    return warning(
        "graph-disagrees",
        f"{kind.__name__} has a build of its own, and inherits {listed(methods)}, which could not "
        "be checked against that graph. Unless build changes only the priors, the figures may be "
        "far out. Write the graph in plain PyMC and fit it to data, or write those methods too.",
    )


def record_of(model: Model, draws: Draws) -> dict[str, str]:
    """A new fit's attribute. It has one draw, and the graph's log density there."""
    kind = type(as_written(model))
    source = graph_for(model, "log_likelihood") or graph_for(model, "forecast")
    if source is None and not inherited(kind):
        return {}
    replaced = [name for name in GROUPS if graph_for(model, name) and name not in lacking(kind)]
    record: dict[str, Any] = {"replaced": replaced}
    if source and source.can("log_likelihood"):
        point = source.variables.whole(take(draws, slice(1)))
        record |= {
            "draw": {k: v.tolist() for k, v in point.items()},
            "density": source.variables.fingerprint(point),
        }
    return {RECORD: json.dumps(record)}


def without_draw(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """For a fit that must not give its history away."""
    if RECORD not in attrs:
        return dict(attrs)
    return {**attrs, RECORD: json.dumps({"replaced": json.loads(attrs[RECORD])["replaced"]})}


def has_changed(model: Model, attrs: Mapping[Any, Any]) -> bool:
    """Whether the class now builds another graph than it did for the fit."""
    record = json.loads(attrs.get(RECORD, "{}"))
    source = graph_for(model, "log_likelihood") or graph_for(model, "forecast")
    if source is None or "draw" not in record:
        return False
    point = {name: np.array(values) for name, values in record["draw"].items()}
    density = source.variables.fingerprint(point) if source.can("log_likelihood") else np.nan
    return not np.isclose(density, record["density"], rtol=1e-6)


def as_recorded(model: Model, data: xr.Dataset, draws: Draws, attrs: Mapping[Any, Any]) -> Verdict:
    """A fit's model. One from an earlier release has no record, so it is held to its graph now."""
    kind = type(model)
    if RECORD in attrs or not inherited(kind):
        replaced = json.loads(attrs.get(RECORD, "{}")).get("replaced", ())
        return Verdict(with_graph(model, data, draws, replaced), [])
    source = source_of(model, data)
    posterior = draws if "problems" in attrs else None
    replaced, notes = source.once("verdict", partial(_on_inherited, source, posterior))
    return Verdict(with_graph(model, data, draws, replaced), notes)
