"""Whether a graph's forecast settles, and after how many periods.

Two forecasts get the same last shocks, and one of them starts much earlier. If they end at the
same rates, then neither today's state nor the date matters there.
"""

from itertools import pairwise

import numpy as np
from scipy.special import ndtri, softmax

from creditbayes.data.calendar import Calendar
from creditbayes.models.draws import Draws, draw_count
from creditbayes.models.from_graph.forecast import LEAD, Forecast
from creditbayes.models.from_graph.observed import Unreadable

_LEADS = (0, 12, 60, 240, 960)  # Whole years at any frequency.
_PATHS = 16
_FIRST_DRAWS = 32
_SETTLED = 0.05  # The gap between the two, over the spread of the paths.
_SETTLING = 0.7  # A gap that is negligible at four times the lead.
_MOST_UNSETTLED = 0.01
_MOST_EXPLOSIVE = 0.0003  # Those draws alone would fill a third of the 0.1% tail.
_EDGE = 7.9
_NODES = np.linspace(-7, 7, 57)


def leads(forecast: Forecast, draws: Draws) -> np.ndarray | None:
    """For each draw, the periods that it takes to settle; None if the model has no long run."""
    try:
        return _leads(forecast, draws) if forecast.takes_paths else None
    except Unreadable:
        return None


def _leads(forecast: Forecast, draws: Draws) -> np.ndarray | None:
    count = draw_count(draws)
    rows = np.unique(np.linspace(0, count - 1, _FIRST_DRAWS).astype(int))
    farthest = _probits(forecast, draws, rows, _LEADS[-1])
    for least, lead in enumerate(_LEADS[:-1]):  # noqa: B007
        gaps = _gap(_probits(forecast, draws, rows, lead), farthest)
        if gaps.max() < 1e-6 and not _has_exploded(farthest).any():
            return np.full(count, float(lead))
        if np.median(gaps) < _SETTLED:
            break
    else:
        if np.median(gaps) > _SETTLING:
            return None

    found = np.full(count, float(_LEADS[-1]))
    rows = np.arange(count)
    for lead, later in pairwise(_LEADS[least:]):
        further = _probits(forecast, draws, rows, later)
        gaps = _gap(_probits(forecast, draws, rows, lead), further)
        is_left = (gaps >= _SETTLED) | _has_exploded(further)
        found[rows[~is_left]] = lead
        rows = rows[is_left]
        if not len(rows):
            return found
    is_explosive = _has_exploded(further).sum() > _MOST_EXPLOSIVE * count
    return None if is_explosive or np.sum(gaps > _SETTLING) > _MOST_UNSETTLED * count else found


def _probits(forecast: Forecast, draws: Draws, rows: np.ndarray, lead: int) -> np.ndarray:
    """Of each series in the period after `lead`, by cell, draw and path."""
    rng = np.random.default_rng(0)
    shocks = rng.standard_normal((lead + 1, forecast.shock_count, 1, _PATHS))[::-1]
    given = {}
    for name in forecast.reading.covariates:  # Only their last values may matter.
        history = forecast.reading.data[name].values
        path = np.random.default_rng(lead).choice(history, (lead + 1, 1, _PATHS))
        path[-1] = np.resize(history, _PATHS)
        given[name] = path
    point = forecast.point({name: values[rows] for name, values in draws.items()})
    shocks = np.broadcast_to(shocks, (*shocks.shape[:2], len(rows), _PATHS))
    series = forecast.series(point, shocks, given, last=1)
    rates = np.concatenate([series[name][0] for name in forecast.reading.graph.axes])
    return np.nan_to_num(ndtri(np.clip(rates, 0, 1)), nan=_EDGE).clip(-_EDGE, _EDGE)


def _gap(nearer: np.ndarray, further: np.ndarray) -> np.ndarray:
    """By draw, in the cell where it is largest."""
    gaps = np.sqrt(np.mean((nearer - further) ** 2, axis=-1))
    return np.max(gaps / (further.std(axis=-1) + 1e-3), axis=0)


def _has_exploded(probits: np.ndarray) -> np.ndarray:
    return np.all(np.abs(probits) == _EDGE, axis=(0, 2))


def moments(forecast: Forecast, draws: Draws) -> tuple[np.ndarray, np.ndarray] | None:
    """The mean rate over the seasons, and its probit's variance, by draw and bucket.

    The draws are through the cycle. It is None unless one shock a period decides the rate.
    """
    reading = forecast.reading
    if forecast.rate_shocks > 1 or reading.covariates:
        return None
    shocks = np.zeros((draw_count(draws), len(_NODES), 1, forecast.shock_count))
    shocks[:, :, 0, 0] = _NODES
    weights = softmax(-(_NODES**2) / 2)
    found = []
    for season in range(Calendar.of(reading.data).per_year):
        rates = forecast(draws | {LEAD: draws[LEAD] + season}, shocks, {})["default_rate"][:, :, 0]
        probits = ndtri(rates).clip(-_EDGE, _EDGE)
        found.append((weights @ rates, weights @ probits**2 - (weights @ probits) ** 2))
    mean, variance = np.mean(found, axis=0)
    return mean, variance
