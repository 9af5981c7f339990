"""A one-year transition matrix, as agencies and other libraries publish one."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from creditbayes.data import matrices, raising
from creditbayes.data.files.sources import Tabular, as_pandas, open_table
from creditbayes.data.layouts import moves
from creditbayes.data.options import Columns, Options
from creditbayes.data.tables.grades import is_grade
from creditbayes.data.tables.numbers import numbers
from creditbayes.data.tables.table import UNNAMED, Table, as_text
from creditbayes.data.wording import percent, quoted, quoted_list
from creditbayes.errors import DataError, check_between
from creditbayes.notes import note_attrs

_TOLERANCE = 0.006  # Twelve entries, each rounded to a tenth of a percent.
_OTHER_HORIZON = re.compile(
    r"\b(?:two|three|five|seven|ten|[2-9]|[1-3]\d)[- _]?(?:year|yr|y)\b|"
    r"\b(?:quarterly|monthly|(?:one|three|six|[136])[- ](?:month|quarter))\b",
    re.IGNORECASE,
)


def read_transitions(
    source: Tabular | ArrayLike,
    grades: Sequence[str] | None = None,
    *,
    years: float | None = None,
    transposed: bool | None = None,
    columns: Columns | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a rating transition matrix.

    Parameters
    ----------
    source : path, DataFrame or array
        A square or a long table, of counts or shares.
    grades : sequence of str, optional
        The live grades, best first. A matrix without labels needs them. By default the order is
        the agency's, or else the one in which borrowers move least far, by rising PD.
    years : float, optional
        The span that the matrix covers. Any but 1 is converted.
    transposed : bool, optional
        Whether the rows are the grades at the end.
    columns : mapping, optional
        A long table's names for `from`, `to` and `value`.
    sheet : str or int, optional
        The sheet of a workbook, by name or by number from 1.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers do not show it.
    encoding : str, optional
        The code page of a text file that is not Unicode.

    Returns
    -------
    DataFrame
        One year's fractions from each grade to each grade, and to `default`. `.attrs["notes"]`
        lists the assumptions.

    Examples
    --------
    >>> cb.read_transitions([[90, 9, 1], [10, 85, 5]], grades=["BB", "B"])["default"].tolist()
    [0.01, 0.05]
    """
    options = Options(columns or {}, sheet=sheet, decimal=decimal, encoding=encoding, bare=True)
    matrix = read_matrix(source, options, grades, years, transposed)
    if grades is not None:
        matrix = matrices.in_order(matrix, list(map(str, grades)))
        matrix.attrs["order"] = matrix.index.tolist()
    return matrix


def read_matrix(
    source: Tabular | ArrayLike,
    options: Options,
    grades: Sequence[str] | None,
    years: float | None = None,
    transposed: bool | None = None,
) -> pd.DataFrame:
    """The same, where `grades` names the live grades and says nothing of their order."""
    table = open_table(_labelled(as_pandas(source)), options)
    known = [] if grades is None else list(map(str, grades))
    frame = _square(table, options, known)
    if transposed or (transposed is None and _is_transposed(table, frame, known)):
        frame = frame.T
    frame = _among_live(table, frame, known)
    if years is not None and check_between("years", years, 0, 100) != 1:
        frame = matrices.one_year(frame, years)
        table.notes.append(f"The matrix for {years:g} years is converted to one, by its root.")
    elif years is None:
        _warn_horizon(table, frame)
    frame = matrices.in_order(frame, matrices.best_first(frame, None))
    table.notes.append(
        f"The transition matrix is read as {table.units['pd']}. Its one-year PDs run from "
        f"{percent(frame['default'].min())} to {percent(frame['default'].max())}."
    )
    frame.attrs = {"years": years, **note_attrs(table.notes)}
    raising.warn_of(table.notes)
    return frame


def _labelled(source: object) -> object:
    """An array or a DataFrame, with its row labels, if any, in a first column."""
    if isinstance(source, xr.DataArray):
        source = source.to_pandas() if source.ndim == len(source.indexes) == 2 else source.values
    if isinstance(source, np.ndarray | list | tuple):
        is_matrix = np.array(source, object).ndim == 2
        return pd.DataFrame(source if is_matrix else []).add_prefix("Unnamed: ")
    if isinstance(source, pd.DataFrame) and not moves.long_columns(list(map(str, source)), {}):
        is_shared = source.index.map(as_text).isin(source.columns.map(as_text)).mean() > 0.5
        if is_shared and not isinstance(source.index, pd.RangeIndex) and source.index.name is None:
            return source.rename_axis("from")
    return source


def _square(table: Table, options: Options, grades: list[str]) -> pd.DataFrame:
    """The figures, labelled by the states that they go from and to."""
    if found := moves.long_columns(table.columns, options.columns):
        return moves.pooled(table, found)
    if len(table.columns) == 1:
        raise table.error(
            "A matrix needs a column for each grade, but there is only one. In a text file, "
            "separate all the cells by commas, or all by semicolons."
        )
    if all(map(UNNAMED.fullmatch, table.columns[1:])):
        return _without_header(table, grades)
    texts = [c for c in table.columns if table.cells(c).texts.str.match(r"[^\W\d]").all()]
    first = max(
        [table.columns[0], *texts], key=lambda c: table.cells(c).texts.isin(table.columns).sum()
    )
    rest = [column for column in table.columns if column not in (first, *texts)]
    if others := [column for column in texts if column != first]:
        table.notes.append(f"Left out the columns {quoted_list(others)}, which hold text.")
    labels = table.cells(first)
    if rest == list(map(str, range(len(rest)))) and grades and not set(rest) & set(grades):
        return _without_header(table.without([first]), grades)  # As pandas writes an array.
    rows = labels.rows
    frame = pd.DataFrame({column: numbers(table, column) for column in rest}, index=rows).fillna(0)
    spelling = {label.lower(): label for label in labels.texts}
    frame = frame.rename(columns=lambda c: c if c in rows else spelling.get(c.lower(), c))
    is_bracketed = (rows == "") & (frame <= 0).all(axis=1).to_numpy()
    table.leave_out(is_bracketed, "row in brackets, as standard deviations are")
    return frame[~is_bracketed]


