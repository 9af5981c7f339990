"""The default history of a table's rows: from counts, from loans' flags, or as rates."""

from dataclasses import replace

import numpy as np

from creditbayes.data.columns import names, spare, stated, units
from creditbayes.data.columns.headings import PERCENT, SHARE_OF
from creditbayes.data.dataset import GIVEN_RATE, check_whole
from creditbayes.data.excluding import unwanted
from creditbayes.data.histories import counts, flags
from creditbayes.data.histories.identifying import (
    Roles,
    has_defaults,
    has_sizes,
    is_tape,
    no_defaults,
)
from creditbayes.data.options import Options
from creditbayes.data.tables import keys
from creditbayes.data.tables.numbers import are_flags, is_numeric, numbers
from creditbayes.data.tables.rows import Rows, Series
from creditbayes.data.tables.table import first_repeat
from creditbayes.data.wording import counted, quoted, quoted_list
from creditbayes.notes import Note

_KEYS = ("period", "bucket", "sector")


def by_row(rows: Rows, options: Options, *, is_history: bool = True) -> Series:
    """Each row's defaults and obligors, or its default rate. Empty if the table has neither."""
    roles = rows.table.roles
    if is_tape(roles, options):
        defaulted = flags.loan_flags(rows, roles, options)
        return {"defaults": defaulted, "obligors": np.ones_like(defaulted)}
    is_counted = has_sizes(roles, options)
    if not has_defaults(roles) and (is_counted or (is_history and _needs_history(rows, roles))):
        raise rows.table.error(no_defaults(rows.table, roles))
    _check_unique(rows, roles)
    if is_counted:
        return _counted(rows, roles, options)
    return _rates(rows, roles, options) if "default_rate" in roles else {}


def _needs_history(rows: Rows, roles: Roles) -> bool:
    """Whether a period has several rows that differ, which mere series by period cannot have."""
    if first_repeat(rows.period) is None or rows.table.frame.duplicated().any():
        return False
    quiet = replace(rows, table=rows.table.quiet)
    free = [c for c in spare.unused(rows.table, roles) if is_numeric(rows.table, c)]
    return "bucket" not in roles or all(quiet.by_period(column) is None for column in free)


def _check_unique(rows: Rows, roles: Roles) -> None:
    if first_repeat(rows.cell) is None:
        return
    table = rows.table
    # A column of labels has few values, which come again from period to period.
    distinct = {column: table.cells(column).texts for column in spare.unused(table, roles)}
    free = [c for c, texts in distinct.items() if 2 * len(texts) <= len(rows.period) + 2]
    for column in free:
        if "sector" not in roles and rows.are_told_apart_by(column):
            role = "sector" if "bucket" in roles else "bucket"
            raise table.error(
                f"The name {quoted(column)} is not recognised, and that column tells a period's "
                f"rows apart. If it holds the {role}s, give "
                f"columns={{{role!r}: {quoted(column)}}}; "
                f"or fit each separately, with read_segments or `fit --by {quoted(column)}`."
            )
    labels = [c for c in free if distinct[c].nunique() > 1 and not spare.has_figures(table, c)]
    if labels and not keys.repeats(table, [*labels, *(roles[k] for k in _KEYS if k in roles)]):
        last = max(labels, key=lambda c: names.ranks(c).get("sector", 99))
        raise table.error(
            f"A period's rows differ in {quoted_list(labels)}, and a history has one sector beside "
            f"its buckets. Fit each {quoted(last)} separately, with read_segments or `fit --by "
            f"{quoted(last)}`; or add the rows up."
        )
    hint = ""
    if {"obligors", "defaults"} <= set(roles) and are_flags(table, roles["defaults"]):
        hint = " If each row is one loan, give columns={'obligors': None}."
    rows.check_unique(hint)


