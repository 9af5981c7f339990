"""The package's errors and classes of warning, and the checks of arguments."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral, Real
from secrets import randbits


class DataError(ValueError):
    """Bad input. The message names the place, the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     cb.read("absent.csv")
    ... except cb.DataError:
    ...     print("Check the file.")
    Check the file.
    """


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior, so figures made from them may be wrong.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=cb.ConvergenceWarning):
    ...     data = cb.read("example:simulated_grades")
    """


class ReliabilityWarning(UserWarning):
    """A result was computed, but may mislead. The message says why, and `code` names the kind.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=cb.ReliabilityWarning):
    ...     data = cb.read("example:simulated_grades")
    """


class DataWarning(UserWarning):
    """The input was read, but may mean something else. The message says how to settle it.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=cb.DataWarning):
    ...     data = cb.read("example:simulated_grades")
    """


class InputWarning(DataWarning, ReliabilityWarning):
    """The input looks wrong beside the fit."""


@contextmanager
def about(name: object) -> Iterator[None]:
    """An error starts with the name of what it concerns, unless that is None."""
    try:
        yield
    except DataError as error:
        if name is None:
            raise
        raise DataError(f"{name}: {error}") from None


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise `DataError` unless `value` is one of `choices`, and suggest the nearest."""
    if isinstance(value, str) and value in choices:
        return
    nearest = get_close_matches(str(value), list(choices), n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise DataError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(choices) or 'none'}.")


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
