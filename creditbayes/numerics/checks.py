"""How the public formulas check their arguments and return their results."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from creditbayes.errors import DataError

type Array = NDArray[np.float64]
type Result = Any  # A Python number if every argument was a scalar, otherwise an array.


def require(name: str, values: NDArray[Any], valid: ArrayLike, expected: str) -> None:
    """Raise a `DataError` that names the first of `values` that is not `valid`."""
    if np.all(valid):
        return
    index = np.unravel_index(np.argmin(valid), values.shape)
    place = f"[{', '.join(map(str, index))}]" if index else ""
    raise DataError(f"{name}{place} must be {expected}, not {values[index]:.12g}.")


def numbers(name: str, value: ArrayLike | None) -> Array:
    """Convert to floats, refusing the text and truth values that NumPy would convert too."""
    try:
        values = np.asarray(value)
        if value is not None and values.dtype.kind in "iufO":
            return np.ma.filled(np.ma.asarray(value, dtype=float), np.nan)
    except (TypeError, ValueError, OverflowError):
        pass
    raise DataError(f"{name} must be a number or an array of numbers, not {value!r:.60}.")


def finite(name: str, value: ArrayLike) -> Array:
    """Numbers that are neither missing nor infinite."""
    values = numbers(name, value)
    require(name, values, np.isfinite(values), "a finite number")
    return values


def positive(name: str, value: ArrayLike, *, zero: bool = False) -> Array:
    """Finite numbers above 0, or from 0 if `zero`."""
    values = finite(name, value)
    require(name, values, values >= 0 if zero else values > 0, "0 or more" if zero else "above 0")
    return values


def fraction(name: str, value: ArrayLike, *, zero: bool = True, one: bool = True) -> Array:
    """Numbers from 0 to 1; `zero` and `one` say whether the ends are allowed."""
    values = numbers(name, value)
    valid = (values >= 0 if zero else values > 0) & (values <= 1 if one else values < 1)
    interval = f"{'[' if zero else '('}0, 1{']' if one else ')'}"
    require(name, values, valid, f"a fraction in {interval} (write 2% as 0.02)")
    return values


def whole(name: str, value: ArrayLike, least: int, most: int) -> Array:
    """Whole numbers from `least` to `most`, as floats."""
    values = numbers(name, value)
    valid = (values >= least) & (values <= most) & (values == np.floor(values))
    require(name, values, valid, f"a whole number from {least:,} to {most:,}")
    return values


def flag(name: str, value: ArrayLike) -> NDArray[np.bool_]:
    """True or False, or an array of them."""
    values = np.asarray(value)
    if values.dtype.kind != "b":
        raise DataError(f"{name} must be True or False, or an array of them, not {value!r:.60}.")
    return values


def broadcast(**arguments: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """Give the arguments one shape, or raise a `DataError` that lists their shapes."""
    try:
        return np.broadcast_arrays(*arguments.values())
    except ValueError:
        shapes = ", ".join(f"{name} {a.shape}" for name, a in arguments.items() if a.ndim)
        raise DataError(
            f"These shapes do not broadcast: {shapes}. Give single values or equal lengths."
        ) from None


def result(values: ArrayLike) -> Result:
    """Unwrap an array with no dimensions."""
    array = np.asarray(values)
    return array.item() if array.ndim == 0 else array
