"""A column of periods to ordinals: its frequency, the order of day and month, and its slips."""

import datetime
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from creditbayes.data import periods
from creditbayes.data.columns import headings
from creditbayes.data.options import Options
from creditbayes.data.tables import keys, spellings
from creditbayes.data.tables.spellings import Spelt
from creditbayes.data.tables.table import Cells
from creditbayes.data.wording import quoted
from creditbayes.notes import qualifier

_PER_YEAR = {"year": 1, "half": 2, "quarter": 4}
UNIT_OF_LETTER = {"y": "year", "q": "quarter", "m": "month"}
_COUNTED = r"^(y|yr|year|q|qtr|quarter|m|month)[ _]?(\d{1,3})$"
_EPOCHS = {"excel": np.datetime64("1899-12-30"), "sas": np.datetime64("1960-01-01")}
# Excel's number for 1 January 1975 is SAS's for 2035.
_LAST_SAS_DAY = 27_395
_MOST_NUMBERED_YEARS = 60
_DAYS_TO_1904 = 1462
_LONGEST_GAP_YEARS = 20
_MOST_SPELLINGS = 100_000


def ordinals(cells: Cells, options: Options) -> tuple[np.ndarray, int]:
    """The ordinal of each row's period, and the periods per year."""
    found, per_year = _ordinals(cells, options)
    if options.frequency not in (None, periods.UNIT[per_year]):
        raise cells.error(
            0, f"is a {periods.UNIT[per_year]}, not a period's number. Omit frequency=."
        )
    return cells.by_row(found), per_year


def days(cells: Cells, options: Options) -> np.ndarray:
    """Each row's date, or NaT for a blank. A month or a longer period stands for its last day."""
    is_given = (cells.texts != "").to_numpy()
    codes = np.where(is_given, np.cumsum(is_given) - 1, -1)[cells.codes]
    given = replace(cells, codes=codes, texts=cells.texts[is_given].reset_index(drop=True))
    spelt = _decode_numbers(given, _spelt(given), options.epoch) if is_given.any() else []
    spelt = _in_order(given, spelt, options.dayfirst, by_month=False)
    is_real = [each.is_real_date() and 1900 <= each.year <= 2200 for each in spelt]
    given.refuse(~np.array(is_real, bool), "is not a date. Write it as 2024-12-31.")
    return np.array([*map(_last_day, spelt), "NaT"], "datetime64[D]")[codes]


def _last_day(spelt: Spelt) -> np.datetime64:
    if spelt.kind.endswith("date"):
        return np.datetime64(datetime.date(spelt.year, spelt.part, spelt.day))
    months = 12 * (spelt.year - 1970) + spelt.part * 12 // _PER_YEAR.get(spelt.kind, 12)
    return np.datetime64(months, "M").astype("datetime64[D]") - np.timedelta64(1, "D")


def _ordinals(cells: Cells, options: Options) -> tuple[np.ndarray, int]:
    counted = cells.texts.str.lower().str.extract(_COUNTED)
    frequency = options.frequency
    steps = counted[1].astype(float).diff().dropna()  # Y99, Y00 and Q4, Q1 are no counters.
    is_counter = counted[0].notna().all() and set(steps) in ({1}, {-1})
    if is_counter and counted[0].str[0].nunique() == 1:  # as Y1, Y2 and Y3 are
        frequency = UNIT_OF_LETTER[counted[0][0][0]]
        cells = replace(cells, texts=counted[1])
    spelt = _spelt(cells)
    if frequency and all(each.kind == "year" and not 1800 <= each.year <= 2200 for each in spelt):
        per_year = periods.PER_YEAR[frequency]
        cells.table.notes.append(f"The periods are numbered {frequency}s, from a year 1.")
        return np.array([each.year + per_year - 1 for each in spelt]), per_year
    spelt = _decode_numbers(cells, spelt, options.epoch)
    kind = Counter(each.kind for each in spelt).most_common(1)[0][0]
    alike = {kind} if kind in _PER_YEAR else {"month", "date", "unordered date"}
    cells.refuse(
        np.array([each.kind not in alike for each in spelt]),
        "is not the same kind of period as the others. Correct it; all need one frequency.",
    )
    if kind in _PER_YEAR:
        per_year = _PER_YEAR[kind]
        found = np.array([each.year * per_year + each.part - 1 for each in spelt])
    else:
        found, per_year = _from_dates(cells, _in_order(cells, spelt, options.dayfirst))
    _check_no_outlier(cells, found, per_year)
    if kind == "year" and not options.frequency:
        _warn_numbered(cells, found)
    return found, per_year


