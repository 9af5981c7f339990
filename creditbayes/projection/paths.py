"""`Projection`: a bank's future paths over the steps of a timeline, and the notes on them."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from creditbayes.data.dataset import bucket_rates
from creditbayes.data.wording import percent
from creditbayes.inference.bank import Bank
from creditbayes.inference.copula import LONG_RUN_ORDER, Copula
from creditbayes.inference.result import FittedModel
from creditbayes.models import Draws, Paths
from creditbayes.models.draws import draw_count, take
from creditbayes.notes import warning
from creditbayes.projection.member import Member
from creditbayes.projection.shocks import Shocks
from creditbayes.projection.timeline import Timeline
from creditbayes.runtime.threads import map_threads

_RUNAWAY = 5  # Times the history's worst rate.
_SIMPLIFICATIONS = ("tails", "diversification")
_BY_STEP = ("default_rate", "lgd", "lgd_dispersion", "factor")

type Members = Mapping[str, Member]


@dataclass(frozen=True)
class PathBlock:
    """Some groups of paths, at the draws in `rows`. `shocks` and `weight` are by group and path.

    `own` has the paths of each portfolio with buckets. Their third axis is the timeline's steps.
    """

    projection: "Projection"
    rows: np.ndarray
    shocks: np.ndarray
    own: Mapping[str, Paths]
    weight: np.ndarray
    rng: np.random.Generator

    @cached_property
    def paths(self) -> Paths:
        """The whole bank's."""
        bank = self.projection.bank
        own = [self.own.get(name) for name in bank.paired]
        rates, *others = (bank.side_by_side(getattr(p, k, None) for p in own) for k in _BY_STEP)
        return Paths(rates * bank.scales, *others)

    @cached_property
    def default_shares(self) -> np.ndarray:
        """The share of the borrowers at the start that defaults in each step."""
        return self.projection.timeline.default_shares(self.paths.default_rate)

    def draws(self, portfolio: str) -> Draws:
        return take(self.projection.members[portfolio].draws, self.rows)


class Run[T](NamedTuple):
    """What was kept of each block, each path's probability by group, and every note on them."""

    results: list[T]
    weight: np.ndarray
    notes: list[str]


