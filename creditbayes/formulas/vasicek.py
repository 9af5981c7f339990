"""The one-factor Gaussian model, and the default rate of an infinitely granular pool (Vasicek).

An obligor defaults when √ρ y + √(1 − ρ) ε < Φ⁻¹(pd), so a high factor y means good times.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from creditbayes.numerics.checks import Array, Result, broadcast, finite, fraction, require, result
from creditbayes.numerics.labels import by_label
from creditbayes.numerics.quadrature import integrate


@by_label
def conditional_pd(pd: ArrayLike, rho: ArrayLike, factor: ArrayLike) -> Result:
    """The PD given the factor y: Φ((Φ⁻¹(pd) − √ρ y) / √(1 − ρ)).

    `rho` is the asset correlation, not the loading √ρ. A negative factor is a bad period.

    Parameters
    ----------
    pd : array_like
        The probability of default.
    rho : array_like
        The asset correlation.
    factor : array_like
        The systematic factor, in standard deviations. Negative is bad.

    Returns
    -------
    float or ndarray
        The conditional PD.

    Examples
    --------
    >>> print(round(cb.formulas.conditional_pd(0.02, 0.1, -2), 4))
    0.067
    """
    pd, rho, factor = fraction("pd", pd), fraction("rho", rho), finite("factor", factor)
    broadcast(pd=pd, rho=rho, factor=factor)  # Only a check: the probit is cheaper beforehand.
    distance = ndtri(pd) - np.sqrt(rho) * factor
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        probit = np.where(distance == 0, 0.0, distance / np.sqrt(1 - rho))
    return result(np.where(rho == 0, pd, ndtr(probit)))


@by_label
def implied_factor(pd: ArrayLike, rho: ArrayLike, default_rate: ArrayLike) -> Result:
    """The factor at which `conditional_pd` equals `default_rate`; infinite at a rate of 0 or 1.

    y = (Φ⁻¹(pd) − √(1 − ρ) Φ⁻¹(default_rate)) / √ρ. No factor is implied if `pd` or `rho` is
    0 or 1.

    Parameters
    ----------
    pd : array_like
        The probability of default.
    rho : array_like
        The asset correlation.
    default_rate : array_like
        The share that defaults in a period.

    Returns
    -------
    float or ndarray
        The factor.

    Examples
    --------
    >>> print(round(cb.formulas.implied_factor(0.02, 0.1, 0.05), 4))
    -1.56
    """
    pd, rho, rate = broadcast(
        pd=fraction("pd", pd, zero=False, one=False),
        rho=fraction("rho", rho, zero=False, one=False),
        default_rate=fraction("default_rate", default_rate),
    )
    return result(_factor(ndtri(rate), pd, rho))


@by_label
def vasicek_logpdf(default_rate: ArrayLike, pd: ArrayLike, rho: ArrayLike) -> Result:
    """The log density of the default rate: ½ log((1 − ρ)/ρ) + (z² − y²)/2.

    z is the rate's probit and y its implied factor. If `pd` or `rho` is 0 or 1, the rate takes
    only one or two values: the result is +∞ at those and −∞ elsewhere.

    Parameters
    ----------
    default_rate : array_like
        The share that defaults in a period.
    pd : array_like
        The probability of default.
    rho : array_like
        The asset correlation.

    Returns
    -------
    float or ndarray
        The log density.

    Examples
    --------
    >>> print(round(cb.formulas.vasicek_logpdf(0.05, 0.02, 0.1), 4))
    1.2346
    """
    rate, pd, rho = _checked("default_rate", default_rate, pd, rho)
    z = ndtri(rate)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        inside = (np.log((1 - rho) / rho) + z**2 - _factor(z, pd, rho) ** 2) / 2
        # At an infinite z, the term in z² decides the limit, or at ρ = ½ the term in z.
        growth = np.where(rho == 0.5, np.sign(z) * (pd - 0.5), rho - 0.5)
        at_end = np.where(growth == 0, 0.0, growth * np.inf)
    return result(
        np.select(
            [_is_constant(pd, rho), np.isinf(z), rho == 1],
            [np.where(rate == pd, np.inf, -np.inf), at_end, -np.inf],
            inside,
        )
    )


@by_label
def vasicek_pdf(default_rate: ArrayLike, pd: ArrayLike, rho: ArrayLike) -> Result:
    """The density of the default rate; see `vasicek_logpdf`.

    Parameters
    ----------
    default_rate : array_like
        The share that defaults in a period.
    pd : array_like
        The probability of default.
    rho : array_like
        The asset correlation.

    Returns
    -------
    float or ndarray
        The density.

    Examples
    --------
    >>> print(round(cb.formulas.vasicek_pdf(0.05, 0.02, 0.1), 4))
    3.4371
    """
    with np.errstate(over="ignore"):
        return result(np.exp(vasicek_logpdf(default_rate, pd, rho)))


@by_label
def vasicek_cdf(default_rate: ArrayLike, pd: ArrayLike, rho: ArrayLike) -> Result:
    """P(rate ≤ default_rate) = Φ((√(1 − ρ) Φ⁻¹(default_rate) − Φ⁻¹(pd)) / √ρ).

    Parameters
    ----------
    default_rate : array_like
        The share that defaults in a period.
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
    >>> print(round(cb.formulas.vasicek_cdf(0.05, 0.02, 0.1), 4))
    0.9406
    """
    rate, pd, rho = _checked("default_rate", default_rate, pd, rho)
    with np.errstate(divide="ignore", invalid="ignore"):
        inside = ndtr(-_factor(ndtri(rate), pd, rho))
    edges = [_is_constant(pd, rho), rate == 1, rho == 1]
    return result(np.select(edges, [rate >= pd, 1.0, 1 - pd], inside))


@by_label
def vasicek_quantile(q: ArrayLike, pd: ArrayLike, rho: ArrayLike) -> Result:
    """The default rate's `q` quantile: Φ((Φ⁻¹(pd) + √ρ Φ⁻¹(q)) / √(1 − ρ)).

    Parameters
    ----------
    q : array_like
        The level of the quantile, such as 0.999.
    pd : array_like
        The probability of default.
    rho : array_like
        The asset correlation.

    Returns
    -------
    float or ndarray
        The default rate.

    Examples
    --------
    >>> print(round(cb.formulas.vasicek_quantile(0.999, 0.02, 0.1), 4))
    0.1282
    """
    q, pd, rho = _checked("q", q, pd, rho)
    with np.errstate(divide="ignore", invalid="ignore"):
        inside = ndtr((ndtri(pd) + np.sqrt(rho) * ndtri(q)) / np.sqrt(1 - rho))
    return result(np.select([_is_constant(pd, rho), rho == 1], [pd, q > 1 - pd], inside))


@by_label
def vasicek_expected_shortfall(q: ArrayLike, pd: ArrayLike, rho: ArrayLike) -> Result:
    """The mean default rate in the worst 1 − `q` of periods: Φ₂(Φ⁻¹(pd), −Φ⁻¹(q); √ρ)/(1 − q).

    Parameters
    ----------
    q : array_like
        The level of the quantile, such as 0.999.
    pd : array_like
        The probability of default.
    rho : array_like
        The asset correlation.

    Returns
    -------
    float or ndarray
        The mean default rate.

    Examples
    --------
    >>> print(round(cb.formulas.vasicek_expected_shortfall(0.999, 0.02, 0.1), 4))
    0.1495
    """
    q, pd, rho = _checked("q", fraction("q", q, one=False), pd, rho)
    excess = _event_covariance(pd, 1 - q, np.sqrt(rho)) / (1 - q)
    return result(np.minimum(pd + excess, 1.0))


@by_label
def default_correlation(
    pd: ArrayLike, rho: ArrayLike, *, other_pd: ArrayLike | None = None
) -> Result:
    """The correlation between two obligors' default indicators, at asset correlation `rho`.

    (Φ₂(Φ⁻¹(p), Φ⁻¹(p′); ρ) − p p′) / √(p (1 − p) p′ (1 − p′)), where p′ is `other_pd` and
    defaults to `pd`. It is 0 if either PD is 0 or 1.

    Parameters
    ----------
    pd : array_like
        The probability of default.
    rho : array_like
        The asset correlation.
    other_pd : array_like, optional
        The second obligor's PD. By default it is `pd`.

    Returns
    -------
    float or ndarray
        The default correlation.

    Examples
    --------
    >>> print(round(cb.formulas.default_correlation(0.02, 0.1), 4))
    0.0147
    """
    other, pd, rho = _checked(
        "other_pd", fraction("pd", pd) if other_pd is None else other_pd, pd, rho
    )
    scale = np.sqrt(pd * (1 - pd)) * np.sqrt(other * (1 - other))
    correlation = _event_covariance(pd, other, rho) / np.where(scale > 0, scale, 1.0)
    return result(np.minimum(correlation, 1.0))


@by_label
def asset_correlation(
    pd: ArrayLike, default_correlation: ArrayLike, *, other_pd: ArrayLike | None = None
) -> Result:
    """The asset correlation that gives this `default_correlation`: that function's inverse.

    Two obligors with unequal PDs cannot reach a default correlation of 1.

    Parameters
    ----------
    pd : array_like
        The probability of default.
    default_correlation : array_like
        The correlation between two obligors' default indicators.
    other_pd : array_like, optional
        The second obligor's PD. By default it is `pd`.

    Returns
    -------
    float or ndarray
        The asset correlation.

    Examples
    --------
    >>> print(round(cb.formulas.asset_correlation(0.02, 0.02), 4))
    0.1286
    """
    from scipy.optimize.elementwise import find_root  # Slow to import.

    pd, other, target = broadcast(
        pd=fraction("pd", pd, zero=False, one=False),
        other_pd=fraction("other_pd", pd if other_pd is None else other_pd, zero=False, one=False),
        default_correlation=fraction("default_correlation", default_correlation),
    )
    scale = np.sqrt(pd * (1 - pd) * other * (1 - other))
    most = (np.minimum(pd, other) - pd * other) / scale
    require("default_correlation", target, target <= most + 1e-12, "within what these PDs allow")

    def miss(rho: Array, first: Array, second: Array, covariance: Array) -> Array:
        return _event_covariance(first, second, rho) - covariance

    ends = np.zeros(pd.shape), np.ones(pd.shape)
    rho = find_root(miss, ends, args=(pd, other, target * scale), tolerances={"xrtol": 1e-12}).x
    return result(np.where(np.isnan(rho), 1.0, rho))


def _checked(name: str, value: ArrayLike, pd: ArrayLike, rho: ArrayLike) -> tuple[Array, ...]:
    return broadcast(
        **{name: fraction(name, value)}, pd=fraction("pd", pd), rho=fraction("rho", rho)
    )


def _is_constant(pd: Array, rho: Array) -> np.ndarray:
    """Whether the default rate equals `pd` whatever the factor."""
    return (rho == 0) | (pd == 0) | (pd == 1)


def _factor(probit: Array, pd: Array, rho: Array) -> Array:
    return (ndtri(pd) - np.sqrt(1 - rho) * probit) / np.sqrt(rho)


def _event_covariance(first: Array, second: Array, correlation: Array) -> Array:
    """Φ₂(h, k; r) − Φ(h) Φ(k), where h and k are the probits of two probabilities.

    It equals ∫ exp(−(h − k)²/(2 cos² θ) − h k/(1 + sin θ)) dθ / 2π from 0 to arcsin r. Nothing
    is subtracted, so rare events keep their relative accuracy.
    """
    h, k = (np.clip(ndtri(p), -40, 40) for p in (first, second))

    def integrand(angle: Array) -> Array:
        return np.exp(-((h - k) ** 2) / (2 * np.cos(angle) ** 2) - h * k / (1 + np.sin(angle)))

    return integrate(integrand, 0.0, np.arcsin(correlation)) / (2 * np.pi)
