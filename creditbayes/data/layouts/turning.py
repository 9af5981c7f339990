"""Tables with periods across the top, or a measure in each row, brought to periods in rows."""

import re
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from creditbayes.data.columns import headings, names
from creditbayes.data.columns.spare import MACRO
from creditbayes.data.layouts import wide
from creditbayes.data.options import Options
from creditbayes.data.tables import grades, keys, spellings, totals
from creditbayes.data.tables.numbers import is_numeric
from creditbayes.data.tables.rows import duplicate
from creditbayes.data.tables.table import Table, as_text, first_repeat
from creditbayes.data.wording import quoted, quoted_list

_MEASURE_COLUMNS = ("measure", "variable", "metric", "indicator", "series", "values", "data")
_UNIT_COLUMNS = ("unit", "units", "einheit", "eenheid", "unité", "unidad")
_RELABEL = "Remove one, or label them differently."
_CUT = re.compile(r"[\s_.:|]+|(?<=[a-z]{2})(?=\d{4}$)")

#: For each column that holds one period's figures, its period and its measure.
type Across = dict[str, tuple[str, str]]


def with_series_in_columns(table: Table, history: Options | None = None) -> Table:
    """Turn a table that has periods across the top, or that names a measure in each row.

    `history` has the caller's options if the table is a default history, whose rows may be buckets.
    """
    across = [column for column in table.columns if spellings.is_calendar(column)]
    if len(across) > 1:
        if history is not None and (measure := _only_measure(table, across, history)):
            return _melted(table, {column: (column, measure) for column in across}, history)
        return _turned(table, across)
    if history is not None and (dated := _dated_measures(table, history)):
        return _melted(table, dated, history)
    measures = [column for column in table.columns if names.key(column) in _MEASURE_COLUMNS]
    if not measures:
        return table
    values = [column for column in table.columns if names.key(column) == "value"]
    if not values and all(map(names.is_measure, table.cells(measures[0]).texts)):
        values = [c for c in table.columns if c not in _identifiers(table) and is_numeric(table, c)]
    return _pivoted(table, measures[0], values) if values else table


def with_dated_series_in_rows(table: Table) -> Table:
    """Turn columns such as "GDP 2025" and "GDP 2026", and keep the rows' labels as they are."""
    dated = _dated_measures(table, Options())
    return _melted(table, dated, Options({"bucket": None})) if dated else table


def _labels(table: Table, across: list[str]) -> list[str]:
    """The columns before the periods, which say what each row is."""
    labels = table.columns[: table.columns.index(across[0])]
    unused = [column for column in table.columns if column not in (*labels, *across)]
    for column, label in product([c for c in unused if not is_numeric(table, c)], labels):
        own, first = (list(table.cells(name).rows) for name in (column, label))
        if own != first and len(set(own) & set(first) - {""}) > 1:
            raise table.error(
                f"The rows of {quoted(column)} are not those of {quoted(label)}. Sort both "
                "blocks alike, or put one below the other."
            )
    if unused:
        table.notes.append(f"Left out columns that are not periods: {quoted_list(unused)}.")
    return labels


def _row_names(table: Table, labels: list[str]) -> pd.Series:
    parts = []
    for column in labels:
        texts = pd.Series(table.cells(column).rows, dtype=object)
        is_unit = names.key(column) in _UNIT_COLUMNS
        parts.append(texts if is_unit else texts.mask(texts == "").ffill().fillna(""))
    if not parts:
        parts = [pd.Series(map(as_text, table.frame.index))]
    return pd.concat(parts, axis=1).agg(" ".join, axis=1).str.strip()


def _turned(table: Table, across: list[str]) -> Table:
    labels = _labels(table, across)
    if len(labels) > 1:  # a pivot table's rows such as "A Total" have no innermost label
        is_total = np.any([totals.mentioned(table, column) for column in labels[:-1]], axis=0)
        table = table.leave_out(is_total & (table.cells(labels[-1]).rows == ""), "total row")
    series = _row_names(table, labels)
    if repeat := first_repeat(pd.factorize(series)[0]):
        raise duplicate(table, repeat, table.where, _RELABEL)
    frame = table.frame[across].set_axis(list(series)).T
    frame.insert(0, "period", across, allow_duplicates=True)
    table.notes.append("The periods run across the top of the table.")
    title = "\n".join([table.title, *filter(names.states_share, labels)])
    return replace(table, frame=frame, place="column", title=title)


def _only_measure(table: Table, across: list[str], options: Options) -> str | None:
    """The heading of the one measure that all cells hold, if each row is a bucket."""
    labels = table.columns[: table.columns.index(across[0])]
    rows = [name for name in _row_names(table, labels) if not totals.is_total(name)]
    on_scale = sum(map(grades.is_grade, rows)) > 1
    if any(wide.split(name) or (names.is_measure(name) and not on_scale) for name in rows):
        return None
    stating = [re.sub(r"\d ?%", "", name) for name in rows]  # "LTV 80%" states no unit
    units = {headings.parse(text).unit.share for text in [*labels, *stating]} - {0}
    if len(units) > 1 or any(names.key(column) in _UNIT_COLUMNS for column in labels):
        return None
    suffix = headings.Unit(share=max(units, default=0)).suffix
    roles = [names.role_of(column) for column in labels]
    if any(map(MACRO.search, rows)):
        return None
    if "bucket" in roles and (len(labels) == 1 or len(rows) > 1):
        return f"default_rate{suffix}"
    if len(rows) < 2 or not labels:
        return None
    if "defaults" in roles:
        return "defaults"
    is_said = "default_rate" in roles or wide.are_rates_expected(table, options)
    said = [*labels, *(table.cells(column).texts[0] for column in labels)]
    if is_said and not on_scale and "default_rate" not in roles and not names.named(said, "sector"):
        wide.warn_unnamed(table, rows, options)
    return f"default_rate{suffix}" if is_said else None


