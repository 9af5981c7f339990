"""Files and frames in, one checked xarray Dataset out.

The Dataset and its checks are in `dataset`. `files` turns a source into a `Table` of raw cells,
which `tables` can parse. `layouts` guesses where the data lies in an untidy table, and can be
passed by. `columns` finds each column's role and unit. `histories` and `loans` make the results.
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
