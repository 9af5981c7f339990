"""Several portfolios' models as one, which says what the draws of a combined fit mean."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np
import xarray as xr

from creditbayes.errors import DataError
from creditbayes.models.base import Draws, Label, Model, draw_count, take
from creditbayes.numerics.copula import square_root

CORRELATIONS = ("correlation", "long_run_correlation")
"""Of the main shocks: in forecasts from today, and in the first period through the cycle."""
LONG_RUN_ORDER = "long_run_order"
"""By portfolio, the positions of its draws that belong together through the cycle."""


@dataclass(frozen=True)
class Member:
    """A portfolio's model and data. `scale` puts its rates on the whole bank's basis.

    Its main shock times `sign` is high in good times.
    """

    name: str
    model: Model
    data: xr.Dataset
    buckets: int
    scale: float
    sign: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Combined(Model, register=False):
    """The `members`, whose main shocks follow a t copula with `tail_df`, or a normal one.

    Its draws are the members', under names such as "0/rho", beside those of the copula.
    """

    members: tuple[Member, ...]
    tail_df: float | None

    name = "combined"

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise DataError(
            "A combined fit has no likelihood or history of its own. Use each portfolio's own fit."
        )

    prepare = build = log_likelihood = forecast = simulate = residuals = _refuse

    def parameters(self) -> dict[str, Any]:
        return {}

    @property
    def has_lgd(self) -> bool:  # type: ignore[override]
        return all(member.model.has_lgd for member in self.members)

    def split(self, draws: Draws) -> list[Draws]:
        """Each member's own draws."""
        own: list[Draws] = [{} for _ in self.members]
        for key, values in draws.items():
            position, slash, name = key.partition("/")
            if slash:
                own[int(position)][name] = values
        return own

    @staticmethod
    def joined(own: Iterable[Draws], shared: Draws) -> Draws:
        """The members' draws with the copula's, and the square roots of its correlations."""
        draws = {f"{k}/{name}": v for k, each in enumerate(own) for name, v in each.items()}
        draws |= {name: values for name, values in shared.items() if "/" not in name}
        missing = [name for name in CORRELATIONS if f"{name}_root" not in draws]
        return draws | {f"{name}_root": square_root(draws[name]) for name in missing}

    def _with_own(self, draws: Draws) -> Iterator[tuple[Member, Draws]]:
        return zip(self.members, self.split(draws), strict=True)

    def _by_bucket(
        self, draws: Draws, value: Callable[[Member, Draws], np.ndarray | None]
    ) -> np.ndarray | None:
        columns = []
        for member, own in self._with_own(draws):
            if not member.buckets:
                continue
            if (found := value(member, own)) is None:
                return None
            columns.append(found * np.ones(member.buckets))
        return np.concatenate(columns, axis=1)

    def long_run_pd(self, draws: Draws) -> np.ndarray | None:
        pds = self._by_bucket(draws, lambda member, own: member.model.long_run_pd(own))
        scales = [member.scale for member in self.members for _ in range(member.buckets)]
        return None if pds is None else pds * scales

    def asset_correlation(self, draws: Draws) -> np.ndarray | None:
        return self._by_bucket(draws, lambda member, own: member.model.asset_correlation(own))

    def sector_correlation(self, draws: Draws) -> np.ndarray:
        return draws["correlation"]

    def coords(self, data: xr.Dataset) -> dict[str, list[Label]]:
        return super().coords(data) | {"sector": [member.name for member in self.members]}

    def path_cost(self, horizon: int) -> float:
        costs = [m.model.path_cost(horizon) * m.buckets + horizon for m in self.members]
        return sum(costs) / sum(member.buckets for member in self.members)

    def point_estimate(self, draws: Draws, data: xr.Dataset) -> Draws:
        """The mean of correlation matrices is one too, which their median need not be."""
        points = [m.model.point_estimate(own, m.data) for m, own in self._with_own(draws)]
        return self.joined(points, {k: draws[k].mean(axis=0, keepdims=True) for k in CORRELATIONS})

    def through_the_cycle(self, draws: Draws) -> Draws | None:
        long_run = []
        for k, (member, own) in enumerate(self._with_own(draws)):
            if (found := member.model.through_the_cycle(own)) is None:
                return None
            rows = draws[LONG_RUN_ORDER][:, k] if LONG_RUN_ORDER in draws else slice(None)
            long_run.append(take(found, rows))
        return self.joined(long_run, {k: v for k, v in draws.items() if k != LONG_RUN_ORDER})

    def simplified(self, draws: Draws, data: xr.Dataset) -> dict[str, tuple[Model, Draws]]:
        as_one = np.ones((draw_count(draws), *[len(self.members)] * 2))
        chains = [
            {"": (member.model, own)} | member.model.simplified(own, member.data)
            for member, own in self._with_own(draws)
        ]

        def before(*steps: str) -> tuple[Model, Draws]:
            models, own = zip(
                *(next(chain[k] for k in (*steps, "") if k in chain) for chain in chains),
                strict=True,
            )
            return self._with(models), self.joined(own, dict.fromkeys(CORRELATIONS, as_one))

        has_tails = any("tails" in chain for chain in chains)
        tails = {"tails": before("tails", "diversification")} if has_tails else {}
        return tails | {"diversification": before("diversification")}

    def _with(self, models: Iterable[Model]) -> Self:
        pairs = zip(self.members, models, strict=True)
        return replace(self, members=tuple(replace(m, model=model) for m, model in pairs))

    def repriced(
        self, draws: Draws, data: xr.Dataset, pds: np.ndarray, like: np.ndarray
    ) -> tuple[Model, Draws] | None:
        """`like` must not fall."""
        members = []
        changed = []
        start = 0
        for member, own in self._with_own(draws):
            is_own = (start <= like) & (like < start + member.buckets)
            wanted = pds[is_own] / member.scale, like[is_own] - start
            found: tuple[Model, Draws] | None = member.model, own
            if is_own.any():
                found = member.model.repriced(own, member.data, *wanted)
            if found is None:
                return None
            members.append(replace(member, model=found[0], buckets=int(is_own.sum())))
            changed.append(found[1])
            start += member.buckets
        return replace(self, members=tuple(members)), self.joined(changed, draws)

    def __repr__(self) -> str:
        copula = "a normal" if self.tail_df is None else f"a t({self.tail_df:g})"
        models = [f"{member.name}: {member.model}" for member in self.members]
        return "\n".join([f"Portfolios combined by {copula} copula.", *models])
