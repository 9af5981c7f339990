"""A table of loans."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.data import raising
from creditbayes.data.columns import advice, headings, names, stated, units
from creditbayes.data.dataset import ONLY_BUCKET, check_bucket_count
from creditbayes.data.files.sources import Tabular, as_pandas, open_table
from creditbayes.data.loans import checks, maturities, reporting, terms
from creditbayes.data.loans.reporting import Day
from creditbayes.data.loans.terms import fill_or_decline
from creditbayes.data.options import Columns, Options
from creditbayes.data.tables import keys, totals
from creditbayes.data.tables.numbers import has_percent_signs, is_numeric, numbers, sampled
from creditbayes.data.tables.table import Table, first_repeat
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import DataError, check_choice
from creditbayes.notes import Note, note_attrs, notes_in, warning

_OURS = ("loan_id", "exposure", "bucket", "lgd", "maturity")
_ORDER = ("sector", "borrower", "pd", "interest_rate")
_LABELLING_COLUMNS = 3


def read_portfolio(
    source: Tabular,
    columns: Columns | None = None,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    as_of: Day | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Read a table of loans.

    An optional column that cannot be read is left out with a warning, unless `columns` names it.
    `.attrs["unreadable"]` then maps its name to the message.

    Parameters
    ----------
    source : path or DataFrame
        A CSV, Excel or Parquet file, or a table.
    columns : mapping, optional
        Our column names mapped to the table's, as in `{"period": "Yr"}`. A value of None stops a
        column from being recognised.
    sheet : str or int, optional
        The sheet of a workbook, by name or by number from 1.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers do not show it.
    encoding : str, optional
        The code page of a text file that is not Unicode.
    as_of : date or str, optional
        The reporting date, at which every figure on these loans starts. It turns `maturity_date`
        into years left. Of rows for several dates, it keeps that one's. By default it is that of a
        column with one date.
    dayfirst : bool, optional
        Whether 01/04/1991 is in April, where the dates do not show it.

    Returns
    -------
    DataFrame
        `exposure`, and where given: `bucket`, `lgd`, `maturity`, `sector`, `borrower`, `pd`,
        `interest_rate`, `stage`, `amortisation`, `payments_per_year`, `undrawn`, `ccf`,
        `asset_class`, `turnover`, `large_financial`, and `as_of` as a number such as 20241231. The
        index is the loan id, or else the table's own index or the file's row number.
        `.attrs["notes"]` lists the assumptions.

    Examples
    --------
    >>> list(cb.read_portfolio(pd.DataFrame({"EAD": [5e6, 2e5], "Rating": ["BB", "B"]})))
    ['exposure', 'bucket']
    """
    options = Options.among(locals())
    source = as_pandas(source)
    if isinstance(source, pd.Series) and names.role_of(str(source.name)) != "exposure":
        source = source.rename("exposure")
    table = open_table(source, options)
    earlier = source.attrs if isinstance(source, pd.DataFrame) else {}
    table = replace(table, is_read="unreadable" in earlier)
    roles = _roles(table, options)
    table = _without_totals(table, roles)
    said = len(table.notes)
    table, day = reporting.at_one_date(table, roles, options, as_of)
    on_dates = table.notes[said:]  # Tables of several dates may have been joined since.
    checks.warn_currencies(table, roles, options)
    if "bucket" in roles:
        table = terms.with_pools_named(table, roles["bucket"], options)
    readers = {"exposure": _exposure, "bucket": _bucket, "lgd": _lgd}
    values = {name: reader(table, roles[name]) for name, reader in readers.items() if name in roles}
    if _only_names_borrowers(table, roles, options):
        roles.setdefault("borrower", roles.pop("loan_id"))
    index = _index(table, roles.get("loan_id"))
    optional, unreadable = _terms(table, roles, options)
    defaulted = np.broadcast_to(optional.get("stage", 1) == 3, len(index))
    if (years := maturities.of_loans(table, roles, options, day, defaulted)) is not None:
        values["maturity"] = maturities.not_overdue(table, years, defaulted)
    if table.is_read:  # its warnings were raised, or settled, in the words of the first table
        table.notes[:] = [
            note for note in table.notes if Note.of(note).level == "note" or note in on_dates
        ]
    in_order = {name: optional[name] for name in _ORDER if name in optional}
    loans = _with_undrawn(table, roles, options, pd.DataFrame(values | in_order | optional, index))
    checks.warn_defaulted(table, loans)
    if not table.is_read:
        settled = {**dict.fromkeys(unreadable), **options.columns}
        every = readers | {"maturity": maturities.years} | terms.READERS
        checks.warn_once(table, roles, settled, loans, every)
    if as_of is None:
        day = reporting.of_figures(table, roles, options, day)
    if day is not None:
        loans["as_of"] = reporting.as_number(day)
    if isinstance(source, pd.DataFrame) and "loan_id" not in roles:
        loans.index.names = source.index.names
    kept = {*roles.values(), *loans.index.names}
    if unused := [column for column in table.given_columns or table.columns if column not in kept]:
        table.notes.append(f"Left out the columns {quoted_list(unused)}.")
    known = notes_in(earlier) if table.is_read else []
    loans.attrs |= note_attrs([*known, *table.notes])
    still = {name: why for name, why in earlier.get("unreadable", {}).items() if name not in loans}
    loans.attrs["unreadable"] = still | unreadable
    loans.attrs["columns"] = earlier.get("columns") or table.account(
        _with_units(table, roles, loans)
    )
    raising.warn_of(table.notes, known=known)
    return loans


