"""`fit`: from a model and data to a checked posterior."""

from typing import Any

import xarray as xr

from creditbayes.data.reading import Source
from creditbayes.errors import DataError, check_between, check_count, check_seed
from creditbayes.inference.cohort_sizes import with_size_warning
from creditbayes.inference.convergence import Convergence, check_convergence
from creditbayes.inference.habits import naming_ours
from creditbayes.inference.nuts.settings import TUNE
from creditbayes.inference.posterior import Posterior, checked_fit, posterior_of, statistics_group
from creditbayes.inference.result import unpack
from creditbayes.inference.target import Run, Target
from creditbayes.models import Model
from creditbayes.models.base import check_model
from creditbayes.models.draws import take
from creditbayes.models.from_graph.model import anchored
from creditbayes.models.from_graph.verdict import held_to_graph
from creditbayes.models.latent.variation import check_rates_vary
from creditbayes.models.specification import to_json
from creditbayes.notes import warn
from creditbayes.runtime import collector, limits
from creditbayes.runtime.progress import progress_bar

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
        own, which is 0.8 for most, and 0.9 for one that has only a graph.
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
    data = with_size_warning(model.prepare(data))
    model = anchored(model, data)
    check_rates_vary(model, data)
    posterior = sample_posterior(model, data, draws, chains, seed, progress, **tuning)
    result = checked_fit(posterior, seed=seed, **tuning)
    warn(posterior.model.cautions(unpack(result).draws, data))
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
) -> Posterior:
    """The draws of an anchored model on prepared data, and the groups of a fit that hold them."""
    target = Target(model, data, progress)
    _check_size(draws * chains, target.size)
    verdict = None

    def sampled(manner: str, run: Run) -> tuple[Posterior, Convergence]:
        nonlocal verdict
        with progress_bar(f"Sampling {model.name}{manner}", progress) as advance:
            options = advance, run.acceptance, tune, target.adaptation
            values, statistics = target.sample(run.step * draws, chains, seed, *options)
        values = take(values, slice(None, None, run.step))
        verdict = verdict or held_to_graph(model, data, values)
        found = posterior_of(verdict, data, target.built, values, chains, seed)
        kept = {name: v[:, :: run.step] for name, v in statistics.items()}
        kept["diverging"] = statistics["diverging"].reshape(chains, draws, run.step).any(axis=2)
        found.groups["sample_stats"] = statistics_group(kept, chains)
        return found, check_convergence(found.groups["posterior"], found.groups["sample_stats"])

    count = draws * chains
    run = Run(target_accept or target.acceptance)
    found, check = sampled("", run)
    notes: dict[str, Any] = {}
    if finer := target.with_smaller_steps(run, check, count):
        notes["first_run_divergences"] = check.divergences
        found, check = sampled(" again, with smaller steps", finer)
    longer = target.for_longer(finer or run, check, count, is_repeat=finer is not None)
    if longer and count >= _ENOUGH_DRAWS:
        notes["thinning"] = longer.step
        found, _ = sampled(" again, for longer", longer)
    notes |= {"fallback": target.sample.fallback} if target.sample.fallback else {}
    found.groups["sample_stats"].attrs |= notes
    return found


def _check_size(draws: int, values: float) -> None:
    if draws * values > limits.STORED_VALUES:
        raise DataError(
            f"{draws:,} draws of {values:,.0f} values each exceed the limit of "
            f"{limits.STORED_VALUES:,} stored values. Ask for fewer draws."
        )
