"""A fit under other priors: weights on its draws, and the default rates that they give.

Power scaling cannot see a flat prior, so the draws are reweighted to a few named alternatives.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from creditbayes.data.dataset import has_history
from creditbayes.errors import DataError
from creditbayes.inference.result import FittedModel
from creditbayes.models import Model
from creditbayes.models.from_graph.model import as_written
from creditbayes.models.parts.alternatives import DEFAULT_PDS, EXTREME, OTHERS
from creditbayes.models.parts.observed import observation
from creditbayes.models.preparation import up_to_last_default
from creditbayes.numerics.monte_carlo import reweighting
from creditbayes.projection.paths import PathBlock, Projection
from creditbayes.projection.tail import WORK, sized, toward_tail

_PATHS = 2**17


class Trial(NamedTuple):
    """Another prior on `subject`, as weights on the draws, and as a `model` if there is one."""

    label: str
    subject: str
    weights: np.ndarray
    reliable: bool
    model: Model | None = None

    @property
    def is_reasonable(self) -> bool:
        return not self.label.endswith(EXTREME)


def watched(fit: FittedModel, *others: str) -> dict[str, np.ndarray]:
    """The draws of the main parameters and these others, where they vary. A vector has its mean."""
    return {
        name: fit.draws[name].reshape(len(fit.draws[name]), -1).mean(axis=1)
        for name in (*fit.model.watched, *others)
        if name in fit.draws and np.ptp(fit.draws[name], axis=0).any()
    }


def trials(fit: FittedModel) -> list[Trial]:
    """The model's other priors, and a move each way in any other main parameter's."""
    ratios = dict(fit.model.other_priors(fit.draws, fit.data))
    placed = fit.model.placed(fit.data)
    for name, values in watched(fit).items():
        if name in placed.keys() - map(_subject, ratios) and not placed[name].shape:
            z = ndtri(np.clip(placed[name].probability(values), 1e-9, 1 - 1e-9))
            ratios[f"{name} ~ its prior, one standard deviation higher"] = z
            ratios[f"{name} ~ its prior, one standard deviation lower"] = -z
    found = [_trial(fit, label, own) for label, own in ratios.items() if np.isfinite(own).any()]
    return [trial for trial in found if np.ptp(trial.weights) or not trial.reliable]


def _subject(label: str) -> str:
    return "the PDs" if label == DEFAULT_PDS else label.partition(" ~ ")[0]


def _trial(fit: FittedModel, label: str, log_ratios: np.ndarray) -> Trial:
    trial = Trial(label, _subject(label), *reweighting(log_ratios))
    model = as_written(fit.model)
    with suppress(DataError, TypeError):  # A user's model may not take the prior.
        if label == DEFAULT_PDS:
            kept = {name: p for name, p in model.priors.items() if name not in ("pd", "normal_pd")}
            return trial._replace(model=replace(model, priors=kept))
        if label in OTHERS and trial.subject in model.unknowns:
            name, prior = OTHERS[label]
            other = replace(model, priors={**model.priors, name: prior})
            (low, high), (start, end) = (m.placed(fit.data)[name].support for m in (model, other))
            is_seen = np.all(low <= start) and np.all(end <= high)  # No draw is outside its prior.
            return trial._replace(reliable=trial.reliable and bool(is_seen), model=other)
    return trial


class Sample(NamedTuple):
    """Simulated losses of the last period's obligors, in rising order, with each one's draw."""

    loss: np.ndarray
    weight: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, projection: Projection, *, with_lgd: bool) -> "Sample":
        """At the model's own LGD if it has one and that is wanted, and otherwise at 1."""
        past = up_to_last_default(projection.bank.data)
        obligors = observation(past).weights(-1) if has_history(past) else np.ones(1)
        shares = np.broadcast_to(obligors, len(projection.bank.buckets))
        exposure = shares / shares.sum() * projection.bank.calendar.rate_scale
        loss_of = partial(_loss, exposure, with_lgd)
        paths = int(min(_PATHS, WORK / projection.path_cost))
        shocks = sized(toward_tail(projection, loss_of, paths, seed=0), projection, paths, 8)
        run = projection.run(shocks, loss_of)
        loss = np.concatenate(run.results)
        order = np.argsort(loss, axis=None)
        rows = np.broadcast_to(shocks.rows.reshape(-1, 1), loss.shape)
        return cls(*(values.ravel()[order] for values in (loss, run.weight, rows)))

    def under(self, weights: np.ndarray) -> "Sample":
        """With these weights on the draws."""
        return self._replace(weight=self.weight * weights[self.rows])

    def mean(self) -> float:
        return float(np.average(self.loss, weights=self.weight))

    def tail(self) -> float:
        """The 99.9% point."""
        mass = np.cumsum(self.weight)
        return float(self.loss[np.searchsorted(mass, 0.999 * mass[-1])])

    def draws_in_tail(self) -> float:
        """The effective number of draws on which that point rests."""
        mass = np.bincount(self.rows, self.weight * (self.loss >= self.tail()))
        return float(mass.sum() ** 2 / np.sum(mass**2))


def _loss(exposure: np.ndarray, with_lgd: bool, block: PathBlock) -> np.ndarray:
    paths = block.paths
    lgd = paths.lgd if with_lgd and paths.lgd is not None else 1
    return (paths.default_rate * lgd * exposure).sum(axis=(2, 3))
