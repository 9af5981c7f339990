"""A scenario, checked against a fit: which paths it sets, and whether their units are credible."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.data import read_scenario
from creditbayes.data.files.sources import Tabular
from creditbayes.errors import DataError, condition, notes_in, warned
from creditbayes.inference.result import Unpacked
from creditbayes.models.preparation import up_to_last_default
from creditbayes.risk.outlook import Outlook

type ScenarioSource = Tabular | Mapping[str, Any]

_CHANGE = "_change"
_TOO_SMALL = 20  # Times smaller than the history.
_FAR_FACTOR = 8  # Standard deviations.
_FAR_MOVE = 4  # Times the history's largest move in one period.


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
        columns = dict.fromkeys(filter(_is_factor, central), columns.pop("factor")) | columns
    paths = {}
    for name, (column, is_change) in columns.items():
        path = table[column].to_numpy(float)
        if is_change and name not in central:
            raise DataError(f"This fit has no baseline for {name}. Give its level, not {column}.")
        notes += _too_small(fit, name, path, is_change)
        paths[name] = path + central[name][: len(path)] if is_change else path
        if name in central:
            notes.append(
                f"In {periods[-1]} the scenario has {name} at {paths[name][-1]:.4g}, and "
                f"the baseline at {central[name][len(path) - 1]:.4g}."
            )
    notes += _doubts(fit, paths)
    after = np.full(len(baseline.periods) - len(periods), np.nan)
    paths = {name: np.r_[path, after] for name, path in paths.items()}
    covariates = baseline.covariates.with_paths(paths)
    drivers = {name: path for name, path in paths.items() if name not in covariates.given}
    if covariates.given and any(map(_is_factor, drivers)):
        raise DataError("Covariates act through the factor. Set either it or them, not both.")
    notes.append(
        condition(f"The scenario sets {', '.join(paths)}; the figures are conditional on it.")
    )
    return replace(
        baseline,
        drivers=drivers,
        covariates=covariates,
        notes=(*baseline.notes, *notes),
        baseline=baseline if has_baseline else None,
    )


def _is_factor(name: str) -> bool:
    return name.partition("[")[0] == "factor"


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
        name = names.get(column.removesuffix(_CHANGE) if is_change else column)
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


def _too_small(fit: Unpacked, name: str, given: np.ndarray, is_change: bool) -> list[str]:
    """Warn of fractions, such as 7% becomes, beside a history in percent. They may be in range."""
    if name not in fit.data:
        return []
    history = fit.data[name]
    usual = float(history.std() if is_change else abs(history).median())
    largest = np.abs(given).max()
    if not 0 < _TOO_SMALL * largest < usual:
        return []
    return [
        warned(
            f"The scenario's {'change in ' * is_change}{name} is at most {largest:.4g} in size, "
            f"where the history's is typically {usual:.4g}. Check that the units are the same: a "
            "cell such as 7% is read as 0.07."
        )
    ]


def _doubts(fit: Unpacked, paths: Mapping[str, np.ndarray]) -> list[str]:
    """Warn of paths that are likelier to be in other units than to be meant."""
    levels = {}
    if fit.data.data_vars:
        past = up_to_last_default(fit.data)
        levels = fit.model.driver_history(fit.model.point_estimate(fit.draws, fit.data), past)
    texts = []
    for name, path in paths.items():
        as_change = f"For a change from the baseline, call it {name}{_CHANGE}."
        if name in fit.data:
            low = float(fit.data[name].min())
            high = float(fit.data[name].max())
            if np.any(np.maximum(low - path, path - high) > 2 * (high - low)):
                texts.append(
                    f"The scenario's {name} lies far outside its history, {low:.4g} to {high:.4g}. "
                    f"Check that the units are the same. {as_change}"
                )
        elif name in levels:
            largest = np.nanmax(np.abs(np.diff(levels[name])))
            if np.abs(np.diff(path, prepend=levels[name][-1])).max() > _FAR_MOVE * largest:
                texts.append(
                    f"The scenario's {name} is a level, which was last {levels[name][-1]:.4g} and "
                    f"has never moved by more than {largest:.3g} in a period. This path lies far "
                    f"outside that. {as_change}"
                )
        elif _is_factor(name) and np.abs(path).max() > _FAR_FACTOR:
            texts.append(
                f"The scenario's {name} lies far outside any history. Its unit is one standard "
                "deviation, and -3 is a crisis."
            )
    return [warned(text) for text in texts]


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
            raise DataError(
                f"The scenario has no row for {period}. It must cover {periods[0]} to "
                f"{periods[-1]}, the periods after the data; or leave its period column out."
            )
    return table.loc[periods]
