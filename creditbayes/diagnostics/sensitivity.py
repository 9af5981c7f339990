"""Does the data decide the 99.9% loss, or the prior?

Power scaling cannot see a flat prior, so the draws are reweighted to a few named alternatives.
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit, softmax

from creditbayes.data.dataset import has_history
from creditbayes.errors import DataError, Note, NoteKind, ReliabilityWarning
from creditbayes.inference.bank import Bank
from creditbayes.inference.layout import is_prior
from creditbayes.inference.result import FittedModel
from creditbayes.models.parts.observed import observation
from creditbayes.models.preparation import up_to_last_default
from creditbayes.numerics.importance import good_k, smooth
from creditbayes.projection.paths import PathBlock, Projection
from creditbayes.projection.project import project
from creditbayes.projection.tail import WORK, sized, toward_tail
from creditbayes.runtime.memory import key_of, remembered

_POINTS = [0.05, 0.5, 0.95]
_MATTERS = 0.25  # The relative change in the 99.9% loss that earns a warning.
_NEXT = "in the next period"
_LONG_RUN = "through the cycle"
_PATHS = 2**17
_UNMOVED = 0.7  # The posterior's 90% interval as a share of the prior's.
_COLUMNS = ["parameter", "prior", "5%", "50%", "95%", "shift", "reliable"]

type _Finding = tuple[str, bool]
"""A `PriorDoubt` as plain data."""


class PriorWarning(ReliabilityWarning):
    """The prior decides much of a figure."""


class PriorDoubt(Note):
    """That the prior decides. It `is_large` if the next period's loss would double or halve."""

    is_large = False


class _Trial(NamedTuple):
    """Another prior on `subject`, in words and as weights on the draws."""

    subject: str
    change: str
    weights: np.ndarray
    reliable: bool


def prior_sensitivity(fit: FittedModel) -> tuple[pd.DataFrame, list[str]]:
    """Each watched parameter under other priors, and a message if they change the loss much."""
    rows = []
    for label, trial in _named_trials(fit).items():
        for name, values in _watched(fit).items():
            points = np.quantile(values, _POINTS, weights=trial.weights, method="inverted_cdf")
            rows.append([name, label, *points, _shift(values, points), trial.reliable])
    return pd.DataFrame(rows, columns=_COLUMNS), prior_doubts(Bank.of(fit))


def prior_doubts(bank: Bank, wanted: Projection | None = None) -> list[str]:
    """For each portfolio, a doubt if a prior moves the 99.9% loss much.

    That loss is the next period's, or the long run's. A `wanted` projection over a year or less
    rests on the first alone, and one from the long run on the second alone.
    """
    starts = [_NEXT, _LONG_RUN]
    if wanted is not None and wanted.is_long_run:
        starts = [_LONG_RUN]
    elif wanted is not None and wanted.timeline.horizon <= bank.calendar.per_year:
        starts = [_NEXT]
    return bank.named({name: _first_doubt(fit, starts) for name, fit in bank.portfolios.items()})


def _first_doubt(fit: FittedModel, starts: list[str]) -> list[str]:
    for when in starts if _is_estimated(fit) else []:
        if found := _findings(fit, when):
            text, is_large = found[0]
            note = PriorDoubt(text, NoteKind.DOUBT, PriorWarning)
            note.is_large = is_large
            return [note]
    return []


def prior_check(bank: Bank) -> dict[str, list[_Finding]]:
    """All that `prior_doubts` may ask of built-in models' fits, by its key in the memory."""
    return {
        key_of(*_inputs(fit, when)): _findings(fit, when)
        for fit in bank.portfolios.values()
        if fit.is_ours and _is_estimated(fit)
        for when in (_NEXT, _LONG_RUN)
    }


def _is_estimated(fit: FittedModel) -> bool:
    return bool(fit.sampled or _watched(fit)) and not is_prior(fit.tree)


def _inputs(fit: FittedModel, when: str) -> list[object]:
    """With this file's text, so that a saved check is not used once its method has changed."""
    return [Path(__file__).read_text("utf-8"), when, *fit.content]


def _findings(fit: FittedModel, when: str) -> list[_Finding]:
    return remembered(partial(_doubts, fit, when), *_inputs(fit, when))


def _doubts(fit: FittedModel, when: str) -> list[_Finding]:
    trials = _trials(fit)
    try:
        today = project(Bank.of(fit)) if trials else None
        projection = today.through_the_cycle() if today and when == _LONG_RUN else today
        found = projection and _message(trials, _changes(projection, trials), when)
    except DataError:  # The model has no forecast, or the fit lacks the data for one.
        return []
    return [found] if found else []


