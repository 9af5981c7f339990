"""A date's arguments: checked, read, and set beside the other date's."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from inspect import Parameter, signature
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.errors import DataError, check_choice
from creditbayes.notes import held
from creditbayes.projection.project import as_tables
from creditbayes.risk.expected_credit_loss import weighted_scenarios
from creditbayes.risk.movement.figures import Arguments, Figure
from creditbayes.risk.tail.rules import Rules

_RULES = [field.name for field in fields(Rules)]


def read(figure: Figure, given: object) -> dict[str, Any]:
    """Those that move the figure, with their defaults, and with the portfolio read."""
    function = figure.function.__name__
    if not isinstance(given, Mapping) or isinstance(given, xr.DataTree | xr.Dataset):
        raise DataError(
            f'Give the arguments of {function}, as in {{"fit": fit, "portfolio": loans}}.'
        )
    parameters = signature(figure.function).parameters
    for name in given:
        check_choice(f"argument of {function}", name, parameters)
    rules: dict[str, Any] = {name: value for name, value in given.items() if name in _RULES}
    Rules(rules.pop("asset_class", None), **rules)  # They move nothing, and are only checked.
    names = ("portfolio", *figure.of_fit, *figure.of_scenarios, *figure.assumptions)
    values = {name: given.get(name, parameters[name].default) for name in names}
    for name, value in values.items():
        if value is Parameter.empty:
            raise DataError(f"{function} needs {name}. Add it.")
    return values | {"portfolio": figure.read(values["portfolio"])}


def same(one: Any, other: Any) -> bool:
    """Whether two arguments are known to be equal."""
    if one is other:
        return True
    if isinstance(one, xr.DataTree | xr.Dataset | xr.DataArray):
        return type(one) is type(other) and cast(Any, one).identical(other)
    if isinstance(one, pd.DataFrame):
        is_alike = isinstance(other, pd.DataFrame) and one.index.equals(other.index)
        return is_alike and same(_columns(one), _columns(other))
    if isinstance(one, pd.Series | pd.api.extensions.ExtensionArray):
        return bool(one.equals(other))
    if isinstance(one, Mapping):
        has_keys = isinstance(other, Mapping) and one.keys() == other.keys()
        return has_keys and all(same(one[key], other[key]) for key in one)
    if is_dataclass(one):
        return type(one) is type(other) and same(vars(one), vars(other))
    return not isinstance(other, Mapping | pd.Series) and np.array_equal(one, other)


def _columns(table: pd.DataFrame) -> dict[Any, Any]:
    return {name: column.array for name, column in table.items()}


def same_scenarios(before: Arguments, after: Arguments) -> bool:
    """Whether they have the same paths and weights, in whatever form those were given."""

    def understood(arguments: Arguments) -> dict[Any, Any]:
        named, shares, _ = weighted_scenarios(arguments["scenarios"], arguments["weights"])
        return {"tables": as_tables(named), "weights": dict(zip(named, shares, strict=True))}

    with held(Warning):  # The opening and closing figures have raised them.
        return same(understood(before), understood(after))


def alternatives(old: Arguments, new: Arguments) -> Iterator[dict[str, Any]]:
    """Changes to some `old` assumptions that no longer serve, the smallest first."""
    changed = [name for name in old if not same(old[name], new[name])]
    for change in (_with_new_keys, _under_new_keys, lambda _, later: later):
        values = {name: change(old[name], new[name]) for name in changed}
        values = {name: value for name, value in values.items() if not same(value, old[name])}
        yield from ({name: value} for name, value in values.items())
        yield from [values] if len(values) > 1 else []


def _of_mappings(change: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    kinds = Mapping | pd.Series
    return lambda old, new: (
        change(dict(old), dict(new)) if isinstance(old, kinds) and isinstance(new, kinds) else old
    )


_with_new_keys = _of_mappings(lambda old, new: new | old)
_under_new_keys = _of_mappings(lambda old, new: {key: old.get(key, new[key]) for key in new})
