"""Warnings about a scenario that may not mean what its author meant."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from creditbayes.data.wording import listed
from creditbayes.inference.result import FittedModel
from creditbayes.models.preparation import up_to_last_default, whole_series
from creditbayes.notes import warning
from creditbayes.projection.covariate_checks import is_worse
from creditbayes.projection.member import Member
from creditbayes.projection.shifts import is_factor
from creditbayes.projection.timeline import Timeline

CHANGE = "_change"
_RELIEF = -0.05  # A relative change in the default rate that no stress should be able to give.
_TOO_SMALL = 20  # Times smaller than the history.
_REVISION = 0.25  # Of a series' standard deviation.
_FAR_FACTOR = 8  # Standard deviations.
_FAR_MOVE = 4  # Times the history's largest move in one period.


def too_small(fit: FittedModel, name: str, given: np.ndarray, is_change: bool) -> list[str]:
    """A warning about fractions, such as 7% becomes, beside a history in percent."""
    if name not in fit.data:
        return []
    history = fit.data[name]
    usual = float(history.std() if is_change else abs(history).median())
    largest = np.abs(given).max()
    if not 0 < _TOO_SMALL * largest < usual:
        return []
    text = (
        f"The scenario's {'change in ' * is_change}{name} is at most {largest:.4g} in size, "
        f"where the history's is typically {usual:.4g}. Check that the units are the same: a "
        "cell such as 7% is read as 0.07."
    )
    return [warning("scenario-units", text)]


def far_off(fit: FittedModel, paths: Mapping[str, np.ndarray]) -> list[str]:
    """A warning about paths that are likelier to be in other units than to be meant."""
    levels = {}
    if fit.data.data_vars:
        past = up_to_last_default(fit.data)
        levels = fit.model.driver_history(fit.model.point_estimate(fit.draws, fit.data), past)
    texts = []
    for name, path in paths.items():
        as_change = f"For a change from the baseline, call it {name}{CHANGE}."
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
        elif is_factor(name) and np.abs(path).max() > _FAR_FACTOR:
            texts.append(
                f"The scenario's {name} lies far outside any history. Its unit is one standard "
                "deviation, and -3 is a crisis."
            )
    return [warning("scenario-units", text) for text in texts]


def early_rows(fit: FittedModel, paths: Mapping[str, pd.Series], timeline: Timeline) -> list[str]:
    """A warning about a scenario's rows before the figures start, unless they are the history."""
    for name, path in paths.items():
        if path.empty or (name in fit.data and _is_history(fit, name, path, timeline)):
            continue
        start = timeline.label(timeline.start)
        text = (
            f"The scenario starts in {path.index[0]}, before the loans' reporting date. Its rows "
            f"before {start} move the cycle, but no loan defaults in them. Check both dates."
        )
        if path.index[0] < timeline.periods[0]:
            text = (
                f"The scenario starts in {path.index[0]}, before the defaults end, and its {name} "
                f"there is not the history's. Its rows before {timeline.periods[0]} are not used. "
                "To apply all of it, end the history before it starts, with last=."
            )
        return [warning("scenario-rows", text)]
    return []


def _is_history(fit: FittedModel, name: str, path: pd.Series, timeline: Timeline) -> bool:
    seen = whole_series(fit.data, [name])[name].reindex(path.index)
    is_unknown = seen.isna() & (path.index >= timeline.periods[0])
    is_revised = (path - seen).abs() > _REVISION * float(fit.data[name].std())
    return not (is_unknown | is_revised).any()


def wrong_direction(member: Member, baseline: Member) -> list[str]:
    """A warning if a worse scenario may well lower the default rate, through an effect's sign."""
    low, high = np.quantile(_rates(member) / _rates(baseline) - 1, [0.05, 0.95])
    if high <= 0 and _is_stress(member, baseline):
        text = (
            "This scenario is worse than the model's own forecast, and yet it lowers the default "
            "rate. So a covariate's effect has the wrong sign. Do not read it as a stress. "
            "MacroFactor holds each effect to its known sign."
        )
        return [warning("wrong-sign", text)] if low < _RELIEF else []
    if low > _RELIEF or high <= 0:
        return []
    interval = f"{low:+.0%} to {high:+.0%}"
    if not (names := _of_unknown_sign(member)):
        return [f"The scenario changes the forecast default rate by {interval} (90% interval)."]
    text = (
        "The fit cannot tell whether this scenario raises or lowers the default rate: the 90% "
        f"interval of its effect is {interval}. The sign of the effect of {listed(names)} is not "
        "known. Do not read it as a stress."
    )
    return [warning("unclear-effect", text)]


def _rates(member: Member) -> np.ndarray:
    return member.at_median_shocks().default_rate.mean(axis=(1, 2, 3)) + 1e-300


def _of_unknown_sign(member: Member) -> list[str]:
    """What the scenario sets, where the draws disagree on whether a higher path is worse."""
    usual = _rates(member)
    given = member.given()
    names = []
    for name in (name for paths in given for name in paths):
        higher = (
            {k: v + 0.01 * np.nanmax(np.abs(v)) if k == name else v for k, v in paths.items()}
            for paths in given
        )
        low, high = np.quantile(_rates(member.with_given(*higher)) / usual - 1, [0.05, 0.95])
        names += [name] if low < -1e-9 and high > 1e-9 else []
    return names


def _is_stress(member: Member, baseline: Member) -> bool:
    covariates = member.covariates
    ours, usual = (each.covariates.central(len(each.periods)) for each in (member, baseline))
    paths = {name: ours[name] for name in [*covariates.levels, *covariates.changes]}
    return is_worse(paths, usual, covariates.drivers)
