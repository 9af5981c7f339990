"""Files and frames in, one checked xarray Dataset out."""

from creditbayes.data.bundled import example
from creditbayes.data.dataset import future_periods, pooled_rate
from creditbayes.data.reading import read
from creditbayes.data.summary import describe

__all__ = ["describe", "example", "future_periods", "pooled_rate", "read"]
