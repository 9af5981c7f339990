import numpy as np
from closed_forms import collateral_lgd
from scipy.special import log_ndtr, ndtr

from creditbayes.numerics.cover import collateral_cover


def test_the_cover_gives_back_the_lgd_or_is_rejected_at_any_sd():
    sds = np.r_[1e-300, 1e-30, np.geomspace(1e-8, 1e4, 49), 1e9, 1e300]
    lgd, sd = (axis.ravel() for axis in np.meshgrid([1e-4, 0.03, 0.3, 0.7, 0.9999], sds))
    cover = collateral_cover(lgd, sd)[0]
    found = np.isfinite(cover)
    assert found[(sd > 1e-9) & (sd < 50)].all()
    lgd, sd, cover = lgd[found], sd[found], cover[found]
    again = ndtr(-cover / sd) - np.exp(cover + sd**2 / 2 + log_ndtr(-cover / sd - sd))
    np.testing.assert_allclose(again, lgd, rtol=1e-6)
    usual = (sd > 0.01) & (sd < 3)
    np.testing.assert_allclose(collateral_lgd(cover[usual], sd[usual]), lgd[usual], rtol=1e-6)
