"""Unused columns that could fill a role, by their headings and by their values.

They are questioned if they would change a figure, and suggested if the role is empty.
"""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from creditbayes.data.columns import headings, names
from creditbayes.data.columns.roles import ROLES
from creditbayes.data.tables import grades, keys
from creditbayes.data.tables.numbers import is_missing, is_numeric, sampled
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted, quoted_list

MACRO = re.compile(r"gdp|unemp|unrate|hpi|cpi|inflation|interest|price|growth|recovery", re.I)
_NO_FIGURES = "id|identifier|code|key|date|period|status|flag"
# What describes a loan or a borrower, and has no role.
_OTHER_FACTS = (
    "id|identifier|key|date|fico|score|age|ltv|dti|zip|name|comments?|notes?|description|branch|office|"
    "desk|officer|manager|entity|unit|source|system|product|type|purpose|collateral|security|"
    "seniority|lien|channel|gender|sex|city|state|province|occupancy|property|frequency|approach|"
    "applicants|dependants|children|size|level|marital|employment|education|county|ownership"
)
OF_STAGES = r"ifrs ?9?|impairment|ecl|sicr"
#: A heading that names one of these may stand for any other.
_OF_COHORTS = ("obligors", "defaults", "survivors", "default_rate")
_MOST_LABELS = 40


def unused(table: Table, roles: Mapping[str, str]) -> list[str]:
    """The columns that have no role, and are more than row numbers."""
    return [c for c in table.columns if c not in roles.values() and not keys.is_bookkeeping(c)]


def has_figures(table: Table, column: str) -> bool:
    """Whether a column holds numbers that are no ids or dates."""
    return is_numeric(table, column) and not names.mentions(column, _NO_FIGURES)


def is_whole(table: Table, column: str) -> bool:
    """Whether a column could hold counts."""
    values = sampled(table, column)
    return bool(values.size) and bool(((values >= 0) & (values % 1 == 0)).all())


def labels_of(table: Table, column: str) -> list[str]:
    """A column's texts, if it has only a few."""
    texts = table.sample.cells(column).texts
    if len(texts) <= _MOST_LABELS and table.step > 1:
        texts = table.cells(column).texts
    return [] if len(texts) > _MOST_LABELS else texts[~is_missing(texts)].tolist()


def shows(table: Table, column: str, role: str) -> bool:
    """Whether a column's cells spell the role out, as "Stage 2" or an agency's grades do."""
    labels = labels_of(table, column)
    if role == "bucket":
        are_mostly_grades = 2 * sum(map(grades.is_agency, labels)) > len(labels)
        return are_mostly_grades and grades.is_agency_scale(labels)
    if role == "currency":
        are_codes = all(re.fullmatch("[A-Z]{3}", label) for label in labels)
        return are_codes and any(headings.currency_in(label) == label for label in labels)
    return any(re.fullmatch(ROLES[role].cells, label, re.IGNORECASE) for label in labels)


def could_hold(table: Table, column: str, role: str) -> bool:
    """Whether a column's values are of the kind that the role needs."""
    quantity = ROLES[role].quantity
    if role == "period":
        is_counter = names.speaks_of(column, role) and is_whole(table, column)
        is_full = (table.cells(column).texts != "").all()
        return is_full and (keys.is_dated(table, column) or is_counter)
    if quantity is not None:
        values = sampled(table, column)
        highest = 10_000 if quantity.kind == "share" else np.inf
        is_in_range = bool(values.size) and 0 <= values.min() <= values.max() <= highest
        is_money = names.is_amount(column) and quantity.kind != "money"
        return (
            is_in_range and not is_money and (quantity.kind != "count" or is_whole(table, column))
        )
    labels = labels_of(table, column)
    if not 1 < len(labels) < len(table.frame) or keys.is_dated(table, column):
        return False
    if role == "stage":  # Most loans are in stage 1.
        stages = table.sample.cells(column)
        digits = stages.by_row(stages.texts.str.replace(r"(?i)^s|\.0$", "", regex=True))
        is_mostly_first = np.mean(digits == "1") >= 1 / 3 and not names.mentions(column, "number")
        return set(digits) <= set("123") and (is_mostly_first or names.mentions(column, OF_STAGES))
    are_words = not is_numeric(table, column) and not shows(table, column, "currency")
    are_flags = {label.lower() for label in labels} <= {"y", "n", "yes", "no", "true", "false"}
    return role == "bucket" and are_words and not are_flags and 2 * len(labels) <= len(table.frame)


def is_for_another(column: str, *roles: str) -> bool:
    """Whether a heading names something else than these roles."""
    if any(role in names.ranks(column) for role in roles):
        return False
    others = [role for role in ROLES if role not in (*roles, "period", "as_of", "from", "to")]
    others = [role for role in others if "default" not in role]
    is_known = names.ranks(column) or any(names.speaks_of(column, role) for role in others)
    if any(names.speaks_of(column, role) for role in roles):
        return bool(names.ranks(column)) or names.mentions(column, "id|date")
    return bool(is_known) or names.mentions(column, f"{_OTHER_FACTS}|status")


def candidates(table: Table, roles: Mapping[str, str], role: str) -> list[str]:
    """The unused columns whose values could fill an empty role, the likeliest first."""
    kin = _OF_COHORTS if role in _OF_COHORTS else [role]
    free = [column for column in unused(table, roles) if not is_for_another(column, *kin)]
    found = [column for column in free if could_hold(table, column, role)]
    if role == "obligors":
        least = sampled(table, roles["defaults"]).sum() if "defaults" in roles else 0
        sizes = {column: sampled(table, column) for column in found}
        found = [c for c in found if sizes[c].sum() >= least and sizes[c].max() > 1]
        found.sort(key=lambda column: -sizes[column].max())
    return sorted(found, key=lambda column: not names.speaks_of(column, role))


def of_grades(table: Table, roles: Mapping[str, str]) -> list[str]:
    """The unused columns that are named for grades, hold an agency's, or have a few labels."""
    free = [column for column in unused(table, roles) if len(labels_of(table, column)) > 1]
    plain = [c for c in free if names.speaks_of(c, "bucket") or shows(table, c, "bucket")]
    return plain or candidates(table, roles, "bucket")


def warn(
    table: Table, role: str, found: Sequence[str], now: str, chosen: str | None = None
) -> None:
    """Question any such columns. `now` says how the table is read without them."""
    if found:
        table.warn(
            "unused-column",
            f"{now}, but {quoted_list(found)} could give the {role}. To use that, give "
            f"columns={{{role!r}: {quoted(found[0])}}}; if not, columns={{{role!r}: {chosen!r}}}.",
        )


def naming(table: Table, role: str, found: Collection[str]) -> str:
    """The table's columns, and how to give the first that was found a role."""
    present = f"The columns are {quoted_list(table.given_columns or table.columns)}."
    if not found:
        return f"{present} Add one, or name it in columns=."
    best = quoted(next(iter(found)))
    how = f"give columns={{{role!r}: {best}}}"
    return f"{present} The name {best} is not recognised; if that is the one, {how}."