def _spelt(cells: Cells) -> list[Spelt]:
    if len(cells.texts) > _MOST_SPELLINGS:
        raise cells.table.error(
            f"{quoted(cells.column)} has {len(cells.texts):,} different values, too many for "
            "periods. Give each row its year, quarter or month."
        )
    found = [spellings.parse(text) for text in cells.texts]
    cells.refuse(
        np.array([each is None for each in found]),
        "is not a period. Write a year, a quarter, a month or a date (1991, 1991Q1, 1991-01, "
        "1991-01-31), or remove the row.",
    )
    return [each for each in found if each]


def _decode_numbers(cells: Cells, spelt: list[Spelt], epoch: str | None) -> list[Spelt]:
    """Spellings that only the whole column can tell: 121991, 19911, day numbers and 1991/92."""
    glued = [Spelt("month", s.year % 10_000, s.year // 10_000) for s in spelt if s.kind == "year"]
    are_glued = sum(1 <= s.part <= 12 and 1950 <= s.year < 2100 for s in glued) == len(spelt)
    months = {each.part for each in glued}
    if are_glued and not epoch and (len(months) > 2 or cells.texts.str.fullmatch(r"\d{6}").any()):
        cells.table.notes.append("Periods such as 122005 are read as a month and its year.")
        return glued
    least = 10_000 if epoch is None else 2_300
    if all(each.kind == "year" and least <= each.year < 80_000 for each in spelt):
        if not epoch and all(19_000 < s.year < 21_000 and 1 <= s.year % 10 <= 4 for s in spelt):
            cells.table.notes.append("Periods such as 19911 are read as a year and its quarter.")
            return [Spelt("quarter", *divmod(each.year, 10)) for each in spelt]
        days = _from_day_numbers(cells, [each.year for each in spelt], epoch)
        return [Spelt("date", day.year, day.month, day.day) for day in days]
    spans = [
        s.kind == "two years" or (s.kind == "month" and s.part == (s.year + 1) % 100) for s in spelt
    ]
    if len(spelt) > 1 and all(spans):
        cells.table.notes.append("A year such as 1991/92 is labelled by its start, 1991.")
        return [Spelt("year", each.year) for each in spelt]
    cells.refuse(
        np.array([each.kind == "two years" for each in spelt]) & (len(spelt) > 1),
        "spans two years, but other periods do not. Write them all in one way.",
    )
    return [Spelt("year", each.year) if each.kind == "two years" else each for each in spelt]


def _from_day_numbers(cells: Cells, numbers: list[int], epoch: str | None) -> list[datetime.date]:
    """Excel counts days from 1900 and SAS from 1960. Dates at the months' edges show which."""
    if cells.table.counts_from_1904 and epoch != "sas":
        cells.table.notes.append("The workbook counts its days from 1904.")
        numbers, epoch = [number + _DAYS_TO_1904 for number in numbers], "excel"
    dates = {name: start + np.array(numbers, "timedelta64[D]") for name, start in _EPOCHS.items()}
    if epoch is None:
        could_be_sas = max(numbers) < _LAST_SAS_DAY
        fits = [name for name in dates if _are_edges(pd.DatetimeIndex(dates[name]))]
        epoch = "sas" if could_be_sas and fits == ["sas"] else "excel"
        if could_be_sas and len(fits) != 1:
            text = (
                f"{cells.table.named(cells.column)} is read as Excel's day numbers, from "
                f"{min(dates['excel'])}; as SAS's it starts on {min(dates['sas'])}. "
                "Give epoch='sas' or epoch='excel'."
            )
            cells.table.warn("dates", text)
    program = "SAS" if epoch == "sas" else "Excel"
    cells.table.notes.append(f"The periods are read as {program}'s serial numbers for dates.")
    return dates[epoch].tolist()


def _are_edges(days: pd.DatetimeIndex) -> bool:
    """Whether all are the first of a month, or all the last."""
    return days.is_month_start.all() or days.is_month_end.all()


def _warn_numbered(cells: Cells, years: np.ndarray) -> None:
    """Plain numbers count as years. A heading that says so, or a column of years, settles it."""
    table = cells.table
    is_said = headings.parse(cells.column).unit.per_year == 1 or keys.is_year(cells.column)
    is_said = is_said or bool(keys.dated_beside(table, cells.column))
    is_short = years.max() < 1000 and len(years) <= _MOST_NUMBERED_YEARS
    if not (1700 <= years.min() <= years.max() <= 2600 or (is_said and is_short)):
        text = (
            f"The numbers under {table.named(cells.column)} are read as years, so the rates count "
            "as yearly. Say what they number, with frequency='year', 'quarter' or 'month'."
        )
        table.warn("dates", text)


def _in_order(
    cells: Cells, spelt: list[Spelt], dayfirst: bool | None, *, by_month: bool = True
) -> list[Spelt]:
    """Settle whether 01/04/1991 is in April or January, by the only reading that makes sense."""
    swapped = [each.swapped() if each.kind == "unordered date" else each for each in spelt]
    if dayfirst is not None or swapped == spelt:
        return swapped if dayfirst is False else spelt
    day_first, month_first = (_sense(dates)[: 1 + by_month] for dates in (spelt, swapped))
    if day_first != month_first:
        order = "day" if day_first > month_first else "month"
        cells.table.notes.append(f"Dates are read with the {order} first, the order that fits.")
        return spelt if day_first > month_first else swapped
    is_varied = not by_month or len({(each.part, each.day) for each in spelt}) > 1
    if is_varied and all(map(Spelt.is_real_date, spelt)):
        raise cells.error(
            next(index for index, each in enumerate(spelt) if each != swapped[index]),
            "could have the day or the month first. Give dayfirst=True or dayfirst=False.",
        )
    return spelt  # the same day every year, or a date that is wrong either way


def _sense(spelt: list[Spelt]) -> tuple[int, ...]:
    """How many dates exist, and whether each has a month to itself."""
    months = {(each.year, each.part) for each in spelt}
    return sum(each.is_real_date() for each in spelt), len(months) == len(set(spelt))


def _from_dates(cells: Cells, spelt: list[Spelt]) -> tuple[np.ndarray, int]:
    """Each date stands for the period that contains it, at the frequency that the spacing shows."""
    unreal = np.array([not each.is_real_date() for each in spelt])
    cells.refuse(unreal, "is not a date in the calendar. Correct it.")
    day_of: dict[tuple[int, int], int] = {}
    cells.refuse(
        np.array([day_of.setdefault((s.year, s.part), s.day) != s.day for s in spelt]),
        "is the second date in its month. Periods are months or longer: give each row its year, "
        "quarter or month.",
    )
    months = np.array([12 * each.year + each.part - 1 for each in spelt])
    are_months = all(each.kind == "month" for each in spelt)
    are_early = set(months % 12) in ({0, 1}, {0, 1, 2, 3}) and len(set(months // 12)) > 1
    if are_months and are_early and not cells.texts.str.contains("[A-Za-z]").any():
        raise cells.error(
            0,
            "could be a month, but the later months of every year are absent. Write quarters as "
            "1991Q1, half-years as 1991H1 and months as 1991M01.",
        )
    step = 1 if are_months and len(day_of) < 3 else _spacing(cells, months)
    if step > 1 or not are_months:
        unit = periods.UNIT[12 // step]
        cells.table.notes.append(f"Each date stands for the calendar {unit} that contains it.")
    if step == 12 and (month := spelt[0].part) not in (1, 12):
        text = (
            f"The years are dated in month {month}, and count as calendar years. If they end in "
            f"that month, set the history's attrs['year_end'] to {month}."
        )
        cells.table.notes.append(qualifier(text))
    return months // step, 12 // step


def _spacing(cells: Cells, months: np.ndarray) -> int:
    """The months from one period to the next. A lone date out of step is taken for a slip."""
    distinct = np.unique(months)
    for step in (12, 6, 3):
        phases = np.bincount(distinct % step)
        if phases.max() >= 0.8 * len(distinct):
            cells.refuse(
                months % step != phases.argmax(),
                f"is out of step with the other dates, which are {step} months apart. Correct it.",
            )
            return step
    return 1


def _check_no_outlier(cells: Cells, found: np.ndarray, per_year: int) -> None:
    """Refuse a gap that is longer than the whole history, as a mistyped year leaves."""
    distinct = np.unique(found)
    gaps = np.diff(distinct)
    if gaps.size and gaps.max() > max(_LONGEST_GAP_YEARS * per_year, len(distinct)):
        at = int(gaps.argmax())
        stray, nearest = distinct[[at + 1, at] if 2 * (at + 1) >= len(distinct) else [at, at + 1]]
        cells.refuse(
            found == stray,
            f"is {gaps.max():,} {periods.UNIT[per_year]}s from {periods.label(nearest, per_year)} "
            "and looks mistyped. Correct it; if the gap is real, add empty rows for the periods "
            "between.",
        )
