"""A table of loans."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.data import raising
from creditbayes.data.columns import names, spare
from creditbayes.data.columns.roles import MAIN
from creditbayes.data.dataset import ONLY_BUCKET
from creditbayes.data.files.sources import Tabular, as_pandas, open_table
from creditbayes.data.loans import amounts, checks, maturities, record, reporting, terms
from creditbayes.data.loans.reporting import Day
from creditbayes.data.options import Columns, Options
from creditbayes.data.tables import keys, totals
from creditbayes.data.tables.numbers import is_numeric
from creditbayes.data.tables.table import Table, first_repeat
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import DataError, check_choice
from creditbayes.notes import Note, notes_in

ROLES = ("loan_id", *terms.READERS, "currency", "as_of", "maturity_date", "status")
_MAIN = [role for role in ROLES if role in MAIN]
_OF_MONEY = {"exposure", "undrawn", "ccf", "turnover"}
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

    A column that cannot be read is an error if `columns` names it. So is a loan id, exposure,
    bucket, LGD or maturity under a usual name. Any other is left out with a warning, and
    `.attrs["unreadable"]` maps its name to the message.

    Parameters
    ----------
    source : path or DataFrame
        A CSV, Excel or Parquet file, or a table.
    columns : mapping, optional
        Our column names mapped to the table's, as in `{"exposure": "UPB"}`. A value of None stops
        a column from being recognised. A column named as `status` leaves out the closed loans.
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
        `.attrs["notes"]` gives the means and their units, and then the assumptions.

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
    is_frame = isinstance(source, pd.DataFrame)
    earlier = source.attrs if is_frame and "unreadable" in source.attrs else {}
    table = _only_loans(replace(table, roles=_roles(table, options), is_read=bool(earlier)))
    roles = table.roles
    said = len(table.notes)
    table, day = reporting.at_one_date(table, options, as_of)
    on_dates = table.notes[said:]  # Tables of several dates may have been joined since.
    if table.is_read:  # its warnings were raised, or settled, in the words of the first table
        table.notes[:] = [n for n in table.notes if Note.of(n).level == "note" or n in on_dates]
    if "status" in roles:
        table = _without_closed(table)
    if "bucket" in roles:
        table = terms.with_pools_named(table, roles["bucket"], options)
    if _only_names_borrowers(table, options):
        roles.setdefault("borrower", roles.pop("loan_id"))
    loans, unreadable, said_of = _loans(table, options, day)
    changed = [role for role in loans if not record.is_as_read(loans[role], earlier)]
    for role in loans:
        if role in changed:
            table.notes.extend(said_of[role])
            checks.warn_of_values(table, role, options.columns, loans)
        else:
            table.units[role] = earlier.get("units", {}).get(role, "")
    if _OF_MONEY.intersection(changed):
        loans = amounts.in_one_unit(table, options.columns, loans)
    checks.warn_of_unused(table, {**dict.fromkeys(unreadable), **options.columns}, loans)
    checks.warn_defaulted(table, loans)
    if as_of is None:
        day = reporting.of_figures(table, options, day)
    if day is not None:
        loans["as_of"] = reporting.as_number(day)
    if is_frame and "loan_id" not in roles:
        loans.index.names = source.index.names
    loans.attrs = record.attrs(table, loans, unreadable, earlier)
    raising.warn_of(table.notes, known=notes_in(earlier))
    return loans


def _without_closed(table: Table) -> Table:
    column = table.roles["status"]
    closed = terms.are_closed(table, column)
    if closed.all():
        raise table.error(f"Every loan is closed, by {quoted(column)}. Check that column.")
    if not closed.any() and len(labels := table.cells(column).texts) > 1:
        table.warn(
            "unreadable-column",
            f"None of {quoted_list(labels)} under {quoted(column)} is understood to close a loan. "
            "Write 'closed' for those that do, or give columns={'status': None}.",
        )
    return table.leave_out(closed, "row of closed loans")


def at_default(loans: pd.DataFrame) -> np.ndarray:
    """Each loan's `exposure` + `ccf` × `undrawn`."""
    drawn = loans["exposure"].to_numpy(float)
    if "undrawn" not in loans or "ccf" not in loans:
        return drawn
    return drawn + (loans["ccf"] * loans["undrawn"]).fillna(0).to_numpy()


