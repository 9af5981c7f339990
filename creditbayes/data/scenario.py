"""Future paths of covariates, or of the factor."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.types import is_string_dtype

from creditbayes.data import raising
from creditbayes.data.bundled import open_scenario
from creditbayes.data.columns import names
from creditbayes.data.dataset import UNNAMED_SOURCE
from creditbayes.data.files.sources import Tabular, open_table
from creditbayes.data.layouts import outline, turning
from creditbayes.data.options import Columns, Options
from creditbayes.data.tables import keys
from creditbayes.data.tables.dates import UNIT_OF_LETTER
from creditbayes.data.tables.numbers import is_missing, is_numeric, numbers
from creditbayes.data.tables.rows import Rows
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import listed, quoted, quoted_list
from creditbayes.errors import DataError
from creditbayes.notes import note_attrs, notes_in
from creditbayes.numerics.labels import axes_of, side_by_side
from creditbayes.runtime import limits

#: The attribute of a scenario that may be taken by position if its periods are not the fit's.
DATED_BY_COORDINATE = "dated_by_coordinate"

_IRREGULAR = (
    "The scenario's periods do not follow one another, so its paths are taken by position. If that "
    "is right, give them as plain arrays."
)
_CASES = r"base\w*|adverse|severe\w*|upside|downside|stress\w*|central|histor\w*"
_COMMENTS = ("comment", "comments", "note", "notes")
_AHEAD = re.compile(r"(?:(?P<unit>[yqm])[a-z]*|[thp]|period)?[ _]?\+?(\d{1,3}) ?(?P<last>[yqm])?")
_COUNTERS = ("horizon", "step", "yearsahead", "periodsahead", "quarter", "month")


def read_scenario(
    source: Tabular | Mapping[str, Any],
    *,
    columns: Columns | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    select: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a scenario: one path for each series.

    Parameters
    ----------
    source : path, DataFrame or mapping
        A file, "example:NAME", a table, or `{series: path}`. In a mapping, a single number is held
        over the length of the other paths.
    columns : mapping, optional
        Our column names mapped to the table's, as in `{"period": "Yr"}`. A value of None stops a
        column from being recognised.
    sheet : str or int, optional
        The sheet of a workbook, by name or by number from 1.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers do not show it.
    encoding : str, optional
        The code page of a text file that is not Unicode.
    dayfirst : bool, optional
        Whether 01/04/1991 is in April, where the dates do not show it.
    select : str or sequence of str, optional
        The scenario, the country or both, where a file has several.

    Returns
    -------
    DataFrame
        A column for each series. The index has the periods, or counts from 0. `.attrs` has the
        `notes`, and any `name` that the file gives the scenario.

    Examples
    --------
    >>> cb.read_scenario({"gdp_growth": [-0.03, -0.01], "unemployment": 0.09}).shape
    (2, 2)
    """
    options = Options.among(locals())
    table = outline.one_section(_opened(source, options), projections=True)
    paths_given = source if isinstance(source, Mapping) else {}
    is_by_coordinate = _has_only_coordinates(paths_given) and len(table.columns) > len(paths_given)
    is_unnamed = isinstance(source, pd.DataFrame) and source.index.names == [None]
    is_labelled = is_unnamed and is_string_dtype(table.frame.index)
    if is_labelled and not keys.is_index_dated(table) and "name" not in table.columns:
        named = table.frame.assign(name=table.frame.index)  # To be questioned as a column is.
        table = replace(table, frame=named[["name", *table.columns]])
    earlier = source.attrs if isinstance(source, pd.DataFrame) else {}
    wanted = [select] if isinstance(select, str) else list(map(str, select or ()))
    table = turning.with_series_in_columns(turning.with_dated_series_in_rows(table))
    names.check_present(table.columns, options.named_columns)
    roles = names.assign(table, options.columns, ["period"])
    ahead = _steps_ahead(table, roles)
    # Numbers near 2000 in an unrecognised first column are likelier to be a path than years.
    paths = [c for c in table.columns if is_numeric(table, c) and not keys.is_bookkeeping(c)]
    table, period = (table, ahead) if ahead else keys.with_period(table, roles.get("period"), paths)
    roles.pop("period", None)
    table = _one_case(table, period, wanted)
    if len(table.frame) > limits.HORIZON:
        raise table.error(f"A scenario may have at most {limits.HORIZON} periods. Shorten it.")
    frame, used = _paths(table.without([period] if period else []), roles)
    unit = earlier.get("frequency")
    if ahead:
        frame, unit = _by_step(frame, table, ahead)
    elif period is not None:
        is_numbered = table.cells(period).texts.str.fullmatch(r"\d{1,3}").all()
        numbered = replace(options, frequency="year" if is_numbered else None)
        try:
            frame = _by_period(frame, Rows.of(table, period, None, numbered))
        except DataError:
            if not is_by_coordinate:
                raise
            table.warn("dates", _IRREGULAR)
    if table.source != UNNAMED_SOURCE:
        means = listed(f"{name} {mean:.3g}" for name, mean in frame.mean().items())
        table.notes.append(f"Means of {table.source}, as they are read: {means}.")
    known = notes_in(earlier) if "frequency" in earlier else []
    frame.attrs = {"frequency": unit, **note_attrs([*known, *table.notes])}
    frame.attrs["name"] = _name(table) or earlier.get("name")
    frame.attrs["columns"] = table.account(({"period": period} if period else {}) | used)
    if earlier.get(DATED_BY_COORDINATE) or is_by_coordinate:
        frame.attrs[DATED_BY_COORDINATE] = True
    raising.warn_of(table.notes)
    return frame


