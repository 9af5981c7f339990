"""The posterior of a correlation matrix, from normal scores that are uncertain or missing.

    z_t ~ N(μ, Σ),   μ ~ N(0, Σ),   Σ ~ inverse Wishart

A Gibbs sampler draws each score given the others and its own likelihood, and then μ and Σ given the
scores. μ is there because a short series is ranked among its own periods, which may all be good.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

_CHAINS = 240  # It has a whole number for each month or quarter.
_SAMPLES = 4000
_EXACT = 1e-8  # A variance.
_SETTLING = 10  # Times the sweeps between two draws.


class Scores(NamedTuple):
    """Each score z has the log-likelihood `pull` · z − `precision` · z² / 2. Periods come first."""

    pull: np.ndarray
    precision: np.ndarray

    @classmethod
    def of(cls, mean: np.ndarray, variance: np.ndarray, rng: np.random.Generator) -> Self:
        """Of one series with these normal posteriors. A period whose mean is NaN says nothing.

        Samples of the series are ranked. Their scores' distribution, divided by the standard normal
        that is their prior, is the likelihood.
        """
        from scipy.stats import rankdata  # Slow to import.

        pull, precision = np.zeros((2, len(mean)))
        seen = ~np.isnan(mean)
        noise = rng.standard_normal((_SAMPLES if variance[seen].any() else 1, seen.sum()))
        samples = mean[seen] + np.sqrt(variance[seen]) * np.concatenate([noise, -noise])
        scores = ndtri(rankdata(samples, axis=1) / (seen.sum() + 1))
        if scores.any():
            scores /= np.sqrt(np.mean(scores**2))
            left = np.clip(scores.var(axis=0), _EXACT, 1)
            pull[seen] = scores.mean(axis=0) / left
            precision[seen] = 1 / left - 1
        return cls(pull, precision)

    @property
    def worth(self) -> np.ndarray:
        """How many exact periods would say as much."""
        return np.sum(self.precision / (1 + self.precision), axis=0)


def correlation_draws(
    scores: Scores,
    prior_mean: np.ndarray,
    prior_weight: float,
    count: int,
    rng: np.random.Generator,
    step: int = 1,
) -> np.ndarray:
    """From scores by period and series. The prior is worth `prior_weight` periods.

    Only one period in every `step` counts. The chains take turns at which one that is.
    """
    padding = ((0, -len(scores.pull) % step), (0, 0))
    size = len(prior_mean)
    turn = np.arange(_CHAINS) % step
    pull, precision = (np.pad(x, padding).reshape(-1, step, size)[:, turn].T for x in scores)
    periods = pull.shape[-1]
    between = math.ceil((prior_weight + periods) / (prior_weight + scores.worth.min() / step))

    z = (pull + np.sqrt(1 + precision) * rng.standard_normal(pull.shape)) / (1 + precision)
    kept = []
    for sweep in range(between * (_SETTLING + math.ceil(count / _CHAINS))):
        mean, inverse = _given_scores(z, prior_mean, prior_weight, rng)
        for i in range(size):
            own = inverse[:, i, i, None]
            pushed = np.einsum("cj,jct->ct", inverse[:, i], z - mean) - own * (z[i] - mean[i])
            total = own + precision[i]
            noise = np.sqrt(total) * rng.standard_normal(total.shape)
            z[i] = (own * mean[i] - pushed + pull[i] + noise) / total
        if sweep >= between * _SETTLING and sweep % between == 0:
            kept.append(inverse)
    covariances = np.linalg.inv(np.concatenate(kept)[:count])
    sd = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    return covariances / sd[:, :, None] / sd[:, None]


def _given_scores(
    z: np.ndarray, prior_mean: np.ndarray, prior_weight: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """μ shaped like `z`, which is (series, chain, period), and Σ⁻¹ by chain."""
    size, chains, periods = z.shape
    by_chain = z.swapaxes(0, 1)
    sums = by_chain.sum(axis=2, keepdims=True)
    squares = by_chain @ by_chain.swapaxes(1, 2) - sums @ sums.swapaxes(1, 2) / (periods + 1)
    df = size + 1 + prior_weight + periods
    bartlett = np.tril(rng.standard_normal((chains, size, size)), -1)
    bartlett += np.eye(size) * np.sqrt(rng.chisquare(df - np.arange(size), (chains, 1, size)))
    scale = np.linalg.cholesky(prior_weight * prior_mean + squares)
    root = np.linalg.solve(scale.swapaxes(1, 2), bartlett)
    noise = np.linalg.solve(root.swapaxes(1, 2), rng.standard_normal((chains, size, 1)))
    mean = sums / (periods + 1) + noise / np.sqrt(periods + 1)
    return mean.swapaxes(0, 1), root @ root.swapaxes(1, 2)
