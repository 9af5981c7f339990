"""How portfolios move together, estimated from every period of their fits."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.data import pooled_rate
from creditbayes.data.calendar import Calendar
from creditbayes.data.wording import counted, listed
from creditbayes.errors import DataError
from creditbayes.inference.copula import CORRELATIONS
from creditbayes.inference.result import FittedModel
from creditbayes.models import Draws
from creditbayes.models.draws import few
from creditbayes.models.latent.readings import shocks_and_levels
from creditbayes.notes import qualifier, warning
from creditbayes.numerics.correlations import Scores, correlation_draws
from creditbayes.runtime.threads import map_threads

_PRIOR_MEANS = (0.35, 0.6)  # Of the shocks' correlations, and of the levels'.
_PRIOR_YEARS = 10
_DRAWS = 100
_LITTLE = 1 / 3  # Of what exact readings of the same periods would say.


def estimated(
    fits: Mapping[str, FittedModel], count: int, rng: np.random.Generator
) -> tuple[Draws, list[str]]:
    """Draws of both correlation matrices, and the notes on them."""
    if without := [name for name, fit in fits.items() if not fit.data.data_vars]:
        raise DataError(
            f"The fit of {listed(without)} holds no history to estimate correlations from. Give "
            "correlation, as a number or a table."
        )
    seen = {name: _seen(fit) for name, fit in fits.items()}
    periods = pd.Index(sorted(set().union(*seen.values())))
    cases = zip(fits.values(), rng.spawn(len(fits)), strict=True)
    own = map_threads(lambda case: _scores(case[0], periods, case[1]), cases)
    shocks, levels = (Scores(*np.stack(kind, axis=-1)) for kind in zip(*own, strict=True))
    calendar = next(iter(fits.values())).calendar

    def draws(case: tuple[Scores, float, int, np.random.Generator]) -> np.ndarray:
        scores, mean, step, stream = case
        prior = _constant(mean, len(fits))
        return correlation_draws(scores, prior, _PRIOR_YEARS, count, stream, step)

    steps = (1, calendar.per_year)  # Levels move slowly, so a year of them is one observation.
    matrices = map_threads(
        draws, zip((shocks, levels), _PRIOR_MEANS, steps, rng.spawn(2), strict=True)
    )
    notes = _notes(seen, levels.worth, calendar)
    return dict(zip(CORRELATIONS, matrices, strict=True)), notes


def _seen(fit: FittedModel) -> pd.Index:
    return pd.Index(fit.data["period"].values[~np.isnan(pooled_rate(fit.data))])


def _scores(fit: FittedModel, periods: pd.Index, rng: np.random.Generator) -> list[Scores]:
    """Those of its shocks and of its levels. Its first period has no forecast error."""
    readings = shocks_and_levels(fit.model, few(fit.draws, _DRAWS), fit.data)
    seen = _seen(fit)
    found = []
    for kind, known in zip(readings, (seen[1:], seen), strict=True):
        table = pd.DataFrame(np.column_stack(kind), fit.data["period"].values)
        mean, variance = table.loc[known].reindex(periods).to_numpy().T
        found.append(Scores.of(mean, variance, rng))
    return found


def _notes(seen: Mapping[str, pd.Index], worth: np.ndarray, calendar: Calendar) -> list[str]:
    """From each portfolio's periods, and the number of exact ones that they are `worth`."""
    whole = len(set().union(*seen.values()))
    lengths = {name: len(periods) for name, periods in seen.items()}
    text = f"The portfolios' correlations are estimated from {counted(whole, calendar.unit)}"
    if shorter := [f"{name} has {length}" for name, length in lengths.items() if length < whole]:
        text += f", of which {listed(shorter)}"
    notes: list[str] = [qualifier(f"{text}.")]
    if sparse := [
        name for name, own in zip(seen, worth, strict=True) if own < _LITTLE * lengths[name]
    ]:
        text = (
            f"The defaults of {listed(sparse)} are too few to show a cycle, so the correlations "
            "there are mostly the prior's."
        )
        notes.append(qualifier(text))
    shared = {(a, b): len(seen[a].intersection(seen[b])) for a, b in combinations(seen, 2)}
    one, other = min(shared, key=shared.__getitem__)
    if shared[one, other] < _PRIOR_YEARS * calendar.per_year:
        text = (
            f"{one} and {other} share only {counted(shared[one, other], calendar.unit)}, so the "
            "prior decides much of their correlation and of the diversification. Look at the sum "
            "of the stand-alone figures too."
        )
        notes.append(warning("few-shared-years", text))
    return notes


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
    note = qualifier(f"The portfolios' correlation is given{size}, and counts as exact.")
    return dict.fromkeys(CORRELATIONS, np.repeat(matrix[None], count, axis=0)), [note]


def _as_matrix(correlation: Any, names: list[str]) -> np.ndarray:
    if isinstance(correlation, Mapping | pd.DataFrame):
        table = pd.DataFrame(correlation).rename(index=str, columns=str)
        return table.loc[names, names].to_numpy(float)
    values = np.asarray(correlation, float)
    return values if values.ndim else _constant(float(values), len(names))
