"""The loans' maturities, as years left."""

from dataclasses import replace

import numpy as np

from creditbayes.data.columns import headings, names, stated
from creditbayes.data.loans import reporting, terms
from creditbayes.data.loans.terms import fill_or_decline
from creditbayes.data.options import Options
from creditbayes.data.tables.numbers import numbers
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted
from creditbayes.errors import DataError

_LETTERS = {"y": 1, "m": 12, "d": 365}
_WITH_UNIT = r"^([\d.,]+) ?([^\W\d_]+)\.?$"
# Few loans have more years than this left.
_LONG = 40
_LONGEST_MATURITY = 100


def of_loans(
    table: Table,
    roles: dict[str, str],
    options: Options,
    day: np.datetime64 | None,
    defaulted: np.ndarray,
) -> np.ndarray | None:
    """The years left, from a column of those or else of dates. A loan in default needs none."""
    is_named = "maturity_date" in options.columns
    if "maturity" in roles and reporting.are_dates(table, roles["maturity"]):
        roles["maturity_date"], is_named = roles.pop("maturity"), True
    if "maturity" in roles and not (is_named and "maturity_date" in roles):
        return terms.of_performing(years, table, roles["maturity"], defaulted, 0.0)
    found = names.optional_ranks(table.columns, "maturity_date")
    if not is_named and "maturity" not in options.columns and found:
        roles["maturity_date"] = min(found, key=found.__getitem__)
    if "maturity_date" not in roles:
        return None
    column = roles.pop("maturity_date")

    def from_dates(table: Table, column: str) -> np.ndarray:
        if day is None:
            raise table.error(
                f"{quoted(column)} gives the years left only with the reporting date. Give that, "
                "as in as_of='2024-12-31'."
            )
        return _checked_years(table, column, reporting.years_left(table, column, day, options))

    try:
        attempt = replace(table, notes=[])
        left = terms.of_performing(from_dates, attempt, column, defaulted, 0.0)
    except DataError as error:
        if is_named:
            raise
        table.warn("unreadable-column", f"Left out the loans' maturity dates. {error}")
        return None
    roles["maturity"] = column
    table.notes.extend(
        [*attempt.notes, f"The maturity is the years from {day} to {quoted(column)}."]
    )
    return left


def not_overdue(table: Table, years: np.ndarray, defaulted: np.ndarray) -> np.ndarray:
    """No less than 0, with a warning if a performing loan has less."""
    overdue = (years < 0) & ~defaulted
    for at in np.flatnonzero(overdue)[:1]:
        text = (
            f"{table.where(at)}: this loan is past its maturity but not in stage 3, which is so "
            f"for {overdue.sum():,} in all. Each has 0 years left, and so no expected credit loss. "
            "Correct the maturity or the stage."
        )
        table.warn("past-maturity", text)
    return np.maximum(years, 0)


def years(table: Table, column: str) -> np.ndarray:
    """A column of the time left, checked."""
    try:
        values = _in_years(table, column)
    except DataError as error:
        raise DataError(
            f"{error} A maturity is the years left. {fill_or_decline('maturity')}"
        ) from None
    return _checked_years(table, column, values)


def _checked_years(table: Table, column: str, values: np.ndarray) -> np.ndarray:
    table.refuse(column, np.isnan(values), f"is missing. {fill_or_decline('maturity')}")
    problem = f"is outside 0 to {_LONGEST_MATURITY} years. Give the years that the loan has left."
    table.refuse(column, values > _LONGEST_MATURITY, problem)
    return values


def _in_years(table: Table, column: str) -> np.ndarray:
    """The maturities, from the unit that the cells, the heading or the title give."""
    is_text = table.frame[column].dtype.kind not in "fiu"
    if is_text and (years := _by_own_units(table, column)) is not None:
        return years
    values = numbers(table, column)
    per_year = _stated(table, column, values[~np.isnan(values)])
    if per_year > 1:
        unit = headings.TIME_WORDS[per_year]
        table.notes.append(f"{quoted(column)} is converted from {unit} to years.")
    return values / per_year


def _by_own_units(table: Table, column: str) -> np.ndarray | None:
    """The years in cells such as "18m"; None if no cell has a unit."""
    cells = table.cells(column)
    parts = cells.texts.astype(object).str.extract(_WITH_UNIT)
    sizes = parts[1].map(_per_year, na_action="ignore").fillna(0).to_numpy(float)
    if not sizes.any():
        return None
    cells.refuse((sizes == 0) & (cells.texts != ""), "has no unit of time, but others have.")
    bare = table.frame.assign(**{column: cells.by_row(parts[0].fillna(""))})
    table.notes.append(f"{quoted(column)} is converted to years from each cell's unit.")
    return numbers(replace(table, frame=bare), column) / cells.by_row(np.maximum(sizes, 1))


def _per_year(word: str) -> int:
    return _LETTERS.get(word.lower()) or headings.parse(word).unit.per_year


def _stated(table: Table, column: str, values: np.ndarray) -> int:
    unit = stated.unit(table, column)
    if named := unit.per_year or headings.parse(" ".join(headings.words(column))).unit.per_year:
        return named
    if "month" in column.lower() or "day" in column.lower():
        return 12 if "month" in column.lower() else 365
    if unit.letter in ("y", "d"):
        return _LETTERS[unit.letter]
    for text, remarked in stated.around(table, column):
        if (
            remarked.per_year
            and stated.is_about(text, column)
            and " in " in f" {text} ".replace("(", " ")
        ):
            return remarked.per_year
    if not values.size or (values % 1).any():
        return 1
    # M is also Basel's symbol for the maturity in years.
    top = values.max()
    if unit.letter == "m" and (top > _LONG or (top >= 12 and not (values % 3).any())):
        return 12
    looks_monthly = top >= 24 and not (values % 6).any() and np.unique(values).size > 2
    if looks_monthly or np.median(values) > _LONG or (unit.letter == "m" and top > 5):
        text = (
            f"{quoted(column)} is read as years, up to {top:g}, but may be months. End the "
            "column's name with '(months)' or '(years)'."
        )
        table.warn("units", text)
    return 1
