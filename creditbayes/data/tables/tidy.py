"""A table to a Dataset: the default history, and the series beside it."""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from creditbayes.data.dataset import GIVEN_RATE, check_whole, checked, is_counted, with_notes
from creditbayes.data.options import Options
from creditbayes.data.tables import counts, keys, sectors, units
from creditbayes.data.tables.numbers import is_numeric, numbers
from creditbayes.data.tables.roles import OURS, Roles, identify
from creditbayes.data.tables.rows import Rows
from creditbayes.data.tables.table import Table, first_repeat
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import DataError, Note, NoteKind, doubt

_PANEL = ("period", "bucket")
_SAMPLE = slice(20_000)
_ONE_YEAR = re.compile(r"12.?m|(?<!\d)1.?y|one.?year|trailing|rolling|ttm|ltm", re.IGNORECASE)

type Variables = dict[str, tuple[str | tuple[str, str], np.ndarray]]


def to_dataset(table: Table, options: Options, *, is_history: bool = True) -> xr.Dataset:
    """The checked Dataset of a table with one row for each period and bucket, or each loan."""
    table, roles = identify(table, options, is_history=is_history)
    is_tape = _is_tape(roles, options)
    if is_history and ("defaults" in roles or "default_rate" in roles):
        rows, coordinates = sectors.placed(table, roles, options, is_tape=is_tape)
    else:
        rows = Rows.of(table, roles["period"], roles.get("bucket"), options.dayfirst)
        coordinates = {}
    variables, weights = _default_history(rows, roles, options if is_history else Options())
    _check_enough(rows, variables)
    if "lgd" in roles:
        weight = "defaults" if "defaults" in variables else "default rates"
        variables["lgd"] = "period", _lgd(rows, roles["lgd"], weights, weight, options)
    variables |= _other_series(rows, roles, [*variables, *coordinates])
    if not variables:
        raise table.error(
            f"No column holds numbers by period. The columns are {quoted_list(table.columns)}; "
            "name the defaults and obligors, or the default rate, in columns=."
        )
    data = xr.Dataset(variables, {"period": rows.period_labels}, {"source": table.source})
    if "bucket" in data.dims:
        data = data.assign_coords(bucket=rows.bucket_labels)
        data = data.assign_coords({name: ("bucket", of) for name, of in coordinates.items()})
    if GIVEN_RATE in data and options.obligors is not None:
        data.attrs["guessed_obligors"] = 1
    _note_what_names_suggest(data, rows, roles, options)
    return with_notes(checked(data), table.notes)


def _is_tape(roles: Roles, options: Options) -> bool:
    """Whether each row must be one loan, for want of anything that counts them."""
    has_sizes = "obligors" in roles or options.obligors is not None
    return "defaults" in roles and "default_rate" not in roles and not has_sizes


def _default_history(
    rows: Rows, roles: Roles, options: Options
) -> tuple[Variables, np.ndarray | None]:
    """The history's variables, and each row's weight in a mean of LGDs."""
    if _is_tape(roles, options):
        flags = _flagged(rows, roles)
        series = {"defaults": flags, "obligors": np.ones_like(flags)}
    elif "obligors" in roles or options.obligors is not None:
        rows.check_unique()
        series = _counted(rows, roles, options)
    else:
        series = _rates(rows, roles, options)
    panels = {name: rows.panel(values) for name, values in series.items()}
    if "obligors" in panels:
        counts.check_no_subtotal(rows, panels["defaults"], panels["obligors"])
    elif len(rows.bucket_labels) == 1:
        return {name: ("period", panel[:, 0]) for name, panel in panels.items()}, None
    weights = series.get("defaults", series.get("default_rate"))
    return {name: (_PANEL, panel) for name, panel in panels.items()}, weights


def _counted(rows: Rows, roles: Roles, options: Options) -> dict[str, np.ndarray]:
    table = rows.table
    given = {}
    if "defaults" not in roles and "default_rate" not in roles:
        raise table.error(
            "There are obligors but no defaults or default rates. The columns are "
            f"{quoted_list(table.columns)}; name one, as in columns={{'defaults': 'Bad'}}."
        )
    obligors = _obligors(rows, roles, options)
    if "defaults" in roles and ("obligors" in roles or "default_rate" not in roles):
        defaults = counts.count_column(table, roles["defaults"])
        unused = roles.get("default_rate")
    else:
        rates = units.default_rates(
            table, roles["default_rate"], options.units, beside_obligors=True
        )
        defaults = np.round(rates * obligors)
        unused = roles.get("defaults")
        given = {} if options.obligors is None else {GIVEN_RATE: rates}
        table.notes.append(counts.FROM_RATES)
    if unused:
        table.notes.append(f"Left out {quoted(unused)}, whose place the counts take.")
    complete = counts.complete_cells(rows, defaults, obligors)
    series = {"defaults": defaults, "obligors": obligors} | given
    return {name: np.where(complete, values, np.nan) for name, values in series.items()}


