"""A book's losses along a scenario, period by period."""

from dataclasses import dataclass, replace
from itertools import combinations
from math import comb
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy  # Loads `scipy.optimize`, which is slow, on first use.

from creditbayes.data.dataset import bucket_rates, pooled_rate
from creditbayes.data.wording import percent
from creditbayes.errors import DataError
from creditbayes.models.base import draw_count
from creditbayes.projection.paths import PathBlock, Projection, run_off
from creditbayes.projection.shocks import Sobol, evenly
from creditbayes.projection.tail import WORK
from creditbayes.risk.book.book import Book

_PER_DRAW = 8
_MOST_DRAWS = 2**12
_FEWEST_DRAWS = 2**7
_MOST_DRIVERS = 6  # Each doubles the runs that share out a loss.
_MULTIPLES = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 10)


@dataclass(frozen=True)
class Losses:
    """A granular book, from `gap` periods after the data. It runs off unless `constant`."""

    book: Book
    gap: int
    constant: bool
    seed: int
    effort: float = 1.0

    def by_period(self, projection: Projection) -> tuple[pd.DataFrame, list[str]]:
        """Each figure's mean and 90% interval, and the notes on the paths."""
        paths, notes = self._paths(projection)
        table = pd.DataFrame(
            {name: values.mean(axis=0) for name, values in paths.items()},
            pd.Index(projection.periods[self.gap :], name="period"),
        )
        for name in reversed(paths):
            table[f"{name}_low"], table[f"{name}_high"] = np.quantile(paths[name], [0.05, 0.95], 0)
        return table, notes

    def total(self, projection: Projection) -> float:
        """The expected cumulative loss; for a stock, the loss at the last date."""
        name = "loss" if self.book.fit.calendar.is_stock else "cumulative_loss"
        return float(self._paths(projection)[0][name][:, -1].mean())

    def _paths(self, projection: Projection) -> tuple[dict[str, np.ndarray], list[str]]:
        cost = projection.path_cost * self.book.severity.cost * self.book.severity.levels[0]
        draws = max(self.effort * min(WORK / (cost * _PER_DRAW), _MOST_DRAWS), _FEWEST_DRAWS)
        rows = evenly(draw_count(projection.draws), 2 ** int(np.log2(draws)))
        run = projection.run(Sobol(rows, _PER_DRAW, self.seed), self._figures)
        paths = {k: np.concatenate([block[k] for block in run.results]) for k in run.results[0]}
        return {k: values.reshape(-1, values.shape[-1]) for k, values in paths.items()}, run.notes

    def _figures(self, block: PathBlock) -> dict[str, np.ndarray]:
        rates, severity = np.broadcast_arrays(
            block.paths.default_rate, self.book.loss_on_default(block)
        )
        rates = rates[:, :, self.gap :]
        losses = self._losses(rates, severity[:, :, self.gap :])
        return {"default_rate": rates @ self.book.exposure, **losses}

    def _losses(self, rates: np.ndarray, severity: np.ndarray) -> dict[str, np.ndarray]:
        """From rates that end with the axes period and bucket."""
        calendar = self.book.fit.calendar
        shares = rates * calendar.rate_scale
        if not (self.constant or calendar.is_stock):
            shares = run_off(shares)
        loss = np.sum(shares * severity, axis=-1)
        cumulative = np.nan * loss if calendar.is_stock else loss.cumsum(axis=-1)
        return {"loss": loss, "cumulative_loss": cumulative}

    # The history, on the same book.

    def history(self) -> pd.Series:
        """Its default rate by period."""
        data = self.book.fit.data
        return pd.Series(self._past_rates() @ self.book.exposure, data["period"].values)

    def worst_episode(self, length: int, lgd: np.ndarray) -> pd.DataFrame | None:
        """The history's run of periods with the highest loss; None if it has no run so long.

        `lgd` serves where the LGD is the model's own.
        """
        rates = self._past_rates()
        if len(rates) < length:
            return None
        runs = np.lib.stride_tricks.sliding_window_view(rates, length, axis=0).swapaxes(1, 2)
        figures = self._losses(
            runs, self.book.total(self.book.share * self.book.severity.mean(lgd))
        )
        totals = figures["loss"].sum(axis=1)
        if np.isnan(totals).all():
            return None
        at = int(np.nanargmax(totals))
        rate = self.history().iloc[at : at + length].rename_axis("period")
        return pd.DataFrame({"default_rate": rate, **{k: v[at] for k, v in figures.items()}})

    def _past_rates(self) -> np.ndarray:
        """By period and the book's buckets. Loans with their own PDs take the pooled rate."""
        data = self.book.fit.data
        rates = pooled_rate(data)[:, None] if self.book.own_pds else bucket_rates(data)
        return np.where(self.book.exposure > 0, rates, 0)

    # Between two scenarios.

    def contributions(self, reference: Projection, scenario: Projection) -> dict[str, float]:
        """Shapley's shares of the gap in their `total`, for each series that either one sets."""
        names = list(dict.fromkeys(k for p in (scenario, reference) for g in p.given() for k in g))
        if len(names) > _MOST_DRIVERS:
            return {}

        def value(taken: tuple[str, ...]) -> float:
            levels, changes = (
                {k: v for k, v in theirs.items() if k not in taken}
                | {k: v for k, v in ours.items() if k in taken}
                for theirs, ours in zip(reference.given(), scenario.given(), strict=True)
            )
            is_whole = len(taken) in (0, len(names))
            return (self if is_whole else self._quicker()).total(
                scenario.with_given(levels, changes)
            )

        count = len(names)
        values = {frozenset(c): value(c) for k in range(count + 1) for c in combinations(names, k)}
        return {
            name: sum(
                (values[others | {name}] - before) / (count * comb(count - 1, len(others)))
                for others, before in values.items()
                if name not in others
            )
            for name in names
        }

    def _quicker(self) -> Self:
        return replace(self, effort=1 / 4)

    def multiple(self, reference: Projection, scenario: Projection, loss: float) -> float:
        """The least multiple of the scenario's gap from the reference whose `total` is `loss`."""
        start, end = _alike(reference, scenario)

        def shortfall(multiple: float) -> float:
            levels, changes = (
                {name: path + multiple * (theirs[name] - path) for name, path in ours.items()}
                for ours, theirs in zip(start, end, strict=True)
            )
            return loss - self.total(scenario.with_given(levels, changes))

        left = {0.0: shortfall(0)}
        if left[0] <= 0:
            raise DataError(
                f"The first scenario already loses {percent(loss - left[0])}. Give a higher loss."
            )
        most = _while_positive(start[0], end[0], scenario)
        for multiple in [*(m for m in _MULTIPLES if m < most), most]:
            if (found := shortfall(multiple)) <= 0:
                return float(scipy.optimize.brentq(shortfall, max(left), multiple, xtol=1e-4))
            left[multiple] = found
        raise DataError(
            f"No multiple of this scenario up to {most:.3g} reaches a loss of {percent(loss)}. The "
            f"most is {percent(loss - min(left.values()))}."
        )


