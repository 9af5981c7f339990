"""Moves along one rating scale, on the paths of the cycle."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from creditbayes.errors import DataError
from creditbayes.projection.paths import PathBlock
from creditbayes.risk.book.book import Book

type Scale = dict[str, int]


@dataclass(frozen=True)
class Moves:
    """Moves among live grades that shift with the factor (Belkin, Suchower and Forest, 1998).

    `edges` has Φ⁻¹ of the average chance of each grade or worse, default included, by starting
    grade. `buckets` has those of the book's `portfolio` by class of PD, and by grade in that order.
    """

    portfolio: str
    edges: np.ndarray
    buckets: np.ndarray

    @classmethod
    def of(cls, book: Book, portfolio: str, scale: Scale, matrix: pd.DataFrame) -> Self:
        or_worse = np.cumsum(matrix.to_numpy()[:, ::-1], axis=1)[:, ::-1]
        edges = ndtri(np.where(or_worse > 1 - 1e-12, 1, or_worse))
        buckets = [np.flatnonzero(book.template == scale[grade]) for grade in matrix.index]
        return cls(portfolio, edges, np.column_stack(buckets))

    def default_shares(self, block: PathBlock) -> np.ndarray:
        """The chance of default in each step, by bucket at the start.

        A grade's PD already allows for moves within a year, so loans move once in twelve months.
        """
        timeline = block.projection.timeline
        rates = in_each_bucket(block, block.paths.default_rate)[..., self.buckets]
        push, spread = self._factor(block)
        shares = np.empty_like(rates)
        alive = np.eye(len(self.edges))  # From the grade at the start to the current one.
        in_the_year = []
        for t, length in enumerate(timeline.lengths):
            surviving = (1 - rates[:, :, t]) ** length
            shares[:, :, t] = (alive @ (1 - surviving)[..., None])[..., 0]
            alive = alive * surviving[..., None, :]
            in_the_year.append(length * self._matrix(push[:, :, t], spread[:, :, t]))
            if len(in_the_year) == len(timeline.delays):
                alive = alive @ np.sum(in_the_year, axis=0)
                in_the_year = []
        return shares

    def _factor(self, block: PathBlock) -> tuple[np.ndarray, np.ndarray]:
        """√ρ y and √(1 − ρ), by starting grade. Every class of PD has the same."""
        projection = block.projection
        paths = block.own[self.portfolio]
        model = projection.members[self.portfolio].fit.model
        rho = model.asset_correlation(block.draws(self.portfolio))
        if paths.factor is None or rho is None:
            raise DataError(
                "Transitions need a model whose forecast gives its factor, in Vasicek's sense."
            )
        columns = projection.bank.columns[self.portfolio]
        shape = (*paths.default_rate.shape[:3], columns.stop - columns.start)
        push, spread = (
            np.broadcast_to(values, shape)[..., self.buckets[:1] - columns.start, None]
            for values in (
                np.sqrt(rho)[:, None, None] * paths.factor,
                np.sqrt(1 - rho)[:, None, None],
            )
        )
        return push, spread

    def _matrix(self, push: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """From each grade to each, among the loans that survive."""
        moves = -np.diff(ndtr((self.edges - push) / spread), axis=-1)
        moves += 1e-300 * np.eye(len(self.edges))
        return moves / moves.sum(axis=-1, keepdims=True)


def in_each_bucket(block: PathBlock, values: np.ndarray) -> np.ndarray:
    return np.broadcast_to(values, (*values.shape[:-1], len(block.projection.bank.buckets)))
