"""Tasche's (2004) capital charge, in which one variable drives both a default and its LGD.

The further an obligor's assets fall below the default threshold, the higher the quantile of the
LGD distribution that it realises. His factor x is minus ours.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincc, betainccinv, gammaincc, gammainccinv, ndtr, ndtri

from creditbayes.errors import check_choice
from creditbayes.formulas.basel import CONFIDENCE, correlation_curve
from creditbayes.formulas.vasicek import conditional_pd
from creditbayes.numerics.checks import Array, Result, broadcast, fraction, result
from creditbayes.numerics.labels import by_label
from creditbayes.numerics.quadrature import integrate


class _Law(NamedTuple):
    """A distribution of LGD: its survival function, the inverse, and the range to integrate."""

    survival: Callable[[Array], Array]
    exceeded: Callable[[Array], Array]
    low: Array
    high: Array


def _beta(mean: Array, v: Array) -> _Law:
    a, b = mean * (1 - v) / v, (1 - mean) * (1 - v) / v
    low, high = np.zeros_like(a), np.ones_like(a)
    return _Law(lambda t: betaincc(a, b, t), lambda s: betainccinv(a, b, s), low, high)


def _normal(mean: Array, v: Array) -> _Law:
    sd = np.sqrt(v * mean * (1 - mean))
    low, high = mean - 12 * sd, mean + 12 * sd
    return _Law(lambda t: ndtr((mean - t) / sd), lambda s: mean - sd * ndtri(s), low, high)


def _gamma(mean: Array, v: Array) -> _Law:
    scale = v * (1 - mean)
    shape = mean / scale
    low, high = np.zeros_like(shape), scale * gammainccinv(shape, 1e-30)
    return _Law(
        lambda t: gammaincc(shape, t / scale), lambda s: scale * gammainccinv(shape, s), low, high
    )


_LAWS = {"beta": _beta, "normal": _normal, "gamma": _gamma}


@by_label
def tasche_charge(
    pd: ArrayLike,
    lgd: ArrayLike,
    rho: ArrayLike | None = None,
    *,
    v: ArrayLike = 0.25,
    method: str = "exact",
    distribution: str = "beta",
    confidence: ArrayLike = CONFIDENCE,
) -> Result:
    """The loss at the factor's `confidence` quantile less pd · lgd, at a maturity of one year.

    Parameters
    ----------
    pd : array_like
        The one-year PD. Unlike Basel's formula, this charges a defaulted loan (PD 1) too.
    lgd : array_like
        The mean loss given default.
    rho : array_like, optional
        The asset correlation. By default it is Basel's corporate curve, with no PD floor.
    v : array_like, default 0.25
        The variance of the LGD, as a share of its greatest possible value, lgd · (1 − lgd).
    method : {"exact", "five_point"}, default "exact"
        Tasche's equation 2.6b or 2.10a. The second is rough at a high PD or correlation.
    distribution : {"beta", "normal", "gamma"}, default "beta"
        That of the LGD. The last two are not truncated to the range from 0 to 1.
    confidence : array_like, default 0.999
        The level of the quantile.

    Returns
    -------
    float or ndarray
        The capital charge, as a fraction of exposure.

    Examples
    --------
    >>> print(round(cb.formulas.tasche_charge(0.01, 0.45), 4))
    0.0701
    """
    check_choice("method", method, ("exact", "five_point"))
    check_choice("distribution", distribution, _LAWS)
    pd = fraction("pd", pd)
    pd, lgd, rho, v, confidence = broadcast(
        pd=pd,
        lgd=fraction("lgd", lgd),
        rho=correlation_curve(pd, "corporate") if rho is None else fraction("rho", rho, one=False),
        v=fraction("v", v, one=False),
        confidence=fraction("confidence", confidence, zero=False, one=False),
    )
    factor = -ndtri(confidence)
    constant = v * lgd * (1 - lgd) < 1e-14
    law = _LAWS[distribution](np.where(constant, 0.5, lgd), np.where(constant, 0.5, v))
    if method == "exact":
        varying = _exact_loss(pd, rho, factor, lgd, law)
        loss = np.where(constant, lgd * conditional_pd(pd, rho, factor), varying)
    else:
        loss = _five_point_loss(pd, rho, factor, lambda s: np.where(constant, lgd, law.exceeded(s)))
    return result(loss - pd * lgd)


def _exact_loss(pd: Array, rho: Array, factor: Array, lgd: Array, law: _Law) -> Array:
    """E[loss | factor], from P(loss > t | factor) = conditional_pd(pd · S(t)).

    That falls steeply about the mean if the LGD varies little, and where it passes ½ if the
    correlation is high, so the integral is split at both.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        half = law.exceeded(np.clip(ndtr(np.sqrt(rho) * factor) / pd, 1e-15, 1))
    splits = np.sort(np.clip([lgd, np.where(np.isnan(half), lgd, half)], law.low, law.high), axis=0)

    def exceedance(t: Array) -> Array:
        return conditional_pd(pd * law.survival(t), rho, factor)

    above_low = integrate(exceedance, law.low, *splits, law.high)
    return law.low * conditional_pd(pd, rho, factor) + above_low


def _five_point_loss(
    pd: Array, rho: Array, factor: Array, exceeded: Callable[[Array], Array]
) -> Array:
    """Gauss-Legendre over the share s = (1 − t)/2 of defaulters who fare worse.

    The paper's 2.9b misplaces a bracket: its denominator is φ(Φ⁻¹(p (t + 1)/2 + 1 − p)).
    """
    loss = np.zeros(pd.shape)
    for root, weight in zip(*np.polynomial.legendre.leggauss(5), strict=True):
        share = np.asarray((1 - root) / 2)
        assets = ndtri(np.maximum(pd * share, 1e-300))
        own_shock = (assets - np.sqrt(rho) * factor) / np.sqrt(1 - rho)
        loss += weight * np.exp((assets**2 - own_shock**2) / 2) * exceeded(share)
    return pd * loss / (2 * np.sqrt(1 - rho))
