"""Checks of the arguments that several estimators take."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas
import xarray as xr
from numpy.typing import ArrayLike

from creditbayes.errors import DataError
from creditbayes.formulas.pool import MOST_OBLIGORS
from creditbayes.numerics.checks import Array, fraction, require, whole

type ByBucket = ArrayLike | Mapping[Any, float] | pandas.Series


def one_fraction(name: str, value: Any, *, zero: bool = False) -> float:
    """A single number below 1, and above 0 unless `zero`."""
    values = fraction(name, value, zero=zero, one=False)
    if values.ndim:
        raise DataError(f"{name} must be a single number, not {values.size} of them.")
    return float(values)


def switch(name: str, value: Any) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise DataError(f"{name} must be True or False, not {value!r:.60}.")
    return bool(value)


def by_bucket(name: str, value: Any, buckets: list[str], *, shared: bool = False) -> Any:
    """`value` in the buckets' order. One number may stand for all of them if `shared`."""
    labelled = _labelled(value)
    if labelled is not None:
        if sorted(labelled) != sorted(buckets):
            raise DataError(
                f"{name} is given for {', '.join(labelled)}, but the buckets are "
                f"{', '.join(buckets)}. Give one value for each bucket, under its name."
            )
        return [labelled[bucket] for bucket in buckets]
    values = np.atleast_1d(np.asarray(value, dtype=object)).tolist()
    if shared and len(values) == 1:
        values *= len(buckets)
    if len(values) != len(buckets) or not all(np.ndim(v) == 0 for v in values):
        raise DataError(
            f"{name} must hold one number for each of the {len(buckets)} buckets, not "
            f"{value!r:.60}. Give a list in the buckets' order, or a dict by bucket."
        )
    return values


def cohorts(obligors: Any, defaults: Any) -> tuple[list[str], Array, Array]:
    """The buckets' names (their positions if `obligors` has no labels), obligors and defaults."""
    labelled = _labelled(obligors)
    size = len(np.atleast_1d(np.asarray(obligors, dtype=object)))
    buckets = list(labelled) if labelled is not None else [str(b) for b in range(size)]
    if not buckets:
        raise DataError("obligors is empty. Give the number of obligors in each bucket.")
    n = whole("obligors", by_bucket("obligors", obligors, buckets), 0, MOST_OBLIGORS)
    k = whole("defaults", by_bucket("defaults", defaults, buckets), 0, MOST_OBLIGORS)
    require("defaults", k, k <= n, "at most the number of obligors, which comes first")
    return buckets, n, k


def _labelled(value: Any) -> dict[str, Any] | None:
    if isinstance(value, xr.DataArray) and value.ndim == 1:
        value = value.to_series()
    if not isinstance(value, Mapping | pandas.Series):
        return None
    labelled = {str(label): item for label, item in value.items()}
    if len(labelled) < len(value):
        raise DataError("A bucket's name appears twice. Give one value for each bucket.")
    return labelled
