"""The one rule by which labelled inputs are matched. The manual states it under "Labels".

pandas is imported only once there are labels, so that the formulas do not load it.
"""

import inspect
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from functools import wraps
from itertools import permutations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from creditbayes.errors import DataError
from creditbayes.notes import warn, warning
from creditbayes.runtime.late import late

if TYPE_CHECKING:
    import pandas as pd
else:
    pd = late("pandas")

type Coords = Mapping[str, Collection[Any]]

_PERIOD = re.compile(r"(19|20)\d\d(Q[1-4]|H[12]|-\d\d(-\d\d)?)?")
_AS_GIVEN = slice(None)


class Axis(NamedTuple):
    """An axis of an input. Only a DataArray names its `dim`, and only it can lack `labels`."""

    dim: Hashable | None
    labels: Any
    size: int

    @property
    def is_default(self) -> bool:
        """Whether its labels say no more than its positions do."""
        return self.labels is None or (self.is_numbered and self.labels.is_monotonic_increasing)

    @property
    def is_numbered(self) -> bool:
        """Whether its labels are 0 to n − 1 in any order, as a sorted table's rows are."""
        is_whole = self.labels is not None and self.labels.dtype.kind in "iu"
        return is_whole and np.array_equal(np.sort(self.labels), np.arange(self.size))

    @property
    def is_dated(self) -> bool:
        """Whether its labels are different periods or dates."""
        if self.labels is None or not self.labels.is_unique:
            return False
        is_date = self.labels.inferred_type in ("datetime64", "datetime", "date", "period")
        return is_date or all(_PERIOD.fullmatch(str(label)) for label in self.labels)


def axes_of(value: Any) -> list[Axis]:
    """The axes of a Series, a DataFrame or a DataArray. Anything else has none."""
    kind = type(value)
    if hasattr(kind, "iloc"):
        return [Axis(None, _flat(index), len(index)) for index in value.axes]
    if hasattr(kind, "dims") and hasattr(kind, "to_series"):
        return [Axis(dim, _coordinate(value, dim), size) for dim, size in value.sizes.items()]
    return []


def _flat(index: "pd.Index") -> "pd.Index":
    return index.get_level_values(0) if index.nlevels == 1 else index.to_flat_index()


def _coordinate(array: Any, dim: Hashable) -> "pd.Index | None":
    """A dimension's index. Where that only counts, its one other coordinate may hold the labels."""
    index = _flat(array.indexes[dim]) if dim in array.indexes else None
    others = [c for name, c in array.coords.items() if name != dim and c.dims == (dim,)]
    if len(others) == 1 and Axis(dim, index, array.sizes[dim]).is_default:
        labels = pd.Index(others[0].values)
        return labels if labels.is_unique and labels.dtype.kind != "f" else index
    return index


def as_mapping(name: str, value: Any, known: Collection[str] | None = None) -> Any:
    """A Series, or a vector with a coordinate, as a dict. Anything else stays as it is.

    So does a DataArray that has a default index, or none of the `known` labels if those are given.
    """
    axes = axes_of(value)
    if len(axes) != 1 or axes[0].labels is None:
        return value
    axis = axes[0]
    if known is not None and axis.dim is not None:
        texts = set(map(str, axis.labels))
        is_partly_known = axis.is_numbered and not texts <= set(known)
        if axis.is_default or is_partly_known or texts.isdisjoint(known):
            return value
    _check_unique(name, axis.labels)
    return dict(zip(axis.labels, np.asarray(value).tolist(), strict=True))


def aligned(name: str, value: Any, coords: Coords) -> Any:
    """`value` without labels, in the order of `coords`: the labels of each of its dimensions.

    A mapping is never taken by position. The caller checks the shape.
    """
    if isinstance(value, Mapping) and len(coords) == 1:
        (target,) = _axes_for(coords)
        parts = list(value.values())
        order = _by_label(name, _index(value), target.labels, f"the {target.dim}")
        return [parts[at] for at in order]
    axes = axes_of(value)
    return arranged(name, np.asarray(value), axes, coords) if axes else value


def arranged(name: str, values: np.ndarray, axes: Sequence[Axis], coords: Coords) -> np.ndarray:
    """`aligned`, for an array whose axes are held apart from it."""
    if len(axes) != len(coords):
        return values
    targets = _axes_for(coords)
    places = _places(axes, targets)
    for at, place in enumerate(places):
        order = _order(name, axes[at], targets[place], f"the {targets[place].dim}")
        values = values[(_AS_GIVEN,) * at + (order,)]
    return values.transpose(np.argsort(places))