def _counted(rows: Rows, roles: Roles, options: Options) -> Series:
    table = rows.table
    size = roles.get("obligors", roles.get("survivors"))
    if options.obligors is None:
        assert size is not None
        obligors = counts.count_column(table, size, options)
    elif size is None:
        table.notes.append("The obligors are those of obligors=, the same in every period.")
        obligors = counts.cohort_sizes(options.obligors, rows.bucket_labels)[rows.bucket]
    else:
        raise table.error(
            f"The column {table.named(size)} already gives the obligors. Omit obligors=."
        )
    given = {}
    if "defaults" in roles and (size or "default_rate" not in roles):
        letters = size is not None and stated.unit(table, size).scale > 0
        defaults = counts.count_column(table, roles["defaults"], options, letters=letters)
        defaults = counts.with_blanks_settled(rows, roles["defaults"], defaults, obligors, options)
        unused = roles.get("default_rate")
    else:
        rates = _default_rates(rows, roles, options)
        sizes = obligors if size else None
        rates = counts.with_blanks_settled(rows, roles["default_rate"], rates, sizes, options)
        defaults = np.round(rates * obligors)
        unused = roles.get("defaults")
        given = {} if size else {GIVEN_RATE: rates}
        table.notes.append(counts.FROM_RATES)
    if "survivors" in roles:
        check_whole(quoted(size), obligors, rows.where)
        obligors = obligors + np.nan_to_num(defaults)
        table.notes.append(
            f"The obligors are {table.named(roles['survivors'])} plus the defaults. If those "
            f"include the defaults already, give columns={{'obligors': {quoted(size)}}}."
        )
    if unused:
        table.notes.append(f"Left out {table.named(unused)}, whose place the counts take.")
    complete = counts.complete_cells(rows, defaults, obligors)
    series = {"defaults": defaults, "obligors": obligors} | given
    return {name: np.where(complete, values, np.nan) for name, values in series.items()}


def _rates(rows: Rows, roles: Roles, options: Options) -> Series:
    table = rows.table
    rates = _default_rates(rows, roles, options)
    rates = counts.with_blanks_settled(rows, roles["default_rate"], rates, None, options)
    series = {"default_rate": rates}
    if column := roles.get("defaults"):
        defaults = counts.count_column(table, column, options, letters=False)
        series["defaults"] = counts.with_blanks_settled(rows, column, defaults, None, options)
        check_whole("defaults", series["defaults"], rows.where)
    if (zero := np.flatnonzero(rates == 0)).size:
        text = (
            f"The default rate is exactly 0 in {rows.name(zero[0])}, which a model of rates cannot "
            "fit; obligors= turns the rates into counts."
        )
        table.notes.append(Note(text, "rates-only"))
    return series


def _default_rates(rows: Rows, roles: Roles, options: Options) -> np.ndarray:
    """As fractions. Rates net of recoveries can be below 0, which is no fault if left out."""
    table = rows.table
    column = roles["default_rate"]
    beside_obligors = has_sizes(roles, options)
    values = numbers(table, column, dashes=False)
    if not beside_obligors:
        left_out = unwanted(rows.ordinals, rows.per_year, options)[rows.period]
        values = np.where(left_out & (values <= 0), np.nan, values)
    elif (values < 0).any():
        table.notes.append(
            f"{table.named(column)} is below 0 in {counted(int((values < 0).sum()), 'row')}, as a "
            "rate net of recoveries can be. Such a period counts as having no defaults."
        )
        values = np.maximum(values, 0)
    problem = (
        "is negative, and a default rate lies within 0 to 1. Correct it. If the rates are net of "
        "recoveries, give the number of loans with obligors=, and such a period has no defaults."
    )
    table.refuse(column, values < 0, problem)
    is_named = names.role_of(column) == "default_rate"
    hints = {} if is_named else {100.0: "its name is not that of a rate"}
    size = SHARE_OF.get(options.units or "", 0)
    figures = units.Figures(table, column, "default_rate", values)
    fractions = figures.converted(size, hints)
    top = figures.top
    if not table.units["default_rate"].endswith(units.BY_SIZE):
        return fractions
    if top > 1 and (beside_obligors or not is_named) and not (values % 1 > 0).any():
        how = f"give columns={{'defaults': {quoted(column)}}}"
        how = "add 'defaults' to each bucket's heading" if column in table.origins else how
        unknown = "" if is_named else "is not recognised, and "
        problem = f"{unknown}could be a count. If it is, {how}; if not, give units='percent'."
        table.refuse(column, values == top, problem)
    if 0 < top <= 1 and PERCENT.search(table.title):
        raise figures.unclear()
    return fractions
