"""`compare`: which model predicts the periods that it has not seen?"""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats import compare as arviz_compare
from arviz_stats.utils import ELPDDataLOO
from scipy.special import logsumexp

from creditbayes.data.wording import listed
from creditbayes.diagnostics.reweighting import (
    given_others,
    graph_of_terms,
    refit,
    refit_without,
    score_last,
)
from creditbayes.errors import DataError, check_choice, check_count, check_seed
from creditbayes.inference.result import FittedModel, unpack
from creditbayes.models.draws import take
from creditbayes.models.preparation import bucket_labels
from creditbayes.notes import note_attrs, warn, warning
from creditbayes.numerics.monte_carlo import good_k, smooth
from creditbayes.runtime.progress import progress_bar

_METHODS = {name.lower(): name for name in ("stacking", "BB-pseudo-BMA", "pseudo-BMA")}
_MOST_ERROR = 10  # A generous bound on how much a refit lowers one period's score.
# Given its own states, a period's k reads low by chance, and its score is then up to 1 too high.
_K_GIVEN_STATES = 0.4
_IMPORTED = "They leave out any change that was made to the PyMC model behind its draws."


class _Unstated(str):
    """A default that can be told from the same value given."""


UNSTATED = _Unstated("past")


class _Scores(NamedTuple):
    """One fit's log predictive density by period, its terms by draw, its refits and failures."""

    elpd: np.ndarray
    terms: np.ndarray
    refitted: list[Any]
    unreliable: list[Any]


def compare(
    fits: Mapping[str, xr.DataTree],
    criterion: str = "loo",
    *,
    given: str = UNSTATED,
    min_periods: int | None = None,
    method: str = "stacking",
    seed: int | None = 0,
) -> pd.DataFrame:
    """Rank fits of the same data by how well each predicts periods that it has not seen.

    Where importance sampling fails for a period, the model is refitted. That is at a Pareto k over
    0.7, or less for a short fit or a graph with linked periods.

    Parameters
    ----------
    fits : mapping
        `{name: fit}`, two or more.
    criterion : {"loo", "lfo"}, default "loo"
        Leave one period out, or leave the future out. With "lfo" the parameters see only earlier
        periods.
    given : {"past", "others"}, default "past"
        Whether a period is predicted from the earlier ones, as a forecast is, or from the later
        ones too. "others" needs a model of a latent factor. Left out, it is "others" if a model has
        only a graph whose periods depend on each other.
    min_periods : int, optional
        With "lfo", the number of periods before the first prediction. By default it is half.
    method : {"stacking", "BB-pseudo-BMA", "pseudo-BMA"}, default "stacking"
        How the models are weighted, as in ArviZ. Stacking may give a tied model no weight.
    seed : int, default 0
        For the refits.

    Returns
    -------
    DataFrame
        ArviZ's table, best first, with a `verdict` in words and the number of `refits`. `.attrs`
        has the `periods` used and the `notes`. A model is "about tied" if its gap is within its
        standard error. It is "clearly worse" if the gap exceeds both twice that and 4.

    Examples
    --------
    >>> models = {"static": cb.SingleFactor(), "persistent": cb.AR1Factor()}
    >>> fits = {k: cb.fit(m, "example:simulated_grades", seed=1) for k, m in models.items()}
    >>> cb.compare(fits).index[0]
    'persistent'
    """
    method = _METHODS.get(str(method).lower(), method)
    check_choice("method", method, _METHODS.values())
    check_choice("value of given", given, ("past", "others"))
    if (criterion, given) == ("lfo", "others"):
        raise DataError('criterion="lfo" uses only earlier periods. Leave given out.')
    check_choice("criterion", criterion, ("loo", "lfo"))
    if isinstance(fits, xr.DataTree) or not isinstance(fits, Mapping) or len(fits) < 2:
        raise DataError('compare needs two fits or more, as in {"first": fit, "second": other}.')
    parts = {name: unpack(fit) for name, fit in fits.items()}
    rng = np.random.default_rng(check_seed(seed))
    periods, notes = _common_periods(parts)
    given, on_kind = _kind_of_score(parts, criterion, given)
    notes += on_kind
    if criterion == "lfo":
        least = len(periods) // 2 if min_periods is None else min_periods
        periods = periods[check_count("min_periods", least, 2, len(periods) - 2) :]
        notes.append(f"Each of {periods[0]} to {periods[-1]} is predicted from those before it.")
    score = partial(_leave_one_out, given=given) if criterion == "loo" else _leave_future_out
    scores = {name: score(fit, periods, rng) for name, fit in parts.items()}
    return _table(parts, scores, notes, method, criterion=criterion, given=given, periods=periods)