def together(arguments: Mapping[str, Any]) -> tuple[dict[str, Any], list[Axis]]:
    """The arguments without labels, ready to broadcast, and the axes that they then share.

    Each axis is in the order of the first argument that has labels along it.
    """
    labelled = {name: axes for name, value in arguments.items() if (axes := axes_of(value))}
    shared = list(max(labelled.values(), key=lambda axes: len(axes), default=[]))
    places: dict[str, list[int]] = {}
    for name, axes in labelled.items():
        places[name] = _places(axes, shared)
        for at, axis in enumerate(axes):
            other = shared[places[name][at]]
            if _differ_in_name(axis, other) and 1 != axis.size != other.size != 1:
                places[name][at] = len(shared)
                shared.append(axis)

    arrays = {}
    members: list[dict[str, Axis]] = [{} for _ in shared]
    for name, own in places.items():
        in_order = np.asarray(arguments[name]).transpose(np.argsort(own))
        others = tuple(place for place in range(len(shared)) if place not in own)
        arrays[name] = np.expand_dims(in_order, others)
        for place, axis in zip(own, labelled[name], strict=True):
            members[place][name] = axis
    for place, along in enumerate(members):
        first = min(along, key=lambda name: (along[name].size == 1, along[name].is_default))
        shared[place] = along.pop(first)
        for name, axis in along.items():
            order = _order_beside(name, axis, first, shared[place])
            arrays[name] = arrays[name][(_AS_GIVEN,) * place + (order,)]
    return {**arguments, **arrays}, shared


def by_label[**P, R](formula: Callable[P, R]) -> Callable[P, R]:
    """Give a formula its labelled arguments `together`."""
    signature = inspect.signature(formula)

    @wraps(formula)
    def matched(*arguments: P.args, **options: P.kwargs) -> R:
        if sum(hasattr(type(value), "to_dict") for value in (*arguments, *options.values())) < 2:
            return formula(*arguments, **options)
        call = signature.bind(*arguments, **options)
        call.arguments.update(together(call.arguments)[0])
        return formula(*call.args, **call.kwargs)

    return matched


def time_order(axis: Axis) -> Any:
    """The positions from the earliest period to the latest. Without dates, they stay as given."""
    return np.argsort(np.asarray(axis.labels)) if axis.is_dated else np.arange(axis.size)


def in_time_order(series: Any) -> Any:
    """A Series, DataFrame or DataArray with a row for each period, earliest first."""
    axes = axes_of(series)
    if not axes:
        return series
    if axes[0].dim is None:
        return series.iloc[time_order(axes[0])]
    time = max(axes, key=lambda axis: (axis.dim == "period", axis.is_dated))
    return series.transpose(time.dim, ...)[time_order(time)]


def side_by_side(paths: Mapping[Any, Any]) -> "pd.DataFrame":
    """Time series as a table. pandas joins the Series, and each DataArray is matched with them."""
    vectors = {name: path for name, path in paths.items() if len(axes_of(path)) == 1}
    series = {name: path for name, path in vectors.items() if isinstance(path, pd.Series)}
    arrays = {name: path for name, path in vectors.items() if name not in series}
    if not arrays:
        return pd.DataFrame(dict(paths))
    joined = {"the table": pd.DataFrame(series).index.to_series()} if series else {}
    matched, axes = together(joined | arrays)
    table = pd.DataFrame({**paths, **{name: matched[name] for name in arrays}})
    return table if series or axes[0].labels is None else table.set_axis(axes[0].labels)


def _order(name: str, axis: Axis, target: Axis, whose: str) -> Any:
    """The rule: which of the input's elements goes to each place of the target."""
    if axis.labels is None or target.labels is None:
        return _AS_GIVEN
    labels, wanted = _comparable(axis.labels, target.labels)
    if labels.equals(wanted):
        return _AS_GIVEN
    is_shuffle = _have_same_labels(axis, target)
    is_default = axis.is_default or target.is_default
    is_unrelated = axis.is_numbered or target.is_numbered or not _among(labels, wanted).any()
    if not is_default and (is_shuffle or axis.size != target.size or not is_unrelated):
        return _by_label(name, labels, wanted, whose)
    if is_shuffle or not is_default:
        text = (
            f"{name} is taken by position, though its labels ({_listed(labels)}) differ from "
            f"{whose} labels ({_listed(wanted)}). If that is right, give it as a plain array. "
            "Otherwise give it the same labels, or put it in the same order."
        )
        warn([warning("by-position", text)])
    return _AS_GIVEN


