"""Which kind of observation a history is."""

import xarray as xr

from creditbayes.data.dataset import has_bucket_rates, is_counted
from creditbayes.models.parts.counts import Counts
from creditbayes.models.parts.observation import Observation
from creditbayes.models.parts.rates import BucketRates, Rates


def observation(data: xr.Dataset) -> Observation:
    """The default history in the data."""
    if is_counted(data):
        return Counts(data)
    return BucketRates(data) if has_bucket_rates(data) else Rates(data)
