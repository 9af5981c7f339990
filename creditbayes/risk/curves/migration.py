"""Rating migration along the paths of the cycle."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from creditbayes.data import doubts, matrices
from creditbayes.data.files.sources import Tabular
from creditbayes.data.options import Options
from creditbayes.data.transitions import read_matrix
from creditbayes.errors import DataError, notes_in
from creditbayes.inference.bank import Bank
from creditbayes.projection.paths import PathBlock
from creditbayes.risk.book.book import Book
from creditbayes.risk.book.placement import rating_scales

type TransitionSource = Tabular | ArrayLike | None


@dataclass(frozen=True)
class Migration:
    """Moves among live grades that shift with the factor (Belkin, Suchower and Forest, 1998).

    `edges` has Φ⁻¹ of the average chance of each grade or worse, default included, by starting
    grade. Each of the `scales` has a book's buckets by class of PD, and by grade in that order.
    """

    edges: np.ndarray
    scales: list[np.ndarray]
    notes: list[str]

    @classmethod
    def of(cls, book: Book, source: TransitionSource) -> Self:
        fit = book.origin
        if not fit.calendar.is_yearly:
            raise DataError("A transition matrix is yearly, so it needs a fit to yearly(data).")
        if fit.asset_correlation is None:
            raise DataError(f"Transitions need an asset correlation, which {fit.name} lacks.")
        scales = rating_scales(fit)
        scales = [scale for scale in scales if len(scale) > 1] or scales  # A pool has no grades.
        if any(set(scale) != set(scales[0]) for scale in scales):
            raise DataError("A transition matrix needs the same grades in every sector of the fit.")
        matrix, notes = _checked(fit, source, scales)
        grades = matrix.index
        or_worse = np.cumsum(matrix.to_numpy()[:, ::-1], axis=1)[:, ::-1]
        edges = ndtri(np.where(or_worse > 1 - 1e-12, 1, or_worse))
        notes.append(
            "Each year's chance of default is the model's; the matrix gives the other moves."
        )
        buckets = [
            np.column_stack([np.flatnonzero(book.template == scale[grade]) for grade in grades])
            for scale in scales
        ]
        return cls(edges, [own for own in buckets if own.size], notes)

    @property
    def size(self) -> int:
        return len(self.edges)

    def default_shares(self, block: PathBlock) -> np.ndarray:
        """The chance of default in each step, by bucket at the start.

        A grade's PD already allows for moves within a year, so loans move once in twelve months.
        """
        projection = block.projection
        timeline = projection.timeline
        paths = block.paths
        rho = projection.bank.side_by_side(
            member.fit.model.asset_correlation(block.draws(name))
            for name, member in projection.members.items()
        )
        if paths.factor is None or rho is None:
            raise DataError(
                "Transitions need a model whose forecast gives its factor, in Vasicek's sense."
            )
        shape = paths.default_rate.shape
        rho = rho[:, None, None]
        push = np.broadcast_to(np.sqrt(rho) * paths.factor, shape)
        spread = np.broadcast_to(np.sqrt(1 - rho), shape)
        shares = block.default_shares * np.ones(shape)
        for scale in self.scales:
            alive = np.eye(self.size)  # From the grade at the start to the current one.
            in_the_year = []
            for t, length in enumerate(timeline.lengths):
                surviving = (1 - paths.default_rate[:, :, t, scale]) ** length
                shares[:, :, t, scale] = (alive @ (1 - surviving)[..., None])[..., 0]
                alive = alive * surviving[..., None, :]
                own = (x[:, :, t, scale[:1], None] for x in (push, spread))
                in_the_year.append(length * self._moves(*own))
                if len(in_the_year) == len(timeline.delays):
                    alive = alive @ np.sum(in_the_year, axis=0)
                    in_the_year = []
        return shares

    def _moves(self, push: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """From each grade to each, among the loans that survive."""
        moves = -np.diff(ndtr((self.edges - push) / spread), axis=-1) + 1e-300 * np.eye(self.size)
        return moves / moves.sum(axis=-1, keepdims=True)


def _checked(
    fit: Bank, source: Tabular | ArrayLike, scales: list[dict[str, int]]
) -> tuple[pd.DataFrame, list[str]]:
    """The matrix, best first, and its notes, with a doubt if it is unlike the fit."""
    grades = list(scales[0])
    earlier = source.attrs if isinstance(source, pd.DataFrame) and "years" in source.attrs else {}
    with doubts.through("read_transitions"):
        matrix = read_matrix(source, Options(bare=True), grades, years=1 if earlier else None)
    matrix.attrs |= earlier
    if fit.long_run_pd is None:
        return matrix, notes_in(matrix.attrs)
    by_bucket = fit.long_run_pd.mean(axis=0)
    pds = pd.Series({grade: np.mean([by_bucket[s[grade]] for s in scales]) for grade in grades})
    order = earlier.get("order") or matrices.best_first(matrix, pds)
    notes = [*notes_in(matrix.attrs), f"The grades migrate along {', '.join(order)}, best first."]
    return matrices.in_order(matrix, order), [*notes, *matrices.unlike(matrix, pds)]
