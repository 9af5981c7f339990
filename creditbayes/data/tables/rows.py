"""Rows placed on the grid of periods and buckets, and their values gathered by period."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np
import xarray as xr

from creditbayes.data import periods
from creditbayes.data.dataset import ONLY_BUCKET, PANEL, Locate, check_bucket_count
from creditbayes.data.options import Options
from creditbayes.data.tables import dates, keys
from creditbayes.data.tables.numbers import numbers
from creditbayes.data.tables.table import Table, first_repeat
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import DataError

_FIRST_ROWS = slice(1000)

#: A history's variables, with a value for each row.
type Series = dict[str, np.ndarray]


def duplicate(table: Table, pair: tuple[int, int], where: Locate, remedy: str) -> DataError:
    """The error for a row that repeats an earlier one."""
    return DataError(
        f"{where(pair[1])}: this is a duplicate of {table.row(pair[0])}. {remedy}{table.hint}"
    )


@dataclass(frozen=True)
class Rows:
    """For each row of a table, the position of its period and of its bucket."""

    table: Table
    period: np.ndarray
    bucket: np.ndarray
    ordinals: np.ndarray
    per_year: int
    bucket_labels: list[str]
    #: For any "sector" and "grade", a label for each bucket.
    coordinates: dict[str, list[str]] = field(default_factory=dict)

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
        return cls(table, positions, codes.astype(np.int16), grid, per_year, buckets)

    @cached_property
    def period_labels(self) -> np.ndarray:
        return periods.labels(self.ordinals, self.per_year)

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
            bucket_labels=list(compress(self.bucket_labels, kept)),
            coordinates={name: list(compress(of, kept)) for name, of in self.coordinates.items()},
        )

    def are_told_apart_by(self, column: str) -> bool:
        """Whether most rows of one period and bucket differ in the column."""
        cells = keys.filled_down(self.table.quiet.cells(column), repeats=True)
        distinct = len(np.unique(self.cell.astype(np.int64) * len(cells.texts) + cells.codes))
        return 2 * distinct > len(self.cell) + len(np.unique(self.cell))

    def by_period(self, column: str) -> np.ndarray | None:
        """A column's number for each period, or None if it varies within one."""
        # The first rows usually show that a loan-level column varies, and spare parsing the rest.
        head = replace(self, table=self.table.rows(_FIRST_ROWS), period=self.period[_FIRST_ROWS])
        if len(head.period) < len(self.period) and head.by_period(column) is None:
            return None
        return self.shared_by_period(numbers(self.table, column))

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
            remedy = f"Remove one of them, or add them up.{hint}"
            raise duplicate(self.table, repeat, self.where, remedy)

    def dataset(self, series: Series) -> xr.Dataset:
        """The sums by period and bucket; NaN where there is no row."""
        data = xr.Dataset(coords={"period": self.period_labels})
        if not series:
            return data
        cell = self.cell
        shape = len(self.ordinals), len(self.bucket_labels)
        is_filled = np.bincount(cell, minlength=shape[0] * shape[1]) > 0
        for name, values in series.items():
            sums = np.bincount(cell, values, is_filled.size)
            data[name] = PANEL, np.where(is_filled, sums, np.nan).reshape(shape)
        labels = {"bucket": self.bucket_labels, **self.coordinates}
        return data.assign_coords({name: ("bucket", of) for name, of in labels.items()})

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
