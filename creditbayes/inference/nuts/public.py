"""The slow route to the same posterior, through public interfaces of PyMC and nutpie alone.

The log density in the sampler's coordinates becomes the one term of a new PyMC model, so this
route converges wherever the fast one does.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from creditbayes.inference.nuts.coordinates import Coordinates
from creditbayes.inference.nuts.settings import STATISTICS, TUNE, Sample, nutpie_options, wait_for


class PublicSampler:
    """Compiles the density as nutpie would any PyMC model's."""

    def __init__(self, space: Coordinates) -> None:
        self._space = space
        flat = pt.concatenate([v.ravel().astype("float64") for v in space.variables.values()])
        with pm.Model(model=None) as model:
            position = pm.Flat("position", shape=len(space.start))
            moved = {space.position: space.position.type.filter_variable(position)}
            branches = [
                graph_replace([space.logp, flat], moved | _constants(branch), strict=False)
                for branch in space.branches
            ]
            logps = pt.stack([logp for logp, _ in branches])
            pm.Potential("density", pt.logsumexp(logps) if len(branches) > 1 else logps[0])
            pm.Deterministic("values", pt.stack([values for _, values in branches]))
            if len(branches) > 1:
                pm.Deterministic("shares", logps)
        self._compiled = nutpie.compile_pymc_model(model, initial_points={"position": space.start})

    def __call__(
        self,
        draws: int,
        chains: int,
        seed: int,
        on_progress: Callable[[float], None],
        acceptance: float,
        tune: int = TUNE,
        adaptation: str = "diag",
    ) -> Sample:
        options = nutpie_options(draws, chains, seed, acceptance, tune, adaptation)
        trace = wait_for(nutpie.sample(self._compiled, save_warmup=False, **options))
        count = draws * chains
        values = trace["posterior"]["values"].values.reshape(count, len(self._space.branches), -1)
        noise = np.random.default_rng([seed, 1]).gumbel(size=values.shape[:2])
        if values.shape[1] > 1:
            noise += trace["posterior"]["shares"].values.reshape(count, -1)
        chosen = values[np.arange(count), noise.argmax(axis=1)]
        statistics = trace["sample_stats"].dataset
        kept = {name: statistics[name].values for name in STATISTICS if name in statistics}
        return self._space.split(chosen), kept


def _constants(branch: dict[Any, np.ndarray]) -> dict[Any, Any]:
    return {old: old.type.filter_variable(pt.constant(new)) for old, new in branch.items()}
