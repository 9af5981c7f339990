"""A table of loans."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.data import loan_terms
from creditbayes.data.dataset import check_bucket_count
from creditbayes.data.files.sources import Tabular, open_table
from creditbayes.data.options import Columns, Options
from creditbayes.data.tables import keys, names
from creditbayes.data.tables.numbers import numbers
from creditbayes.data.tables.table import Table, first_repeat
from creditbayes.data.tables.units import lgds
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import (
    DataError,
    NoteKind,
    check_choice,
    doubt,
    note_attrs,
    notes_in,
    of_kind,
)

_OURS = ("loan_id", "exposure", "bucket", "lgd", "maturity")
_LONGEST_MATURITY = 100


def read_portfolio(
    source: Tabular,
    columns: Columns | None = None,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read loans: `exposure` and, where given, `bucket`, `lgd` and `maturity` in years.

    Also where given: `sector`, `borrower`, `pd` and `interest_rate` as fractions, `stage` and
    `amortisation`. One of these that cannot be read is left out unless `columns` names it, and
    `attrs["unreadable"]` maps its name to the error's message.

    The index is the loan id if there is one, else a DataFrame's own index or a file's row number.
    `attrs["notes"]` lists the assumptions, one a line. The options are those of `read`.
    """
    options = Options(
        {} if columns is None else columns, sheet=sheet, decimal=decimal, encoding=encoding
    )
    if isinstance(source, pd.Series) and names.role_of(str(source.name)) != "exposure":
        source = source.rename("exposure")
    table = open_table(source, options)
    earlier = source.attrs if isinstance(source, pd.DataFrame) else {}
    table = replace(table, is_read="unreadable" in earlier)
    roles = _roles(table, options)
    table = keys.without_totals(table, None, roles.get("bucket"))
    readers = {"exposure": _exposure, "bucket": _bucket, "lgd": _lgd, "maturity": _maturity}
    values = {name: reader(table, roles[name]) for name, reader in readers.items() if name in roles}
    if _only_names_borrowers(table, roles, options):
        roles.setdefault("borrower", roles.pop("loan_id"))
    index = _index(table, roles.get("loan_id"))
    terms, unreadable = _terms(table, roles, options)
    loans = pd.DataFrame(values | terms, index=index)
    if isinstance(source, pd.DataFrame) and "loan_id" not in roles:
        loans.index.names = source.index.names
    if unused := [column for column in table.columns if column not in roles.values()]:
        table.notes.append(f"Left out the columns {quoted_list(unused)}.")
    doubts = of_kind(notes_in(earlier), NoteKind.DOUBT) if table.is_read else []
    loans.attrs |= note_attrs([*doubts, *table.notes])
    still = {name: why for name, why in earlier.get("unreadable", {}).items() if name not in loans}
    loans.attrs["unreadable"] = still | unreadable
    return loans


def _only_names_borrowers(table: Table, roles: dict[str, str], options: Options) -> bool:
    """Whether the only id is the borrower's, and repeats."""
    if "loan_id" not in roles or "loan_id" in options.columns:
        return False
    column = roles["loan_id"]
    if not names.optional_ranks([column], "borrower"):
        return False
    return first_repeat(keys.labels(table.cells(column))[0]) is not None


def _terms(
    table: Table, roles: dict[str, str], options: Options
) -> tuple[dict[str, Any], dict[str, str]]:
    """The optional columns, and the errors of those that are left out. `roles` gains them."""
    terms = {}
    unreadable = {}
    for name, reader in loan_terms.READERS.items():
        if options.columns.get(name, "") is None:
            continue
        attempt = replace(table, notes=[])
        try:
            if name not in roles:
                taken = [column for role, column in roles.items() if role != "loan_id"]
                free = [column for column in table.columns if column not in taken]
                roles |= names.best_of(attempt, name, names.optional_ranks(free, name))
            if name in roles:
                terms[name] = reader(attempt, roles[name])
        except DataError as error:
            if name in options.columns:
                raise
            unreadable[name] = str(error)
            text = f"Left out the loans' {name}. {error} columns={{{name!r}: None}} ignores it."
            attempt = replace(attempt, notes=[doubt(text)])
        table.notes.extend(attempt.notes)
    return terms, unreadable


