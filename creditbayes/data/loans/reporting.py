"""The reporting date of a table of loans, and the time from it to other dates."""

import datetime
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from creditbayes.data.columns import headings, names
from creditbayes.data.columns.roles import REPORTING
from creditbayes.data.options import Options
from creditbayes.data.tables import dates
from creditbayes.data.tables.table import Table, first_repeat
from creditbayes.data.wording import listed, quoted
from creditbayes.errors import DataError

type Day = str | datetime.date | np.datetime64

# A heading with any other word may be another date, as "next report" or "grace period end" is.
_PLAIN = (
    r"report\w*|as|of|asof|snapshot|cut|off|cutoff|period|stichtag|peildatum|data|ref\w*|date|datum"
    r"|dt|day|month|quarter|year|end|current|portfolio|pool|tape|balance|utc"
)


def _is_plain(column: str) -> bool:
    return all(re.fullmatch(_PLAIN, word) for word in headings.words(column))


def _remoteness(column: str) -> tuple[bool, ...]:
    """The least is the likeliest reporting date. A date comes before a year or a period."""
    is_span = names.mentions(column, "year|quarter|month|period")
    return not names.speaks_of(column, "as_of"), not _is_plain(column), is_span, column != "as_of"


def of_figures(table: Table, options: Options, day: np.datetime64 | None) -> np.datetime64 | None:
    """The `day` that a column gave, unless that might be another date than the reporting one."""
    if day is None or "as_of" in options.columns or _is_plain(column := table.roles["as_of"]):
        return day
    if names.mentions(column, REPORTING):
        text = (
            f"{quoted(column)} may be the reporting date, but does not date the figures. If it is, "
            f"give as_of='{day}'. If not, give columns={{'as_of': None}}."
        )
        table.warn("reporting-date", text)
    return None


def as_number(day: np.datetime64) -> int:
    """As 20241231. Beside such a column, any arithmetic on a table of loans still runs."""
    return int(str(day).replace("-", ""))


def from_number(number: int) -> np.datetime64:
    return np.datetime64(datetime.date.fromisoformat(str(number)))


def at_one_date(
    table: Table, options: Options, as_of: Day | None
) -> tuple[Table, np.datetime64 | None]:
    """The rows of the date `as_of`, if the table has several, and the date that they are for."""
    day = None if as_of is None else _day(as_of)
    column, days = _reporting_dates(table, options, is_given=day is not None)
    if column is None or days is None:
        return table, day
    table.roles["as_of"] = column
    distinct = np.unique(days)
    if len(distinct) > 1 and _are_joined(table, column):
        text = (
            f"The loans were read for {len(distinct)} dates, and all count as of the last, "
            f"{distinct[-1]}. To settle that, give as_of='{distinct[-1]}'."
        )
        if day is not None:
            return table, day
        table.warn("reporting-date", text)
        return table, distinct[-1]
    if day is None and "as_of" in options.columns:
        day = distinct[-1]
    if len(distinct) == 1 and day is None:
        return table, distinct[0]
    if day is None:
        text = (
            f"The rows are for {len(distinct):,} dates under {quoted(column)}, and all are added "
            f"up. To keep one date, give as_of='{distinct[-1]}'. If they are different loans, give "
            "columns={'as_of': None}."
        )
        table.warn("reporting-date", text)
        return replace(table, hint=f" To keep one date, give as_of='{distinct[-1]}'."), None
    if day not in distinct and len(distinct) > 1:
        raise table.error(f"No row is for {day}. Give as_of= one of: {listed(distinct[::-1])}.")
    return table.leave_out((days != day) & (len(distinct) > 1), "row of other dates"), day


def _are_joined(table: Table, column: str) -> bool:
    """Whether the dates are those that `as_number` gave to tables of different loans."""
    if column != "as_of" or table.frame[column].dtype.kind not in "if":
        return False
    if "loan_id" not in table.roles:
        return table.is_read or table.columns[0] == "row"  # the index that `read_portfolio` gives
    return not _ids_repeat(table)


def _ids_repeat(table: Table) -> bool:
    return first_repeat(pd.factorize(table.frame[table.roles["loan_id"]])[0]) is not None


def _reporting_dates(
    table: Table, options: Options, *, is_given: bool
) -> tuple[str | None, np.ndarray | None]:
    """A plain "Date" counts only if it has one value, or the loans come again at each."""
    if "as_of" in options.columns:
        column = table.roles.get("as_of")
        return column, None if column is None else dates.days(table.cells(column), options)
    free = [
        c for c in table.unassigned if names.role_of(c) == "period" or names.speaks_of(c, "as_of")
    ]
    for column in sorted(free, key=_remoteness):
        is_clear = _is_plain(column) and names.mentions(column, REPORTING)
        try:
            days = dates.days(table.quiet.cells(column), options)
        except DataError as error:
            if is_clear and not is_given:
                text = (
                    f"{quoted(column)} cannot be read, so the figures have no reporting date. "
                    f"{error} Or give the date, as in as_of='2024-12-31'."
                )
                table.warn("reporting-date", text)
            continue
        is_blank = np.isnat(days)
        if is_blank.all() or (is_blank.any() and not is_clear):
            continue
        if is_blank.any():
            days[is_blank] = days[~is_blank].max()
            table.notes.append(f"A blank under {quoted(column)} counts as its last date.")
        is_one_date = (
            names.key(column) in ("date", "datum") and (days == days[0]).sum() == len(days) > 1
        )
        if names.speaks_of(column, "as_of") or is_one_date:
            return column, days
        if "loan_id" in table.roles and _ids_repeat(table):
            return (column, days) if 2 * len(np.unique(days)) <= len(days) else (None, None)
    return None, None


def months(days: np.ndarray) -> np.ndarray:
    """From the start of 1970 to the end of each day."""
    one_day = np.timedelta64(1, "D")
    month = days.astype("datetime64[M]")
    is_last = (days + one_day).astype("datetime64[M]") != month
    part = np.where(is_last, 1, ((days - month) / one_day + 1) / 30)
    return (month - np.datetime64(0, "M")) / np.timedelta64(1, "M") + part


def _day(value: Day) -> np.datetime64:
    cell = Table(pd.DataFrame({"as_of": [str(value)]})).cells("as_of")
    try:
        return dates.days(cell, Options())[0]
    except DataError:
        raise DataError(f"as_of must be a date such as '2024-12-31', not {value!r}.") from None
