"""Refitting a graph with no weight on one period's data, to score that period."""

import numpy as np
from scipy.special import expit, logsumexp

from creditbayes.inference.convergence import check_convergence
from creditbayes.inference.nuts.settings import TUNE
from creditbayes.inference.posterior import statistics_group
from creditbayes.inference.result import FittedModel, by_chain
from creditbayes.inference.target import Target
from creditbayes.models import Draws
from creditbayes.models.base import source_of
from creditbayes.models.draws import few
from creditbayes.models.from_graph import likelihood
from creditbayes.models.from_graph.reading import Reading

_DRAWS = 1000
_CHAINS = 4
_ACCEPTANCES = (0.9, 0.99)
_RHAT = 1.05  # One mean needs less than a whole fit does.
_DIVERGENT = 0.01
_INTEGRATED = 1000  # Draws.
_GOOD_OVERLAP = 0.3
_LEAST_OVERLAP = 0.02
_STEPS = 200


def score_without(fit: FittedModel, position: int, rng: np.random.Generator) -> float | None:
    """The period's log density given all the others; None if the refit failed."""
    reading = source_of(fit.model, fit.data).reading
    without = _sampled(Target(fit.model, fit.data, False, position), rng)
    if without is None:
        return None
    both = without, fit.draws
    if set(reading.equations.free) <= set(fit.draws):
        score, overlap = bridged(
            *(likelihood.given_states(reading, each)[:, position] for each in both)
        )
        if overlap > _GOOD_OVERLAP:
            return score
    score, overlap = bridged(*(_without_own_states(reading, each, position) for each in both))
    return score if overlap > _LEAST_OVERLAP else None


def _sampled(target: Target, rng: np.random.Generator) -> Draws | None:
    for acceptance in _ACCEPTANCES:
        options = int(rng.integers(2**32)), lambda _: None, acceptance, TUNE, "low_rank"
        values, statistics = target.sample(_DRAWS, _CHAINS, *options)
        flat = {name: ((name + " element",), v.reshape(len(v), -1)) for name, v in values.items()}
        check = check_convergence(
            by_chain(flat, _CHAINS, {}), statistics_group(statistics, _CHAINS)
        )
        if check.rhat < _RHAT and check.divergences <= _DIVERGENT * _DRAWS * _CHAINS:
            return values
    return None


def _without_own_states(reading: Reading, draws: Draws, position: int) -> np.ndarray:
    """A large cohort's term is narrow given its own states, so they are integrated out."""
    draws = few(draws, _INTEGRATED)
    if reading.is_independent:
        return likelihood.log_likelihood(reading, draws)[:, position]
    if not reading.can_grow or None in map(reading.axis_of, reading.states):
        return likelihood.given_states(reading, draws)[:, position]
    return likelihood.given_other_states(reading, draws, position)


def bridged(without: np.ndarray, seen: np.ndarray) -> tuple[float, float]:
    """The log predictive density, by bridge sampling (Meng and Wong 1996), and the overlap.

    The arguments are a period's terms at draws that have not seen it, and at draws that have. The
    overlap of the two posteriors runs from 0 to 1.
    """
    without, seen = (np.nan_to_num(each, nan=-1e300, neginf=-1e300) for each in (without, seen))
    score = float(np.median(seen))
    for _ in range(_STEPS):
        above = logsumexp(-np.logaddexp(0, score - without)) - np.log(len(without))
        below = logsumexp(-np.logaddexp(0, seen - score)) - np.log(len(seen))
        score += (above - below) / 2
    return score, float(2 * expit(without - score).mean())