def _obligors(rows: Rows, roles: Roles, options: Options) -> np.ndarray:
    if options.obligors is None:
        return counts.count_column(rows.table, roles["obligors"])
    if "obligors" in roles:
        raise rows.table.error(
            f"The column {quoted(roles['obligors'])} already gives the obligors. Omit obligors=."
        )
    rows.table.notes.append("The obligors are those of obligors=, the same in every period.")
    return counts.cohort_sizes(options.obligors, rows.bucket_labels)[rows.bucket]


def _flagged(rows: Rows, roles: Roles) -> np.ndarray:
    if first_repeat(rows.cell) is None:
        raise rows.table.error(
            "There are defaults but no obligors. Add their column, name it as in "
            "columns={'obligors': 'Size'}, or give their number with obligors=. The columns are "
            f"{quoted_list(rows.table.columns)}."
        )
    return counts.loan_flags(rows, roles["defaults"], roles.get("loan_id"))


def _rates(rows: Rows, roles: Roles, options: Options) -> dict[str, np.ndarray]:
    table = rows.table
    rows.check_unique()
    if "default_rate" not in roles:
        return {}
    series = {"default_rate": units.default_rates(table, roles["default_rate"], options.units)}
    if "defaults" in roles:
        series["defaults"] = counts.count_column(table, roles["defaults"])
        check_whole("defaults", series["defaults"], rows.where)
    for at in np.flatnonzero(series["default_rate"] == 0)[:1]:
        text = (
            f"The default rate is exactly 0 in {rows.name(at)}, which a model of rates cannot "
            "fit; obligors= turns the rates into counts."
        )
        table.notes.append(Note(text, NoteKind.RATES_ONLY))
    return series


def _check_enough(rows: Rows, history: Variables) -> None:
    observed = rows.period_labels
    for _, values in list(history.values())[:1]:
        observed = observed[~np.isnan(values.reshape(len(observed), -1)).all(axis=1)]
    if len(observed) < 2:
        found = f"a single period, {observed[0]}" if len(observed) else "no period"
        raise rows.table.error(f"There are figures for {found}. A history needs at least two.")


def _lgd(
    rows: Rows, column: str, defaults: np.ndarray | None, weight: str, options: Options
) -> np.ndarray:
    values = units.lgds(rows.table, column, options.units)
    if defaults is not None:  # a row with no defaults often holds 0 for want of an LGD
        values = np.where((defaults == 0) & (values == 0), np.nan, values)
    shared = rows.shared_by_period(values)
    if shared is not None:
        return shared
    if defaults is None:
        raise rows.table.error(
            f"{quoted(column)} varies within a period, and there are no defaults to weight it by. "
            "Give one LGD for each period."
        )
    rows.table.notes.append(f"Each period's LGD is the mean of its rows, weighted by {weight}.")
    return rows.mean_by_period(values, defaults)


def _other_series(rows: Rows, roles: Roles, taken: list[str]) -> Variables:
    """The remaining numeric columns. A slip is an error in a named one, or if there is no more."""
    table = rows.table
    found: dict[str, np.ndarray] = {}
    named = {column: name for name, column in roles.items()}
    for column in table.columns:
        name = named.get(column, column.replace("/", "_"))
        if column in named and name in (*OURS, "sector") and name != "house_price":
            continue
        try:
            series = _series(rows, column, is_named=column in named)
        except DataError as error:
            if not taken or column in named:
                raise
            series = f"it cannot be read. {str(error).removesuffix('.')}"
        if column not in named and (
            name in (*OURS, GIVEN_RATE, *roles, *taken, *found) or not name
        ):
            series = "its name is reserved or taken"
        if isinstance(series, str):
            table.notes.append(f"Left out the column {quoted(column)}: {series}.")
        else:
            found[name] = series
    return {name: ("period", series) for name, series in found.items()}


def _series(rows: Rows, column: str, *, is_named: bool) -> np.ndarray | str:
    """A column's values by period, or the reason why it has none."""
    if not is_named and keys.is_bookkeeping(column):
        return "it is not a series"
    if not is_named and not is_numeric(rows.table, column):
        return "it does not hold numbers"
    # The first rows usually show that a loan-level column varies, which spares parsing the rest.
    sample = replace(rows, table=rows.table.rows(_SAMPLE), period=rows.period[_SAMPLE])
    series = None
    for part in (sample, rows) if len(rows.period) > len(sample.period) else (rows,):
        series = part.shared_by_period(numbers(part.table, column))
        if series is None:
            break
    return "it varies within a period" if series is None else series


def _note_what_names_suggest(data: xr.Dataset, rows: Rows, roles: Roles, options: Options) -> None:
    column = roles.get("default_rate", roles.get("defaults", ""))
    if "delinq" in column.lower() and options.basis is None:
        if is_counted(data):
            raise rows.table.error(
                f"{quoted(column)} looks like a stock of delinquent loans, but counts must be new "
                "defaults in each period. If they are, give basis='flow'."
            )
        data.attrs["basis"] = "stock"
        rows.table.notes.append(f"The basis is taken from the name {quoted(column)}.")
    if rows.per_year > 1 and _ONE_YEAR.search(column) and not options.overlapping:
        text = (
            f"{quoted(column)} may cover a year from each date, yet the periods are read as "
            "separate. If the windows overlap, give overlapping=True."
        )
        rows.table.notes.append(doubt(text))
