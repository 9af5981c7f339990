"""The Basel Committee's internal ratings-based (IRB) formulas, under Basel II and Basel III.

The PD floors are applied. Floors on LGD depend on the collateral, and the output floor on the
whole bank, so those are left to the caller.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from creditbayes.errors import DataError, check_choice
from creditbayes.formulas.vasicek import vasicek_quantile
from creditbayes.numerics.checks import (
    Array,
    Result,
    broadcast,
    flag,
    fraction,
    positive,
    result,
)
from creditbayes.numerics.labels import by_label

CONFIDENCE = 0.999


class _AssetClass(NamedTuple):
    rho_at_zero: float
    rho_at_one: float
    decay: float = 50.0
    retail: bool = False


class _Framework(NamedTuple):
    scaling: float
    pd_floor: float
    revolver_pd_floor: float


_ASSET_CLASSES = {
    "corporate": _AssetClass(0.24, 0.12),
    "sovereign": _AssetClass(0.24, 0.12),
    "bank": _AssetClass(0.24, 0.12),
    "hvcre": _AssetClass(0.30, 0.12),
    "residential_mortgage": _AssetClass(0.15, 0.15, retail=True),
    "qualifying_revolving": _AssetClass(0.04, 0.04, retail=True),
    "other_retail": _AssetClass(0.16, 0.03, decay=35.0, retail=True),
}
_FRAMEWORKS = {
    "basel2": _Framework(scaling=1.06, pd_floor=0.0003, revolver_pd_floor=0.0003),
    "basel3": _Framework(scaling=1.0, pd_floor=0.0005, revolver_pd_floor=0.001),
}
ASSET_CLASSES = tuple(_ASSET_CLASSES)
FRAMEWORKS = tuple(_FRAMEWORKS)


@by_label
def irb_correlation(
    pd: ArrayLike,
    asset_class: str,
    *,
    turnover: ArrayLike | None = None,
    framework: str = "basel3",
    large_financial: ArrayLike = False,
    revolver: ArrayLike = False,
) -> Result:
    """Basel's asset correlation, at the floored PD.

    `turnover` is a corporate's annual sales S in millions of euros. Held within 5 and 50, it
    lowers the correlation by 0.04 (50 − S)/45. `large_financial` multiplies it by 1.25.
    `irb_capital` describes the other options.

    Parameters
    ----------
    pd : array_like
        The probability of default.
    asset_class : str
        "corporate", "sovereign", "bank", "hvcre", "residential_mortgage", "qualifying_revolving" or
        "other_retail".
    turnover : array_like, optional
        A corporate's annual sales in millions of euros. Under 50 makes it an SME.
    framework : {"basel3", "basel2"}, default "basel3"
        The version of Basel's rules.
    large_financial : array_like of bool, default False
        A large or unregulated financial institution.
    revolver : array_like of bool, default False
        A qualifying revolving exposure that is not repaid in full each month. Basel III floors its
        PD at 0.10%.

    Returns
    -------
    float or ndarray
        The asset correlation.

    Examples
    --------
    >>> print(round(cb.formulas.irb_correlation(0.01, "corporate"), 4))
    0.1928
    """
    pd, turnover, large = broadcast(
        pd=floored_pd(pd, asset_class, framework=framework, revolver=revolver),
        turnover=positive("turnover", 50 if turnover is None else turnover, zero=True),
        large_financial=flag("large_financial", large_financial),
    )
    _check_applies("turnover", turnover < 50, asset_class, "corporate")
    _check_applies("large_financial", large, asset_class, "corporate", "bank")
    size_relief = 0.04 * (50 - np.clip(turnover, 5, 50)) / 45
    return result((correlation_curve(pd, asset_class) - size_relief) * np.where(large, 1.25, 1))


@by_label
def irb_maturity_adjustment(
    pd: ArrayLike, maturity: ArrayLike = 2.5, *, maturity_floor: ArrayLike = True
) -> Result:
    """(1 + (M − 2.5) b) / (1 − 1.5 b), where b = (0.11852 − 0.05478 log pd)².

    The maturity M, in years, is held within 1 and 5; without `maturity_floor`, within one day and
    5. The formula has a pole at a PD of 2.93e-6, which a sovereign can reach, so below 1e-5 it
    keeps its value there. No other floor applies.

    Parameters
    ----------
    pd : array_like
        The probability of default.
    maturity : array_like, default 2.5
        In years. It has no effect on the three retail classes.
    maturity_floor : array_like of bool, default True
        False for short-term exposures that are exempt from the floor of one year.

    Returns
    -------
    float or ndarray
        The factor by which K is multiplied.

    Examples
    --------
    >>> print(round(cb.formulas.irb_maturity_adjustment(0.01, 5), 4))
    1.6928
    """
    pd, maturity, floored = broadcast(
        pd=fraction("pd", pd),
        maturity=positive("maturity", maturity, zero=True),
        maturity_floor=flag("maturity_floor", maturity_floor),
    )
    maturity = np.clip(maturity, np.where(floored, 1, 1 / 365), 5)
    slope = (0.11852 - 0.05478 * np.log(np.maximum(pd, 1e-5))) ** 2
    return result((1 + (maturity - 2.5) * slope) / (1 - 1.5 * slope))


@by_label
def irb_capital(
    pd: ArrayLike,
    lgd: ArrayLike,
    asset_class: str,
    *,
    maturity: ArrayLike = 2.5,
    turnover: ArrayLike | None = None,
    framework: str = "basel3",
    large_financial: ArrayLike = False,
    revolver: ArrayLike = False,
    best_estimate: ArrayLike | None = None,
    maturity_floor: ArrayLike = True,
) -> Result:
    """The capital requirement K, as a fraction of exposure.

    K = lgd · (99.9% default rate − pd) · maturity adjustment, at the floored PD. Under
    `"basel2"` it includes the scaling factor of 1.06, so the risk weight is always 12.5 K.

    Parameters
    ----------
    pd : array_like
        The one-year PD. A PD of 1 marks a defaulted exposure, for which K = max(0, lgd −
        best_estimate).
    lgd : array_like
        The downturn LGD.
    asset_class : str
        "corporate", "sovereign", "bank", "hvcre", "residential_mortgage", "qualifying_revolving" or
        "other_retail".
    maturity : array_like, default 2.5
        In years. It has no effect on the three retail classes.
    turnover : array_like, optional
        A corporate's annual sales in millions of euros. Under 50 makes it an SME.
    framework : {"basel3", "basel2"}, default "basel3"
        The version of Basel's rules.
    large_financial : array_like of bool, default False
        A large or unregulated financial institution.
    revolver : array_like of bool, default False
        A qualifying revolving exposure that is not repaid in full each month. Basel III floors its
        PD at 0.10%.
    best_estimate : array_like, optional
        The expected loss on a defaulted exposure. By default it is `lgd`.
    maturity_floor : array_like of bool, default True
        False for short-term exposures that are exempt from the floor of one year.

    Returns
    -------
    float or ndarray
        K, as a fraction of exposure.

    Examples
    --------
    >>> print(round(cb.formulas.irb_capital(0.01, 0.45, "corporate"), 4))
    0.0739
    """
    rho = irb_correlation(
        pd,
        asset_class,
        turnover=turnover,
        framework=framework,
        large_financial=large_financial,
        revolver=revolver,
    )
    pd, rho, lgd, maturity, best_estimate = broadcast(
        pd=floored_pd(pd, asset_class, framework=framework, revolver=revolver),
        correlation=np.asarray(rho),
        lgd=fraction("lgd", lgd),
        maturity=positive("maturity", maturity, zero=True),
        best_estimate=fraction("best_estimate", lgd if best_estimate is None else best_estimate),
    )
    performing = lgd * (vasicek_quantile(CONFIDENCE, pd, rho) - pd)
    if not _ASSET_CLASSES[asset_class].retail:
        performing = performing * irb_maturity_adjustment(
            pd, maturity, maturity_floor=maturity_floor
        )
    capital = np.maximum(np.where(pd == 1, lgd - best_estimate, performing), 0)
    return result(_FRAMEWORKS[framework].scaling * capital)


@by_label
def irb_risk_weight(
    pd: ArrayLike,
    lgd: ArrayLike,
    asset_class: str,
    *,
    maturity: ArrayLike = 2.5,
    turnover: ArrayLike | None = None,
    framework: str = "basel3",
    large_financial: ArrayLike = False,
    revolver: ArrayLike = False,
    best_estimate: ArrayLike | None = None,
    maturity_floor: ArrayLike = True,
) -> Result:
    """The risk weight as a fraction (1 is 100%): 12.5 times `irb_capital`, with its arguments.

    Parameters
    ----------
    pd : array_like
        The one-year PD. A PD of 1 marks a defaulted exposure, for which K = max(0, lgd −
        best_estimate).
    lgd : array_like
        The downturn LGD.
    asset_class : str
        "corporate", "sovereign", "bank", "hvcre", "residential_mortgage", "qualifying_revolving" or
        "other_retail".
    maturity : array_like, default 2.5
        In years. It has no effect on the three retail classes.
    turnover : array_like, optional
        A corporate's annual sales in millions of euros. Under 50 makes it an SME.
    framework : {"basel3", "basel2"}, default "basel3"
        The version of Basel's rules.
    large_financial : array_like of bool, default False
        A large or unregulated financial institution.
    revolver : array_like of bool, default False
        A qualifying revolving exposure that is not repaid in full each month. Basel III floors its
        PD at 0.10%.
    best_estimate : array_like, optional
        The expected loss on a defaulted exposure. By default it is `lgd`.
    maturity_floor : array_like of bool, default True
        False for short-term exposures that are exempt from the floor of one year.

    Returns
    -------
    float or ndarray
        The risk weight.

    Examples
    --------
    >>> print(round(cb.formulas.irb_risk_weight(0.01, 0.45, "corporate"), 4))
    0.9232
    """
    return 12.5 * irb_capital(
        pd,
        lgd,
        asset_class,
        maturity=maturity,
        turnover=turnover,
        framework=framework,
        large_financial=large_financial,
        revolver=revolver,
        best_estimate=best_estimate,
        maturity_floor=maturity_floor,
    )


def floored_pd(
    pd: ArrayLike, asset_class: str, *, framework: str = "basel3", revolver: ArrayLike = False
) -> Array:
    """The PD that enters the formulas. Sovereigns have no floor."""
    check_choice("asset class", asset_class, ASSET_CLASSES)
    check_choice("framework", framework, FRAMEWORKS)
    pd, revolver = broadcast(pd=fraction("pd", pd), revolver=flag("revolver", revolver))
    _check_applies("revolver", revolver, asset_class, "qualifying_revolving")
    if asset_class == "sovereign":
        return pd
    rules = _FRAMEWORKS[framework]
    return np.maximum(pd, np.where(revolver, rules.revolver_pd_floor, rules.pd_floor))


def correlation_curve(pd: Array, asset_class: str) -> Array:
    """The class's correlation with no floor or adjustment.

    It moves between its two ends with the weight (1 − exp(−decay · pd)) / (1 − exp(−decay)).
    """
    curve = _ASSET_CLASSES[asset_class]
    weight = np.expm1(-curve.decay * pd) / np.expm1(-curve.decay)
    return curve.rho_at_zero + (curve.rho_at_one - curve.rho_at_zero) * weight


def _check_applies(option: str, used: ArrayLike, asset_class: str, *classes: str) -> None:
    if np.any(used) and asset_class not in classes:
        raise DataError(
            f"{option} applies to {' and '.join(classes)} exposures, not to {asset_class}. "
            "Leave it out, or change the asset class."
        )
