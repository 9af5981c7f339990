"""`Driver`: a macroeconomic series with a known direction, and the names that show one."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from creditbayes.data.columns.headings import words
from creditbayes.errors import DataError, check_between, check_choice

KINDS = {"level": "a level", "index": "an index", "growth": "a growth rate"}
_MOVE = r"\b(growth|change|chg|yoy|qoq|inflation|returns?|delta|diff)\b"
_SUBJECTS = {
    "unemployment": r"\b(unemp\w*|unrate|jobless\w*)\b",
    "GDP": r"\b(r?gdp\w*|gross domestic product)\b",
    "house prices": r"\b(hpi|case shiller|(house|home|housing|residential)( \w+){0,2} prices?)\b",
    "property prices": r"\b((cre|property|real estate) prices?)\b",
}


@dataclass(frozen=True)
class Driver:
    """A macroeconomic series whose moves raise or lower defaults, for `MacroFactor`.

    Parameters
    ----------
    name : str
        The series in the data.
    kind : {"level", "index", "growth"}
        What counts as a move: the change in a level, such as unemployment; the log change in an
        index, such as house prices; or a growth rate itself.
    bad : {"up", "down"}
        The direction that raises defaults.
    half_life : float, default 1.5
        The years in which a move's effect halves.

    Examples
    --------
    >>> driver = cb.Driver("house_price", kind="index", bad="down", half_life=2)
    """

    name: str
    kind: str
    bad: str
    half_life: float = 1.5

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise DataError(f"A driver's name is that of a series in the data, not {self.name!r}.")
        check_choice("kind of driver", self.kind, KINDS)
        check_choice("bad direction", self.bad, ("up", "down"))
        half_life = check_between("half_life", self.half_life, 0, 100)
        object.__setattr__(self, "half_life", half_life)

    def _move(self, value: Any, previous: Any) -> np.ndarray:
        if self.kind == "index":
            return np.log(np.maximum(value, 1e-300) / np.maximum(previous, 1e-300))
        return value - previous if self.kind == "level" else value + np.zeros_like(previous)

    def _value(self, move: Any, previous: Any) -> np.ndarray:
        if self.kind == "index":
            return previous * np.exp(move)
        return previous + move if self.kind == "level" else move


def as_driver(given: Any) -> Driver:
    """From a `Driver`, its fields, or a name that shows what the series is."""
    if isinstance(given, Driver):
        return given
    if isinstance(given, Mapping) and {"name", "kind", "bad"} <= set(given):
        return Driver(**given)
    if not isinstance(given, str):
        raise DataError(f"A driver is a Driver or the name of a series, not {given!r}.")
    if (driver := recognised(given)) is None:
        raise DataError(
            f"The name {given!r} does not show what the series is. Say so, as in "
            f'Driver({given!r}, kind="level", bad="up"). The kinds are {", ".join(KINDS)}.'
        )
    return driver


def recognised(name: str) -> Driver | None:
    """The driver that a usual name for unemployment, GDP or property prices stands for."""
    subject = _subject(name)
    text = _plain(name)
    if subject is None or re.search(r"\b(gap|to gdp|of gdp|deflator)\b", text):
        return None
    kind = "level" if subject == "unemployment" else "index"
    bad = "up" if subject == "unemployment" else "down"
    return Driver(name, "growth" if re.search(_MOVE, text) else kind, bad)


def usual_drivers(names: Iterable[str]) -> list[str]:
    """One of these series each for unemployment, real GDP and house prices, where there is one."""
    known = [name for name in names if recognised(name) and "nominal" not in _plain(name)]
    first = {_subject(name): name for name in reversed(known)}
    first.setdefault("house prices", first.get("property prices", ""))
    return [first[s] for s in ("unemployment", "GDP", "house prices") if first.get(s)]


def _plain(name: str) -> str:
    return " ".join(words(name))


def _subject(name: str) -> str | None:
    return next((key for key, usual in _SUBJECTS.items() if re.search(usual, _plain(name))), None)
