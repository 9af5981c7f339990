"""The optional columns of a table of loans. One that is unreadable need not stop the rest."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.data.columns import advice, headings, names, units
from creditbayes.data.dataset import check_fraction
from creditbayes.data.histories import flags
from creditbayes.data.loans.asset_classes import asset_class
from creditbayes.data.options import Options
from creditbayes.data.tables import keys
from creditbayes.data.tables.numbers import numbers
from creditbayes.data.tables.table import Cells, Table
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import DataError

_STAGE = r"^(?:(?:ifrs ?9 ?)?(?:stage|stufe|s)[-_ ]*)?0?([123])(?:[.,]0+)?$"
_SCHEDULES = {
    "bullet": "bullet interestonly atmaturity endfällig infine aflossingsvrij",
    "linear": "linear straightline equalprincipal constantprincipal lineair linéaire lineal",
    "annuity": "annuity levelpayment french annuität annuïteit annuité",
}
_SCHEDULE = {word: kind for kind, words in _SCHEDULES.items() for word in words.split()}
PLACEHOLDERS = ("n/a", "na", "n.a.", "#n/a", "nan", "none", "null", "unknown", "-", "?", "tbd")
_STAGE_WORDS = r"\w*(?:stage|stufe|staging)\w*"
_DAYS_LATE = r"dpd|days"
_NOT_YEARLY = re.compile(r"monthly|quarterly|daily|per (?:month|quarter|day)|p\.m\.", re.IGNORECASE)
# A typical PD or interest rate above this is as likely to be a percentage as a fraction.
_HIGH = 0.2
_LOWEST_INTEREST = -0.05
_LETTERS = {"k": 1000, "mm?": 10**6}
_MOST_MILLIONS = 1000
_FEWEST_EUROS = 500_000
MOST_PAYMENTS = 365
_PAYMENTS = {"monthly": 12, "m": 12, "quarterly": 4, "q": 4, "weekly": 52, "fortnightly": 26}
_PAYMENTS |= dict.fromkeys(["semiannual", "semiannually", "halfyearly"], 2)
_PAYMENTS |= dict.fromkeys(["annual", "annually", "yearly", "a", "y"], 1)

type Reader = Callable[[Table, str], Any]


def text_column(codes: np.ndarray, labels: list[str]) -> pd.api.extensions.ExtensionArray:
    """The labels spread over the rows, as pandas holds text by default."""
    return pd.Series(labels).array.take(codes)


def fill_or_decline(name: str) -> str:
    """The remedy for a gap in a column."""
    return f"Give one for every loan, or columns={{{name!r}: None}} to leave the column out."


def _sector(table: Table, column: str) -> pd.api.extensions.ExtensionArray:
    return text_column(*keys.buckets(table.cells(column), "sector"))


def with_pools_named(table: Table, bucket: str, options: Options) -> Table:
    """A sector in which no loan has a bucket is one pool, which takes the sector's name."""
    cells = table.cells(bucket)
    if not (cells.texts == "").any():
        return table
    found = names.optional_ranks([c for c in table.columns if c != bucket], "sector")
    sector = options.columns.get("sector", min(found, key=found.__getitem__, default=None))
    if sector is None:
        return table
    labels = pd.Series(cells.by_row(cells.texts))
    by_sector = table.cells(sector)
    sectors = by_sector.by_row(by_sector.texts)
    is_pool = (labels == "").groupby(sectors).transform("all").to_numpy() & (sectors != "")
    if not is_pool.any():
        return table
    pools = quoted_list(list(dict.fromkeys(sectors[is_pool])))
    table.notes.append(f"The loans of {pools} have no {quoted(bucket)}, so each is one bucket.")
    return replace(table, frame=table.frame.assign(**{bucket: np.where(is_pool, sectors, labels)}))


def _borrower(table: Table, column: str) -> pd.api.extensions.ExtensionArray:
    cells = table.cells(column)
    cells.refuse(cells.texts == "", "names no borrower. Fill it in.")
    names_ = text_column(*keys.labels(cells))
    unnamed = cells.by_row(cells.texts.str.lower().isin(PLACEHOLDERS))
    if unnamed.sum() > 1:
        text = (
            f"{quoted(names_[unnamed][0])} under {quoted(column)} names no one, so each of those "
            f"{unnamed.sum():,} loans is read as a borrower of its own. Fill in the borrowers."
        )
        table.warn("borrowers", text)
        names_[unnamed] = [f"{name} ({n})" for n, name in enumerate(names_[unnamed], 1)]
    return names_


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
    table.refuse(column, np.isnan(values), "is missing. Fill it in.")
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
        table.warn("units", text)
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
    """A flag of default gives stage 3. Days past due give IFRS 9's backstops.

    Those are "more than 30 days" in its paragraph 5.5.11, and no later than 90 days in B5.5.37.
    """
    if names.mentions(column, _DAYS_LATE) and not flags.are_flags(table, column):
        table.notes.append(f"Over 30 under {quoted(column)} is stage 2, and from 90 stage 3.")
        days = _complete(table, column)
        return np.select([days >= 90, days > 30], [3, 2], 1)
    cells = table.cells(column)
    is_flag = (
        advice.speaks_of_defaults(column) or not cells.texts.str.lower().str.match(_STAGE).all()
    )
    if is_flag and not names.mentions(column, _STAGE_WORDS) and (flags.as_flags(cells) >= 0).all():
        table.notes.append(f"Loans flagged under {quoted(column)} are in stage 3, and others in 1.")
        return cells.by_row(1 + 2 * flags.as_flags(cells).astype("int64"))
    stages = cells.texts.str.lower().str.extract(_STAGE)[0]
    cells.refuse(stages.isna(), "is not a stage. Write 1, 2 or 3.")
    return cells.by_row(stages.astype("int64"))


