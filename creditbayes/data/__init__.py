"""Files and frames in, one checked xarray Dataset out.

A source becomes a `Table` of raw cells (`sources`, with `text_files`, `workbooks` and `layout`),
is brought to long form (`wide`), has its columns identified (`names`, `roles`) and parsed
(`numbers`, `units`, `dates`), and is placed on the grid of periods (`rows`, `history`).
"""

from creditbayes.data.bundled import example
from creditbayes.data.dataset import future_periods, pooled_rate
from creditbayes.data.portfolio import read_portfolio
from creditbayes.data.reading import read
from creditbayes.data.scenario import read_scenario
from creditbayes.data.segments import read_segments
from creditbayes.data.summary import describe

__all__ = [
    "describe",
    "example",
    "future_periods",
    "pooled_rate",
    "read",
    "read_portfolio",
    "read_scenario",
    "read_segments",
]
