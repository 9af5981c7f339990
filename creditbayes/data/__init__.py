"""Files and frames in, one checked xarray Dataset out.

`files` turns a source into a `Table` of raw cells. `tables` brings that to long form, identifies
and parses its columns, and places its rows on the grid of periods.
"""

from creditbayes.data.bundled import example
from creditbayes.data.dataset import future_periods, pooled_rate
from creditbayes.data.portfolio import read_portfolio
from creditbayes.data.reading import read
from creditbayes.data.scenario import read_scenario
from creditbayes.data.segments import read_segments
from creditbayes.data.summary import describe
from creditbayes.data.transitions import read_transitions
from creditbayes.data.years import yearly

__all__ = [
    "describe",
    "example",
    "future_periods",
    "pooled_rate",
    "read",
    "read_portfolio",
    "read_scenario",
    "read_segments",
    "read_transitions",
    "yearly",
]
