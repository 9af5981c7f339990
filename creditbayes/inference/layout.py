"""A fit's record of its own labels, dimensions and draws, as it was made."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.models.specification import from_json
from creditbayes.runtime.memory import key_of

STATE_SAMPLE = "state_sample"
"""The dimension along which a fit with given parameters holds the spread of a latent state."""
SAMPLE = ("chain", "draw")
ANY_SAMPLE = (*SAMPLE, STATE_SAMPLE)

type Record = dict[str, Any]
"""Some variables' `dims`, and the `labels` of those as text."""


def is_prior(fit: xr.DataTree) -> bool:
    """Whether `sample_prior` made it."""
    return "prior_only" in fit.attrs


def draws_group(fit: xr.DataTree) -> str:
    """The group that its figures come from."""
    return "prior" if is_prior(fit) else "posterior"


def stamped(fit: xr.DataTree) -> xr.DataTree:
    """Record a new fit's layout in it, with a hash of the draws that its other groups describe."""
    draws = fit[draws_group(fit)].to_dataset()
    layout = {"data": _data_record(data_of(fit)), "draws": _record(draws), "hash": hash_of(draws)}
    fit.attrs["layout"] = json.dumps(layout)
    return fit


def layout_of(fit: xr.DataTree) -> str:
    """Its record. An earlier release's fit has none, so its data's labels and its model's serve."""
    if "layout" in fit.attrs:
        return fit.attrs["layout"]
    data = by_date(data_of(fit).transpose("period", ..., missing_dims="ignore"))
    coords = {} if "portfolios" in fit.attrs else from_json(fit.attrs["model"]).coords(data)
    draws = fit[draws_group(fit)].to_dataset()
    records = {"data": _data_record(data), "draws": _record(by_date(draws))}
    known = {dim: list(map(str, labels)) for dim, labels in coords.items()}
    known |= records["data"]["labels"]
    if not data.data_vars:  # It was saved with only the last states.
        known.pop("period", None)
    labels = records["draws"]["labels"]
    labels |= {dim: known[dim] for dim in labels if dim in known}
    return json.dumps(records)


def data_of(fit: xr.DataTree) -> xr.Dataset:
    """The history that a fit holds."""
    data = fit["constant_data"].to_dataset()
    if "observed_data" in fit.children:
        data = data.assign(fit["observed_data"].to_dataset().data_vars)
    return data


def _record(group: xr.Dataset) -> Record:
    dims = [dim for dim in group.dims if dim not in ANY_SAMPLE]
    return {
        "labels": {dim: texts(group, dim) for dim in dims},
        "dims": {name: [dim for dim in v.dims if dim in dims] for name, v in group.items()},
    }


def _data_record(data: xr.Dataset) -> Record:
    record = _record(data)
    return record | {"totals": totals_of(data, record["labels"].get("bucket", [])).tolist()}


def texts(group: xr.Dataset, dim: Any) -> list[str]:
    """A dimension's labels as the record holds them."""
    return list(map(str, group.get_index(dim)))


def hash_of(draws: xr.Dataset) -> str:
    """It changes with any value, and not with the labels."""
    return key_of(*(np.asarray(draws.variables[name], float) for name in sorted(map(str, draws))))


def totals_of(data: xr.Dataset, buckets: list[str]) -> np.ndarray:
    """The sum of all that the data holds for each of these buckets."""
    totals = pd.Series(0.0, buckets)
    for array in data.values():
        if "bucket" in array.dims:
            table = array.transpose("bucket", ...).values.reshape(array.sizes["bucket"], -1)
            totals += pd.Series(np.nansum(table, axis=1), texts(data, "bucket")).reindex(buckets)
    return totals.to_numpy()


def by_date(group: xr.Dataset) -> xr.Dataset:
    """Periods' labels sort by date, whether they are years or text."""
    for dim, index in group.indexes.items():
        if str(dim).endswith("period") and not index.is_monotonic_increasing:
            group = group.sortby(dim)
    return group
