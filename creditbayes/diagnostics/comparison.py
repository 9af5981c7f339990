"""`compare`: which model predicts the periods that it has not seen?"""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats import compare as arviz_compare
from arviz_stats.utils import ELPDDataLOO
from scipy.special import logsumexp

from creditbayes.data.wording import listed
from creditbayes.diagnostics.reweighting import good_k, refit, refit_without, score_last, smooth
from creditbayes.errors import (
    DataError,
    ReliabilityWarning,
    check_choice,
    check_count,
    check_seed,
)
from creditbayes.inference.result import Unpacked, unpack
from creditbayes.models.preparation import bucket_labels


class _Scores(NamedTuple):
    """One fit's log predictive density by period, the refits that it took, and the failures."""

    elpd: np.ndarray
    refitted: list[Any]
    unreliable: list[Any]


def compare(
    fits: Mapping[str, xr.DataTree],
    criterion: str = "loo",
    *,
    min_periods: int | None = None,
    seed: int | None = 0,
) -> pd.DataFrame:
    """Rank fits of the same data by how well each predicts periods that it has not seen.

    `criterion` is `"loo"` (each period from all the others) or `"lfo"` (each from those before it,
    after the first `min_periods`, by default half). Where importance sampling fails, the period is
    refitted. Returns ArviZ's table, best first, with a `verdict` in words and the number of
    `refits`. The periods used are in `.attrs["periods"]`, and the assumptions in `["notes"]`.
    """
    check_choice("criterion", criterion, ("loo", "lfo"))
    if isinstance(fits, xr.DataTree) or not isinstance(fits, Mapping) or len(fits) < 2:
        raise DataError('compare needs two fits or more, as in {"first": fit, "second": other}.')
    parts = {name: unpack(fit) for name, fit in fits.items()}
    rng = np.random.default_rng(check_seed(seed))
    periods, notes = _common_periods(parts)
    if criterion == "lfo":
        least = len(periods) // 2 if min_periods is None else min_periods
        periods = periods[check_count("min_periods", least, 2, len(periods) - 2) :]
        notes.append(f"Each of {periods[0]} to {periods[-1]} is predicted from those before it.")
    score = _leave_one_out if criterion == "loo" else _leave_future_out
    scores = {}
    for name, fit in parts.items():
        fit.warn_unless_converged()
        scores[name] = result = score(fit, periods, rng)
        if result.refitted:
            notes.append(f"{name} was refitted for {listed(result.refitted)}.")
        if result.unreliable:
            notes.append(f"The score of {name} is unreliable in {listed(result.unreliable)}.")
            warnings.warn(f"{notes[-1]} Its refit failed there.", ReliabilityWarning, stacklevel=2)

    table = _rank(parts, scores, periods)
    table["refits"] = pd.Series({name: len(result.refitted) for name, result in scores.items()})
    table["verdict"] = [_verdict(row, table.index[0]) for _, row in table.iterrows()]
    table.attrs = {"criterion": criterion, "periods": periods, "notes": "\n".join(notes)}
    return table


def _common_periods(fits: Mapping[str, Unpacked]) -> tuple[list[Any], list[str]]:
    """The periods that every fit scores. Refuses fits whose scores are of different things."""
    for fit in fits.values():
        fit.require_data("A comparison")
    scored = {name: fit.terms()["period"].values.tolist() for name, fit in fits.items()}
    (first, reference), *others = fits.items()
    kind = reference.model.scored(reference.data)
    for name, fit in others:
        if fit.model.scored(fit.data) != kind:
            raise DataError(
                f"{first} scores {' and '.join(kind)}, but {name} scores "
                f"{' and '.join(fit.model.scored(fit.data))}. A probability of counts and a "
                "density of rates, or of more series, are on different scales. Fit both to the "
                "same series."
            )
    periods = [p for p in scored[first] if all(p in others for others in map(set, scored.values()))]
    if len(periods) < 2:
        raise DataError(
            "The fits score fewer than two periods in common. Fit them to the same data."
        )
    for name, fit in others:
        _check_same_data(first, reference, name, fit, [*kind, *({"obligors"} & set(fit.data))])
    if all(len(own) == len(periods) for own in scored.values()):
        return periods, []
    return periods, [f"The comparison uses the {len(periods)} periods that every model scores."]


