"""How the cells of each column of a table of loans are read."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.data.columns import names, units
from creditbayes.data.columns.roles import OPEN, ROLES
from creditbayes.data.dataset import check_bucket_count
from creditbayes.data.loans import amounts, maturities
from creditbayes.data.options import Options
from creditbayes.data.tables import keys, totals
from creditbayes.data.tables.numbers import are_flags, as_flags, numbers
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted, quoted_list

_STAGE = r"^(?:(?:ifrs ?9 ?)?(?:stage|stufe|s)[-_ ]*)?0?([123])(?:[.,]0+)?$"
_SCHEDULES = {
    "bullet": "bullet interestonly atmaturity endfällig infine aflossingsvrij",
    "linear": "linear straightline equalprincipal constantprincipal lineair linéaire lineal",
    "annuity": "annuity levelpayment french annuität annuïteit annuité",
}
_SCHEDULE = {word: kind for kind, words in _SCHEDULES.items() for word in words.split()}
PLACEHOLDERS = ("n/a", "na", "n.a.", "#n/a", "nan", "none", "null", "unknown", "-", "?", "tbd")
_SHORTER = r"monthly|quarterly|daily|(?:per|a) (?:month|quarter|day)|p m"
_NOT_YEARLY = {"interest_rate": _SHORTER, "pd": rf"{_SHORTER}|(?:[2-9]|10) ?y\w*|[136] ?m\w*"}
MOST_PAYMENTS = 365
_PAYMENTS = {"monthly": 12, "m": 12, "quarterly": 4, "q": 4, "weekly": 52, "fortnightly": 26}
_PAYMENTS |= dict.fromkeys(["semiannual", "semiannually", "halfyearly"], 2)
_PAYMENTS |= dict.fromkeys(["annual", "annually", "yearly", "a", "y"], 1)

type Reader = Callable[[Table, str], Any]
type Labels = pd.api.extensions.ExtensionArray

# Basel's asset classes, in their usual spellings and as the EU's reporting templates name them.
_SPELLINGS = {
    "hvcre": "hvcre|highvolatility(?:commercialrealestate|cre)",
    "corporate": "corp|(?:large|general|other|sme)?corporate|sme|speciali[sz]edlending|corporates?"
    "(?:ofwhich)?(?:other|loan|(?:non)?sme|general|large(?:corporate)?|speciali[sz]edlending)",
    "sovereign": "sovereign|government|centralgovernments?(?:(?:and|or)centralbank)?",
    "bank": "bank|(?:financial)?institution",
    "residential_mortgage": "(?:retail)?(?:residential)?mortgage|residential(?:realestate)?|rre|"
    "homeloan|retail(?:sme|nonsme)?securedby(?:residential)?"
    "(?:immovable|realestate)(?!.*commercial).*",
    "qualifying_revolving": "(?:retail)?qualifyingrevolving(?:retail(?:exposure)?)?|qrre?|"
    "(?:credit)?card",
    "other_retail": "(?:otherretail|retailother)(?:(?:non)?sme)?|consumer(?:loan)?|personalloan|"
    "retailsme|smeretail",
}


def _spread(codes: np.ndarray, labels: list[str] | pd.Index) -> Labels:
    """The labels spread over the rows, as pandas holds text by default."""
    return pd.Series(labels).array.take(codes)


def _exposure(table: Table, column: str) -> np.ndarray:
    values = amounts.read(table, column, "exposure")
    table.refuse(column, np.isnan(values), "is missing. Fill it in, or remove the loan.")
    if not values.any() and not names.named(table.columns, "undrawn"):
        raise table.error(f"Every {quoted(column)} is zero. At least one must be positive.")
    totals.warn_unlabelled(table, column, values)
    return values


def _bucket(table: Table, column: str) -> Labels:
    cells = table.cells(column)
    check_bucket_count(cells.texts.nunique())
    return _spread(*keys.buckets(cells))


def with_pools_named(table: Table, bucket: str, options: Options) -> Table:
    """A sector in which no loan has a bucket is one pool, which takes the sector's name."""
    cells = table.cells(bucket)
    found = names.named([column for column in table.columns if column != bucket], "sector")
    sector = options.columns.get("sector", found[0] if found else None)
    if sector is None or not (cells.texts == "").any():
        return table
    labels = pd.Series(cells.rows)
    sectors = table.cells(sector).rows
    is_pool = (labels == "").groupby(sectors).transform("all").to_numpy() & (sectors != "")
    if not is_pool.any():
        return table
    pools = quoted_list(list(dict.fromkeys(sectors[is_pool])))
    table.notes.append(f"The loans of {pools} have no {quoted(bucket)}, so each is one bucket.")
    return replace(table, frame=table.frame.assign(**{bucket: np.where(is_pool, sectors, labels)}))


def _borrower(table: Table, column: str) -> Labels:
    cells = table.cells(column)
    cells.refuse(cells.texts == "", "names no borrower. Fill it in.")
    found = _spread(*keys.labels(cells))
    unnamed = cells.by_row(cells.texts.str.lower().isin(PLACEHOLDERS))
    if unnamed.sum() > 1:
        table.warn(
            "borrowers",
            f"{quoted(found[unnamed][0])} under {quoted(column)} names no one, so each of those "
            f"{unnamed.sum():,} loans is read as a borrower of its own. Fill in the borrowers.",
        )
        found[unnamed] = [f"{name} ({n})" for n, name in enumerate(found[unnamed], 1)]
    return found


