"""Other reasonable priors for the latent models, to see whether the choice matters."""

from collections.abc import Mapping

import numpy as np
from scipy.special import betaln, ndtri, xlog1py, xlogy

from creditbayes.models.graph.backend import normal_logpdf
from creditbayes.models.parts.thresholds import Thresholds
from creditbayes.priors import Placed

_OTHER_RHO = [(1, 1), (1, 4), (2, 10), (0.5, 0.5)]  # Flat, low, Basel's range, at the edges.
_OTHER_BETAS = {"rho": _OTHER_RHO, "rho_mean": _OTHER_RHO, "theta": [(1, 1), (2, 2), (0.5, 0.5)]}


def other_priors(
    placed: Mapping[str, Placed], draws: Mapping[str, np.ndarray], thresholds: Thresholds
) -> dict[str, np.ndarray]:
    """The log ratio of each alternative prior to the one in use."""
    ratios = {}
    for name, parameter in placed.items():
        is_varied = name in (*_OTHER_BETAS, thresholds.probability)
        if not (parameter.free and is_varied and name in draws):
            continue
        values = draws[name]
        current = parameter.log_prior(values)
        for a, b in _OTHER_BETAS.get(name, []):
            density = xlogy(a - 1, values) + xlog1py(b - 1, -values) - betaln(a, b)
            other = density.reshape(len(values), -1).sum(axis=1)
            ratios[f"{name} ~ Beta({a:g}, {b:g})"] = other - current
        if name == thresholds.probability:
            ratios["the default prior on the PDs"] = (
                _default_log_prior(thresholds, values) - current
            )
    return ratios


def _default_log_prior(thresholds: Thresholds, pds: np.ndarray) -> np.ndarray:
    nu = ndtri(pds)
    coords = {"bucket": range(pds.shape[1])}
    level, spread = (p.on(name, coords) for name, p in thresholds.parameters(()).items())
    return level.log_prior(nu.mean(axis=1)) + spread.log_prior(nu) - normal_logpdf(nu).sum(axis=1)
