"""A scenario, checked against a fit: which paths it sets, and whether their units are credible."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from creditbayes.data import raising, read_scenario
from creditbayes.data.columns.names import house_price_aliases
from creditbayes.data.files.sources import Tabular
from creditbayes.data.wording import listed, quoted_list
from creditbayes.errors import DataError
from creditbayes.models.preparation import whole_series
from creditbayes.notes import qualifier, warning
from creditbayes.projection.covariate_checks import beyond_the_data
from creditbayes.projection.dating import Dated
from creditbayes.projection.influence import influence_notes
from creditbayes.projection.member import Member
from creditbayes.projection.scenario_checks import (
    CHANGE,
    early_rows,
    far_off,
    too_small,
    wrong_direction,
)
from creditbayes.projection.shifts import can_shift, is_factor
from creditbayes.projection.timeline import Timeline

type ScenarioSource = Tabular | Mapping[str, Any]


class _Column(NamedTuple):
    heading: str
    is_change: bool


def as_table(source: ScenarioSource, name: Hashable = None, **options: Any) -> pd.DataFrame:
    """A scenario as `read_scenario` reads it. Where the source holds several, its name selects."""
    if isinstance(source, Mapping) and isinstance(source.get("factor"), Mapping):
        by_label = {f"factor[{label}]": path for label, path in source["factor"].items()}
        source = {key: path for key, path in source.items() if key != "factor"} | by_label
    with raising.through("read_scenario"):
        try:
            return read_scenario(source, **options)
        except DataError:
            if name is not None:
                select = [*options.pop("select", ()), str(name)]
                with suppress(DataError):
                    return read_scenario(source, **options, select=select)
            raise


def has_baseline(member: Member) -> bool:
    """Whether it can forecast without a scenario."""
    return bool(member.fit.data.data_vars) or not member.fit.model.covariates


def with_scenario(
    baseline: Member, scenario: Dated, timeline: Timeline, delay: int
) -> tuple[Member, list[str]]:
    """The member under the scenario, for one of the timeline's delays, and the notes on that."""
    fit = baseline.fit
    series = baseline.covariates.series
    columns, notes = _meanings(list(scenario.table), series, fit.model.settable(fit.data))
    early = scenario.early(timeline)
    notes += early_rows(fit, {k: early[c.heading] for k, c in columns.items()}, timeline)
    table = scenario.ahead(timeline, delay)
    central = baseline.central_paths() if has_baseline(baseline) else {}
    if "factor" not in central and "factor" in columns and columns["factor"].is_change:
        columns = dict.fromkeys(filter(is_factor, central), columns.pop("factor")) | columns

    rows = np.flatnonzero(table.notna().all(axis=1))
    typical = {}
    levels = {}
    changes = {}
    for name, (column, is_change) in columns.items():
        path = table[column].to_numpy(float)
        if is_change and name not in central:
            raise DataError(f"This fit has no baseline for {name}. Give its level, not {column}.")
        notes += too_small(fit, name, path[rows], is_change)
        level = path + central[name] if is_change else path
        typical[name] = level[rows]
        if name in baseline.indices and typical[name].min() <= 0:
            raise DataError(
                f"{name} is an index, and the scenario takes it to {typical[name].min():.4g}. Give "
                "its level, on the history's scale, and not its growth."
            )
        if is_change and (name in series or can_shift(fit.model, name)):
            changes[name] = path
        else:
            levels[name] = level
        if name in central:
            at = rows[np.argmax(np.abs(level - central[name])[rows])]
            notes.append(
                f"The scenario's {name} is furthest from the model's own forecast in period "
                f"{baseline.periods[at]}: {level[at]:.4g} against {central[name][at]:.4g}."
            )
    notes += [*far_off(fit, typical), *_conditions(list(levels), list(changes))]
    if not set(series).isdisjoint(columns) and any(map(is_factor, columns)):
        raise DataError("Covariates act through the factor. Set either it or them, not both.")
    if len(rows) < len(table):
        levels, changes, on_gaps = _completed(baseline, levels, changes, central, rows, timeline)
        notes += on_gaps
    member = baseline.with_given(levels, changes)
    if fit.data.data_vars and not set(series).isdisjoint(columns):
        notes += beyond_the_data(member.covariates, member.periods)
        notes += influence_notes(member, rows)
    return member, [*notes, *(wrong_direction(member, baseline) if has_baseline(baseline) else [])]