def _check_same_data(name: str, a: Unpacked, other: str, b: Unpacked, series: list[Any]) -> None:
    remedy = "Fit both to the same data."
    if set(bucket_labels(a.data)) != set(bucket_labels(b.data)):
        raise DataError(f"{name} and {other} were fitted to different buckets. {remedy}")
    for variable in series:
        x, y = xr.align(a.data[variable], b.data[variable])
        same = np.isclose(x, y, rtol=1e-9, atol=0, equal_nan=True).reshape(len(x), -1).all(axis=1)
        if not same.all():
            raise DataError(
                f"{name} and {other} were fitted to different data: {variable} differs in "
                f"{listed(x['period'].values[~same])}. {remedy}"
            )
    spans = [" to ".join(map(str, fit.data["period"].values[[0, -1]])) for fit in (a, b)]
    if spans[0] != spans[1]:
        raise DataError(
            f"{name} and {other} were fitted to different data: {spans[0]} and {spans[1]}, so one "
            "has learnt from periods that the other has not. Fit both to the same periods."
        )


def _matrix(fit: Unpacked, periods: list[Any]) -> np.ndarray:
    return fit.terms().sel(period=periods).values.reshape(-1, len(periods))


def _leave_one_out(fit: Unpacked, periods: list[Any], rng: np.random.Generator) -> _Scores:
    scores = _Scores(np.empty(len(periods)), [], [])
    for i, (period, term) in enumerate(zip(periods, _matrix(fit, periods).T, strict=True)):
        weights, k = smooth(-term)
        scores.elpd[i] = logsumexp(weights + term)
        if k > good_k(len(term)):
            exact = refit_without(fit, period, rng)
            (scores.unreliable if exact is None else scores.refitted).append(period)
            scores.elpd[i] = scores.elpd[i] if exact is None else exact
    return scores


def _leave_future_out(fit: Unpacked, periods: list[Any], rng: np.random.Generator) -> _Scores:
    """Walk back in time, reweighting away the later terms, and refit when that stops working."""
    scores = _Scores(np.empty(len(periods)), [], [])
    labels = fit.data["period"].values.tolist()
    terms = fit.model.log_likelihood(fit.draws, fit.data)
    known = len(labels)
    for i, period in reversed(list(enumerate(periods))):
        at = labels.index(period)
        weights, k = smooth(-np.nansum(terms[:, at:known], axis=1))
        if k <= good_k(len(terms)):
            scores.elpd[i] = logsumexp(weights + terms[:, at])
            continue
        try:
            earlier = refit(fit.model, fit.data.isel(period=slice(at)), rng)
        except DataError as error:
            raise DataError(
                f"The refit before {period} failed, so raise min_periods. {error}"
            ) from None
        terms = fit.model.log_likelihood(earlier.draws, fit.data)
        known = at
        seen = fit.data.isel(period=slice(at + 1))
        scores.elpd[i], sound = score_last(fit.model, seen, terms[:, at], rng)
        scores.refitted.insert(0, period)
        if earlier.problems or not sound:
            scores.unreliable.insert(0, period)
    return scores


def _rank(
    fits: Mapping[str, Unpacked], scores: Mapping[str, _Scores], periods: list[Any]
) -> pd.DataFrame:
    # Differences and weights ignore a shift by period, which keeps the weights from underflowing.
    best = np.max([result.elpd for result in scores.values()], axis=0)
    results = {}
    for name, result in scores.items():
        terms = _matrix(fits[name], periods)
        results[name] = ELPDDataLOO(
            elpd=result.elpd.sum(),
            se=np.sqrt(len(periods) * result.elpd.var()),
            p=np.sum(logsumexp(terms, axis=0) - np.log(len(terms)) - result.elpd),
            n_samples=len(terms),
            n_data_points=len(periods),
            scale="log",
            warning=False,
            good_k=None,
            elpd_i=xr.DataArray(result.elpd - best, dims="period"),
        )
    with np.errstate(all="ignore"):
        return arviz_compare(results, round_to="none")


def is_clearly_worse(row: pd.Series) -> bool:
    """Whether a row of a comparison trails the best by twice its standard error, and by 4."""
    return bool(abs(row["elpd_diff"]) > max(2 * row["dse"], 4))


def _verdict(row: pd.Series, best: str) -> str:
    gap = abs(row["elpd_diff"])
    error = row["dse"]
    if row["rank"] == 0:
        return "Predicts best."
    if gap <= error:
        verdict = "About tied with"
        relation = "is within"
    elif is_clearly_worse(row):
        verdict = "Clearly worse than"
        relation = "exceeds twice"
    else:
        verdict = "Somewhat worse than"
        relation = "exceeds"
    return f"{verdict} {best}: the gap of {gap:.1f} {relation} its standard error, {error:.1f}."
