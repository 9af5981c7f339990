"""The error for bad input, the warnings, and the checks of arguments that every layer shares."""

from collections.abc import Collection
from difflib import get_close_matches
from numbers import Integral, Real
from secrets import randbits


class DataError(ValueError):
    """Bad input. The message names the place, the cause and the remedy."""


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior, so figures made from them may be wrong."""


class ReliabilityWarning(UserWarning):
    """A result was computed, but needs the caution that the message gives."""


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise `DataError` unless `value` is one of `choices`, and suggest the nearest."""
    if isinstance(value, str) and value in choices:
        return
    nearest = get_close_matches(str(value), list(choices), n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise DataError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(choices)}.")


def check_count(name: str, value: object, least: int, most: int) -> int:
    """Return `value` if it is a whole number from `least` to `most`, else raise `DataError`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise DataError(f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}.")
    return int(value)


def check_between(name: str, value: object, low: float, high: float) -> float:
    """Return `value` if it is a number strictly between the bounds, else raise `DataError`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        hint = " Give it as a fraction." if high == 1 else ""
        raise DataError(f"{name} must lie between {low:g} and {high:g}, not at {value!r}.{hint}")
    return float(value)


def check_seed(seed: object) -> int:
    """The seed, or a fresh one for None."""
    return randbits(32) if seed is None else check_count("seed", seed, 0, 2**63 - 1)
