"""The meaning of each column of a history."""

import re

import numpy as np
import pandas as pd

from creditbayes.data.columns import headings, names, spare, stated
from creditbayes.data.columns.spare import MACRO
from creditbayes.data.histories import flags
from creditbayes.data.options import Options
from creditbayes.data.tables import keys, totals
from creditbayes.data.tables.numbers import are_flags, is_numeric, numbers, sampled
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.notes import Note, warning

OURS = ("period", "bucket", "obligors", "defaults", "default_rate", "lgd", "house_price", "loan_id")

_VINTAGE = r"vintage|orig\w*|booking|issue|issuance"
# FRED's codes for delinquency and charge-off rates, and plain words for one.
_OF_CREDIT = re.compile(
    r"^(?:DR|COR)[A-Z]+$|(?i:^rate\W*$|pd|loss|ausfall|wanbetal|d[ée]faut|mora)"
)
_AT_START = re.compile(r"start|begin|opening|bop|boy", re.IGNORECASE)

#: Our name for a column, or the caller's new name for a series, to the table's name for it.
type Roles = dict[str, str]


def identify(table: Table, options: Options, *, is_history: bool) -> tuple[Table, Roles]:
    """The rows of data and what their columns mean.

    A table that only adds series to a history keeps its own names, so no synonyms apply to it.
    """
    roles = names.assign(table, options.columns, OURS if is_history else ["period"])
    if not is_history:
        own = [name for name in OURS if name in table.columns and name not in roles.values()]
        roles = {name: name for name in own} | roles
    if "period" in roles and "period" not in options.columns:
        roles["period"] = keys.dated_instead(table, roles["period"])
    table, roles["period"] = _with_period(table, roles)
    if is_history:
        _add_further_bucket(table, roles, options)
    whole = table
    table = totals.without_totals(table, roles["period"], roles.get("bucket"))
    if not is_history:
        return table, roles
    _add_further_measures(table, roles, options)
    if len(whole.frame) > len(table.frame) and {"bucket", "obligors"} <= set(roles):
        _warn_totals(whole, table, roles)
    if names.mentions(roles["period"], _VINTAGE) and options.basis is None:
        settle = "If they are each period's own, give basis='flow'."
        table.warn("basis", f"{_by_vintage(roles['period'])} {settle}")
    table = flags.settled(table, roles, options)
    _check_not_amounts(table, roles, options)
    if not has_defaults(roles) and "default_rate" not in options.columns:
        _check_not_events(table, roles)
        roles |= _only_series(table, roles, options)
    return table, roles


def _warn_totals(whole: Table, kept: Table, roles: Roles) -> None:
    """A period's one total should have the obligors of the rows that are kept."""
    table = keys.with_filled_down(whole.quiet, [roles["period"]])
    is_total = totals.labelled(table, roles["period"], roles["bucket"])
    sizes = sampled(table, roles["obligors"])
    if len(sizes) != len(is_total):
        return
    period = table.cells(roles["period"]).codes
    found = np.bincount(period, sizes * ~is_total)[period]
    is_only_total = is_total & (np.bincount(period, is_total)[period] == 1)
    if (faulty := is_only_total & (found > 0) & ~np.isclose(sizes, found, 0.02)).any():
        at = faulty.argmax()
        text = (
            f"{table.where(at)}: this total of {sizes[at]:,.0f} obligors is left out, and the "
            f"other rows of its period have {found[at]:,.0f}. Look for rows that are "
            "missing or counted twice, or remove the totals."
        )
        kept.warn("totals", text)


def has_defaults(roles: Roles) -> bool:
    """Whether a column holds defaults or their rate."""
    return "defaults" in roles or "default_rate" in roles


def has_sizes(roles: Roles, options: Options) -> bool:
    """Whether a column or the caller says how many were at risk."""
    return "obligors" in roles or "survivors" in roles or options.obligors is not None


def is_tape(roles: Roles, options: Options) -> bool:
    """Whether each row must be one loan, for want of anything that counts them."""
    return "defaults" in roles and "default_rate" not in roles and not has_sizes(roles, options)


