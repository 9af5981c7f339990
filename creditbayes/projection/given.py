"""What a scenario sets across a bank. Each path has a row for each of the timeline's delays."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from creditbayes.models.base import Scenario
from creditbayes.projection.member import Given, Member
from creditbayes.projection.paths import Projection
from creditbayes.projection.shifts import is_factor


def given(projection: Projection) -> Given:
    levels = _gathered(projection, lambda member: member.given()[0])
    return levels, _gathered(projection, lambda member: member.given()[1])


def central_paths(projection: Projection) -> dict[str, np.ndarray]:
    return _gathered(projection, Member.central_paths)


def by_sector(projection: Projection) -> Projection:
    """With a level for every sector's factor given as one for each."""

    def spread(_: str, member: Member) -> Member:
        levels, changes = member.given()
        if "factor" not in levels:
            return member
        names = set(filter(is_factor, member.fit.model.settable(member.fit.data).values()))
        sectors = dict.fromkeys(names - {"factor"} or names, levels.pop("factor"))
        return member.with_given(sectors | levels, changes)

    return projection.with_members(spread)


def with_given(projection: Projection, levels: Scenario, changes: Scenario) -> Projection:
    """Under these in place of its own."""
    by_delay = [dict(members) for members in projection.by_delay]
    for delay, members in enumerate(by_delay):
        for name, member in members.items():
            drivers = member.fit.model.settable(member.fit.data).values()
            keys = {_key(projection, k, name): k for k in [*member.covariates.series, *drivers]}
            own = ({keys[k]: p[k][delay] for k in p if k in keys} for p in (levels, changes))
            members[name] = member.with_given(*own)
    return replace(projection, by_delay=tuple(by_delay))


def _key(projection: Projection, series: str, portfolio: str) -> str:
    """A covariate is the whole bank's, and any other driver its portfolio's."""
    is_shared = series in projection.members[portfolio].covariates.series
    return f"{series}[{portfolio}]" if projection.bank.is_combined and not is_shared else series


def _gathered(projection: Projection, of: Callable[[Member], Scenario]) -> dict[str, np.ndarray]:
    rows = [
        {_key(projection, k, name): path for name in each for k, path in of(each[name]).items()}
        for each in projection.by_delay
    ]
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}
