"""The optional columns of a table of loans. One that is unreadable need not stop the rest."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.data.dataset import check_fraction
from creditbayes.data.tables import keys, names, units
from creditbayes.data.tables.numbers import numbers
from creditbayes.data.tables.table import Cells, Table
from creditbayes.data.wording import quoted
from creditbayes.errors import DataError, doubt

_STAGE = r"^(?:(?:ifrs ?9 ?)?(?:stage|stufe|s)[-_ ]*)?0?([123])(?:[.,]0+)?$"
_SCHEDULES = {
    "bullet": "bullet interestonly atmaturity endfällig infine aflossingsvrij",
    "linear": "linear straightline equalprincipal constantprincipal lineair linéaire lineal",
    "annuity": "annuity levelpayment french annuität annuïteit annuité",
}
_SCHEDULE = {word: kind for kind, words in _SCHEDULES.items() for word in words.split()}
_NOT_YEARLY = re.compile(r"monthly|quarterly|daily|per (?:month|quarter|day)|p\.m\.", re.IGNORECASE)
# A typical PD or interest rate above this is as likely to be a percentage as a fraction.
_HIGH = 0.2
_LOWEST_INTEREST = -0.05


def text_column(codes: np.ndarray, labels: list[str]) -> pd.api.extensions.ExtensionArray:
    """The labels spread over the rows, as pandas holds text by default."""
    return pd.Series(labels).array.take(codes)


def _sector(table: Table, column: str) -> pd.api.extensions.ExtensionArray:
    return text_column(*keys.buckets(table.cells(column), "sector"))


def _borrower(table: Table, column: str) -> pd.api.extensions.ExtensionArray:
    cells = table.cells(column)
    cells.refuse(cells.texts == "", "names no borrower. Fill it in.")
    return text_column(*keys.labels(cells))


def _pd(table: Table, column: str) -> np.ndarray:
    values = _complete(table, column)
    divisor = units.marked_divisor(table, column, None) or _unmarked(table, column, values, "pd")
    check_fraction(quoted(column), values / divisor, table.where)
    return values / divisor


def _interest_rate(table: Table, column: str) -> np.ndarray:
    if _NOT_YEARLY.search(column):
        raise table.error(f"{quoted(column)} is not a yearly rate. Convert it, and rename it.")
    values = _complete(table, column)
    divisor = units.marked_divisor(table, column, None)
    rates = values / (divisor or _unmarked(table, column, values, "interest_rate"))
    for at in np.flatnonzero((rates < _LOWEST_INTEREST) | (rates > 1))[:1]:
        raise DataError(
            f"{table.where(at)}: {quoted(column)} is {100 * rates[at]:.6g}% a year, outside "
            f"{100 * _LOWEST_INTEREST:g}% to 100%. Correct the value, or its units."
        )
    return rates


def _complete(table: Table, column: str) -> np.ndarray:
    values = numbers(table, column)
    for at in np.flatnonzero(np.isnan(values))[:1]:
        raise DataError(f"{table.where(at)}: {quoted(column)} is missing. Fill it in.")
    return values


def _unmarked(table: Table, column: str, values: np.ndarray, name: str) -> int:
    """What to divide by where only the size of the values shows their units."""
    typical = units.typical(values)
    top = values.max()
    if top <= 1 and (typical <= _HIGH or table.is_read):
        return 1
    if top <= 1 and column == name == "pd":
        text = (
            f"'pd' is read as fractions, so the highest is {100 * top:.3g}%; if they are "
            "percentages, name the column 'pd (%)'."
        )
        table.notes.append(doubt(text))
        return 1
    # Good loans have PDs of 0.05%, but next to an interest rate of 5, one of 0.05 is a fraction.
    is_mixed = name == "interest_rate" and ((values > 0) & (values < _HIGH)).any()
    if units.look_like_percentages(values) and not is_mixed:
        table.notes.append(f"The values of {quoted(column)} go above 1, so are percentages.")
        return 100
    raise DataError(
        f"{table.where(int(values.argmax()))}: {quoted(column)} is {top:.6g}, and the column could "
        "hold fractions or percentages. Write all in one way, and end the column's name with "
        "'(%)' or '(fraction)'."
    )


def _stage(table: Table, column: str) -> np.ndarray:
    cells = table.cells(column)
    stages = cells.texts.str.lower().str.extract(_STAGE)[0]
    cells.refuse(stages.isna(), "is not a stage. Write 1, 2 or 3.")
    return cells.by_row(stages.astype("int64"))


def _amortisation(table: Table, column: str) -> pd.api.extensions.ExtensionArray:
    cells: Cells = table.cells(column)
    kinds = cells.texts.map(lambda text: _SCHEDULE.get(names.key(text), ""))
    cells.refuse(kinds == "", "is not a known schedule. Write bullet, linear or annuity.")
    return text_column(cells.codes, list(kinds))


READERS: dict[str, Callable[[Table, str], Any]] = {
    "sector": _sector,
    "borrower": _borrower,
    "pd": _pd,
    "interest_rate": _interest_rate,
    "stage": _stage,
    "amortisation": _amortisation,
}
