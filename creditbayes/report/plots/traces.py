"""The chains of the main parameters, drawn by ArviZ."""

import math
from typing import Any

import numpy as np
import xarray as xr

from creditbayes.errors import DataError
from creditbayes.inference.result import unpack
from creditbayes.runtime.late import late

az = late("arviz")

_MOST_PANELS = 24
_COLUMNS = 3
_PANEL_INCHES = (4.0, 1.8)


def trace(fit: xr.DataTree, **options: Any) -> Any:
    """Draw ArviZ's trace plot of the main parameters.

    Latent states and fixed parameters are left out. So are the longest vectors, if there would be
    over 24 panels.

    Parameters
    ----------
    fit : DataTree
        A fit.
    **options : optional
        For `az.plot_trace`. `var_names` chooses other variables.

    Returns
    -------
    PlotCollection
        ArviZ's plot, with its `savefig`.

    Examples
    --------
    >>> fit = cb.fit(cb.SingleFactor(), "example:simulated_grades", seed=1)
    >>> cb.plots.trace(fit).savefig("trace.png")
    """
    parts = unpack(fit)
    if not parts.sampled:
        raise DataError("The parameters were given, so there are no chains to plot. Use fit.")
    runs = parts.tree
    if not runs["posterior"].dataset.get_index("chain").is_unique:  # Runs have been joined.
        runs = runs.map_over_datasets(lambda group: _numbered(group, parts.chains))
    names = options.pop("var_names", None)
    if names is not None:
        return az.plot_trace(runs, var_names=names, **options)
    model = parts.model
    essentials = [name for name in model.essentials() if name in parts.draws]
    sizes = {
        name: parts.draws[name][0].size
        for name in essentials
        if name not in model.either[1:] and np.ptp(parts.draws[name], axis=0).any()
    }
    while len(sizes) > 1 and sum(sizes.values()) > _MOST_PANELS:
        del sizes[max(sizes, key=sizes.__getitem__)]
    panels = sum(sizes.values())
    if not panels:
        raise DataError("No parameter varies in this fit. Name a latent state with var_names.")
    columns = min(_COLUMNS, panels)
    size = columns * _PANEL_INCHES[0], 0.5 + math.ceil(panels / columns) * _PANEL_INCHES[1]
    if options.get("backend", az.rcParams["plot.backend"]) == "matplotlib":
        options = {"figure_kwargs": {"figsize": size, "layout": "constrained"}} | options
    with az.rc_context({"plot.max_subplots": None}):
        return az.plot_trace(runs, var_names=list(sizes), **({"col_wrap": columns} | options))


def _numbered(group: xr.Dataset, chains: int) -> xr.Dataset:
    return group.assign_coords(chain=range(chains)) if group.sizes.get("chain") == chains else group
