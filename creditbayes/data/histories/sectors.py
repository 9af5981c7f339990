"""Buckets that belong to sectors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from creditbayes.data.columns import names
from creditbayes.data.columns.roles import PLAIN_SECTORS
from creditbayes.data.dataset import check_bucket_count
from creditbayes.data.histories import identifying
from creditbayes.data.layouts import outline
from creditbayes.data.options import Options
from creditbayes.data.tables import keys, totals
from creditbayes.data.tables.rows import Rows
from creditbayes.data.tables.table import Table, first_repeat
from creditbayes.data.wording import quoted, quoted_list


def placed(table: Table, options: Options) -> Rows:
    """The rows on their grid. The table's roles gain the sector's column if one is used.

    Unless the caller names it, a sector splits buckets only where their rows would be duplicates.
    """
    roles = table.roles
    is_tape = identifying.is_tape(roles, options)
    if not is_tape:
        table = _without_merges(table)
    rows = Rows.of(table, roles["period"], roles.get("bucket"), options)
    if "sector" in roles:
        return _split(table, options)
    if "sector" in options.columns or options.columns.get("bucket", "") is None:
        return rows
    candidates = names.named([c for c in table.columns if c not in roles.values()], "sector")
    if not is_tape and first_repeat(rows.cell):
        for column in candidates:
            if rows.are_told_apart_by(column):
                table.notes.append(f"The column {quoted(column)} is read as the sector.")
                roles["sector"] = column
                return _split(table, options)
    for column in candidates:
        if sectors := _sector_of_each(rows, column):
            roles["sector"] = column
            return replace(rows, coordinates={"sector": sectors})
    if is_tape and candidates and table.cells(candidates[0]).texts.nunique() > 1:
        name = quoted(candidates[0])
        table.notes.append(
            f"The loans are not split by {name}; columns={{'sector': {name}}} splits them."
        )
    if names.key(roles.get("bucket", "")) in PLAIN_SECTORS.split() and len(rows.bucket_labels) > 1:
        return replace(rows, coordinates={"sector": rows.bucket_labels})
    return rows


def _without_merges(table: Table) -> Table:
    """Fill in the labels that merged cells, or a pivot table, state only once."""
    roles = table.roles
    sectors = [roles["sector"]] if "sector" in roles else names.named(table.columns, "sector")
    labels = [roles[name] for name in ("period", "bucket") if name in roles]
    if len(labels) > 1:
        table = outline.without_outer_rows(table, *labels)
    for column in sectors:  # a sector's total has no period or no grade
        if any((table.cells(label).texts == "").any() for label in labels):
            table = totals.without_totals(table, None, column)
    return keys.with_filled_down(table, labels) if len(labels) > 1 or sectors else table


def _sector_of_each(rows: Rows, column: str) -> list[str] | None:
    """Each bucket's sector, if each has just one and they are not all the same."""
    codes, labels = keys.labels(rows.table.cells(column))
    own = np.zeros(len(rows.bucket_labels), int)
    own[rows.bucket] = codes
    if len(labels) < 2 or "" in labels or not np.array_equal(own[rows.bucket], codes):
        return None
    return [labels[code] for code in own]


def _split(table: Table, options: Options) -> Rows:
    """A bucket for each sector and grade. Without grades, the sectors are the buckets."""
    column = table.roles["sector"]
    table = keys.with_filled_down(totals.without_totals(table, None, column), [column])
    rows = Rows.of(table, table.roles["period"], table.roles.get("bucket", column), options)
    cells = table.cells(column)
    check_bucket_count(cells.texts.nunique())
    codes, sectors = keys.buckets(cells, "sector")
    if len(sectors) == 1:
        return rows
    if own := _sector_of_each(rows, column):
        return replace(rows, coordinates={"sector": own})
    size = len(rows.bucket_labels)
    bucket, pairs = pd.factorize(codes * size + rows.bucket)
    check_bucket_count(len(pairs))
    coordinates = {
        "sector": [sectors[pair // size] for pair in pairs],
        "grade": [rows.bucket_labels[pair % size] for pair in pairs],
    }
    labels = [f"{sector} / {grade}" for sector, grade in zip(*coordinates.values(), strict=True)]
    if len(set(labels)) < len(labels):
        raise table.error(f"Two of the buckets {quoted_list(labels)} are alike. Rename a sector.")
    bucket = bucket.astype(np.int16)
    return replace(rows, bucket=bucket, bucket_labels=labels, coordinates=coordinates)
