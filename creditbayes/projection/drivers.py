"""The future of drivers that a scenario does not set: a VAR(1) of their moves, not their values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from creditbayes.errors import DataError
from creditbayes.models.base import Scenario
from creditbayes.models.drivers import Driver
from creditbayes.models.parts.distributed_lags import DriverHistory
from creditbayes.numerics.copula import square_root
from creditbayes.projection.covariates import CovariateForecast


@dataclass(frozen=True, kw_only=True)
class DriverForecast(CovariateForecast):
    """`known` has their values in the periods ahead, where the data run on after the defaults."""

    past: DriverHistory
    known: Scenario

    @cached_property
    def given(self) -> Scenario:
        if not self.long_run:
            return {**self.known, **self.levels}
        if self.levels or self.changes:
            raise DataError(
                "A driver's path starts from today's values, so it has no meaning through the "
                "cycle. Leave out the scenario or through_the_cycle."
            )
        return {}

    @property
    def shock_names(self) -> list[str]:
        return [*self.unset, *(f"{name}'s earlier moves" for name in self.unset if self.long_run)]

    @property
    def history(self) -> np.ndarray:
        return self.past.moves

    @property
    def drivers(self) -> tuple[Driver, ...]:
        return self.past.drivers

    @property
    def usable(self) -> np.ndarray:
        return self.past.scored

    def regressors(self, paths: Scenario | None = None) -> pd.DataFrame:
        past = self.past
        x = past.standard(past.lagged) if paths is None else past.ahead(paths)
        return pd.DataFrame(x, columns=self.series)

    def _modelled(self, values: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return self.past.moves_to(values, previous)

    def _values(self, modelled: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return self.past.values_after(modelled, previous)

    def _start(self, shocks: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The moves and their lagged sum together, from the normal law that fits their history.

        The model adds a move to today's sum. So the first value is the one whose move brings
        that to the sum drawn.
        """
        if not self.long_run:
            return None
        past = self.past
        both = np.hstack([past.moves, past.lagged])[self.usable]
        root = square_root(np.corrcoef(both.T))
        moves, drawn = np.split(both.mean(axis=0) + shocks @ root * both.std(axis=0), 2, axis=-1)
        jump = drawn - past.decay * past.lagged[-1] + past.usual
        return moves, past.values_after(jump, past.values[-1])
