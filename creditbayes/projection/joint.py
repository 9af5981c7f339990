"""`Joint`: several portfolios' projections, whose main shocks are tied by a copula."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from creditbayes.models import Draws, Driver, Model, Paths
from creditbayes.models.base import Scenario
from creditbayes.models.combined import Combined
from creditbayes.numerics.copula import t_scores
from creditbayes.projection.paths import Projection


@dataclass(frozen=True, kw_only=True)
class Joint(Projection):
    """`parts` has each portfolio's own projection, with its own covariates and scenario.

    A period's shocks are each portfolio's main one, then the copula's, then the rest. Covariates of
    one name share their shock.
    """

    parts: tuple[Projection, ...]

    @property
    def _model(self) -> Combined:
        assert isinstance(self.fit.model, Combined)
        return self.fit.model

    @cached_property
    def _columns(self) -> tuple[list[list[int]], int]:
        """Where each part finds its shocks after the main one, and how many there are in all."""
        first = len(self.parts) + (self._model.tail_df is not None)
        places: dict[object, int] = {}
        columns = []
        for k, part in enumerate(self.parts):
            own = [(k, shock) for shock in range(1, part.fit.model.shock_count)]
            keys = [*own, *part.covariates.shock_names]
            columns.append([places.setdefault(key, first + len(places)) for key in keys])
        return columns, first + len(places)

    @property
    def shock_shape(self) -> tuple[int, int]:
        return len(self.periods), self._columns[1]

    @property
    def macro_drivers(self) -> list[Driver]:
        return [driver for part in self.parts for driver in part.macro_drivers]

    def through_the_cycle(self) -> Self | None:
        if (long_run := super().through_the_cycle()) is None:
            return None
        return replace(long_run, parts=tuple(p.through_the_cycle() or p for p in self.parts))

    def under(self, model: Model, draws: Draws) -> Self:
        assert isinstance(model, Combined)
        cases = zip(self.parts, model.members, model.split(draws), strict=True)
        parts = tuple(part.under(member.model, own) for part, member, own in cases)
        return replace(super().under(model, draws), parts=parts)

    def _named(self) -> Iterator[tuple[str, Projection]]:
        return zip((member.name for member in self._model.members), self.parts, strict=True)

    def given(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        levels, changes = (
            {
                _in_bank(name, portfolio, part): path
                for portfolio, part in self._named()
                for name, path in part.given()[kind].items()
            }
            for kind in (0, 1)
        )
        return levels, changes

    def with_given(self, levels: Scenario, changes: Scenario) -> Self:
        def own(paths: Scenario, portfolio: str, part: Projection) -> Scenario:
            names = [*part.covariates.series, *part.fit.model.settable(part.fit.data).values()]
            in_bank = {name: _in_bank(name, portfolio, part) for name in names}
            return {name: paths[key] for name, key in in_bank.items() if key in paths}

        parts = (
            part.with_given(own(levels, name, part), own(changes, name, part))
            for name, part in self._named()
        )
        return replace(self, parts=tuple(parts))

    def central_paths(self) -> dict[str, np.ndarray]:
        return {
            _in_bank(name, portfolio, part): path
            for portfolio, part in self._named()
            for name, path in part.central_paths().items()
        }

    def without_long_run(self) -> list[tuple[Projection, slice]]:
        pairs = zip(self.parts, self._slices, strict=True)
        return [
            (part, own) for part, own in pairs if own.stop > own.start and part.without_long_run()
        ]

    @property
    def _slices(self) -> list[slice]:
        edges = accumulate((member.buckets for member in self._model.members), initial=0)
        return [slice(*pair) for pair in pairwise(edges)]

    def _main_shocks(self, draws: Draws, shocks: np.ndarray) -> np.ndarray:
        """Standard normal for each portfolio, and high in good times."""
        count = len(self.parts)
        normals = shocks[..., :count]
        by_draw = normals.reshape(len(normals), -1, count)
        main = (by_draw @ draws["correlation_root"]).reshape(normals.shape)
        if self.covariates.long_run:
            main[:, :, 0] = normals[:, :, 0] @ draws["long_run_correlation_root"]
        df = self._model.tail_df
        return main if df is None else t_scores(main, shocks[..., count, None], df)

    def paths(self, draws: Draws, shocks: np.ndarray) -> Paths:
        main = self._main_shocks(draws, shocks)
        found = {}
        cases = zip(self._model.members, self.parts, self._model.split(draws), strict=True)
        for k, (member, part, own) in enumerate(cases):
            if member.buckets:
                parts = member.sign * main[..., k, None], shocks[..., self._columns[0][k]]
                found[k] = part.paths(own, np.concatenate(parts, axis=-1))
        return self.shifted(self._side_by_side(found, shocks.shape[:3]))

    def _side_by_side(self, found: dict[int, Paths], shape: tuple[int, ...]) -> Paths:
        members = self._model.members

        def joined(name: str) -> np.ndarray | None:
            values = {k: getattr(paths, name) for k, paths in found.items()}
            if any(each is None for each in values.values()):
                return None
            spread = (np.broadcast_to(v, (*shape, members[k].buckets)) for k, v in values.items())
            return np.concatenate(list(spread), axis=-1)

        def by_bucket(values: dict[int, float]) -> np.ndarray:
            return np.repeat(list(values.values()), [members[k].buckets for k in values])

        rates = joined("default_rate")
        assert rates is not None
        return Paths(
            rates * by_bucket({k: members[k].scale for k in found}),
            joined("lgd"),
            by_bucket({k: paths.lgd_dispersion for k, paths in found.items()}),
            joined("factor"),
            {
                f"of {members[k].name}, {text}": flag
                for k, paths in found.items()
                for text, flag in paths.flags.items()
            },
            asset_quantile=partial(self._asset_quantile, found),
        )

    def _asset_quantile(self, found: dict[int, Paths], pds: np.ndarray) -> np.ndarray:
        quantiles = [
            paths.asset_quantile(pds[:, self._slices[k]] / self._model.members[k].scale)
            for k, paths in found.items()
        ]
        return np.concatenate(quantiles, axis=1)


def _in_bank(name: str, portfolio: str, part: Projection) -> str:
    """A covariate is the whole bank's, and any other driver its portfolio's."""
    return name if name in part.covariates.series else f"{name}[{portfolio}]"
