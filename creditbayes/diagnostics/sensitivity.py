"""Does the data decide a figure, or the prior?"""

from contextlib import suppress
from functools import partial
from inspect import getfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from creditbayes.data.dataset import says_little
from creditbayes.diagnostics.other_priors import Sample, Trial, trials, watched
from creditbayes.diagnostics.reweighting import refit
from creditbayes.errors import DataError
from creditbayes.inference.bank import Bank
from creditbayes.inference.layout import is_prior
from creditbayes.inference.result import FittedModel
from creditbayes.notes import Note, gravest, held, warning
from creditbayes.projection.project import project
from creditbayes.runtime.memory import key_of, remembered

NEXT = "the 99.9% loss in the next period"
LONG_RUN = "the 99.9% loss through the cycle"
EXPECTED = "the expected loss in the next period"
PD = "a long-run PD"
PRIOR_CODES = ("prior-decides", "prior-matters")

# A saved check lapses when either file changes.
_METHOD = key_of(*(Path(file).read_bytes() for file in (__file__, getfile(Sample))))
_POINTS = [0.05, 0.5, 0.95]
_MATTERS = 1.25  # The factor by which some prior must move a figure, for a note.
_DECIDES = 2  # And a reasonable one, for a warning. If its weights fail, the first factor serves.
_FEWEST_IN_TAIL = 100  # Effective draws behind a reweighted 99.9% point.
_COLUMNS = ["parameter", "prior", "5%", "50%", "95%", "shift", "reliable", "loss", "method"]
_UNSEEN = "Some other priors on {} need a refit to check. diagnose(fit).sensitivity does that."
_LITTLE = warning(
    "prior-decides",
    "The prior, as much as the data, decides these figures: the history has under five defaults "
    "or periods. State the priors with them, and set them beside a larger history's.",
)


def prior_notes(bank: Bank, figures: list[str]) -> list[str]:
    """For each portfolio, a warning if a prior decides one of the figures, or else any notes."""
    return bank.named({name: _notes(fit, figures) for name, fit in bank.portfolios.items()})


def _notes(fit: FittedModel, figures: list[str]) -> list[str]:
    if not _is_estimated(fit):
        return []
    notes: list[str] = [Note(*found) for each in figures for found in _findings(fit, each)]
    is_alone = fit.sampled and says_little(fit.data)
    return gravest([*notes, *([_LITTLE] if is_alone else [])])[:1] or [*dict.fromkeys(notes)]


def prior_check(bank: Bank) -> dict[str, object]:
    """All that `prior_notes` may ask of built-in models' fits, by its key in the memory."""
    return {
        key_of(_METHOD, figure, *fit.content): _findings(fit, figure)
        for fit in bank.portfolios.values()
        if fit.is_ours and _is_estimated(fit)
        for figure in (NEXT, LONG_RUN, EXPECTED, PD)
    }


def _is_estimated(fit: FittedModel) -> bool:
    return bool(fit.sampled or watched(fit)) and not is_prior(fit.tree)


def _findings(fit: FittedModel, figure: str) -> list[tuple[str, str]]:
    """The text and code of each note."""
    return remembered(partial(_checked, fit, figure), _METHOD, figure, *fit.content)


def _checked(fit: FittedModel, figure: str) -> list[tuple[str, str]]:
    others = trials(fit)
    if not others:
        return []
    try:
        changes = _changes(fit, figure, others)
    except DataError:  # The model has no forecast, or the fit lacks the data for one.
        return []
    sizes = np.abs(changes) * [trial.is_reasonable for trial in others]
    decides = sizes > np.log([_DECIDES if trial.reliable else _MATTERS for trial in others])
    at = int(np.argmax(sizes * decides if decides.any() else sizes))
    worst = others[at]
    ratio = np.exp(changes[at])
    is_bound = not worst.reliable or (figure == LONG_RUN and ratio > 1)
    text = f"With {worst.label}, {figure} would be {_in_words(ratio, is_bound)}."
    if decides.any():
        is_chosen = worst.subject in (*fit.model.priors, "the PDs")
        advice = (
            "Report that beside your figure" if is_chosen else "Choose the prior, and report it"
        )
        text = f"The prior, as much as the data, decides {worst.subject}. {text} {advice}."
        return [(text, "prior-decides")]
    notes = [_UNSEEN.format(t.subject) for t in others if t.is_reasonable and not t.reliable][:1]
    if np.abs(changes).max() > np.log(_MATTERS):
        notes.append(f"The prior on {worst.subject} matters. {text}")
    return [(note, "prior-matters") for note in notes]