def _with_units(table: Table, roles: dict[str, str], loans: pd.DataFrame) -> dict[str, str]:
    """The roles in use, each with the unit that its column was read in, and whether it says so."""
    head = replace(table.rows(slice(1000)), notes=[])
    found = {}
    for role, column in roles.items():
        unit = stated.unit(head, column).suffix if role == "exposure" else ""
        if role in loans and role in ("lgd", "pd", "interest_rate", "maturity"):
            raw = sampled(head, column).sum()
            scale = round(raw / (loans[role].head(1000).sum() or np.inf)) or 1
            scale *= 100 if has_percent_signs(head, column) else 1
            words = (headings.TIME_WORDS if role == "maturity" else units.WORDS).get(scale, "")
            is_guessed = role != "maturity" and not units.is_marked(head, column)
            unit = f" ({words}{', by its size' * is_guessed})" if words and raw else ""
        if role in loans or role not in terms.READERS:
            found[role + unit] = column
    return found


def at_default(loans: pd.DataFrame) -> np.ndarray:
    """Each loan's `exposure` + `ccf` × `undrawn`."""
    drawn = loans["exposure"].to_numpy(float)
    if "undrawn" not in loans or "ccf" not in loans:
        return drawn
    return drawn + (loans["ccf"] * loans["undrawn"]).fillna(0).to_numpy()


def _with_undrawn(
    table: Table, roles: dict[str, str], options: Options, loans: pd.DataFrame
) -> pd.DataFrame:
    """Notes on the undrawn amounts. They go if the exposure is that at default already."""
    if "undrawn" not in loans or table.is_read:
        return loans
    column = quoted(roles["undrawn"])
    if checks.is_at_default(roles["exposure"]) and "undrawn" not in options.columns:
        table.notes.append(
            f"{quoted(roles['exposure'])} is taken to include {column}. To add that, give "
            f"columns={{'undrawn': {column}}}."
        )
        return loans.drop(columns=["undrawn", "ccf"], errors="ignore")
    lacking = (loans["undrawn"] > 0).to_numpy() & np.isnan(np.asarray(loans.get("ccf", np.nan)))
    for at in np.flatnonzero(lacking)[:1]:
        text = (
            f"{loans['undrawn'][lacking].sum():,.10g} under {column} is left out of the exposure "
            f"for want of a credit conversion factor, first in {table.row(at)}. Give it in a "
            "column ccf. If the exposure includes it, give columns={'undrawn': None}."
        )
        table.warn("undrawn", text)
    if "ccf" in loans:
        table.notes.append("The exposure at default is exposure + ccf × undrawn.")
    return loans


def _labelling(table: Table, roles: dict[str, str]) -> list[str]:
    """The columns in which a row could be called a total."""
    texts = [c for c in table.columns if c != roles.get("exposure") and not is_numeric(table, c)]
    named = [roles[name] for name in ("loan_id", "bucket") if name in roles]
    found = dict.fromkeys([table.columns[0], *named, *texts[:_LABELLING_COLUMNS]])
    return [column for column in found if table.frame[column].dtype.kind == "O"]