type _Given = tuple[dict[str, np.ndarray], dict[str, np.ndarray]]


def _alike(one: Projection, other: Projection) -> tuple[_Given, _Given]:
    """Their levels and changes, under the same names. A missing level is the central path."""
    levels = dict.fromkeys([*one.given()[0], *other.given()[0]])
    changes = [name for p in (one, other) for name in p.given()[1] if name not in levels]
    nothing = np.zeros(len(one.periods))

    def filled(projection: Projection) -> _Given:
        own_levels, own_changes = projection.given()
        central: dict[str, Any] = projection.central_paths() | own_levels
        if missing := [name for name in levels if name not in central]:
            raise DataError(f"Only one of the two scenarios sets {missing[0]}. Set it in both.")
        return {k: central[k] for k in levels}, {k: own_changes.get(k, nothing) for k in changes}

    return filled(one), filled(other)


def _while_positive(
    start: dict[str, np.ndarray], end: dict[str, np.ndarray], projection: Projection
) -> float:
    """The largest multiple that is tried. A price index must not reach 0."""
    most = float(_MULTIPLES[-1])
    for name in projection.indices & start.keys():
        steepest = np.nanmax(1 - end[name] / start[name])
        most = min(most, 0.99 / steepest) if steepest > 0 else most
    return most
