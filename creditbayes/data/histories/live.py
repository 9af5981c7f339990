"""Buckets that are not live grades: those in default already, the withdrawn, and subtotals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from creditbayes.data.tables import grades
from creditbayes.data.tables.rows import Rows
from creditbayes.data.wording import listed, quoted, quoted_list

# No live grade has a default rate this high over a whole history.
_CERTAIN = 0.95
_FEW_OBLIGORS = 5
_FEW_DEFAULTS = 10
_REMEDY = "List the buckets to keep in buckets="


def chosen(rows: Rows, names: list[str], wanted: Sequence[str]) -> np.ndarray:
    """Whether the caller wants each bucket. `names` are the grades, where sectors share them."""
    known = dict.fromkeys([*rows.bucket_labels, *names])
    for name in wanted:
        if name not in known:
            raise rows.table.error(
                f"There is no bucket {quoted(name)}. "
                f"Give buckets= some of: {quoted_list(known, 30)}."
            )
    return np.isin(rows.bucket_labels, wanted) | np.isin(names, wanted)


def judged(rows: Rows, names: list[str], panels: dict[str, np.ndarray]) -> np.ndarray:
    """Whether each bucket is live. One that is only suspect stays, with a warning."""
    live = np.ones(len(names), bool)
    if len(names) < 2:
        return live
    if "obligors" in panels:
        events = np.nansum(panels["defaults"], axis=0)
        sizes = np.nansum(panels["obligors"], axis=0)
    else:
        events = np.nansum(panels["default_rate"], axis=0)
        sizes = np.sum(~np.isnan(panels["default_rate"]), axis=0)
    certain = (events >= _CERTAIN * sizes) & (sizes > 0)
    for at, name in enumerate(names):
        is_named = grades.is_defaulted(name, names)
        if (certain[at] and (is_named or name == "D")) or (is_named and not events[at]):
            live[at] = False
        elif is_named or (certain[at] and (sizes[at] >= _FEW_OBLIGORS or "obligors" not in panels)):
            _warn(rows, name, "to hold borrowers who are in default already")
        elif grades.is_withdrawn(name) or (grades.is_unrated(name) and not events[at]):
            _warn(rows, name, "to hold withdrawn ratings")
        elif grades.is_group(name) and _has_members(name, names):
            _warn(rows, name, "to be a total of other buckets")
    if events[~live].any() and not events[live].any():
        raise rows.table.error(
            f"Every default is in the grade {quoted(names[int(np.argmin(live))])}, so the grades "
            "seem to be those after default. Give each obligor's grade at the start of the period, "
            "or pool the grades of a loan-level table with columns={'bucket': None}."
        )
    return live if live.any() else ~live


def check_no_subtotal(
    rows: Rows, defaults: np.ndarray, obligors: np.ndarray, *, exactly: bool
) -> None:
    """Refuse a bucket that adds up neighbouring others, and unless `exactly` warn of a near one."""
    counts = np.nan_to_num(np.stack([defaults.T, obligors.T], axis=1))
    cumulative = np.cumsum([np.zeros(counts.shape[1:]), *counts], axis=0)
    totals = cumulative.sum(axis=2)
    runs = totals - totals[:, None]
    for bucket, own in enumerate(counts):
        # Equal sums prove nothing in a made-up table of constant cohorts.
        is_constant = np.nanstd(obligors[:, bucket]) == 0
        if not own[0].any() or (is_constant and not grades.is_group(rows.bucket_labels[bucket])):
            continue
        slack = own.sum(axis=1) * [0.1, 0.05]
        for start, end in np.argwhere((np.abs(runs - own.sum(axis=1)) <= slack).all(axis=2)):
            if end - start < 2 or start <= bucket < end:
                continue
            gaps = np.abs(cumulative[end] - cumulative[start] - own).sum(axis=1)
            name = rows.bucket_labels[bucket]
            others = listed(rows.bucket_labels[start:end])
            if not gaps.any():
                raise rows.table.error(
                    f"Bucket {quoted(name)} is the sum of {others} in every period, so its "
                    "borrowers would count twice. Remove the subtotal, "
                    "or list the others in buckets=."
                )
            # A live bucket matches a neighbour's defaults no better than their binomial noise.
            is_close = (gaps <= slack).all() and gaps[0] < 0.3 * np.sqrt(own[0]).sum()
            if (
                is_close
                and not exactly
                and own[0].sum() >= _FEW_DEFAULTS
                and not grades.is_group(name)
            ):
                _warn(rows, name, "to be a total of other buckets")


def check_no_sector_total(rows: Rows, sectors: list[str], series: dict[str, np.ndarray]) -> None:
    """Refuse a sector that adds up others, as the margin of a cube does."""
    codes, labels = pd.factorize(np.array(sectors))
    merged = replace(rows, bucket=codes[rows.bucket], bucket_labels=labels.tolist())
    panels = (merged.panel(np.nan_to_num(series[name])) for name in ("defaults", "obligors"))
    check_no_subtotal(merged, *panels, exactly=False)


def _has_members(name: str, names: list[str]) -> bool:
    others = [other for other in names if not grades.is_group(other)]
    is_total = name.lower().startswith(("all", "tota", "summe", "gesamt"))
    return len(others) > 1 and (is_total or any(map(grades.is_grade, others)))


def _warn(rows: Rows, name: str, seems: str) -> None:
    text = f"Bucket {quoted(name)} is read as a live grade, but seems {seems}. {_REMEDY}."
    rows.table.warn("defaulted-grade", text)
