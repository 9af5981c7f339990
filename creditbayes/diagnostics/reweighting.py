"""Reaching a posterior without some periods' terms from the draws of the whole one."""

import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from scipy import optimize, stats
from scipy.special import logsumexp, softmax

from creditbayes.errors import ConvergenceWarning
from creditbayes.inference.result import Unpacked, unpack
from creditbayes.models import Draws, Model
from creditbayes.models.base import draw_count, take

_PARTICLES = 1000
_MOVES = 3
_MOST_STEPS = 60


def smooth(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """Pareto-smoothed log weights that sum to 1, and Pareto's k (Vehtari et al. 2024)."""
    if np.ptp(log_ratios) < 1e-9:
        return np.full(len(log_ratios), -np.log(len(log_ratios))), 0.0
    try:
        with np.errstate(all="ignore"):
            weights, k = array_stats.psislw(-np.maximum(log_ratios, log_ratios.max() - 700))
    except ValueError:  # The tail is too short or too flat to fit.
        return log_ratios - logsumexp(log_ratios), np.inf
    return weights - logsumexp(weights), float(np.nan_to_num(k, nan=np.inf, posinf=np.inf))


def good_k(draws: int) -> float:
    """The largest k at which this many draws can be trusted."""
    return min(0.7, 1 - 1 / np.log10(max(draws, 11)))


def refit(model: Model, data: xr.Dataset, rng: np.random.Generator) -> Unpacked:
    """A fit that does not warn: the caller answers for its `problems`."""
    from creditbayes.inference.fitting import fit

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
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


@dataclass(frozen=True)
class _Space:
    """A model's parameters as unconstrained vectors, with the latent factors integrated out."""

    model: Model
    data: xr.Dataset

    def points(self, draws: Draws) -> np.ndarray:
        free = [
            p.unconstrain(draws[name]) for name, p in self.model.placed(self.data).items() if p.free
        ]
        return np.hstack([values.reshape(len(values), -1) for values in free])

    def evaluate(self, points: np.ndarray, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The log posterior without one period's term, and that term."""
        draws = {}
        rest = np.zeros(len(points))
        start = 0
        with np.errstate(all="ignore"):
            for name, parameter in self.model.placed(self.data).items():
                if not parameter.free:
                    draws[name] = parameter.quantile(points)
                    continue
                stop = start + int(np.prod(parameter.free_shape))
                free = points[:, start:stop].reshape(len(points), *parameter.free_shape)
                draws[name], jacobian = parameter.constrain(free)
                rest = rest + parameter.log_prior(draws[name]) + jacobian
                start = stop
            terms = self.model.log_likelihood(
                draws | self.model.derive(draws, self.data), self.data
            )
            terms = np.where(np.isnan(terms).all(axis=0), 0, terms)
            rest += np.delete(terms, column, axis=1).sum(axis=1)
        return np.where(np.isfinite(rest + terms[:, column]), rest, -np.inf), terms[:, column]


def refit_without(fit: Unpacked, period: object, rng: np.random.Generator) -> float | None:
    """A period's log predictive density under the posterior without its term; None on failure.

    This is a refit by sequential Monte Carlo. The term's power falls from 1 to 0 in steps that
    importance sampling can take, and Metropolis moves spread the draws after each. The product of
    the steps' mean weights is the density sought. Dropping the period's data instead would be
    another target wherever later terms condition on it.
    """
    space = _Space(fit.model, fit.data)
    count = draw_count(fit.draws)
    column = fit.data["period"].values.tolist().index(period)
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
