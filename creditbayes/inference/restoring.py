"""Putting a fit that a user has sorted or sliced back in the order in which it was made."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data.wording import listed
from creditbayes.errors import DataError
from creditbayes.inference.layout import (
    ANY_SAMPLE,
    SAMPLE,
    Record,
    by_date,
    draws_group,
    hash_of,
    layout_of,
    texts,
    totals_of,
)
from creditbayes.numerics.labels import aligned

_DATA = ("constant_data", "observed_data")
_SHORTEST_RUN = 10
_BY_DRAW = ("sample_stats", "log_likelihood")


class AlteredFit(DataError):
    """A fit has been changed in a way that its figures cannot follow."""


@dataclass(frozen=True)
class Restored:
    """A fit in its own order.

    `names` are the variables that it was made with and still has. `lost` has the dimensions of the
    others. `cut` has the labels that were sliced away from its data, by dimension.
    """

    tree: xr.DataTree
    names: list[str]
    lost: Mapping[str, list[str]]
    cut: Mapping[str, list[str]]
    recorded_hash: str | None

    @cached_property
    def draws(self) -> xr.Dataset:
        """Without any variable that a user has added."""
        draws = self.tree[draws_group(self.tree)].to_dataset()
        return draws.drop_vars(draws.keys() - set(self.names))

    @cached_property
    def has_own_draws(self) -> bool | None:
        """Whether its draws are still those that it was made with; None if it has no record."""
        return None if self.recorded_hash is None else self.recorded_hash == hash_of(self.draws)


def restored(fit: xr.DataTree) -> Restored:
    """Undo any sorting and transposing, and find what has been sliced away."""
    records = json.loads(layout_of(fit))
    name = draws_group(fit)
    given = {key: fit[key].to_dataset() for key in (name, *_DATA, *_BY_DRAW) if key in fit.children}
    groups = {key: once(group) if key in _DATA else group for key, group in given.items()}
    _check_samples(groups[name])
    if "sample_stats" not in groups and _was_sampled(fit):
        groups["sample_stats"] = xr.Dataset()

    made_on = records["data"]["labels"]
    data = [groups[key] for key in _DATA if key in groups]
    labels = {dim: _labels_left(data, dim, records["data"]) for dim in made_on}
    _check_last_periods(labels.get("period", []), made_on.get("period", []))
    for key in set(_DATA) & set(groups):
        groups[key] = _in_order(key, groups[key], labels, records["data"]["dims"])
    groups[name] = by_draw(_draws_in_order(groups[name], records["draws"], made_on, labels))
    for key in set(_BY_DRAW) & set(groups):
        groups[key] = by_draw(by_date(groups[key]))

    if any(groups[key] is not given.get(key) for key in groups):
        fit = fit.copy()
        fit.children = {**fit.children, **{k: xr.DataTree(v) for k, v in groups.items()}}
    dims = records["draws"]["dims"]
    shorter = [dim for dim in labels if len(labels[dim]) < len(made_on[dim])]
    return Restored(
        fit,
        names=[key for key in dims if key in groups[name]],
        lost={key: dims[key] for key in dims if key not in groups[name]},
        cut={dim: [x for x in made_on[dim] if x not in labels[dim]] for dim in shorter},
        recorded_hash=records.get("hash"),
    )


def of_same_draws(group: xr.Dataset, posterior: xr.Dataset) -> xr.Dataset | None:
    """The part of a group that describes the posterior's draws; None if it lacks some."""
    for dim in SAMPLE:
        if dim not in group.dims:
            return None
        labels, wanted = group.get_index(dim), posterior.get_index(dim)
        if labels.equals(wanted):
            continue
        if not (labels.is_unique and wanted.isin(labels).all()):
            return None
        group = group.isel({dim: labels.get_indexer(wanted)})
    return group


def _check_samples(draws: xr.Dataset) -> None:
    if not set(SAMPLE) <= set(draws.dims):
        raise AlteredFit(
            "The fit has lost its chains or draws. Select them with a list or a slice."
        )
    if not all(draws.sizes.get(dim, 1) for dim in ANY_SAMPLE):
        raise AlteredFit("The fit has no draws left. Select some that it has.")
    for name, array in draws.items():
        if _is_from_some_runs(array):
            raise AlteredFit(
                f"Only some of the fit's runs have draws of {name}. Join only runs of one model. "
                "To average models, give predict_loss a dict of their fits."
            )


def _is_from_some_runs(array: xr.DataArray) -> bool:
    """Whether some whole chains of it are empty, or one long stretch of every chain."""
    if (
        array.dtype.kind != "f"
        or not set(SAMPLE) <= set(array.dims)
        or not np.isnan(array.values).any()
    ):
        return False
    is_blank = array.isnull().transpose(*SAMPLE, ...).values
    is_blank = is_blank.reshape(*is_blank.shape[:2], -1).all(axis=2)
    by_chain, by_step = is_blank.all(axis=1), is_blank.all(axis=0)
    is_stretch = by_step.sum() >= _SHORTEST_RUN and np.diff(by_step).sum() <= 2
    return bool((by_chain.any() or is_stretch) and not is_blank.all())


