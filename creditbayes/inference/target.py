"""`Target`: a model's posterior, ready to be sampled, and what to try if a run fails."""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from creditbayes.errors import DataError
from creditbayes.inference.convergence import MIN_ESS, Convergence
from creditbayes.inference.nuts.coordinates import coordinates
from creditbayes.inference.nuts.routes import Sampler, is_built_in
from creditbayes.models import Model
from creditbayes.models.base import is_users
from creditbayes.models.from_graph.model import as_written, inherited, lacking
from creditbayes.models.from_graph.source import source_of
from creditbayes.models.graph.geometry import descriptions
from creditbayes.models.graph.settings import own_settings
from creditbayes.runtime.progress import compiling

LONGER = 4
# Smaller steps get past a steep corner. More divergences than this share mean a deeper fault,
# which they might only hide.
_FEW = 0.01
_FEW_IF_PLAIN = 0.05
_PLAIN_ACCEPTANCES = (0.9, 0.99, 0.999)  # At first, after divergences, and then for longer.
_STUCK = 30  # Effective draws.


class Run(NamedTuple):
    """A run has `step` times the draws that it keeps."""

    acceptance: float
    step: int = 1


class Target:
    """For an anchored model on prepared data. It may be `without` the period at one position.

    A model that `is_plain` is only a graph. Nothing is known of its posterior's shape, so the
    sampler learns the main correlations, takes smaller steps, and gets one more try.
    """

    def __init__(
        self, model: Model, data: xr.Dataset, progress: bool | None, without: int | None = None
    ) -> None:
        kind = type(as_written(model))
        needs_graph = without is not None or "log_likelihood" in (*lacking(kind), *inherited(kind))
        has_gaps = any(series.isnull().any() for series in data.values())
        may_read = is_users(kind) and (needs_graph or has_gaps)
        source = source_of(model, data) if may_read else None
        if source and without is None and not source.is_plain:
            source = None
        self.is_plain = needs_graph and source is not None
        with own_settings():
            self.built = source.weighted(without) if source else model.build(data)
            if not self.built.free_RVs:
                raise DataError(
                    "Every parameter is fixed, so there is nothing to sample. Use fix instead."
                )
            starts = source.reading.equations.starts[0] if source else None
            space = coordinates(self.built, model.placed(data), descriptions(self.built), starts)
            waiting = partial(compiling, model.name, progress)
            self.sample = Sampler(self.built, space, is_built_in(model), waiting)
        self.size = data.sizes["period"] + sum(map(np.prod, space.shapes.values()))
        self.acceptance = max(model.acceptance, _PLAIN_ACCEPTANCES[0] if self.is_plain else 0)
        self.adaptation = "low_rank" if self.is_plain else "diag"

    def with_smaller_steps(self, run: Run, check: Convergence, draws: int) -> Run | None:
        """The run to try after a first one, if that had a few divergent transitions."""
        if not 0 < check.divergences <= (_FEW_IF_PLAIN if self.is_plain else _FEW) * draws:
            return None
        least = _PLAIN_ACCEPTANCES[1] if self.is_plain else 0
        return Run(max((3 + run.acceptance) / 4, least))

    def for_longer(
        self, run: Run, check: Convergence, draws: int, *, is_repeat: bool
    ) -> Run | None:
        """The run to try if the chains explore one posterior, and only need longer."""
        if not check.problems:
            return None
        if not self.is_plain:
            is_slow = min(check.ess_bulk, check.ess_tail) > MIN_ESS / LONGER
            return (
                Run(run.acceptance, LONGER)
                if is_slow and not (check.divergences or is_repeat)
                else None
            )
        if check.divergences > _FEW * draws or check.ess_bulk < _STUCK:
            return None
        return Run(max(run.acceptance, _PLAIN_ACCEPTANCES[2 if is_repeat else 1]), LONGER)
