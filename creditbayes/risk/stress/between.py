"""Between two scenarios: what each series adds to the loss, and how far to go for a given loss."""

from functools import cache
from itertools import permutations

import numpy as np
import scipy  # Loads `scipy.optimize`, which is slow, on first use.

from creditbayes.data.wording import percent
from creditbayes.errors import DataError
from creditbayes.projection.given import by_sector, central_paths, given, with_given
from creditbayes.projection.paths import Projection
from creditbayes.risk.stress.losses import Losses

MOST_SERIES = 6
"""For which every order is tried. Each more would double the runs that share out a loss."""
NOISE = 0.002
"""The relative gap between two losses that simulation could explain."""
_MULTIPLES = (0.5, 1, 1.5, 2, 3, 4, 6, 8, 10)


def contributions(losses: Losses, reference: Projection, scenario: Projection) -> dict[str, float]:
    """Shapley's shares of the gap in their total, for each series that either one sets.

    With many series they come from a few random orders and their reverses. Those are exact
    wherever no three series interact.
    """
    ours, theirs = given(scenario), given(reference)
    names = list(dict.fromkeys(name for paths in (*ours, *theirs) for name in paths))

    @cache
    def total(taken: frozenset[str]) -> float:
        levels, changes = (
            {k: v for k, v in before.items() if k not in taken}
            | {k: v for k, v in after.items() if k in taken}
            for before, after in zip(theirs, ours, strict=True)
        )
        effort = 1 if len(taken) in (0, len(names)) else 1 / 4
        return losses.total(with_given(scenario, levels, changes), effort)

    if len(names) <= MOST_SERIES:
        orders = list(map(list, permutations(names)))
    else:
        rng = np.random.default_rng(losses.seed)
        count = max(1, 2**MOST_SERIES // (2 * len(names)))
        orders = [rng.permutation(names).tolist() for _ in range(count)]
        orders += [order[::-1] for order in orders]
    shares = dict.fromkeys(names, 0.0)
    for order in orders:
        for k, name in enumerate(order):
            added = total(frozenset(order[: k + 1])) - total(frozenset(order[:k]))
            shares[name] += added / len(orders)
    return shares


def multiple(losses: Losses, reference: Projection, scenario: Projection, loss: float) -> float:
    """The least multiple of the scenario's gap from the reference whose total is `loss`.

    One may set a level where the other keeps the uncertainty. So each is moved along the gap, and
    from 0 to 1 the loss passes from the one's to the other's.
    """
    reference, scenario = by_sector(reference), by_sector(scenario)
    gap, most = _gap(reference, scenario)
    is_alike = given(reference)[0].keys() == given(scenario)[0].keys()

    def shortfall(multiple: float) -> float:
        weight = float(multiple > 0) if is_alike else min(multiple, 1)
        ends = [(1 - weight, reference, multiple), (weight, scenario, multiple - 1)]
        return loss - sum(w * losses.total(_moved(p, gap, by)) for w, p, by in ends if w)

    left = {0.0: shortfall(0)}
    if left[0] < -NOISE * loss:
        raise DataError(
            f"The first scenario already loses {percent(loss - left[0])}. Give a higher loss."
        )
    if left[0] <= 0:
        return 0.0
    for multiple in [*(m for m in _MULTIPLES if m < most), most]:
        if (found := shortfall(multiple)) <= 0:
            return float(scipy.optimize.brentq(shortfall, max(left), multiple, xtol=1e-4))
        left[multiple] = found
    raise DataError(
        f"No multiple of this scenario up to {most:.3g} reaches a loss of {percent(loss)}. The "
        f"most is {percent(loss - min(left.values()))}."
    )


def _gap(reference: Projection, scenario: Projection) -> tuple[dict[str, np.ndarray], float]:
    """By series, from the one to the other; and the largest multiple at which no index is 0."""
    (levels, changes), (other_levels, other_changes) = given(reference), given(scenario)
    start = levels | central_paths(reference)
    end = other_levels | central_paths(scenario)
    gap = {
        name: np.nan_to_num(other_changes.get(name, 0)) - np.nan_to_num(changes.get(name, 0))
        for name in [*changes, *other_changes]
    }
    for name in [*levels, *other_levels]:
        if name not in start or name not in end:
            raise DataError(f"Only one of the two scenarios sets {name}. Set it in both.")
        is_set = ~np.isnan(levels.get(name, np.nan)) | ~np.isnan(other_levels.get(name, np.nan))
        gap[name] = np.where(is_set, np.nan_to_num(end[name] - start[name]), 0)
    most = float(_MULTIPLES[-1])
    indices = {name for member in scenario.members.values() for name in member.indices}
    for name in indices & set(gap):
        steepest = np.max(-gap[name] / start[name])
        most = min(most, 0.99 / steepest) if steepest > 0 else most
    return gap, most


def _moved(projection: Projection, gap: dict[str, np.ndarray], by: float) -> Projection:
    """A series with a level moves that. Any other is shifted on every path."""
    if not by:
        return projection
    levels, changes = given(projection)
    for name, step in gap.items():
        if name in levels:
            levels[name] = levels[name] + by * step
        else:
            changes[name] = np.nan_to_num(changes.get(name, 0)) + by * step
    return with_given(projection, levels, changes)
