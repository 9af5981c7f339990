"""A model's parameters one number at a time, under the names that ArviZ shows."""

from itertools import product

import numpy as np
import xarray as xr

from creditbayes.models.base import Model
from creditbayes.models.draws import Draws

MEANINGS = {
    "rho": "asset correlation",
    "pd": "long-run PD",
    "share": "share of the common shock",
    "theta": "persistence of the cycle",
    "momentum": "how far a move carries on",
    "season": "added to the probit",
    "gh_lambda": "family of the shocks",
    "gh_zeta": "thinness of the shocks' tails",
    "gh_skew": "skew of the shocks",
    "base_sd": "scale of default shocks",
    "arch": "volatility clustering",
    "factor_correlation": "link of LGD to defaults",
}
"""What a report prints beside a parameter's name."""


def scalars(model: Model, draws: Draws, data: xr.Dataset) -> dict[str, np.ndarray]:
    """The draws of each element of the model's `essentials`, such as "pd[BBB]"."""
    coords = model.coords(data)
    columns = {}
    for name, parameter in model.essentials().items():
        values = draws[name].reshape(len(draws[name]), -1).T
        for labels, column in zip(
            product(*(coords[d] for d in parameter.dims)), values, strict=True
        ):
            columns[f"{name}[{', '.join(map(str, labels))}]" if labels else name] = column
    return columns
