"""Does the data decide a parameter, or the prior?

Power scaling cannot see a flat prior, so the draws are reweighted to a few named alternatives.
"""

import numpy as np
import pandas as pd
from scipy.special import logit

from creditbayes.diagnostics.reweighting import good_k, smooth
from creditbayes.inference.result import Unpacked

_POINTS = [0.05, 0.5, 0.95]
_SHIFT = 0.5  # In posterior standard deviations, on the logit scale.
_UNMOVED = 0.7  # The posterior's 90% interval as a share of the prior's.
_COLUMNS = ["parameter", "prior", "5%", "50%", "95%", "shift", "reliable"]


def prior_sensitivity(fit: Unpacked) -> tuple[pd.DataFrame, list[str]]:
    """Each watched parameter under other priors, and a message where the prior decides it."""
    watched = {
        name: fit.draws[name].reshape(len(fit.draws[name]), -1).mean(axis=1)
        for name in fit.model.watched
        if name in fit.draws and np.ptp(fit.draws[name], axis=0).any()
    }
    rows = []
    for label, log_ratios in fit.model.other_priors(fit.draws, fit.data).items():
        if np.isfinite(log_ratios).any() and np.ptp(log_ratios) > 1e-9:
            weights, k = smooth(log_ratios)
            for name, values in watched.items():
                points = np.quantile(
                    values, _POINTS, weights=np.exp(weights), method="inverted_cdf"
                )
                rows.append(
                    [name, label, *points, _shift(values, points), k <= good_k(len(values))]
                )
    table = pd.DataFrame(rows, columns=_COLUMNS)
    messages = [
        _message(fit, name, v, table[table["parameter"] == name]) for name, v in watched.items()
    ]
    return table, [message for message in messages if message]


def _shift(values: np.ndarray, points: np.ndarray) -> float:
    """How far the median or the upper end moves, whichever moves more."""
    scale = logit if values.min() > 0 and values.max() < 1 else np.asarray
    moves = scale(points[1:]) - scale(np.quantile(values, _POINTS[1:]))
    return float(np.abs(moves).max() / scale(values).std())


def _message(fit: Unpacked, name: str, values: np.ndarray, rows: pd.DataFrame) -> str | None:
    low, median, high = np.quantile(values, _POINTS)
    advice = "Choose its prior on purpose and report the choice, or use a longer history."
    if len(rows) and rows["shift"].max() > _SHIFT:
        worst = rows.iloc[int(np.argmax(rows["shift"]))]
        doubt = "" if worst["reliable"] else ", or further: refit to see how far"
        return (
            f"The prior, as much as the data, decides {name}. With {worst['prior']}, its median "
            f"would move from {median:.3g} to {worst['50%']:.3g}, and its upper end from "
            f"{high:.4g} to {worst['95%']:.4g}{doubt}. {advice}"
        )
    parameter = fit.model.placed(fit.data).get(name)
    if parameter is None or parameter.shape:
        return None
    prior_low, prior_high = parameter.quantile(np.array([0.05, 0.95]))
    if high - low <= _UNMOVED * (prior_high - prior_low):
        return None
    return (
        f"The prior, more than the data, decides {name}: its 90% interval is {low:.3g} to "
        f"{high:.3g}, and was {prior_low:.3g} to {prior_high:.3g} before the data. {advice}"
    )
