"""Rates and LGDs to fractions, from whatever units the table uses."""

import numpy as np

from creditbayes.data.dataset import check_fraction
from creditbayes.data.tables.names import BASIS_POINTS, PERCENT, role_of
from creditbayes.data.tables.numbers import has_percent_signs, numbers
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted
from creditbayes.errors import DataError, doubt

# A typical default rate above this is likelier to be a percentage than a fraction.
_HIGH_RATE = 0.2
# Above this, reading a fraction is worth a note; in a column of unknown name, worth a question.
_NOTABLE_RATE = 0.05
# A typical LGD above this is a percentage; one just above 1 is a fraction out of range.
_HIGH_LGD = 2


def default_rates(
    table: Table, column: str, units: str | None, *, beside_obligors: bool = False
) -> np.ndarray:
    """A column of default rates as fractions. Beside obligors, whole numbers may be counts."""
    values = numbers(table, column)
    for at in np.flatnonzero(values < 0)[:1]:
        raise DataError(
            f"{table.where(at)}: {quoted(column)} is {values[at]:.6g}, and a default rate lies "
            "within 0 to 1. Correct it; a rate net of recoveries can only be a covariate."
        )
    divisor = marked_divisor(table, column, units)
    if divisor is None:
        units = units or _rate_units(table, column, values, beside_obligors)
        divisor = 100 if units == "percent" else 1
    check_fraction(quoted(column), values / divisor, table.where)
    return values / divisor


def lgds(table: Table, column: str, units: str | None) -> np.ndarray:
    """A column of LGDs as fractions. They often differ in units from the rates beside them."""
    values = numbers(table, column)
    divisor = marked_divisor(table, column, None)
    if divisor is None:
        divisor = 100 if units != "fraction" and typical(values) > _HIGH_LGD else 1
        if divisor == 100:
            table.notes.append(f"The values of {quoted(column)} exceed 1, so are percentages.")
        elif units == "percent":
            table.notes.append(f"The values of {quoted(column)} are read as fractions: 0.4 is 40%.")
    check_fraction(quoted(column), values / divisor, table.where)
    return values / divisor


def _rate_units(table: Table, column: str, values: np.ndarray, beside_obligors: bool) -> str:
    """The units that the size of unmarked rates shows, or an error that asks for them."""
    usual = typical(values)
    top = np.nanmax(values, initial=0)
    is_named = role_of(column) == "default_rate"
    could_be_counts = (beside_obligors or not is_named) and not (values % 1 > 0).any()
    if look_like_percentages(values) and not could_be_counts:
        table.notes.append(f"The rates of {quoted(column)} go above 1, so are percentages.")
        return "percent"
    is_low = top <= 1 and usual <= (_HIGH_RATE if is_named else _NOTABLE_RATE)
    if is_low and not (top and PERCENT.search(table.title)):
        if usual > _NOTABLE_RATE or not is_named:
            text = (
                f"The rates of {quoted(column)} are read as fractions, so the highest is "
                f"{100 * top:.3g}%; if they are percentages, give units='percent'."
            )
            table.notes.append(doubt(text))
        return "fraction"
    if top > 1 and could_be_counts:
        problem = "could be a count. If it is, name the 'defaults' in columns=; if not,"
    elif top > 1:
        problem = "is outside 0 to 1, yet the column does not look like percentages. Correct it, or"
    else:
        problem = f"could mean {100 * top:.6g}% or {top:.6g}%. To settle it,"
    raise DataError(
        f"{table.where(int(np.nanargmax(values)))}: the rate {top:.6g} under {quoted(column)} "
        f"{problem} give units='percent' or units='fraction'."
    )


def look_like_percentages(rates: np.ndarray) -> bool:
    return bool((rates > 1).any()) and typical(rates) > _HIGH_RATE


def is_marked(table: Table, column: str) -> bool:
    """Whether the cells or the name state the units."""
    named = PERCENT.search(column) or BASIS_POINTS.search(column)
    return bool(named) or has_percent_signs(table, column)


def marked_divisor(table: Table, column: str, units: str | None) -> int | None:
    if has_percent_signs(table, column):
        return 1  # already applied to each cell
    if units is None and "(fraction)" in column.lower():
        return 1
    for pattern, divisor, unit in (
        (PERCENT, 100, "percent"),
        (BASIS_POINTS, 10_000, "basis points"),
    ):
        if units is None and pattern.search(column):
            table.notes.append(f"{quoted(column)} is read in {unit}, as its name says.")
            return divisor
    return None


def typical(values: np.ndarray) -> float:
    """The lower median of the positive values."""
    positive = values[values > 0]
    return float(np.quantile(positive, 0.5, method="lower")) if positive.size else 0.0
