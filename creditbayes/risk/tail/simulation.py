"""Weighted paths of a book's loss, most of them in its tail."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from creditbayes.numerics.copula import same_ranks
from creditbayes.projection.paths import PathBlock, Projection, Run
from creditbayes.projection.shocks import Stratified
from creditbayes.projection.tail import WORK, sized, toward_tail
from creditbayes.risk.book.book import Book
from creditbayes.risk.book.borrowers import Borrowers
from creditbayes.risk.request import Request
from creditbayes.runtime.threads import blocks, map_threads

_MOST_PATHS = 2**19
_FEWEST_PATHS = 2**14
_PATHS_ON_A_LINE = 2**17  # For one draw and one shock, where the strata leave hardly any noise.
_REPLICATES_ON_A_LINE = 4
# A finite book simulates this many single defaults, or more, up to a cap, to reach _BOOK_PATHS.
_DEFAULTS = 2.5e8
_MOST_DEFAULTS = 8e9
_BOOK_PATHS = 250_000


@dataclass(frozen=True)
class Simulation:
    """Paths shaped (draw, replicate, stratum). Replicates repeat a draw's strata independently."""

    request: Request
    shocks: Stratified
    borrowers: Borrowers | None
    seed: int

    @classmethod
    def plan(cls, request: Request, seed: int, effort: float = 1) -> Self:
        """Find the direction of large losses, and spend this share of the usual work on paths."""
        projection = request.projection
        book = request.book
        groups = len(book.pool_bucket) if book.finite else 0  # Each has a draw on every path.
        paths = WORK / (request.path_cost + groups)
        pilot = toward_tail(projection, lambda block: _fine(book, block).sum(axis=-1), paths, seed)
        borrowers = Borrowers(book) if book.finite else None
        if borrowers:
            run = projection.run(pilot, lambda block: block.default_shares[0].sum(axis=1))
            defaults = 1 + borrowers.defaults(np.concatenate(run.results)[:, book.pool_bucket])
            paths = min(paths, max(_DEFAULTS / defaults, _BOOK_PATHS), _MOST_DEFAULTS / defaults)
        paths = int(max(effort * min(paths, _MOST_PATHS), _FEWEST_PATHS))
        shocks = sized(replace(pilot, seed=seed + 1), projection, paths, per_draw=8)
        if len(pilot.direction) == projection.draw_count == 1 and not borrowers:
            strata = min(paths, _PATHS_ON_A_LINE) // _REPLICATES_ON_A_LINE
            shocks = replace(
                shocks, rows=shocks.rows[..., :_REPLICATES_ON_A_LINE], per_group=strata
            )
        return cls(request, shocks, borrowers, seed)

    @property
    def projection(self) -> Projection:
        return self.request.projection

    @property
    def book(self) -> Book:
        return self.request.book

    def with_paths_per_draw(self, least: int) -> Self:
        """As many paths, on fewer draws if that is needed."""
        count, replicates, strata = self.shocks.shape
        if replicates * strata >= least:
            return self
        shocks = sized(self.shocks, self.projection, count * replicates * strata, least)
        return replace(self, shocks=shocks)

    @cached_property
    def by_bucket(self) -> np.ndarray:
        """Each path's loss by bucket, as a fraction of the whole portfolio."""
        losses = np.concatenate(self._run.results).reshape(self.weight.size, -1)
        for name, source in self._sources.items():
            own = self.book.bank.columns[name]
            losses[:, own] = losses[source, own]
        return losses.reshape(*self.shocks.shape, -1)

    @cached_property
    def _sources(self) -> dict[str, np.ndarray]:
        """At a correlation of 1, the path whose loss each portfolio takes on each path.

        One portfolio's worst losses come from its worst draws, and another's from the worst shocks.
        Tying draws and shocks would so leave some diversification. Ranking the losses leaves none.
        """
        book = self.book
        is_uncertain = self.projection.draw_count > 1
        if not (is_uncertain and self.projection.moves_as_one) or book.has_shared_borrowers:
            return {}
        run = self.projection.run(self.shocks, lambda block: book.by_portfolio(_fine(book, block)))
        losses = np.concatenate(run.results).reshape(run.weight.size, -1)
        return dict(zip(book.bank.columns, same_ranks(losses, run.weight.ravel()), strict=True))

    @cached_property
    def loss(self) -> np.ndarray:
        """Each path's loss."""
        return np.einsum("...b->...", self.by_bucket)  # Much faster than sum, on a short axis.

    @property
    def weight(self) -> np.ndarray:
        """Each path's probability."""
        return self._run.weight.reshape(self.shocks.shape)

    @property
    def notes(self) -> list[str]:
        return self.request.notes({None: self._run.notes})

    def by_loan(self, weight: np.ndarray) -> np.ndarray:
        """Each loan's loss summed over the paths with these weights, by running them again."""
        if not self._sources:
            return self._by_loan(weight)
        losses = np.zeros_like(self.book.share)
        for name, _, is_own, _ in self.book.portfolios():
            of_sources = np.bincount(self._sources[name], weight, len(weight))
            losses[is_own] = self._by_loan(of_sources)[is_own]
        return losses

    def _by_loan(self, weight: np.ndarray) -> np.ndarray:
        assert self.borrowers
        by_group = weight.reshape(-1, self.shocks.per_group)

        def again(groups: slice) -> np.ndarray:
            return self._finite(self.projection.block(self.shocks, groups), by_group[groups])[1]

        wanted = [
            groups for groups in self.projection.blocks(self.shocks) if by_group[groups].any()
        ]
        total = sum(sum(map_threads(again, wanted[some])) for some in blocks(len(wanted), 8))
        return (
            self.borrowers.pooled(np.asarray(total)) if wanted else np.zeros_like(self.book.share)
        )

    @cached_property
    def _run(self) -> Run[np.ndarray]:
        if not self.borrowers:
            return self.projection.run(self.shocks, partial(_fine, self.book))
        return self.projection.run(
            self.shocks, lambda b: self._finite(b, np.zeros_like(b.weight))[0]
        )

    def _finite(self, block: PathBlock, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        assert self.borrowers
        shares = block.default_shares[..., self.book.pool_bucket]
        lgd, dispersion = np.broadcast_arrays(*self.book.severity.along(block))
        losses, by_holding = self.borrowers.run(shares, lgd, dispersion, weight, block.rng)
        return self.book.over_pools(losses), by_holding


def _fine(book: Book, block: PathBlock) -> np.ndarray:
    """An infinitely granular portfolio's loss by group, path and bucket."""
    return np.einsum("dptb,dptb->dpb", block.default_shares, book.loss_on_default(block))
