"""Reaching a posterior without some periods' terms from the draws of the whole one."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import optimize, stats
from scipy.special import logsumexp, softmax

from creditbayes.data.dataset import history_names
from creditbayes.errors import ConvergenceWarning, DataError
from creditbayes.inference.result import FittedModel, unpack
from creditbayes.inference.space import Space, total
from creditbayes.models import Draws, Model
from creditbayes.models.base import source_of
from creditbayes.models.draws import draw_count, take
from creditbayes.models.from_graph.model import graph_for
from creditbayes.notes import held
from creditbayes.numerics.monte_carlo import good_k, smooth
from creditbayes.runtime.late import late

if TYPE_CHECKING:
    from creditbayes.diagnostics import masking
    from creditbayes.models.from_graph.reading import Reading
else:
    masking = late("creditbayes.diagnostics.masking")

# A refit's score has a Monte Carlo error under 0.05, for SingleFactor and AR1Factor on S&P's counts
# of 1981 to 2000.
_PARTICLES = 1000
_MOVES = 6  # With fewer, the particles of a large model lag, and the density reads high.
_MOST_STEPS = 60


def refit(model: Model, data: xr.Dataset, rng: np.random.Generator) -> FittedModel:
    """A fit that does not warn: the caller answers for its `problems`."""
    from creditbayes.inference.fitting import fit

    with held(ConvergenceWarning):
        return unpack(fit(model, data, seed=int(rng.integers(2**32)), progress=False))


def score_last(
    model: Model, data: xr.Dataset, term: np.ndarray, rng: np.random.Generator
) -> tuple[float, bool]:
    """The last period's log predictive density, and whether it can be trusted.

    `term` is its log-likelihood at draws that have not seen it. After a surprise their mean rests
    on a few of them, so the density is reached from the fit that has seen the period instead.
    """
    mean = float(logsumexp(term) - np.log(len(term)))
    if not np.isfinite(mean) or smooth(term)[1] <= good_k(len(term)):
        return mean, True
    seen = refit(model, data, rng)
    exact = None if seen.problems else refit_without(seen, data["period"].values.tolist()[-1], rng)
    return (mean, False) if exact is None else (exact, True)


def given_others(
    model: Model, draws: Draws, data: xr.Dataset, terms: np.ndarray, column: int
) -> np.ndarray:
    """log p(one period's data | all the rest) by draw. `terms` are those of the whole history."""
    kept = data["period"] != data["period"][column]
    series = {*model.scored(data), *history_names(data)}
    refusal = DataError(
        f'given="others" needs a model that can bridge a missing period, which {model.name} '
        "cannot. Leave given out, or compare models such as AR1Factor and CycleFactor."
    )
    try:
        with np.errstate(all="ignore"):
            rest = model.log_likelihood(
                draws, data.assign({k: data[k].where(kept) for k in series})
            )
    except ValueError:
        raise refusal from None
    is_lost = np.isnan(rest).all(axis=0) & ~np.isnan(terms).all(axis=0)
    if is_lost[kept].any():
        raise refusal
    return total(terms) - total(rest[:, kept])


@dataclass(frozen=True)
class _Space(Space):
    """With each period's term conditional on the periods that are `given`."""

    given: str

    def evaluate(self, points: np.ndarray, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The log posterior without one period's term, and that term."""
        with np.errstate(all="ignore"):
            draws, rest = self.draws(points)
            terms = self.model.log_likelihood(draws, self.data)
            term = terms[:, column]
            if self.given == "others":
                term = given_others(self.model, draws, self.data, terms, column)
            rest += total(terms) - term
        return np.where(np.isfinite(rest + term), rest, -np.inf), term


def graph_of_terms(fit: FittedModel) -> "Reading | None":
    """The graph, if the fit's terms are its own or are given its states."""
    if not (graph_for(fit.model, "log_likelihood") or fit.reads_states):
        return None
    source = source_of(fit.model, fit.data)
    return source.reading if source.can("log_likelihood") else None


def refit_without(
    fit: FittedModel, period: object, rng: np.random.Generator, given: str = "past"
) -> float | None:
    """A period's log predictive density under the posterior without its term; None on failure.

    This is a refit by sequential Monte Carlo. The term's power falls from 1 to 0 in steps that
    importance sampling can take, and Metropolis moves spread the draws after each. The product of
    the steps' mean weights is the density sought. The term is conditional on the periods that are
    `given`, as in `compare`. Terms that are a graph's, or are given its states, are refitted by the
    sampler instead.
    """
    column = fit.data["period"].values.tolist().index(period)
    if graph_of_terms(fit):
        return masking.score_without(fit, column, rng)
    if fit.reads_states:
        raise DataError(
            f"The log_likelihood of {type(fit.model).__name__} reads a latent variable, so it "
            f"cannot be refitted without {period}. Integrate that variable out in the method, or "
            "write a graph that observes the data's own series."
        )
    space = _Space(fit.model, fit.data, given)
    count = draw_count(fit.draws)
    points = space.points(take(fit.draws, np.linspace(0, count - 1, _PARTICLES).astype(int)))
    rest, term = space.evaluate(points, column)
    power = 1.0
    log_density = 0.0
    for _ in range(_MOST_STEPS):
        step = _largest_step(term, power)
        power -= step
        log_density -= logsumexp(-step * term) - np.log(_PARTICLES)
        if power == 0:
            return float(log_density)
        weights = softmax(-step * term)
        covariance = np.atleast_2d(np.cov(points.T, aweights=weights))
        covariance += 1e-10 * np.diag(np.diag(covariance) + 1e-10)
        proposal = stats.multivariate_t(weights @ points, covariance, df=7, allow_singular=True)
        kept = np.searchsorted(
            np.cumsum(weights), (np.arange(_PARTICLES) + rng.random()) / _PARTICLES
        )
        kept = np.minimum(kept, _PARTICLES - 1)
        points = points[kept]
        rest = rest[kept]
        term = term[kept]
        for move in range(_MOVES):
            fresh = proposal.rvs(_PARTICLES, random_state=rng).reshape(points.shape)
            if move == 1:  # A random walk reaches where the fitted proposal is too thin.
                fresh = points + (fresh - proposal.loc) * 2 / np.sqrt(points.shape[1])
                balance = 0.0
            else:
                balance = proposal.logpdf(points) - proposal.logpdf(fresh)
            new_rest, new_term = space.evaluate(fresh, column)
            with np.errstate(invalid="ignore"):
                gain = new_rest - rest + power * (new_term - term) + balance
            moved = -rng.standard_exponential(_PARTICLES) < gain
            points[moved], rest[moved], term[moved] = fresh[moved], new_rest[moved], new_term[moved]
    return None


def _largest_step(term: np.ndarray, most: float) -> float:
    """The fall in the term's power that keeps 80% of the effective sample."""

    def surplus(step: float) -> float:
        return float(1 / np.sum(softmax(-step * term) ** 2) - 0.8 * len(term))

    return most if surplus(most) >= 0 else optimize.brentq(surplus, 0, most)
