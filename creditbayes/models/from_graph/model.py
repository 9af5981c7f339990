"""A model on one history, with its graph in the place of each method that it lacks.

Many members of `Model` get no data, and yet follow from the graph on that data. So such a model
gets a subclass that is made for the history. A built-in model stays as it is, and needs no PyMC.
"""

from collections.abc import Collection
from dataclasses import fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import xarray as xr

from creditbayes.errors import DataError
from creditbayes.models.base import REGISTRY, Model, is_users, source_of
from creditbayes.models.draws import Draws
from creditbayes.models.from_graph.members import GROUPS, MEANINGS, FromGraph

if TYPE_CHECKING:
    from creditbayes.models.from_graph.source import Source


def owner(kind: type, name: str) -> type:
    """The class that defines this member."""
    return next(base for base in kind.__mro__ if name in vars(base))


def _is_older_than_build(kind: type, name: str) -> bool:
    author, builder = owner(kind, name), owner(kind, "build")
    return author is not builder and issubclass(builder, author)


def lacking(kind: type) -> list[str]:
    """The methods that no class has written."""
    return [name for name in GROUPS if owner(kind, name) is Model]


def inherited(kind: type) -> list[str]:
    """The methods that were written for another `build` than the user's."""
    if not is_users(owner(kind, "build")):
        return []
    older = [name for name in GROUPS if _is_older_than_build(kind, name)]
    return [name for name in older if owner(owner(kind, name), "build") is not Model]


def as_written(model: Model) -> Model:
    """The model as its user made it."""
    return model.model_as_written if isinstance(model, FromGraph) else model


def graph_for(model: Model, method: str) -> "Source | None":
    """The graph, if it stands for this method."""
    if isinstance(model, FromGraph) and method in model.graph_methods:
        return model.graph_source
    return None


def check_has(model: Model, method: str) -> None:
    """Refuse a model that lacks this method and whose graph cannot stand in, before any work."""
    if source := graph_for(model, method):
        with source.standing_for(method):
            source.check(method)


def anchored(model: Model, data: xr.Dataset) -> Model:
    """For new work on prepared data. The graph is read afresh, since `build` may read globals."""
    model = as_written(model).anchor(data)
    if "log_likelihood" in lacking(type(model)):
        _check_options(model)
    if is_users(type(model)):
        REGISTRY[model.name] = type(model)  # A later class may have taken its name.
        source_of(model, data, afresh=True)
    model = with_graph(model, data)
    check_has(model, "log_likelihood")
    return model


def _check_options(model: Model) -> None:
    """A fit holds only the fields of the dataclass, and its graph is built again from those."""
    kind = type(model)
    try:
        again = kind(**{option.name: getattr(model, option.name) for option in fields(model)})
        others = vars(model).keys() - vars(again).keys()
        is_lost = any(not isinstance(getattr(kind, name, None), cached_property) for name in others)
    except TypeError:
        is_lost = True
    if is_lost:
        raise DataError(
            f"{kind.__name__} has options that a fit cannot hold. Make each a field, such as "
            "`nu: float = 4`, of a class with @dataclass(frozen=True, kw_only=True)."
        )


def with_graph(
    model: Model, data: xr.Dataset, draws: Draws | None = None, replaced: Collection[str] = ()
) -> Model:
    """The graph stands for the methods that the model lacks, and for those that are `replaced`."""
    model = as_written(model)
    kind = type(model)
    methods = frozenset({*lacking(kind), *replaced})
    if not methods:
        return model
    names = [name for method in methods for name in GROUPS[method]]
    if "log_likelihood" in methods and methods >= set(inherited(kind)) & {"forecast"}:
        names += MEANINGS

    def gives_way(name: str) -> bool:
        return _is_older_than_build(kind, name) if replaced else owner(kind, name) is Model

    members = {
        name: getattr(FromGraph if name in vars(FromGraph) else Model, name)
        for name in filter(gives_way, names)
    }
    members |= {
        "name": kind.name,
        "__module__": kind.__module__,
        "__repr__": FromGraph.__repr__,
        "build": FromGraph.build,
        "model_as_written": model,
        "graph_source": source_of(model, data).at(draws),
        "graph_methods": methods,
    }
    found: Any = object.__new__(type(kind.__name__, (kind, FromGraph), members, register=False))
    vars(found).update(vars(model))
    return found
