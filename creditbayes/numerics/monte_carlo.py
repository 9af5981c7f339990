"""How far a Monte Carlo estimate can be trusted: importance weights, and errors by batches."""

import numpy as np
from scipy.special import logsumexp

BATCHES = 32  # An error from so many is itself uncertain by about an eighth.


def smooth(log_ratios: np.ndarray) -> tuple[np.ndarray, float]:
    """Pareto-smoothed log weights that sum to 1, and Pareto's k (Vehtari et al. 2024)."""
    if np.ptp(log_ratios) < 1e-9:
        return np.full(len(log_ratios), -np.log(len(log_ratios))), 0.0
    from arviz_stats.base import array_stats  # Slow to import.

    try:
        with np.errstate(all="ignore"):
            weights, k = array_stats.psislw(-np.maximum(log_ratios, log_ratios.max() - 700))
    except ValueError:  # The tail is too short or too flat to fit.
        return log_ratios - logsumexp(log_ratios), np.inf
    return weights - logsumexp(weights), float(np.nan_to_num(k, nan=np.inf, posinf=np.inf))


def good_k(draws: int) -> float:
    """The largest k at which this many draws can be trusted."""
    return min(0.7, 1 - 1 / np.log10(max(draws, 11)))


def reweighting(log_ratios: np.ndarray) -> tuple[np.ndarray, bool]:
    """Smoothed weights, and whether they are reliable: a good k, and enough effective draws."""
    log_weights, k = smooth(log_ratios)
    weights = np.exp(log_weights)
    enough = min(400, len(weights) / 4)
    return weights, bool(k <= good_k(len(weights)) and 1 / np.sum(weights**2) >= enough)


def in_batches(deviations: np.ndarray) -> np.ndarray:
    """Deviations along the first axis, added up for each of `BATCHES` consecutive runs.

    A deviation is one draw's part of a figure's error. Two figures from the same draws and shocks
    have nearly the same deviations, so their batches can be subtracted for a difference's error.
    """
    count = len(deviations)
    sums = np.zeros((BATCHES, *deviations.shape[1:]))
    np.add.at(sums, np.arange(count) * BATCHES // count, deviations)
    return sums * np.sqrt(1 + 1 / max(min(count, BATCHES) - 1, 1))


def error_of(batches: np.ndarray) -> np.ndarray:
    """The standard error, from what `in_batches` gives."""
    return np.sqrt(np.sum(batches**2, axis=0))