def _in_words(ratio: float, is_bound: bool) -> str:
    """A large rise rests on the few most extreme draws, so its size is not known."""
    if ratio > _DECIDES:
        return "over 100% higher"
    size = f"about {abs(ratio - 1):.0%} {'higher' if ratio > 1 else 'lower'}"
    return f"{size}, or more" if is_bound else size


def _changes(fit: FittedModel, figure: str, others: list[Trial]) -> np.ndarray:
    """The log ratio of the figure under each other prior to the fit's own."""
    weights = [np.ones_like(others[0].weights), *(trial.weights for trial in others)]
    values: list[Any]
    if figure != PD:
        today = project(Bank.of(fit))
        projection = today.through_the_cycle() if figure == LONG_RUN else today
        sample = projection and Sample.of(projection, with_lgd=True)
        measure = Sample.mean if figure == EXPECTED else Sample.tail
        values = [measure(sample.under(each)) if sample else 1 for each in weights]
    else:
        pds = np.ones((len(weights[0]), 1)) if fit.long_run_pd is None else fit.long_run_pd
        values = [np.quantile(pds, 0.5, 0, weights=w, method="inverted_cdf") for w in weights]
    logs = np.log(np.reshape(values, (len(weights), -1)) + 1e-300)
    by_bucket = logs[1:] - logs[0]
    return np.array([max(row, key=abs) for row in by_bucket])


def sensitivity_table(fit: FittedModel, *, refits: bool) -> pd.DataFrame:
    """The main parameters and the next period's 99.9% default rate, under each other prior.

    With `refits`, the model is fitted again where the weights are unreliable.
    """
    others = trials(fit)
    sample = _default_rates(fit) if others else None
    refits = refits and bool(fit.data.data_vars) and not (fit.imported or fit.is_cut)
    fewest = min(_FEWEST_IN_TAIL, sample.draws_in_tail() / 4) if sample else 0
    rows = []
    for trial in others:
        own = sample and sample.under(trial.weights)
        if own and own.draws_in_tail() < fewest:
            trial = trial._replace(reliable=False)
        again = _refitted(fit, trial) if refits and not trial.reliable else None
        own = _default_rates(again) if again else own
        outcome = bool(again or trial.reliable), own.tail() if own else np.nan
        for name, values in watched(fit, trial.subject).items():
            points = np.quantile(values, _POINTS, weights=trial.weights, method="inverted_cdf")
            points = np.quantile(watched(again, name)[name], _POINTS) if again else points
            method = "refitted" if again else "reweighted"
            rows.append([name, trial.label, *points, _shift(values, points), *outcome, method])
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table.attrs["loss"] = sample.tail() if sample else np.nan
    return table


def _default_rates(fit: FittedModel) -> Sample | None:
    with suppress(DataError):  # As above.
        return Sample.of(project(Bank.of(fit)), with_lgd=False)
    return None


def _refitted(fit: FittedModel, trial: Trial) -> FittedModel | None:
    """None if the prior is not one that the model takes, or if that fit fails."""
    with suppress(DataError), held(UserWarning):  # The fit itself has had those warnings.
        again = trial.model and refit(trial.model, fit.data, np.random.default_rng(0))
        return again if again and not again.problems else None
    return None


def _shift(values: np.ndarray, points: np.ndarray) -> float:
    """How far the median or the upper end moves, whichever moves more."""
    low, high = min(values.min(), *points), max(values.max(), *points)
    scale = np.asarray if low <= 0 else logit if high < 1 else np.log
    moves = scale(points[1:]) - scale(np.quantile(values, _POINTS[1:]))
    return float(np.abs(moves).max() / scale(values).std())
