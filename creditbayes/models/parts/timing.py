"""What a model needs to run on periods shorter than a year: their persistence, and seasons."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from creditbayes.data import periods
from creditbayes.data.calendar import Calendar
from creditbayes.data.dataset import ordinals_of, pooled_rate
from creditbayes.errors import DataError
from creditbayes.models.graph.backend import Backend, Value, Values
from creditbayes.priors import Parameter, Prior

_YEARS_FOR_SEASONS = 3


@dataclass(frozen=True)
class Timing:
    """θ as the n-th root of `yearly_theta`, and a `season` that is added to the probits.

    With `seasonal` None, there are seasons if each has been seen three times.
    """

    yearly_theta: Prior
    season: Prior
    seasonal: bool | None
    anchors: Mapping[str, Any]

    @property
    def _has_seasons(self) -> bool:
        return bool(self.anchors.get("seasonal", self.seasonal is not False))

    def parameters(self, given: Collection[str]) -> dict[str, Parameter]:
        """Its unknowns. A user's prior on `theta`, if `given`, replaces the yearly one."""
        if "theta" in given:
            return self.essentials()
        yearly = {"yearly_theta": Parameter(self.yearly_theta, 0, 1, closed=(0,))}
        return yearly | {k: p for k, p in self.essentials().items() if k != "theta"}

    def essentials(self) -> dict[str, Parameter]:
        """What the equations read."""
        season = {"season": Parameter(self.season, dims=("time_of_year",))}
        return {"theta": Parameter(self.yearly_theta, -1, 1)} | (
            season if self._has_seasons else {}
        )

    def derive(self, xp: Backend, p: Values) -> dict[str, Value]:
        """θ."""
        if "yearly_theta" not in p:
            return {}
        return {"theta": p["yearly_theta"] ** xp.constant(1 / self.anchors["per_year"])}

    def measure(self, data: xr.Dataset) -> dict[str, np.ndarray]:
        """The periods in a year, and whether there are seasons."""
        ordinals, per_year = ordinals_of(data)
        if self.seasonal and per_year == 1:
            raise DataError("These periods are years, so have no seasons. Leave seasonal out.")
        seen = np.bincount(ordinals[~np.isnan(pooled_rate(data))] % per_year, minlength=per_year)
        is_seen = per_year > 1 and seen.min() >= _YEARS_FOR_SEASONS
        seasonal = is_seen if self.seasonal is None else self.seasonal
        return {"per_year": np.array(per_year), "seasonal": np.array(seasonal)}

    def coords(self, data: xr.Dataset) -> dict[str, list[str]]:
        """The seasons' labels, such as Q1 or 01."""
        per_year = Calendar.of(data).per_year
        labels = [str(periods.label(k, per_year))[4:].lstrip("-") for k in range(per_year)]
        return {"time_of_year": labels} if self._has_seasons else {}

    def season_in(self, xp: Backend, p: Values, data: xr.Dataset, ahead: int = 0) -> Value:
        """In each of the data's periods, or in this many after them; None without seasons."""
        if not self._has_seasons:
            return None
        ordinals, per_year = ordinals_of(data)
        ordinals = ordinals[-1] + 1 + np.arange(ahead) if ahead else ordinals
        return p["season"][..., xp.indices(ordinals % per_year)]