def _without_header(table: Table, grades: list[str]) -> pd.DataFrame:
    first = table.cells(table.columns[0])
    is_labelled = len(table.columns) > 1 and first.texts.str.contains("[A-DF-Za-df-z]").any()
    figures = table.columns[1:] if is_labelled else table.columns
    values = np.column_stack([numbers(table, column) for column in figures])
    if is_labelled and len(values) == values.shape[1]:
        table.notes.append("The matrix has no header, so its columns are read as its rows.")
        return pd.DataFrame(values, first.rows, first.rows)
    if is_labelled:
        grades = [row for row in first.rows if moves.state(row, [], []) == "grade"]
    values = values[1:] if (np.diff(values[0]) == 1).all() else values  # The columns' positions.
    count = values.shape[1] - 1
    if len(grades) != count or len(values) not in (count, count + 1):
        wanted = quoted_list(grades) if grades else "the grades, whose names grades= gives"
        raise table.error(
            f"A matrix without labels needs a row for each of {wanted}, in that order, and the "
            f"same columns with one more for default. This has {len(values)} rows and {count + 1} "
            "columns. Or add the labels."
        )
    table.notes.append(f"The matrix has no header, so is read as {quoted_list(grades)}, default.")
    return pd.DataFrame(values, [*grades, "default"][: len(values)], [*grades, "default"])


def _is_transposed(table: Table, frame: pd.DataFrame, grades: list[str]) -> bool:
    """Whether only the columns add up, or borrowers come out of default and none go in."""
    rows, columns = moves.states_of(frame, grades)
    cells = frame.loc[rows != "total", columns != "total"]
    wholes = [np.isclose(cells.sum(axis=a), [[1], [100]], 0.03).mean(axis=1).max() for a in (0, 1)]
    leaving = frame.loc[rows == "default", columns == "grade"].to_numpy().sum()
    entering = frame.loc[rows == "grade", columns == "default"].to_numpy().sum()
    is_said = re.match(r"(?i)to\W+from", table.columns[0]) and wholes[1] < 1
    if not ((leaving > 0 and not entering) or is_said or wholes[0] == 1 > wholes[1]):
        return False
    table.notes.append(
        "The columns are read as the grades at the start, and the rows as those at the end. "
        "transposed=False reads them the other way."
    )
    return True


def _among_live(table: Table, frame: pd.DataFrame, grades: list[str]) -> pd.DataFrame:
    """Fractions from each live grade to each, and to default."""
    rows, columns = moves.states_of(frame, grades)
    live = frame.index[rows == "grade"].tolist()
    wanted = grades or list(dict.fromkeys([*live, *frame.columns[columns == "grade"]]))
    matrices.check_grades(live, frame.columns[columns == "grade"].tolist(), wanted)
    if others := frame.index[rows != "grade"].tolist():
        table.notes.append(f"Left out the rows {quoted_list(others)}, which are no live grades.")
    frame = frame[rows == "grade"]
    stuck = [g for g in live if g not in grades and (frame.loc[g, live] > 0).sum() == 1]
    if stuck := [
        g for g in stuck if not is_grade(g) and not frame.loc[g, columns == "default"].any()
    ]:
        text = f"No one leaves {quoted_list(stuck)}, yet that is read as a live grade."
        table.warn("defaulted-grade", f"{text} If it is none, name it 'Default' or 'Withdrawn'.")
    table.units["pd"] = _check_sums(frame.loc[:, columns != "total"])
    if gone := frame.columns[columns == "withdrawn"].tolist():
        table.notes.append(
            f"Withdrawn ratings ({quoted_list(gone)}) are left out, and each row rescaled."
        )
    if empty := frame.index[frame[live].sum(axis=1) == 0].tolist():
        raise DataError(f"In the transition matrix, no borrower of {quoted(empty[0])} stays rated.")
    frame = pd.concat([frame[live], frame.loc[:, columns == "default"].sum(axis=1)], axis=1)
    return frame.set_axis([*live, "default"], axis=1).div(frame.sum(axis=1), axis=0)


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
        if (is_off := misses > (0.025 if is_whole else _TOLERANCE)).any():
            grade = is_off.idxmax()
            raise DataError(
                f"In the transition matrix, the row of {quoted(grade)} adds up to "
                f"{sums[grade]:.6g}, not {whole}. Each row is a grade at the start of the year; "
                "correct it, or add the columns for default and withdrawn ratings."
            )
        return unit
    if not is_whole:
        raise DataError(
            "The rows of the transition matrix do not add up to 1 or 100, and are not counts."
        )
    return "counts"


def _warn_horizon(table: Table, frame: pd.DataFrame) -> None:
    said = _OTHER_HORIZON.search(f"{table.title} {' '.join(table.columns[:1])}")
    stays = np.mean(frame.to_numpy()[:, :-1].argmax(axis=1) == np.arange(len(frame)))
    if said or stays <= 0.5:
        cause = f"it says {quoted(said[0])}" if said else "most grades' largest entry is a move"
        text = (
            f"The transition matrix is read as one year's, but {cause}. Check its labels, and give "
            "the span that it covers, as in years=5 or years=1."
        )
        table.warn("matrix-span", text)
