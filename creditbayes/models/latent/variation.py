"""Rates that never change, which leave the asset correlation with no posterior."""

import numpy as np
import xarray as xr

from creditbayes.data.dataset import is_counted
from creditbayes.errors import DataError
from creditbayes.models.base import Model
from creditbayes.models.latent.base import LatentModel
from creditbayes.priors import Placed

_ROUNDING = 1e-9


def check_rates_vary(model: Model, data: xr.Dataset) -> None:
    """Refuse to estimate ρ from such rates, unless its prior keeps it off 0.

    Each rate after the first multiplies the likelihood by 1/√ρ, which has no bound.
    """
    if not isinstance(model, LatentModel) or is_counted(data):
        return
    rates = data["default_rate"].values
    highest = np.nanmax(rates, axis=0)
    if np.any(highest - np.nanmin(rates, axis=0) > _ROUNDING * highest):
        return
    placed = model.placed(data)
    rho = placed["rho" if "rho" in placed else "rho_mean"]
    repeats = np.sum(~np.isnan(rates)) - highest.size
    if rho.free and _power_near_zero(rho) <= repeats / 2 + 1e-6:
        raise DataError(
            "default_rate never changes, so it shows no asset correlation and cannot be fitted. "
            "Check that the column holds each period's observed rate, and not a PD or an average. "
            "If it does, give the cohort's size with obligors=, or fix rho."
        )


def _power_near_zero(parameter: Placed) -> float:
    """The k for which the prior's mass below a small x is about xᵏ."""
    levels = np.multiply.outer([1e-12, 1e-10], np.ones(parameter.shape))
    low, high = parameter.quantile(levels)
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.log(100) / np.log(high / low), posinf=np.inf).min())
