"""A book's losses along a scenario, period by period."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditbayes.data.calendar import Calendar
from creditbayes.projection.paths import PathBlock, Projection, Run
from creditbayes.projection.shocks import Sobol, evenly
from creditbayes.projection.tail import WORK
from creditbayes.projection.timeline import Timeline
from creditbayes.risk.request import Request

_PER_DRAW = 8
_MOST_DRAWS = 2**12
_FEWEST_DRAWS = 2**7


def total_column(calendar: Calendar) -> str:
    """The column whose last value sums a scenario up."""
    return "loss" if calendar.is_stock else "cumulative_loss"


class Figures(NamedTuple):
    """By path, period and part of the book, as shares of the whole exposure."""

    default_rate: np.ndarray
    loss: np.ndarray


@dataclass(frozen=True)
class Losses:
    """Those of a granular book. It runs off unless `constant`."""

    request: Request
    constant: bool
    seed: int

    @property
    def is_stock(self) -> bool:
        return self.request.timeline.calendar.is_stock

    def run[T](
        self, projection: Projection, reduce: Callable[[Figures], T], effort: float = 1
    ) -> Run[T]:
        """`reduce` of equally likely paths by bucket, with this share of the usual work."""
        draws = effort * min(WORK / (self.request.path_cost * _PER_DRAW), _MOST_DRAWS)
        rows = evenly(projection.draw_count, 2 ** int(np.log2(max(draws, _FEWEST_DRAWS))))

        def of_block(block: PathBlock) -> T:
            severity = self.request.book.loss_on_default(block)
            found = self.figures(projection.timeline, block.paths.default_rate, severity)
            return reduce(Figures(*(part.reshape(-1, *part.shape[2:]) for part in found)))

        return projection.run(Sobol(rows, _PER_DRAW, self.seed), of_block)

    def paths(self, projection: Projection) -> tuple[Figures, list[str]]:
        """By portfolio, and the notes on them."""
        by_portfolio = self.request.book.by_portfolio
        run = self.run(projection, lambda found: Figures(*map(by_portfolio, found)))
        return Figures(*map(np.concatenate, zip(*run.results, strict=True))), run.notes

    def figures(
        self, timeline: Timeline, rates: np.ndarray, loss_on_default: np.ndarray
    ) -> Figures:
        """By bucket, from rates that end with the axes step and bucket."""
        book = self.request.book
        rates = rates * np.ones(len(book.template))
        pooled = timeline.mean_by_period(rates * book.exposure, axis=-2)
        shares = rates if self.is_stock else timeline.default_shares(rates, replaced=self.constant)
        by_period = timeline.mean_by_period if self.is_stock else timeline.by_period
        return Figures(pooled, by_period(shares * loss_on_default, axis=-2))

    def in_all(self, loss: np.ndarray) -> np.ndarray:
        """The last `running_total`, of losses by path, period and part."""
        return loss[:, -1] if self.is_stock else loss.sum(axis=1)

    def running_total(self, loss: np.ndarray) -> np.ndarray:
        """The cumulative loss along a last axis of periods. A stock's is the loss at each date."""
        return loss if self.is_stock else loss.cumsum(axis=-1)

    def total(self, projection: Projection, effort: float = 1) -> float:
        """The mean `running_total` at the end."""
        run = self.run(projection, lambda found: self.in_all(found.loss).sum(axis=1), effort)
        return float(np.concatenate(run.results).mean())

    def series(self, figures: Figures) -> dict[str, np.ndarray]:
        """The whole book's columns of a stress test."""
        rate, loss = (values.sum(axis=-1) for values in figures)
        cumulative = np.full_like(loss, np.nan) if self.is_stock else loss.cumsum(axis=-1)
        return {"default_rate": rate, "loss": loss, "cumulative_loss": cumulative}

    def table(self, projection: Projection, figures: Figures) -> pd.DataFrame:
        """Each of the `series` by period, with its mean and its 90% interval."""
        series = self.series(figures)
        table = pd.DataFrame(
            {name: values.mean(axis=0) for name, values in series.items()},
            pd.Index(self.request.timeline.counted, name="period"),
        )
        if (alone := projection.by_calendar()) is not projection:
            by_period = self.series(self.paths(alone)[0])
            series = by_period | {"cumulative_loss": series["cumulative_loss"]}
        for name in reversed(series):
            table[f"{name}_low"], table[f"{name}_high"] = np.quantile(series[name], [0.05, 0.95], 0)
        return table
