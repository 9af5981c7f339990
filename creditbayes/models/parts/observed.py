"""Which kind of observation a history is."""

import xarray as xr

from creditbayes.data.dataset import is_counted
from creditbayes.models.parts.counts import Counts
from creditbayes.models.parts.observation import Observation
from creditbayes.models.parts.rates import Rates


def observation(data: xr.Dataset) -> Observation:
    """The default history in the data."""
    return Counts(data) if is_counted(data) else Rates(data)
