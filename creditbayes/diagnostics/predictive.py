"""Posterior predictive checks: could the model have produced a history like this one?"""

from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from creditbayes.data import pooled_rate
from creditbayes.data.dataset import bucket_rates, history_names, is_counted
from creditbayes.errors import DataError, check_count, check_seed
from creditbayes.inference.fixing import replicate
from creditbayes.inference.result import FittedModel, unpack
from creditbayes.models.draws import draw_count, take
from creditbayes.notes import Note, gravest, note_attrs, notes_in, warning
from creditbayes.numerics.normal import observed_probits
from creditbayes.runtime.quiet import ignoring

CHECKS = {
    "worst_period": "Worst period's default rate",
    "dispersion": "Size of the forecast errors",
    "autocorrelation": "Autocorrelation of the errors",
    "skew": "Skew of the errors",
    "tails": "Tails of the errors (excess kurtosis)",
    "co_movement": "How far the buckets move apart",
}
_SWEEPS = 10
_APART = (
    "The buckets do not move together as one factor says. That lowers the estimate of rho, so a "
    "single bucket's 99.9% loss may be far too low. SectorFactor gives each a factor of its own."
)


def predictive_checks(
    fit: xr.DataTree, *, replicates: int | None = None, seed: int | None = None
) -> pd.DataFrame:
    """Compare the history with histories simulated from the posterior.

    `worst_period` is the highest pooled default rate. `dispersion`, `autocorrelation`, `skew` and
    `tails` describe the standardised one-period forecast errors. Under a model of your own,
    `dispersion` is the pooled rate's standard deviation. With several buckets, `co_movement` is
    high if they do not move together.

    Parameters
    ----------
    fit : DataTree
        A fit from `fit`, `fix` or `load`.
    replicates : int, optional
        How many histories to simulate. By default 500, or fewer for a slow model.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    DataFrame
        A row for each check. `p_value` is the share of simulations at least as high as the history.
        `misfit` marks one below 0.01 or above 0.99, which is a history outside `low` to `high`.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), "example:simulated_grades", pd=0.02, rho=0.1)
    >>> table = cb.predictive_checks(fit, seed=1)
    """
    parts = unpack(fit)
    parts.warn_unless_converged()
    return _checks(parts, replicates, check_seed(seed))


def misfit_notes(fit: FittedModel, seed: int) -> tuple[pd.DataFrame | None, list[str]]:
    """The checks and their warnings, or a note on why there are none."""
    try:
        table = _checks(fit, None, seed)
    except Exception as error:  # A user's model may lack a working `simulate`.
        return None, [Note(f"The predictive checks were not made. {str(error) or repr(error)}")]
    return table, gravest(notes_in(table.attrs))


