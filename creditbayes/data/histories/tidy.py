"""A table to a Dataset: the default history, and the series beside it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from creditbayes.data.columns import units
from creditbayes.data.dataset import (
    GIVEN_RATE,
    UNNAMED_SOURCE,
    bucket_rates,
    checked,
    has_history,
    with_notes,
)
from creditbayes.data.histories import basis, history, live, sectors
from creditbayes.data.histories.identifying import OURS, Roles, has_defaults, identify, is_tape
from creditbayes.data.histories.sectors import Coordinates
from creditbayes.data.options import Options
from creditbayes.data.tables import keys
from creditbayes.data.tables.numbers import is_numeric, numbers
from creditbayes.data.tables.rows import Rows
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import DataError
from creditbayes.notes import Note

_PANEL = ("period", "bucket")
_OF_PERIODS = ("dayfirst", "epoch", "frequency")
_SAMPLE = slice(20_000)

type Variables = dict[str, tuple[str | tuple[str, str], np.ndarray]]


def to_dataset(table: Table, options: Options, *, is_history: bool = True) -> xr.Dataset:
    """The checked Dataset of a table with one row for each period and bucket, or each loan."""
    table, roles = identify(table, options, is_history=is_history)
    table = replace(table, roles=roles, units={})
    own = (
        options if is_history else Options(**{name: getattr(options, name) for name in _OF_PERIODS})
    )
    if is_history and has_defaults(roles):
        rows, coordinates = sectors.placed(table, roles, own, is_tape=is_tape(roles, own))
        rows, coordinates, series = _live_history(rows, coordinates, roles, own)
        if "grade" in coordinates and "obligors" in series:
            live.check_no_sector_total(rows, coordinates["sector"], series)
    else:
        rows = Rows.of(table, roles["period"], roles.get("bucket"), own)
        coordinates = {}
        series = history.by_row(rows, roles, own, is_history=is_history)
    variables, weights = _variables(rows, series, own)
    _check_enough(rows, variables)
    if "lgd" in roles:
        weight = "defaults" if "defaults" in variables else "default rates"
        variables["lgd"] = "period", _lgd(rows, roles["lgd"], weights, weight)
    variables |= _other_series(rows, roles, [*variables, *coordinates])
    if not variables:
        raise table.error(
            "No column holds numbers by period. The columns are "
            f"{quoted_list(table.given_columns or table.columns)}; name the defaults and obligors, "
            "or the default rate, in columns=."
        )
    data = xr.Dataset(variables, {"period": rows.period_labels}, {"source": table.source})
    if "bucket" in data.dims:
        data = data.assign_coords(bucket=rows.bucket_labels)
        data = data.assign_coords({name: ("bucket", of) for name, of in coordinates.items()})
    if GIVEN_RATE in data and options.obligors is not None:
        data.attrs["guessed_obligors"] = 1
    others = {
        name: column for column in table.columns if (name := column.replace("/", "_")) in data
    }
    others = {
        f"series {name}": column for name, column in others.items() if column not in roles.values()
    }
    if options.accounted:
        data.attrs["columns"] = rows.table.account(roles | others)
    data = checked(data)
    if (measure := roles.get("default_rate", roles.get("defaults"))) is not None:
        data = basis.settled(data, rows.table, measure, own)
    if table.source != UNNAMED_SOURCE and has_history(data):
        means = {"obligors": data.get("obligors", np.nan), "default_rate": bucket_rates(data)}
        means["lgd"] = data.get("lgd", np.nan)
        table.notes.append(Note(units.echo(table.source, means, table.units), "reading"))
    return with_notes(data, table.notes)


def _live_history(
    rows: Rows, coordinates: Coordinates, roles: Roles, options: Options
) -> tuple[Rows, Coordinates, history.Series]:
    """The rows of the buckets that the caller lists, else of the live ones, and their history."""
    notes = rows.table.notes
    grades = coordinates.get("grade", rows.bucket_labels)
    if options.buckets is not None:
        kept = live.chosen(rows, grades, options.buckets)
        reason = "buckets= does not list them"
    else:
        before = len(notes)
        series = history.by_row(rows, roles, options, is_history=True)
        after = len(notes)
        kept = live.judged(rows, grades, {name: rows.panel(v) for name, v in series.items()})
        if kept.all():
            return rows, coordinates, series
        del notes[before:after]  # they are made again, about the live buckets alone
        reason = "their obligors are in default already; buckets= lists those to keep"
    dropped = [
        label for label, is_kept in zip(rows.bucket_labels, kept, strict=True) if not is_kept
    ]
    if dropped:
        notes.append(f"Left out the buckets {quoted_list(dropped)}: {reason}.")
    if isinstance(options.obligors, Mapping):
        sizes = {name: size for name, size in options.obligors.items() if str(name) not in dropped}
        options = replace(options, obligors=sizes)
    rows = rows.of_buckets(kept)
    coordinates = {name: np.array(labels)[kept].tolist() for name, labels in coordinates.items()}
    return rows, coordinates, history.by_row(rows, roles, options, is_history=True)


def _variables(
    rows: Rows, series: history.Series, options: Options
) -> tuple[Variables, np.ndarray | None]:
    """The history's variables, and each row's weight in a mean of LGDs."""
    panels = {name: rows.panel(values) for name, values in series.items()}
    if "obligors" in panels:
        live.check_no_subtotal(
            rows, panels["defaults"], panels["obligors"], exactly=options.buckets is not None
        )
    elif len(rows.bucket_labels) == 1:
        return {name: ("period", panel[:, 0]) for name, panel in panels.items()}, None
    weights = series.get("defaults", series.get("default_rate"))
    return {name: (_PANEL, panel) for name, panel in panels.items()}, weights


def _check_enough(rows: Rows, history: Variables) -> None:
    observed = rows.period_labels
    if history:
        _, values = next(iter(history.values()))
        observed = observed[~np.isnan(values.reshape(len(observed), -1)).all(axis=1)]
    if len(observed) < 2:
        found = f"a single period, {observed[0]}" if len(observed) else "no period"
        raise rows.table.error(f"There are figures for {found}. A history needs at least two.")


def _lgd(rows: Rows, column: str, defaults: np.ndarray | None, weight: str) -> np.ndarray:
    values = units.Figures(rows.table, column, "lgd", numbers(rows.table, column)).converted()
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
        if column in named and name in (*OURS, "sector", "survivors") and name != "house_price":
            continue
        try:
            series = series_of(rows, column, is_named=column in named)
        except DataError as error:
            if not taken or column in named:
                raise
            series = f"it cannot be read. {str(error).removesuffix('.')}"
        if column not in named and (
            name in (*OURS, GIVEN_RATE, *roles, *taken, *found) or not name
        ):
            series = "its name is reserved or taken"
        if isinstance(series, str):
            table.notes.append(f"Left out the column {table.named(column)}: {series}.")
        else:
            found[name] = series
    return {name: ("period", series) for name, series in found.items()}


def series_of(rows: Rows, column: str, *, is_named: bool) -> np.ndarray | str:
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
