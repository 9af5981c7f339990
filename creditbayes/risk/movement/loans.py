"""A portfolio between two dates, as its loans change in one respect after another."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.data.portfolio import at_default
from creditbayes.data.wording import counted, quoted
from creditbayes.errors import DataError, about
from creditbayes.notes import warning
from creditbayes.risk.book.book import Loans, Portfolio

_GRADE = ("sector", "bucket", "pd")
_PLACED_BY = ("sector", "bucket", "stage")


class Books:
    """Two dates' portfolios. Loans are matched by id, and all tables have the later one's order.

    `start` and `end` are the two in that form. Without `stages`, they leave those out.
    """

    def __init__(self, before: Portfolio, after: Portfolio, *, stages: bool) -> None:
        if type(before) is not type(after):
            raise DataError(
                "before and after need the same kind of portfolio: two tables of loans, or two "
                "sets of exposures by bucket."
            )
        self.start = before
        self.end = after
        self.notes: list[str] = []
        if not (isinstance(before, Loans) and isinstance(after, Loans)):
            return
        with about("before"):
            old = _by_id(before.table, after.table, stages=stages)
        with about("after"):
            new = _by_id(after.table, before.table, stages=stages)
        rows = old.index.get_indexer(new.index)
        self._stays = rows >= 0
        is_closed = np.bincount(rows[self._stays], minlength=len(old)) == 0
        self.start = Loans(old.iloc[np.r_[rows[self._stays], np.flatnonzero(is_closed)]])
        self.end = Loans(new)
        self.notes = _on_matching(old.index, new.index, int(self._stays.sum()))
        units = [each.table.attrs.get("units", {}).get("exposure") for each in (before, after)]
        if all(units) and units[0] != units[1]:
            text = f"The exposures are in {units[0]} before, and in {units[1]} after. Convert them."
            self.notes.append(warning("units", text))

    def steps(self) -> Iterator[tuple[str, Portfolio]]:
        """Each step that concerns the loans, and where it leads. All keep the earlier date."""
        if not (isinstance(self.start, Loans) and isinstance(self.end, Loans)):
            yield "balance", self.end
            return
        kept = self.start.table.iloc[: self._stays.sum()]
        dates = self.start.table.iloc[0].filter(["as_of"]).to_dict()
        whole = self.end.table.drop(columns="as_of", errors="ignore").assign(**dates)
        later = whole[self._stays]
        yield "closed_loans", Loans(kept)
        if "stage" in kept and "maturity" in kept and "maturity" in later:
            # A loan in default needs no term, and one that is cured does.
            lacks_term = (kept["stage"] == 3) & (later["stage"] < 3) & (kept["maturity"] == 0)
            kept = kept.assign(maturity=kept["maturity"].mask(lacks_term, later["maturity"]))
        for step, names in {"stage": ("stage",), "grade": _GRADE}.items():
            columns = {name: later[name].array for name in names if name in later}
            kept = kept.drop(columns=list(names), errors="ignore").assign(**columns)
            yield step, Loans(kept)
        yield "balance", Loans(later)
        yield "new_loans", Loans(whole)


def _by_id(loans: pd.DataFrame, other: pd.DataFrame, *, stages: bool) -> pd.DataFrame:
    table = loans.set_axis(_ids(loans.index, other.index))
    table.attrs = {}
    if not stages:
        return table.drop(columns="stage", errors="ignore")
    return table if "stage" in table else table.assign(stage=1)


def _ids(index: pd.Index, other: pd.Index) -> pd.Index:
    """Checked, and as text unless both dates' are whole numbers. A row's number is no id."""
    is_numbered = index.name == "row" or (index.name is None and index.dtype.kind in "iuf")
    if is_numbered or isinstance(index, pd.MultiIndex):
        raise DataError(
            "The loans have no ids, so they cannot be followed from one date to the next. Add a "
            "column loan_id, or name it with columns={'loan_id': ...} in read_portfolio. For "
            "capital, exposures by bucket need none."
        )
    if index.hasnans:
        raise DataError(f"The id of loan {np.argmax(index.isna()) + 1} is missing. Give it one.")
    if index.dtype.kind == "f" and np.all(index.to_numpy() % 1 == 0):
        index = index.astype(np.int64)
    if not (index.dtype.kind in "iu" and other.dtype.kind in "iu"):
        index = index.astype(str)
    if not index.is_unique:
        twice = quoted(index[index.duplicated()][0])
        raise DataError(f"The loan id {twice} is a duplicate. Give each loan its own.")
    return index.rename("loan_id")


def _on_matching(old: pd.Index, new: pd.Index, staying: int) -> list[str]:
    counts = (
        f"Of {counted(len(old), 'loan')} before, {len(old) - staying:,} closed and {staying:,} "
        f"stayed. New loans number {len(new) - staying:,}."
    )
    if staying:
        return [counts]
    text = (
        f"No loan id is found at both dates, so every loan counts as closed or new. The first ids "
        f"are {quoted(old[0])} and {quoted(new[0])}. Check that both are written alike."
    )
    return [counts, warning("unmatched-loans", text)]


def as_far_as_placed(
    wanted: Portfolio, present: Portfolio, can_place: Callable[[Portfolio], bool]
) -> tuple[Portfolio, int]:
    """`wanted`, but for what cannot be placed; and how much that is.

    Such a loan keeps the stage and grade that it has at `present`, or stays out if it is new.
    """
    if isinstance(wanted, dict):
        placed = {bucket: x for bucket, x in wanted.items() if can_place({bucket: 1.0})}
        return placed, len(wanted) - len(placed)
    if not (isinstance(wanted, Loans) and isinstance(present, Loans)):
        return wanted, 0
    is_placed = _are_placed(wanted.table, can_place)
    is_present = wanted.table.index.isin(present.table.index)
    table = wanted.table[is_placed | is_present]
    waiting = wanted.table.index[~is_placed & is_present]
    for name in {*_GRADE, "stage"} & set(table) & set(present.table):
        values = table[name].to_numpy(copy=True)
        values[table.index.get_indexer(waiting)] = present.table.loc[waiting, name]
        table = table.assign(**{name: values})
    if not _are_placed(table, can_place).all():  # The two dates place loans by other columns.
        return present, len(wanted.table)
    return Loans(table), int(np.sum(~is_placed))


def _are_placed(loans: pd.DataFrame, can_place: Callable[[Portfolio], bool]) -> np.ndarray:
    """One loan of each kind is tried."""
    keys: list[Any] = [name for name in _PLACED_BY if name in loans] or [np.zeros(len(loans))]
    kind = loans.groupby(keys, sort=False, dropna=False).ngroup().to_numpy(int)
    first_rows = np.unique(kind, return_index=True)[1]
    samples = (Loans(loans.iloc[[row]].assign(exposure=1.0)) for row in first_rows)
    return np.array([can_place(sample) for sample in samples], bool)[kind]


def is_empty(portfolio: Portfolio) -> bool:
    """Whether nothing is lent."""
    if isinstance(portfolio, Loans):
        return not at_default(portfolio.table).any()
    return portfolio is not None and not any(portfolio.values())
