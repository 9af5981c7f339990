"""The entry point for default histories."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from creditbayes.data import combining, raising
from creditbayes.data.bundled import open_example
from creditbayes.data.columns import names
from creditbayes.data.dataset import GIVEN_RATE, checked, is_counted
from creditbayes.data.excluding import shortened
from creditbayes.data.files.sources import Tabular, as_pandas, open_table
from creditbayes.data.histories.basis import as_new_defaults, as_stock
from creditbayes.data.histories.identifying import OURS
from creditbayes.data.histories.tidy import to_dataset
from creditbayes.data.layouts import moves, outline, turning, wide
from creditbayes.data.options import Columns, Obligors, Options
from creditbayes.data.tables.table import Table
from creditbayes.errors import DataError
from creditbayes.notes import notes_in

type Source = Tabular | xr.Dataset | Sequence[Tabular | xr.Dataset]
type Part = Table | xr.Dataset


def read(
    source: Source,
    columns: Columns | None = None,
    units: str | None = None,
    basis: str | None = None,
    obligors: Obligors | None = None,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    overlapping: bool = False,
    buckets: Sequence[str] | None = None,
    blanks: str | None = None,
    epoch: str | None = None,
    frequency: str | None = None,
    exclude: Sequence[str | int] | None = None,
    last: str | int | None = None,
) -> xr.Dataset:
    """Read a default history, and any series beside it.

    Bad or ambiguous input raises `DataError`, with the place, the cause and the remedy. A reading
    that is only unclear raises `DataWarning`, with the option that settles it. Messages name a
    file's row as a spreadsheet numbers it, and a DataFrame's row by its index.

    Parameters
    ----------
    source : path, DataFrame, Series, Dataset or list
        A CSV, Excel or Parquet file, "example:NAME", or a pandas, polars or Arrow table. The
        period may be its index. The first of a list holds the history, and the rest add series by
        period.
    columns : mapping, optional
        Our column names mapped to the table's, as in `{"period": "Yr"}`. Any other key renames a
        series. A value of None stops a column from being recognised.
    units : {"fraction", "percent", "permille", "bps"}, optional
        For rates that do not show their unit.
    basis : {"flow", "stock", "annualised", "cumulative"}, optional
        What a rate means. Counts of a stock become rates, and cumulative counts become each
        period's own. By default counts are a flow, a column named for delinquency or arrears is a
        stock, and other rates are "unknown".
    obligors : int or mapping, optional
        The cohort size, or one for each bucket. It turns rates into rounded counts, and keeps them
        as `given_rate`. Annualised rates are first divided by the periods in a year.
    sheet : str or int, optional
        The sheet of a workbook, by name or by number from 1.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers do not show it.
    encoding : str, optional
        The code page of a text file that is not Unicode.
    dayfirst : bool, optional
        Whether 01/04/1991 is in April, where the dates do not show it.
    overlapping : bool, default False
        Whether each monthly or quarterly row covers a whole year. One row a year is then kept.
    buckets : sequence of str, optional
        The live buckets. All others are left out. In a wide table, they are its columns.
    blanks : {"zero", "missing"}, optional
        What a blank or a dash for the defaults means.
    epoch : {"excel", "sas"}, optional
        Whose day numbers the periods are.
    frequency : {"year", "quarter", "month"}, optional
        What numbered periods are.
    exclude : sequence of str, optional
        Periods or spans whose defaults count as missing, as in `["2020Q2:2022Q2"]`, or "2020:" for
        2020 onward. The other series are kept.
    last : str or int, optional
        The last period to read, of every series.

    Returns
    -------
    Dataset
        `defaults` and `obligors` by `period` and `bucket`, or else `default_rate`. Gaps are NaN.
        `.attrs["notes"]` lists every assumption.

    Examples
    --------
    >>> table = pd.DataFrame({"Year": [2021, 2022], "Issuers": [410, 395], "Defaults": [2, 5]})
    >>> list(cb.read(table))
    ['defaults', 'obligors']
    """
    options = Options.among(locals())
    parts = open_parts(source, options)
    data = assemble(parts, options)
    raising.warn_of(notes_in(data.attrs), known=earlier_notes(parts))
    return data


def earlier_notes(parts: list[Part]) -> list[str]:
    """The notes of the parts that have been read before."""
    return [n for part in parts if isinstance(part, xr.Dataset) for n in notes_in(part.attrs)]


def open_parts(source: Source, options: Options) -> list[Part]:
    """Each source as a Table, or as the Dataset that it already is."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    sources = [as_pandas(each) for each in sources]
    if not sources:
        raise DataError("The list of sources is empty. Give a file's path or a DataFrame.")
    if isinstance(sources[0], pd.Series) and sources[0].name in (None, ""):
        sources[0] = sources[0].rename("default_rate")
    names.check_new_names(options.columns, OURS)
    return [_open(each, options) for each in sources]


def assemble(parts: list[Part], options: Options) -> xr.Dataset:
    """One Dataset from a history and the parts that add series to it."""
    parts = [_upright(part, None if at else options) for at, part in enumerate(parts)]
    names.check_present([name for part in parts for name in _names(part)], options.named_columns)
    datasets = [_history(parts[0], options), *(_addition(part, options) for part in parts[1:])]
    if options.overlapping:
        datasets = combining.thinned(datasets)
    return shortened(combining.joined(datasets), options)


def _upright(part: Part, history: Options | None) -> Part:
    """The part with its periods in rows. `history` has the options if it is the first."""
    if not isinstance(part, Table):
        return part
    part = outline.one_section(part, projections=False)
    return turning.with_series_in_columns(outline.unfolded(part) if history else part, history)


def _open(source: object, options: Options) -> Part:
    if isinstance(source, str) and source.startswith("example:"):
        return open_example(source.removeprefix("example:"))
    return source if isinstance(source, xr.Dataset) else open_table(source, options)


def _names(part: Part) -> list[str]:
    return part.columns if isinstance(part, Table) else [str(name) for name in part.variables]


def _history(part: Part, options: Options) -> xr.Dataset:
    basis = options.basis
    if isinstance(part, Table):
        data = to_dataset(
            wide.with_buckets_in_rows(moves.as_history(part, options), options), options
        )
    else:
        if options.units not in (None, "fraction"):
            raise DataError("A Dataset or an example holds fractions already. Omit units=.")
        data = _addition(part, options)
        if options.buckets is not None:
            data = combining.of_buckets(data, options.buckets)
        basis = basis or data.attrs["basis"]
        if options.obligors is not None:
            combining.check_flow(None if basis == "annualised" else basis)
            data = combining.as_counts(data, options.obligors)
    if options.obligors is not None and basis == "annualised" and GIVEN_RATE in data:
        return combining.deannualised(data)
    if options.basis is None:
        return data
    if options.basis == "cumulative":
        return as_new_defaults(data)
    if options.basis == "stock" and GIVEN_RATE not in data:
        return as_stock(data)
    if is_counted(data):
        combining.check_flow(options.basis)
    return data.assign_attrs(basis=options.basis)


def _addition(part: Part, options: Options) -> xr.Dataset:
    if isinstance(part, Table):
        return to_dataset(part, options, is_history=False)
    present = _names(part)
    renamed = {
        found: ours
        for ours, theirs in options.columns.items()
        if theirs is not None and (found := names.find(present, theirs)) and found != ours
    }
    for name in renamed.values():
        if name in present and name not in renamed:
            raise DataError(
                f"The Dataset already has {name!r}. Drop it before giving its name away."
            )
    return checked(part.rename(renamed) if renamed else part)