def _checks(parts: FittedModel, replicates: int | None, seed: int) -> pd.DataFrame:
    parts.require_data("A predictive check")
    rng = np.random.default_rng(seed)
    model = parts.model
    data = parts.data
    if replicates is None:
        replicates = int(np.clip(1e7 / model.path_cost(data.sizes["period"]), 50, 500))
    replicates = check_count("replicates", replicates, 20, 20_000)
    draws = take(parts.draws, rng.integers(draw_count(parts.draws), size=replicates))

    with np.errstate(all="ignore"):
        surprises = model.residuals(draws, data)
    observed = _statistics(surprises, [_Outline.of(data)])
    simulated = model.simulate(draws, data, rng)
    residuals = np.full(surprises.shape, np.nan)
    outlines = []
    history = replicate(data, simulated)
    for row in range(replicates):
        for name, values in simulated.items():  # A new Dataset would cost more than the check.
            history.variables[name].values = values[row]
        outlines.append(_Outline.of(history))
        with suppress(DataError), np.errstate(all="ignore"):
            residuals[row] = model.residuals(take(draws, slice(row, row + 1)), history)[0]
    replicated = _statistics(residuals, outlines)
    usable = np.isfinite(replicated).all(axis=1)
    if usable.sum() < 10:
        raise DataError("The simulated histories are too short or too extreme to check against.")
    observed = observed[usable]
    replicated = replicated[usable]
    p_value = np.mean((replicated > observed) + 0.5 * (replicated == observed), axis=0)
    centre = np.median(observed, axis=0)
    # Each simulation is set beside the history at its own draw, so the band is of their gaps.
    gaps = np.sort(replicated - observed, axis=0)
    beyond = int(np.ceil(0.01 * len(gaps))) - 1
    low = centre + gaps[beyond]
    high = centre + gaps[-1 - beyond]
    table = pd.DataFrame(
        {
            "observed": centre,
            "simulated_5%": np.quantile(replicated, 0.05, axis=0),
            "simulated_95%": np.quantile(replicated, 0.95, axis=0),
            "p_value": p_value,
            "misfit": (centre < low) | (centre > high),
            "low": low,
            "high": high,
        },
        index=pd.Index([*CHECKS][: len(p_value)], name="check"),
    )
    lost = replicates - usable.sum()
    note = (
        f"{lost} of {replicates} simulated histories were too extreme to score, and are left out."
    )
    notes = [note] if lost else []
    if failed := [CHECKS[name].lower() for name in table.index[table["misfit"]]]:
        text = (
            "The model does not reproduce this history. Histories simulated from it differ in: "
            f"{'; '.join(failed)}. Its tail may be wrong, so look at other models too."
        )
        notes.append(warning("misfit", text))
    if table["misfit"].get("co_movement") and model.sector_correlation(draws) is None:
        notes.append(warning("one-factor", _APART))
    table.attrs |= note_attrs(notes)
    return table


class _Outline(NamedTuple):
    """What the checks need of a history besides its surprises.

    The probits are by period and bucket. Counts are weighted by their precision, so that sampling
    noise alone gives a mean square of about 1 or less. Rates are standardised.
    """

    worst: float
    spread: float
    probit: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, data: xr.Dataset) -> Self:
        if is_counted(data):
            counts = (np.nan_to_num(data.variables[k].values) for k in history_names(data))
            probit, weight = observed_probits(*counts)
        else:
            probit = ndtri(bucket_rates(data))
            with ignoring(message="Degrees of freedom"), np.errstate(all="ignore"):
                probit /= np.nanstd(probit, axis=0)
            weight = np.isfinite(probit).astype(float)
        pooled = pooled_rate(data)
        return cls(np.nanmax(pooled), np.nanstd(pooled), probit, weight)


def _statistics(residuals: np.ndarray, outlines: list[_Outline]) -> np.ndarray:
    """The checks' values for each row of `residuals`, whose history may be the same for all."""
    worst, spread, probit, weight = map(np.array, zip(*outlines, strict=True))
    count = np.sum(~np.isnan(residuals), axis=1)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.nansum(values, axis=1) / count

    with np.errstate(all="ignore"):
        centred = residuals - mean(residuals)[:, None]
        size = np.sqrt(mean(centred**2))
        z = centred / (size[:, None] + 1e-150)
        moments = mean(z[:, 1:] * z[:, :-1]), mean(z**3), mean(z**4) - 3
    # A model with no scale for its errors divides them by their own size, which checks nothing.
    dispersion = np.where(np.abs(size - 1) < 1e-9, spread, size)
    apart = [_unshared(probit, weight)] if probit.shape[2] > 1 else []
    return np.column_stack(np.broadcast_arrays(worst, dispersion, *moments, *apart))


def _unshared(probit: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Each history's weighted mean square about a bucket's level plus a period's move."""
    rest = np.where(weight > 0, probit, 0)
    for axis in (1, 2) * _SWEEPS:
        total = weight.sum(axis, keepdims=True) + 1e-300
        rest -= np.sum(weight * rest, axis, keepdims=True) / total
    return np.sum(weight * rest**2, axis=(1, 2)) / np.maximum(np.sum(weight > 0, axis=(1, 2)), 1)
