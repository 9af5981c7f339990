"""The loans' amounts. Those that are added up must share one currency and one scale."""

import numpy as np
import pandas as pd

from creditbayes.data.columns import headings, names, spare, stated, units
from creditbayes.data.options import Columns
from creditbayes.data.tables.numbers import numbers
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted, quoted_list

# A book's typical undrawn amount is between these multiples of its typical balance.
_USUAL_UNDRAWN = (1 / 300, 50)


def read(table: Table, column: str, role: str) -> np.ndarray:
    """A column of money as it stands, with NaN for a blank."""
    values = numbers(table, column, large=True)
    table.refuse(column, values < 0, "is negative. Correct it, or remove the loan.")
    if role == "turnover":
        return units.Figures(table, column, role, values).converted()
    unit = stated.unit(table, column)
    remarks = {said.scale: text for text, said in stated.around(table, column) if said.scale}
    scale = unit.scale or (max(remarks) if len(remarks) == 1 and not unit.currency else 0)
    table.units[role] = f"{unit.currency} {headings.MULTIPLE_WORDS.get(scale, '')}".strip()
    if not unit.scale and len(remarks) > 1:
        table.warn(
            "units",
            f"The amounts under {quoted(column)} are added up as they stand, but the table says "
            f"{quoted_list(remarks.values())}. Convert them, and state the unit in the heading.",
        )
    if unit.share and role == "undrawn":
        raise table.error(f"{quoted(column)} is a share. Give the amount.")
    units.Figures(table, column, role, values).warn_two_groups()
    return values


def is_at_default(column: str) -> bool:
    """Whether a heading is that of the exposure at default, which no balance can replace."""
    return names.mentions(column, "ead|exposure at default|post ccf")


def in_one_unit(table: Table, given: Columns, loans: pd.DataFrame) -> pd.DataFrame:
    """The loans with amounts that can be added up, or else with a warning."""
    if "undrawn" in loans:
        loans = _with_undrawn(table, given, loans)
    found = set() if given.get("currency", "") is None else _warn_currencies(table, loans)
    if "turnover" in loans:
        _warn_turnover(table, found)
    return loans


def _with_undrawn(table: Table, given: Columns, loans: pd.DataFrame) -> pd.DataFrame:
    """The undrawn amounts in the exposure's unit. They go if the exposure is that at default."""
    drawn, column = table.roles["exposure"], table.roles["undrawn"]
    if is_at_default(drawn) and "undrawn" not in given:
        table.notes.append(
            f"{quoted(drawn)} is taken to include {quoted(column)}. To add that, give "
            f"columns={{'undrawn': {quoted(column)}}}."
        )
        return loans.drop(columns=["undrawn", "ccf"], errors="ignore")
    factor = _factor(table, loans)
    loans = loans.assign(undrawn=loans["undrawn"] * factor)
    if factor != 1:
        table.units["undrawn"] += ", then converted"
    lacking = (loans["undrawn"] > 0).to_numpy() & np.isnan(np.asarray(loans.get("ccf", np.nan)))
    if lacking.any():
        table.warn(
            "undrawn",
            f"{loans['undrawn'][lacking].sum():,.10g} under {quoted(column)} is left out of the "
            "exposure for want of a credit conversion factor, first in "
            f"{table.row(lacking.argmax())}. Give it in a column ccf. If the exposure includes it, "
            "give columns={'undrawn': None}.",
        )
    if "ccf" in loans:
        table.notes.append("The exposure at default is exposure + ccf × undrawn.")
    return loans


def _factor(table: Table, loans: pd.DataFrame) -> float:
    """From the undrawn amounts' unit to the exposure's, with a warning if that is unclear.

    A currency with no scale may have one that is not understood, so the sizes must bear it out.
    """
    roles = ("exposure", "undrawn")
    ours, theirs = (stated.unit(table, table.roles[role]) for role in roles)
    drawn, undrawn = (units.typical(loans[role].to_numpy()) for role in roles)

    def is_usual(factor: float) -> bool:
        low, high = _USUAL_UNDRAWN
        return not (drawn and undrawn) or low < factor * undrawn / drawn < high

    factor = (theirs.scale or 1) / (ours.scale or 1)
    are_stated = all(unit.scale or unit.currency for unit in (ours, theirs))
    if (ours.scale and theirs.scale and factor != 1) or (are_stated and is_usual(factor)):
        return factor
    if "ccf" in loans and (not is_usual(1) or (theirs.scale and not are_stated)):
        table.warn(
            "units",
            f"{quoted(table.roles['undrawn'])}, typically {undrawn:,.6g}, is added to "
            f"{quoted(table.roles['exposure'])}, typically {drawn:,.6g}, as if they had one unit. "
            "They may not. State each one's scale in its heading; or add the converted undrawn "
            "amounts to the balances, and name the column EAD.",
        )
    return 1


def _currencies(table: Table, column: str) -> set[str]:
    """Those that a column's heading, signs and number formats state."""
    shown = map(headings.currency_in, table.formats(column))
    return {stated.unit(table, column).currency, *shown} - {""}


def _warn_currencies(table: Table, loans: pd.DataFrame) -> set[str]:
    """The currencies of the amounts that are added up, with a warning if there are several."""
    free = table.unassigned
    listing = [table.roles["currency"]] if "currency" in table.roles else []
    listing += names.named(free, "currency") or [
        c for c in free if spare.shows(table, c, "currency")
    ]
    by_loan = set(table.cells(listing[0]).texts.str.upper()) - {""} if listing else set()

    added = [role for role in ("exposure", "undrawn") if role in loans]
    own = {role: _currencies(table, table.roles[role]) for role in added}
    found = {code for role in added for code in own[role] or own["exposure"] or by_loan}
    if len(found) > 1:
        table.warn(
            "currencies",
            f"The amounts under {quoted_list(map(table.roles.get, added))} are added up as they "
            f"stand, but are in several currencies: {quoted_list(sorted(found))}. Convert them to "
            "one; if they are in one already, give columns={'currency': None}.",
        )
    return found


def _warn_turnover(table: Table, of_loans: set[str]) -> None:
    """Basel's limits are in euros. Unless it says otherwise, a turnover is in the loans' money."""
    column = table.roles["turnover"]
    remarked = {unit.currency for _, unit in stated.around(table, column)} - {""}
    beside = set() if column == "turnover" else of_loans
    if foreign := (_currencies(table, column) or remarked or beside) - {"EUR"}:
        table.warn(
            "currencies",
            f"{quoted(column)} is read as euros, in which Basel states the limits for an SME, but "
            f"seems to be in {quoted_list(sorted(foreign))}. Convert it, and end its name with "
            "'(EUR millions)'; or give columns={'turnover': None} for no SME adjustment.",
        )
