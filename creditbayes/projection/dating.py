"""From the data's end, the reporting date and the scenarios' dates to one `Timeline`."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from creditbayes.data.columns.names import house_price_aliases
from creditbayes.data.dataset import ordinals_of
from creditbayes.data.periods import PER_YEAR, UNIT, from_labels
from creditbayes.data.scenario import DATED_BY_COORDINATE
from creditbayes.data.wording import counted, listed
from creditbayes.data.years import LEVELS, averaged, year_end, year_values
from creditbayes.errors import DataError, about, check_count
from creditbayes.inference.bank import Bank
from creditbayes.models.preparation import up_to_last_default
from creditbayes.notes import notes_in, qualifier, warning
from creditbayes.projection.timeline import Timeline
from creditbayes.runtime import limits

_LONG_GAP = 5  # Years.


@dataclass(frozen=True)
class Dated:
    """A scenario with a row for each of the fit's periods, from the time `begin`.

    Without one, it begins where the figures do. `spare` has its last rows, of no whole year.
    """

    table: pd.DataFrame
    begin: int | None
    notes: tuple[str, ...]
    spare: tuple[object, ...] = ()

    def span(self, timeline: Timeline) -> tuple[float, float]:
        """When it begins and stops."""
        begin = timeline.start if self.begin is None else self.begin
        return begin, begin + len(self.table)

    def ahead(self, timeline: Timeline, delay: int) -> pd.DataFrame:
        """A row for each of the timeline's periods, with NaN where it has none."""
        begin, stop = self.span(timeline)
        used = math.ceil(min(stop, timeline.end) - begin)
        first = math.floor(begin) + (delay if self.begin is None else 0)
        rows = self.table.iloc[: max(used, 0)].reset_index(drop=True)
        return rows.reindex(np.arange(len(timeline.periods)) - first)

    def early(self, timeline: Timeline) -> pd.DataFrame:
        """Its rows that end before the figures start."""
        return self.table.iloc[: max(0, math.floor(timeline.start - self.span(timeline)[0]))]


def on_one_timeline(
    bank: Bank,
    tables: Mapping[Hashable, pd.DataFrame],
    as_of: np.datetime64 | None,
    horizon: int | None,
    cumulative: bool,
    *,
    open_ended: bool,
) -> tuple[Timeline, dict[Hashable, Dated], list[str]]:
    """The timeline, each scenario on it, and the notes on the dates.

    Without a `horizon`, it runs as far as all the scenarios do.
    """
    ordinals = ordinals_of(up_to_last_default(bank.data))[0]
    months = {name: year_end(fit.data) for name, fit in bank.portfolios.items()}
    timeline = Timeline(bank.calendar, int(ordinals.max()) + 1, max(months.values()))
    means = {series for fit in bank.portfolios.values() for series in averaged(fit.data)}
    scenarios = {}
    for name, table in tables.items():
        with about(name):
            scenarios[name] = _dated(table, timeline, means)
    begins = [each.begin for each in scenarios.values() if each.begin is not None]
    earliest = max(0, min((begin for begin in begins if begin < limits.HORIZON), default=0))
    timeline, notes = _from_reporting_date(replace(timeline, start=earliest), as_of)
    if horizon is not None:
        end = timeline.start + check_count("horizon", horizon, 1, limits.HORIZON)
    elif scenarios:
        end = min(each.span(timeline)[1] for each in scenarios.values())
        end = end if end > timeline.start else timeline.start + 1
    else:
        raise DataError("With no scenario's path to set the horizon, give one.")
    timeline = replace(timeline, end=end, cumulative=cumulative)
    for name, scenario in scenarios.items():
        # Programs count a lone scenario's horizon from the data's end, and several from their own.
        needed = 0 if open_ended or horizon is None else horizon + (0 if name is None else earliest)
        with about(name):
            _check_reach(scenario, timeline, needed)
        on_rows = _on_last_rows(scenario, timeline, open_ended, is_chosen=horizon is not None)
        scenarios[name] = replace(scenario, notes=(*scenario.notes, *on_rows))
    if timeline.has_dates and timeline.start > _LONG_GAP * bank.calendar.per_year:
        text = (
            f"The figures start in {timeline.label(timeline.start)}, over {_LONG_GAP} years after "
            "the defaults end, so they know next to nothing of the cycle then. Check the dates of "
            "the loans and the scenarios, or fit a later history."
        )
        notes.append(warning("start-date", text))
    if len(set(months.values())) > 1 and (timeline.start or begins or as_of is not None):
        ends = listed(f"{name} {month}" for name, month in months.items())
        text = (
            f"The portfolios' years end in different months: {ends}. All are dated by the last. "
            "To align them, read each history with the same last=."
        )
        notes.append(warning("year-ends", text))
    return timeline, scenarios, [*timeline.notes, *notes]


