"""Buckets that are not live grades: those in default already, the withdrawn, and subtotals."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from creditbayes.data.dataset import tallies
from creditbayes.data.histories import history
from creditbayes.data.options import Options
from creditbayes.data.tables import grades
from creditbayes.data.tables.rows import Rows, Series
from creditbayes.data.wording import listed, quoted, quoted_list

# No live grade has a default rate this high over a whole history.
_CERTAIN = 0.95
_FEW_OBLIGORS = 5
_FEW_DEFAULTS = 10


def live_history(rows: Rows, options: Options) -> tuple[Rows, Series]:
    """The rows of the buckets that the caller lists, else of the live ones, and their history."""
    notes = rows.table.notes
    names = rows.coordinates.get("grade", rows.bucket_labels)
    if options.buckets is not None:
        kept = _chosen(rows, names, options.buckets)
        reason = "buckets= does not list them"
    else:
        before = len(notes)
        series = history.by_row(rows, options)
        after = len(notes)
        kept = _judged(rows, names, series)
        if kept.all():
            return rows, series
        del notes[before:after]  # they are made again, about the live buckets alone
        reason = "their obligors are in default already; buckets= lists those to keep"
    if dropped := list(compress(rows.bucket_labels, ~kept)):
        notes.append(f"Left out the buckets {quoted_list(dropped)}: {reason}.")
    if isinstance(options.obligors, Mapping):
        sizes = {name: size for name, size in options.obligors.items() if str(name) not in dropped}
        options = replace(options, obligors=sizes)
    rows = rows.of_buckets(kept)
    return rows, history.by_row(rows, options)


def _chosen(rows: Rows, names: list[str], wanted: Sequence[str]) -> np.ndarray:
    """Whether the caller wants each bucket. `names` are the grades, where sectors share them."""
    known = dict.fromkeys([*rows.bucket_labels, *names])
    for name in wanted:
        if name not in known:
            raise rows.table.error(
                f"There is no bucket {quoted(name)}. "
                f"Give buckets= some of: {quoted_list(known, 30)}."
            )
    return np.isin(rows.bucket_labels, wanted) | np.isin(names, wanted)


def _judged(rows: Rows, names: list[str], series: Series) -> np.ndarray:
    """Whether each bucket is live. One that is only suspect stays, with a warning."""
    live = np.ones(len(names), bool)
    if len(names) < 2:
        return live
    events, sizes = (np.nansum(panel, axis=0) for panel in tallies(rows.dataset(series)))
    certain = (events >= _CERTAIN * sizes) & (sizes > 0)
    for at, name in enumerate(names):
        is_named = grades.is_defaulted(name, names)
        if (certain[at] and (is_named or name == "D")) or (is_named and not events[at]):
            live[at] = False
        elif is_named or (certain[at] and (sizes[at] >= _FEW_OBLIGORS or "obligors" not in series)):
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


def check_no_subtotals(rows: Rows, series: Series, options: Options) -> None:
    """Refuse a bucket that adds up others, or a sector that does, as the margin of a cube does."""
    if "grade" in rows.coordinates:
        codes, labels = pd.factorize(np.array(rows.coordinates["sector"]))
        merged = replace(rows, bucket=codes[rows.bucket], bucket_labels=labels.tolist())
        filled = {name: np.nan_to_num(values) for name, values in series.items()}
        _check_sums(replace(merged, coordinates={}), filled, exactly=False)
    _check_sums(rows, series, exactly=options.buckets is not None)


def _check_sums(rows: Rows, series: Series, *, exactly: bool) -> None:
    """Refuse a bucket that adds up neighbouring others, and unless `exactly` warn of a near one."""
    defaults, obligors = tallies(rows.dataset(series))
    counts = np.nan_to_num(np.stack([defaults.T, obligors.T], axis=1))
    cumulative = np.cumsum([np.zeros(counts.shape[1:]), *counts], axis=0)
    totals = cumulative.sum(axis=2)
    runs = totals - totals[:, None]
    for bucket, (name, own) in enumerate(zip(rows.bucket_labels, counts, strict=True)):
        # Equal sums prove nothing in a made-up table of constant cohorts.
        is_constant = pd.Series(obligors[:, bucket]).nunique() == 1
        if not own[0].any() or (is_constant and not grades.is_group(name)):
            continue
        may_be_near = not exactly and own[0].sum() >= _FEW_DEFAULTS and not grades.is_group(name)
        slack = own.sum(axis=1) * [0.1, 0.05]
        for start, end in np.argwhere((np.abs(runs - own.sum(axis=1)) <= slack).all(axis=2)):
            if end - start < 2 or start <= bucket < end:
                continue
            gaps = np.abs(cumulative[end] - cumulative[start] - own).sum(axis=1)
            others = listed(rows.bucket_labels[start:end])
            if not gaps.any():
                raise rows.table.error(
                    f"Bucket {quoted(name)} is the sum of {others} in every period, so its "
                    "borrowers would count twice. Remove the subtotal, "
                    "or list the others in buckets=."
                )
            # A live bucket matches a neighbour's defaults no better than their binomial noise.
            if may_be_near and (gaps <= slack).all() and gaps[0] < 0.3 * np.sqrt(own[0]).sum():
                _warn(rows, name, "to be a total of other buckets")


def _has_members(name: str, names: list[str]) -> bool:
    others = [other for other in names if not grades.is_group(other)]
    is_total = name.lower().startswith(("all", "tota", "summe", "gesamt"))
    return len(others) > 1 and (is_total or any(map(grades.is_grade, others)))


def _warn(rows: Rows, name: str, seems: str) -> None:
    text = f"Bucket {quoted(name)} is read as a live grade, but seems {seems}."
    rows.table.warn("defaulted-grade", f"{text} List the buckets to keep in buckets=.")
