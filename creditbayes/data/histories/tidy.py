"""A table to a Dataset: the default history, and the series beside it."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from creditbayes.data.columns import units
from creditbayes.data.dataset import (
    GIVEN_RATE,
    UNNAMED_SOURCE,
    checked,
    has_history,
    pooled_rate,
    with_notes,
)
from creditbayes.data.histories import basis, history, live, sectors
from creditbayes.data.histories.identifying import OURS, Roles, has_defaults, identify
from creditbayes.data.options import Options
from creditbayes.data.tables import keys
from creditbayes.data.tables.numbers import is_numeric, numbers
from creditbayes.data.tables.rows import Rows, Series
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import DataError
from creditbayes.notes import Note

_FOR_ANY_SERIES = ("dayfirst", "epoch", "frequency", "accounted")


def to_dataset(table: Table, options: Options, *, is_history: bool = True) -> xr.Dataset:
    """The checked Dataset of a table with one row for each period and bucket, or each loan."""
    table, roles = identify(table, options, is_history=is_history)
    table = replace(table, roles=roles, units={})
    if not is_history:
        options = Options(**{name: getattr(options, name) for name in _FOR_ANY_SERIES})
    if is_history and has_defaults(roles):
        rows, series = live.live_history(sectors.placed(table, options), options)
    else:
        rows = Rows.of(table, roles["period"], roles.get("bucket"), options)
        series = history.by_row(rows, options, is_history=is_history)
    if "obligors" in series:
        live.check_no_subtotals(rows, series, options)
    data = rows.dataset(series).assign_attrs(source=table.source)
    observed = rows.period_labels[~np.isnan(pooled_rate(data))] if series else rows.period_labels
    if len(observed) < 2:
        found = f"a single period, {observed[0]}" if len(observed) else "no period"
        raise table.error(f"There are figures for {found}. A history needs at least two.")
    if "lgd" in roles:
        data["lgd"] = "period", _lgd(rows, roles["lgd"], series)
    others, used = _other_series(rows, roles, [*data, *rows.coordinates])
    data = data.assign({name: ("period", values) for name, values in others.items()})
    if not data:
        raise table.error(
            "No column holds numbers by period. The columns are "
            f"{quoted_list(table.given_columns or table.columns)}; name the defaults and obligors, "
            "or the default rate, in columns=."
        )
    if GIVEN_RATE in series:
        data.attrs["guessed_obligors"] = 1
    if options.accounted:
        data.attrs["columns"] = rows.table.account(roles | used)
    data = checked(data)
    if (measure := roles.get("default_rate", roles.get("defaults"))) is not None:
        data = basis.settled(data, rows.table, measure, options)
    is_converted = any(not unit.startswith("fractions") for unit in table.units.values())
    if has_history(data) and (is_converted or table.source != UNNAMED_SOURCE):
        means = {"obligors": data.get("obligors", np.nan), "default_rate": pooled_rate(data)}
        means["lgd"] = data.get("lgd", np.nan)
        table.notes.append(Note(units.echo(table.source, means, table.units), "reading"))
    return with_notes(data, table.notes)


def _lgd(rows: Rows, column: str, series: Series) -> np.ndarray:
    values = units.Figures(rows.table, column, "lgd", numbers(rows.table, column)).converted()
    weight = "defaults" if "defaults" in series else "default rates"
    defaults = series.get("defaults", series.get("default_rate"))
    if "obligors" in series or len(rows.bucket_labels) > 1:
        # A row with no defaults often holds 0 for want of an LGD.
        values = np.where((defaults == 0) & (values == 0), np.nan, values)
    if (shared := rows.shared_by_period(values)) is not None:
        return shared
    if defaults is None:
        raise rows.table.error(
            f"{quoted(column)} varies within a period, and there are no defaults to weight it by. "
            "Give one LGD for each period."
        )
    rows.table.notes.append(f"Each period's LGD is the mean of its rows, weighted by {weight}.")
    return rows.mean_by_period(values, defaults)


def _other_series(rows: Rows, roles: Roles, taken: list[Hashable]) -> tuple[Series, Roles]:
    """The remaining numeric columns, and the roles of those that had none.

    A slip is an error in a column that the caller names, or if the table holds no history.
    """
    table = rows.table
    named = {column: name for name, column in roles.items()}
    found: Series = {}
    used: Roles = {}
    for column in table.columns:
        name = named.get(column, column.replace("/", "_"))
        if column in named and name in (*OURS, "sector", "survivors") and name != "house_price":
            continue
        try:
            series = _series_of(rows, column, is_named=column in named)
        except DataError as error:
            if not taken or column in named:
                raise
            series = f"it cannot be read. {str(error).removesuffix('.')}"
        if column not in named and name in (*OURS, GIVEN_RATE, *roles, *taken, *found, ""):
            series = "its name is reserved or taken"
        if isinstance(series, str):
            table.notes.append(f"Left out the column {table.named(column)}: {series}.")
        else:
            found[name] = series
            if column not in named:
                used[f"series {name}"] = column
    return found, used


def _series_of(rows: Rows, column: str, *, is_named: bool) -> np.ndarray | str:
    """A column's values by period, or the reason why it has none."""
    if not is_named and keys.is_bookkeeping(column):
        return "it is not a series"
    if not is_named and not is_numeric(rows.table, column):
        return "it does not hold numbers"
    series = rows.by_period(column)
    return "it varies within a period" if series is None else series
