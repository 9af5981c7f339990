"""Do a model's hand-written methods say what its graph says? They are tried at a few draws."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob import conditional_logp
from scipy.special import ndtri

from creditbayes.models.draws import Draws, draw_count, few
from creditbayes.models.from_graph import likelihood
from creditbayes.models.from_graph.equations import Equations, Point, from_draws
from creditbayes.models.from_graph.observed import Build, Unreadable, unreadable_on_error
from creditbayes.models.from_graph.operations import Batch
from creditbayes.models.from_graph.reading import is_same
from creditbayes.models.from_graph.source import Source
from creditbayes.models.graph.settings import own_settings

_DRAWS = 3
_TERM = 0.05  # What another quadrature may leave in one period's term.
_MOST_STATES = 150
_WORK = 2**15
_HISTORIES = 4000
_LEVELS = np.array([0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999])
_SURE = 5.5  # Standard errors.
_ROUNDING = 0.01


class Failure(Exception):
    """A model's method raised an error."""


def disagreement(source: Source, method: str, draws: Draws) -> str | None:
    """How the model's method differs from the graph, in words; None if it is not seen to.

    It raises `Failure` if the method cannot take the graph's draws.
    """
    compare = {"log_likelihood": _of_terms, "forecast": _of_paths, "simulate": _of_histories}
    try:
        with np.errstate(all="ignore"), unreadable_on_error("It cannot be compared", Failure):
            return compare[method](source, few(draws, _DRAWS))
    except Unreadable:
        return None


def _called(source: Source, method: str, draws: Draws, *arguments: Any) -> Any:
    try:
        return getattr(source.model, method)(draws, source.data, *arguments)
    except Exception as error:
        raise Failure from error


def _as_fitted(source: Source, draws: Draws) -> dict[str, np.ndarray]:
    """With what the model's own methods add to the sampler's draws."""
    whole = dict(draws) | _called(source, "complete", draws)
    count = draw_count(draws)
    states = _called(source, "states", whole, np.random.default_rng(0))
    return whole | {str(name): state.values[:count] for name, state in states.items()}


def _of_terms(source: Source, draws: Draws) -> str | None:
    reading = source.reading
    theirs = _called(source, "log_likelihood", _as_fitted(source, draws))
    theirs = np.where(reading.is_scored, theirs, np.nan)
    is_whole = not np.isnan(theirs[:, reading.is_scored]).any()

    def largest_gap(ours: np.ndarray) -> float:
        gaps = np.abs(theirs - ours) - 1e-3 * np.abs(ours)
        return float(np.nanmax(gaps, initial=0))

    if not reading.can_grow or largest_gap(likelihood.given_states(reading, draws)) < _TERM:
        return None
    if reading.is_independent:
        gap, allowed = largest_gap(likelihood.log_likelihood(reading, draws)), _TERM
        several = reading.state_count > reading.length
        allowed *= 5 if several else 1
    elif is_whole and reading.state_count <= _MOST_STATES:
        ours, error = likelihood.integrated(reading, draws, slice(None), reading.is_scored)
        gap = float(np.max(np.abs(np.nansum(theirs, axis=1) - ours) - 1e-3 * np.abs(ours)))
        allowed = 2 * _TERM + 5 * error if error < 0.1 else np.inf
    else:
        return None
    return f"their log densities differ by {gap:.2g}" if gap > allowed else None


def _of_paths(source: Source, draws: Draws) -> str | None:
    from scipy.stats import qmc  # Slow to import.

    model, data, forecast = source.model, source.data, source.forecast
    horizon = 1 if source.reading.has_lags else 2
    # A mean would hide a slip in a covariate's effect.
    scenario = {
        k: np.array([data[k].max(), data[k].min()], float)[:horizon] for k in model.covariates
    }
    is_even = model.shock_count == forecast.shock_count == 1  # Its quantiles are then near exact.
    count = _WORK if is_even else 2 ** int(np.log2(max(_WORK / forecast.cost, 2048)))

    def shocks(width: int) -> np.ndarray:
        points = qmc.Sobol(horizon * width, rng=np.random.default_rng(0)).random(count)
        normals = ndtri(points + 2.0**-31).reshape(1, count, horizon, width)
        return np.repeat(normals, draw_count(draws), axis=0)

    theirs = _called(
        source, "forecast", _as_fitted(source, draws), shocks(model.shock_count), scenario
    )
    ours = forecast(draws, shocks(forecast.shock_count), scenario)
    rates = ours["default_rate"], np.broadcast_to(theirs.default_rate, ours["default_rate"].shape)
    figures = {
        "next period's default rate": [each[:, :, 0] for each in rates],
        "mean default rate": [each.mean(axis=(2, 3))[..., None] for each in rates],
    }
    if "lgd" in ours and theirs.lgd is not None:
        losses = rates[0] * ours["lgd"], rates[1] * theirs.lgd
        figures["mean loss"] = [each.mean(axis=(2, 3))[..., None] for each in losses]
    return _first_difference(figures, next(iter(figures)) if is_even else None)


