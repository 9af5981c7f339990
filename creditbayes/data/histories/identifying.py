"""The meaning of each column of a history."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from creditbayes.data.columns import advice, headings, names, stated
from creditbayes.data.columns.advice import MACRO
from creditbayes.data.histories import flags
from creditbayes.data.options import Options
from creditbayes.data.tables import keys, totals
from creditbayes.data.tables.numbers import is_numeric, numbers, sampled
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.notes import Note, warning

OURS = ("period", "bucket", "obligors", "defaults", "default_rate", "lgd", "house_price", "loan_id")

_VINTAGE = r"vintage|orig\w*|booking|issue|issuance"
_OF_PERIODS = r"period|year|yr|quarter|qtr|month|date|time|t"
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
        advice.check_not_events(table, roles)
        roles |= _only_series(table, roles, options)
    return table, roles


def _warn_totals(whole: Table, kept: Table, roles: Roles) -> None:
    """A period's one total should have the obligors of the rows that are kept."""
    table = keys.with_filled_down(replace(whole, notes=[]), [roles["period"]])
    is_total = totals.labelled(table, roles["period"], roles["bucket"])
    sizes = sampled(table, roles["obligors"])
    if len(sizes) != len(is_total):
        return
    period = table.cells(roles["period"]).codes
    stated_, found, count = (
        np.bincount(period, v) for v in (sizes * is_total, sizes * ~is_total, is_total)
    )
    differs = (count == 1) & (found > 0) & ~np.isclose(stated_, found, 0.02)
    for at in np.flatnonzero(is_total & differs[period])[:1]:
        text = (
            f"{table.where(at)}: this total of {sizes[at]:,.0f} obligors is left out, and the "
            f"other rows of its period have {found[period[at]]:,.0f}. Look for rows that are "
            "missing or counted twice, or remove the totals."
        )
        kept.warn("totals", text)


def has_defaults(roles: Roles) -> bool:
    """Whether a column holds defaults or their rate."""
    return "defaults" in roles or "default_rate" in roles


def is_tape(roles: Roles, options: Options) -> bool:
    """Whether each row must be one loan, for want of anything that counts them."""
    has_sizes = "obligors" in roles or "survivors" in roles or options.obligors is not None
    return "defaults" in roles and "default_rate" not in roles and not has_sizes


def _with_period(table: Table, roles: Roles) -> tuple[Table, str]:
    table, column = keys.with_period(table, roles.get("period"), roles.values())
    if column is not None:
        return table, column
    index = table.frame.index
    is_deliberate = len(table.columns) == 1 or not index.equals(pd.RangeIndex(len(index)))
    if table.place == "index" and index.dtype.kind in "iu" and is_deliberate:
        table.notes.append("There is no period column, so the index is read as years.")
        return keys.with_index_as_period(table), "period"
    free = [c for c in advice.unused(table, roles) if (table.cells(c).texts != "").all()]
    dated = [c for c in free if keys.is_dated(table, c)]
    dated += [c for c in free if names.mentions(c, _OF_PERIODS) and advice.is_whole(table, c)]
    for column in [c for c in dated if names.mentions(c, _VINTAGE)][:1]:
        if all(names.mentions(c, _VINTAGE) or names.is_loan_term(c) or "term" in c for c in dated):
            raise table.error(f"No column holds the period. {_by_vintage(column)}")
    raise table.error(f"No column holds the period. {advice.naming(table, 'period', dated)}")


def _by_vintage(column: str) -> str:
    return (
        f"{quoted(column)} is when the loans were made, so their defaults are lifetime ones by "
        "vintage, and far above a year's. A history needs a row for each loan and each year in "
        "which it was at risk, or counts of those."
    )


