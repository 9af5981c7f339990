"""A column's numbers in our unit, by what is stated, else by its role's plausible values.

A unit's size is how many of it make one of ours: 100 for percent, and 12 for months.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from creditbayes.data.columns import headings, names, stated
from creditbayes.data.columns.headings import Unit
from creditbayes.data.columns.roles import ROLES, Quantity
from creditbayes.data.tables.numbers import has_percent_signs, sampled
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import percent, quoted
from creditbayes.errors import DataError

WORDS: dict[str, Mapping[float, str]] = {
    "share": {1: "fractions", 100: "percent", 1e3: "per mille", 1e4: "bps", 1e5: "per 100,000"},
    "time": headings.TIME_WORDS,
    "money": {1: "millions", 1e3: "thousands", 1e6: "units", 1e-3: "billions"},
}
BY_SIZE = ", by its size"
_ENDINGS = {"fractions": "fraction", "percent": "%", "units": "EUR"}
# Two groups lie this many times apart, with nothing between them.
_LEAST_GAP = 4


def converted(
    table: Table,
    column: str,
    role: str,
    values: np.ndarray,
    size: float = 0,
    hints: Mapping[float, str] = {},
) -> np.ndarray:
    """The values in our unit. `size` is what the caller knows, and `hints` why another may hold."""
    quantity = quantity_of(role)
    words = WORDS[quantity.kind]
    if has_percent_signs(table, column):  # which are applied already
        table.units[role] = "percent"
        return _within_limits(table, column, role, values)
    own = size_of(stated.unit(table, column), quantity)
    middle = typical(values)
    if own > 1 and not size and quantity.kind == "share" and 0 < middle / own < quantity.typical[0]:
        hints = {1: "its values are unusually small"} if middle >= quantity.typical[0] else {}
    elif size or own:
        hints = {}
    size = size or own or _remarked(table, column, role, quantity, values)
    table.units[role] = words[size] if size else ""
    if not size:
        size = _by_size(table, column, role, quantity, values)
        table.units[role] = words[size] + BY_SIZE
        if size == 1 and middle > quantity.typical[1]:
            hints = {quantity.other: "its values are unusually large", **hints}
        evidence = _evidence(table, column, role, quantity, middle)
        hints = {
            **hints,
            **{s: why for s, why in evidence.items() if middle / s >= quantity.typical[0]},
        }
    others = [other for other in hints if other != size and middle]
    if others:
        other = others[0]
        table.warn(
            "units",
            f"{table.named(column)} is read as {words[size]}, so it is typically "
            f"{shown(role, middle / size)}. It may be {words[other]}, which gives "
            f"{shown(role, middle / other)}: {hints[other]}. {_remedy(role, other, size)}",
        )
    if quantity.kind != "time" and own != 1:
        warn_two_groups(table, column, role, values, quantity)
    return _within_limits(table, column, role, values / size)


def quantity_of(role: str) -> Quantity:
    return ROLES[role].quantity or Quantity("count")


def size_of(unit: Unit, quantity: Quantity) -> float:
    """That of a stated unit; 0 if it is none of this kind."""
    if quantity.kind == "money":
        return 1e6 / unit.scale if unit.scale else 0
    return unit.share if quantity.kind == "share" else unit.per_year


def typical(values: np.ndarray) -> float:
    """The lower median of the positive values."""
    positive = values[values > 0]
    return float(np.quantile(positive, 0.5, method="lower")) if positive.size else 0.0


def _remarks(table: Table, column: str, quantity: Quantity) -> dict[float, str]:
    """By the size that each states. A unit of time counts only after "in", or in brackets."""
    found = {}
    for text, unit in stated.around(table, column):
        if quantity.kind != "time" or names.mentions(text, "in") or "(" in text:
            found[size_of(unit, quantity) or (12 if text.lower().endswith(" in m") else 0)] = text
    return {size: text for size, text in found.items() if size in WORDS[quantity.kind]}


def _remarked(table: Table, column: str, role: str, kind: Quantity, values: np.ndarray) -> float:
    """What a lone remark says. One on rates or money may be loose, so the values must need it."""
    remarks = _remarks(table, column, kind)
    fit_ours = np.nanmax(values, initial=0) <= 1 or typical(values) <= kind.typical[1] > 1
    if len(remarks) != 1 or (fit_ours and kind.kind != "time"):
        return 0
    ((size, text),) = remarks.items()
    return size if stated.is_plain(text, column, role) else 0


def _by_size(table: Table, column: str, role: str, quantity: Quantity, values: np.ndarray) -> int:
    """Ours, unless only the commonest other unit fits. Where that is merely likelier, it asks."""
    top = np.nanmax(values, initial=0)
    if typical(values) <= quantity.other_above or (table.is_read and top <= quantity.limits[1]):
        return 1
    if top > quantity.limits[1] or quantity.kind == "money":
        return quantity.other
    if column == role == "pd":  # Programs give PDs of up to 1 under our own name.
        return 1
    raise unclear(table, column, role, values)


def unclear(table: Table, column: str, role: str, values: np.ndarray) -> DataError:
    """The question whether values of up to 1 are fractions."""
    at = int(np.nanargmax(values))
    return DataError(
        f"{table.where(at)}: {values[at]:.6g} under {table.named(column)} could mean "
        f"{100 * values[at]:.6g}% or {values[at]:.6g}%. {_remedy(role, 100, 1)}"
    )


def _evidence(
    table: Table, column: str, role: str, quantity: Quantity, middle: float
) -> dict[float, str]:
    """The units of remarks, of the role that this is like, and of its kind of column nearby."""
    found = {s: f"the table says {quoted(t)}" for s, t in _remarks(table, column, quantity).items()}
    like = table.roles.get(ROLES[role].like)
    for other in [c for c in table.columns if c == like or names.speaks_of(c, role)]:
        size = size_of(headings.of_column(other).unit, quantity)
        theirs = typical(sampled(table, other))
        if other == like and quantity.kind == "share" and theirs > 2:
            size = size or quantity.other
        if size > 1 and (other == like or 1 / 8 < middle / (theirs or np.inf) < 8):
            found.setdefault(size, f"{table.named(other)} is in {WORDS[quantity.kind][size]}")
    return {size: cause for size, cause in found.items() if size != 1 or quantity.kind == "time"}


def _within_limits(table: Table, column: str, role: str, values: np.ndarray) -> np.ndarray:
    quantity = quantity_of(role)
    low, high = quantity.limits
    if (outside := (values < low) | (values > high)).any():
        at = int(outside.argmax())
        span = f"{low:g} to {high:g}" if quantity.kind == "share" else f"0 to {high:g} years"
        raise DataError(
            f"{table.where(at)}: {table.named(column)} is outside {span}: read as "
            f"{table.units[role].removesuffix(BY_SIZE)}, it is {shown(role, values[at])}. Correct "
            f"it, or write the column in one unit. {_remedy(role, quantity.other, 1)}"
        )
    return values


def _remedy(role: str, *sizes: float) -> str:
    quantity = quantity_of(role)
    words = [WORDS[quantity.kind][size] for size in sizes]
    options = {size: f"units={name!r}" for name, size in headings.SHARE_OF.items()}
    if role == "default_rate" and set(sizes) <= set(options):
        return f"To settle it, give {' or '.join(options[int(size)] for size in sizes)}."
    endings = " or ".join(f"'({_ENDINGS.get(word, word)})'" for word in words)
    return f"To settle it, end the column's name with {endings}."


def warn_two_groups(
    table: Table, column: str, role: str, values: np.ndarray, quantity: Quantity
) -> None:
    """Values that were pasted together in two units fall in two groups, even within one bucket."""
    is_share = quantity.kind == "share"
    kinds = [] if role in ("lgd", "ccf", "interest_rate") else ["sector", "asset_class"]
    kinds += ["bucket"] if role in ("pd", "default_rate") else []
    part = table.sample
    labels = [part.cells(table.roles[kind]).codes for kind in kinds if kind in table.roles]
    some = pd.Series(values[:: table.step])
    for _, own in some.groupby([*labels, some > 0]):
        logs = np.log(np.unique(own[own > 0]))
        if len(logs) < 3:
            continue
        gaps = np.diff(logs)
        low, high = (np.exp(group.mean()) for group in np.split(logs, [gaps.argmax() + 1]))
        is_apart = gaps.max() > max(np.log(_LEAST_GAP), 2 * np.sort(gaps)[-2])
        ratios = [r for r in ((100, 1e4) if is_share else (1e3, 1e6)) if r / 3 < high / low < r * 3]
        differ = (
            low <= 1 and high > quantity.typical[1]
            if is_share
            else 0 < gaps.argmax() < len(gaps) - 1
        )
        if is_apart and ratios and differ:
            return table.warn(
                "units",
                f"The values of {table.named(column)} fall in two groups, around {low:,.3g} and "
                f"{high:,.0f}, as if they were in two units {ratios[0]:,.0f} times apart. All are "
                "read in one. Convert one group; if they are right, "
                + ("write each with a % sign." if is_share else "state the unit in the heading."),
            )
    return None


def shown(role: str, value: float) -> str:
    """A value of this role, for a sentence."""
    if quantity_of(role).kind == "share":
        return percent(value)
    number = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return number + {"maturity": " years", "turnover": " million"}.get(role, "")


def echo(
    subject: str, values: Mapping[str, np.ndarray] | pd.DataFrame, units: Mapping[str, str]
) -> str:
    """One line on how the figures were read, in which a person can see a wrong unit."""
    parts = []
    for role, own in values.items():
        if role in ROLES and ROLES[role].quantity and not np.isnan(own).all():
            name = role.upper() if len(role) < 4 else role.replace("_", " ")
            unit = f" (read as {units[role]})" if units.get(role) else ""
            parts.append(f"{name} {shown(role, float(np.nanmean(own)))}{unit}")
    return f"Means of {subject}: {'; '.join(parts)}."