def _from_reporting_date(
    timeline: Timeline, as_of: np.datetime64 | None
) -> tuple[Timeline, list[str]]:
    if as_of is None:
        return timeline, []
    if not timeline.has_dates:
        return timeline, ["The fit has no dates, so it is taken to end at the reporting date."]
    start = timeline.time_of(as_of)
    if 0 <= start <= limits.HORIZON:
        return replace(timeline, start=start, has_reporting_date=True), []
    side = "before" if start < 0 else f"over {limits.HORIZON} periods after"
    remedy = "end the history there with last=" if start < 0 else "fit a later history"
    text = (
        f"The loans' reporting date, {as_of}, is {side} the end of the defaults, "
        f"{timeline.day_before(0)}. The figures start at the end of the defaults instead. Check "
        f"the date, or {remedy}."
    )
    return replace(timeline, start=0, has_reporting_date=True), [warning("start-date", text)]


def _dated(table: pd.DataFrame, timeline: Timeline, means: set[str]) -> Dated:
    notes = tuple(notes_in(table.attrs))
    ours = timeline.calendar.per_year
    dates = None if isinstance(table.index, pd.RangeIndex) else from_labels(table.index.to_numpy())
    begin = None if dates is None else int(dates[0][0])
    per_year = PER_YEAR.get(table.attrs["frequency"], ours) if dates is None else dates[1]
    if begin is not None and table.attrs.get(DATED_BY_COORDINATE):
        first, stop = (
            row * ours / per_year - timeline.first for row in (begin, begin + len(table))
        )
        if stop <= 0 or first >= limits.HORIZON or ours not in (1, per_year):
            text = (
                f"The scenario is for {table.index[0]} to {table.index[-1]}, and is taken by "
                "position, as if it began where the figures do. If that is right, give its paths "
                "as plain arrays."
            )
            return Dated(table, None, (*notes, warning("scenario-undated", text)))
    if begin is not None and per_year == ours and timeline.year_end != 12:
        text = f"The scenario's years are taken as the fit's: one ends on {timeline.day_before(1)}."
        notes = (*notes, qualifier(text))
    if per_year == ours:
        return Dated(table, None if begin is None else begin - timeline.first, notes)
    if ours > 1:
        raise DataError(
            f"The scenario's rows are {UNIT[per_year]}s, and the fit's periods are {UNIT[ours]}s. "
            f"Give a row for each {UNIT[ours]} from {timeline.label(0)}, or use a fit to "
            f"{UNIT[per_year]}s."
        )
    return _in_years(Dated(table, begin, notes), per_year, timeline, means)


