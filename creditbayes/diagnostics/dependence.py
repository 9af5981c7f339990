"""How portfolios move together, estimated from the periods that their fits share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from creditbayes.data import pooled_rate
from creditbayes.data.wording import counted, listed
from creditbayes.errors import DataError, condition, doubt
from creditbayes.inference.copula import CORRELATIONS
from creditbayes.inference.result import FittedModel
from creditbayes.models import Draws
from creditbayes.models.draws import draw_count, take
from creditbayes.models.latent.persistence import cycle_levels
from creditbayes.projection.shocks import evenly

_PRIOR_MEANS = (0.35, 0.6)  # Of the shocks' correlations, and of the levels'.
_PRIOR_YEARS = 10
_DRAWS = 100


def estimated(
    fits: Mapping[str, FittedModel], count: int, rng: np.random.Generator
) -> tuple[Draws, list[str]]:
    """Draws of both correlation matrices, and the notes on them."""
    if without := [name for name, fit in fits.items() if not fit.data.data_vars]:
        raise DataError(
            f"The fit of {listed(without)} holds no history to estimate correlations from. Give "
            "correlation, as a number or a table."
        )
    series = zip(*map(_errors_and_levels, fits.values()), strict=True)
    errors, levels = (pd.concat(each, axis=1).dropna() for each in series)
    calendar = next(iter(fits.values())).calendar
    matrices = (
        _posterior(errors, 1, _PRIOR_MEANS[0], count, rng),
        # Levels move slowly, so a year of them counts as one observation.
        _posterior(levels, 1 / calendar.per_year, _PRIOR_MEANS[1], count, rng),
    )
    shared = counted(len(levels), calendar.unit)
    notes: list[str] = [
        condition(f"The portfolios' correlations are estimated from the {shared} that they share.")
    ]
    if len(levels) < _PRIOR_YEARS * calendar.per_year:
        text = (
            f"The portfolios share only {shared}, so the prior decides much of their correlations "
            "and of the diversification. Look at the sum of the stand-alone figures too."
        )
        notes.append(doubt(text))
    return dict(zip(CORRELATIONS, matrices, strict=True)), notes


def _errors_and_levels(fit: FittedModel) -> tuple[pd.Series, pd.Series]:
    """The one-period forecast errors and the cycle's levels, by period. High is good."""
    count = draw_count(fit.draws)
    draws = take(fit.draws, evenly(count, min(count, _DRAWS)))
    periods = fit.data["period"].values
    is_seen = ~np.isnan(pooled_rate(fit.data))
    errors = pd.Series(fit.model.residuals(draws, fit.data).mean(axis=0), periods)
    levels = pd.Series(cycle_levels(fit.model, draws, fit.data), periods)
    return errors[is_seen].iloc[1:], levels[is_seen]


def _posterior(
    table: pd.DataFrame, weight: float, prior_mean: float, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The normal scores' covariance under an inverse-Wishart prior, rescaled to correlations."""
    from scipy.stats import invwishart  # Slow to import.

    periods, size = table.shape
    scores = ndtri(table.rank().to_numpy() / (periods + 1))
    scores /= np.maximum(np.sqrt((scores**2).sum(axis=0) / max(periods, 1)), 1e-12)
    scale = _PRIOR_YEARS * _constant(prior_mean, size) + weight * scores.T @ scores
    df = size + 1 + _PRIOR_YEARS + weight * periods
    covariances = invwishart.rvs(df, scale, count, random_state=rng).reshape(count, size, size)
    sd = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    return covariances / sd[:, :, None] / sd[:, None]


def _constant(correlation: float, size: int) -> np.ndarray:
    return np.where(np.eye(size), 1.0, correlation)


def given(correlation: Any, names: list[str], count: int) -> tuple[Draws, list[str]]:
    """The user's number or table as both matrices, and a note on it."""
    try:
        matrix = _as_matrix(correlation, names)
    except (TypeError, ValueError, KeyError):
        matrix = np.empty(0)
    if matrix.shape != (len(names),) * 2 or not np.isfinite(matrix).all():
        raise DataError(
            "correlation must be a number, or a table with a row and a column for each of "
            f"{listed(names, most=30)}."
        )
    if not np.allclose(matrix, matrix.T) or not np.allclose(np.diag(matrix), 1):
        raise DataError("A table of correlations is symmetric, with 1 on its diagonal. Correct it.")
    if np.linalg.eigvalsh(matrix)[0] < -1e-8:
        raise DataError(
            "No portfolios can have these correlations: the matrix is not positive semi-definite. "
            "Give fractions from -1 to 1 that agree with each other."
        )
    size = f", {correlation:g}" if isinstance(correlation, int | float) else ""
    note = condition(f"The portfolios' correlation is given{size}, and counts as exact.")
    return dict.fromkeys(CORRELATIONS, np.repeat(matrix[None], count, axis=0)), [note]


def _as_matrix(correlation: Any, names: list[str]) -> np.ndarray:
    if isinstance(correlation, Mapping | pd.DataFrame):
        table = pd.DataFrame(correlation).rename(index=str, columns=str)
        return table.loc[names, names].to_numpy(float)
    values = np.asarray(correlation, float)
    return values if values.ndim else _constant(float(values), len(names))
