"""`Copula`: what ties the main shocks of a combined fit's portfolios together."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from creditbayes.models import Draws
from creditbayes.numerics.copula import square_root, t_scores

CORRELATIONS = ("correlation", "long_run_correlation")
"""Of the main shocks: in forecasts from today, and in the first period through the cycle."""
LONG_RUN_ORDER = "long_run_order"
"""By portfolio, the positions of its draws that belong together through the cycle."""


@dataclass(frozen=True)
class Copula:
    """Student's t with `tail_df`, or a normal one. `draws` has the `CORRELATIONS`.

    A portfolio's main shock times its sign is high in good times.
    """

    draws: Draws
    signs: list[float]
    tail_df: float | None

    @property
    def shock_count(self) -> int:
        """One for each portfolio, and one for the t's common scale."""
        return len(self.signs) + (self.tail_df is not None)

    @cached_property
    def is_perfect(self) -> bool:
        """Whether every correlation is 1."""
        return all((self.draws[name] == 1).all() for name in CORRELATIONS)

    @cached_property
    def _roots(self) -> list[np.ndarray]:
        return [square_root(self.draws[name]) for name in CORRELATIONS]

    def main_shocks(self, rows: np.ndarray, shocks: np.ndarray, *, long_run: bool) -> np.ndarray:
        """Each portfolio's, from independent `shocks` (draw, path, period, shock) at some draws."""
        count = len(self.signs)
        today, stationary = (root[rows] for root in self._roots)
        normals = shocks[..., :count]
        main = (normals.reshape(len(rows), -1, count) @ today).reshape(normals.shape)
        if long_run:
            main[:, :, 0] = normals[:, :, 0] @ stationary
        if self.tail_df is not None:
            main = t_scores(main, shocks[..., count, None], self.tail_df)
        return main * self.signs

    def plug_in(self) -> Self:
        """At the mean of the correlation matrices, which is one too. Their median need not be."""
        means = {name: self.draws[name].mean(axis=0, keepdims=True) for name in CORRELATIONS}
        return replace(self, draws=means)

    def undiversified(self) -> Self:
        """With every correlation at 1."""
        return replace(self, draws={name: np.ones_like(self.draws[name]) for name in CORRELATIONS})

    def __str__(self) -> str:
        if self.tail_df is None:
            return "normal copula"
        return f"t copula with {self.tail_df:g} degrees of freedom"