def _was_sampled(fit: xr.DataTree) -> bool:
    is_from_fit = {"problems", "seed"} <= set(fit.attrs) and "portfolios" not in fit.attrs
    return is_from_fit or "imported" in fit.attrs


def _labels_left(data: list[xr.Dataset], dim: str, record: Record) -> list[str]:
    """The data's labels in their first order."""
    labels = record["labels"][dim]
    found = _present(data[0], dim)
    known = set(found)
    if len(known) == len(found) and known <= set(labels):
        return [label for label in labels if label in known]
    if not len(known) == len(found) == len(labels):
        raise AlteredFit(
            f"The fit was made for the {dim}s {listed(labels)}, and now has {listed(found)}. "
            "Use it as it was made. To join portfolios, use combine."
        )
    # They were renamed, and perhaps sorted too. Buckets are then known by their data.
    if dim == "period":
        return texts(by_date(data[0]), dim)
    if dim != "bucket":
        return found
    totals = np.sum([totals_of(group, found) for group in data], axis=0)
    if not np.allclose(np.sort(totals), np.sort(record["totals"]), rtol=1e-9):
        return found
    ranks = np.argsort(np.argsort(record["totals"], kind="stable"))
    return [found[at] for at in np.argsort(totals, kind="stable")[ranks]]


def _draws_in_order(
    draws: xr.Dataset,
    record: Record,
    made_on: Mapping[str, list[str]],
    left: Mapping[str, list[str]],
) -> xr.Dataset:
    """Where the draws were for the same labels as the data, they must still be."""
    own = record["labels"]
    wanted = {dim: left[dim] if own[dim] == made_on.get(dim) else own[dim] for dim in own}
    in_use = {dim for name in draws.keys() & record["dims"] for dim in draws[name].dims}
    unknown = in_use - {*own, *ANY_SAMPLE}
    gone = [dim for dim in own if dim not in draws.dims and dim not in draws.coords]
    if len(unknown) == len(gone) == 1:
        draws = draws.rename({unknown.pop(): gone[0]})
    elif unknown - set(made_on):
        raise AlteredFit(
            f"The fit has gained the dimension {listed(unknown)}. Join runs along 'chain'."
        )
    if "period" in wanted and draws.sizes.get("period"):  # Only the last states may have been kept.
        last = wanted["period"][-draws.sizes["period"] :]
        wanted["period"] = last if set(last) == set(texts(draws, "period")) else wanted["period"]
    return _in_order("posterior", draws, wanted, record["dims"])


def _check_last_periods(left: list[str], made_on: list[str]) -> None:
    if len(left) < len(made_on) and left != made_on[-len(left) :]:
        raise AlteredFit(
            f"The fit has been cut to some of its periods, but its posterior has seen all of "
            f"{made_on[0]} to {made_on[-1]}. Refit on the periods that you want, as in "
            "fit(model, data.sel(period=...)), or use backtest."
        )


def _present(group: xr.Dataset, dim: str) -> list[str]:
    if not group.sizes.get(dim):
        remedy = f"Select with a list, as in fit.sel({dim}=[label]), and keep its name."
        raise AlteredFit(f"The fit has lost its dimension {dim!r}. {remedy}")
    return texts(group, dim)


def once(data: xr.Dataset) -> xr.Dataset:
    """Joining fits with `xarray.concat` repeats their data along the chains."""
    repeated = [dim for dim in SAMPLE if dim in data.dims]
    if not repeated:
        return data
    first = data.isel(dict.fromkeys(repeated, 0), drop=True)
    if not first.broadcast_equals(data.drop_vars(repeated, errors="ignore")):
        raise AlteredFit(
            "Fits of different data have been joined. Join only runs of one model on one history. "
            "To join portfolios, use combine."
        )
    return first


def _in_order(
    name: str, group: xr.Dataset, labels: Mapping[str, list[str]], dims: Mapping[str, list[str]]
) -> xr.Dataset:
    """The group with these labels, and with each variable's dimensions as they were."""
    in_use = {dim for key in dims if key in group for dim in dims[key]}
    for dim in labels.keys() & (in_use | set(group.dims)):
        found = _present(group, dim)
        if found == labels[dim]:
            continue
        try:
            positions = pd.Series(range(len(found)), found)
            group = group.isel({dim: aligned(f"Its {name}", positions, {dim: labels[dim]})})
        except DataError:
            raise AlteredFit(
                f"The fit's {name} is for the {dim}s {listed(found)}, where it needs "
                f"{listed(labels[dim])}. Use the whole fit, or refit on the part that you want."
            ) from None
    for key in dims.keys() & group.keys():
        variable = group.variables[key]
        order = (*(dim for dim in ANY_SAMPLE if dim in variable.dims), *dims[key])
        if order != variable.dims and set(order) == set(variable.dims):
            group = group.assign({key: variable.transpose(*order)})
    return group


def by_draw(group: xr.Dataset) -> xr.Dataset:
    """In the order drawn. Chains that were joined may share labels, and stay as they are."""
    for dim in ANY_SAMPLE:
        index = group.indexes.get(dim)
        if index is not None and index.is_unique and not index.is_monotonic_increasing:
            group = group.sortby(dim)
    return group
