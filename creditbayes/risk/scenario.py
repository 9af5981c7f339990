"""A scenario, checked against a fit: which paths it sets, and whether their units are credible."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.data import read_scenario
from creditbayes.data.files.sources import Tabular
from creditbayes.data.periods import UNIT, from_labels
from creditbayes.errors import DataError, condition, notes_in
from creditbayes.risk.outlook import Outlook
from creditbayes.risk.scenario_doubts import (
    CHANGE,
    far_off,
    is_factor,
    too_small,
    unclear_direction,
)

type ScenarioSource = Tabular | Mapping[str, Any]


def with_scenario(baseline: Outlook, source: ScenarioSource, open_ended: bool) -> Outlook:
    """The outlook under the scenario. If it is `open_ended`, its paths may end early, in NaN."""
    fit = baseline.fit
    table = read_scenario(_flattened(source))
    notes = notes_in(table.attrs)
    names = {name: name for name in baseline.covariates.series} | fit.model.settable(fit.data)
    columns = _meanings(table.columns.tolist(), names)
    if len(table) > len(baseline.periods):
        notes.append(
            f"The horizon uses {len(baseline.periods)} of the scenario's {len(table)} rows."
        )
    periods = baseline.periods
    if open_ended:
        is_dated = not isinstance(table.index, pd.RangeIndex)
        periods = periods[: max(1, table.index.isin(periods).sum()) if is_dated else len(table)]
    if len(periods) < len(baseline.periods):
        notes.append(f"The scenario ends in {periods[-1]}. The model carries on from there.")
    table = _rows_ahead(table, periods)
    has_baseline = bool(fit.data.data_vars) or not fit.model.covariates
    central = baseline.central_paths() if has_baseline else {}

    if (
        "factor" not in central and columns.get("factor", ("", False))[1]
    ):  # A change for each sector.
        columns = dict.fromkeys(filter(is_factor, central), columns.pop("factor")) | columns
    paths = {}
    changes = {}
    for name, (column, is_change) in columns.items():
        path = table[column].to_numpy(float)
        if is_change and name not in central:
            raise DataError(f"This fit has no baseline for {name}. Give its level, not {column}.")
        notes += too_small(fit, name, path, is_change)
        paths[name] = path + central[name][: len(path)] if is_change else path
        if is_change and is_factor(name):  # It is not observed, so each draw has its own level.
            changes[name] = path
        if name in central:
            notes.append(
                f"In {periods[-1]} the scenario has {name} at {paths[name][-1]:.4g}, and "
                f"the baseline at {central[name][len(path) - 1]:.4g}."
            )
    notes += far_off(fit, paths)
    after = np.full(len(baseline.periods) - len(periods), np.nan)
    paths = {name: np.r_[path, after] for name, path in paths.items()}
    covariates = baseline.covariates.with_paths(paths)
    drivers = {name: path for name, path in paths.items() if name not in covariates.given}
    if covariates.given and any(map(is_factor, drivers)):
        raise DataError("Covariates act through the factor. Set either it or them, not both.")
    notes.append(
        condition(f"The scenario sets {', '.join(paths)}; the figures are conditional on it.")
    )
    outlook = replace(
        baseline,
        drivers=drivers,
        changes={name: np.r_[path, after] for name, path in changes.items()},
        covariates=covariates,
        baseline=baseline if has_baseline else None,
    )
    return replace(outlook, notes=(*baseline.notes, *notes, *unclear_direction(outlook)))


def _flattened(source: ScenarioSource) -> ScenarioSource:
    """{"factor": {"A": path}} as {"factor[A]": path}."""
    if not isinstance(source, Mapping) or not isinstance(source.get("factor"), Mapping):
        return source
    by_label = {f"factor[{label}]": path for label, path in source["factor"].items()}
    return {name: path for name, path in source.items() if name != "factor"} | by_label


def _meanings(columns: list[str], names: Mapping[str, str]) -> dict[str, tuple[str, bool]]:
    """For each thing that is set: its column, and whether that is a change from the baseline."""
    found = {}
    for column in columns:
        is_change = column not in names
        name = names.get(column.removesuffix(CHANGE) if is_change else column)
        if name is None:
            known = ", ".join(dict.fromkeys(names.values()))
            raise DataError(
                f"The scenario sets {column!r}, which this model does not use. It can set: "
                f"{known or 'nothing, as the model has no covariates'}."
            )
        if name in found:
            raise DataError(f"The scenario sets {name} twice. Give its level or its change.")
        found[name] = column, is_change
    return found


def _rows_ahead(table: pd.DataFrame, periods: list[Any]) -> pd.DataFrame:
    if isinstance(table.index, pd.RangeIndex):
        if len(table) < len(periods):
            raise DataError(
                f"The scenario has {len(table)} periods, and the horizon is {len(periods)}. "
                "Lengthen the scenario or shorten the horizon."
            )
        return table.iloc[: len(periods)]
    for period in periods:
        if period not in table.index:
            _check_frequency(table.index.to_numpy(), np.array(periods))
            raise DataError(
                f"The scenario has no row for {period}. It must cover {periods[0]} to "
                f"{periods[-1]}, the periods after the data; or leave its period column out."
            )
    return table.loc[periods]


def _check_frequency(theirs: np.ndarray, ours: np.ndarray) -> None:
    """Without its dates, such a scenario's rows would pass for the fit's periods."""
    units = [UNIT[found[1]] for labels in (theirs, ours) if (found := from_labels(labels))]
    if len(set(units)) == 2:
        raise DataError(
            f"The scenario's rows are {units[0]}s, and the fit's periods are {units[1]}s. Give a "
            f"row for each {units[1]} from {ours[0]}, or use a fit to {units[0]}s."
        )
