"""The loans' maturities, as years left."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from creditbayes.data.columns import headings, names, spare, stated, units
from creditbayes.data.loans.reporting import months
from creditbayes.data.options import Options
from creditbayes.data.tables import dates
from creditbayes.data.tables.numbers import numbers
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted

_WITH_UNIT = r"^([\d.,]+) ?([^\W\d_]+)\.?$"
# Few loans have more years left than the first, and hardly any than the second.
_LONG = 40
_LONGEST = 60


def years(table: Table, column: str) -> np.ndarray:
    """A column of the time left, in the unit that its cells, its heading or its values show."""
    is_text = table.frame[column].dtype.kind not in "fiu"
    if is_text and (cells := table.cells(column)).texts.str.contains("[0-9] ?[^-0-9.,+eE% ]").any():
        parts = cells.texts.astype(object).str.extract(_WITH_UNIT)
        sizes = parts[1].map(_per_year, na_action="ignore").fillna(0).to_numpy(float)
        cells.refuse((sizes == 0) & (cells.texts != ""), "needs a unit of time, such as 18m or 2y.")
        bare = replace(table, frame=table.frame.assign(**{column: cells.by_row(parts[0])}))
        left = numbers(bare, column) / cells.by_row(np.maximum(sizes, 1))
        return units.Figures(table, column, "maturity", left).converted(1)
    values = numbers(table, column)
    figures = units.Figures(table, column, "maturity", values)
    unit = stated.unit(table, column)
    glued = re.search("(?i)month|day|year|quarter|qtr", column)
    if size := unit.per_year or _per_year(f"{glued[0]}s" if glued else unit.letter.strip("m")):
        return figures.converted(size)
    known = np.unique(values[values > 0])
    is_whole = known.size and not (known % 1).any()
    step = np.gcd.reduce([12, *np.minimum(known, 1e9).astype(int)]) if is_whole else 1
    # M is also Basel's symbol for the maturity in years.
    has_m = is_whole and unit.letter == "m"
    if has_m and (known[-1] > _LONG or (known[-1] >= 12 and step % 3 == 0)):
        return figures.converted(12)
    hints: dict[float, str] = {}
    if step % 3 == 0 and known.size * np.log(step) > np.log(200):  # which is seldom chance
        hints[12] = f"all its values are multiples of {step}"
    elif (has_m and known[-1] > 5) or np.mean(values > _LONG) > 0.1:
        hints[12] = f"it goes up to {known[-1]:g}"
    elif is_whole and known[-1] > 10 and names.mentions(column, "term|tenor"):
        hints[12] = "terms are often counted in those"
    return figures.converted(hints=hints)


def _per_year(word: str) -> int:
    return headings.parse(f"({word})").unit.as_time


def from_dates(
    table: Table, column: str, day: np.datetime64 | None, options: Options
) -> np.ndarray:
    """From the reporting date to each, in months of 30 days. 54 is 2054, if 1954 is long past."""
    if day is None:
        raise table.error(
            f"{quoted(column)} gives the years left only with the reporting date. Give that, as in "
            "as_of='2024-12-31'."
        )
    cells = table.cells(column)
    left = (months(dates.days(cells, options)) - months(np.array(day))) / 12
    is_short = ~cells.texts.str.contains(r"\d{4}|^0?1\W(?:0?1|Jan)\W70$")  # 1/1/70 stands for none.
    left[(left + 100 <= _LONGEST) & cells.by_row(is_short)] += 100
    left = units.Figures(table, column, "maturity", left).converted(1)
    table.units["maturity"] = f"years from {day}"
    return left


def warn_of_dates(table: Table, years: np.ndarray, day: np.datetime64, options: Options) -> None:
    """Dates that are not used can show that the maturities are months, or original terms."""
    for column in names.named(spare.unused(table, table.roles), "maturity_date"):
        left = table.sample.attempt(partial(from_dates, day=day, options=options), column)
        if left is not None and units.typical(years) > 3 * max(units.typical(left), 1):
            now = f"The maturities under {quoted(table.roles['maturity'])} are far longer"
            spare.warn(table, "maturity_date", [column], now)


def not_overdue(table: Table, years: np.ndarray, defaulted: np.ndarray) -> np.ndarray:
    """No less than 0, with a warning if a performing loan has less."""
    if (overdue := (years < 0) & ~defaulted).any():
        table.warn(
            "past-maturity",
            f"{table.where(overdue.argmax())}: this loan is past its maturity but not in stage 3, "
            f"which is so for {overdue.sum():,} in all. Each has 0 years left, and so no expected "
            "credit loss. Correct the maturity or the stage.",
        )
    return np.maximum(years, 0)