def _without_totals(table: Table, roles: dict[str, str]) -> Table:
    labelled = totals.labelled(table, None, roles.get("bucket"))
    is_loan = np.zeros_like(labelled)
    if labelled.any() and "loan_id" in roles:  # A loan whose grade is "all" still has its id.
        rows = np.flatnonzero(labelled)
        ids = table.rows(labelled).cells(roles["loan_id"])
        labelled[rows] = ids.by_row((ids.texts == "") | ids.texts.map(totals.is_summary))
        is_banks = any(names.optional_ranks(table.columns, "sector"))
        if is_banks and "bucket" in roles:
            is_pool = table.frame[roles["bucket"]].iloc[rows] == ONLY_BUCKET
            is_loan[rows] = ~labelled[rows] & is_pool
    return totals.only_loans(table, roles["exposure"], labelled, _labelling(table, roles), is_loan)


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
    found: dict[str, Any] = {}
    unreadable = {}
    for name, reader in terms.READERS.items():
        if options.columns.get(name, "") is None:
            continue
        attempt = replace(table, notes=[])
        try:
            if name not in roles:
                shared = ("loan_id", *(["sector", "bucket"] if name == "asset_class" else []))
                taken = [column for role, column in roles.items() if role not in shared]
                free = [column for column in table.columns if column not in taken]
                roles |= names.best_of(attempt, name, names.optional_ranks(free, name))
            if name in roles and name in terms.IN_DEFAULT and "stage" in found:
                usual = found["stage"] == 3, terms.IN_DEFAULT[name]
                found[name] = terms.of_performing(reader, attempt, roles[name], *usual)
            elif name in roles:
                found[name] = reader(attempt, roles[name])
        except DataError as error:
            if name in options.columns:
                raise
            unreadable[name] = str(error)
            text = f"Left out the loans' {name}. {error} columns={{{name!r}: None}} ignores it."
            attempt = replace(attempt, notes=[warning("unreadable-column", text)])
        table.notes.extend(attempt.notes)
    return found, unreadable


def _roles(table: Table, options: Options) -> dict[str, str]:
    for name in options.columns:
        check_choice(
            "key of columns",
            name,
            (*_OURS, *terms.READERS, "currency", "as_of", "maturity_date"),
        )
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
            if is_numeric(table, c)
            and checks.role_mentioned(c) in (None, "exposure")
            and not names.mentions(c, advice.NO_FIGURES)
        ]
        amounts.sort(key=lambda column: not checks.role_mentioned(column))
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
        (_bucket if role == "bucket" else maturities.years)(rows, column)
    except DataError as error:
        text = f"Left out {quoted(column)}, which could be the {role}. {error}"
        table.warn("unreadable-column", text)
        return False
    return not names.is_pivot_label(column)


def _index(table: Table, column: str | None) -> pd.Index:
    if column is None:
        return table.frame.index.rename("row") if table.place == "row" else table.frame.index
    ids = table.frame[column]
    if pd.api.types.infer_dtype(ids) == "string":
        ids = ids.str.strip()
        ids = ids.mask(ids == "")
    table.refuse(column, ids.isna().to_numpy(), "is empty. Give every loan its id.")
    if repeat := first_repeat(pd.factorize(ids)[0]):
        raise DataError(
            f"{table.where(repeat[1])}: {quoted(column)} {quoted(ids.iloc[repeat[1]])} is a "
            f"duplicate of {table.row(repeat[0])}. Remove one or add them up; or give "
            "columns={'loan_id': None} to treat the rows as loans that default separately."
            f"{table.hint}"
        )
    return pd.Index(ids, name="loan_id")


def _exposure(table: Table, column: str) -> np.ndarray:
    values = numbers(table, column, large=True)
    table.refuse(column, np.isnan(values), "is missing. Fill it in, or remove the loan.")
    table.refuse(column, values < 0, "is negative. Correct it, or remove the loan.")
    if not values.any() and not any(names.optional_ranks(table.columns, "undrawn")):
        raise table.error(f"Every {quoted(column)} is zero. At least one must be positive.")
    totals.warn_unlabelled(table, column, values)
    return values


def _bucket(table: Table, column: str) -> pd.api.extensions.ExtensionArray:
    cells = table.cells(column)
    check_bucket_count(cells.texts.nunique())
    return terms.text_column(*keys.buckets(cells))


def _lgd(table: Table, column: str) -> np.ndarray:
    values = units.lgds(table, column, None)
    table.refuse(column, np.isnan(values), f"is missing. {fill_or_decline('lgd')}")
    return values