@dataclass(frozen=True)
class Projection:
    """`by_delay` has each portfolio's forecast, for each of the timeline's `delays`.

    A period's shocks are the copula's, and then the portfolios' others. Covariates of one name
    share their shock. `baseline` is the same projection without the scenario.
    """

    bank: Bank
    timeline: Timeline
    by_delay: tuple[Members, ...]
    copula: Copula | None
    notes: tuple[str, ...] = ()
    baseline: "Projection | None" = None
    delays_shocks: bool = True
    """Whether a delay moves the shocks too, as any figure over several steps needs.

    Parts of two periods would otherwise diversify each other, although together they are as long
    as one, and as risky. Each step keeps its own distribution either way.
    """

    @property
    def members(self) -> Members:
        return self.by_delay[0]

    @property
    def draw_count(self) -> int:
        return draw_count(next(iter(self.members.values())).draws)

    @property
    def is_long_run(self) -> bool:
        return all(member.covariates.long_run for member in self.members.values())

    @property
    def moves_as_one(self) -> bool:
        """Whether one and the same shock is all that is random in several portfolios' paths."""
        is_tied = self.copula is not None and self.copula.is_perfect
        return is_tied and all(member.shock_shape == (1, 1) for member in self.members.values())

    @cached_property
    def _layout(self) -> tuple[list[list[int]], int]:
        """Where each member finds its shocks after the main one, and how many there are in all."""
        if not self.copula:
            return [], next(iter(self.members.values())).shock_shape[1]
        first = self.copula.shock_count
        places: dict[object, int] = {}
        columns = []
        for name, member in self.members.items():
            own = [(name, shock) for shock in range(1, member.fit.model.shock_count)]
            keys = [*own, *member.covariates.shock_names]
            columns.append([places.setdefault(key, first + len(places)) for key in keys])
        return columns, first + len(places)

    @property
    def shock_count(self) -> int:
        """The standard normal shocks behind one path."""
        return len(self.timeline.periods) * self._layout[1]

    @property
    def path_cost(self) -> float:
        """The work in one path, in the units of `Model.path_cost`."""
        tying = len(self.timeline.periods) if self.copula else 0
        return sum(m.path_cost + tying for members in self.by_delay for m in members.values())

    # The same forecast under other assumptions.

    def with_members(self, change: Callable[[str, Member], Member], **others: Any) -> Self:
        """With each changed, given its name, and with these other fields."""
        by_delay = tuple({k: change(k, m) for k, m in each.items()} for each in self.by_delay)
        return replace(self, by_delay=by_delay, **others)

    def by_calendar(self) -> Self:
        """For the spread of one period's rate, whose two steps must then be of one path."""
        return replace(self, delays_shocks=False) if len(self.by_delay) > 1 else self

    def plug_in(self) -> Self:
        """At the posterior medians."""
        copula = self.copula and self.copula.plug_in()
        return self.with_members(lambda _, member: member.plug_in(), copula=copula)

    def through_the_cycle(self) -> Self | None:
        """From the long run in place of today; None if a model has none."""
        if not all(member.has_long_run for member in self.members.values()):
            return None
        order = self.copula.draws.get(LONG_RUN_ORDER) if self.copula else None
        rows = {
            name: slice(None) if order is None else order[:, k]
            for k, name in enumerate(self.members)
        }
        return self.with_members(lambda name, member: member.through_the_cycle(rows[name]))

    def simplified(self) -> dict[str, "Projection"]:
        """For capital's steps `tails` and `diversification`: the projection before each."""
        simpler = {k: m.fit.model.simplified(m.draws, m.fit.data) for k, m in self.members.items()}
        steps = {step for own in simpler.values() for step in own}
        steps |= {"diversification"} if self.copula else set()

        def before(later: tuple[str, ...]) -> "Projection":
            def change(name: str, member: Member) -> Member:
                variants = (simpler[name][step] for step in later if step in simpler[name])
                return member.under(*next(variants, (member.fit.model, member.draws)))

            return self.with_members(change, copula=self.copula and self.copula.undiversified())

        return {
            s: before(_SIMPLIFICATIONS[k:]) for k, s in enumerate(_SIMPLIFICATIONS) if s in steps
        }

    # Its paths.

    def run[T](self, shocks: Shocks, reduce: Callable[[PathBlock], T]) -> Run[T]:
        """`reduce` of every block of paths."""
        watched = {
            name: member.fit
            for name, member in self.members.items()
            if member.fit.buckets and member.fit.data.data_vars and not member.has_long_run
        }

        def one(groups: slice) -> tuple[T, np.ndarray, Counter[tuple[str, str]], Draws]:
            block = self.block(shocks, groups)
            flags = {
                (name, text): (block.weight * flag).sum()
                for name, paths in block.own.items()
                for text, flag in paths.flags.items()
            }
            peaks = {
                name: block.own[name].default_rate.mean(axis=3).max(axis=2) for name in watched
            }
            return reduce(block), block.weight, Counter(flags), peaks

        results, weights, flags, peaks = zip(*map_threads(one, self.blocks(shocks)), strict=True)
        weight = np.concatenate(weights)
        notes: dict[str, list[str]] = {name: [] for name in self.members}
        for (name, text), mass in sum(flags, Counter[tuple[str, str]]()).items():
            notes[name].append(f"In {percent(mass / weight.sum())} of the paths {text}")
        for name, fit in watched.items():
            notes[name] += _runaway(fit, np.concatenate([own[name] for own in peaks]), weight)
        return Run(list(results), weight / weight.sum(), [*self.notes, *self.bank.named(notes)])

    def blocks(self, shocks: Shocks) -> list[slice]:
        """The groups of each block."""
        width = max(len(self.bank.buckets), self._layout[1])
        return shocks.blocks(len(self.by_delay) * len(self.timeline.periods) * width)

    def block(self, shocks: Shocks, groups: slice) -> PathBlock:
        """One block, which is the same every time."""
        normals, weight, rng = shocks.block(groups, self.shock_count)
        rows = shocks.rows.ravel()[groups]
        by_period = normals.reshape(*weight.shape, len(self.timeline.periods), -1)
        found = [self._forecasts(self.members, rows, by_period)]
        for members in self.by_delay[1:]:
            later = np.roll(by_period, 1, axis=2) if self.delays_shocks else by_period
            found.append(self._forecasts(members, rows, later))
        own = {name: self._by_step([each[name] for each in found]) for name in found[0]}
        return PathBlock(self, rows, normals, own, weight, rng)

    def _forecasts(
        self, members: Members, rows: np.ndarray, shocks: np.ndarray
    ) -> dict[str, Paths]:
        if not self.copula:
            return {name: m.paths(take(m.draws, rows), shocks) for name, m in members.items()}
        main = self.copula.main_shocks(rows, shocks, long_run=self.is_long_run)
        found = {}
        for k, (name, member) in enumerate(members.items()):
            if member.fit.buckets:
                own = np.concatenate([main[..., k, None], shocks[..., self._layout[0][k]]], axis=-1)
                found[name] = member.paths(take(member.draws, rows), own)
        return found

    def _by_step(self, by_delay: list[Paths]) -> Paths:
        """The periods that count. Steps take them from each forecast in turn."""
        period = self.timeline.period

        def steps(values: list[Any]) -> Any:
            if np.ndim(values[0]) < 4 or values[0].shape[2] < len(self.timeline.periods):
                return values[0]
            if len(values) == 1:
                return values[0][:, :, period[0] :]
            both = np.stack(np.broadcast_arrays(*values), axis=2)
            return both[:, :, np.arange(len(period)) % 2, period]

        found = {name: steps([getattr(paths, name) for paths in by_delay]) for name in _BY_STEP}
        return replace(by_delay[0], **found)


def _runaway(fit: FittedModel, peaks: np.ndarray, weight: np.ndarray) -> list[str]:
    """A warning if the paths' highest rates lie far beyond all of the history."""
    worst = np.ma.masked_invalid(bucket_rates(fit.data)).mean(axis=1).max()
    tail = np.quantile(peaks, 0.999, weights=weight, method="inverted_cdf")
    if not 0 < _RUNAWAY * worst < tail:
        return []
    text = (
        f"The forecast of {fit.model.name} runs away: its 99.9% default rate reaches "
        f"{tail / worst:.0f} times the worst in the history. This model has no long run to "
        "return to, so a recent jump widens every later step. Prefer a model of years with one."
    )
    return [warning("runaway", text)]
