"""Rating transitions as a long table: a row for each starting grade and each state at the end."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from creditbayes.data.columns import names, spare
from creditbayes.data.options import Columns, Options
from creditbayes.data.tables import grades, keys, totals
from creditbayes.data.tables.numbers import numbers
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted, quoted_list

_ENDS = ("from", "to")
_STATES = {
    "default": "d def default defaults defaulted sd dsd sdd pd np stage3 loss writeoff writtenoff "
    "chargeoff chargedoff",
    "withdrawn": "nr wr w wd withdrawn withdrawal notrated unrated exit repaid paid sold redeemed "
    "settled cancelled terminated derecognised derecognized",
    "total": "total sum n count obligors issuers grandtotal",
}


def state(label: str, known: Collection[str], among: Collection[str]) -> str:
    """ "grade", "default", "withdrawn" or "total". D is a live grade in A to E."""
    if label in known or (label == "D" and "E" in among and not known):
        return "grade"
    if grades.is_defaulted(label, among) or grades.is_withdrawn(label):
        return "withdrawn" if grades.is_withdrawn(label) else "default"
    found = (kind for kind, words in _STATES.items() if names.key(label) in words.split())
    return next(found, "total" if totals.is_total(label) else "grade")


def states(labels: Iterable[str], known: Collection[str]) -> np.ndarray:
    """The `state` of each."""
    labels = list(labels)
    return np.array([state(label, known, labels) for label in labels], str)


def states_of(frame: pd.DataFrame, known: Collection[str]) -> tuple[np.ndarray, np.ndarray]:
    """Those of a matrix's rows and columns, by their labels and by who leaves them.

    D is a live grade if some leave it for another state of default. If no label names default, it
    is the one row that no one leaves.
    """
    starts = frame.index.get_level_values(-1)
    named = [end for end in frame if state(end, known, []) == "default"]
    named = [end for end in named if not re.search("(?i)^sd$|off|loss", end)]
    leave = frame.where(starts.to_numpy()[:, None] != frame.columns.to_numpy(), 0).to_numpy() > 0
    leave = leave[:, states(frame.columns, known) != "total"].any(axis=1)
    if "D" in named and len(named) > 1 and leave[starts == "D"].any():
        known = [*known, "D"]
    rows, columns = states(starts, known), states(frame.columns, known)
    unleft = [s for s in starts[~leave & (rows == "grade")] if s not in known and s in frame]
    last = [label for label in starts[-1:] if not grades.is_agency(label)]
    stuck = {label for label in unleft if label in last or not grades.is_grade(label)}
    if "default" in columns or len(stuck) != 1:
        return rows, columns
    rows = np.where(starts.isin(stuck), "default", rows)
    return rows, np.where(frame.columns.isin(stuck), "default", columns)


def long_columns(columns: list[str], given: Columns) -> dict[str, str]:
    """The columns `from`, `to` and perhaps `value`; nothing unless the table has the first two."""
    names.check_present(columns, [given.get(role) or columns[0] for role in (*_ENDS, "value")])
    found = {role: column for column in columns for role in _ENDS if names.speaks_of(column, role)}
    found |= {k: name for k in (*_ENDS, "value") if (name := names.find(columns, given.get(k)))}
    return found if set(_ENDS) <= set(found) else {}


def _cells(table: Table, found: dict[str, str], by: list[str]) -> tuple[pd.DataFrame, bool]:
    """The sum for each state, by the columns `by` and the starting grade; and if it is a count."""
    free = [column for column in spare.unused(table, found) if column not in by]
    figures = [c for c in free if spare.has_figures(table, c)]
    figures = [found["value"]] if "value" in found else figures
    figures = [c for c in figures if spare.is_whole(table, c)] or figures
    if len(figures) > 1:
        raise table.error(
            f"Each of {quoted_list(figures)} could hold the transitions. Choose one, as in "
            f"columns={{'value': {quoted(figures[0])}}}."
        )
    if others := [c for c in table.columns if c not in (*found.values(), *by, *figures)]:
        table.notes.append(f"The transitions are added up over {quoted_list(others)}.")
    values = numbers(table, figures[0]) if figures else np.ones(len(table.frame))
    labels = [*by, found["from"], found["to"]]
    index = [keys.filled_down(table.cells(column), repeats=True).rows for column in labels]
    sums = pd.Series(values).groupby(index, sort=False).sum()
    return sums.unstack(sort=False).fillna(0), not (values % 1 > 0).any()


def pooled(table: Table, found: dict[str, str]) -> pd.DataFrame:
    """The square matrix: counts added up over any periods, or shares averaged."""
    dated = [c for c in table.columns if names.role_of(c) == "period" and c not in found.values()]
    frame, are_counts = _cells(table, found, [])
    return frame if are_counts else frame / (keys.groups(table, dated).max() + 1)


def as_history(table: Table, options: Options) -> Table:
    """Obligors and defaults by period and starting grade, if the table counts transitions."""
    found = long_columns(table.columns, options.columns)
    has_history = any(names.role_of(c) in ("defaults", "default_rate") for c in table.columns)
    period = names.assign(table, options.columns, ["period"]).get("period") if found else None
    if period is None or has_history or {"defaults", "default_rate"} & set(options.columns):
        return table
    counts, are_counts = _cells(table, found, [period, *names.named(table.columns, "sector")[:1]])
    starts, ends = states_of(counts, options.buckets or ())
    if not are_counts or "default" not in ends:
        raise table.error("Transitions give a history only as counts, with a state for default.")
    counts = counts[starts == "grade"]
    kept = {"obligors": ends != "total", "defaults": ends == "default", "gone": ends == "withdrawn"}
    frame = pd.DataFrame({name: counts.loc[:, mask].sum(axis=1) for name, mask in kept.items()})
    by_grade = frame.groupby(level=-1).sum()
    worst = by_grade.loc[(by_grade["defaults"] / by_grade["obligors"]).idxmax()]
    usual = by_grade["gone"].sum() / by_grade["obligors"].sum()
    table.notes.append("The obligors are all who start in a grade, those later withdrawn too.")
    is_suspect = worst["gone"] > max(worst["defaults"], 1.5 * usual * worst["obligors"])
    if options.basis is None and is_suspect:
        text = (
            f"More of grade {quoted(worst.name)} are withdrawn than default. So default looks like "
            "the state at the year's end, which misses those who defaulted and were then withdrawn "
            "or rated again. The PDs may be far too low: use counts of all defaults. If these are "
            "all, give basis='flow'."
        )
        table.warn("basis", text)
    levels = [period, "sector"][: frame.index.nlevels - 1]
    frame = frame.drop(columns="gone").rename_axis([*levels, "bucket"]).reset_index()
    origins = {"bucket": [found["from"]], "obligors": [found["to"]], "defaults": [found["to"]]}
    return replace(table.reshaped(frame, origins), place="index")