def _order_beside(name: str, axis: Axis, first: str, target: Axis) -> Any:
    """The same between two arguments, where a single value broadcasts."""
    if axis.size == 1 < target.size:
        if not (axis.is_default or target.is_default) and axis.labels[0] in target.labels:
            text = (
                f"{name} is given only for {_listed(axis.labels)}, and is used for every label of "
                f"{first}. If that is right, give it as a number. Otherwise add the other labels."
            )
            warn([warning("by-position", text)])
        return _AS_GIVEN
    if _differ_in_name(axis, target) and not _are_alike(axis, target):
        text = (
            f"{name} is by {axis.dim} and {first} by {target.dim}, yet they are paired by "
            "position. If that is right, give the dimensions one name. For every combination, "
            "pass them through xarray.broadcast."
        )
        warn([warning("by-position", text)])
        return _AS_GIVEN
    if _may_count_other_things(axis, target):
        how = "label" if _have_same_labels(axis, target) else "position"
        text = (
            f"{name} and {first} are labelled by whole numbers that may count different things, "
            f"and are paired by {how}. To pair them by label, give them the same labels under one "
            "index name. To pair them by position, give plain arrays."
        )
        warn([warning("by-position", text)])
        if how == "position":
            return _AS_GIVEN
    try:
        return _order(name, axis, target, f"{first}'s")
    except DataError as error:
        raise DataError(f"{error} To pair them by position, give plain arrays.") from None


def _may_count_other_things(one: Axis, other: Axis) -> bool:
    """Grades and a filtered table's row numbers may be the same numbers by chance."""
    if one.is_default or other.is_default or one.is_numbered or other.is_numbered:
        return False
    are_whole = one.labels.dtype.kind in "iu" and other.labels.dtype.kind in "iu"
    if not are_whole or one.size != other.size or one.is_dated or one.labels.equals(other.labels):
        return False
    return one.labels.name != other.labels.name or one.labels.is_unique != other.labels.is_unique


def _by_label(name: str, labels: "pd.Index", wanted: "pd.Index", whose: str) -> np.ndarray:
    labels, wanted = _comparable(labels, wanted)
    _check_unique(name, labels)
    faults = []
    if len(missing := wanted[~_among(wanted, labels)]):
        faults.append(f"has no value for {_listed(missing)}")
    if len(unknown := labels[~_among(labels, wanted)]):
        faults.append(f"has a value for {_listed(unknown)}, which is not known")
    if len(twice := wanted[wanted.duplicated()]):
        faults.append(f"cannot be matched with {_listed(twice)}, which appears twice")
    if faults:
        raise DataError(
            f"{name} {', and '.join(faults)}. Give one value for each of {whose} labels: "
            f"{_listed(wanted, 30)}."
        )
    return labels.get_indexer(wanted)


def _check_unique(name: str, labels: "pd.Index") -> None:
    if not labels.is_unique:
        twice = _listed(labels[labels.duplicated()].unique())
        raise DataError(f"{name} has more than one value for {twice}. Give one for each label.")


def _places(axes: Sequence[Axis], targets: Sequence[Axis]) -> list[int]:
    """Each axis's place among the targets: by its name, else its labels, else as NumPy has it."""

    def agreement(places: Sequence[int]) -> tuple[int, int, bool]:
        pairs = [(axis, targets[place]) for axis, place in zip(axes, places, strict=True)]
        names = sum(one.dim is not None and one.dim == other.dim for one, other in pairs)
        broadcasts = all(a.size == b.size or 1 in (a.size, b.size) for a, b in pairs)
        return names, sum(_are_alike(a, b) for a, b in pairs), broadcasts

    if len(targets) == 1:
        return [0]
    everywhere = range(len(targets))
    last = everywhere[-len(axes) :]
    return list(max([last, *permutations(everywhere, len(axes))], key=agreement))


def _differ_in_name(one: Axis, other: Axis) -> bool:
    return None not in (one.dim, other.dim) and one.dim != other.dim


def _are_alike(one: Axis, other: Axis) -> bool:
    return not (one.is_default or other.is_default) and _have_same_labels(one, other)


def _have_same_labels(one: Axis, other: Axis) -> bool:
    first, second = _comparable(one.labels, other.labels)
    return bool(_among(first, second).all() and _among(second, first).all())


def _among(labels: "pd.Index", others: "pd.Index") -> np.ndarray:
    """`Index.isin`, which takes seconds on a million loans' names."""
    return others.unique().get_indexer(labels) >= 0


def _comparable(one: "pd.Index", other: "pd.Index") -> tuple["pd.Index", "pd.Index"]:
    """Labels of different kinds are compared as text, so that the grade 1 is the bucket "1"."""
    kinds = {one.inferred_type, other.inferred_type}
    is_alike = one.dtype == other.dtype and "interval" not in kinds  # Intervals may overlap.
    if is_alike or kinds <= {"integer", "floating"}:
        return one, other
    return _index(map(str, one)), _index(map(str, other))


def _axes_for(coords: Coords) -> list[Axis]:
    return [Axis(dim, _index(labels), len(labels)) for dim, labels in coords.items()]


def _index(labels: Iterable[Any]) -> "pd.Index":
    return pd.Index(list(labels), tupleize_cols=False)


def _listed(labels: "pd.Index", most: int = 6) -> str:
    shown = ", ".join(f"{str(label)!r:.60}" for label in labels[:most])
    return f"{shown} and {len(labels) - most:,} more" if len(labels) > most else shown