def _share(table: Table, column: str, role: str) -> np.ndarray:
    if role in _NOT_YEARLY and names.mentions(column, _NOT_YEARLY[role]):
        raise table.error(f"{quoted(column)} is not a yearly rate. Convert it, and rename it.")
    return units.Figures(table, column, role, numbers(table, column)).converted()


def _stage(table: Table, column: str) -> np.ndarray:
    """A flag of default gives stage 3. Days past due give IFRS 9's backstops."""
    if names.mentions(column, "dpd|days") and not are_flags(table, column):
        table.notes.append(f"Over 30 under {quoted(column)} is stage 2, and from 90 stage 3.")
        days = numbers(table, column)
        table.refuse(column, np.isnan(days), "is missing. Fill it in.")
        return np.select([days >= 90, days > 30], [3, 2], 1)
    cells = table.cells(column)
    stages = cells.texts.str.lower().str.extract(_STAGE)[0]
    is_flag = names.speaks_of(column, "defaults") or stages.isna().any()
    is_staging = names.mentions(column, r"\w*(?:stage|stufe|staging)\w*")
    if is_flag and not is_staging and (as_flags(cells) >= 0).all():
        table.notes.append(f"Loans flagged under {quoted(column)} are in stage 3, and others in 1.")
        return cells.by_row(1 + 2 * as_flags(cells).astype("int64"))
    cells.refuse(stages.isna(), "is not a stage. Write 1, 2 or 3.")
    return cells.by_row(stages.astype("int64"))


def are_closed(table: Table, column: str) -> np.ndarray:
    """Whether each loan is off the book: by its label, by a flag, or by a date for that."""
    cells = table.cells(column)
    if are_flags(table, column):
        return cells.by_row(as_flags(cells) == int(not names.mentions(column, OPEN)))
    if keys.is_dated(table, column):
        return cells.rows != ""
    return cells.by_row(cells.texts.map(re.compile(ROLES["status"].cells, re.I).fullmatch).notna())


def _amortisation(table: Table, column: str) -> Labels:
    cells = table.cells(column)
    kinds = cells.texts.map(lambda text: _SCHEDULE.get(names.key(text), ""))
    cells.refuse(kinds == "", "is not a known schedule. Write bullet, linear or annuity.")
    return _spread(cells.codes, list(kinds))


def _asset_class(table: Table, column: str) -> Labels:
    """An unknown class stays as it is written. It is refused only where it is used."""
    codes, labels = keys.labels(table.cells(column))
    return _spread(codes, list(map(asset_class, labels)))


def _large_financial(table: Table, column: str) -> np.ndarray:
    cells = table.cells(column)
    values = as_flags(cells).mask(cells.texts == "", 0)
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


def read(table: Table, column: str, role: str, reader: Reader, defaulted: np.ndarray) -> Any:
    """A role's values. Loans in default get the usual ones, if theirs are blank or faulty."""

    def complete(rows: Table, column: str) -> Any:
        values = reader(rows, column)
        if role in _COMPLETE:
            remedy = (
                f"Give one for every loan, or columns={{{role!r}: None}} to leave the column out."
            )
            rows.refuse(column, np.isnan(values), f"is missing. {remedy}")
        return values

    if (
        role not in _IN_DEFAULT
        or not defaulted.any()
        or table.attempt(complete, column) is not None
    ):
        return complete(table, column)
    values = np.full(len(defaulted), _IN_DEFAULT[role], object if role == "amortisation" else float)
    if not defaulted.all():
        values[~defaulted] = complete(table.rows(~defaulted), column)
    return values


_COMPLETE = ("lgd", "maturity", "pd", "interest_rate")
_IN_DEFAULT = {"pd": 1, "interest_rate": 0, "amortisation": "bullet", "payments_per_year": 1}
_IN_DEFAULT["maturity"] = 0
#: In the order of the result's columns.
READERS: dict[str, Reader] = {
    "exposure": _exposure,
    "bucket": _bucket,
    "lgd": partial(_share, role="lgd"),
    "maturity": maturities.years,
    "sector": lambda table, column: _spread(*keys.buckets(table.cells(column), "sector")),
    "borrower": _borrower,
    "pd": partial(_share, role="pd"),
    "interest_rate": partial(_share, role="interest_rate"),
    "stage": _stage,
    "amortisation": _amortisation,
    "payments_per_year": _payments_per_year,
    "undrawn": lambda table, column: np.nan_to_num(amounts.read(table, column, "undrawn")),
    "ccf": partial(_share, role="ccf"),
    "asset_class": _asset_class,
    "turnover": partial(amounts.read, role="turnover"),
    "large_financial": _large_financial,
}


def asset_class(text: str) -> str:
    """The class that a name stands for. An unknown one stays as it is."""
    singular = names.key(text).removesuffix("s")
    return next((name for name, form in _SPELLINGS.items() if re.fullmatch(form, singular)), text)