def compare_quickly(fits: Mapping[str, xr.DataTree], seed: int) -> pd.DataFrame:
    """`compare` by LOO, with refits only for the models that could then be the best or near it.

    Where importance sampling fails, its score is too high. So a model that is far behind on that
    score could only fall further.
    """
    parts = {name: unpack(fit) for name, fit in fits.items()}
    rng = np.random.default_rng(seed)
    periods, notes = _common_periods(parts)
    if _kind_of_score(parts, "loo", UNSTATED)[0] == "others":
        return compare(fits, seed=seed)
    scores = {
        name: _by_importance(_matrix(fit, periods), periods, fit.reads_states)
        for name, fit in parts.items()
    }
    leader, *others = sorted(scores, key=lambda name: -scores[name].elpd.sum())
    lowest = scores[leader].elpd - _MOST_ERROR * np.isin(periods, scores[leader].unreliable)
    is_settled = all(_is_far_behind(scores[name].elpd - lowest) for name in others)
    best = None
    for name in (leader, *others):
        rough = scores[name]
        if is_settled or (best is not None and _is_far_behind(rough.elpd - best)):
            scores[name] = rough._replace(unreliable=[])
            text = (
                f"{name} was not refitted for {listed(rough.unreliable)}, since that could not "
                "change which model is best. Its score is somewhat high, and compare mends that."
            )
            notes += [text] * bool(rough.unreliable)
            continue
        scores[name] = exact = _refitted(parts[name], rough, periods, rng, "past")
        best = exact.elpd if best is None or exact.elpd.sum() > best.sum() else best
    return _table(parts, scores, notes, "stacking", criterion="loo", given="past", periods=periods)


def _kind_of_score(
    fits: Mapping[str, FittedModel], criterion: str, given: str
) -> tuple[str, list[str]]:
    """What every period is predicted from, and a note if that is not what was asked."""
    graphs = {name: graph for name, fit in fits.items() if (graph := graph_of_terms(fit))}
    if leaking := [name for name, graph in graphs.items() if graph.looks_ahead]:
        raise DataError(
            f"The graph of {listed(leaking)} reads the very values that it predicts, as in a mean "
            "of the series, so its score would be too high. Move that into a prior."
        )
    tied = [name for name, graph in graphs.items() if not graph.is_independent]
    if criterion == "lfo" and (blind := [name for name, fit in fits.items() if fit.reads_states]):
        raise DataError(
            f"The terms of {listed(blind)} are given latent states that have seen later periods. "
            'Use criterion="loo", or backtest.'
        )
    reason = f"The periods of {listed(tied)} are linked, so each is predicted from all the others."
    if tied and given == "past" and given is not UNSTATED:
        raise DataError(f"{reason} Leave given out, or write a log_likelihood given the past.")
    if not tied and given == "past":
        return "past", []
    for name, fit in fits.items():
        if graphs[name].has_lags if name in graphs else not _can_bridge(fit):
            raise DataError(
                f"{reason if tied else 'Each period is to be predicted from all the others.'} "
                f'{name} cannot be scored so, since given="others" needs a model that can bridge a '
                "missing period. Compare models such as AR1Factor and CycleFactor, or use backtest."
            )
    text = f'{reason} So every model is scored with given="others".'
    return "others", [text] if tied and given is UNSTATED else []


