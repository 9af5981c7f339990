"""Tables in other shapes, brought to one row for each period and bucket."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from creditbayes.data.options import Options
from creditbayes.data.tables import keys, names, spellings
from creditbayes.data.tables.numbers import is_numeric
from creditbayes.data.tables.table import Table, as_text, first_repeat
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import DataError

_MEASURES = ("obligors", "defaults", "default_rate", "lgd")
_MEASURE_COLUMNS = ("measure", "variable", "metric", "indicator", "series")
_GRADE = re.compile(r"(?:A{1,3}|B{1,3}|C{1,3}|Aaa|Aa|Baa|Ba|Caa|Ca)[-+1-3]?(?:[-/ ]+C+)?")

#: For each column that holds one bucket's figures, its measure and its bucket.
type Spread = dict[str, tuple[str, str]]


def with_series_in_columns(table: Table) -> Table:
    """Turn a table that has periods across the top, or that names a measure in each row."""
    across = [column for column in table.columns if spellings.is_calendar(column)]
    if len(across) > 1:
        return _turned(table, across)
    measures = [column for column in table.columns if names.key(column) in _MEASURE_COLUMNS]
    values = [column for column in table.columns if names.key(column) == "value"]
    return _pivoted(table, measures[0], values[0]) if measures and values else table


def with_buckets_in_rows(table: Table, options: Options) -> Table:
    """Stack columns such as "A defaults" and "B defaults", or plain "A" and "B" with rates."""
    if any(names.role_of(column) == "bucket" for column in table.columns):
        return table
    if any(options.columns.get(name) for name in ("bucket", "defaults", "default_rate")):
        return table
    spread = _measures_by_bucket(table, options) or _rates_by_bucket(table, options)
    if not spread:
        return table
    buckets = list(dict.fromkeys(bucket for _, bucket in spread.values()))
    headings = _headings(spread)
    totals = [column for column in table.columns if names.role_of(column) in headings]
    if totals:
        table.notes.append(f"Left out {quoted_list(totals)}, which the buckets replace.")
    shared = table.without([*spread, *totals]).frame
    blocks = [shared.assign(bucket=bucket) for bucket in buckets]
    for column, (measure, bucket) in spread.items():
        block = blocks[buckets.index(bucket)]
        if headings[measure] in block:
            raise table.error(f"{quoted(column)} repeats another column. Remove one of them.")
        block[headings[measure]] = table.frame[column].array
    _check_complete(table, blocks, buckets)
    table.notes.append(f"The table is wide, with columns for the buckets {quoted_list(buckets)}.")
    return replace(table, frame=pd.concat(blocks))


def _turned(table: Table, across: list[str]) -> Table:
    others = [column for column in table.columns if column not in across]
    labels = [
        column for column in others if table.columns.index(column) < table.columns.index(across[0])
    ]
    if unused := [column for column in others if column not in labels]:
        table.notes.append(f"Left out columns that are not periods: {quoted_list(unused)}.")
    parts = [
        table.frame[column].map(as_text).str.strip().replace("", None).ffill() for column in labels
    ]
    if not parts:
        parts = [table.frame.index.to_series().map(as_text)]
    series = pd.concat(parts, axis=1).fillna("").agg(" ".join, axis=1).str.strip()
    if len(labels) == 1 and names.role_of(labels[0]) == "bucket" and not any(map(_split, series)):
        series += " default_rate"
    if repeat := first_repeat(pd.factorize(series)[0]):
        raise _repeated(table, repeat)
    frame = table.frame[across].set_axis(list(series)).T
    frame.insert(0, "period", across, allow_duplicates=True)
    table.notes.append("The periods run across the top of the table.")
    return replace(table, frame=frame, place="column")


def _pivoted(table: Table, measure: str, value: str) -> Table:
    identifiers = [c for c in table.columns if names.role_of(c) in ("period", "bucket")]
    if not identifiers:
        return table
    rows = table.frame.groupby(identifiers, sort=False, dropna=False).ngroup().to_numpy()
    codes, measures = keys.labels(table.cells(measure))
    if repeat := first_repeat(rows * len(measures) + codes):
        raise _repeated(table, repeat)
    frame = table.frame[identifiers].iloc[np.unique(rows, return_index=True)[1]]
    for code, name in enumerate(measures):
        values = table.frame[value].set_axis(rows)[codes == code]
        frame[name] = values.reindex(range(len(frame))).array
    table.notes.append(f"Each row's {quoted(measure)} says what its {quoted(value)} is.")
    if unused := [c for c in table.columns if c not in (*identifiers, measure, value)]:
        table.notes.append(f"Left out the columns {quoted_list(unused)}.")
    place = "rows from" if table.place == "row" else table.place
    return replace(table, frame=frame, place=place)


def _repeated(table: Table, rows: tuple[int, int]) -> DataError:
    return DataError(
        f"{table.where(rows[1])}: this is a duplicate of {table.row(rows[0])}. "
        "Remove one, or label them differently."
    )


def _split(column: str) -> tuple[str, str] | None:
    """The measure and the bucket in a name such as "defaults_BB" or "BB default rate"."""
    if names.role_of(column):
        return None
    cuts = [(column[: m.start()], column[m.end() :]) for m in re.finditer(r"[\s_.:|]+", column)]
    found = [
        (measure, role, bucket.strip("()"))
        for left, right in cuts
        for measure, bucket in ((left, right), (right, left))
        if bucket and (role := names.role_of(measure)) in _MEASURES and role
    ]
    # In "Total defaults" or "D obligors" both parts could be the measure; the longer one is.
    return max(found, key=lambda each: len(names.key(each[0])))[1:] if found else None


def _measures_by_bucket(table: Table, options: Options) -> Spread:
    plain = {names.role_of(c) for c in table.columns if not names.key(c).startswith("total")}
    if plain >= {"obligors", "defaults"}:
        return {}
    spread = {
        c: found for c in table.columns if c not in options.named_columns and (found := _split(c))
    }
    measures = [measure for measure, _ in spread.values()]
    if measures.count("defaults") > 1 and ("obligors" in measures or options.obligors is not None):
        return spread
    return spread if measures.count("default_rate") > 1 and "default_rate" not in plain else {}


def _rates_by_bucket(table: Table, options: Options) -> Spread:
    if any(names.role_of(column) in ("defaults", "default_rate") for column in table.columns):
        return {}
    series = [
        column
        for column in table.columns
        if not (
            names.role_of(column) or keys.is_bookkeeping(column) or column in options.named_columns
        )
    ]
    given = set(map(str, options.obligors)) if isinstance(options.obligors, Mapping) else set()
    spread = {}
    for column in series:
        bucket = names.PERCENT.sub("", column).removesuffix("()").strip(" _")
        if (bucket in given or _GRADE.fullmatch(bucket)) and is_numeric(table, column):
            spread[column] = "default_rate", bucket
    return spread if len(spread) > 1 else {}


def _headings(spread: Spread) -> dict[str, str]:
    """The name of each stacked column, which keeps a percent mark of the originals."""
    marked = {measure for column, (measure, _) in spread.items() if names.PERCENT.search(column)}
    return {name: f"{name} (%)" if name in marked else name for name, _ in spread.values()}


def _check_complete(table: Table, blocks: list[pd.DataFrame], buckets: list[str]) -> None:
    for block, bucket in zip(blocks, buckets, strict=True):
        for name in ("obligors", "defaults"):
            if name not in block and any(name in other for other in blocks):
                raise table.error(
                    f"Bucket {quoted(bucket)} has no column of {name}, as the others have. "
                    "Add it, or remove the bucket."
                )
