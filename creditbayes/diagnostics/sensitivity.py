"""Does the data decide the 99.9% loss, or the prior?

Power scaling cannot see a flat prior, so the draws are reweighted to a few named alternatives.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit, ndtri, softmax

from creditbayes.data.dataset import has_history
from creditbayes.diagnostics.reweighting import good_k, smooth
from creditbayes.errors import DataError
from creditbayes.inference.result import Unpacked
from creditbayes.models import Draws
from creditbayes.models.base import draw_count
from creditbayes.models.parts.observed import observation
from creditbayes.models.preparation import up_to_last_default

_POINTS = [0.05, 0.5, 0.95]
_MATTERS = 0.25  # The relative change in the 99.9% loss that earns a warning.
_PATHS = 32
_SHOCK_SPREAD = 2.5
_UNMOVED = 0.7  # The posterior's 90% interval as a share of the prior's.
_COLUMNS = ["parameter", "prior", "5%", "50%", "95%", "shift", "reliable"]


class _Trial(NamedTuple):
    """Another prior on `subject`, in words and as weights on the draws."""

    subject: str
    change: str
    weights: np.ndarray
    reliable: bool


def prior_sensitivity(fit: Unpacked) -> tuple[pd.DataFrame, list[str]]:
    """Each watched parameter under other priors, and a message if they change the loss much."""
    watched = {
        name: fit.draws[name].reshape(len(fit.draws[name]), -1).mean(axis=1)
        for name in fit.model.watched
        if name in fit.draws and np.ptp(fit.draws[name], axis=0).any()
    }
    rows = []
    trials = []
    for label, log_ratios in fit.model.other_priors(fit.draws, fit.data).items():
        if np.isfinite(log_ratios).any() and np.ptp(log_ratios) > 1e-9:
            log_weights, k = smooth(log_ratios)
            weights = np.exp(log_weights)
            reliable = k <= good_k(len(weights))
            subject = label.split(" ~ ")[0].removeprefix("the default prior on ")
            trials.append(_Trial(subject, f"With {label}", weights, reliable))
            for name, values in watched.items():
                points = np.quantile(values, _POINTS, weights=weights, method="inverted_cdf")
                rows.append([name, label, *points, _shift(values, points), reliable])
    for name, values in watched.items():
        if name not in {trial.subject for trial in trials} and _is_unmoved(fit, name, values):
            z = (values - values.mean()) / values.std()
            for word, sign in {"higher": 1, "lower": -1}.items():
                change = f"With a prior that puts it one standard deviation {word}"
                trials.append(_Trial(name, change, softmax(sign * z), True))
    return pd.DataFrame(rows, columns=_COLUMNS), _message(fit, trials)


def _shift(values: np.ndarray, points: np.ndarray) -> float:
    """How far the median or the upper end moves, whichever moves more."""
    scale = logit if values.min() > 0 and values.max() < 1 else np.asarray
    moves = scale(points[1:]) - scale(np.quantile(values, _POINTS[1:]))
    return float(np.abs(moves).max() / scale(values).std())


def _is_unmoved(fit: Unpacked, name: str, values: np.ndarray) -> bool:
    parameter = fit.model.placed(fit.data).get(name)
    if parameter is None or parameter.shape:
        return False
    before = np.ptp(parameter.quantile(np.array([0.05, 0.95])))
    return bool(np.ptp(np.quantile(values, [0.05, 0.95])) > _UNMOVED * before)


def _message(fit: Unpacked, trials: list[_Trial]) -> list[str]:
    """One warning, if a prior moves the 99.9% loss much: the next period's, or the long run's."""
    if not trials:
        return []
    starts = {
        "in the next period": fit.draws,
        "through the cycle": fit.model.through_the_cycle(fit.draws),
    }
    for when, draws in starts.items():
        try:
            with fit.needing_data("The prior's effect on the loss"):
                changes = np.zeros(1) if draws is None else _changes(fit, draws, trials)
        except DataError:
            return []
        worst = int(np.argmax(np.abs(changes)))
        if abs(changes[worst]) > np.log1p(_MATTERS):
            trial = trials[worst]
            size = _in_words(np.exp(changes[worst]), trial.reliable)
            return [
                f"The prior, as much as the data, decides {trial.subject}. {trial.change}, the "
                f"99.9% loss {when} would be {size}. Choose the prior on purpose and report the "
                "choice, or use a longer history."
            ]
    return []


def _in_words(ratio: float, reliable: bool) -> str:
    """A large rise rests on the few most extreme draws, so its size is not known."""
    if ratio > 2:
        return "over 100% higher: refit to see how much"
    size = f"about {abs(ratio - 1):.0%} {'higher' if ratio > 1 else 'lower'}"
    return size if reliable else f"{size}, or more: refit to see how much"


def _changes(fit: Unpacked, draws: Draws, trials: list[_Trial]) -> np.ndarray:
    """The log ratio of the 99.9% loss under each other prior to the fit's own."""
    loss, weight = _next_losses(fit, draws)
    order = np.argsort(loss, axis=None)
    ranked = loss.ravel()[order]

    def log_tail(by_draw: np.ndarray) -> float:
        mass = np.cumsum((weight * by_draw[:, None]).ravel()[order])
        return np.log(ranked[np.searchsorted(mass, 0.999 * mass[-1])] + 1e-300)

    return np.array([log_tail(trial.weights) for trial in trials]) - log_tail(np.ones(len(loss)))


def _next_losses(fit: Unpacked, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """The next period's losses by draw and path, and their weights, which favour the tails."""
    model = fit.model
    rng = np.random.default_rng(0)
    shocks = rng.standard_normal((draw_count(draws), _PATHS, 1, model.shock_count))
    spread = ndtri((np.arange(_PATHS) + rng.random(shocks.shape[:2])) / _PATHS)
    shocks[:, :, 0, 0] = _SHOCK_SPREAD * spread
    past = up_to_last_default(fit.data)
    last = {name: past[name].values[-1:] for name in model.covariates}
    paths = model.forecast(draws, fit.data, shocks, last)
    loss = (paths.default_rate * (1 if paths.lgd is None else paths.lgd))[:, :, 0]
    exposure = observation(past).weights(-1) if has_history(past) else 1
    return (loss * exposure).sum(axis=-1), np.exp((1 - _SHOCK_SPREAD**2) * spread**2 / 2)
