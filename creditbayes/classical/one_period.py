"""Tests of each bucket's PD against one period's defaults."""

import numpy as np
import pandas
from scipy.special import betainc, betaincc

from creditbayes.classical.inputs import ByBucket, by_bucket, cohorts
from creditbayes.formulas.pool import pool_cdf, pool_sf
from creditbayes.numerics.checks import fraction


def pd_tests(
    obligors: ByBucket, defaults: ByBucket, pd: ByBucket, *, rho: ByBucket | None = None
) -> pandas.DataFrame:
    """The p-values of a given PD, by bucket and test, for k defaults among n obligors.

        test                   p_too_low                        p_too_high
        binomial               P(k or more), independent        P(k or fewer)
        jeffreys               BetaCDF(pd; k + ½, n − k + ½)    its complement
        correlated_binomial    P(k or more), at `rho`           P(k or fewer)

    A small `p_too_low` says that the PD is too low. `p_two_sided` is twice the smaller of the two.
    The correlated test is made only if `rho` is given. Each argument is a number, a list, or a
    dict or Series by bucket. A bucket without obligors has NaN.

    Parameters
    ----------
    obligors : int, list or mapping
        The number of obligors, by bucket.
    defaults : int, list or mapping
        The number of defaults, by bucket.
    pd : float, list or mapping
        The PD to test, by bucket.
    rho : float, list or mapping, optional
        The asset correlation, for the correlated test.

    Returns
    -------
    DataFrame
        The p-values by bucket and test.

    Examples
    --------
    >>> table = cb.classical.pd_tests(1000, 30, 0.02, rho=0.1)
    """
    buckets, n, k = cohorts(obligors, defaults)
    pd = fraction("pd", by_bucket("pd", pd, buckets), zero=False, one=False)
    tails = {
        "binomial": (pool_sf(k - 1, n, pd, 0), pool_cdf(k, n, pd, 0)),
        "jeffreys": (betainc(k + 0.5, n - k + 0.5, pd), betaincc(k + 0.5, n - k + 0.5, pd)),
    }
    if rho is not None:
        rho = fraction("rho", by_bucket("rho", rho, buckets, shared=True))
        tails["correlated_binomial"] = pool_sf(k - 1, n, pd, rho), pool_cdf(k, n, pd, rho)
    low, high = np.where(n > 0, list(tails.values()), np.nan).transpose(1, 2, 0).reshape(2, -1)
    return pandas.DataFrame(
        {
            "obligors": np.repeat(n, len(tails)).astype(int),
            "defaults": np.repeat(k, len(tails)).astype(int),
            "pd": np.repeat(pd, len(tails)),
            "p_too_low": low,
            "p_too_high": high,
            "p_two_sided": np.minimum(2 * np.minimum(low, high), 1),
        },
        pandas.MultiIndex.from_product([buckets, list(tails)], names=["bucket", "test"]),
    )