def _has_only_coordinates(paths: Mapping[str, Any]) -> bool:
    """Whether there are DataArrays among them, and no Series."""
    kinds = set(map(type, paths.values()))
    return xr.DataArray in kinds and pd.Series not in kinds


def _opened(source: Tabular | Mapping[str, Any], options: Options) -> Table:
    if isinstance(source, str) and source.startswith("example:"):
        return open_scenario(source.removeprefix("example:"))
    return open_table(_from_mapping(source) if isinstance(source, Mapping) else source, options)


def _name(table: Table) -> str | None:
    """What a column such as "Scenario Name" calls every row."""
    labels = [table.cells(c).texts for c in table.columns if names.mentions(c, "scenario")]
    return next((texts.iloc[0] for texts in labels if len(texts) == 1), None)


def _steps_ahead(table: Table, roles: dict[str, str]) -> str | None:
    """A column that counts the periods from today, as Y1 and Y2 do, unless another dates them."""
    if any(keys.is_dated(table, c) for c in table.columns if names.role_of(c) == "period"):
        return None
    for column in [roles["period"]] if "period" in roles else table.columns[:2]:
        texts = table.cells(column).texts.str.lower()
        is_counter = names.key(column) in _COUNTERS or not is_numeric(table, column)
        if is_counter and all(map(_AHEAD.fullmatch, texts)):
            return column
    return None


def _by_step(paths: pd.DataFrame, table: Table, column: str) -> tuple[pd.DataFrame, str | None]:
    cells = table.cells(column)
    found = [match for text in cells.texts if (match := _AHEAD.fullmatch(text.lower()))]
    steps = cells.by_row(np.array([int(match[2]) for match in found]))
    table.leave_out(steps == 0, "row for today")
    if sorted(steps[steps > 0]) != list(range(1, (steps > 0).sum() + 1)):
        raise table.error(
            f"The rows under {quoted(column)} must count 1, 2, 3 and so on, once each."
        )
    ordered = paths[steps > 0].iloc[np.argsort(steps[steps > 0])].reset_index(drop=True)
    heading = names.key(column)[0] if names.mentions(column, "quarter|month") else ""
    return ordered, UNIT_OF_LETTER.get(found[0]["unit"] or found[0]["last"] or heading)


