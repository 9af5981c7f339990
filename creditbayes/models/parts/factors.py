"""Which factor moves which bucket: one for all, or one for each sector."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from creditbayes.data.dataset import has_bucket_rates, is_counted
from creditbayes.data.reading import Source
from creditbayes.data.wording import listed
from creditbayes.errors import DataError
from creditbayes.models import preparation
from creditbayes.models.graph.backend import Backend, Value, Values
from creditbayes.models.parts.correlation import Correlation
from creditbayes.models.parts.observation import Observation
from creditbayes.models.parts.observed import observation
from creditbayes.models.parts.probits import Probits
from creditbayes.models.parts.sector_data import SectorCounts, SectorRates
from creditbayes.models.parts.sectors import SectorProbits


@dataclass(frozen=True)
class Factors:
    """One factor moves every bucket."""

    @property
    def fractions(self) -> list[Correlation]:
        """Its own unknowns."""
        return []

    @property
    def shock_count(self) -> int:
        """How many shocks drive one period."""
        return 1

    def history(self, source: Source, series: Sequence[str]) -> xr.Dataset:
        """The default history and the named series, if they suit it."""
        return preparation.default_history(source, series)

    def observation(self, data: xr.Dataset) -> Observation:
        """How the data show the factors."""
        return observation(data)

    def sectors_of(self, data: xr.Dataset) -> list[str] | None:
        """Each bucket's sector."""
        return preparation.sector_labels(data)

    def coords(self, data: xr.Dataset) -> dict[str, list[str]]:
        """The labels of its own dimensions."""
        return {}

    def measure(self, data: xr.Dataset) -> dict[str, np.ndarray]:
        """What it keeps among the model's anchors."""
        return {}

    def by_bucket(self, xp: Backend, rho: Value) -> Value:
        """ρ, with buckets along a last axis that broadcasts."""
        return xp.aligned(rho, 2)

    def common_share(self, p: Values) -> Value:
        """The share of each bucket's cycle that follows the common shock."""
        return 1.0

    def probits(self, plain: Probits, p: Values, slope_at: Callable[[Value], Value]) -> Probits:
        """The equations under these factors. `slope_at` gives the probit's slope at a ρ."""
        return plain

    def correlation(self, p: Values, unexplained: Value) -> np.ndarray | None:
        """Between the factors, as (draw, sector, sector); None if there is only one."""
        return None

    def aliases(self, taken: Sequence[str]) -> dict[str, str]:
        """More names by which a scenario may set a factor, apart from those `taken`."""
        return {}

    def regrouped(self, p: Values, buckets: np.ndarray) -> tuple[dict[str, Any], Values]:
        """The anchors and the draws that change if the buckets become copies of these ones."""
        rho = p["rho"].reshape(len(p["rho"]), -1)
        return {}, {"rho": rho[:, buckets]} if rho.shape[1] > 1 else {}