def _roles(table: Table, options: Options) -> dict[str, str]:
    """Those that the caller names, and the main ones."""
    for name in options.columns:
        check_choice("key of columns", name, ROLES)
    names.check_present(table.columns, options.named_columns)
    roles = names.assign(table, options.columns, _MAIN)
    for role in [role for role in _MAIN if role not in (*roles, *options.columns)]:
        found = names.further(table, role, roles.values())
        if len(found) == 1 and not names.is_pivot_label(found[0]):
            names.take(table, roles, role, found[0])
    if "exposure" not in roles:
        how = spare.naming(table, "exposure", spare.candidates(table, roles, "exposure"))
        raise table.error(f"No column holds the exposure. {how}")
    return roles


def _only_loans(table: Table) -> Table:
    """Without the totals, which may be labelled in any of the first columns of text."""
    roles = table.roles
    labelled = totals.labelled(table, None, roles.get("bucket"))
    is_loan = np.zeros_like(labelled)
    if labelled.any() and "loan_id" in roles:  # A loan whose grade is "all" still has its id.
        rows = np.flatnonzero(labelled)
        ids = table.rows(labelled).cells(roles["loan_id"])
        labelled[rows] = ids.by_row((ids.texts == "") | ids.texts.map(totals.is_summary))
        if names.named(table.columns, "sector") and "bucket" in roles:
            is_pool = table.frame[roles["bucket"]].iloc[rows] == ONLY_BUCKET
            is_loan[rows] = ~labelled[rows] & is_pool
    texts = [c for c in table.columns if c != roles["exposure"] and not is_numeric(table, c)]
    named = [roles[name] for name in ("loan_id", "bucket") if name in roles]
    found = dict.fromkeys([table.columns[0], *named, *texts[:_LABELLING_COLUMNS]])
    labelling = [column for column in found if table.frame[column].dtype.kind == "O"]
    return totals.only_loans(table, roles["exposure"], labelled, labelling, is_loan)


def _only_names_borrowers(table: Table, options: Options) -> bool:
    """Whether the only id is the borrower's, and repeats."""
    column = table.roles.get("loan_id", "")
    is_borrower = "loan_id" not in options.columns and "borrower" in names.ranks(column)
    return is_borrower and first_repeat(keys.labels(table.cells(column))[0]) is not None


def _loans(
    table: Table, options: Options, day: np.datetime64 | None
) -> tuple[pd.DataFrame, dict[str, str], dict[str, list[str]]]:
    """Each role's values, the errors of the columns that are left out, and each role's notes."""
    roles = table.roles
    readers = dict(terms.READERS)
    if dated := _maturity_dates(table, options, day):
        roles["maturity"] = dated
        readers["maturity"] = partial(maturities.from_dates, day=day, options=options)
    index = _index(table, roles.get("loan_id"))
    found: dict[str, Any] = {}
    defaulted = np.zeros(len(index), bool)
    unreadable = {}
    said = {}
    for role in dict.fromkeys(["stage", "sector", "asset_class", *readers]):
        is_named = role in options.columns or roles.get(role) in options.named_columns
        is_needed = is_named or role == "exposure"
        is_needed |= role in _MAIN and names.usual_role(roles.get(role, "")) == role
        own = replace(table, notes=[])
        said[role] = own.notes
        try:
            if role not in (*roles, *options.columns, *_MAIN):
                shared = ("loan_id", *(["sector", "bucket"] if role == "asset_class" else []))
                taken = [column for other, column in roles.items() if other not in shared]
                free = [column for column in table.columns if column not in taken]
                names.take(own, roles, role, *names.likeliest(free, role))
            if role in roles:
                found[role] = terms.read(own, roles[role], role, readers[role], defaulted)
        except DataError as error:
            if is_needed:
                raise
            unreadable[role] = str(error)
            text = f"Left out the loans' {role}. {error} columns={{{role!r}: None}} ignores it."
            table.warn("unreadable-column", text)
        defaulted = np.broadcast_to(found.get("stage", 1) == 3, len(index))
    if "maturity" in found:
        found["maturity"] = maturities.not_overdue(table, found["maturity"], defaulted)
        if day is not None and not {"maturity", "maturity_date"} & set(options.columns):
            maturities.warn_of_dates(table, found["maturity"], day, options)
    loans = pd.DataFrame({role: found[role] for role in readers if role in found}, index)
    return loans, unreadable, said


def _maturity_dates(table: Table, options: Options, day: np.datetime64 | None) -> str | None:
    """The column of dates that gives the maturity, if one does."""
    if "maturity_date" in table.roles:
        return table.roles.pop("maturity_date")
    column = table.roles.get("maturity")
    if column and not is_numeric(table, column) and keys.is_dated(table, column):
        return column
    is_rough = column and day is not None and names.mentions(column, "term|tenor|life|to")
    if {"maturity", "maturity_date"} & set(options.columns) or (column and not is_rough):
        return None
    return next(iter(names.named(table.columns, "maturity_date")), None)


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
