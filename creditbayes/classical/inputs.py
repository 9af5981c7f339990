"""Checks of the arguments that several estimators take."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas
from numpy.typing import ArrayLike

from creditbayes.errors import DataError
from creditbayes.formulas.pool import MOST_OBLIGORS
from creditbayes.numerics.checks import Array, fraction, require, whole
from creditbayes.numerics.labels import aligned, as_mapping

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
    value = aligned(name, as_mapping(name, value), {"bucket": buckets})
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
    obligors = as_mapping("obligors", obligors)
    size = len(np.atleast_1d(np.asarray(obligors, dtype=object)))
    buckets = list(map(str, obligors if isinstance(obligors, Mapping) else range(size)))
    if not buckets:
        raise DataError("obligors is empty. Give the number of obligors in each bucket.")
    n = whole("obligors", by_bucket("obligors", obligors, buckets), 0, MOST_OBLIGORS)
    k = whole("defaults", by_bucket("defaults", defaults, buckets), 0, MOST_OBLIGORS)
    require("defaults", k, k <= n, "at most the number of obligors, which comes first")
    return buckets, n, k