def _one_case(table: Table, period: str | None, wanted: list[str]) -> Table:
    """The rows and columns of one scenario. Rows that other labels tell apart are no periods."""
    labels = [c for c in table.columns if c != period and _is_label(table, c)]
    labels = [c for c in labels if names.key(c) not in _COMMENTS and not is_numeric(table, c)]
    table = keys.with_filled_down(table, labels)
    for name in wanted:
        table = _selected(table, labels, name)
    are_apart = period and not keys.repeats(table, [period])
    several = [] if are_apart else [c for c in labels if len(table.cells(c).texts) > 1]
    choices = [table.cells(column).texts.tolist() for column in several[:1]]
    choices += [cases] if len(cases := _case_columns(table)) > 1 else []
    if not choices:
        return table
    example = [*wanted, *(options[-1] for options in choices)]
    text = (
        f"The table has {'; and '.join(map(quoted_list, choices))}, and a scenario is one path. "
        f"Choose, as in select={example if len(example) > 1 else example[0]!r}."
    )
    if period or not all(keys.is_bookkeeping(c) or names.key(c) == "name" for c in several):
        raise table.error(text)
    table.warn("several-scenarios", f"{text} If they are successive periods, remove that column.")
    return table


def _case_columns(table: Table) -> list[str]:
    """Those made of columns such as "Adverse 2025" and "Adverse 2026"."""
    return [c for c in table.columns if c in table.origins and names.mentions(c, _CASES)]


def _selected(table: Table, labels: list[str], name: str) -> Table:
    for cells in map(table.cells, labels):
        if (is_named := cells.texts.str.lower() == name.lower()).any():
            return table.leave_out(~cells.by_row(is_named), f"row not for {quoted(name)}")
    cases = _case_columns(table)
    if len(kept := [c for c in cases if name.lower() in c.lower()]) != 1:
        every = [*(text for column in labels for text in table.cells(column).texts), *cases]
        raise table.error(f"Nothing is named {quoted(name)}. select= takes: {quoted_list(every)}.")
    return table.without(set(cases) - set(kept)).rows(table.frame[kept[0]].notna().to_numpy())


def _from_mapping(paths: Mapping[str, Any]) -> pd.DataFrame:
    try:
        if all(np.ndim(path) == 0 for path in paths.values()):
            return pd.DataFrame({name: [np.asarray(value).item()] for name, value in paths.items()})
        table = side_by_side(paths)
    except DataError:
        raise
    except (ValueError, TypeError):
        raise DataError(
            f"The scenario's paths ({quoted_list(paths)}) must be flat lists of numbers of the "
            "same length, or single numbers."
        ) from None
    if not _has_only_coordinates(paths):
        return table
    has_period = any(names.role_of(str(name)) == "period" for name in paths)
    if axes_of(table)[0].is_dated and not has_period:
        return table.rename_axis("period")
    is_counter = names.key(str(table.index.name)) in ("period", *_COUNTERS)
    if is_counter and table.index.dtype.kind in "iu":
        table = table.sort_index()
    return table.reset_index(drop=True)


def _paths(table: Table, renamed: dict[str, str]) -> tuple[pd.DataFrame, dict[str, str]]:
    """The series, and the column of each."""
    new_names = {column: name for name, column in renamed.items()}
    paths = {}
    used = {}
    for column in table.columns:
        if column not in new_names and _is_label(table, column):
            table.notes.append(f"Left out the column {quoted(column)}: it is not a series.")
            continue
        name = new_names.get(column, column.replace("/", "_"))
        if name in paths:
            raise table.error(f"Two series are named {quoted(name)}. Rename or remove one.")
        used[f"series {name}"] = column
        paths[name] = numbers(table, column)
        problem = "is missing. A scenario needs a value for every period; fill it in."
        table.refuse(column, np.isnan(paths[name]), problem)
    if not paths:
        raise table.error("The scenario has no column of numbers. Add one for each series.")
    return pd.DataFrame(paths), used


def _is_label(table: Table, column: str) -> bool:
    """Whether a column only describes the rows. Anything else must be a path, without a slip."""
    texts = table.cells(column).texts
    has_words = (texts.str.match(r"[^\W\d]") & ~is_missing(texts)).any()
    described = names.key(column) in ("scenario", "name", *_COMMENTS)
    return keys.is_bookkeeping(column) or described or (has_words and not is_numeric(table, column))


def _by_period(paths: pd.DataFrame, rows: Rows) -> pd.DataFrame:
    rows.check_unique()
    if gaps := np.delete(rows.period_labels, rows.period).tolist():
        raise rows.table.error(f"The scenario has a gap at {gaps[0]}. Add a row for that period.")
    return paths.iloc[np.argsort(rows.period)].set_axis(pd.Index(rows.period_labels, name="period"))
