"""A model's graph on one history: which of its variables are the data's series, cell by cell."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from creditbayes.data.dataset import history_names
from creditbayes.data.wording import listed
from creditbayes.errors import DataError
from creditbayes.models.from_graph.equations import Equations
from creditbayes.models.from_graph.evaluation import Evaluation
from creditbayes.models.from_graph.operations import Batch
from creditbayes.models.graph.backend import Built
from creditbayes.models.graph.settings import own_settings

type Build = Callable[[xr.Dataset], Built]

_MOST_LAGS = 24


class Unreadable(DataError):
    """Something does not follow from a graph. The message says why, and what to change."""


@contextmanager
def unreadable_on_error(doing: str, *passing: type[Exception]) -> Iterator[None]:
    """A user's graph may fail in any way, on a history that they never gave it."""
    try:
        yield
    except Exception as error:
        if isinstance(error, (Unreadable, MemoryError, *passing)):
            raise
        cause = str(error).strip().partition("\n")[0][:200]
        raise Unreadable(f"{doing} ({type(error).__name__}: {cause}).") from error


@dataclass(frozen=True)
class Axis:
    """The axis along which a variable runs through time, with `step` elements for each period."""

    position: int
    step: int = 1

    def by_period(self, values: Batch) -> Batch:
        """Shaped (period, element, draw, path)."""
        first = np.moveaxis(values, self.position, 0)
        elements = self.step * int(np.prod(first.shape[1:-2]))
        return first.reshape(len(first) // self.step, elements, *values.shape[-2:])

    def as_variable(self, values: Batch, shape: tuple[int, ...]) -> Batch:
        """The inverse of `by_period`, for a variable of this shape in its other axes."""
        others = np.delete(shape, self.position)
        first = values.reshape(len(values) * self.step, *others, *values.shape[-2:])
        return np.moveaxis(first, 0, self.position)

    def first(self, values: Batch, count: int) -> Batch:
        """Its first `count` elements."""
        return values[(slice(None),) * self.position + (slice(count),)]


class ObservedGraph:
    """What `build` gives on a history with no gaps.

    `axes` has the series that it observes, the default history first. Each may lack its first few
    periods, as in a model with lags.
    """

    def __init__(self, build: Build, data: xr.Dataset) -> None:
        self.data = data
        self.length = data.sizes["period"]
        with own_settings(), np.errstate(all="ignore"):
            self.equations = Equations(build(data))
        self.main = history_names(data)[0]
        observed = self.equations.observed
        if self.main not in observed:
            raise Unreadable(
                f"It observes {listed(observed) or 'nothing'}, and the data's series is "
                f"{self.main}. Give the observed variable that name, and that series as its values."
            )
        series = [self.main, *({"lgd"} & set(observed) & set(data))]
        self.axes = {name: self._axis(name) for name in series}

    def series(self, name: str) -> np.ndarray:
        """By period and cell."""
        return self.data[name].transpose("period", ...).values.reshape(self.length, -1)

    def _axis(self, name: str) -> Axis:
        seen = self.equations.observed_values[name]
        series = self.series(name)
        cells = series.shape[1]
        shape = seen.shape[:-2]
        dims = self.equations.dims(name)
        for position in sorted(range(len(shape)), key=lambda k: dims[k] != "period"):
            step = cells if len(shape) == 1 else 1
            periods = shape[position] // step
            is_shaped = periods * cells == seen.size > 0
            if is_shaped and 0 <= self.length - periods <= _MOST_LAGS:
                axis = Axis(position, step)
                if np.allclose(axis.by_period(seen)[..., 0, 0], series[-periods:], 1e-6, 0):
                    return axis
        raise Unreadable(
            f"The observed values of its variable {name} are not the data's. Observe "
            f'data["{name}"].values as they stand, by period and then bucket. Missing cells are '
            "left out for you."
        )

    def cell_terms(self, found: Evaluation, name: str) -> Batch:
        """A series' log density, by period and cell. It is 0 in periods that the graph skips."""
        terms = found.whole(self.equations.density(name))
        if terms.shape[:-2] != self.equations.observed_values[name].shape[:-2]:
            raise Unreadable(
                f"Its variable {name} has one joint density, and none for each cell. Write what "
                "the cells share as a latent variable."
            )
        return self.padded(self.axes[name].by_period(terms))

    def padded(self, by_period: Batch) -> Batch:
        """With zeros for the first periods, if it lacks them."""
        lacking = self.length - len(by_period)
        return (
            np.pad(by_period, [(lacking, 0)] + [(0, 0)] * (by_period.ndim - 1))
            if lacking
            else by_period
        )

    @cached_property
    def skipped(self) -> dict[str, int]:
        """How many of each series' first periods are not observed."""
        values = self.equations.observed_values
        return {k: self.length - len(axis.by_period(values[k])) for k, axis in self.axes.items()}
