"""The mean LGD of a period, in the models of Pykhtin, of Frye, and of Frye and Jacobs."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from creditbayes.errors import DataError
from creditbayes.numerics.checks import (
    Array,
    Result,
    broadcast,
    finite,
    fraction,
    positive,
    result,
)
from creditbayes.numerics.labels import by_label
from creditbayes.numerics.lgd import collateral_lgd, frye_lgd
from creditbayes.numerics.quadrature import integrate

_LEAST_SD = 1e-100  # Stands for 0, which the formulas divide by.
_LEAST_PD = 1e-300


@by_label
def pykhtin_lgd(
    factor: ArrayLike,
    cover: ArrayLike,
    cover_scale: ArrayLike,
    *,
    collateral_sd: ArrayLike = 0.3,
    own_correlation: ArrayLike = 0.0,
    conditional_pd: ArrayLike | None = None,
) -> Result:
    """The mean LGD given default and the factor, in Pykhtin's potential-loss model.

    A loan loses max(1 − C, 0), where log C = cover + cover_scale · factor + collateral_sd · e.
    This is Tasche's (2004) equation A.6 at x = −factor, with cover = −μ, cover_scale = σ√ω and
    collateral_sd = σ√(1 − ω).

    `own_correlation` is that between e and the borrower's own default shock: √w in Gapko's (2014)
    equation 3.9. Above 0, those who default have worse collateral than the rest, and by more when
    they are few, so the period's `conditional_pd` is needed too.

    Parameters
    ----------
    factor : array_like
        The systematic factor, in standard deviations. Negative is bad.
    cover : array_like
        The log of the collateral's typical value over the loan.
    cover_scale : array_like
        How far the collateral moves with the factor.
    collateral_sd : array_like, default 0.3
        The standard deviation of a loan's own collateral, on the same scale.
    own_correlation : array_like, default 0
        Between a loan's own collateral shock and its borrower's default shock.
    conditional_pd : array_like, optional
        The period's default rate.

    Returns
    -------
    float or ndarray
        The mean LGD.

    Examples
    --------
    >>> print(round(cb.formulas.pykhtin_lgd(-2, -0.5, 0.1), 4))
    0.4817
    """
    factor, cover, scale, sd, correlation, rate = broadcast(
        **_collateral(factor, cover, cover_scale, collateral_sd),
        own_correlation=fraction("own_correlation", own_correlation),
        conditional_pd=fraction("conditional_pd", 1 if conditional_pd is None else conditional_pd),
    )
    i = cover + scale * factor
    if not correlation.any():
        return result(collateral_lgd(i, sd))
    if conditional_pd is None:
        raise DataError(
            "With own_correlation above 0 the LGD depends on how many default. "
            "Pass conditional_pd=conditional_pd(pd, rho, factor)."
        )
    shared = np.maximum(sd * correlation, _LEAST_SD)
    separate = np.maximum(sd * np.sqrt(1 - correlation**2), _LEAST_SD)
    log_rate = np.log(np.maximum(rate, _LEAST_PD))

    def lgd_at(rank: Array) -> Array:
        """The LGD of the borrower at this rank, from 0 to 1, among those who default."""
        log_rank = np.log(np.clip(rank, _LEAST_PD, 1 - 1e-16))
        return collateral_lgd(i + shared * ndtri_exp(log_rank + log_rate), separate)

    just_covered = np.exp(np.minimum(log_ndtr(-i / shared) - log_rate, 0))
    return result(np.minimum(integrate(lgd_at, 0.0, just_covered, 1.0), 1.0))


@by_label
def frye_collateral_lgd(
    factor: ArrayLike, cover: ArrayLike, cover_scale: ArrayLike, *, collateral_sd: ArrayLike = 0.3
) -> Result:
    """The mean LGD given the factor, in Frye's collateral model.

    A loan loses 1 − C, held within 0 and 1, where C ~ N(exp(cover) + cover_scale · factor,
    collateral_sd). In the terms of Gapko's (2014) section 3.2.3, cover = log μ,
    cover_scale = μσ√q and collateral_sd = μσ√(1 − q); there the loss is not capped at 1.

    Parameters
    ----------
    factor : array_like
        The systematic factor, in standard deviations. Negative is bad.
    cover : array_like
        The log of the collateral's typical value over the loan.
    cover_scale : array_like
        How far the collateral moves with the factor.
    collateral_sd : array_like, default 0.3
        The standard deviation of a loan's own collateral, on the same scale.

    Returns
    -------
    float or ndarray
        The mean LGD.

    Examples
    --------
    >>> print(round(cb.formulas.frye_collateral_lgd(-2, -0.5, 0.1), 4))
    0.584
    """
    factor, cover, scale, sd = broadcast(**_collateral(factor, cover, cover_scale, collateral_sd))
    mean = np.exp(np.minimum(cover, 100)) + scale * factor
    return result(frye_lgd(mean, sd))


@by_label
def frye_jacobs_lgd(
    conditional_pd: ArrayLike, pd: ArrayLike, lgd: ArrayLike, rho: ArrayLike
) -> Result:
    """The LGD of a period whose default rate is `conditional_pd`, by Frye and Jacobs's function.

    Φ(Φ⁻¹(conditional_pd) − k) / conditional_pd, with k = (Φ⁻¹(pd) − Φ⁻¹(pd · lgd)) / √(1 − ρ).
    The loss rate is then Vasicek, with mean pd · lgd. If `pd` is 0 or 1 the default rate says
    nothing about the period, and the result is `lgd`.

    Parameters
    ----------
    conditional_pd : array_like
        The period's default rate.
    pd : array_like
        The probability of default.
    lgd : array_like
        The mean loss given default.
    rho : array_like
        The asset correlation.

    Returns
    -------
    float or ndarray
        The period's LGD.

    Examples
    --------
    >>> print(round(cb.formulas.frye_jacobs_lgd(0.08, 0.02, 0.45, 0.1), 4))
    0.5184
    """
    rate, pd, lgd, rho = broadcast(
        conditional_pd=fraction("conditional_pd", conditional_pd),
        pd=fraction("pd", pd),
        lgd=fraction("lgd", lgd),
        rho=fraction("rho", rho, one=False),
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        risk_index = (ndtri(pd) - ndtri(pd * lgd)) / np.sqrt(1 - rho)
        inside = np.minimum(ndtr(ndtri(rate) - risk_index) / rate, 1.0)
    constant = (pd == 0) | (pd == 1) | (lgd == 0) | (lgd == 1)
    return result(np.select([constant, (rate == 0) | (rate == 1)], [lgd, rate], inside))


def _collateral(
    factor: ArrayLike, cover: ArrayLike, cover_scale: ArrayLike, collateral_sd: ArrayLike
) -> dict[str, Array]:
    return {
        "factor": finite("factor", factor),
        "cover": finite("cover", cover),
        "cover_scale": positive("cover_scale", cover_scale, zero=True),
        "collateral_sd": np.maximum(positive("collateral_sd", collateral_sd, zero=True), _LEAST_SD),
    }
