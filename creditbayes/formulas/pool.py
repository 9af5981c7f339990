"""The number of defaults in a finite pool of like obligors: a binomial mixed over the factor."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincc, betaln, expit, log_ndtr, ndtri

from creditbayes.numerics.checks import (
    Array,
    Result,
    broadcast,
    fraction,
    require,
    result,
    whole,
)
from creditbayes.numerics.labels import by_label
from creditbayes.numerics.quadrature import log_integrate_concave

# Rounding in the binomial's logarithm grows with the pool: it is about 1e-6 at this size.
MOST_OBLIGORS = 10**9


@by_label
def pool_pmf(defaults: ArrayLike, obligors: ArrayLike, pd: ArrayLike, rho: ArrayLike) -> Result:
    """P(exactly `defaults`) = ∫ Binomial(defaults; obligors, conditional_pd(y)) φ(y) dy.

    Parameters
    ----------
    defaults : array_like
        A number of defaults.
    obligors : array_like
        The number of obligors in the pool.
    pd : array_like
        The probability of default.
    rho : array_like
        The asset correlation.

    Returns
    -------
    float or ndarray
        The probability.

    Examples
    --------
    >>> print(round(cb.formulas.pool_pmf(5, 100, 0.02, 0.1), 4))
    0.0435
    """
    k, n, pd, rho = _checked(defaults, obligors, pd, rho, least=0)
    together = _default_together(pd, rho)
    threshold = ndtri(np.where(together, 0.5, pd))
    loading, own = np.sqrt(rho), np.sqrt(np.where(together, 1.0, 1 - rho))

    def log_integrand(y: Array) -> Array:
        return _log_kernel(k, n - k, (threshold - loading * y) / own) - y**2 / 2

    log_constant = -np.log1p(n) - betaln(k + 1, n - k + 1) - np.log(2 * np.pi) / 2
    mixed = np.exp(np.minimum(log_constant + log_integrate_concave(log_integrand, k.shape), 0))
    return result(np.where(together | (n == 0), (1 - pd) * (k == 0) + pd * (k == n), mixed))


@by_label
def pool_cdf(defaults: ArrayLike, obligors: ArrayLike, pd: ArrayLike, rho: ArrayLike) -> Result:
    """P(`defaults` or fewer).

    Parameters
    ----------
    defaults : array_like
        A number of defaults.
    obligors : array_like
        The number of obligors in the pool.
    pd : array_like
        The probability of default.
    rho : array_like
        The asset correlation.

    Returns
    -------
    float or ndarray
        The probability.

    Examples
    --------
    >>> print(round(cb.formulas.pool_cdf(5, 100, 0.02, 0.1), 4))
    0.9285
    """
    return result(_tails(*_checked(defaults, obligors, pd, rho, least=0))[0])


@by_label
def pool_sf(defaults: ArrayLike, obligors: ArrayLike, pd: ArrayLike, rho: ArrayLike) -> Result:
    """P(more than `defaults`), accurate far into the tail.

    For "d or more", pass d − 1; so −1 is allowed here.

    Parameters
    ----------
    defaults : array_like
        A number of defaults.
    obligors : array_like
        The number of obligors in the pool.
    pd : array_like
        The probability of default.
    rho : array_like
        The asset correlation.

    Returns
    -------
    float or ndarray
        The probability.

    Examples
    --------
    >>> print(round(cb.formulas.pool_sf(5, 100, 0.02, 0.1), 4))
    0.0715
    """
    return result(_tails(*_checked(defaults, obligors, pd, rho, least=-1))[1])


@by_label
def pool_quantile(q: ArrayLike, obligors: ArrayLike, pd: ArrayLike, rho: ArrayLike) -> Result:
    """The smallest number of defaults whose `pool_cdf` is at least `q`, as an integer.

    Parameters
    ----------
    q : array_like
        The level of the quantile, such as 0.999.
    obligors : array_like
        The number of obligors in the pool.
    pd : array_like
        The probability of default.
    rho : array_like
        The asset correlation.

    Returns
    -------
    int or ndarray
        The number of defaults.

    Examples
    --------
    >>> print(round(cb.formulas.pool_quantile(0.999, 100, 0.02, 0.1), 4))
    15
    """
    q, n, pd, rho = broadcast(
        q=fraction("q", q),
        obligors=whole("obligors", obligors, 0, MOST_OBLIGORS),
        pd=fraction("pd", pd),
        rho=fraction("rho", rho),
    )
    low, high = np.where((q == 1) & (pd > 0), n, 0.0), n
    while np.any(low < high):
        middle = (low + high) // 2
        below, above = _tails(middle, n, pd, rho)
        # Compare the smaller tail, which is the accurate one, and let rounding not break a tie.
        enough = np.where(q < 0.5, below >= q * (1 - 1e-12), above <= (1 - q) * (1 + 1e-12))
        low = np.where(enough, low, np.minimum(middle + 1, high))
        high = np.where(enough, middle, high)
    return result(high.astype(np.int64))


def _checked(
    defaults: ArrayLike, obligors: ArrayLike, pd: ArrayLike, rho: ArrayLike, least: int
) -> tuple[Array, ...]:
    k, n, pd, rho = broadcast(
        defaults=whole("defaults", defaults, least, MOST_OBLIGORS),
        obligors=whole("obligors", obligors, 0, MOST_OBLIGORS),
        pd=fraction("pd", pd),
        rho=fraction("rho", rho),
    )
    require("defaults", k, k <= n, "at most the number of obligors")
    return k, n, pd, rho


def _default_together(pd: Array, rho: Array) -> np.ndarray:
    """Whether either every obligor defaults or none does."""
    return (rho == 1) | (pd == 0) | (pd == 1)


def _log_kernel(defaults: Array, survivors: Array, probit: Array) -> Array:
    return defaults * log_ndtr(probit) + survivors * log_ndtr(-probit)


def _tails(k: Array, n: Array, pd: Array, rho: Array) -> tuple[Array, Array]:
    """P(at most k defaults) and P(more than k).

    More than k default if the obligor with the (k + 1)th lowest own shock z does. Integrate that
    chance, Φ((Φ⁻¹(pd) − √(1 − ρ) z)/√ρ), and its complement over the density of z, which is
    proportional to Φ(z)^k Φ(−z)^(n − k − 1) φ(z). Their ratio needs no binomial coefficient.
    """
    together = _default_together(pd, rho)
    independent = rho < 1e-24  # Less has no effect, even on the largest pool.
    lower, higher = np.maximum(k, 0), np.maximum(n - k - 1, 0)
    threshold = ndtri(np.where(together, 0.5, pd))
    loading, own = np.sqrt(np.where(independent, 1.0, rho)), np.sqrt(1 - rho)
    signs = np.array([-1.0, 1.0]).reshape(2, *(1,) * k.ndim)

    def log_integrand(z: Array) -> Array:
        log_chance = log_ndtr(signs * (threshold - own * z) / loading)
        return _log_kernel(lower, higher, z) - z**2 / 2 + log_chance

    log_below, log_above = log_integrate_concave(log_integrand, (2, *k.shape))
    log_odds = log_above - log_below
    edges = [k < 0, k == n, together, independent]
    below: list[ArrayLike] = [0.0, 1.0, 1 - pd, betaincc(lower + 1, higher + 1, pd)]
    above: list[ArrayLike] = [1.0, 0.0, pd, betainc(lower + 1, higher + 1, pd)]
    return np.select(edges, below, expit(-log_odds)), np.select(edges, above, expit(log_odds))
