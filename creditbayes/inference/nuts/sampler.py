"""Running nutpie's NUTS on a compiled density."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import nutpie
import pyarrow
from nutpie.compile_pymc import CompiledPyMCModel

from creditbayes.errors import DataError
from creditbayes.inference.nuts.compiler import Density, copier_address
from creditbayes.runtime.threads import cores

TUNE = 500
_STATISTICS = ("diverging", "depth", "maxdepth_reached", "n_steps", "step_size", "energy", "logp")


def sample(
    density: Density,
    draws: int,
    chains: int,
    seed: int,
    on_progress: Callable[[float], None],
    acceptance: float = 0.8,
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The model's variables with chains end to end, and the statistics by chain and draw."""
    size = len(density.start)

    def first_point(chain_seed: int) -> np.ndarray:
        return density.start + np.random.default_rng(chain_seed).uniform(-1, 1, size)

    if not np.isfinite(density.at(np.array([first_point(i) for i in range(20)]))[0]).any():
        raise DataError(
            "The model gives this data no probability at any starting point. Check that the "
            "fixed parameters and the priors allow the data."
        )
    compiled = CompiledPyMCModel(
        dims={},
        compiled_logp_func=density,
        compiled_expand_func=SimpleNamespace(address=copier_address()),
        initial_point_func=first_point,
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
        on_progress(sum(state.finished_draws for state in states) / (chains * (TUNE + draws)))

    running = nutpie.sample(
        compiled,
        draws=draws,
        tune=TUNE,
        chains=chains,
        cores=min(chains, cores()),
        seed=seed,
        target_accept=acceptance,
        progress_bar=False,
        progress_callback=report,
        return_raw_trace=True,
        blocking=False,  # A blocking call would return a part of the draws after an interrupt.
    )
    try:
        positions, statistics = running.wait().get_arrow_trace()
    except BaseException:
        running.cancel()
        raise
    flat = [_column(batch, "position").reshape(-1, size)[TUNE:] for batch in positions]
    by_chain = {
        name: np.array([_column(batch, name)[TUNE:] for batch in statistics])
        for name in _STATISTICS
    }
    return density.variables(np.concatenate(flat), np.random.default_rng([seed, 1])), by_chain


def _column(batch: Any, name: str) -> np.ndarray:
    column = pyarrow.array(batch.column(name))
    return (column.flatten() if hasattr(column, "flatten") else column).to_numpy(False)
