"""Pluto and Tasche's most prudent upper bounds on the PDs of grades with few defaults."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize.elementwise import find_root
from scipy.special import bdtrc, betaincinv, log_ndtr, ndtr, ndtri

from creditbayes.classical.inputs import ByBucket, cohorts, one_fraction
from creditbayes.data.tables.grades import agency_ranks
from creditbayes.errors import check_count
from creditbayes.formulas.pool import pool_cdf
from creditbayes.notes import warn, warning
from creditbayes.numerics.checks import Array, Result, fraction, result
from creditbayes.runtime import limits

_POINTS = 2**14
_SURPRISE = 0.05  # The chance below which the defaults contradict the grades' order.
_WIDENING = 1.5  # The pool's own luck is drawn this much too wide, to fill its tails.
_THRESHOLDS = (-37.0, 9.0)  # The probits of the PDs that a float can tell from 0 and 1.


def pluto_tasche(
    obligors: ByBucket,
    defaults: ByBucket,
    confidence: ArrayLike,
    *,
    rho: float = 0,
    periods: int = 1,
    theta: float = 0,
) -> Result:
    """Upper bounds on the one-period PD of each grade, best grade first.

    No grade is riskier than a worse one, so each is pooled with all that follow it, into n
    obligors and k defaults. Its bound is the PD at which

        1 − confidence = E[BinomialCDF(k; n, 1 − Π_t (1 − conditional_pd(pd, ρ, y_t)))]

    Over several `periods`, `obligors` is one cohort at the start, `defaults` is its total, and
    the factor is AR(1) with correlation `theta`. The result is an array by grade (a number for
    numbers); a list of confidence levels adds a last axis.

    Grades that are labelled on an agency's scale may come in any order, which the result keeps.
    Others raise a `DataWarning` if their defaults suggest that the worst comes first.

    Parameters
    ----------
    obligors : int, list or mapping
        The number of obligors, by bucket.
    defaults : int, list or mapping
        The number of defaults, by bucket.
    confidence : array_like
        The confidence level.
    rho : float, default 0
        The asset correlation.
    periods : int, default 1
        How many periods the cohort is followed.
    theta : float, default 0
        The factor's autocorrelation.

    Returns
    -------
    float or ndarray
        The upper bounds.

    Examples
    --------
    >>> bounds = cb.classical.pluto_tasche([100, 400, 300], [0, 2, 1], 0.9)
    """
    grades, n, k = cohorts(obligors, defaults)
    levels = fraction("confidence", confidence, zero=False, one=False)
    rho, theta = one_fraction("rho", rho, zero=True), one_fraction("theta", theta, zero=True)
    periods = check_count("periods", periods, 1, limits.HORIZON)
    place = _places(grades, n, k)
    pools = [(n[place >= own].sum(), k[place >= own].sum()) for own in place]
    bounds = np.array([_bounds(*pool, levels.ravel(), rho, periods, theta) for pool in pools])
    bounds = bounds.reshape(len(n), *levels.shape)
    return result(bounds[0] if np.isscalar(obligors) else bounds)


def _places(grades: list[str], n: Array, k: Array) -> np.ndarray:
    """Each grade's place from the best."""
    ranks = agency_ranks(grades)
    if ranks is not None and len(set(ranks)) == len(ranks):
        return np.array([sorted(ranks).index(rank) for rank in ranks])
    if _falls(n, k):
        message = (
            "The first grades default more often than the last, so they seem to be given worst "
            "first, and the bounds would be too low for the worst. Give the best grade first."
        )
        warn([warning("worst-first", message)])
    return np.arange(len(n))


def _falls(n: Array, k: Array) -> bool:
    """Whether the defaults lie among the first grades, by more than chance would put them there."""
    if not k.any():
        return False
    order = np.arange(len(n))
    if order @ k / k.sum() >= order @ n / n.sum():
        return False
    shares = np.cumsum(n)[:-1] / n.sum()
    chances = bdtrc(np.cumsum(k)[:-1] - 1, int(min(k.sum(), 2**31 - 1)), shares)
    return bool((chances < _SURPRISE).any())


def _bounds(n: float, k: float, levels: Array, rho: float, periods: int, theta: float) -> Array:
    if k == n:
        return np.ones_like(levels)
    if rho == 0:
        return _independent(n, k, levels, periods)
    if periods > 1:
        return _over_periods(n, k, levels, rho, periods, theta)
    root = find_root(
        lambda x, level: 1 - pool_cdf(k, n, ndtr(x), rho) - level,
        _THRESHOLDS,
        args=(levels,),
        tolerances={"xatol": 1e-9},
    )
    return ndtr(root.x)


def _independent(n: float, k: float, levels: Array, periods: int) -> Array:
    """Clopper and Pearson's bound on the cumulative PD, as a PD for one period."""
    cumulative = np.minimum(betaincinv(k + 1, n - k, levels), 1 - 1e-16)
    return -np.expm1(np.log1p(-cumulative) / periods)


def _over_periods(
    n: float, k: float, levels: Array, rho: float, periods: int, theta: float
) -> Array:
    """The bounds, by a fixed quasi-random rule with the factors' common level integrated exactly.

    More than k default if the cumulative PD exceeds a Beta(k + 1, n − k) variable. Split the
    factors into their common level m and deviations that are independent of it. Given the beta
    variable and the deviations, that happens when (Φ⁻¹(pd) − √ρ m)/√(1 − ρ) exceeds a critical
    value, and m is normal.
    """
    from scipy.stats import qmc  # Slow to import, and needed only here.

    normals = ndtri(qmc.Sobol(periods + 1, bits=52, rng=0).random(_POINTS))
    luck = _WIDENING * normals[:, 0]
    weights = np.exp((normals[:, 0] ** 2 - luck**2) / 2)
    steady = ndtri(_independent(n, k, ndtr(luck), periods).clip(1e-300, 1 - 1e-16))

    covariance = theta ** np.abs(np.subtract.outer(np.arange(periods), np.arange(periods)))
    level_variance = (1 + theta) / (periods * (1 - theta) + 2 * theta)
    variances, axes = np.linalg.eigh(covariance - level_variance)
    loadings = (axes * np.sqrt(np.maximum(variances, 0) * rho / (1 - rho)))[:, ::-1]
    deviations = normals[:, 1:] @ loadings.T

    def survival_gap(x: Array, rows: np.ndarray) -> Array:
        return log_ndtr(deviations[rows] - x[:, None]).mean(1) / log_ndtr(-steady[rows]) - 1

    bracket = steady + deviations.min(1) - 0.01, steady + deviations.max(1) + 0.01
    rows = np.arange(_POINTS)
    critical = find_root(survival_gap, bracket, args=(rows,), tolerances={"xatol": 1e-7}).x

    def confidence_gap(x: Array, level: Array) -> Array:
        margin = (x[:, None] - np.sqrt(1 - rho) * critical) / np.sqrt(rho * level_variance)
        return ndtr(margin) @ weights / weights.sum() - level

    return ndtr(find_root(confidence_gap, (-60.0, 60.0), args=(levels,)).x)