def _amortisation(table: Table, column: str) -> pd.api.extensions.ExtensionArray:
    cells: Cells = table.cells(column)
    kinds = cells.texts.map(lambda text: _SCHEDULE.get(names.key(text), ""))
    cells.refuse(kinds == "", "is not a known schedule. Write bullet, linear or annuity.")
    return text_column(cells.codes, list(kinds))


def _undrawn(table: Table, column: str) -> np.ndarray:
    values = np.nan_to_num(numbers(table, column, large=True))
    table.refuse(column, values < 0, "is negative. Correct it.")
    return values


def _ccf(table: Table, column: str) -> np.ndarray:
    """A blank stays, since a loan with nothing undrawn needs none."""
    return units.lgds(table, column, None)


def _asset_class(table: Table, column: str) -> pd.api.extensions.ExtensionArray:
    """An unknown class stays as it is written. It is refused only where it is used."""
    codes, labels = keys.labels(table.cells(column))
    return text_column(codes, list(map(asset_class, labels)))


def _turnover(table: Table, column: str) -> np.ndarray:
    """In millions of euros, as Basel states its limits. A blank means no SME adjustment."""
    values = numbers(table, column, large=True)
    table.refuse(column, values < 0, "is negative. Correct it.")
    letters = (size for letter, size in _LETTERS.items() if names.mentions(column, letter))
    multiple = headings.of_column(column).unit.multiple or next(letters, None)
    typical = units.typical(values[~np.isnan(values)])
    if multiple is None and _MOST_MILLIONS < typical < _FEWEST_EUROS and not table.is_read:
        raise table.error(
            f"{quoted(column)} is typically {typical:,.0f}, in an unknown unit. End its name with "
            "'(millions)' or '(thousands)'."
        )
    if multiple is None and typical >= _FEWEST_EUROS and not table.is_read:
        table.notes.append(f"{quoted(column)} is read in euros, by its size.")
        multiple = 1
    return values * (multiple or 10**6) / 10**6


def _large_financial(table: Table, column: str) -> np.ndarray:
    """A blank is a no."""
    cells = table.cells(column)
    values = flags.as_flags(cells).mask(cells.texts == "", 0)
    cells.refuse(values.isna(), "is neither yes nor no. Write 1 or 0.")
    return cells.by_row(values == 1)


def _payments_per_year(table: Table, column: str) -> np.ndarray:
    cells = table.cells(column)
    words = cells.texts.map(lambda text: _PAYMENTS.get(names.key(text), text or np.nan))
    counts = pd.to_numeric(words.astype(object), errors="coerce")
    is_count = counts.between(1, MOST_PAYMENTS) & (counts % 1 == 0)
    if "frequency" in column.lower() and cells.texts.str.isdigit().any():
        raise table.error(
            f"The numbers under {quoted(column)} may be months apart or payments a year. If they "
            "are payments a year, rename the column payments_per_year."
        )
    cells.refuse(~is_count & (cells.texts != ""), "is no number of payments a year, such as 12.")
    return cells.by_row(counts.astype(float))


def of_performing(
    reader: Reader, table: Table, column: str, defaulted: np.ndarray, usual: Any
) -> Any:
    """A column that loans in default need not have. Those get the `usual` value if it is faulty."""
    if defaulted.any():
        try:
            reader(replace(table, notes=[]), column)
        except DataError:
            values = np.full(len(defaulted), usual, object if isinstance(usual, str) else float)
            if not defaulted.all():
                values[~defaulted] = reader(table.rows(~defaulted), column)
            return values
    return reader(table, column)


#: What a loan in default has where its cell is blank or faulty.
IN_DEFAULT = {"pd": 1.0, "interest_rate": 0.0, "amortisation": "bullet", "payments_per_year": 1.0}
READERS: dict[str, Reader] = {
    "stage": _stage,
    "sector": _sector,
    "borrower": _borrower,
    "pd": _pd,
    "interest_rate": _interest_rate,
    "amortisation": _amortisation,
    "payments_per_year": _payments_per_year,
    "undrawn": _undrawn,
    "ccf": _ccf,
    "asset_class": _asset_class,
    "turnover": _turnover,
    "large_financial": _large_financial,
}
