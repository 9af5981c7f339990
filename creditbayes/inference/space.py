"""A model's posterior as a function of one unconstrained vector."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from creditbayes.models import Draws, Model
from creditbayes.models.base import is_users, source_of
from creditbayes.models.draws import draw_count
from creditbayes.models.from_graph.model import owner

if TYPE_CHECKING:
    from creditbayes.models.from_graph.variables import Variables


@dataclass(frozen=True)
class Space:
    """A model's parameters as unconstrained vectors, with the latent factors integrated out."""

    model: Model
    data: xr.Dataset

    @cached_property
    def _graph(self) -> "Variables | None":
        """A user's graph, if it has parameters whose priors the model does not list."""
        if not is_users(owner(type(self.model), "build")):
            return None
        source = source_of(self.model, self.data)
        is_readable = source.can("log_likelihood") and source.reading.can_grow
        is_unlisted = is_readable and not set(source.reading.parameters) <= set(self.model.unknowns)
        return source.variables if is_unlisted and not source.reading.tied_states else None

    def points(self, draws: Draws) -> np.ndarray:
        """The vectors of some draws."""
        if self._graph:
            return self._graph.vectors(draws)
        free = [
            p.unconstrain(draws[name]) for name, p in self.model.placed(self.data).items() if p.free
        ]
        nothing = np.empty((draw_count(draws), 0))
        return np.hstack([nothing, *(values.reshape(len(values), -1) for values in free)])

    def draws(self, points: np.ndarray) -> tuple[Draws, np.ndarray]:
        """The inverse of `points`, and the log prior density of each vector."""
        if self._graph:
            draws, log_prior = self._graph.from_vectors(points)
            return draws | self.model.complete(draws, self.data), log_prior
        draws = {}
        log_prior = np.zeros(len(points))
        start = 0
        for name, parameter in self.model.placed(self.data).items():
            if not parameter.free:
                draws[name] = parameter.quantile(points)
                continue
            stop = start + int(np.prod(parameter.free_shape))
            free = points[:, start:stop].reshape(len(points), *parameter.free_shape)
            draws[name], jacobian = parameter.constrain(free)
            log_prior = log_prior + parameter.log_prior(draws[name]) + jacobian
            start = stop
        return draws | self.model.derive(draws, self.data), log_prior

    def log_posterior(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        with np.errstate(all="ignore"):
            draws, log_prior = self.draws(points)
            density = log_prior + total(self.model.log_likelihood(draws, self.data))
        return np.where(np.isfinite(density), density, -np.inf)


def total(terms: np.ndarray) -> np.ndarray:
    """Each draw's log-likelihood, over the periods that are scored."""
    return terms[:, ~np.isnan(terms).all(axis=0)].sum(axis=1)