def _roles(table: Table, options: Options) -> dict[str, str]:
    for name in options.columns:
        check_choice("key of columns", name, (*_OURS, *loan_terms.READERS))
    names.check_present(table.columns, options.named_columns)
    roles = names.assign(table, options.columns, _OURS)
    if "exposure" not in roles:
        raise table.error(
            f"No column holds the exposure. The columns are {quoted_list(table.columns)}. "
            "Name it, as in columns={'exposure': 'Drawn'}."
        )
    return roles


def _index(table: Table, column: str | None) -> pd.Index:
    if column is None:
        return table.frame.index.rename("row") if table.place == "row" else table.frame.index
    ids = table.frame[column]
    if isinstance(ids.dtype, pd.StringDtype):
        ids = ids.str.strip().replace("", None)
    _refuse(table, column, ids.isna().to_numpy(), "is empty. Give every loan its id.")
    if repeat := first_repeat(pd.factorize(ids)[0]):
        raise DataError(
            f"{table.where(repeat[1])}: {quoted(column)} {quoted(ids.iloc[repeat[1]])} is a "
            f"duplicate of {table.row(repeat[0])}. Remove one or add them up; or give "
            "columns={'loan_id': None} to treat the rows as loans that default separately."
        )
    return pd.Index(ids, name="loan_id")


def _exposure(table: Table, column: str) -> np.ndarray:
    values = numbers(table, column)
    _refuse(table, column, np.isnan(values), "is missing. Fill it in, or remove the loan.")
    _refuse(table, column, values < 0, "is negative. Correct it, or remove the loan.")
    if not values.any():
        raise table.error(f"Every {quoted(column)} is zero. At least one must be positive.")
    if len(values) > 4 and np.ptp(values[:-1]) and np.isclose(values[-1], values[:-1].sum(), 1e-9):
        text = (
            f"The last exposure ({table.row(-1)}) equals the sum of the others but is read as a "
            "loan; remove it if it is a total."
        )
        table.notes.append(doubt(text))
    return values


def _bucket(table: Table, column: str) -> pd.api.extensions.ExtensionArray:
    cells = table.cells(column)
    check_bucket_count(cells.texts.nunique())
    return loan_terms.text_column(*keys.buckets(cells))


def _lgd(table: Table, column: str) -> np.ndarray:
    values = lgds(table, column, None)
    _refuse(table, column, np.isnan(values), f"is missing. {_fill_or_decline('lgd')}")
    return values


def _maturity(table: Table, column: str) -> np.ndarray:
    try:
        values = numbers(table, column)
    except DataError as error:
        raise DataError(
            f"{error} A maturity is the years left. {_fill_or_decline('maturity')}"
        ) from None
    if unit := re.search("month|day", column, re.IGNORECASE):
        values = values / {"month": 12, "day": 365}[unit[0].lower()]
        table.notes.append(f"{quoted(column)} is converted from {unit[0].lower()}s to years.")
    _refuse(table, column, np.isnan(values), f"is missing. {_fill_or_decline('maturity')}")
    _refuse(
        table,
        column,
        (values < 0) | (values > _LONGEST_MATURITY),
        f"is outside 0 to {_LONGEST_MATURITY} years. Give the years that the loan has left.",
    )
    return values


def _fill_or_decline(name: str) -> str:
    return f"Give one for every loan, or columns={{{name!r}: None}} to leave the column out."


def _refuse(table: Table, column: str, faulty: np.ndarray, problem: str) -> None:
    for at in np.flatnonzero(faulty)[:1]:
        raise DataError(f"{table.where(at)}: {quoted(column)} {problem}")
