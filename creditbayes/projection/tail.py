"""Shocks that favour large losses. A pilot run finds the direction in which those lie."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from creditbayes.projection.paths import PathBlock, Projection
from creditbayes.projection.shocks import Stratified, evenly

WORK = 3e7
"""What one run may cost, in the units of `Model.path_cost`."""


def sized(shocks: Stratified, projection: Projection, paths: int, per_draw: int) -> Stratified:
    """The same scheme with about this many paths, on fewer draws if each had under `per_draw`."""
    draws = projection.draw_count
    chains = projection.bank.chains if draws % projection.bank.chains == 0 else 1
    length = min(draws // chains, max(1, paths // (per_draw * chains)))
    rows = np.arange(chains)[:, None] * (draws // chains) + evenly(draws // chains, length)
    rows = np.repeat(rows[..., None], max(2, 64 // rows.size), axis=-1)
    return replace(shocks, rows=rows, per_group=max(2, paths // rows.size))


def toward_tail(
    projection: Projection, loss_of: Callable[[PathBlock], np.ndarray], paths: float, seed: int
) -> Stratified:
    """The pilot for a run of this many `paths`, aimed at the worst 0.3% of `loss_of`."""
    size = projection.shock_count
    shocks = Stratified(np.zeros((1, 1, 1), int), 1, seed, -np.ones(size) / size**0.5)
    shocks = sized(shocks, projection, int(np.clip(paths / 8, 2048, 8192)), per_draw=32)
    for _ in range(2 if size > 1 else 1):
        run = projection.run(shocks, lambda block: (loss_of(block), block.shocks))
        loss, normals = (np.concatenate(part) for part in zip(*run.results, strict=True))
        if np.ptp(loss) == 0:
            break
        order = np.argsort(-loss.ravel())
        weight = run.weight.ravel()
        worst = order[: max(50, int(np.searchsorted(np.cumsum(weight[order]), 0.003)))]
        mean = np.minimum(weight[worst], 1e-4) @ normals.reshape(-1, size)[worst]
        shocks = replace(shocks, direction=mean / np.linalg.norm(mean))
    return shocks