def _watched(fit: FittedModel) -> dict[str, np.ndarray]:
    return {
        name: fit.draws[name].reshape(len(fit.draws[name]), -1).mean(axis=1)
        for name in fit.model.watched
        if name in fit.draws and np.ptp(fit.draws[name], axis=0).any()
    }


def _named_trials(fit: FittedModel) -> dict[str, _Trial]:
    trials = {}
    for label, log_ratios in fit.model.other_priors(fit.draws, fit.data).items():
        if np.isfinite(log_ratios).any() and np.ptp(log_ratios) > 1e-9:
            log_weights, k = smooth(log_ratios)
            subject = label.split(" ~ ")[0].removeprefix("the default prior on ")
            reliable = k <= good_k(len(log_weights))
            trials[label] = _Trial(subject, f"With {label}", np.exp(log_weights), reliable)
    return trials


def _trials(fit: FittedModel) -> list[_Trial]:
    """The model's other priors, and a move each way in what the data have hardly moved."""
    trials = list(_named_trials(fit).values())
    for name, values in _watched(fit).items():
        if name not in {trial.subject for trial in trials} and _is_unmoved(fit, name, values):
            z = (values - values.mean()) / values.std()
            for word, sign in {"higher": 1, "lower": -1}.items():
                change = f"With a prior that puts it one standard deviation {word}"
                trials.append(_Trial(name, change, softmax(sign * z), True))
    return trials


def _shift(values: np.ndarray, points: np.ndarray) -> float:
    """How far the median or the upper end moves, whichever moves more."""
    scale = logit if values.min() > 0 and values.max() < 1 else np.asarray
    moves = scale(points[1:]) - scale(np.quantile(values, _POINTS[1:]))
    return float(np.abs(moves).max() / scale(values).std())


def _is_unmoved(fit: FittedModel, name: str, values: np.ndarray) -> bool:
    parameter = fit.model.placed(fit.data).get(name)
    if parameter is None or parameter.shape:
        return False
    before = np.ptp(parameter.quantile(np.array([0.05, 0.95])))
    return bool(np.ptp(np.quantile(values, [0.05, 0.95])) > _UNMOVED * before)


def _message(trials: list[_Trial], changes: np.ndarray, when: str) -> _Finding | None:
    worst = int(np.argmax(np.abs(changes)))
    if abs(changes[worst]) <= np.log1p(_MATTERS):
        return None
    trial = trials[worst]
    size = _in_words(np.exp(changes[worst]), trial.reliable)
    text = (
        f"The prior, as much as the data, decides {trial.subject}. {trial.change}, the 99.9% loss "
        f"{when} would be {size}. Choose the prior on purpose and report the choice, or use a "
        "longer history."
    )
    return text, when == _NEXT and bool(abs(changes[worst]) > np.log(2))


def _in_words(ratio: float, reliable: bool) -> str:
    """A large rise rests on the few most extreme draws, so its size is not known."""
    if ratio > 2:
        return "over 100% higher: refit to see how much"
    size = f"about {abs(ratio - 1):.0%} {'higher' if ratio > 1 else 'lower'}"
    return size if reliable else f"{size}, or more: refit to see how much"


def _changes(projection: Projection, trials: list[_Trial]) -> np.ndarray:
    """The log ratio of the 99.9% loss under each other prior to the fit's own."""
    past = up_to_last_default(projection.bank.data)
    loss_of = partial(_loss, observation(past).weights(-1) if has_history(past) else np.ones(1))
    paths = int(min(_PATHS, WORK / projection.path_cost))
    shocks = sized(toward_tail(projection, loss_of, paths, seed=0), projection, paths, per_draw=8)
    run = projection.run(shocks, loss_of)
    loss = np.concatenate(run.results)
    order = np.argsort(loss, axis=None)

    def log_tail(by_draw: np.ndarray | float) -> float:
        mass = np.cumsum((run.weight * by_draw).ravel()[order])
        return np.log(loss.ravel()[order[np.searchsorted(mass, 0.999 * mass[-1])]] + 1e-300)

    rows = shocks.rows.reshape(-1, 1)
    return np.array([log_tail(trial.weights[rows]) for trial in trials]) - log_tail(1.0)


def _loss(exposure: np.ndarray, block: PathBlock) -> np.ndarray:
    """That of the last period's obligors, at the model's LGD if it has one."""
    paths = block.paths
    return (paths.default_rate * (1 if paths.lgd is None else paths.lgd) * exposure).sum(
        axis=(2, 3)
    )
