"""`Forecast`: a graph's future paths, for any draws, horizon and scenario."""

from collections.abc import Mapping
from copy import copy
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from creditbayes.data.dataset import is_counted
from creditbayes.models.draws import Draws
from creditbayes.models.from_graph.equations import Point
from creditbayes.models.from_graph.evaluation import BLOCK_VALUES, in_blocks
from creditbayes.models.from_graph.future import Future, check_continuable, settable_state
from creditbayes.models.from_graph.likelihood import periods_with_states
from creditbayes.models.from_graph.observed import Unreadable, unreadable_on_error
from creditbayes.models.from_graph.operations import Batch, batch_shape, joined, spread
from creditbayes.models.from_graph.reading import Reading
from creditbayes.runtime.threads import blocks

LEAD = "periods to the long run"
"""In draws through the cycle: how many periods are simulated before the first that counts."""

type _Paths = tuple[tuple[str, tuple[float, ...]], ...]


class Forecast:
    """It keeps the graphs of the horizons and scenarios that it was lately asked for."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self._typical: Draws | None = None
        self._future = lru_cache(32)(self._checked_future)
        self._has_linear_covariates = cache(self._is_linear)
        with unreadable_on_error("Its future cannot be computed"):
            check_continuable(reading)
            self._next = self._future(1, ())

    def at(self, typical: Draws | None) -> "Forecast":
        """With these draws to decide which mix of a period's shocks is the main one."""
        forecast = copy(self)
        forecast._typical = typical
        return forecast

    def _checked_future(self, count: int, paths: _Paths | None) -> Future:
        given = None if paths is None else {name: np.array(path) for name, path in paths}
        with unreadable_on_error("Its future cannot be computed"):
            future = Future(self.reading, count, given)
            future.check()
        return future

    @property
    def shock_count(self) -> int:
        return max(self._next.width, 1)

    @property
    def rate_shocks(self) -> int:
        """Those of one period that are not an LGD's own."""
        return sum(step.width for name, step in self._next.steps.items() if name != "lgd")

    @property
    def cost(self) -> float:
        """The work in one bucket and period, where one normal CDF is 1."""
        buckets = self.reading.data.sizes.get("bucket", 1)
        return max(
            1, sum(step.width * step.rule.cost for step in self._next.steps.values()) / buckets
        )

    @cached_property
    def has_factor(self) -> bool:
        """Whether a scenario can set `factor`."""
        return settable_state(self.reading) is not None

    @property
    def takes_paths(self) -> bool:
        """Whether each path can have covariates of its own."""
        return self._has_linear_covariates()

    def _is_linear(self) -> bool:
        try:
            return not self.reading.covariates or bool(Future(self.reading, 3, None))
        except Unreadable:
            return False

    def point(self, draws: Draws) -> Point:
        """The parameters and the past of each state. Any past serves for independent periods."""
        reading = self.reading
        is_whole = (
            set(reading.states) <= set(draws)
            and periods_with_states(reading, draws) == reading.length
        )
        if reading.is_independent and not is_whole:
            pasts = {name: reading.probes[name][..., :1, :] for name in reading.states}
            return reading.point(draws, reading.parameters) | pasts
        if not is_whole:
            raise Unreadable("It needs its states in every period. Use a whole fit of this model.")
        return reading.point(draws, reading.equations.free)

    def __call__(
        self, draws: Draws, shocks: np.ndarray, scenario: Mapping[str, np.ndarray]
    ) -> dict[str, Any]:
        """The arguments of `Paths`, from those of `Model.forecast`."""
        if shocks.shape[3] < self.shock_count:
            raise Unreadable(
                f"It takes {self.shock_count} shocks a period. Set shock_count to that."
            )
        if "factor" in scenario and not self.has_factor:
            raise Unreadable(
                "It has no variable factor with one shock a period for a scenario to set."
            )
        horizon = shocks.shape[2]
        point = self.point(draws)
        normals = shocks.transpose(2, 3, 0, 1)[:, : self.shock_count]
        given = {}
        for name in {*self.reading.covariates, "factor"} & set(scenario):
            path = np.asarray(scenario[name], float)
            given[name] = np.moveaxis(path[(None,) * (3 - path.ndim)], 2, 0)
        leads = np.rint(draws.get(LEAD, np.zeros(len(shocks)))).astype(int)
        found: dict[str, np.ndarray] = {}
        for lead in np.unique(leads):
            rows = np.flatnonzero(leads == lead)
            series = self.series(_part(point, rows), normals[:, :, rows], _part(given, rows), lead)
            for name, values in series.items():
                shape = (len(shocks), shocks.shape[1], horizon, values.shape[1])
                found.setdefault(name, np.empty(shape))[rows] = values.transpose(2, 3, 0, 1)
        return _as_paths(found, self.reading.graph.main)

    def series(
        self, point: Point, shocks: Batch, given: Point, lead: int = 0, last: int = 0
    ) -> Point:
        """Each series' `last` periods, as (period, cell, draw, path), after `lead` random ones."""
        horizon = len(shocks)
        means = self.reading.means
        paths = {
            name: joined([np.full((lead, 1, 1), mean), given[name]]) for name, mean in means.items()
        }
        is_fixed = batch_shape(list(paths.values())) == (1, 1)
        key = tuple((name, tuple(path.flat)) for name, path in paths.items()) if is_fixed else None
        future = self._future(lead + horizon, key)
        moves = {name: path - means[name] for name, path in paths.items()}
        if "factor" in given:
            moves["factor"] = joined([np.full((lead, 1, 1), np.nan), given["factor"]])
        route = self._route(point, lead) if lead else None
        per_draw, per_path = future.sizes
        count, width = shocks.shape[-2:]

        def block(rows: slice, columns: slice) -> Point:
            normals = shocks[..., rows, columns]
            if route is not None:
                normals = _with_lead(normals, route[:, rows])
            own = _part(moves, rows, columns)
            inputs = _part(point, rows), self._turned(normals), own
            states = future.states_for(*inputs, own["factor"]) if "factor" in own else None
            found, series = future.run(*inputs, states, last or horizon)
            if (factor := future.factor(found, last or horizon)) is not None:
                series["factor"] = factor[:, None]
            return {name: spread(values, normals.shape[-2:]) for name, values in series.items()}

        def of_draws(rows: slice) -> Point:
            parts = [
                block(rows, own)
                for own in blocks(width, int(max(BLOCK_VALUES, per_draw) / per_path))
            ]
            return _end_to_end(parts, -1)

        return _end_to_end(in_blocks(of_draws, count, per_draw + width * per_path), -2)

    # Its main shock.

    def pooled_probit(self, series: Point) -> Batch:
        """Of the last period's default rate on the history's last obligors, by draw and path."""
        data = self.reading.graph.data
        rates = series[self.reading.graph.main][-1]
        weights = data["obligors"].values[-1] + 1e-9 if is_counted(data) else None
        pooled = np.average(rates, axis=0, weights=weights)
        return ndtri(np.clip(pooled, 1e-15, 1 - 1e-15))

    @cached_property
    def mirror(self) -> np.ndarray:
        """A reflection that takes the first shock to the mix of them that lowers defaults most.

        Standard normals stay so. A bank's copula ties the first shock, so it must be the main one.
        """
        size = self._next.width
        if self._typical is None or not size:
            return np.zeros(self.shock_count)
        shocks = np.hstack([np.eye(size), -np.eye(size)])[None, :, None]
        point = self.point(self._typical)
        probits = self.pooled_probit(self._next.run(point, shocks, {})[1])
        up, down = np.split(spread(probits, (len(probits), 2 * size)), 2, axis=-1)
        direction = np.nan_to_num(down - up).mean(axis=0)
        mirror = np.eye(size)[0] * np.linalg.norm(direction) - direction
        length = np.linalg.norm(mirror)
        return mirror / length if length > 1e-9 else 0 * mirror

    def _turned(self, shocks: Batch) -> Batch:
        mirror = self.mirror[:, None, None]
        if mirror.any():
            shocks = shocks - 2 * mirror * np.sum(mirror * shocks, axis=1, keepdims=True)
        return shocks[:, : self._next.width]

    def _route(self, point: Point, lead: int) -> np.ndarray:
        """By period and draw: the mix of main shocks that moves the period after `lead` most."""
        lags = np.unique(np.r_[0, np.geomspace(1, lead, 10).round()]).astype(int)
        shocks = np.zeros(
            (lead + 1, self.shock_count, batch_shape(list(point.values()))[0], len(lags) + 1)
        )
        shocks[lead - lags, 0, :, np.arange(len(lags))] = 1
        given = {name: np.full((lead + 1, 1, 1), mean) for name, mean in self.reading.means.items()}
        losses = self.pooled_probit(self.series(point, shocks, given, last=1))
        between = [np.interp(lead - np.arange(lead + 1), lags, unit) for unit in np.eye(len(lags))]
        route = np.nan_to_num(losses[:, -1:] - losses[:, :-1]) @ np.array(between)
        route[:, -1] += 1e-9
        return (route / np.linalg.norm(route, axis=1, keepdims=True)).T


