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
from creditbayes.inference.result import FittedModel
from creditbayes.projection.paths import PathBlock
from creditbayes.risk.book.placement import rating_scales

type TransitionSource = Tabular | ArrayLike | None


@dataclass(frozen=True)
class Migration:
    """Moves among live grades that shift with the factor (Belkin, Suchower and Forest, 1998).

    `edges` has Φ⁻¹ of the average chance of each grade or worse, default included, by starting
    grade. Each of the `scales` has the fit's buckets in the matrix's order.
    """

    edges: np.ndarray
    scales: list[list[int]]
    notes: list[str]

    @classmethod
    def of(cls, fit: FittedModel, source: TransitionSource) -> Self:
        if not fit.calendar.is_yearly:
            raise DataError("A transition matrix is yearly, so it needs a fit to yearly(data).")
        if fit.asset_correlation is None:
            raise DataError(f"Transitions need an asset correlation, which {fit.model.name} lacks.")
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
        return cls(edges, [[scale[grade] for grade in grades] for scale in scales], notes)

    @property
    def size(self) -> int:
        return len(self.edges)

    def default_shares(self, block: PathBlock) -> np.ndarray:
        """The chance of default in each year, by today's bucket."""
        paths = block.paths
        rho = block.projection.fit.model.asset_correlation(block.draws)
        if paths.factor is None or rho is None:
            raise DataError("Transitions need a model whose forecast gives its factor.")
        shape = paths.default_rate.shape
        rho = rho[:, None, None]
        push = np.broadcast_to(np.sqrt(rho) * paths.factor, shape)
        spread = np.broadcast_to(np.sqrt(1 - rho), shape)
        shares = block.default_shares * np.ones(shape)
        for scale in self.scales:
            alive = np.eye(self.size)  # From today's grade to the current one.
            for t in range(shape[2]):
                pds = paths.default_rate[:, :, t, scale]
                shares[:, :, t, scale] = (alive @ pds[..., None])[..., 0]
                distance = (self.edges - push[:, :, t, scale, None]) / spread[:, :, t, scale, None]
                moves = -np.diff(ndtr(distance), axis=-1) + 1e-300 * np.eye(self.size)
                alive = alive @ (moves * ((1 - pds) / moves.sum(axis=-1))[..., None])
        return shares


def _checked(
    fit: FittedModel, source: Tabular | ArrayLike, scales: list[dict[str, int]]
) -> tuple[pd.DataFrame, list[str]]:
    """The matrix, best first, and its notes, with a doubt if it is unlike the fit."""
    grades = list(scales[0])
    earlier = source.attrs if isinstance(source, pd.DataFrame) and "years" in source.attrs else {}
    with doubts.through("read_transitions"):
        matrix = read_matrix(source, Options(bare=True), grades, years=1 if earlier else None)
    matrix.attrs |= earlier
    if fit.long_run_pd is None:
        return matrix, notes_in(matrix.attrs)
    by_bucket = fit.long_run_pd.mean(axis=0) * np.ones(len(fit.buckets))
    pds = pd.Series({grade: np.mean([by_bucket[s[grade]] for s in scales]) for grade in grades})
    order = earlier.get("order") or matrices.best_first(matrix, pds)
    notes = [*notes_in(matrix.attrs), f"The grades migrate along {', '.join(order)}, best first."]
    return matrices.in_order(matrix, order), [*notes, *matrices.unlike(matrix, pds)]