def _in_years(scenario: Dated, per_year: int, timeline: Timeline, means: set[str]) -> Dated:
    """By `yearly`'s rules, from a scenario whose `begin` is the ordinal of a shorter period.

    Series whose years are `means` in the history are so here too.
    """
    table = scenario.table
    unit = UNIT[per_year]
    offset, rest = divmod((12 - timeline.year_end) * per_year, 12)
    skipped = 0 if scenario.begin is None else -(scenario.begin + offset) % per_year
    count = (len(table) - skipped) // per_year
    if count < 1 or (rest and scenario.begin is not None):
        raise DataError(
            f"The scenario's {unit}s make none of the fit's years, of which the next ends on "
            f"{timeline.day_before(1)}. Give a row for each year, or use a fit to {unit}s."
        )
    stop = skipped + count * per_year
    as_means = {*means, *house_price_aliases(means, list(table))}
    levels = {*LEVELS, *house_price_aliases(LEVELS, list(table))}.intersection(table) - as_means
    rule = (
        f"{listed(sorted(levels))} takes a year's last value, and any other" if levels else "Each"
    )
    years = pd.DataFrame(
        {
            name: year_values(name, path.to_numpy()[skipped:stop].reshape(count, -1), levels)
            for name, path in table.items()
        }
    )
    notes = [
        *scenario.notes,
        f"The scenario's {unit}s are made into years. {rule} series takes its mean.",
    ]
    if skipped:
        notes.append(_of_no_whole_year(table.index[:skipped].tolist()))
    if scenario.begin is None:
        return Dated(years, None, tuple(notes), tuple(f"row {n + 1}" for n in table.index[stop:]))
    first_year = (scenario.begin + skipped + offset) // per_year
    years.index = pd.Index(first_year + np.arange(count))
    return Dated(years, first_year - timeline.first, tuple(notes), tuple(table.index[stop:]))


def _of_no_whole_year(rows: list[object]) -> str:
    return warning(
        "scenario-rows",
        f"Left out the scenario's {listed(rows)}, of no whole year of the fit. To use all of it, "
        "complete that year, or fit the shorter periods.",
    )


def _check_reach(scenario: Dated, timeline: Timeline, needed: int) -> None:
    """Refuse a scenario that sets no period ahead, or stops within `needed` of the data's end."""
    begin, stop = scenario.span(timeline)
    if stop <= 0 or begin >= timeline.end:
        first, last = scenario.table.index[[0, -1]]
        remedy = "End the history sooner, with last=" if stop <= 0 else "Lengthen the horizon"
        raise DataError(
            f"The scenario runs from {first} to {last}, and the horizon from "
            f"{timeline.label(timeline.start)} to {timeline.periods[-1]}. {remedy}."
        )
    if stop < min(needed, timeline.end):
        raise DataError(
            f"The scenario has {math.ceil(stop - max(begin, 0))} periods, and the horizon is "
            f"{timeline.horizon:g}: it has no row for {timeline.label(stop)}. Lengthen the "
            "scenario or shorten the horizon."
        )


def _on_last_rows(
    scenario: Dated, timeline: Timeline, open_ended: bool, *, is_chosen: bool
) -> list[str]:
    """Notes on where it stops. Rows beyond a horizon that `is_chosen` earn no warning."""
    begin, stop = scenario.span(timeline)
    notes = []
    if stop < timeline.end:
        text = (
            f"The scenario ends in {timeline.label(math.ceil(stop) - 1)}. The model carries on "
            "from there."
        )
        why = (
            f"The horizon counts from {timeline.label(timeline.start)}, where the figures start. "
            "Lengthen the scenario or shorten the horizon."
        )
        notes.append(text if open_ended else warning("scenario-rows", f"{text} {why}"))
    if unused := max(0, math.floor(stop - timeline.end)):
        rows = len(scenario.table)
        used = math.ceil(timeline.end - max(begin, 0))
        text = f"The horizon uses {used} of the scenario's {rows} rows."
        why = (
            f"It ends with the shortest scenario, in {timeline.periods[-1]}, which leaves out "
            f"{counted(unused, 'row')} of this one. Lengthen the others, or give horizon."
        )
        notes.append(text if is_chosen else warning("scenario-rows", f"{text} {why}"))
    if scenario.spare and (stop < timeline.end or not is_chosen):
        notes.append(_of_no_whole_year(list(scenario.spare)))
    return notes
