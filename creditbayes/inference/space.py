"""A model's posterior as a function of one unconstrained vector, without PyMC."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from creditbayes.models import Draws, Model


@dataclass(frozen=True)
class Space:
    """A model's parameters as unconstrained vectors, with the latent factors integrated out."""

    model: Model
    data: xr.Dataset

    def points(self, draws: Draws) -> np.ndarray:
        """The vectors of some draws."""
        free = [
            p.unconstrain(draws[name]) for name, p in self.model.placed(self.data).items() if p.free
        ]
        return np.hstack([values.reshape(len(values), -1) for values in free])

    def draws(self, points: np.ndarray) -> tuple[Draws, np.ndarray]:
        """The inverse of `points`, and the log prior density of each vector."""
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
