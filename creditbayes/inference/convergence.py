"""The check that every fit gets: do the chains agree, are they long enough, did any diverge?"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from creditbayes.runtime.late import late
from creditbayes.runtime.memory import remembered

array_stats = late("arviz_stats.base:array_stats")  # Most saved fits hold their verdict.

MAX_RHAT = 1.01
MIN_ESS = 400
FEWEST_DRAWS = 4
"""In each chain. With fewer, neither convergence nor a Monte Carlo error can be estimated."""


@dataclass(frozen=True)
class Convergence:
    """The worst value of each statistic over all that was estimated, and what is wrong in words."""

    rhat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    problems: tuple[str, ...]


def check_convergence(posterior: xr.Dataset, sample_stats: xr.Dataset) -> Convergence:
    """R̂, bulk and tail effective sample sizes (Vehtari et al. 2021) and divergences."""
    chains = posterior.sizes["chain"]
    length = posterior.sizes["draw"]
    drawn = {name: v for name, v in posterior.items() if v.dims[:2] == ("chain", "draw")}
    blocks = {str(name): v.values.reshape(chains, length, -1) for name, v in drawn.items()}
    names = np.concatenate([[name] * block.shape[2] for name, block in blocks.items()])
    values = np.moveaxis(np.concatenate(list(blocks.values()), axis=2), 2, 0)
    divergences = int(np.sum(sample_stats.get("diverging", 0)))
    if length < FEWEST_DRAWS:
        failure = (
            f"There are too few draws to stand for a posterior: {chains * length:,}, where "
            f"{MIN_ESS} independent ones are needed. Use all of the fit's draws."
        )
        return Convergence(np.nan, 0, 0, divergences, (failure,))
    moving = np.ptp(values, axis=(1, 2)) != 0
    if not moving.any() or not np.isfinite(values).all():
        failure = "The sampler failed: its draws never move or are not numbers. Check the priors."
        return Convergence(np.nan, 0, 0, divergences, (failure,))

    names = names[moving]
    values = np.ascontiguousarray(values[moving])
    rhat, bulk, tail = remembered(lambda: _statistics(values), "convergence", values)
    least = np.minimum(bulk, tail)

    problems = []
    if rhat.max() > MAX_RHAT:
        problems.append(
            f"The chains disagree about {names[rhat.argmax()]} (R-hat {rhat.max():.3f}; it should "
            f"be at most {MAX_RHAT}). Fit again with more draws; if that does not help, the data "
            "cannot support this model, so use a simpler one or firmer priors."
        )
    if least.min() < MIN_ESS:
        problems.append(
            f"The draws of {names[least.argmin()]} are worth only {least.min():.0f} independent "
            f"ones, and {MIN_ESS} are needed. Fit again with more draws."
        )
    if divergences:
        problems.append(
            f"There were divergent transitions in {divergences} of {chains * length:,} draws, "
            "so the sampler may have missed part of the posterior. This happens when the data say "
            "little: give a prior that rules out absurd values, or use a simpler model."
        )
    return Convergence(
        float(rhat.max()), float(bulk.min()), float(tail.min()), divergences, tuple(problems)
    )


def _statistics(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """R̂ and both sample sizes, by variable."""
    _, chains, length = values.shape
    # One chain can still be compared with itself, half against half.
    halves = values if chains > 1 else values[..., : length // 2 * 2].reshape(len(values), 2, -1)
    with np.errstate(all="ignore"):
        rhat = np.nan_to_num(array_stats.rhat(halves), nan=np.inf, posinf=np.inf)
        bulk = np.nan_to_num(array_stats.ess(values))
        tail = np.nan_to_num(array_stats.ess(values, method="tail", prob=(0.05, 0.95)))
    return rhat, bulk, tail
