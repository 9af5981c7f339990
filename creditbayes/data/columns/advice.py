"""What to say where a column is not recognised. The advice names only columns that could work."""

import re
from collections.abc import Mapping, Sequence

from creditbayes.data.columns import names
from creditbayes.data.tables import grades, keys
from creditbayes.data.tables.numbers import is_numeric, sampled
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import DataError

MACRO = re.compile(r"gdp|unemp|unrate|hpi|cpi|inflation|interest|price|growth|recovery", re.I)
NO_FIGURES = r"id|identifier|code|key|date|period|status|flag"
_OF_DEFAULTS = r"default\w*|npl|npe|arrears|delinq\w*|bad|(?:write|charge) ?offs?|past due|fail\w*"


def speaks_of_defaults(text: str) -> bool:
    return names.mentions(text, _OF_DEFAULTS)


def has_figures(table: Table, column: str) -> bool:
    """Whether a column holds numbers that are no ids or dates."""
    return is_numeric(table, column) and not names.mentions(column, NO_FIGURES)


def unused(table: Table, roles: Mapping[str, str]) -> list[str]:
    """The columns that have no role, and are more than row numbers."""
    return [c for c in table.columns if c not in roles.values() and not keys.is_bookkeeping(c)]


def is_whole(table: Table, column: str) -> bool:
    """Whether a column could hold counts."""
    values = sampled(table, column)
    return bool(values.size) and bool(((values >= 0) & (values % 1 == 0)).all())


def could_count(table: Table, roles: Mapping[str, str]) -> list[str]:
    """The unused columns that could hold counts, the largest first."""
    found = [
        column
        for column in unused(table, roles)
        if is_whole(table, column)
        and not names.mentions(column, "id|identifier|code|key|date|period")
        and names.role_of(column) in (None, *names.MEASURES)
        and not names.is_amount(column)
        and not names.is_loan_term(column)
    ]
    return sorted(found, key=lambda column: -sampled(table, column).max())


def holds_grades(table: Table, column: str) -> bool:
    """Whether most of a column's labels are an agency's grades, or it is named for grades."""
    texts = table.rows(slice(20_000)).cells(column).texts
    if not 1 < len(texts) <= 40:
        return False
    is_named = "rating" in column.lower() or "grade" in column.lower()
    return is_named or (
        grades.is_agency_scale(list(texts)) and texts.map(grades.is_agency).mean() > 0.5
    )


def naming(table: Table, role: str, candidates: Sequence[str]) -> str:
    """The table's columns, and how to give one of them a role."""
    present = f"The columns are {quoted_list(table.given_columns or table.columns)}."
    if not candidates:
        return f"{present} Add one, or name it in columns=."
    return (
        f"{present} The name {quoted(candidates[0])} is not recognised; if that is the one, give "
        f"columns={{{role!r}: {quoted(candidates[0])}}}."
    )


def no_defaults(table: Table, roles: Mapping[str, str]) -> str:
    """For a history with no known column of defaults: what is missing, and what could be it."""
    start = "No column is recognised as the defaults or"
    counts = could_count(table, roles)
    counts.sort(key=speaks_of_defaults)
    if "obligors" not in roles and len(counts) > 1:
        columns = {"obligors": counts[0], "defaults": counts[-1]}
        return (
            f"{start} the obligors. The columns are {quoted_list(table.columns)}. Name "
            f"them, as in columns={columns!r}."
        )
    free = unused(table, roles)
    rates = [
        c for c in free if has_figures(table, c) and c not in counts and not names.is_amount(c)
    ]
    rates = [c for c in rates if sampled(table, c).min(initial=0) >= 0 and not MACRO.search(c)]
    marks = [
        c for c in free if table.cells(c).texts.nunique() == 2 and not names.sector_columns([c])
    ]
    options = dict.fromkeys(counts[::-1] if "obligors" in roles else [], "defaults")
    options |= dict.fromkeys(rates, "default_rate") | dict.fromkeys([*marks, *counts], "defaults")
    ranked = sorted(options, key=lambda column: not speaks_of_defaults(column))
    how = naming(table, options[ranked[0]] if ranked else "defaults", ranked)
    return f"{start} their rate, so there are no defaults. {how}"


def no_obligors(table: Table, roles: Mapping[str, str]) -> DataError:
    return table.error(
        "There are defaults but no obligors. "
        f"{naming(table, 'obligors', could_count(table, roles))} "
        "If the cohorts have a constant size, give it with obligors=."
    )


def check_not_events(table: Table, roles: Mapping[str, str]) -> None:
    """Refuse a list of each borrower's ratings by date, which has no cohorts."""
    free = unused(table, roles)
    has_ids = "loan_id" in roles or names.optional_ranks(table.columns, "borrower")
    has_grades = "bucket" in roles or any(holds_grades(table, column) for column in free)
    if (
        has_ids
        and has_grades
        and not any(
            is_numeric(table, c) and not names.role_of(c) and not names.is_loan_term(c)
            for c in free
        )
    ):
        flagged = [
            c for c in free if table.cells(c).texts.nunique() == 2 and not holds_grades(table, c)
        ]
        raise table.error(
            "These rows look like rating events: a borrower, a date and a grade, with no column of "
            "defaults. A history needs cohorts: for each period and grade, the obligors at its "
            "start and how many of them defaulted; or a row for each borrower and period with a "
            f"default flag. {naming(table, 'defaults', flagged)}"
        )
