"""The Gibbs sampler for a correlation matrix, against SciPy's inverse Wishart and brute force."""

import numpy as np
import pytest
from scipy import stats

from creditbayes.numerics.correlations import Scores, correlation_draws

PRIOR = np.array([[1, 0.6], [0.6, 1]])
POINTS = [0.05, 0.5, 0.95]


def correlations(covariances):
    return covariances[:, 0, 1] / np.sqrt(covariances[:, 0, 0] * covariances[:, 1, 1])


def sampled(readings, noise, step=1):
    scores = Scores(readings / noise, 1 / noise)
    return correlation_draws(scores, PRIOR, 10, 12_000, np.random.default_rng(1), step)[:, 0, 1]


@pytest.mark.parametrize(("periods", "step"), [(26, 1), (103, 4)])
def test_scores_with_no_information_return_the_prior(periods, step):
    readings = np.random.default_rng(1).standard_normal((periods, 2))
    noise = np.full((periods, 2), np.inf)
    prior = correlations(stats.invwishart.rvs(13, 10 * PRIOR, 20_000, random_state=1))
    found = np.quantile(sampled(readings, noise, step), POINTS)
    assert found == pytest.approx(np.quantile(prior, POINTS), abs=0.025)


@pytest.mark.lengthy
def test_noisy_and_missing_scores_against_importance_sampling():
    rng = np.random.default_rng(1)
    noise = np.column_stack([np.full(12, 0.01), np.r_[np.full(4, np.inf), np.linspace(0.1, 1, 8)]])
    seen = np.isfinite(noise)
    readings = rng.multivariate_normal([0, 1], [[1, -0.7], [-0.7, 1]], 12)
    covariances = stats.invwishart.rvs(13, 10 * PRIOR, 40_000, random_state=rng)
    # With the mean integrated out, all the readings are one normal vector.
    joint = np.kron(np.eye(12) + 1, covariances)[:, seen.ravel()][..., seen.ravel()]
    joint += np.diag(noise[seen])
    squares = np.linalg.solve(joint, readings[seen]) @ readings[seen]
    weights = np.exp(-(np.linalg.slogdet(joint)[1] + squares) / 2)
    values = correlations(covariances)
    expected = np.quantile(values, POINTS, weights=weights, method="inverted_cdf")
    assert expected[1] < np.median(values) - 0.1
    assert np.quantile(sampled(readings, noise), POINTS) == pytest.approx(expected, abs=0.03)


def test_exact_values_give_their_normal_scores_and_pure_noise_gives_nothing():
    rng = np.random.default_rng(1)
    exact = Scores.of(np.array([5.0, np.nan, -1, 0.5]), np.zeros(4), rng)
    assert exact.pull[[0, 2, 3]] / exact.precision[[0, 2, 3]] == pytest.approx(
        np.array([1, -1, 0]) * 1.5**0.5, abs=1e-6
    )
    assert exact.worth == pytest.approx(3)
    assert Scores.of(np.zeros(26), np.ones(26), rng).worth < 0.5
