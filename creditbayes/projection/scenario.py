"""A scenario, checked against a fit: which paths it sets, and whether their units are credible."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from creditbayes.data import doubts, read_scenario
from creditbayes.data.dataset import future_periods
from creditbayes.data.files.sources import Tabular
from creditbayes.data.periods import UNIT, from_labels
from creditbayes.data.scenario import DATED_BY_COORDINATE
from creditbayes.data.tables.names import house_price_aliases
from creditbayes.data.wording import listed, quoted_list
from creditbayes.errors import DataError, DataWarning, condition, emit, input_doubt, notes_in
from creditbayes.inference.result import FittedModel
from creditbayes.models.preparation import up_to_last_default, whole_series
from creditbayes.projection.covariate_doubts import beyond_the_data
from creditbayes.projection.influence import influence_doubts
from creditbayes.projection.paths import Projection
from creditbayes.projection.scenario_doubts import (
    CHANGE,
    far_off,
    overlap,
    too_small,
    wrong_direction,
)
from creditbayes.projection.shifts import can_shift, is_factor
from creditbayes.runtime import limits

type ScenarioSource = Tabular | Mapping[str, Any]


class _Column(NamedTuple):
    heading: str
    is_change: bool


def with_scenario(baseline: Projection, source: ScenarioSource, open_ended: bool) -> Projection:
    """The projection under the scenario. If it is `open_ended`, its paths may end early."""
    fit = baseline.fit
    series = baseline.covariates.series
    table = dated_for(fit, as_table(source))
    if (unit := table.attrs["frequency"]) not in (None, fit.calendar.unit):
        raise DataError(
            f"The scenario's rows are {unit}s, and the fit's periods are {fit.calendar.unit}s. "
            f"Give a row for each {fit.calendar.unit}, or use a fit to {unit}s."
        )
    columns, notes = _meanings(list(table), series, fit.model.settable(fit.data))
    table, on_rows = _within_horizon(table, baseline, open_ended)
    notes += on_rows
    has_baseline = bool(fit.data.data_vars) or not fit.model.covariates
    central = baseline.central_paths() if has_baseline else {}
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
    if rows[0]:
        levels, note = _bridged(baseline, levels, rows[0])
        notes.append(note)
    projection = baseline.with_given(levels, changes)
    projection = replace(projection, baseline=baseline if has_baseline else None)
    if fit.data.data_vars and not set(series).isdisjoint(columns):
        notes += beyond_the_data(projection.covariates, projection.periods)
        notes += influence_doubts(projection, rows)
    return replace(projection, notes=(*baseline.notes, *notes, *wrong_direction(projection)))


def _bridged(
    baseline: Projection, levels: dict[str, np.ndarray], gap: int
) -> tuple[dict[str, np.ndarray], str]:
    """The levels with the data's own values before the scenario starts, and a note on that gap."""
    periods = baseline.periods
    span = f"{periods[0]} to {periods[gap - 1]}" if gap > 1 else f"{periods[0]}"
    if not baseline.fit.model.takes_random_covariates:
        raise DataError(
            f"The scenario starts in {periods[gap]}, and this model cannot bridge {span}. Add rows "
            "for those periods to the scenario."
        )
    names = [name for name in levels if name in baseline.covariates.series]
    known = whole_series(baseline.fit.data, names).reindex(periods[:gap])
    filled = {name: np.r_[known[name], levels[name][gap:]] for name in names}
    how = "The model forecasts them, with their uncertainty"
    if known.notna().any(axis=None):
        how = "The model forecasts their defaults, given the series that the data have there"
    text = f"The scenario starts in {periods[gap]}, after a gap since the last defaults: {span}."
    return levels | filled, condition(f"{text} {how}.")


