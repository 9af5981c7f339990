"""Rows placed on the grid of periods and buckets, and their values gathered by period."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from creditbayes.data import periods
from creditbayes.data.dataset import ONLY_BUCKET, check_bucket_count
from creditbayes.data.options import Options
from creditbayes.data.tables import dates, keys
from creditbayes.data.tables.numbers import is_numeric, numbers
from creditbayes.data.tables.table import Table, first_repeat
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import DataError


@dataclass(frozen=True)
class Rows:
    """For each row of a table, the position of its period and of its bucket."""

    table: Table
    period: np.ndarray
    bucket: np.ndarray
    period_labels: np.ndarray
    bucket_labels: list[str]
    per_year: int

    @classmethod
    def of(cls, table: Table, period: str, bucket: str | None, options: Options) -> Self:
        cells = table.cells(period)
        if bucket is None:
            codes = np.zeros(len(table.frame), np.int16)
            buckets = [ONLY_BUCKET]
        else:
            cells = keys.filled_down(cells)
            names = table.cells(bucket)
            check_bucket_count(names.texts.nunique())
            codes, buckets = keys.buckets(names)
        ordinals, per_year = dates.ordinals(cells, options)
        grid = periods.grid(ordinals, per_year)
        positions = (ordinals - grid[0]).astype(np.int32)
        labels = periods.labels(grid, per_year)
        return cls(table, positions, codes.astype(np.int16), labels, buckets, per_year)

    @property
    def cell(self) -> np.ndarray:
        """Each row's flat position in a (period, bucket) array."""
        return self.period * len(self.bucket_labels) + self.bucket

    def of_buckets(self, kept: np.ndarray) -> Self:
        """The rows of the buckets in a mask."""
        rows = kept[self.bucket]
        return replace(
            self,
            table=self.table.rows(rows),
            period=self.period[rows],
            bucket=(np.cumsum(kept) - 1).astype(np.int16)[self.bucket[rows]],
            bucket_labels=[self.bucket_labels[at] for at in np.flatnonzero(kept)],
        )

    def are_told_apart_by(self, column: str) -> bool:
        """Whether most rows of one period and bucket differ in the column."""
        cells = keys.filled_down(self.table.quiet.cells(column), repeats=True)
        distinct = len(np.unique(self.cell.astype(np.int64) * len(cells.texts) + cells.codes))
        return 2 * distinct > len(self.cell) + len(np.unique(self.cell))

    def has_labels(self, column: str) -> bool:
        """Whether a column's few values come again from period to period, as buckets do."""
        return 2 * len(self.table.cells(column).texts) <= len(self.period) + 2

    def is_by_period(self, column: str) -> bool:
        """Whether a column holds one number for each period."""
        table = self.table.quiet
        return (
            is_numeric(table, column) and self.shared_by_period(numbers(table, column)) is not None
        )

    def name(self, at: int) -> str:
        """A row's period, and its bucket if there are several."""
        period = f"period {self.period_labels[self.period[at]]}"
        if len(self.bucket_labels) == 1:
            return period
        return f"{period}, bucket {quoted(self.bucket_labels[self.bucket[at]])}"

    def where(self, at: int) -> str:
        return f"{self.table.where(at)} ({self.name(at)})"

    def check_unique(self, hint: str = "") -> None:
        if repeat := first_repeat(self.cell):
            pair = self.table.rows(np.array(repeat))
            differing = [c for c in pair.columns if pair.cells(c).texts.nunique() > 1]
            if differing and not pair.origins:
                hint += (
                    f" They differ in {quoted_list(differing)}: if one of these is the bucket, "
                    "name it in columns=; if it is a segment, fit each separately."
                )
            raise DataError(
                f"{self.where(repeat[1])}: this is a duplicate of {self.table.row(repeat[0])}. "
                f"Remove one of them, or add them up.{hint}{self.table.hint}"
            )

    def panel(self, values: np.ndarray) -> np.ndarray:
        """The sums by period and bucket; NaN where there is no row."""
        shape = len(self.period_labels), len(self.bucket_labels)
        cell = self.cell
        size = shape[0] * shape[1]
        sums = np.bincount(cell, values, size)
        return np.where(np.bincount(cell, minlength=size) > 0, sums, np.nan).reshape(shape)

    def shared_by_period(self, values: np.ndarray) -> np.ndarray | None:
        """Each period's value, or None if the rows of some period disagree."""
        given = ~np.isnan(values)
        series = np.full(len(self.period_labels), np.nan)
        series[self.period[given]] = values[given]
        return series if np.array_equal(series[self.period[given]], values[given]) else None

    def mean_by_period(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        given = ~np.isnan(values) & (weights > 0)
        period = self.period[given]
        size = len(self.period_labels)
        total = np.bincount(period, weights[given], size)
        sums = np.bincount(period, values[given] * weights[given], size)
        return sums / np.where(total > 0, total, np.nan)
