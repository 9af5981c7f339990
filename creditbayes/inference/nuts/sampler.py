"""Running nutpie's NUTS on a compiled density."""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import nutpie
import pyarrow
from nutpie.compile_pymc import CompiledPyMCModel

from creditbayes.errors import DataError
from creditbayes.inference.nuts.density import Density
from creditbayes.inference.nuts.replay import copier_address
from creditbayes.inference.nuts.settings import STATISTICS, TUNE, Sample, nutpie_options, wait_for


def can_start(density: Density) -> bool:
    """Whether the density is finite at any of a few starting points."""
    points = np.array([_first_point(density, seed) for seed in range(100)])
    return any(np.isfinite(density.at(point[None])[0][0]) for point in points)


def _first_point(density: Density, seed: int) -> np.ndarray:
    return density.start + np.random.default_rng(seed).uniform(-1, 1, len(density.start))


def sample(
    density: Density,
    draws: int,
    chains: int,
    seed: int,
    on_progress: Callable[[float], None],
    acceptance: float = 0.8,
    tune: int = TUNE,
    adaptation: str = "diag",
) -> Sample:
    """Draws of the model's variables, and the sampler's statistics."""
    size = len(density.start)
    if not can_start(density):
        raise DataError(
            "The model gives this data no probability at any starting point. Check that the "
            "fixed parameters and the priors allow the data."
        )
    compiled = CompiledPyMCModel(
        dims={},
        compiled_logp_func=density,
        compiled_expand_func=SimpleNamespace(address=copier_address()),
        initial_point_func=partial(_first_point, density),
        shared_data={},
        shared_var_keys={},
        user_data=density.table,
        n_expanded=size,
        shape_info=(["position"], None, [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={"position": (size,)},
        _coords={},
    )

    def report(states: list[Any]) -> None:
        on_progress(sum(state.finished_draws for state in states) / (chains * (tune + draws)))

    options = nutpie_options(draws, chains, seed, acceptance, tune, adaptation)
    running = nutpie.sample(compiled, progress_callback=report, return_raw_trace=True, **options)
    positions, statistics = wait_for(running).get_arrow_trace()
    flat = [_column(batch, "position").reshape(-1, size)[tune:] for batch in positions]
    by_chain = {
        name: np.array([_column(batch, name)[tune:] for batch in statistics]) for name in STATISTICS
    }
    return density.variables(np.concatenate(flat), np.random.default_rng([seed, 1])), by_chain


def _column(batch: Any, name: str) -> np.ndarray:
    column = pyarrow.array(batch.column(name))
    return (column.flatten() if hasattr(column, "flatten") else column).to_numpy(False)