def _with_period(table: Table, roles: Roles) -> tuple[Table, str]:
    table, column = keys.with_period(table, roles.get("period"), roles.values())
    if column is not None:
        return table, column
    index = table.frame.index
    is_deliberate = len(table.columns) == 1 or not index.equals(pd.RangeIndex(len(index)))
    if table.place == "index" and index.dtype.kind in "iu" and is_deliberate:
        table.notes.append("There is no period column, so the index is read as years.")
        return keys.with_index_as_period(table), "period"
    dated = [c for c in spare.unused(table, roles) if spare.could_hold(table, c, "period")]
    dated.sort(key=lambda column: not keys.is_dated(table, column))
    made = [column for column in dated if names.mentions(column, _VINTAGE)]
    rest = [c for c in dated if not names.ranks(c) and not names.speaks_of(c, "maturity")]
    is_by_vintage = made and set(rest) <= set(made)
    how = _by_vintage(made[0]) if is_by_vintage else spare.naming(table, "period", dated)
    raise table.error(f"No column holds the period. {how}")


def _by_vintage(column: str) -> str:
    return (
        f"{quoted(column)} is when the loans were made, so their defaults are lifetime ones by "
        "vintage, and far above a year's. A history needs a row for each loan and each year in "
        "which it was at risk, or counts of those."
    )


def _add_further_bucket(table: Table, roles: Roles, options: Options) -> None:
    """Take a column such as "PD grade", unless a usual name gives buckets that make sense."""
    found = [] if "bucket" in options.columns else names.further(table, "bucket", roles.values())
    if len(found) != 1 or table.cells(found[0]).texts.nunique() < 2:
        return
    usual = roles.get("bucket")
    labels = [roles["period"], usual] if usual else [roles["period"]]
    if (usual and not names.named([usual], "sector")) or not keys.repeats(table, labels):
        return
    if usual:
        is_split = table.cells(usual).texts.nunique() > 1
        if is_split and is_tape(roles, options) and keys.repeats(table, [*labels, *found]):
            return spare.warn(table, "bucket", found, f"{quoted(usual)} has the buckets", usual)
        names.give_up(table, roles, "bucket")
    names.take(table, roles, "bucket", found[0])


def _add_further_measures(table: Table, roles: Roles, options: Options) -> None:
    """Take further synonyms for the counts or the rate, where they complete the history."""
    if "default_rate" in roles:
        return

    def find(role: str) -> Roles:
        if role in roles or role in options.columns:
            return {}
        found = names.further(table, role, roles.values())
        if role != "defaults":
            found = [column for column in found if is_numeric(table, column)]
        elif not found:  # a column whose own cells say "default" or "performing"
            found = [c for c in _flag_columns(table, roles) if spare.shows(table, c, role)][:1]
        chosen: Roles = {}
        names.take(table.quiet, chosen, role, *found)
        return chosen

    defaults = find("defaults")
    column = (roles | defaults).get("defaults")
    is_flag = column is not None and are_flags(table, column)
    if defaults and not is_flag and not spare.is_whole(table, defaults["defaults"]):
        defaults = {}
    found = defaults if "defaults" in roles | defaults else find("default_rate")
    is_sized = "obligors" in (*roles, *options.columns) or options.obligors is not None
    if has_defaults(roles | found) and not is_sized:
        sizes = find("obligors") or (find("survivors") if "defaults" in roles | found else {})
        if defaults and not is_flag and not sizes:
            found = {}
        elif not is_flag or flags.may_count(table, roles | found, sizes):
            found = found | sizes
    for role, name in found.items():
        is_cohort = role == "survivors" and _AT_START.search(name)
        names.take(table, roles, "obligors" if is_cohort else role, name)
    _settle_pivot_count(table, roles, options)


def _flag_columns(table: Table, roles: Roles) -> list[str]:
    return [column for column in spare.unused(table, roles) if are_flags(table, column)]


def _settle_pivot_count(table: Table, roles: Roles, options: Options) -> None:
    """In a pivot of flags, "Count of Default" counts all rows and "Sum of Default" the defaults."""
    counted = names.key(roles.get("defaults", ""))
    if not counted.startswith("countof") or "defaults" in options.columns:
        return
    summed = [c for c in table.columns if names.key(c) == counted.replace("countof", "sumof")]
    if summed:
        column = names.give_up(table, roles, "defaults")
        names.take(table, roles, "defaults", summed[0])
        if "obligors" not in roles:
            names.take(table, roles, "obligors", column)


def _check_not_amounts(table: Table, roles: Roles, options: Options) -> None:
    """Refuse a table whose defaults or obligors are sums of money."""
    if "default_rate" in roles or {"defaults", "obligors"} <= set(roles):
        return
    if is_tape(roles, options) and are_flags(table, roles["defaults"]):
        return
    amounts = {
        role: column
        for column in spare.unused(table, roles)
        if (role := names.count_in_money(column)) and role not in (*roles, *options.columns)
    }
    if "defaults" in amounts or (amounts and "defaults" in roles and options.obligors is None):
        raise table.error(
            f"The figures under {quoted_list(amounts.values())} are amounts of money, and a "
            "cohort's size is a number of borrowers. Give counts, or a column 'default_rate' with "
            f"the share that defaulted. If they are counts, give columns={amounts!r}."
        )


