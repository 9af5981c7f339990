"""`save`: a fit goes to its file with the check of its priors, which every figure would repeat."""

import xarray as xr

from creditbayes.diagnostics.sensitivity import prior_check
from creditbayes.inference.alterations import check_fit
from creditbayes.inference.bank import unpack_bank
from creditbayes.inference.storage import with_verdict, without_data, write
from creditbayes.notes import held
from creditbayes.runtime.files import PathLike


def save(fit: xr.DataTree, path: PathLike, *, include_data: bool = True) -> None:
    """Write a fit to a netCDF file, which ArviZ also opens. A failure leaves any earlier file.

    Parameters
    ----------
    fit : DataTree
        A fit from `fit`, `fix` or `load`.
    path : path
        The file.
    include_data : bool, default True
        False leaves out the history, the covariates, the likelihood and the factor's path. The
        factor's last value stays, for forecasts, and under momentum the one before it too.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> cb.save(fit, "fit.nc")
    """
    check_fit(fit, or_prior=True)
    if not include_data:
        fit = without_data(fit)
    try:
        with held(Warning):
            parts = unpack_bank(fit, or_prior=True)
            if any(own.has_other_draws for own in parts.portfolios.values()):
                fit = with_verdict(fit, parts.problems)
            results = prior_check(parts)
    except Exception:  # The fit must not be lost. Whatever needs the check will meet the error.
        results = {}
    write(fit, path, results)
