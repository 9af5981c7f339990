"""The chance of default in each step ahead, averaged over the paths of the cycle."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from creditbayes.errors import DataError, check_count
from creditbayes.numerics.monte_carlo import in_batches
from creditbayes.projection.paths import PathBlock
from creditbayes.projection.project import Scenarios
from creditbayes.projection.shocks import Sobol
from creditbayes.projection.tail import WORK
from creditbayes.risk.book.book import Book
from creditbayes.risk.curves.migration import Migration, TransitionSource
from creditbayes.risk.request import Request
from creditbayes.runtime import limits

_PATHS_FOR_ONE_DRAW = 128
_NO_MIGRATION = (
    "No transition matrix was given, so loans stay in their grade. That suits pools, but it "
    "understates a good grade's PD over several years, often by more than half."
)


class Curves(NamedTuple):
    """By draw, step and pool at the start: the chance of default, and that times a moving LGD.

    `deviations` are those of the mean of `lost`, `in_batches`.
    """

    marginal: np.ndarray
    lost: np.ndarray
    deviations: np.ndarray


def over_years(book: Book, years: int, scenarios: Scenarios) -> Request:
    """The request for new defaults over whole years."""
    calendar = book.bank.calendar
    if calendar.is_stock:
        raise DataError(
            "These rates are a stock of delinquent loans. The same loans stay in it from one "
            "date to the next, so it gives no lifetime PD. Fit a history of new defaults."
        )
    calendar.check_year()
    check_count("years", years, 1, limits.HORIZON // calendar.per_year)
    return Request.of(book, scenarios, years * calendar.per_year, open_ended=True)


def default_curves(
    request: Request, transitions: TransitionSource, seed: int
) -> tuple[dict[Hashable, Curves], list[str]]:
    """The curves under each scenario, and the notes on them."""
    book = request.book
    migration = None if transitions is None else Migration.of(book, transitions)
    cost = request.path_cost * (migration.size if migration else 1)
    paths = 2 ** int(np.clip(np.log2(2 * WORK / cost), 13, 18))
    rows = np.linspace(0, request.projection.draw_count - 1, paths // _PATHS_FOR_ONE_DRAW).round()
    # A fit with given parameters has no posterior, though it may hold samples of today's state.
    starts = np.flatnonzero(np.diff(rows, prepend=-1)) if book.bank.sampled else np.zeros(1, int)
    groups = np.diff(starts, append=len(rows))

    def means(block: PathBlock) -> np.ndarray:
        shares = migration.default_shares(block) if migration else block.default_shares
        shares = (shares * np.ones(len(book.template)))[..., book.pool_bucket]
        lost = shares * book.severity.along(block)[0]
        return np.stack([shares.mean(axis=1), lost.mean(axis=1)])

    shocks = Sobol(rows.astype(int), _PATHS_FOR_ONE_DRAW, seed)
    curves = {}
    notes = {}
    for name, projection in request.projections.items():
        run = projection.run(shocks, means)
        by_group = np.concatenate(run.results, axis=1)
        marginal, lost = np.add.reduceat(by_group, starts, axis=1) / groups[:, None, None]
        deviations = in_batches(by_group[1] - by_group[1].mean(axis=0)) / len(rows)
        curves[name] = Curves(marginal, lost, deviations)
        notes[name] = run.notes
    return curves, [*request.notes(notes), *(migration.notes if migration else [_NO_MIGRATION])]
