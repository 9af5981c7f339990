"""`calibrate`: simulation-based calibration (Talts et al. 2018).

Draw parameters from the prior, simulate a history, and fit it. If the model's simulator and its
sampler agree, the rank of each true value among the posterior draws is uniform. Rejecting
histories for what they contain keeps that so, because the posterior conditions on the history.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from creditbayes.data.reading import Source
from creditbayes.errors import DataError, check_count, check_seed
from creditbayes.inference.convergence import check_convergence
from creditbayes.inference.fitting import sample_posterior
from creditbayes.inference.fixing import replicate
from creditbayes.inference.predictive import prior_draws
from creditbayes.models import Draws, Model
from creditbayes.models.base import check_model
from creditbayes.models.from_graph.model import anchored, as_written, check_has
from creditbayes.models.from_graph.verdict import held_to_graph
from creditbayes.models.labels import scalars
from creditbayes.models.preparation import up_to_last_default
from creditbayes.notes import warn, warning
from creditbayes.runtime import limits
from creditbayes.runtime.cluster import Cluster
from creditbayes.runtime.parallel import results_of, seed_for

_ATTEMPTS = 500


@dataclass(frozen=True, repr=False)
class Calibration:
    """The result of `calibrate`.

    Attributes
    ----------
    ranks : DataFrame
        The share of posterior draws below the truth, by simulation and parameter.
    rejected : int
        How many simulated histories the model could not take. They were drawn again.
    not_converged : int
        How many fits failed the convergence check. Their ranks are kept.
    failures : dict
        The reason for each simulation that gave no ranks.

    Examples
    --------
    >>> data = cb.read("example:simulated_grades", last=2010)
    >>> result = cb.calibrate(cb.SingleFactor(), data, simulations=2, seed=1)
    >>> table = result.summary()
    """

    ranks: pd.DataFrame
    rejected: int
    not_converged: int
    failures: dict[int, str]

    def summary(self) -> pd.DataFrame:
        """By parameter: the coverage of central intervals, and a test that ranks are uniform."""
        distance = (self.ranks - 0.5).abs()
        return pd.DataFrame(
            {
                "coverage_50": (distance < 0.25).mean(),
                "coverage_90": (distance < 0.45).mean(),
                "p_value": stats.ks_1samp(self.ranks, stats.uniform.cdf, axis=0).pvalue,
            }
        )

    @property
    def ok(self) -> bool:
        """Whether every simulation ran and no parameter fails at 1%, allowing for their number."""
        p_values = self.summary()["p_value"]
        return not self.failures and bool(p_values.min() * len(p_values) > 0.01)

    def __repr__(self) -> str:
        verdict = "Calibrated" if self.ok else "NOT calibrated"
        return (
            f"{self.summary().round(3).to_string()}\n{verdict}"
            f": {len(self.ranks)} simulations, {self.rejected} histories rejected, "
            f"{self.not_converged} fits not converged, {len(self.failures)} failed."
        )


def calibrate(
    model: Model,
    data: Source,
    *,
    simulations: int = 200,
    draws: int = 500,
    seed: int | None = None,
    client: Cluster = None,
    progress: bool | None = None,
) -> Calibration:
    """Check that a model's intervals cover, by simulation-based calibration.

    Parameters
    ----------
    model : Model
        The model, such as `CycleFactor()`.
    data : path, DataFrame or Dataset
        Gives the design: the periods, cohort sizes, gaps and covariates. Priors that are scaled by
        the data stay as it sets them.
    simulations : int, default 200
        How many histories to simulate and fit.
    draws : int, default 500
        The number of posterior draws from each chain.
    seed : int, optional
        Makes the result repeatable.
    client : Dask client, cluster or address, optional
        Where the work runs. By default it runs on the local cores.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown on a terminal or in a notebook.

    Returns
    -------
    Calibration
        The ranks of the true values among the draws.

    Examples
    --------
    >>> data = cb.read("example:simulated_grades", last=2010)
    >>> result = cb.calibrate(cb.SingleFactor(), data, simulations=2, seed=1)
    """
    check_model(model)
    data = up_to_last_default(model.prepare(data))
    model = held_to_graph(anchored(model, data), data).model
    check_has(model, "simulate")
    seed = check_seed(seed)
    check_count("draws", draws, 10, limits.DRAWS)
    count = check_count("simulations", simulations, 2, 100_000)
    tasks = {i: (as_written(model), data, draws, seed_for(seed, i)) for i in range(count)}
    rounds, failures = results_of("Calibrating", _one_round, tasks, client, progress)
    if not rounds:
        raise DataError(f"No simulation could be fitted. {next(iter(failures.values()))}")
    if failures:
        message = f"{len(failures)} of {count} simulations failed. See the result's failures."
        warn([warning("incomplete", message)])
    ranks, rejected, not_converged = zip(*rounds.values(), strict=True)
    table = pd.DataFrame(ranks, pd.Index(rounds, name="simulation"))
    return Calibration(table, sum(rejected), sum(not_converged), failures)


def _one_round(
    model: Model, design: xr.Dataset, draws: int, seed: int
) -> tuple[dict[str, float], int, bool]:
    rng = np.random.default_rng(seed)
    model = held_to_graph(anchored(model, design), design).model
    truth, history, rejected = _simulate(model, design, rng)
    found = sample_posterior(anchored(model, history), history, draws, 4, seed, progress=False)
    problems = check_convergence(found.groups["posterior"], found.groups["sample_stats"]).problems
    true = scalars(model, truth, design)
    drawn = scalars(model, found.draws, design)
    ranks = {
        label: (int(np.sum(values < true[label])) + rng.random()) / (len(values) + 1)
        for label, values in drawn.items()
        if np.ptp(values) > 0
    }
    return ranks, rejected, bool(problems)


def _simulate(
    model: Model, design: xr.Dataset, rng: np.random.Generator
) -> tuple[Draws, xr.Dataset, int]:
    reason = "it ends early"
    for rejected in range(_ATTEMPTS):
        truth = prior_draws(model, design, 1, rng)
        try:
            history = model.prepare(replicate(design, model.simulate(truth, design, rng)))
        except DataError as error:
            reason = str(error)
            continue
        if history.sizes["period"] == design.sizes["period"]:
            return truth, history, rejected
    raise DataError(
        f"The prior gave {_ATTEMPTS} histories in a row that the model refuses: {reason}"
    )
