"""Warnings about a stress test's losses: beside the history's, and beside each other."""

from collections.abc import Hashable, Mapping
from itertools import permutations

import numpy as np

from creditbayes.data.columns.names import mentions
from creditbayes.data.wording import listed, percent
from creditbayes.inference.bank import Bank
from creditbayes.notes import warning
from creditbayes.projection.covariate_checks import is_worse, matches_the_record
from creditbayes.projection.member import Member
from creditbayes.risk.stress.between import NOISE
from creditbayes.risk.stress.history import Episodes
from creditbayes.risk.stress.losses import Figures, Losses

_MILD = r"base\w*|central|upside|benign"
_HARSH = r"adverse|severe\w*|downside|stress\w*|recession"


def on_losses(
    losses: Losses, by_scenario: Mapping[Hashable, Figures], history: Episodes | None
) -> list[str]:
    """Each portfolio's warnings, on its own exposure."""
    book = losses.request.book
    said = {}
    exposures = book.by_portfolio(book.exposure)
    for k, name in enumerate(book.bank.paired):
        if not exposures[k]:
            continue
        members = {key: p.members[name] for key, p in losses.request.projections.items()}
        own = {key: figures.loss[..., k] / exposures[k] for key, figures in by_scenario.items()}
        totals = {key: loss.sum(axis=1).mean() for key, loss in own.items()}
        said[name] = _out_of_order(members, totals)
        worst = max(totals, key=totals.__getitem__)
        member = members[worst]
        if history and matches_the_record(member.covariates, len(member.periods)):
            high = np.quantile(losses.running_total(own[worst]), 0.95, axis=0).max()
            said[name] += _short_of_history(losses, worst, high, history, book.bank.columns[name])
    return book.bank.named(said)


def on_one_factor(bank: Bank) -> list[str]:
    """A warning where a history's portfolios were fitted as if they were grades of one."""
    sectors = list(dict.fromkeys(bank.sectors or []))
    if len(sectors) < 2 or bank.sector_correlation is not None:
        return []
    text = (
        f"One factor, with one effect of each driver, serves all of {listed(sectors)}. Portfolios "
        "seldom respond alike, so the loss may be far from that of separate fits. Fit each on its "
        "own and combine them: combine(fits), or --combine."
    )
    return [warning("one-factor", text)]


def _short_of_history(
    losses: Losses, name: Hashable, high: float, history: Episodes, buckets: slice
) -> list[str]:
    """A warning if a scenario as severe as the history's worst loses clearly less."""
    if (at := history.worst(buckets)) is None:
        return []
    exposure = losses.request.book.exposure[buckets].sum()
    record = losses.running_total(history.figures.loss[at, :, buckets].sum(axis=1)).max() / exposure
    first, last = history.periods[at][[0, -1]]
    text = (
        f"{name} takes a driver about as far as the history did, or further. Yet the top of its "
        f"interval, {percent(high)}, is below the {percent(record)} lost from {first} to {last}. "
        "The drivers explain only part of that episode, and the forecast starts from the latest "
        "rate. Do not take this loss as a worst case."
    )
    return [warning("below-history", text)] if high < record else []


def _out_of_order(
    members: Mapping[Hashable, Member], totals: Mapping[Hashable, float]
) -> list[str]:
    """A warning where a scenario is worse than another, by its paths or name, and loses less."""
    paths = {name: _set_paths(member) for name, member in members.items()}
    return [
        warning(
            "scenario-order",
            f"{worse} is a worse scenario than {better}, and yet its losses add up to less: "
            f"{percent(totals[worse])} against {percent(totals[better])}. Check that the files are "
            "not swapped, and the sign of each effect. MacroFactor holds each to its known sign.",
        )
        for worse, better in permutations(members, 2)
        if totals[worse] < (1 - NOISE) * totals[better]
        and any((*members[worse].given(), *members[better].given()))
        and (
            is_worse(paths[worse], paths[better], members[worse].covariates.drivers)
            or (mentions(str(worse), _HARSH) and mentions(str(better), _MILD))
        )
    ]


def _set_paths(member: Member) -> dict[str, np.ndarray]:
    """The central paths of what it sets, or of everything if it sets nothing."""
    levels, changes = member.given()
    central = member.central_paths()
    return {name: central[name] for name in [*levels, *changes] or central if name in central}
