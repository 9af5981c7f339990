"""Bootstrap refits, in blocks whose seeds do not depend on who runs them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from creditbayes.classical.history import History
from creditbayes.errors import DataError, check_count
from creditbayes.numerics.checks import Array
from creditbayes.runtime.parallel import run_all
from creditbayes.runtime.threads import blocks, map_threads

#: Rows of (ρ, θ, each bucket's PD) for so many resamples; ρ is NaN where a fit failed.
type Refit = Callable[[int, np.random.Generator], Array]
#: The same rows for samples that weight a history's periods.
type Estimator = Callable[[History, Array], Array]

_FEWEST, _MOST = 20, 1_000_000


def check_bootstrap(count: Any, seed: Any) -> None:
    """Refuse bad settings before any time is spent."""
    if 0 < check_count("bootstrap", count, 0, _MOST) < _FEWEST:
        raise DataError(f"{count} resamples are too few for an interval. Use 1,000 or so, or 0.")
    if seed is not None:
        check_count("seed", seed, 0, 2**128 - 1)


def resampled(
    estimator: Estimator, history: History, count: int, rng: np.random.Generator
) -> Array:
    """The estimates from resamples of whole periods, which keep the buckets' dependence."""
    weights = history.resample(count, rng)
    usable = history.informative(weights)
    rows = np.full((count, 2 + len(history.buckets)), np.nan)
    if usable.any():
        rows[usable] = estimator(history, weights[usable])
    return rows


def run(
    refit: Refit,
    count: int,
    seed: int | None,
    client: Any,
    *,
    block: int = 250,
    processes: bool = False,
) -> Array | None:
    """`count` refits: on the `client` if there is one, else in local `processes` or threads."""
    if not count:
        return None
    parts = blocks(count, block)
    seeds = np.random.SeedSequence(seed).spawn(len(parts))
    tasks = [
        (part.stop - part.start, np.random.default_rng(own))
        for part, own in zip(parts, seeds, strict=True)
    ]
    if client is None and not processes:
        return np.vstack(map_threads(lambda task: refit(*task), tasks))
    done = {}
    for key, rows in run_all(refit, dict(enumerate(tasks)), client):
        if isinstance(rows, Exception):  # A fit that fails gives NaN, so this is a lost worker.
            raise rows
        done[key] = rows
    return np.vstack([done[key] for key in sorted(done)])
