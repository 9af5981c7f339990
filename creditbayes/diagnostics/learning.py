"""`learn_priors`: priors for the cycle from other histories.

This is a simple form of the robust meta-analytic-predictive prior (Schmidli and others, 2014).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from creditbayes.data.wording import counted, listed
from creditbayes.data.years import in_years
from creditbayes.errors import ConvergenceWarning, DataError, ReliabilityWarning, check_between
from creditbayes.inference.result import FittedModel, unpack
from creditbayes.models import CycleFactor, Model
from creditbayes.models.base import check_model
from creditbayes.models.latent.cycle_priors import learnable
from creditbayes.notes import held, warn, warning
from creditbayes.numerics.weights import Weights, checked_weights
from creditbayes.priors import Prior
from creditbayes.runtime.cluster import Cluster
from creditbayes.runtime.files import PathLike

_LEVELS = (np.arange(20_000) + 0.5) / 20_000
_FEW_HISTORIES = 3


def learn_priors(
    histories: Mapping[Any, Any],
    model: Model | None = None,
    weights: Weights = None,
    robust: float = 0.2,
    seed: int | None = None,
    *,
    client: Cluster = None,
    folder: PathLike | None = None,
    draws: int = 1000,
    progress: bool | None = None,
) -> dict[str, Prior]:
    """Learn priors for ρ, θ and the momentum from other histories.

    The model is fitted to each history in whole years, and the draws are pooled. Each prior is the
    Beta distribution that fits its pool best. The PDs are not learned. A history that fails or does
    not converge is named in a warning and left out.

    Parameters
    ----------
    histories : mapping
        `{name: data or fit}`.
    model : Model, optional
        By default `CycleFactor()`.
    weights : mapping, optional
        Each history's weight. By default they are equal.
    robust : float, default 0.2
        The weight in the pool of the wide prior, or of any that `model` has in its place.
    seed : int, optional
        Makes the result repeatable.
    client : Dask client, cluster or address, optional
        Where the work runs. By default it runs on the local cores.
    folder : path, optional
        Where each fit is saved as it comes, so that a stopped run resumes.
    draws : int, default 1000
        The number of posterior draws from each chain.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown on a terminal or in a notebook.

    Returns
    -------
    dict
        `{parameter: Prior}`, for a model's `priors`. `save_priors` writes it.

    Examples
    --------
    >>> priors = cb.learn_priors({"firms": "example:simulated_grades"}, seed=1)
    >>> model = cb.CycleFactor(priors=priors)
    """
    model = CycleFactor() if model is None else model
    check_model(model)
    if not learnable(model):
        raise DataError(f"{model.name} estimates no rho or theta to learn. Use CycleFactor.")
    if not isinstance(histories, Mapping) or isinstance(histories, xr.Dataset | xr.DataTree):
        raise DataError('learn_priors needs histories by name, as in {"cards": data, "sme": fit}.')
    if not histories:
        raise DataError("learn_priors needs at least one history.")
    robust = 0 if robust == 0 else check_between("robust", robust, 0, 1)
    equal = np.ones(len(histories))
    shares = equal if weights is None else checked_weights(weights, list(histories), "history")
    wanted = {name: share for name, share in zip(histories, shares, strict=True) if share > 0}

    options = {"seed": seed, "folder": folder, "draws": draws, "progress": progress}
    found, failures = _posteriors({k: histories[k] for k in wanted}, model, client, options)
    reasons = " ".join(f"{name}: {reason}" for name, reason in list(failures.items())[:3])
    if not found:
        raise DataError(f"No history could be used. {reasons}")
    if failures:
        text = f"The priors are learned without {listed(failures)}. {reasons}"
        warn([warning("incomplete", text)])
    if len(found) < _FEW_HISTORIES:
        text = (
            f"The priors come from {counted(len(found), 'fit')}, which cannot show how cycles "
            "differ. They are too narrow for another portfolio: add histories, or raise robust."
        )
        warn([warning("few-histories", text)])
    used = np.array([wanted[name] for name in found])
    mix = np.r_[(1 - robust) * used / used.sum(), robust]
    return {
        name: _fitted_to_pool(model.unknowns[name].prior, [d[name] for d in found.values()], mix)
        for name in learnable(model)
    }


def _posteriors(
    histories: Mapping[Any, Any], model: Model, client: Any, options: dict[str, Any]
) -> tuple[dict[Any, dict[str, np.ndarray]], dict[Any, str]]:
    """Each history's draws of what is learned, or the reason that it has none."""
    given = {name: item for name, item in histories.items() if isinstance(item, xr.DataTree)}
    to_fit = {name: in_years(item) for name, item in histories.items() if name not in given}
    made: Mapping[Any, xr.DataTree] = {}
    failures: dict[Any, str] = {}
    if to_fit:
        from creditbayes.inference.segments import fit_many  # Given fits need no PyMC.

        with held(ConvergenceWarning, ReliabilityWarning):  # The caller names these too.
            made = fits = fit_many(model, to_fit, client, **options)
        failures |= fits.failures
    found = {}
    for name in (name for name in histories if name not in failures):
        try:
            found[name] = _draws(unpack(given[name] if name in given else made[name]), model)
        except DataError as error:
            failures[name] = str(error)
    return found, failures


def _draws(fit: FittedModel, model: Model) -> dict[str, np.ndarray]:
    names = learnable(model)
    if not fit.sampled:
        raise DataError("Its parameters were given, not estimated. Pass its data.")
    if fit.model.name != model.name or learnable(fit.model) != names:
        raise DataError(f"Its model is not this {model.name}. Pass its data, or its own model.")
    if not fit.calendar.is_yearly:
        raise DataError(f"It is a fit to {fit.calendar.unit}s, not years. Pass its data.")
    if any(fit.model.unknowns[name].prior != model.unknowns[name].prior for name in names):
        raise DataError(
            "It was fitted under other priors, and learning from such fits narrows them each "
            "time. Pass its data."
        )
    if fit.problems:
        raise DataError(f"Its fit did not converge. {fit.problems[0]}")
    return {name: fit.draws[name] for name in names}


def _fitted_to_pool(own: Prior, posteriors: list[np.ndarray], mix: np.ndarray) -> Prior:
    """The Beta on the range of the model's `own` prior, whose weight is the last of `mix`."""
    low, high = (float(end) for end in own._scipy.support())
    parts = [*posteriors, own._scipy.ppf(_LEVELS)]
    sizes = np.array([len(part) for part in parts])
    weights = np.repeat(mix / sizes, sizes)
    pool = np.quantile(np.concatenate(parts), _LEVELS, weights=weights, method="inverted_cdf")
    unit = np.clip((pool - low) / (high - low), 1e-12, 1 - 1e-12)
    alpha, beta = np.round(stats.beta.fit(unit, floc=0, fscale=1)[:2], 3)
    if (low, high) == (0, 1):
        return Prior("Beta", alpha=alpha, beta=beta)
    return Prior("ScaledBeta", alpha=alpha, beta=beta, lower=low, upper=high)