def _conditions(levels: list[str], changes: list[str]) -> list[str]:
    acts = [f"sets {', '.join(levels)}"] * bool(levels)
    acts += [f"shifts every path of {', '.join(changes)}"] * bool(changes)
    left_out = (
        f"A level leaves out the uncertainty of {', '.join(levels)}. So even a neutral one gives a "
        f"lower loss than no scenario. A name that ends in {CHANGE} keeps that uncertainty."
    )
    conditional = condition(
        f"The scenario {' and '.join(acts)}; the figures are conditional on it."
    )
    return [conditional, *[left_out] * bool(levels)]


def _within_horizon(
    table: pd.DataFrame, baseline: Projection, open_ended: bool
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each period ahead, with NaN before the scenario starts and after it ends."""
    periods = baseline.periods
    notes = notes_in(table.attrs)
    if isinstance(table.index, pd.RangeIndex):
        ahead = table.reindex(range(len(periods)))
    else:
        _check_frequency(table.index.to_numpy(), np.array(periods))
        ahead = table.reindex(periods)
        notes += overlap(baseline.fit, table, periods[0])
    rows = np.flatnonzero(ahead.notna().all(axis=1))
    if not len(rows):
        first, last = table.index[[0, -1]]
        remedy = "Lengthen the horizon, which counts from the data's end"
        raise DataError(
            f"The scenario runs from {first} to {last}, and the horizon from {periods[0]} to "
            f"{periods[-1]}. "
            f"{remedy if first > periods[0] else 'End the history sooner, with last='}."
        )
    if len(rows) < len(table):
        notes.append(f"The horizon uses {len(rows)} of the scenario's {len(table)} rows.")
    if rows[-1] + 1 < len(periods):
        if not open_ended:
            raise DataError(
                f"The scenario has {len(rows)} periods, and the horizon is {len(periods)}: it has "
                f"no row for {periods[rows[-1] + 1]}. Lengthen the scenario or shorten the horizon."
            )
        notes.append(f"The scenario ends in {periods[rows[-1]]}. The model carries on from there.")
    return ahead, notes


def as_table(source: ScenarioSource) -> pd.DataFrame:
    """The `scenario` argument of the public functions, as `read_scenario` reads it."""
    with doubts.through("read_scenario"):
        return read_scenario(flattened(source))


def dated_for(fit: FittedModel, table: pd.DataFrame) -> pd.DataFrame:
    """The table, without its periods if those are a DataArray's and none of them lies ahead."""
    if not table.attrs.get(DATED_BY_COORDINATE) or isinstance(table.index, pd.RangeIndex):
        return table
    ahead = future_periods(up_to_last_default(fit.data), limits.HORIZON)
    if table.index.isin(ahead).any():
        return table
    emit(
        f"The scenario is for {table.index[0]} to {table.index[-1]}, and is taken by position, as "
        f"if it began in {ahead[0]}. If that is right, give its paths as plain arrays.",
        DataWarning,
    )
    undated = table.reset_index(drop=True)
    undated.attrs["frequency"] = None
    return undated


def flattened(source: ScenarioSource) -> ScenarioSource:
    """{"factor": {"A": path}} as {"factor[A]": path}."""
    if not isinstance(source, Mapping) or not isinstance(source.get("factor"), Mapping):
        return source
    by_label = {f"factor[{label}]": path for label, path in source["factor"].items()}
    return {name: path for name, path in source.items() if name != "factor"} | by_label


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
        return found, [input_doubt(f"{text} It has no column for {listed(unset)}. {rename}")]
    return found, [text] * bool(unused)


def _check_frequency(theirs: np.ndarray, ours: np.ndarray) -> None:
    """Without its dates, such a scenario's rows would pass for the fit's periods."""
    units = [UNIT[found[1]] for labels in (theirs, ours) if (found := from_labels(labels))]
    if len(set(units)) == 2:
        raise DataError(
            f"The scenario's rows are {units[0]}s, and the fit's periods are {units[1]}s. Give a "
            f"row for each {units[1]} from {ours[0]}, or use a fit to {units[0]}s."
        )