def _can_bridge(fit: FittedModel) -> bool:
    draw = take(fit.draws, slice(1))
    terms = fit.model.log_likelihood(draw, fit.data)
    scored = np.flatnonzero(~np.isnan(terms[0]))
    try:
        given_others(fit.model, draw, fit.data, terms, scored[(len(scored) - 1) // 2])
    except DataError:
        return False
    return True


def _is_far_behind(gaps: np.ndarray) -> bool:
    """Clearly worse, or worse by a whole unit of log score in each period."""
    error = np.sqrt(len(gaps) * gaps.var())
    return bool(-gaps.sum() > max(4, min(2 * error, len(gaps))))


def _table(
    fits: Mapping[str, FittedModel],
    scores: Mapping[str, _Scores],
    notes: list[str],
    method: str,
    **attrs: Any,
) -> pd.DataFrame:
    for name, fit in fits.items():
        fit.warn_unless_converged()
        result = scores[name]
        if result.refitted:
            notes.append(f"{name} was refitted for {listed(result.refitted)}.")
        if result.refitted and fit.imported:
            text = f"The refits of {name} use the model's own priors. {_IMPORTED}"
            notes.append(warning("imported-draws", text))
        if result.unreliable:
            text = f"The score of {name} is unreliable in {listed(result.unreliable)}."
            notes.append(warning("rough-score", f"{text} Its refit failed there."))
    warn(notes)

    table = _rank(scores, attrs["periods"], method)
    table["refits"] = pd.Series({name: len(result.refitted) for name, result in scores.items()})
    table["verdict"] = [_verdict(row, table.index[0]) for _, row in table.iterrows()]
    table.attrs = {**attrs, "method": method, **note_attrs(notes)}
    return table


def _common_periods(fits: Mapping[str, FittedModel]) -> tuple[list[Any], list[str]]:
    """The periods that every fit scores. Refuses fits whose scores are of different things."""
    for fit in fits.values():
        fit.require_data("A comparison")
        fit.require_whole("A comparison")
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


def _check_same_data(
    name: str, a: FittedModel, other: str, b: FittedModel, series: list[Any]
) -> None:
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


def _matrix(fit: FittedModel, periods: list[Any]) -> np.ndarray:
    return fit.terms().sel(period=periods).values.reshape(-1, len(periods))


def _matrix_given_others(fit: FittedModel, periods: list[Any]) -> np.ndarray:
    terms = fit.model.log_likelihood(fit.draws, fit.data)
    labels = fit.data["period"].values.tolist()
    columns = []
    with progress_bar(f"Leaving out each period under {fit.model.name}", None) as advance:
        for period in periods:
            at = labels.index(period)
            columns.append(given_others(fit.model, fit.draws, fit.data, terms, at))
            advance(len(columns) / len(periods))
    return np.column_stack(columns)


def _leave_one_out(
    fit: FittedModel, periods: list[Any], rng: np.random.Generator, given: str
) -> _Scores:
    is_stored = given == "past" or graph_of_terms(fit)
    terms = _matrix(fit, periods) if is_stored else _matrix_given_others(fit, periods)
    return _refitted(fit, _by_importance(terms, periods, fit.reads_states), periods, rng, given)


def _by_importance(terms: np.ndarray, periods: list[Any], given_states: bool) -> _Scores:
    limit = _K_GIVEN_STATES if given_states else good_k(len(terms))
    scores = _Scores(np.empty(len(periods)), terms, [], [])
    for i, (period, term) in enumerate(zip(periods, terms.T, strict=True)):
        weights, k = smooth(-term)
        scores.elpd[i] = logsumexp(weights + term)
        if k > limit:
            scores.unreliable.append(period)
    return scores


def _refitted(
    fit: FittedModel, rough: _Scores, periods: list[Any], rng: np.random.Generator, given: str
) -> _Scores:
    """The scores with exact ones in place of the unreliable."""
    scores = _Scores(rough.elpd.copy(), rough.terms, [], [])
    # A refit starts from draws under the model's own priors.
    start = cache(lambda: refit(fit.model, fit.data, rng) if fit.imported else fit)
    with progress_bar(
        f"Refitting {fit.model.name}", None if rough.unreliable else False
    ) as advance:
        for done, period in enumerate(rough.unreliable, 1):
            if (exact := refit_without(start(), period, rng, given)) is None:
                scores.unreliable.append(period)
            else:
                scores.refitted.append(period)
                scores.elpd[periods.index(period)] = exact
            advance(done / len(rough.unreliable))
    return scores


def _leave_future_out(fit: FittedModel, periods: list[Any], rng: np.random.Generator) -> _Scores:
    """Walk back in time, reweighting away the later terms, and refit when that stops working."""
    scores = _Scores(np.empty(len(periods)), _matrix(fit, periods), [], [])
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


def _rank(scores: Mapping[str, _Scores], periods: list[Any], method: str) -> pd.DataFrame:
    # Differences and weights ignore a shift by period, which keeps the weights from underflowing.
    best = np.max([result.elpd for result in scores.values()], axis=0)
    results = {}
    for name, result in scores.items():
        terms = result.terms
        results[name] = ELPDDataLOO(
            elpd=result.elpd.sum(),
            se=np.sqrt(len(periods) * result.elpd.var(ddof=1)),
            p=np.sum(logsumexp(terms, axis=0) - np.log(len(terms)) - result.elpd),
            n_samples=len(terms),
            n_data_points=len(periods),
            scale="log",
            warning=False,
            good_k=None,
            elpd_i=xr.DataArray(result.elpd - best, dims="period"),
        )
    with np.errstate(all="ignore"):
        table = arviz_compare(results, method, round_to="none")
    # The bootstrap's standard errors would be those of the shifted scores.
    return table.assign(se=[results[name].se for name in table.index])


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