def _dated_measures(table: Table, options: Options) -> Across:
    """The columns such as "2018 Obligors" and "Defaults 2018", if no column holds the period."""
    found = {column: parts for column in table.columns if (parts := _period_and_rest(column))}
    if len({period for period, _ in found.values()}) < 2 or options.columns.get("period"):
        return {}
    others = [column for column in table.columns if column not in found]
    has_period = any(names.role_of(column) == "period" for column in others)
    is_first_dated = table.columns[0] in others and keys.is_dated(table, table.columns[0])
    return {} if has_period or is_first_dated or keys.is_index_dated(table) else found


def _period_and_rest(column: str) -> tuple[str, str] | None:
    name, unit = headings.parse(column)
    cuts = [(name[: gap.start()], name[gap.end() :]) for gap in _CUT.finditer(name)]
    pairs = [pair for cut in cuts for pair in (cut, cut[::-1])]
    found = [pair for pair in pairs if pair[1] and spellings.is_calendar(pair[0].strip("()"))]
    if not found:
        return None
    period, rest = max(found, key=lambda parts: len(parts[0]))
    return period.strip("()"), rest + unit._replace(per_year=0, money="").suffix


def _melted(table: Table, across: Across, options: Options) -> Table:
    """One row for each period and each of the table's rows, with a column for each measure."""
    labels = _labels(table, list(across))
    table = keys.with_filled_down(table, labels[:-1])
    shared = _with_bucket(table, labels, options)
    table.notes.append("The periods run across the top of the table.")
    table = wide.stacked(table, shared, "period", across)
    return replace(table, origins={**table.origins, "period": list(across)})


def _with_bucket(table: Table, labels: list[str], options: Options) -> pd.DataFrame:
    """The labels, with the first that tells the rows apart as the bucket if none is named so."""
    frame = table.frame[labels].copy()
    for column in labels:  # a unit that each label states is the measure's
        cells = table.cells(column)
        if cells.texts.str.contains(r"[(\[]").any():
            frame[column] = cells.by_row(cells.texts.map(_without_share))
    if not labels and len(frame) > 1:
        return frame.assign(bucket=frame.index.to_flat_index())
    if "bucket" in options.columns or any(names.usual_role(c) == "bucket" for c in labels):
        return frame
    free = [column for column in labels if column not in options.named_columns]
    naming = [c for c in free if not keys.repeats(table, [c]) and len(frame) > 1] or free[1:][-1:]
    if not naming or names.named(naming[:1], "sector"):
        return frame
    table.notes.append(f"The rows are buckets, named under {quoted(naming[0])}.")
    return frame.rename(columns={naming[0]: "bucket"})


def _without_share(label: str) -> str:
    found = re.fullmatch(r"(.+?) ?([(\[].*[)\]])", label)
    return found[1] if found and names.states_share(found[2]) else label


def _identifiers(table: Table) -> list[str]:
    named = [c for c in table.columns if names.role_of(c) in ("period", "bucket")]
    first = table.columns[:1] if keys.is_dated(table, table.columns[0]) else []
    return list(dict.fromkeys([*first, *named, *names.named(table.columns, "sector")]))


def _pivoted(table: Table, measure: str, values: list[str]) -> Table:
    """A column for each measure, or for each measure and each of several columns of values."""
    identifiers = _identifiers(table)
    if not identifiers:
        return table
    table = keys.with_filled_down(table, identifiers)
    rows = keys.groups(table, identifiers)
    codes, measures = keys.labels(table.cells(measure))
    if repeat := first_repeat(rows * len(measures) + codes):
        raise duplicate(table, repeat, table.where, _RELABEL)
    frame = table.frame[identifiers].iloc[np.unique(rows, return_index=True)[1]].copy()
    for code, name in enumerate(measures):
        name += _unit_of_rows(table, name, codes == code)
        for value in values:
            cells = table.frame[value].set_axis(rows)[codes == code]
            heading = f"{value} {name}" if len(values) > 1 else name
            if len(values) == 1 and names.is_measure(name):
                heading += headings.parse(value).unit._replace(money="").suffix
            frame[heading] = cells.reindex(range(len(frame))).array
    table.notes.append(f"Each row's {quoted(measure)} says what its {quoted_list(values)} is.")
    if unused := [c for c in table.columns if c not in (*identifiers, measure, *values)]:
        table.notes.append(f"Left out the columns {quoted_list(unused)}.")
    place = "rows from" if table.place == "row" else table.place
    return replace(table, frame=frame, place=place)


def _unit_of_rows(table: Table, name: str, rows: np.ndarray) -> str:
    """The end of a measure's heading, from a column of units."""
    columns = [column for column in table.columns if names.key(column) in _UNIT_COLUMNS]
    if not columns or not names.is_measure(name):
        return ""
    texts = table.rows(rows).cells(columns[0]).texts
    suffixes = {headings.parse(f"({text})").unit.suffix for text in texts}
    if len(suffixes) > 1:
        raise table.error(f"{quoted(name)} has several units: {quoted_list(texts)}. Use one.")
    return suffixes.pop()
