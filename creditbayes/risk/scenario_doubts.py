"""Warnings on a scenario that may not mean what its author meant."""

from collections.abc import Mapping

import numpy as np

from creditbayes.errors import warned
from creditbayes.inference.result import Unpacked
from creditbayes.models.preparation import up_to_last_default
from creditbayes.risk.outlook import Outlook

CHANGE = "_change"
_RELIEF = -0.05  # A relative change in the default rate that no stress should be able to give.
_TOO_SMALL = 20  # Times smaller than the history.
_FAR_FACTOR = 8  # Standard deviations.
_FAR_MOVE = 4  # Times the history's largest move in one period.


def is_factor(name: str) -> bool:
    return name.partition("[")[0] == "factor"


def too_small(fit: Unpacked, name: str, given: np.ndarray, is_change: bool) -> list[str]:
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


def far_off(fit: Unpacked, paths: Mapping[str, np.ndarray]) -> list[str]:
    """Warn of paths that are likelier to be in other units than to be meant."""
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
    return [warned(text) for text in texts]


def unclear_direction(outlook: Outlook) -> list[str]:
    """Warn if the draws disagree on whether the scenario is better or worse than the baseline."""
    if outlook.baseline is None:
        return []
    ours, usual = (
        view.at_median_shocks().default_rate.mean(axis=(1, 2, 3)) + 1e-300
        for view in (outlook, outlook.baseline)
    )
    low, high = np.quantile(ours / usual - 1, [0.05, 0.95])
    if low > _RELIEF or high <= 0:
        return []
    return [
        warned(
            "The fit cannot tell whether this scenario raises or lowers the default rate: the 90% "
            f"interval of its effect is {low:+.0%} to {high:+.0%}. Do not read it as a stress. A "
            "change in the model's own factor has a clear direction."
        )
    ]
