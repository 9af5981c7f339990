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
from creditbayes.inference.posterior import Posterior, checked_fit, posterior_of, statistics_group
from creditbayes.inference.result import unpack
from creditbayes.models import Model
from creditbayes.models.base import check_model, source_of, take
from creditbayes.models.from_graph.model import anchored, as_written, inherited, is_users, lacking
from creditbayes.models.from_graph.verdict import held_to_graph
from creditbayes.models.graph.geometry import descriptions
from creditbayes.models.graph.settings import own_settings
from creditbayes.models.latent.variation import check_rates_vary
from creditbayes.models.specification import to_json
from creditbayes.runtime import collector, limits
from creditbayes.runtime.progress import compiling, progress_bar

# Smaller steps get past a steep corner. More divergences than this share mean a deeper fault,
# which they might only hide.
_FEW = 0.01
_FEW_IF_PLAIN = 0.05
_PLAIN_ACCEPTANCE = 0.9
_SMALL_STEPS = 0.99
_SMALLEST_STEPS = 0.999
_STUCK = 30  # Effective draws.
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
    data = with_size_doubt(model.prepare(data))
    model = anchored(model, data)
    check_rates_vary(model, data)
    posterior = sample_posterior(model, data, draws, chains, seed, progress, **tuning)
    result = checked_fit(posterior, seed=seed, **tuning)
    warn(posterior.model.cautions(unpack(result).draws, data))
    return result


class Target:
    """An anchored model's posterior on prepared data, ready to be sampled.

    It may be `without` the period at one position, if the graph can be read.
    """

    def __init__(
        self, model: Model, data: xr.Dataset, progress: bool | None, without: int | None = None
    ) -> None:
        kind = type(as_written(model))
        source = source_of(model, data) if is_users(kind) else None
        needs_graph = "log_likelihood" in (*lacking(kind), *inherited(kind)) or without is not None
        is_plain = needs_graph and source is not None and source.is_plain
        with own_settings():
            uses_graph = source is not None and (is_plain or without is not None)
            self.built = (
                source.for_sampling(without) if source and uses_graph else model.build(data)
            )
            if not self.built.free_RVs:
                raise DataError(
                    "Every parameter is fixed, so there is nothing to sample. Use fix instead."
                )
            starts = source.reading.equations.starts[0] if source and is_plain else None
            space = coordinates(self.built, model.placed(data), descriptions(self.built), starts)
            self.size = data.sizes["period"] + sum(map(np.prod, space.shapes.values()))
            self.sample = Sampler(
                self.built, space, is_built_in(model), partial(compiling, model.name, progress)
            )
        self.is_plain = is_plain
        """Whether nothing is known of its shape, so that the sampler must learn more of it."""
        self.acceptance = max(model.acceptance, _PLAIN_ACCEPTANCE) if is_plain else model.acceptance
        self.adaptation = "low_rank" if is_plain else "diag"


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

    def run(manner: str, acceptance: float, step: int = 1) -> tuple[Posterior, Convergence]:
        nonlocal verdict
        with progress_bar(f"Sampling {model.name}{manner}", progress) as advance:
            options = advance, acceptance, tune, target.adaptation
            values, statistics = target.sample(step * draws, chains, seed, *options)
        values = take(values, slice(None, None, step))
        verdict = verdict or held_to_graph(model, data, values)
        found = posterior_of(verdict, data, target.built, values, chains, seed)
        kept = {name: v[:, ::step] for name, v in statistics.items()}
        kept["diverging"] = statistics["diverging"].reshape(chains, draws, step).any(axis=2)
        found.groups["sample_stats"] = statistics_group(kept, chains)
        return found, check_convergence(found.groups["posterior"], found.groups["sample_stats"])

    acceptance = target_accept or target.acceptance
    found, check = run("", acceptance)
    notes: dict[str, Any] = {}
    few = (_FEW_IF_PLAIN if target.is_plain else _FEW) * draws * chains
    if 0 < check.divergences <= few:
        notes["first_run_divergences"] = check.divergences
        acceptance = max(acceptance, _SMALL_STEPS) if target.is_plain else (3 + acceptance) / 4
        found, check = run(" again, with smaller steps", acceptance)
        acceptance = max(acceptance, _SMALLEST_STEPS)
    if target.is_plain:
        may_mend = check.divergences <= _FEW * draws * chains and check.ess_bulk > _STUCK
    else:
        may_mend = not notes and _is_slow(check)
    if check.problems and may_mend and draws * chains >= _ENOUGH_DRAWS:
        notes["thinning"] = _LONGER
        found, _ = run(" again, for longer", acceptance, _LONGER)
    notes |= {"fallback": target.sample.fallback} if target.sample.fallback else {}
    found.groups["sample_stats"].attrs |= notes
    return found


def _is_slow(check: Convergence) -> bool:
    """Whether the chains explore one posterior, and only need longer."""
    return not check.divergences and min(check.ess_bulk, check.ess_tail) > MIN_ESS / _LONGER


def _check_size(draws: int, values: float) -> None:
    if draws * values > limits.STORED_VALUES:
        raise DataError(
            f"{draws:,} draws of {values:,.0f} values each exceed the limit of "
            f"{limits.STORED_VALUES:,} stored values. Ask for fewer draws."
        )