def _only_series(table: Table, roles: Roles, options: Options) -> Roles:
    """A table's only series is its default rate, unless it cannot be one."""
    series = [column for column in spare.unused(table, roles) if is_numeric(table, column)]
    if len(series) > 1 and sum(names.speaks_of(c, "defaults") for c in series) == 1:
        table.notes.append(Note(no_defaults(table, roles), "not-a-history"))
    elif len(series) > 1 and not any(map(MACRO.search, series)):
        text = (
            f"None of {quoted_list(series)} is recognised as defaults or a default rate. If each "
            "holds one bucket's rates, list them in buckets=."
        )
        table.notes.append(Note(text, "not-a-history"))
    if len(series) != 1 or MACRO.search(series[0]):
        return {}
    column = series[0]
    labels = [roles[name] for name in ("period", "bucket") if name in roles]
    if are_flags(table, column) and keys.repeats(table, labels):
        return {}
    values = numbers(table.quiet, column)
    values = values[~np.isnan(values)]
    shares = [headings.of_column(column).unit, *(unit for _, unit in stated.around(table, column))]
    is_fine = any(unit.share > 100 for unit in shares)
    is_named = _OF_CREDIT.search(column) or names.speaks_of(f"{column} {table.title}", "defaults")
    may_be_net = values.min() < 0 < np.median(values) and is_named
    is_negative = values.min() < 0 and not (may_be_net and options.obligors is not None)
    if is_negative or (np.median(values) > 100 and not is_fine):
        reason = "goes below zero" if is_negative else "is mostly above 100"
        text = f"{quoted(column)} {reason}, so it is a covariate, not a default rate."
        if may_be_net:
            text += " If it is net of recoveries, give the number of loans with obligors=."
        table.notes.append(Note(text, "not-a-history"))
        return {}
    text = f"The only series, {quoted(column)}, is read as the default rate."
    is_meant = options.units or options.basis or options.obligors or _OF_CREDIT.search(column)
    if not (is_meant or names.speaks_of(f"{column} {table.title} {table.source}", "defaults")):
        text = warning(
            "guessed-series",
            f"{text} If it is one, give columns={{'default_rate': {quoted(column)}}}. If it is a "
            "macroeconomic series, put its file after the history's.",
        )
    table.notes.append(text)
    return {"default_rate": column}


def no_defaults(table: Table, roles: Roles) -> str:
    """For a history with no known column of defaults: what is missing, and what could be it."""
    start = "No column is recognised as the defaults or"
    sizes, events, rates = (
        spare.candidates(table, roles, role) for role in ("obligors", "defaults", "default_rate")
    )
    events.sort(key=lambda c: (not names.speaks_of(c, "defaults"), sampled(table, c).max()))
    is_by_loan = "loan_id" in roles and events and are_flags(table, events[0])
    sizes = [column for column in sizes if column not in events[:1]]
    if events and sizes and "obligors" not in roles and not is_by_loan:
        columns = {"obligors": sizes[0], "defaults": events[0]}
        present = f"The columns are {quoted_list(table.columns)}."
        return f"{start} the obligors. {present} Name them, as in columns={columns!r}."
    options = dict.fromkeys([*events, *_flag_columns(table, roles)], "defaults")
    options |= {c: "default_rate" for c in rates if c not in options and not MACRO.search(c)}
    ranked = sorted(options, key=lambda column: not names.speaks_of(column, "defaults"))
    how = spare.naming(table, options[ranked[0]] if ranked else "defaults", ranked)
    return f"{start} their rate, so there are no defaults. {how}"


def _check_not_events(table: Table, roles: Roles) -> None:
    """Refuse a list of each borrower's ratings by date, which has no cohorts."""
    free = spare.unused(table, roles)
    has_ids = "loan_id" in roles or names.named(table.columns, "borrower")
    has_grades = "bucket" in roles or spare.of_grades(table, roles)
    if has_ids and has_grades and not any(is_numeric(table, c) for c in free if not names.ranks(c)):
        raise table.error(
            "These rows look like rating events: a borrower, a date and a grade, with no column of "
            "defaults. A history needs cohorts: for each period and grade, the obligors at its "
            "start and how many of them defaulted; or a row for each borrower and period with a "
            f"default flag. {spare.naming(table, 'defaults', _flag_columns(table, roles))}"
        )
