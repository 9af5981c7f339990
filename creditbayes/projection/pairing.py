"""Which posterior draws of several portfolios belong together.

Portfolios fitted to the same years share their estimation errors. Paired at random, their draws
would diversify that uncertainty away. So each fit's draws are ranked by their tail loss, and the
ranks are tied by a normal copula.
"""

from collections.abc import Sequence

import numpy as np

from creditbayes.data import future_periods
from creditbayes.data.dataset import has_history
from creditbayes.inference.copula import LONG_RUN_ORDER
from creditbayes.inference.result import FittedModel
from creditbayes.models import Draws
from creditbayes.models.draws import draw_count
from creditbayes.models.parts.observed import observation
from creditbayes.models.preparation import up_to_last_default
from creditbayes.numerics.copula import square_root
from creditbayes.projection.member import Member
from creditbayes.runtime.threads import map_threads

_BAD_YEAR = -3.09  # The normal score of one year in a thousand.


def main_sign(fit: FittedModel) -> float:
    """1 if a high main shock is good, and otherwise −1. A user's model promises neither."""
    point = _ahead(fit, 1).plug_in()
    return 1.0 if _losses(point, -1.0).sum() >= _losses(point, 1.0).sum() else -1.0


def paired(
    fits: Sequence[FittedModel], signs: Sequence[float], correlation: np.ndarray, seed: int
) -> Draws:
    """By draw and portfolio: the `row` of its own draws, and their order through the cycle.

    The first of the fits with the most draws keeps its order, and so its chains.
    """
    count = len(correlation)
    normals = np.random.default_rng([seed, 1]).standard_normal((count, 1, len(fits)))
    ranks = (normals @ square_root(correlation))[:, 0].argsort(axis=0).argsort(axis=0)
    tails, long_run_tails = zip(*map_threads(_tails, zip(fits, signs, strict=True)), strict=True)
    rows = [
        np.argsort(tail, kind="stable")[np.arange(count) * len(tail) // count] for tail in tails
    ]
    leader = int(np.argmax([draw_count(fit.draws) for fit in fits]))
    ranks = ranks[np.argsort(rows[leader][ranks[:, leader]], kind="stable")]
    rows = [own[rank] for own, rank in zip(rows, ranks.T, strict=True)]
    orders = [
        np.argsort(tail[own], kind="stable")[rank]
        for tail, own, rank in zip(long_run_tails, rows, ranks.T, strict=True)
    ]
    return {"row": np.column_stack(rows), LONG_RUN_ORDER: np.column_stack(orders)}


def _tails(case: tuple[FittedModel, float]) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's loss in a very bad year: the next one, and one through the cycle."""
    fit, sign = case
    today = _ahead(fit, fit.calendar.per_year)
    shock = sign * _BAD_YEAR / fit.calendar.per_year**0.5
    return _losses(today, shock), _losses(today.through_the_cycle(), shock)


def _ahead(fit: FittedModel, horizon: int) -> Member:
    return Member.of(fit, future_periods(up_to_last_default(fit.data), horizon))


def _losses(member: Member, shock: float) -> np.ndarray:
    """Each draw's loss on the last period's obligors, with this main shock in every period."""
    shocks = np.zeros((draw_count(member.draws), 1, *member.shock_shape))
    shocks[..., 0] = shock
    paths = member.paths(member.draws, shocks)
    past = up_to_last_default(member.fit.data)
    exposure = observation(past).weights(-1) if has_history(past) else 1.0
    losses = paths.default_rate * (1 if paths.lgd is None else paths.lgd) * exposure
    return losses.sum(axis=(1, 2, 3))
