"""Checks of a table of loans: an unused column that could matter, and rows that are no loans."""

from itertools import chain

import numpy as np
import pandas as pd

from creditbayes.data.columns import names, spare, stated
from creditbayes.data.columns.names import mentions, speaks_of
from creditbayes.data.loans import terms
from creditbayes.data.loans.amounts import is_at_default
from creditbayes.data.options import Columns
from creditbayes.data.tables import grades, keys
from creditbayes.data.tables.numbers import numbers, sampled
from creditbayes.data.tables.table import Table, first_repeat
from creditbayes.data.wording import counted, quoted, quoted_list

#: A heading that speaks of several of these roles counts for the first.
_QUESTIONED = (
    "stage lgd pd maturity interest_rate amortisation undrawn turnover asset_class bucket exposure"
)
_NOT_TODAYS = r"prior|prev\w*|orig\w*|initial|old|opening|inception|lifetime|change|ccf"
_NOT_THE_LOANS = r"date|epc|energy|fixed|^balance sheet|arrears balance"
_MOST_SUMMED = 200


def warn_of_unused(table: Table, given: Columns, loans: pd.DataFrame) -> None:
    """`given` are the roles that are settled."""
    unused = table.unassigned
    _warn_of_spare(table, unused, given, loans)
    if "status" not in given:
        _warn_closed(table, unused, loans["exposure"].to_numpy())
    if "loan_id" not in given:
        _warn_not_loans(table, unused)


def warn_of_values(table: Table, role: str, given: Columns, loans: pd.DataFrame) -> None:
    """The checks of one role's column that need the others, or that `given` can settle."""
    if role == "lgd":
        _warn_lgd_as_amount(table, table.roles["lgd"], loans["exposure"].to_numpy())
    if role == "borrower" and role not in given:
        _warn_borrowers(table, table.roles["borrower"])


def _role_suggested(table: Table, column: str, loans: pd.DataFrame) -> str | None:
    """By the heading, else by what the cells spell out, else by the values if the role is empty."""
    if mentions(column, _NOT_THE_LOANS):
        return None
    empty = [role for role in ("stage", "bucket") if role not in loans]
    is_other = spare.is_for_another(column) and not mentions(column, spare.OF_STAGES)
    by_values = [] if keys.is_bookkeeping(column) or is_other else empty
    found = chain(
        (role for role in _QUESTIONED.split() if speaks_of(column, role)),
        (role for role in ("stage", "bucket") if spare.shows(table, column, role)),
        (role for role in by_values if spare.could_hold(table, column, role)),
    )
    return next(found, None)


def _warn_of_spare(table: Table, unused: list[str], given: Columns, loans: pd.DataFrame) -> None:
    """A warning for each role that an unused column could fill, and would fill otherwise."""
    suggested = {column: _role_suggested(table, column, loans) for column in unused}
    is_whole = is_at_default(table.roles["exposure"])
    is_time_left = mentions(table.roles.get("maturity", ""), "remaining|residual|date")
    needless = {"pd": "bucket" in loans, "undrawn": is_whole, "maturity": is_time_left}
    for role in [r for r in _QUESTIONED.split() if r not in given and not needless.get(r)]:
        found = [c for c in unused if suggested[c] == role]
        found = [c for c in found if not (role in loans and mentions(c, _NOT_TODAYS))]
        found = [c for c in found if role != "exposure" or not is_whole or is_at_default(c)]
        found = [c for c in found if _would_differ(table, c, role, loans)]
        found.sort(key=lambda column: mentions(column, _NOT_TODAYS))
        chosen = table.roles[role] if role in loans else None
        now = f"loans' {role} is read from {quoted(chosen)}" if chosen else f"loans have no {role}"
        spare.warn(table, role, found, f"The {now}", chosen)


def _would_differ(table: Table, column: str, role: str, loans: pd.DataFrame) -> bool:
    if role in ("exposure", "undrawn", "turnover") and names.states_share(column):
        return False
    values = table.attempt(terms.READERS[role], column)
    if values is None:  # Then the advice would fail too.
        return (
            role not in loans and role in ("stage", "bucket") and not keys.is_dated(table, column)
        )
    if role == "bucket" and "pd" in loans and role not in loans:
        return speaks_of(column, role) or spare.shows(table, column, role)
    if role == "stage" and role in loans and not mentions(column, "stage|stufe|staging"):
        return bool((values > loans[role].to_numpy()).any())
    usual = loans[role].to_numpy() if role in loans else {"stage": 1, "undrawn": 0}.get(role)
    return bool(np.any(np.asarray(values) != usual))


def _warn_closed(table: Table, unused: list[str], exposure: np.ndarray) -> None:
    for column in unused:
        is_of_loan = not mentions(column, r"instal\w*|payment|fees?|collateral|activity")
        if speaks_of(column, "status") or (is_of_loan and spare.shows(table, column, "status")):
            closed = terms.are_closed(table, column) & (exposure > 0)
            loans = f"{counted(closed.sum(), 'loan')} with {exposure[closed].sum():,.10g} in all"
            now = f"{loans} may be repaid, written off or closed. They count as open"
            spare.warn(table, "status", [column] if closed.any() else [], now)