def _with_lead(shocks: Batch, route: np.ndarray) -> Batch:
    """Independent standard normals for the earlier periods too, seeded by the shocks themselves.

    The first main shock is laid along the `route`, so that a rare shock still gives a rare loss.
    """
    rng = np.random.default_rng(np.array(shocks[0, 0, 0, :4]).view(np.uint64))
    longer = np.concatenate([rng.standard_normal((len(route), *shocks.shape[1:])), shocks[1:]])
    longer[len(route) - 1, 1:] = shocks[0, 1:]
    main = longer[: len(route), 0]
    main += route[..., None] * (shocks[0, 0] - np.einsum("td,tdp->dp", route, main))
    return longer


def _part(point: Mapping[str, Batch], rows: Any, columns: slice = slice(None)) -> Point:
    """For some draws and paths."""

    def part(values: Batch) -> Batch:
        values = values[..., rows, :] if values.shape[-2] > 1 else values
        return values[..., columns] if values.shape[-1] > 1 else values

    return {name: part(values) for name, values in point.items()}


def _end_to_end(parts: list[Point], axis: int) -> Point:
    return {name: np.concatenate([part[name] for part in parts], axis) for name in parts[0]}


def _as_paths(found: dict[str, np.ndarray], main: str) -> dict[str, Any]:
    paths: dict[str, Any] = {"flags": {}}
    for name, key in ((main, "default_rate"), ("lgd", "lgd")):
        if name in found:
            paths[key] = np.clip(found[name], 0, 1)
            if (is_outside := np.abs(found[name] - 0.5) > 0.5).any():
                text = f"the graph's {key} lies outside 0 to 1, and is taken at the nearer end."
                paths["flags"][text] = is_outside.any(axis=(2, 3))
    return paths | ({"drivers": {"factor": found["factor"][..., 0]}} if "factor" in found else {})
