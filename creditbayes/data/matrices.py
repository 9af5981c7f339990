"""What is known of any transition matrix: its grades have an order, and its PDs are the fit's."""

import re

import numpy as np
import pandas as pd

from creditbayes.data.tables.grades import agency_ranks
from creditbayes.data.wording import percent, quoted, quoted_list
from creditbayes.errors import DataError
from creditbayes.notes import warning

_FAR = 2.5  # The ratio of the matrix's PDs to the fit's.
_CLEARLY = 0.9


def check_grades(rows: list[str], columns: list[str], grades: list[str]) -> None:
    """Refuse a matrix without exactly one row and one column for each grade."""
    remedy = f"It needs a row and a column for each of {quoted_list(grades, 30)}, spelt alike."
    if unknown := [label for label in dict.fromkeys([*rows, *columns]) if label not in grades]:
        raise DataError(
            f"The transition matrix has {quoted_list(unknown)}, which the fit lacks. {remedy}"
        )
    for side, labels in {"row": rows, "column": columns}.items():
        if (grade := next((name for name in grades if labels.count(name) != 1), None)) is not None:
            how_many = "more than one" if grade in labels else "no"
            raise DataError(
                f"The transition matrix has {how_many} {side} for {quoted(grade)}. {remedy}"
            )


def in_order(matrix: pd.DataFrame, grades: list[str]) -> pd.DataFrame:
    """Its rows and columns in this order."""
    return matrix.loc[grades, [*grades, "default"]].rename_axis(index="from", columns=None)


def best_first(matrix: pd.DataFrame, pds: pd.Series | None) -> list[str]:
    """The agency's order, else the one in which borrowers move least far, by rising PD.

    The matrix's own order stands unless that of the PDs or of the names is clearly better.
    """
    own = matrix.index.tolist()
    ranks = agency_ranks(own)
    if ranks and len(set(ranks)) == len(own):
        return [grade for _, grade in sorted(zip(ranks, own, strict=True))]
    risk = matrix["default"] + (0 if pds is None else pds)
    numbered = sorted(own, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(9), name))
    steps = np.abs(np.subtract.outer(range(len(own)), range(len(own))))

    def distance(order: list[str]) -> float:
        moved = (matrix.loc[order, order].to_numpy() * steps).sum()
        return _CLEARLY * moved if order is own else moved

    order = min(own, numbered, sorted(own, key=risk.__getitem__), key=distance)
    trend = risk[order].rank().to_numpy() @ (np.arange(len(own)) - (len(own) - 1) / 2)
    return order[::-1] if trend < 0 else order


def one_year(matrix: pd.DataFrame, years: float) -> pd.DataFrame:
    """The matrix's root, with any negative entries set to 0."""
    from scipy.linalg import fractional_matrix_power  # Slow to import.

    whole = np.vstack([matrix, np.eye(len(matrix) + 1)[-1]])
    root = fractional_matrix_power(whole, 1 / years)[:-1]
    if not np.abs(root - np.maximum(root.real, 0)).max() < 0.01:
        raise DataError(f"No one-year matrix gives this one in {years:g} years. Give one year's.")
    root = np.maximum(root.real, 0)
    return pd.DataFrame(root / root.sum(axis=1, keepdims=True), matrix.index, matrix.columns)


def unlike(matrix: pd.DataFrame, pds: pd.Series) -> list[str]:
    """A warning if its default column is far from the fit's one-year PDs."""
    theirs, ours = matrix["default"].mean(), pds.mean()
    if matrix.attrs.get("years") or not theirs or 1 / _FAR < theirs / ours < _FAR:
        return []
    text = (
        f"The transition matrix's PDs average {percent(theirs)} over the grades, and the fit's "
        f"{percent(ours)}. It may be for another span than one year, or the wrong way round. "
        "Pass it through read_transitions with its span, as in years=5 or years=1, and if need be "
        "with transposed=True."
    )
    return [warning("matrix-pds", text)]
