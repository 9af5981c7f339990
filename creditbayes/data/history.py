"""A table to a Dataset."""

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data.dataset import ONLY_BUCKET, checked
from creditbayes.errors import DataError


def to_dataset(frame: pd.DataFrame, basis: str | None) -> xr.Dataset:
    if "period" not in frame:
        frame = frame.rename_axis("period").reset_index()
    keys = [name for name in ("period", "bucket") if name in frame]
    if frame.empty or frame.duplicated(keys).any():
        raise DataError("The table is empty or has duplicate rows.")
    by_period = frame.drop(columns=["bucket", "obligors"], errors="ignore")
    data = by_period.groupby("period").mean().astype(float).to_xarray()
    data["period"] = np.array(data["period"].values.tolist())
    if "obligors" in frame:
        frame = frame.assign(
            bucket=frame["bucket"].astype(str) if "bucket" in frame else ONLY_BUCKET
        )
        buckets = list(frame["bucket"].unique())
        data = data.assign_coords(bucket=buckets)
        for name in ("defaults", "obligors"):
            panel = frame.pivot(index="period", columns="bucket", values=name)[buckets]
            data[name] = ("period", "bucket"), panel.to_numpy(float)
    return checked(data.assign_attrs(basis=basis or "unknown"))