@dataclass(frozen=True)
class BySector(Factors):
    """A factor for each sector, of which a `share` follows a common shock.

    `sectors` is the user's map from buckets. The `anchors` hold which bucket belongs to which.
    """

    share: Correlation
    sectors: Mapping[str, str] | None
    anchors: Mapping[str, Any]

    @property
    def fractions(self) -> list[Correlation]:
        return [self.share]

    @property
    def shock_count(self) -> int:
        return 1 + len(self.anchors["sectors"])

    @property
    def _member(self) -> np.ndarray:
        return np.asarray(self.anchors["member"])

    def history(self, source: Source, series: Sequence[str]) -> xr.Dataset:
        data = preparation.default_history(source, series, by_bucket=True)
        sectors = self.sectors_of(data)
        if len(set(sectors)) < 2:
            raise DataError("SectorFactor needs two sectors or more. Use CycleFactor.")
        if has_bucket_rates(data) and len(set(sectors)) < len(sectors):
            raise DataError(
                "Rates show their factor exactly, so two buckets of rates cannot share a sector. "
                "Leave sectors out, or give the cohort sizes with obligors=."
            )
        if self.sectors is None and sectors != (super().sectors_of(data) or sectors):
            note = "Rates show their factor exactly, so each bucket is a sector of its own."
            return preparation.with_notes(data, [note])
        return data

    def observation(self, data: xr.Dataset) -> Observation:
        return SectorCounts(data) if is_counted(data) else SectorRates(data)

    def sectors_of(self, data: xr.Dataset) -> list[str]:
        buckets = preparation.bucket_labels(data)
        if self.sectors is not None:
            if absent := [bucket for bucket in buckets if bucket not in self.sectors]:
                raise DataError(f"sectors gives no sector for {listed(absent)}. Add each bucket.")
            return [self.sectors[bucket] for bucket in buckets]
        labels = super().sectors_of(data) or buckets
        # Rates have no noise of their own, so two of them cannot share a factor.
        return buckets if has_bucket_rates(data) and len(set(labels)) < len(labels) else labels

    def coords(self, data: xr.Dataset) -> dict[str, list[str]]:
        sectors = list(dict.fromkeys(self.sectors_of(data)))
        return {"sector": sectors, "other_sector": sectors}

    def measure(self, data: xr.Dataset) -> dict[str, np.ndarray]:
        names = self.coords(data)["sector"]
        member = [names.index(sector) for sector in self.sectors_of(data)]
        return {"member": np.array(member), "sectors": np.array(names)}

    def by_bucket(self, xp: Backend, rho: Value) -> Value:
        return rho[..., xp.indices(self._member)]

    def common_share(self, p: Values) -> Value:
        return p["share"][:, self._member]

    def probits(self, plain: Probits, p: Values, slope_at: Callable[[Value], Value]) -> Probits:
        return SectorProbits(
            **vars(plain),
            sectors=list(self.anchors["sectors"]),
            member=self._member,
            share=p["share"],
            sector_slope=slope_at(p["rho"]),
        )

    def correlation(self, p: Values, unexplained: Value) -> np.ndarray:
        loading = np.sqrt(p["share"])
        apart = 1 - loading[:, :, None] * loading[:, None]
        # What covariates explain is common to all.
        between = 1 - apart * np.reshape(unexplained, (-1, 1, 1)) ** 2
        return np.where(np.eye(loading.shape[1]), 1.0, between)

    def aliases(self, taken: Sequence[str]) -> dict[str, str]:
        names: dict[str, str] = {}
        for sector in self.anchors["sectors"]:
            spellings = [f"factor[{sector}]", *([] if sector in taken else [sector])]
            names |= {name.replace("/", "_"): f"factor[{sector}]" for name in spellings}
        return names

    def regrouped(self, p: Values, buckets: np.ndarray) -> tuple[dict[str, Any], Values]:
        return {"member": self._member[buckets].tolist()}, {}


@dataclass(frozen=True)
class GradedSectors(BySector):
    """The same, where the sectors have grades in common."""

    def history(self, source: Source, series: Sequence[str]) -> xr.Dataset:
        data = super().history(source, series)
        grades = self._grades_of(data)
        if len(set(grades)) == len(grades):
            raise DataError(
                f"pool_grades needs a grade that two sectors share, and these are {listed(grades)}."
                " Give counts with a column sector, and map each scale to the same grade names."
            )
        if len(set(grades)) == 1:
            raise DataError("pool_grades needs two grades or more. Leave it out.")
        return data

    def _grades_of(self, data: xr.Dataset) -> list[str]:
        if "grade" in data.coords:
            return list(map(str, data["grade"].values))
        pairs = zip(preparation.bucket_labels(data), self.sectors_of(data), strict=True)
        return [bucket.removeprefix(f"{sector} / ") for bucket, sector in pairs]

    def coords(self, data: xr.Dataset) -> dict[str, list[str]]:
        return super().coords(data) | {"grade": list(dict.fromkeys(self._grades_of(data)))}

    def measure(self, data: xr.Dataset) -> dict[str, np.ndarray]:
        names = self.coords(data)["grade"]
        grade = [names.index(grade) for grade in self._grades_of(data)]
        return super().measure(data) | {"grade": np.array(grade)}
