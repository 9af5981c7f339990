"""Ways to choose the standard normal shocks behind the paths, and their weights."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from creditbayes.runtime.threads import blocks

_GRID = np.linspace(-7, 9, 3201)
_PROPOSAL = 0.45 * ndtr(_GRID / 1.3) + 0.55 * ndtr((_GRID - 3) / 1.1)
_PROPOSAL = (_PROPOSAL - _PROPOSAL[0]) / (_PROPOSAL[-1] - _PROPOSAL[0])
_BLOCK_VALUES = 2**19


def evenly(count: int, size: int) -> np.ndarray:
    """`size` evenly spaced positions among `count`."""
    return np.linspace(0, count - 1, size).astype(int)


@dataclass(frozen=True)
class Shocks(ABC):
    """Paths in groups of `per_group`, where each group has the posterior draw in `rows`."""

    rows: np.ndarray
    per_group: int
    seed: int

    def blocks(self, values_per_path: int) -> list[slice]:
        """The groups, in blocks that fit in memory. Each block has its own random stream."""
        return blocks(self.rows.size, _BLOCK_VALUES // (self.per_group * values_per_path))

    def block(self, groups: slice, size: int) -> tuple[np.ndarray, np.ndarray, np.random.Generator]:
        """Shocks shaped (group, path, `size`), the paths' weights, and the rest of the stream."""
        rng = np.random.default_rng([self.seed, groups.start])
        shape = (groups.stop - groups.start, self.per_group)
        normals, weight = self._draw(shape, size, rng)
        return normals, np.broadcast_to(weight, shape), rng

    @abstractmethod
    def _draw(
        self, shape: tuple[int, int], size: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray | float]: ...


class Plain(Shocks):
    """Independent paths, all equally likely."""

    @classmethod
    def spread(cls, draws: int, paths: int, seed: int) -> Self:
        """At least this many paths, over evenly spaced draws."""
        count = min(paths, draws)
        return cls(evenly(draws, count), -(-paths // count), seed)

    def _draw(
        self, shape: tuple[int, int], size: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        return rng.standard_normal((*shape, size)), 1.0


class Sobol(Shocks):
    """Evenly spread paths, for means. The numbers of groups and paths are powers of two."""

    def blocks(self, values_per_path: int) -> list[slice]:
        most = max(1, 2 * _BLOCK_VALUES // (self.per_group * values_per_path))
        return blocks(self.rows.size, 2 ** int(np.log2(most)))

    def _draw(
        self, shape: tuple[int, int], size: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        from scipy.stats import qmc  # Slow to import.

        if size > qmc.Sobol.MAXDIM:
            return rng.standard_normal((*shape, size)), 1.0
        points = qmc.Sobol(size, rng=rng).random(shape[0] * shape[1])
        return ndtri(points + 2.0**-31).reshape(*shape, size), 1.0


@dataclass(frozen=True)
class Stratified(Shocks):
    """Importance sampling, for far quantiles. `rows` is shaped (chain, draw, replicate).

    Along `direction` a group's shocks are stratified, with about half of them in the far tail, and
    weighted back. Across it they are plain draws. With one shock, this integrates it.
    """

    direction: np.ndarray

    @property
    def shape(self) -> tuple[int, int, int]:
        """The paths by draw, replicate and stratum."""
        chains, draws, replicates = self.rows.shape
        return chains * draws, replicates, self.per_group

    def blocks(self, values_per_path: int) -> list[slice]:
        most = _BLOCK_VALUES // (self.per_group * values_per_path)
        return blocks(self.rows.size, min(most, self.rows.size // 8))

    def _draw(
        self, shape: tuple[int, int], size: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        levels = (np.arange(self.per_group) + rng.random(shape)) / self.per_group
        cell = np.clip(np.searchsorted(_PROPOSAL, levels) - 1, 0, len(_GRID) - 2)
        slope = (_GRID[1] - _GRID[0]) / np.diff(_PROPOSAL)[cell]
        along = _GRID[cell] + slope * (levels - _PROPOSAL[cell])
        shocks = rng.standard_normal((*shape, size))
        shocks += (along - shocks @ self.direction)[..., None] * self.direction
        return shocks, np.exp(-0.5 * along**2) * slope
