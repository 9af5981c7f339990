"""Rates that never change, which leave the asset correlation with no posterior."""

import numpy as np
import xarray as xr

from creditbayes.data.dataset import is_counted
from creditbayes.data.wording import listed
from creditbayes.errors import DataError
from creditbayes.models.base import Model
from creditbayes.models.latent.base import LatentModel
from creditbayes.models.preparation import bucket_labels, never_changes
from creditbayes.priors import Placed

_BEYOND_POOLING = 6  # So many repeats in one sector outweigh the wide prior on rho_sd.


def check_rates_vary(model: Model, data: xr.Dataset) -> None:
    """Refuse to estimate ρ from such rates, unless its prior keeps it off 0.

    Each rate after the first multiplies the likelihood by 1/√ρ, which has no bound.
    """
    if not isinstance(model, LatentModel) or is_counted(data):
        return
    rates = data["default_rate"].values.reshape(data.sizes["period"], -1)
    is_steady = never_changes(rates)
    repeats = is_steady * (np.sum(~np.isnan(rates), axis=0) - 1)
    placed = model.placed(data)
    rho = placed["rho" if "rho" in placed else "rho_mean"]
    if "rho" in placed or is_steady.all():
        is_hopeless = rho.free and _power_near_zero(rho) <= repeats.max() / 2 + 1e-6
    else:
        is_hopeless = placed["rho_sd"].free and repeats.max() >= _BEYOND_POOLING
    if is_hopeless and is_steady.any():
        where = (
            f" in {listed(np.array(bucket_labels(data))[is_steady])}" if len(repeats) > 1 else ""
        )
        raise DataError(
            f"default_rate never changes{where}, so it shows no asset correlation and cannot be "
            "fitted. Check that the column holds each period's observed rate, and not a PD or an "
            "average. If it does, give the cohort's size with obligors=, or fix rho."
        )


def _power_near_zero(parameter: Placed) -> float:
    """The k for which the prior's mass below a small x is about xᵏ."""
    logs = np.array([-90.0, -70.0])
    with np.errstate(all="ignore"):
        low, high = parameter.log_prior(np.multiply.outer(np.exp(logs), np.ones(parameter.shape)))
    return 1 + (high - low) / np.ptp(logs) / np.prod(parameter.shape) if low > -np.inf else np.inf
