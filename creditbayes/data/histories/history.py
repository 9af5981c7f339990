"""The default history of a table's rows: from counts, from loans' flags, or as rates."""

import numpy as np
import xarray as xr

from creditbayes.data.columns import names, rivals, stated, units
from creditbayes.data.columns.headings import PERCENT, SHARE_OF
from creditbayes.data.dataset import GIVEN_RATE, check_whole, ordinals_of
from creditbayes.data.excluding import unwanted
from creditbayes.data.histories import counts, flags
from creditbayes.data.histories.identifying import Roles, has_defaults, is_tape, no_defaults
from creditbayes.data.options import Options
from creditbayes.data.tables import keys
from creditbayes.data.tables.numbers import are_flags, numbers
from creditbayes.data.tables.rows import Rows
from creditbayes.data.tables.table import Table, first_repeat
from creditbayes.data.wording import counted, quoted, quoted_list
from creditbayes.notes import Note

_KEYS = ("period", "bucket", "sector")

#: The history's variables, with a value for each row.
type Series = dict[str, np.ndarray]


def by_row(rows: Rows, roles: Roles, options: Options, *, is_history: bool) -> Series:
    """Each row's defaults and obligors, or its default rate. Empty if the table has neither."""
    if is_tape(roles, options):
        defaulted = flags.loan_flags(rows, roles, options)
        return {"defaults": defaulted, "obligors": np.ones_like(defaulted)}
    has_sizes = "obligors" in roles or "survivors" in roles or options.obligors is not None
    if not has_defaults(roles) and (has_sizes or (is_history and _needs_history(rows, roles))):
        raise rows.table.error(no_defaults(rows.table, roles))
    _check_unique(rows, roles)
    if has_sizes:
        return _counted(rows, roles, options)
    return _rates(rows, roles, options) if "default_rate" in roles else {}


def _needs_history(rows: Rows, roles: Roles) -> bool:
    """Whether a period has several rows that differ, which mere series by period cannot have."""
    if first_repeat(rows.period) is None or rows.table.frame.duplicated().any():
        return False
    free = rivals.unused(rows.table, roles)
    return "bucket" not in roles or not any(rows.is_by_period(column) for column in free)


def _check_unique(rows: Rows, roles: Roles) -> None:
    if first_repeat(rows.cell) is None:
        return
    table = rows.table
    free = rivals.unused(table, roles)
    for column in free:
        if "sector" not in roles and rows.are_told_apart_by(column) and rows.has_labels(column):
            role = "sector" if "bucket" in roles else "bucket"
            raise table.error(
                f"The name {quoted(column)} is not recognised, and that column tells a period's "
                f"rows apart. If it holds the {role}s, give "
                f"columns={{{role!r}: {quoted(column)}}}; "
                f"or fit each separately, with read_segments or `fit --by {quoted(column)}`."
            )
    labels = [c for c in free if rows.has_labels(c) and not rivals.has_figures(table, c)]
    labels = [c for c in labels if table.cells(c).texts.nunique() > 1]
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
    obligors = _obligors(rows, size, options)
    given = {}
    if "defaults" in roles and (size or "default_rate" not in roles):
        letters = size is not None and stated.unit(table, size).scale > 0
        defaults = counts.count_column(table, roles["defaults"], options, letters=letters)
        defaults = counts.with_blanks_settled(rows, roles["defaults"], defaults, obligors, options)
        unused = roles.get("default_rate")
    else:
        column = roles["default_rate"]
        rates = _default_rates(table, column, options, beside_obligors=True)
        rates = counts.with_blanks_settled(rows, column, rates, obligors if size else None, options)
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


def _obligors(rows: Rows, column: str | None, options: Options) -> np.ndarray:
    table = rows.table
    if options.obligors is None:
        assert column is not None
        return counts.count_column(table, column, options)
    if column is not None:
        raise table.error(
            f"The column {table.named(column)} already gives the obligors. Omit obligors=."
        )
    table.notes.append("The obligors are those of obligors=, the same in every period.")
    return counts.cohort_sizes(options.obligors, rows.bucket_labels)[rows.bucket]


def _rates(rows: Rows, roles: Roles, options: Options) -> Series:
    table = rows.table
    ordinals, per_year = ordinals_of(xr.Dataset(coords={"period": rows.period_labels}))
    left_out = unwanted(ordinals, per_year, options)[rows.period]
    column = roles["default_rate"]
    rates = _default_rates(table, column, options, unwanted=left_out)
    series = {"default_rate": counts.with_blanks_settled(rows, column, rates, None, options)}
    if "defaults" in roles:
        defaults = counts.count_column(table, roles["defaults"], options, letters=False)
        series["defaults"] = counts.with_blanks_settled(
            rows, roles["defaults"], defaults, None, options
        )
        check_whole("defaults", series["defaults"], rows.where)
    if (zero := series["default_rate"] == 0).any():
        at = int(zero.argmax())
        text = (
            f"The default rate is exactly 0 in {rows.name(at)}, which a model of rates cannot "
            "fit; obligors= turns the rates into counts."
        )
        table.notes.append(Note(text, "rates-only"))
    return series


def _default_rates(
    table: Table,
    column: str,
    options: Options,
    *,
    beside_obligors: bool = False,
    unwanted: np.ndarray | bool = False,
) -> np.ndarray:
    """As fractions. Rates net of recoveries can be below 0, which is no fault if `unwanted`."""
    values = numbers(table, column, dashes=False)
    if beside_obligors and (values < 0).any():
        table.notes.append(
            f"{table.named(column)} is below 0 in {counted(int((values < 0).sum()), 'row')}, as a "
            "rate net of recoveries can be. Such a period counts as having no defaults."
        )
        values = np.maximum(values, 0)
    values = np.where(unwanted & (values <= 0), np.nan, values)
    problem = (
        "is negative, and a default rate lies within 0 to 1. Correct it. If the rates are net of "
        "recoveries, give the number of loans with obligors=, and such a period has no defaults."
    )
    table.refuse(column, values < 0, problem)
    is_named = names.role_of(column) == "default_rate"
    hints = {} if is_named else {100.0: "its name is not that of a rate"}
    size = SHARE_OF.get(options.units or "", 0)
    fractions = units.Figures(table, column, "default_rate", values).converted(size, hints)
    top = np.nanmax(values, initial=0)
    if not table.units["default_rate"].endswith(units.BY_SIZE):
        return fractions
    if top > 1 and (beside_obligors or not is_named) and not (values % 1 > 0).any():
        how = f"give columns={{'defaults': {quoted(column)}}}"
        how = "add 'defaults' to each bucket's heading" if column in table.origins else how
        unknown = "" if is_named else "is not recognised, and "
        problem = f"{unknown}could be a count. If it is, {how}; if not, give units='percent'."
        table.refuse(column, values == top, problem)
    if 0 < top <= 1 and PERCENT.search(table.title):
        raise units.Figures(table, column, "default_rate", values).unclear()
    return fractions
