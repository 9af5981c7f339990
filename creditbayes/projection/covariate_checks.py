"""Notes on covariates: one with no path, one that trends, and a path beyond the data."""

from collections.abc import Iterable, Mapping

import numpy as np

from creditbayes.data.wording import listed
from creditbayes.models.drivers import Driver, recognised
from creditbayes.notes import qualifier, warning
from creditbayes.projection.covariates import CovariateForecast
from creditbayes.projection.drivers import DriverForecast
from creditbayes.projection.shifts import is_factor

_TREND = 0.85  # A series' correlation with time.
_FEWEST_FOR_A_TREND = 10
_BEYOND = 0.1  # Of the history's range.


def on_unset(covariates: CovariateForecast, periods: list[object]) -> list[str]:
    """Notes on the series for which no path was given."""
    free = [k for k in covariates.series if k not in {*covariates.levels, *covariates.changes}]
    unset = [name for name in free if name in covariates.unset]
    if covariates.random:
        notes: list[str] = [
            qualifier(
                f"The data have {name} to {periods[np.flatnonzero(~np.isnan(path))[-1]]}"
                ", after the defaults end. The forecast takes it as known."
            )
            for name, path in covariates.given.items()
            if name in free
        ]
        text = (
            f"No path was given for {listed(unset)}, so the future there is uncertain: "
            "it follows a stationary VAR(1), fitted to the covariates' history."
        )
        return [*notes, text] if unset else notes
    if not unset:
        return []
    last = covariates.data[unset].isel(period=-1)
    return [
        warning(
            "held-fixed",
            f"No path was given for {name}, so it is held fixed at {value.item():.4g}, its value "
            f"in {last['period'].item()}. The loss leaves its uncertainty out, and is too low.",
        )
        for name, value in last.items()
    ]


def trends(covariates: CovariateForecast) -> list[str]:
    """A warning about each series that the model takes to be stationary, and that is not."""
    if not set(covariates.series) <= set(covariates.data) or not covariates.series:
        return []
    time = np.flatnonzero(covariates.usable & ~np.isnan(covariates.history).any(axis=1))
    if len(time) < _FEWEST_FOR_A_TREND:
        return []
    remedy = (
        'If it is an index, give it as a Driver of the kind "index".'
        if isinstance(covariates, DriverForecast)
        else "Use its change or its growth rate, or make it a Driver of MacroFactor."
    )
    with_time = [np.corrcoef(time, x)[0, 1] for x in covariates.history[time].T]
    return [
        warning(
            "trend",
            f"{name} trends: its correlation with time is {r:.2f}. So its effect may only stand "
            f"for the passing of time, and its forecast wrongly returns to its mean. {remedy}",
        )
        for name, r in zip(covariates.series, with_time, strict=True)
        if abs(r) > _TREND
    ]


def beyond_the_data(covariates: CovariateForecast, periods: list[object]) -> list[str]:
    """A warning about each series whose path leaves the range that its effect was fitted to."""
    past = covariates.regressors()[covariates.usable]
    ahead = covariates.regressors(covariates.central(len(periods)))
    notes: list[str] = []
    for name in [*covariates.levels, *covariates.changes]:
        low, high = past[name].min(), past[name].max()
        excess = np.maximum(low - ahead[name], ahead[name] - high)
        at = int(np.argmax(excess))
        if excess[at] <= _BEYOND * (high - low):
            continue
        value = ahead[name][at]
        facts = f"it is {value:.4g}, and the history runs from {low:.4g} to {high:.4g}"
        if isinstance(covariates, DriverForecast):
            side, record = ("adverse", low) if value < low else ("favourable", high)
            facts = f"its recent {side} moves add up to {value / record:.1f} times the record"
        text = (
            f"The scenario's {name} goes beyond anything in the fitted data: in {periods[at]} "
            f"{facts}. Its effect there is extrapolated."
        )
        notes.append(warning("extrapolated", text))
    return notes


def matches_the_record(covariates: CovariateForecast, count: int) -> bool:
    """Whether, in `count` periods, a driver's path is about as adverse as it has ever been."""
    if not isinstance(covariates, DriverForecast):
        return False
    names = [*covariates.levels, *covariates.changes]
    record = covariates.regressors()[covariates.usable][names].min()
    ahead = covariates.regressors(covariates.central(count))[names].min()
    return bool((ahead <= (1 - _BEYOND) * record).any())


def is_worse(
    paths: Mapping[str, np.ndarray], than: Mapping[str, np.ndarray], drivers: Iterable[Driver]
) -> bool:
    """Whether the paths that differ, and whose bad side is known, all lie on it on average."""
    own = {driver.name: driver for driver in drivers}
    signs = []
    for name in paths.keys() & than.keys():
        known = Driver(name, "level", "down") if is_factor(name) else recognised(name)
        gap = np.mean(paths[name] - than[name])
        if (driver := own.get(name, known)) and abs(gap) > 1e-9:
            signs.append(gap if driver.bad == "up" else -gap)
    return bool(signs) and min(signs) > 0