def _add_further_bucket(table: Table, roles: Roles, options: Options) -> None:
    """Take a column such as "PD grade", unless a usual name gives buckets that make sense."""
    if "bucket" in options.columns:
        return
    found = names.further(table, "bucket", roles.values())
    if len(found) != 1 or table.cells(found[0]).texts.nunique() < 2:
        return
    if not keys.repeats(table, [roles["period"]]):
        return
    if usual := roles.get("bucket"):
        if not names.sector_columns([usual]) or not keys.repeats(table, [roles["period"], usual]):
            return
        is_split = table.cells(usual).texts.nunique() > 1
        if (
            is_split
            and is_tape(roles, options)
            and keys.repeats(table, [roles["period"], usual, *found])
        ):
            text = (
                f"The buckets are those of {quoted(usual)}, not the grades of {quoted(found[0])}. "
                f"Choose with columns={{'bucket': {quoted(found[0])}}}."
            )
            table.warn("rival-column", text)
            return
        table.notes[:] = [note for note in table.notes if note != names.read_as(usual, "bucket")]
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
        return names.best_of(replace(table, notes=[]), role, dict.fromkeys(found, 0))

    defaults = find("defaults") or _status(table, roles, options)
    column = (roles | defaults).get("defaults")
    is_flag = column is not None and flags.are_flags(table, column)
    if column is not None and defaults and not is_flag and not advice.is_whole(table, column):
        defaults = {}
    found = defaults
    if "defaults" not in roles | found:
        found = find("default_rate")
    has_sizes = "obligors" in roles or "obligors" in options.columns or options.obligors is not None
    if has_defaults(roles | found) and not has_sizes:
        sizes = find("obligors") or (find("survivors") if "defaults" in roles | found else {})
        if not is_flag or flags.may_count(table, roles | found, sizes):
            found = found | sizes
        if defaults and not is_flag and not sizes:
            found = {}
    for role, name in found.items():
        is_cohort = role == "survivors" and _AT_START.search(name)
        names.take(table, roles, "obligors" if is_cohort else role, name)
    _settle_pivot_count(table, roles, options)


def _status(table: Table, roles: Roles, options: Options) -> Roles:
    """A column whose own cells say "default" or "performing"."""
    if "defaults" in roles or "defaults" in options.columns:
        return {}
    for column in advice.unused(table, roles):
        if flags.are_flags(table, column) and flags.are_words(table, column):
            return {"defaults": column}
    return {}


def _settle_pivot_count(table: Table, roles: Roles, options: Options) -> None:
    """In a pivot of flags, "Count of Default" counts all rows and "Sum of Default" the defaults."""
    counted = names.key(roles.get("defaults", ""))
    if not counted.startswith("countof") or "defaults" in options.columns:
        return
    summed = [c for c in table.columns if names.key(c) == counted.replace("countof", "sumof")]
    if summed:
        column = roles["defaults"]
        table.notes.remove(names.read_as(column, "defaults"))
        names.take(table, roles, "defaults", summed[0])
        if "obligors" not in roles:
            names.take(table, roles, "obligors", column)


def _check_not_amounts(table: Table, roles: Roles, options: Options) -> None:
    """Refuse a table whose defaults or obligors are sums of money."""
    if "default_rate" in roles or {"defaults", "obligors"} <= set(roles):
        return
    if is_tape(roles, options) and flags.are_flags(table, roles["defaults"]):
        return
    amounts = {
        role: column
        for column in advice.unused(table, roles)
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
    series = [column for column in advice.unused(table, roles) if is_numeric(table, column)]
    if len(series) > 1 and sum(map(advice.speaks_of_defaults, series)) == 1:
        table.notes.append(Note(advice.no_defaults(table, roles), "not-a-history"))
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
    if flags.are_flags(table, column) and keys.repeats(table, labels):
        return {}
    values = numbers(replace(table, notes=[]), column)
    values = values[~np.isnan(values)]
    shares = [headings.of_column(column).unit, *(unit for _, unit in stated.around(table, column))]
    is_fine = any(unit.share > 100 for unit in shares)
    is_named = _OF_CREDIT.search(column) or advice.speaks_of_defaults(f"{column} {table.title}")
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
    if not (is_meant or advice.speaks_of_defaults(f"{column} {table.title} {table.source}")):
        text = warning(
            "guessed-series",
            f"{text} If it is one, give columns={{'default_rate': {quoted(column)}}}. If it is a "
            "macroeconomic series, put its file after the history's.",
        )
    table.notes.append(text)
    return {"default_rate": column}
