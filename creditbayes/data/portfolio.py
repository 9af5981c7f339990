"""A table of loans."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.data import doubts, loan_terms, maturities
from creditbayes.data.dataset import check_bucket_count
from creditbayes.data.files.sources import Tabular, as_pandas, open_table
from creditbayes.data.options import Columns, Options
from creditbayes.data.tables import advice, grades, headings, keys, names, stated, totals
from creditbayes.data.tables.numbers import is_numeric, numbers
from creditbayes.data.tables.table import Table, first_repeat
from creditbayes.data.tables.units import lgds
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import (
    DataError,
    NoteKind,
    check_choice,
    doubt,
    kind_of,
    note_attrs,
    notes_in,
)

_OURS = ("loan_id", "exposure", "bucket", "lgd", "maturity")
_LONGEST_MATURITY = 100
_LABELLING_COLUMNS = 3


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
    source = as_pandas(source)
    if isinstance(source, pd.Series) and names.role_of(str(source.name)) != "exposure":
        source = source.rename("exposure")
    table = open_table(source, options, partial(_spare, options=options))
    earlier = source.attrs if isinstance(source, pd.DataFrame) else {}
    table = replace(table, is_read="unreadable" in earlier)
    roles = _roles(table, options)
    table = _without_totals(table, roles)
    _doubt_currencies(table, roles, options)
    readers = {"exposure": _exposure, "bucket": _bucket, "lgd": _lgd, "maturity": _maturity}
    values = {name: reader(table, roles[name]) for name, reader in readers.items() if name in roles}
    if _only_names_borrowers(table, roles, options):
        roles.setdefault("borrower", roles.pop("loan_id"))
    index = _index(table, roles.get("loan_id"))
    if table.is_read:  # its doubts were raised, or settled, in the words of the first table
        table.notes[:] = [note for note in table.notes if kind_of(note) is not NoteKind.DOUBT]
    terms, unreadable = _terms(table, roles, options)
    loans = pd.DataFrame(values | terms, index=index)
    _doubt_defaulted(table, loans)
    if isinstance(source, pd.DataFrame) and "loan_id" not in roles:
        loans.index.names = source.index.names
    kept = {*roles.values(), *loans.index.names}
    if unused := [column for column in table.columns if column not in kept]:
        table.notes.append(f"Left out the columns {quoted_list(unused)}.")
    known = notes_in(earlier) if table.is_read else []
    loans.attrs |= note_attrs([*known, *table.notes])
    still = {name: why for name, why in earlier.get("unreadable", {}).items() if name not in loans}
    loans.attrs["unreadable"] = still | unreadable
    doubts.warn(table.notes, known=known)
    return loans


def _spare(head: Table, options: Options) -> tuple[list[str], list[str]]:
    """The columns that say nothing of a loan, and could not label a total either."""
    needed = {*_roles(head, options).values(), *_labelling(head, {}), head.columns[0]}
    spare = [
        column
        for column in head.columns
        if column not in needed
        and not names.is_loan_term(column)
        and not _is_currency(head, column)
    ]
    return spare, [f"Left out the columns {quoted_list(spare)}."] if spare else []


def _labelling(table: Table, roles: dict[str, str]) -> list[str]:
    """The columns in which a row could be called a total."""
    texts = [c for c in table.columns if c != roles.get("exposure") and not is_numeric(table, c)]
    named = [roles[name] for name in ("loan_id", "bucket") if name in roles]
    found = dict.fromkeys([table.columns[0], *named, *texts[:_LABELLING_COLUMNS]])
    return [column for column in found if table.frame[column].dtype.kind == "O"]


def _without_totals(table: Table, roles: dict[str, str]) -> Table:
    table = totals.without_totals(table, None, roles.get("bucket"))
    amounts = numbers(replace(table, notes=[]), roles["exposure"])
    return totals.without_subtotals(table, amounts, _labelling(table, roles))


def _is_currency(table: Table, column: str) -> bool:
    if names.optional_ranks([column], "currency"):
        return True
    texts = table.rows(slice(1000)).cells(column).texts
    are_codes = texts.str.fullmatch("[A-Z]{3}").all()
    return bool(are_codes) and any(headings.currency_in(text) == text for text in texts)


def _doubt_currencies(table: Table, roles: dict[str, str], options: Options) -> None:
    """Exposures are added up, so they must be in one currency."""
    exposure = roles["exposure"]
    if options.columns.get("currency", "") is None:
        return
    found = {headings.currency_in(text) for text in table.formats(exposure)} - {""}
    place = "their number formats show"
    free = [column for column in table.columns if column not in roles.values()]
    columns = (
        [roles["currency"]] if "currency" in roles else [c for c in free if _is_currency(table, c)]
    )
    if columns and len(found) < 2 and stated.unit(table, exposure).money in ("", "amount"):
        found = set(table.cells(columns[0]).texts.str.upper()) - {""}
        place = f"{quoted(columns[0])} holds"
    if len(found) > 1:
        text = (
            f"The amounts under {quoted(exposure)} are added up as they stand, but {place} several "
            f"currencies: {quoted_list(sorted(found))}. Convert them to one; if they are in one "
            "already, give columns={'currency': None}."
        )
        table.notes.append(doubt(text))


def _doubt_defaulted(table: Table, loans: pd.DataFrame) -> None:
    """A grade such as D holds loans in default, unless their own PD or stage already says so."""
    if "bucket" not in loans or "pd" in loans or "stage" in loans:
        return
    labels = list(loans["bucket"].unique())
    for label in [label for label in labels if grades.is_defaulted(label, labels)][:1]:
        text = (
            f"The loans of grade {quoted(label)} are read as live, but seem to be in default "
            "already. If they are, remove them."
        )
        table.notes.append(doubt(text))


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
        check_choice("key of columns", name, (*_OURS, *loan_terms.READERS, "currency"))
    names.check_present(table.columns, options.named_columns)
    roles = names.assign(table, options.columns, _OURS)
    for role in ("exposure", "bucket", "maturity"):
        found = names.further(table, role, roles.values())
        if (
            role not in (*roles, *options.columns)
            and len(found) == 1
            and _is_sound(table, role, found[0])
        ):
            names.take(table, roles, role, found[0])
    if "exposure" not in roles:
        amounts = [
            c
            for c in advice.unused(table, roles)
            if is_numeric(table, c) and not names.optional_ranks([c], "pd")
        ]
        raise table.error(
            f"No column holds the exposure. {advice.naming(table, 'exposure', amounts)}"
        )
    return roles


def _is_sound(table: Table, role: str, column: str) -> bool:
    """Whether an optional column with an unusual name can be read. If not, it is left out."""
    if role == "exposure":
        return True
    try:
        rows = totals.without_totals(replace(table, notes=[]), None, None)
        (_bucket if role == "bucket" else _maturity)(rows, column)
    except DataError as error:
        table.notes.append(doubt(f"Left out {quoted(column)}, which could be the {role}. {error}"))
        return False
    return not names.is_pivot_label(column)


def _index(table: Table, column: str | None) -> pd.Index:
    if column is None:
        return table.frame.index.rename("row") if table.place == "row" else table.frame.index
    ids = table.frame[column]
    if pd.api.types.infer_dtype(ids) == "string":
        ids = ids.str.strip()
        ids = ids.mask(ids == "")
    _refuse(table, column, ids.isna().to_numpy(), "is empty. Give every loan its id.")
    if repeat := first_repeat(pd.factorize(ids)[0]):
        raise DataError(
            f"{table.where(repeat[1])}: {quoted(column)} {quoted(ids.iloc[repeat[1]])} is a "
            f"duplicate of {table.row(repeat[0])}. Remove one or add them up; or give "
            "columns={'loan_id': None} to treat the rows as loans that default separately."
        )
    return pd.Index(ids, name="loan_id")


def _exposure(table: Table, column: str) -> np.ndarray:
    values = numbers(table, column, large=True)
    _refuse(table, column, np.isnan(values), "is missing. Fill it in, or remove the loan.")
    _refuse(table, column, values < 0, "is negative. Correct it, or remove the loan.")
    if not values.any():
        raise table.error(f"Every {quoted(column)} is zero. At least one must be positive.")
    totals.doubt_unlabelled(table, column, values)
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
        values = maturities.in_years(table, column)
    except DataError as error:
        raise DataError(
            f"{error} A maturity is the years left. {_fill_or_decline('maturity')}"
        ) from None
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