def _of_histories(source: Source, draws: Draws) -> str | None:
    count = int(np.clip(2e6 / source.data[source.reading.graph.main].size, 500, _HISTORIES))
    one = {
        name: values[:1].repeat(count, axis=0) for name, values in _as_fitted(source, draws).items()
    }
    theirs = _called(source, "simulate", one, np.random.default_rng(0))
    ours = source.simulate(one, np.random.default_rng(1))
    figures = {}
    for name in ours.keys() & theirs.keys():
        present = source.reading.present[name]
        both = [each[name].reshape(count, *present.shape) for each in (ours, theirs)]
        is_seen = present & ~np.isnan(both[1])  # A period with no defaults may have no LGD.
        both = [np.where(is_seen, each, 0) for each in both]
        totals = [each.sum(axis=2) for each in both]
        figures[f"total of {name}"] = [each.sum(axis=1)[None] for each in both]
        figures[f"highest {name}"] = [each.max(axis=1)[None, :, None] for each in totals]
        figures[f"movement of {name}"] = [
            np.abs(np.diff(each)).sum(axis=1)[None, :, None] for each in totals
        ]
    return _first_difference(figures)


def _first_difference(figures: dict[str, list[np.ndarray]], exact: str | None = None) -> str | None:
    """Each figure has the graph's sample and the method's, shaped (draw, sample, column)."""
    for name, (ours, theirs) in figures.items():
        count = ours.shape[1]
        for level in _LEVELS[_LEVELS * (1 - _LEVELS) * count > 10][::-1]:
            point = np.quantile(ours, level, axis=1, keepdims=True)
            slack = _ROUNDING * np.abs(point) + 1e-12
            under = np.mean(theirs < point - slack, axis=1)
            up_to = np.mean(theirs <= point + slack, axis=1)
            gap = np.maximum(under - level, level - up_to)
            middle = level + np.where(under > level, gap, -gap) / 2
            surprise = gap / np.sqrt(2 * np.maximum(middle * (1 - middle), 1e-9) / count)
            surprise = gap * count if name == exact else surprise
            if surprise.max() > _SURE:
                at = np.unravel_index(surprise.argmax(), surprise.shape)
                found = np.quantile(theirs[at[0], :, at[1]], level)
                return (
                    f"at one draw, the {100 * level:g}% point of the {name} is {found:.3g}, where "
                    f"the graph gives {point[at[0], 0, at[1]]:.3g}"
                )
    return None


def has_same_density(
    builds: tuple[Build, Build], data: xr.Dataset, draws: Draws | None, parameters: set[str]
) -> bool:
    """Whether two graphs differ only in their beliefs about these parameters."""
    try:
        with own_settings():
            ours, theirs = (Equations(build(data)) for build in builds)
            names = [name for name in theirs.symbol if name not in parameters]
            added = [ours.distribution[name] for name in ours.observed if name not in names]
            tied = ours.reads([*ours.potentials, *added]), theirs.reads(theirs.potentials)
            if set(tied[0]).symmetric_difference(tied[1]).intersection(names):
                return False
            given = {name: from_draws(v) for name, v in few(draws, _DRAWS).items()} if draws else {}
            found = ours.at(ours.near_start(_DRAWS, given=given))
            unseen = [name for name in ours.named if name not in ours.observed]
            point = {name: found.whole(ours.named[name]) for name in unseen}
            return is_same(*(_density(each, names, point) for each in (ours, theirs)))
    except Exception:  # A user's graph may lack any variable that the other has.
        return False


def _density(equations: Equations, names: list[str], point: Point) -> Batch:
    values = {equations.distribution[name]: equations.symbol[name] for name in names}
    terms = conditional_logp(values, warn_rvs=False).values()
    return equations.at(point).whole(sum(map(pt.sum, terms)))