def _warn_not_loans(table: Table, unused: list[str]) -> None:
    """Warnings that each row is one loan, and each loan one row."""
    settle = "If each row is one loan, give columns={'loan_id': None}."
    sizes = [c for c in unused if speaks_of(c, "obligors") and spare.is_whole(table, c)]
    if (
        sizes
        and sampled(table, sizes[0]).max() > 1
        and not {"loan_id", "borrower"} & {*table.roles}
    ):
        table.warn(
            "pooled-rows",
            f"Each row is read as one loan, but {quoted(sizes[0])} counts several. A few large "
            "loans have a far higher 99.9% loss than a pool. For pools, give the portfolio as "
            f"{{bucket: exposure}}. {settle}",
        )
    ids = [c for c in unused if speaks_of(c, "loan_id") and "loan_id" not in table.roles]
    if ids and (repeat := first_repeat(table.cells(ids[0]).codes)):
        table.warn(
            "repeated-rows",
            f"{table.where(repeat[1])} repeats the {quoted(ids[0])} of {table.row(repeat[0])}, "
            f"and both are added up. Keep one row for each loan. {settle}",
        )
    if nested := _nested(table, [table.roles["exposure"], *unused]):
        table.warn(
            "totals",
            f"{table.where(nested[0])} is the sum of the rows below it, and so are "
            f"{counted(len(nested) - 1, 'other row')}. All are added up: remove the sums. {settle}",
        )


def _nested(table: Table, columns: list[str]) -> list[int]:
    """Two or more rows that add up the next few, in the first column and in another."""
    if len(table.frame) > _MOST_SUMMED:
        return []
    figures = [v for c in columns if len(v := sampled(table, c)) == len(table.frame) and np.ptp(v)]
    found = set()
    for size in range(2, min(7, len(table.frame)) if len(figures) > 1 else 0):
        runs = np.lib.stride_tricks.sliding_window_view(np.array(figures), size + 1, axis=1)
        adds_up = np.isclose(runs[..., 0], runs[..., 1:].sum(axis=-1), 1e-9) & (runs[..., 0] > 1)
        found |= set(np.flatnonzero(adds_up[0] & adds_up[1:].any(axis=0)).tolist())
    return sorted(found) if len(found) > 1 else []


def _warn_lgd_as_amount(table: Table, column: str, exposure: np.ndarray) -> None:
    """A warning if the heading states an amount, or the values follow the exposures."""
    unit = stated.unit(table, column)
    values = numbers(table.rows(slice(1000)).quiet, column)
    exposure = exposure[:1000]
    follows = len(values) > 2 and values.max() > 1 and (values <= exposure).all() and np.ptp(values)
    follows = follows and np.ptp(exposure) and np.corrcoef(values, exposure)[0, 1] > 0.9
    if not unit.share and (unit.is_amount or unit.scale or follows):
        table.warn(
            "units",
            f"{quoted(column)} is read as a share of the exposure, but looks like an amount. "
            "Divide it by the exposure. If it is a share, end its name with '(%)' or '(fraction)'.",
        )


def _warn_borrowers(table: Table, column: str) -> None:
    """Warnings that a name stands for many borrowers, or that a borrower has two names."""
    cells = table.cells(column)
    rows = np.bincount(cells.codes) * ~cells.texts.str.lower().isin(terms.PLACEHOLDERS).to_numpy()
    settle = f"columns={{'borrower': {quoted(column)}}}"
    if rows.max() >= max(5, min(0.2 * len(cells.codes), max(20, 0.05 * len(cells.codes)))):
        table.warn(
            "borrowers",
            f"{quoted(cells.texts[rows.argmax()])} under {quoted(column)} is read as one borrower, "
            f"with {rows.max():,} of the {len(cells.codes):,} loans. If it stands for many, give "
            f"columns={{'borrower': None}}; if not, {settle}.",
        )
    loose = cells.texts.str.lower().str.replace(r"[., ]+", "", regex=True)
    codes = pd.factorize(loose)[0]
    if (repeat := first_repeat(codes)) and cells.texts[codes == codes[repeat[0]]].nunique() > 1:
        table.warn(
            "borrowers",
            f"{quoted_list(cells.texts[codes == codes[repeat[0]]].unique())} under "
            f"{quoted(column)} are read as different borrowers. Spell one borrower in one way, or "
            f"give {settle}.",
        )


def warn_defaulted(table: Table, loans: pd.DataFrame) -> None:
    """A grade such as D holds loans in default, unless their own PD or stage already says so."""
    if "bucket" not in loans or "pd" in loans or "stage" in loans:
        return
    labels = list(loans["bucket"].unique())
    if found := [label for label in labels if grades.is_defaulted(label, labels)]:
        table.warn(
            "defaulted-grade",
            f"The loans of grade {quoted(found[0])} are read as live, but seem to be in default "
            "already. If they are, remove them.",
        )
