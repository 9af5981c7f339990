"""Rates and LGDs to fractions, from whatever units the table uses."""

import numpy as np

from creditbayes.data.columns import stated
from creditbayes.data.columns.headings import PERCENT, SHARE_OF
from creditbayes.data.columns.names import role_of
from creditbayes.data.dataset import check_fraction
from creditbayes.data.tables.numbers import has_percent_signs, numbers
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import counted, quoted
from creditbayes.errors import DataError

# A typical default rate above this is likelier to be a percentage than a fraction.
_HIGH_RATE = 0.2
# Above this, reading a fraction is worth a note; in a column of unknown name, worth a question.
_NOTABLE_RATE = 0.05
# A typical LGD above this is a percentage; one just above 1 is a fraction out of range.
_HIGH_LGD = 2
WORDS = {1: "fractions", 100: "percent", 1000: "per mille", 10_000: "basis points"}


def default_rates(
    table: Table,
    column: str,
    units: str | None,
    *,
    beside_obligors: bool = False,
    unwanted: np.ndarray | bool = False,
) -> np.ndarray:
    """A column of default rates as fractions. Beside obligors, whole numbers may be counts.

    Rates net of recoveries can be below 0. That is no fault in a row that is `unwanted`.
    """
    values = numbers(table, column, dashes=False)
    if beside_obligors and (values < 0).any():
        table.notes.append(
            f"{table.named(column)} is below 0 in {counted(int((values < 0).sum()), 'row')}, as a "
            "rate net of recoveries can be. Such a period counts as having no defaults."
        )
        values = np.maximum(values, 0)
    values = np.where(unwanted & (values <= 0), np.nan, values)
    for at in np.flatnonzero(values < 0)[:1]:
        raise DataError(
            f"{table.where(at)}: {table.named(column)} is {values[at]:.6g}, and a default rate "
            "lies within 0 to 1. Correct it. If the rates are net of recoveries, give the number "
            "of loans with obligors=, and such a period counts as having no defaults."
        )
    divisor = marked_divisor(table, column, units)
    if divisor is None and units is None:
        divisor = _remarked_divisor(table, column, values)
    if divisor is None:
        divisor = SHARE_OF[units or _rate_units(table, column, values, beside_obligors)]
    check_fraction(table.named(column), values / divisor, table.where)
    return values / divisor


def lgds(table: Table, column: str, units: str | None) -> np.ndarray:
    """A column of LGDs as fractions. They often differ in units from the rates beside them."""
    values = numbers(table, column)
    divisor = marked_divisor(table, column, None)
    if divisor is None:
        divisor = 100 if units != "fraction" and typical(values) > _HIGH_LGD else 1
        if divisor == 100:
            table.notes.append(f"The values of {table.named(column)} exceed 1, so are percentages.")
        elif units == "percent":
            table.notes.append(
                f"The values of {table.named(column)} are read as fractions: 0.4 is 40%."
            )
    check_fraction(table.named(column), values / divisor, table.where)
    return values / divisor


def _remarked_divisor(table: Table, column: str, values: np.ndarray) -> int | None:
    """What a title or a footnote says. It may be about something else, so the values must agree."""
    remarks = {unit.share: text for text, unit in stated.around(table, column) if unit.share > 1}
    top = np.nanmax(values, initial=0)
    if (
        not remarks
        or not top
        or (set(remarks) == {100} and (top > 1 or PERCENT.search(table.title)))
    ):
        return None
    share = max(remarks)
    option = next((f"units={name!r}" for name, size in SHARE_OF.items() if size == share), "units=")
    said = f"the table says {quoted(remarks[share])}"
    if top > 1 and len(remarks) > 1:
        raise table.error(
            f"The units of {table.named(column)} are unclear: {said}. Give {option}, or another."
        )
    if top > 1 and not stated.is_plain(remarks[share], column):
        text = (
            f"The unit of {table.named(column)} is unclear: {said}. "
            f"Give units='percent' or {option}."
        )
        table.warn("units", text)
        return None
    if top > 1:
        table.notes.append(f"The rates of {table.named(column)} are divided by {share:,}: {said}.")
        return share
    if typical(values) <= _HIGH_RATE:
        text = (
            f"The rates of {table.named(column)} are read as fractions, but {said}. "
            f"Give {option} or units='fraction'."
        )
        table.warn("units", text)
        return 1
    raise table.error(
        f"The rates of {table.named(column)} are below 1, but {said}. Give {option} or "
        f"units='fraction'."
    )


def _rate_units(table: Table, column: str, values: np.ndarray, beside_obligors: bool) -> str:
    """The units that the size of unmarked rates shows, or an error that asks for them."""
    usual = typical(values)
    top = np.nanmax(values, initial=0)
    is_named = role_of(column) == "default_rate"
    could_be_counts = (beside_obligors or not is_named) and not (values % 1 > 0).any()
    if look_like_percentages(values) and not could_be_counts:
        table.notes.append(f"The rates of {table.named(column)} go above 1, so are percentages.")
        return "percent"
    is_low = top <= 1 and usual <= (_HIGH_RATE if is_named else _NOTABLE_RATE)
    if is_low and not (top and PERCENT.search(table.title)):
        if usual > _NOTABLE_RATE or not is_named:
            text = (
                f"The rates of {table.named(column)} are read as fractions, so the highest is "
                f"{100 * top:.3g}%; if they are percentages, give units='percent'."
            )
            table.warn("units", text)
        return "fraction"
    if top > 1 and could_be_counts and column in table.origins:
        problem = "could be a count. If it is, add 'defaults' to each bucket's heading; if not,"
    elif top >= 1 and could_be_counts and column not in table.origins:
        unknown = "" if is_named else ", and that name is not recognised"
        problem = (
            f"could be a count{unknown}. If it is, give "
            f"columns={{'defaults': {quoted(column)}}}; if not,"
        )
    elif top > 1:
        problem = "is outside 0 to 1, yet the column does not look like percentages. Correct it, or"
    else:
        problem = f"could mean {100 * top:.6g}% or {top:.6g}%. To settle it,"
    raise DataError(
        f"{table.where(int(np.nanargmax(values)))}: the rate {top:.6g} under {table.named(column)} "
        f"{problem} give units='percent' or units='fraction'."
    )


def look_like_percentages(rates: np.ndarray) -> bool:
    return bool((rates > 1).any()) and typical(rates) > _HIGH_RATE


def is_marked(table: Table, column: str) -> bool:
    """Whether the cells or the name state the units."""
    return bool(stated.unit(table, column).share) or has_percent_signs(table, column)


def marked_divisor(table: Table, column: str, units: str | None) -> int | None:
    """What to divide by, if the cells, their format or the name say. `units` overrules a name."""
    if has_percent_signs(table, column):
        return 1  # already applied to each cell
    share = stated.unit(table, column).share
    if units is not None or not share:
        return None
    unit = WORDS.get(share, f"parts of {share:,}")
    source = "number format" if table.formats(column) else "name"
    table.notes.append(f"{table.named(column)} is read in {unit}, as its {source} says.")
    return share


def typical(values: np.ndarray) -> float:
    """The lower median of the positive values."""
    positive = values[values > 0]
    return float(np.quantile(positive, 0.5, method="lower")) if positive.size else 0.0
