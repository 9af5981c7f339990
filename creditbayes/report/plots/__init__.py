"""Plots of fits, losses, capital and backtests.

Each but `trace` draws on `ax`, or on a new pyplot figure, and returns the Axes. The values drawn
are fractions, and the ticks show them as percentages. A plot that does not apply raises
`DataError`.
"""

from creditbayes.report.plots.losses import answer, capital_walk, loss_tail
from creditbayes.report.plots.movements import movement
from creditbayes.report.plots.parameters import correlation, pd_by_bucket
from creditbayes.report.plots.scenarios import stress
from creditbayes.report.plots.sectors import portfolios, sector_correlation, sector_shares
from creditbayes.report.plots.timelines import backtest, factor, history, lifetime_pd
from creditbayes.report.plots.traces import trace

__all__ = [
    "answer",
    "backtest",
    "capital_walk",
    "correlation",
    "factor",
    "history",
    "lifetime_pd",
    "loss_tail",
    "movement",
    "pd_by_bucket",
    "portfolios",
    "sector_correlation",
    "sector_shares",
    "stress",
    "trace",
]
