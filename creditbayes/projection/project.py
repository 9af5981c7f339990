"""From the `horizon`, `cumulative` and scenarios of the public functions to projections."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.errors import DataError, about
from creditbayes.inference.bank import Bank
from creditbayes.notes import merged, qualifier
from creditbayes.projection.covariate_checks import on_unset, trends
from creditbayes.projection.dating import Dated, on_one_timeline
from creditbayes.projection.member import Member
from creditbayes.projection.paths import Projection
from creditbayes.projection.portfolios import shared_out
from creditbayes.projection.scenario import ScenarioSource, as_table, has_baseline, with_scenario

type Scenarios = Mapping[Any, ScenarioSource | None]


def as_tables(scenarios: Scenarios) -> dict[Hashable, pd.DataFrame]:
    """Those that set anything, read."""
    return {
        name: as_table(source, name)
        for name, source in scenarios.items()
        if not (source is None or (isinstance(source, dict) and not source))
    }


def project(bank: Bank) -> Projection:
    """The period after the data, with no scenario."""
    return project_each(bank, {None: None}, 1)[None]


def project_each(
    bank: Bank,
    scenarios: Scenarios,
    horizon: int | None,
    cumulative: bool = True,
    as_of: np.datetime64 | None = None,
    *,
    through_the_cycle: bool = False,
    open_ended: bool = False,
) -> dict[Hashable, Projection]:
    """Each scenario's projection on one timeline, with a note on each thing that it assumes.

    A lone scenario has the name None. If they are `open_ended`, they may stop before the horizon.
    """
    if through_the_cycle not in (True, False):
        raise DataError(f"through_the_cycle must be True or False, not {through_the_cycle!r}.")
    tables = as_tables(scenarios)
    as_of = None if through_the_cycle and not tables else as_of  # The long run has no date.
    timeline, dated, notes = on_one_timeline(
        bank, tables, as_of, horizon, cumulative, open_ended=open_ended
    )
    members = {}
    for name, fit in bank.paired.items():
        with about(name if bank.is_combined else None):
            members[name] = Member.of(fit, timeline.periods)
            if through_the_cycle and not members[name].has_long_run:
                raise DataError(
                    f"{fit.model.name} forecasts from its latest values and has no long run, so it "
                    "gives no figure through the cycle. Use a model that has one, such as "
                    "CycleFactor."
                )
    baseline = Projection(bank, timeline, (members,) * len(timeline.delays), bank.copula)
    if through_the_cycle:
        baseline = baseline.through_the_cycle() or baseline
        note = qualifier("The figures are through the cycle: they ignore its current state.")
        notes = [note, *map(qualifier, bank.on_short_history), *(notes if tables else ())]
    projections = {}
    for key in scenarios:
        with about(key):
            found = _under(baseline, dated.get(key))
        projections[key] = replace(found, notes=(*notes, *found.notes, *bank.notes))
    return projections


def _under(baseline: Projection, scenario: Dated | None) -> Projection:
    """The projection under the scenario, with each portfolio's notes."""
    bank = baseline.bank
    timeline = baseline.timeline
    tables, notes = ({}, []) if scenario is None else shared_out(scenario.table, baseline)
    by_delay = [dict(members) for members in baseline.by_delay]
    of_members: dict[str, list[str]] = {name: [] for name in baseline.members}
    for name, usual in baseline.members.items():
        with (
            about(name if bank.is_combined else None),
            usual.fit.needing_data("This model's forecast"),
        ):
            if scenario is not None and name in tables:
                own = replace(scenario, table=tables[name])
                found = [with_scenario(usual, own, timeline, delay) for delay in timeline.delays]
                for members, (member, _) in zip(by_delay, found, strict=True):
                    members[name] = member
                of_members[name] += found[0][1]
            of_members[name] += _assumptions(by_delay[0][name], usual)
    is_comparable = tables and all(has_baseline(baseline.members[name]) for name in tables)
    return replace(
        baseline,
        by_delay=tuple(by_delay),
        notes=(*(scenario.notes if scenario else ()), *merged(of_members), *notes),
        baseline=baseline if is_comparable else None,
    )


def _assumptions(member: Member, baseline: Member) -> list[str]:
    fit = member.fit
    notes = [
        *on_unset(member.covariates, member.periods),
        *trends(replace(baseline.covariates, long_run=False)),
        *fit.model.cautions(fit.draws, fit.data),
    ]
    if fit.calendar.rate_scale != 1:
        notes.append("The rates are annualised, so each period's loss uses its share of a year.")
    return notes
