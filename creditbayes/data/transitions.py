"""A one-year transition matrix, as people save one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditbayes.data.files.sources import Tabular, open_table
from creditbayes.data.options import Options
from creditbayes.data.tables import names
from creditbayes.data.tables.numbers import numbers
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import DataError

_DEFAULT = ("d", "def", "default", "defaults", "defaulted", "sd", "dsd", "sdd", "pd")
_WITHDRAWN = (
    "nr",
    "wr",
    "w",
    "wd",
    "withdrawn",
    "withdrawal",
    "notrated",
    "unrated",
    "exit",
    "repaid",
)
_TOTAL = ("total", "sum", "n", "count", "obligors", "issuers", "grandtotal")
_TOLERANCE = 0.006  # Twelve entries, each rounded to a tenth of a percent.


class Transitions(NamedTuple):
    """`matrix` has a row for each of the `grades`, best first, and a last column for default."""

    grades: list[str]
    matrix: np.ndarray
    notes: list[str]


def read_transitions(source: Tabular | np.ndarray, grades: Sequence[str]) -> Transitions:
    """The matrix among these grades, from fractions, percentages or counts."""
    frame = (
        _from_array(source, grades)
        if isinstance(source, np.ndarray | list)
        else _from_table(source, grades)
    )
    kinds = {label: _kind(label, grades) for label in [*frame.index, *frame.columns]}
    _check_grades(frame, kinds, grades)
    live = [label for label in frame.index if kinds[label] == "grade"]
    frame = frame.loc[live, [label for label in frame.columns if kinds[label] != "total"]]
    notes = [_check_sums(frame)]
    gone = [label for label in frame.columns if kinds[label] == "withdrawn"]
    if gone:
        notes.append(
            f"Withdrawn ratings ({quoted_list(gone)}) are left out, and each row rescaled."
        )
    default = frame[[label for label in frame.columns if kinds[label] == "default"]].sum(axis=1)
    matrix = np.column_stack([frame[live], default])
    for row in np.flatnonzero(matrix[:, :-1].sum(axis=1) == 0)[:1]:
        raise DataError(
            f"In the transition matrix, no borrower of {quoted(live[row])} stays rated."
        )
    matrix /= matrix.sum(axis=1, keepdims=True)
    if matrix[0, -1] > matrix[-1, -1]:  # It runs from the worst grade to the best.
        return Transitions(
            live[::-1], np.column_stack([matrix[::-1, -2::-1], matrix[::-1, -1]]), notes
        )
    return Transitions(live, matrix, notes)


def _from_array(values: np.ndarray | list, grades: Sequence[str]) -> pd.DataFrame:
    count = len(grades)
    try:
        matrix = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape not in ((count, count + 1), (count + 1, count + 1)):
        raise DataError(
            f"An array of transitions needs a row for each of {quoted_list(grades)}, in "
            "that order, "
            "and the same columns with one more for default. Or give a table with labels."
        )
    return pd.DataFrame(matrix[:count], list(grades), [*grades, "default"])


def _from_table(source: Tabular, grades: Sequence[str]) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame) and source.index.astype(str).isin(grades).any():
        is_labelled = _kind(str(source.columns[0]).strip(), grades) is not None
        source = source.rename_axis("from").reset_index() if is_labelled else source
    table: Table = open_table(source, Options())
    first, *rest = table.columns
    labels = table.cells(first)
    values = {column: numbers(table, column) for column in rest}
    return pd.DataFrame(values, index=labels.by_row(labels.texts)).fillna(0)


def _kind(label: str, grades: Sequence[str]) -> str | None:
    if label in grades:
        return "grade"
    kinds = {"default": _DEFAULT, "withdrawn": _WITHDRAWN, "total": _TOTAL}
    return next((kind for kind, words in kinds.items() if names.key(label) in words), None)


def _check_grades(frame: pd.DataFrame, kinds: dict[str, str | None], grades: Sequence[str]) -> None:
    remedy = (
        f"Its rows and columns must be the fit's grades, {quoted_list(grades, 30)}, and default."
    )
    if unknown := [label for label, kind in kinds.items() if kind is None]:
        raise DataError(
            f"The transition matrix has {quoted_list(unknown)}, which the fit lacks. {remedy}"
        )
    for side, labels in {"row": frame.index.tolist(), "column": frame.columns.tolist()}.items():
        for grade in grades:
            if labels.count(grade) != 1:
                how_many = "more than one" if grade in labels else "no"
                raise DataError(
                    f"The transition matrix has {how_many} {side} for {quoted(grade)}. {remedy}"
                )


def _check_sums(frame: pd.DataFrame) -> str:
    """Refuse rows that do not add up, and say what the entries are."""
    if not (frame >= 0).all(axis=None):
        raise DataError("The transition matrix has a negative or missing entry. Correct it.")
    sums = frame.sum(axis=1)
    is_whole = bool((frame % 1 == 0).all(axis=None))
    for unit, whole in {"fractions": 1, "percentages": 100}.items():
        misses = (sums / whole - 1).abs()
        if not is_whole and sums.median() > 10 * whole:
            continue
        if is_whole and (misses < 0.025).mean() < 0.5:
            continue
        for grade in sums.index[misses > (0.025 if is_whole else _TOLERANCE)][:1]:
            raise DataError(
                f"In the transition matrix, the row of {quoted(grade)} adds up to "
                f"{sums[grade]:.6g}, "
                f"not {whole}. Each row is a grade at the start of the year; correct it, add the "
                "columns for default and withdrawn ratings, or turn the matrix round."
            )
        return f"The transition matrix is read as {unit}."
    if not is_whole:
        raise DataError(
            "The rows of the transition matrix do not add up to 1 or 100, and are not counts."
        )
    return "The transition matrix is read as counts."
