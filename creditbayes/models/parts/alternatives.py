"""Other priors for the built-in models, to see whether the choice matters."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from creditbayes.models.graph.backend import normal_logpdf
from creditbayes.models.parts.thresholds import Thresholds
from creditbayes.priors import Placed, Prior

_RHO = [Prior("Beta", alpha=a, beta=b) for a, b in [(1, 1), (1, 4), (2, 10), (0.5, 0.5)]]
_BY_PARAMETER = {
    "rho": _RHO,
    "rho_mean": _RHO,
    "theta": [Prior("Beta", alpha=a, beta=a) for a in (1, 2, 0.5)],
    # The tails' are about one standard deviation to each side of the wide prior.
    "gh_zeta": [Prior("LogNormal", mu=mu, sigma=1) for mu in (0, 2)],
    "gh_skew": [Prior("ScaledBeta", alpha=a, beta=6 - a, lower=-1, upper=1) for a in (2, 4)],
    "gh_lambda": [Prior("Normal", mu=mu, sigma=1.5) for mu in (-2, 1)],
    "t_df": [Prior("ScaledBeta", alpha=2, beta=b, lower=2, upper=102) for b in (24, 5)],
}
OTHERS = {
    f"{name} ~ {prior.family}({', '.join(f'{v:g}' for v in prior.parameters.values())})": (
        name,
        prior,
    )
    for name, priors in _BY_PARAMETER.items()
    for prior in priors
}
"""Each one's parameter and prior, by its label."""
EXTREME = ("rho ~ Beta(1, 1)", "rho_mean ~ Beta(1, 1)", "Beta(0.5, 0.5)")
"""How the labels of priors that no one believes end, such as even odds of a ρ over a half."""
DEFAULT_PDS = "the wide prior on the PDs"


def other_priors(
    placed: Mapping[str, Placed],
    draws: Mapping[str, np.ndarray],
    thresholds: Thresholds | None = None,
) -> dict[str, np.ndarray]:
    """The log ratio of each alternative prior to the one in use."""
    own = {name: p.log_prior(draws[name]) for name, p in placed.items() if p.free and name in draws}
    ratios = {
        label: Placed(prior).log_prior(draws[name]) - own[name]
        for label, (name, prior) in OTHERS.items()
        if name in own
    }
    if thresholds and (name := thresholds.probability) in own:
        ratios[DEFAULT_PDS] = _default_log_prior(thresholds, draws[name]) - own[name]
    return ratios


def _default_log_prior(thresholds: Thresholds, pds: np.ndarray) -> np.ndarray:
    nu = ndtri(pds)
    coords = {"bucket": range(pds.shape[1])}
    level, spread = (p.on(name, coords) for name, p in thresholds.parameters(()).items())
    return level.log_prior(nu.mean(axis=1)) + spread.log_prior(nu) - normal_logpdf(nu).sum(axis=1)
