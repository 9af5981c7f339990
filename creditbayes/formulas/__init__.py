"""Credit risk formulas on arrays, with no PyMC.

They broadcast like NumPy's functions, return a number for numbers, and raise `DataError` on bad
input. Rates are fractions, `rho` is the asset correlation, and a high factor means good times.
Series, DataFrames and DataArrays are matched by label. The result is a plain array, in the order of
the first labelled argument. Plain arrays must be in that order too.

A `pd` or `rho` of 0 or 1 gives the limit. But `implied_factor` refuses those, and `tasche_charge`
and `frye_jacobs_lgd` need `rho` below 1.
"""

from creditbayes.formulas.basel import (
    irb_capital,
    irb_correlation,
    irb_maturity_adjustment,
    irb_risk_weight,
)
from creditbayes.formulas.cohort import CohortBook
from creditbayes.formulas.pool import pool_cdf, pool_pmf, pool_quantile, pool_sf
from creditbayes.formulas.proxies import foreclosure_lgd
from creditbayes.formulas.recovery import frye_collateral_lgd, frye_jacobs_lgd, pykhtin_lgd
from creditbayes.formulas.tasche import tasche_charge
from creditbayes.formulas.vasicek import (
    asset_correlation,
    conditional_pd,
    default_correlation,
    implied_factor,
    vasicek_cdf,
    vasicek_expected_shortfall,
    vasicek_logpdf,
    vasicek_pdf,
    vasicek_quantile,
)

__all__ = [
    "CohortBook",
    "asset_correlation",
    "conditional_pd",
    "default_correlation",
    "foreclosure_lgd",
    "frye_collateral_lgd",
    "frye_jacobs_lgd",
    "implied_factor",
    "irb_capital",
    "irb_correlation",
    "irb_maturity_adjustment",
    "irb_risk_weight",
    "pool_cdf",
    "pool_pmf",
    "pool_quantile",
    "pool_sf",
    "pykhtin_lgd",
    "tasche_charge",
    "vasicek_cdf",
    "vasicek_expected_shortfall",
    "vasicek_logpdf",
    "vasicek_pdf",
    "vasicek_quantile",
]