def _completed(
    baseline: Member,
    levels: dict[str, np.ndarray],
    changes: dict[str, np.ndarray],
    central: Mapping[str, np.ndarray],
    rows: np.ndarray,
    timeline: Timeline,
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], list[str]]:
    """Levels and changes for the periods outside the scenario's `rows`, and the notes on those."""
    periods = baseline.periods
    gap = rows[0]
    span = f"{periods[0]} to {periods[gap - 1]}" if gap > 1 else f"{periods[0]}"
    names = [name for name in levels if name in baseline.covariates.series] if gap else []
    known = whole_series(baseline.fit.data, names).reindex(periods[:gap])
    levels = levels | {name: np.r_[known[name], levels[name][gap:]] for name in names}
    if baseline.fit.model.takes_random_covariates:
        how = "The model forecasts them, with their uncertainty"
        if known.notna().any(axis=None):
            how = "The model forecasts their defaults, given the series that the data have there"
        text = (
            f"The scenario starts in {periods[gap]}, after a gap since the last defaults: {span}."
        )
        return levels, changes, [qualifier(f"{text} {how}.")] if gap else []
    if gap and not timeline.has_reporting_date:
        raise DataError(
            f"The scenario starts in {periods[gap]}, and this model cannot bridge {span}. Add rows "
            "for those periods to the scenario."
        )
    if not timeline.has_reporting_date:
        raise DataError(
            f"The scenario has {len(rows)} periods, and the horizon is {len(periods)}: it has no "
            f"row for {periods[rows[-1] + 1]}. Lengthen the scenario or shorten the horizon."
        )
    unset = [name for name, path in levels.items() if np.isnan(path).any()]
    for name in unset:
        nearest = pd.Series(levels[name]).bfill().ffill()
        levels[name] = np.where(np.isnan(levels[name]), central.get(name, nearest), levels[name])
    text = (
        f"This model needs a value of {listed(unset)} for every period from {periods[0]}. Where "
        "the scenario has none, it takes a central one with no uncertainty. Give a dated scenario "
        "with a row for each."
    )
    changes = {name: np.nan_to_num(path) for name, path in changes.items()}
    return levels, changes, [warning("held-fixed", text)] if unset else []


def _conditions(levels: list[str], changes: list[str]) -> list[str]:
    acts = {"sets": levels, "shifts every path of": changes}
    what = " and ".join(f"{act} {', '.join(names)}" for act, names in acts.items() if names)
    left_out = (
        f"The scenario takes {', '.join(levels)} as certain. So even a neutral path gives a "
        f"lower loss than no scenario. A name that ends in {CHANGE} keeps that uncertainty."
    )
    conditional = qualifier(f"The scenario {what}; the figures are conditional on it.")
    return [conditional, left_out] if levels else [conditional]


def _meanings(
    columns: list[str], series: list[str], settable: Mapping[str, str]
) -> tuple[dict[str, _Column], list[str]]:
    """The column of each thing that is set, and a note on the other columns."""
    names = house_price_aliases(series, columns) | {name: name for name in series} | dict(settable)
    found = {}
    unused = []
    for column in columns:
        is_change = column not in names
        name = names.get(column.removesuffix(CHANGE) if is_change else column)
        if name is None:
            unused.append(column)
        elif name in found:
            raise DataError(f"The scenario sets {name} twice. Give its level or its change.")
        else:
            found[name] = _Column(column, is_change)
    rename = "To rename a column, use read_scenario with columns=."
    if unused and set(series).isdisjoint(found):
        known = ", ".join(dict.fromkeys(names.values()))
        raise DataError(
            f"The scenario sets {quoted_list(unused, 3)}, which this model does not use. It can "
            f"set: {known or 'nothing, as the model has no covariates'}. {rename}"
        )
    text = f"Left out the scenario's {quoted_list(unused, 20)}, which the model does not use."
    if unused and (unset := [name for name in series if name not in found]):
        return found, [
            warning("scenario-columns", f"{text} It has no column for {listed(unset)}. {rename}")
        ]
    return found, [text] if unused else []
