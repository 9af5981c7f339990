"""The chance of default in each year ahead, averaged over the paths of the cycle."""

from typing import NamedTuple

import numpy as np

from creditbayes.errors import DataError, check_count
from creditbayes.inference.result import FittedModel
from creditbayes.models.base import draw_count
from creditbayes.projection.paths import PathBlock, Projection
from creditbayes.projection.request import project
from creditbayes.projection.scenario import ScenarioSource
from creditbayes.projection.shocks import Sobol
from creditbayes.projection.tail import WORK
from creditbayes.risk.book.book import Book
from creditbayes.risk.curves.migration import Migration, TransitionSource
from creditbayes.runtime import limits

_PATHS_FOR_ONE_DRAW = 128
_NO_MIGRATION = (
    "No transition matrix was given, so loans stay in their grade. That suits pools, but it "
    "understates a good grade's PD over several years, often by more than half."
)


class Curves(NamedTuple):
    """By draw, period and today's bucket: the chance of default, and that times a moving LGD."""

    marginal: np.ndarray
    lost: np.ndarray
    notes: list[str]


def project_years(fit: FittedModel, years: int, scenario: ScenarioSource | None) -> Projection:
    """The projection of new defaults over whole years."""
    calendar = fit.calendar
    if calendar.is_stock:
        raise DataError(
            "These rates are a stock of delinquent loans. The same loans stay in it from one "
            "date to the next, so it gives no lifetime PD. Fit a history of new defaults."
        )
    calendar.check_year()
    check_count("years", years, 1, limits.HORIZON // calendar.per_year)
    return project(fit, years * calendar.per_year, True, scenario, open_ended=True)


def default_curves(
    projection: Projection,
    transitions: TransitionSource,
    book: Book | None,
    seed: int,
    runs: int = 1,
) -> Curves:
    """The curves along a projection, by the `book`'s pools. So many `runs` share the work."""
    fit = projection.fit
    migration = None if transitions is None else Migration.of(fit, transitions)
    bucket = book.pool_bucket if book else np.arange(len(fit.buckets))
    runs *= book.severity.cost * book.severity.levels[0] if book else 1
    cost = runs * projection.path_cost * (migration.size if migration else 1)
    paths = 2 ** int(np.clip(np.log2(2 * WORK / cost), 13, 18))
    rows = np.linspace(0, draw_count(fit.draws) - 1, paths // _PATHS_FOR_ONE_DRAW).round()

    def means(block: PathBlock) -> np.ndarray:
        shares = migration.default_shares(block) if migration else block.default_shares
        shares = (shares * np.ones(len(fit.buckets)))[..., bucket]
        lost = shares * book.severity.along(block)[0] if book else shares
        return np.stack(np.broadcast_arrays(shares.mean(axis=1), lost.mean(axis=1)))

    run = projection.run(Sobol(rows.astype(int), _PATHS_FOR_ONE_DRAW, seed), means)
    curves = np.concatenate(run.results, axis=1)
    # A fit with given parameters has no posterior, though it may hold samples of today's state.
    starts = np.flatnonzero(np.diff(rows, prepend=-1)) if fit.sampled else np.zeros(1, dtype=int)
    groups = np.diff(starts, append=len(rows))
    marginal, lost = np.add.reduceat(curves, starts, axis=1) / groups[:, None, None]
    return Curves(
        marginal, lost, [*run.notes, *(migration.notes if migration else [_NO_MIGRATION])]
    )
