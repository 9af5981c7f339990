"""The weights that a user gives to models, scenarios or histories."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.errors import DataError, check_choice
from creditbayes.numerics.labels import aligned, as_mapping

type Weights = Mapping[Any, float] | Sequence[Any] | np.ndarray | pd.Series | pd.DataFrame | None


def checked_weights(weights: Weights, names: list[Hashable], what: str) -> np.ndarray:
    """A weight for each name: from a mapping, a list, the table of `compare` or "equal"."""
    if isinstance(weights, str):
        check_choice("weights", weights, ["equal"])
        return np.ones(len(names)) / len(names)
    if isinstance(weights, pd.DataFrame) and "weight" in weights:
        weights = weights["weight"]
    ordered = aligned("weights", as_mapping("weights", weights), {what: names})
    is_list = isinstance(ordered, list | tuple | np.ndarray)
    if not is_list or np.array(ordered, object).shape != (len(names),):
        raise DataError(
            f"Give one weight for each {what}, as a mapping of: {', '.join(map(str, names))}."
        )
    given = pd.Series(list(ordered))
    values = pd.to_numeric(given, errors="coerce").to_numpy(float)
    if not (np.all(values > -1e-6) and 0 < values.sum() < np.inf):
        raise DataError(
            f"The weights must be numbers of 0 or more, and not all 0. They are {given.tolist()}."
        )
    return np.maximum(values, 0)
