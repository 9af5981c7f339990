"""The entry points for default histories."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from creditbayes.data.bundled import example
from creditbayes.data.dataset import checked
from creditbayes.data.history import to_dataset


def read(
    source: Any, columns: Any = None, units: Any = None, basis: Any = None, obligors: Any = None
) -> xr.Dataset:
    """Read a clean table."""
    if isinstance(source, xr.Dataset):
        return checked(source)
    if isinstance(source, str) and source.startswith("example:"):
        return example(source.removeprefix("example:"))
    names = {theirs: ours for ours, theirs in (columns or {}).items()}
    if isinstance(source, pd.Series):
        source = source.to_frame("default_rate")
    if isinstance(source, pd.DataFrame):
        return to_dataset(source.rename(columns=names), basis)
    data = to_dataset(pd.read_csv(source).rename(columns=names), basis)
    return data.assign_attrs(source=Path(source).name)
