"""Defaults and obligors for each row: as counted, from loans' flags, or from rates."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from creditbayes.data.dataset import check_counts
from creditbayes.data.options import Obligors
from creditbayes.data.tables.numbers import has_percent_signs, numbers
from creditbayes.data.tables.rows import Rows
from creditbayes.data.tables.table import Table, first_repeat
from creditbayes.data.wording import counted, listed, quoted
from creditbayes.errors import DataError, check_count, doubt

FROM_RATES = "The defaults are not observed counts: they are the rates times the obligors, rounded."

_FLAGS = dict.fromkeys(["1", "true", "t", "yes", "y", "default", "defaulted", "bad"], 1.0) | (
    dict.fromkeys(["0", "false", "f", "no", "n", "performing", "good"], 0.0)
)
_SCALED = re.compile(r"thousand|million|['’(]000", re.IGNORECASE)
_MOST_OBLIGORS = 10**12


def count_column(table: Table, column: str) -> np.ndarray:
    if _SCALED.search(column) or has_percent_signs(table, column):
        raise table.error(
            f"{quoted(column)} does not hold plain counts. Give whole numbers of borrowers, or "
            "say in columns= that it is the 'default_rate'."
        )
    return numbers(table, column, whole=True)


def cohort_sizes(obligors: Obligors, buckets: list[str]) -> np.ndarray:
    """The size of each bucket, from the caller's `obligors`."""
    if not isinstance(obligors, Mapping):
        obligors = dict.fromkeys(buckets, obligors)
    sizes = {str(bucket): size for bucket, size in obligors.items()}
    if set(sizes) != set(buckets):
        raise DataError(
            f"obligors is given for {listed(sizes) or 'no bucket'}, but the buckets are "
            f"{listed(buckets, 30)}. Give a number for each, or one number for all."
        )
    return np.array([check_count("obligors", sizes[b], 1, _MOST_OBLIGORS) for b in buckets], float)


def complete_cells(rows: Rows, defaults: np.ndarray, obligors: np.ndarray) -> np.ndarray:
    """Check each row's counts, and tell which rows have both, with someone at risk."""
    check_counts(defaults, obligors, rows.where)
    half_empty = (np.isnan(defaults) & (obligors > 0)) | (np.isnan(obligors) & (defaults >= 0))
    reasons = {
        "only one of the two counts is given (write 0 for no defaults)": half_empty,
        "there are no obligors": obligors == 0,
    }
    for reason, affected in reasons.items():
        if affected.any():
            cells = listed((f"({rows.name(int(at))})" for at in np.flatnonzero(affected)), most=3)
            rows.table.notes.append(
                f"Treated as missing because {reason}: {counted(affected.sum(), 'cell')} {cells}."
            )
    return ~np.isnan(defaults) & (obligors > 0)


def check_no_subtotal(rows: Rows, defaults: np.ndarray, obligors: np.ndarray) -> None:
    """Refuse a bucket that adds up neighbouring others, as "Investment grade" would."""
    counts = np.nan_to_num(np.concatenate([defaults, obligors])).T
    cumulative = np.cumsum([np.zeros(counts.shape[1]), *counts], axis=0)
    totals = cumulative.sum(axis=1)
    for bucket, own in enumerate(counts):
        # Equal sums prove nothing in a made-up table of constant cohorts.
        if np.nansum(defaults[:, bucket]) == 0 or np.nanstd(obligors[:, bucket]) == 0:
            continue
        for start, end in np.argwhere(totals - totals[:, None] == own.sum()):
            are_others = end - start > 1 and not start <= bucket < end
            if are_others and np.array_equal(cumulative[end] - cumulative[start], own):
                raise rows.table.error(
                    f"Bucket {quoted(rows.bucket_labels[bucket])} is the sum of "
                    f"{listed(rows.bucket_labels[start:end])} in every period, so its borrowers "
                    "would count twice. Remove the subtotal."
                )


def loan_flags(rows: Rows, column: str, loan_id: str | None) -> np.ndarray:
    """1 for each loan-level row that defaulted, else 0."""
    cells = rows.table.cells(column)
    flags = cells.texts.str.lower().str.replace(r"[.,]0+$", "", regex=True).map(_FLAGS)
    cells.refuse(
        flags.isna(),
        "is not a default flag. With no column of obligors each row is one loan, flagged 1 or 0, "
        "yes or no, true or false. If these are counts, add the obligors or give obligors=.",
    )
    defaulted = cells.by_row(flags.to_numpy(float))
    rows.table.notes.append(
        f"Each of the {len(defaulted):,} rows is one obligor in one period, and "
        f"{quoted(column)} says whether it defaulted."
    )
    if loan_id is not None:
        _check_loans(rows, loan_id, defaulted)
    return defaulted


def _check_loans(rows: Rows, column: str, defaulted: np.ndarray) -> None:
    ids = rows.table.frame[column]
    for period in range(len(rows.period_labels)):  # one at a time, which bounds the memory
        members = np.flatnonzero(rows.period == period)
        if repeat := first_repeat(pd.factorize(ids.iloc[members])[0]):
            first, again = members[list(repeat)]
            raise DataError(
                f"{rows.where(again)}: {quoted(column)} {quoted(ids.iloc[again])} is a duplicate "
                f"of {rows.table.row(first)}. Keep one row for each loan and period, or give "
                "columns={'loan_id': None} to count every row."
            )
    in_default = ids[defaulted > 0]
    if repeated := in_default[in_default.duplicated()].nunique():
        text = (
            f"Flagged in more than one period: {counted(repeated, 'loan')}. Every flag counts as "
            "a new default, so remove the later rows of a loan that stays in default."
        )
        rows.table.notes.append(doubt(text))
