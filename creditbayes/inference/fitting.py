"""`fit`: from a model and data to a checked posterior."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from creditbayes.data.reading import Source
from creditbayes.errors import DataError, check_between, check_count, check_seed, warn
from creditbayes.inference.cohort_sizes import with_size_doubt
from creditbayes.inference.convergence import MIN_ESS, Convergence, check_convergence
from creditbayes.inference.habits import naming_ours
from creditbayes.inference.nuts.coordinates import coordinates
from creditbayes.inference.nuts.routes import Sampler, is_built_in
from creditbayes.inference.nuts.settings import TUNE
from creditbayes.inference.posterior import checked_fit, posterior_groups, statistics_group
from creditbayes.inference.result import unpack
from creditbayes.inference.settings import own_settings
from creditbayes.models import Draws, Model
from creditbayes.models.base import check_model, take
from creditbayes.models.graph.geometry import descriptions
from creditbayes.models.latent.variation import check_rates_vary
from creditbayes.models.specification import to_json
from creditbayes.runtime import collector, limits
from creditbayes.runtime.progress import compiling, progress_bar

# Smaller steps get past a steep corner. More divergences than this share mean a deeper fault,
# which they might only hide.
_FEW = 0.01
_LONGER = 4
_ENOUGH_DRAWS = 4000  # Someone who asks for fewer wants a quick look.


@naming_ours
def fit(
    model: Model,
    data: Source,
    draws: int = 1000,
    *,
    chains: int = 4,
    seed: int | None = None,
    progress: bool | None = None,
    target_accept: float | None = None,
    tune: int | None = None,
) -> xr.DataTree:
    """Sample a model's posterior.

    A run with a few divergent transitions is repeated once with smaller steps. One that mixes
    slowly is repeated for longer. `diagnose` reports either. A `ConvergenceWarning` says that the
    draws cannot be trusted.

    Parameters
    ----------
    model : Model
        The model, such as `CycleFactor()`.
    data : path, DataFrame or Dataset
        The default history: anything that `read` takes.
    draws : int, default 1000
        The number of posterior draws from each chain.
    chains : int, default 4
        The number of chains.
    seed : int, optional
        Makes the result repeatable.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown on a terminal or in a notebook.
    target_accept : float, optional
        As in `pm.sample`: nearer 1, the sampler takes smaller steps. By default it is the model's
        own, which is 0.8 for most.
    tune : int, optional
        The number of warm-up steps in each chain. By default it is 500.

    Returns
    -------
    DataTree
        An ArviZ DataTree with the posterior, the log-likelihood by period, the log prior, the data
        and the model.

    Examples
    --------
    >>> fit = cb.fit(cb.SingleFactor(), "example:simulated_grades", seed=1)
    >>> fit.posterior["rho"].shape
    (4, 1000)
    """
    check_model(model)
    to_json(model)  # Refuse options that cannot be stored before any time is spent.
    draws = check_count("draws", draws, 10, limits.DRAWS)
    chains = check_count("chains", chains, 1, limits.CHAINS)
    seed = check_seed(seed)
    tuning: dict[str, Any] = {}
    if target_accept is not None:
        tuning["target_accept"] = check_between("target_accept", target_accept, 0, 1)
    if tune is not None:
        tuning["tune"] = check_count("tune", tune, 10, limits.DRAWS)
    data = with_size_doubt(model.prepare(data))
    model = model.anchor(data)
    check_rates_vary(model, data)
    values, groups = sample_posterior(model, data, draws, chains, seed, progress, **tuning)
    result = checked_fit(model, data, values, groups, seed=seed, **tuning)
    warn(model.cautions(unpack(result).draws, data))
    return result


@collector.paused()
def sample_posterior(
    model: Model,
    data: xr.Dataset,
    draws: int,
    chains: int,
    seed: int,
    progress: bool | None,
    target_accept: float | None = None,
    tune: int = TUNE,
) -> tuple[Draws, dict[str, xr.Dataset]]:
    """The draws of an anchored model on prepared data, and the groups of a fit that hold them."""
    with own_settings():
        built = model.build(data)
        if not built.free_RVs:
            raise DataError(
                "Every parameter is fixed, so there is nothing to sample. Use fix instead."
            )
        space = coordinates(built, model.placed(data), descriptions(built))
        _check_size(draws * chains, data.sizes["period"] + sum(map(np.prod, space.shapes.values())))
        sample = Sampler(built, space, is_built_in(model), partial(compiling, model.name, progress))

    def run(manner: str, acceptance: float, step: int = 1) -> tuple[Draws, dict[str, xr.Dataset]]:
        with progress_bar(f"Sampling {model.name}{manner}", progress) as advance:
            values, statistics = sample(step * draws, chains, seed, advance, acceptance, tune)
        values, groups = posterior_groups(
            model, data, built, take(values, slice(None, None, step)), chains, seed
        )
        kept = {name: v[:, ::step] for name, v in statistics.items()}
        kept["diverging"] = statistics["diverging"].reshape(chains, draws, step).any(axis=2)
        return values, groups | {"sample_stats": statistics_group(kept, chains)}

    usual = target_accept or model.acceptance
    values, groups = run("", usual)
    first = check_convergence(groups["posterior"], groups["sample_stats"])
    notes: dict[str, Any] = {}
    if 0 < first.divergences <= _FEW * draws * chains:
        notes = {"first_run_divergences": first.divergences}
        values, groups = run(" again, with smaller steps", (3 + usual) / 4)
    elif first.problems and _is_slow(first) and draws * chains >= _ENOUGH_DRAWS:
        notes = {"thinning": _LONGER}
        values, groups = run(" again, for longer", usual, _LONGER)
    notes |= {"fallback": sample.fallback} if sample.fallback else {}
    return values, groups | {"sample_stats": groups["sample_stats"].assign_attrs(notes)}


def _is_slow(check: Convergence) -> bool:
    """Whether the chains explore one posterior, and only need longer."""
    return not check.divergences and min(check.ess_bulk, check.ess_tail) > MIN_ESS / _LONGER


def _check_size(draws: int, values: float) -> None:
    if draws * values > limits.STORED_VALUES:
        raise DataError(
            f"{draws:,} draws of {values:,.0f} values each exceed the limit of "
            f"{limits.STORED_VALUES:,} stored values. Ask for fewer draws."
        )
