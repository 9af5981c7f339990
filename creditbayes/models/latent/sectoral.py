"""What changes when a latent model has a factor for each sector."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Self

import numpy as np
import xarray as xr

from creditbayes.data.dataset import has_bucket_rates, is_counted
from creditbayes.data.reading import Source
from creditbayes.data.wording import listed
from creditbayes.errors import DataError
from creditbayes.models import preparation
from creditbayes.models.base import Draws, Label, Model
from creditbayes.models.graph.backend import ARRAYS, TENSORS, Backend, Built, Value, Values
from creditbayes.models.graph.geometry import Description
from creditbayes.models.latent.base import LatentModel
from creditbayes.models.latent.heavy import HeavyTailed
from creditbayes.models.latent.sector_geometry import sector_geometry
from creditbayes.models.parts.sector_data import SectorCounts, SectorRates
from creditbayes.models.parts.sectors import SectorProbits
from creditbayes.priors import Parameter


@dataclass(frozen=True, repr=False)
class _Grouped(LatentModel, register=False):
    """As a base of its own, this makes `sectors` the first argument."""

    sectors: Mapping[str, str] | None = None


@dataclass(frozen=True, repr=False)
class Sectoral(HeavyTailed, _Grouped, register=False):
    """A latent model whose buckets belong to `sectors`. Its anchors hold which belongs to which."""

    state_parameters = MappingProxyType({"factor": Parameter(dims=("period", "sector"))})
    anchors_without_history = True

    def __post_init__(self) -> None:
        if self.sectors is not None:
            if not isinstance(self.sectors, Mapping):
                raise DataError('sectors must map buckets to sectors, as in {"BB": "corporate"}.')
            by_label = {str(bucket): str(sector) for bucket, sector in self.sectors.items()}
            object.__setattr__(self, "sectors", by_label)
        super().__post_init__()

    def sectors_of(self, data: xr.Dataset) -> list[str]:
        buckets = preparation.bucket_labels(data)
        if self.sectors is not None:
            if absent := [bucket for bucket in buckets if bucket not in self.sectors]:
                raise DataError(f"sectors gives no sector for {listed(absent)}. Add each bucket.")
            return [self.sectors[bucket] for bucket in buckets]
        labels = super().sectors_of(data) or buckets
        # Rates have no noise of their own, so two of them cannot share a factor.
        return buckets if has_bucket_rates(data) and len(set(labels)) < len(labels) else labels

    def coords(self, data: xr.Dataset) -> dict[str, list[Label]]:
        sectors = list(dict.fromkeys(self.sectors_of(data)))
        return super().coords(data) | {"sector": sectors, "other_sector": sectors}

    def prepare(self, data: Source) -> xr.Dataset:
        data = preparation.default_history(data, self.covariates, by_bucket=True)
        sectors = self.sectors_of(data)
        if len(set(sectors)) < 2:
            raise DataError(f"{type(self).__name__} needs two sectors or more. Use CycleFactor.")
        if has_bucket_rates(data) and len(set(sectors)) < len(sectors):
            raise DataError(
                "Rates show their factor exactly, so two buckets of rates cannot share a sector. "
                "Leave sectors out, or give the cohort sizes with obligors=."
            )
        if self.sectors is None and sectors != (super().sectors_of(data) or sectors):
            note = "Rates show their factor exactly, so each bucket is a sector of its own."
            data = preparation.with_notes(data, [note])
        return self._checked(data)

    def measure(self, data: xr.Dataset) -> dict[str, np.ndarray]:
        names = self.coords(data)["sector"]
        member = [names.index(sector) for sector in self.sectors_of(data)]
        return super().measure(data) | {"member": np.array(member), "sectors": np.array(names)}

    @property
    def _member(self) -> np.ndarray:
        return np.asarray(self.anchors["member"])

    @property
    def _cycle_shocks(self) -> int:
        return 1 + len(self.anchors["sectors"])

    @property
    def shock_count(self) -> int:
        return self._cycle_shocks

    def _observation(self, data: xr.Dataset) -> SectorCounts | SectorRates:
        return SectorCounts(data) if is_counted(data) else SectorRates(data)

    def _bucket_rho(self, xp: Backend, p: Values) -> Value:
        return p["rho"][..., xp.indices(self._member)]

    def _heavy_loading(self, draws: Draws) -> np.ndarray:
        return super()._heavy_loading(draws) * np.sqrt(draws["share"][:, self._member])

    def _probits(self, xp: Backend, p: Values, data: xr.Dataset) -> SectorProbits:
        plain = super()._probits(xp, p, data)
        return SectorProbits(
            **vars(plain),
            sectors=list(self.anchors["sectors"]),
            member=self._member,
            share=p["share"],
            sector_slope=self.probit(0.0, p["rho"], plain.scale),
        )

    def asset_correlation(self, draws: Draws) -> np.ndarray | None:
        return self._bucket_rho(ARRAYS, draws) if "rho" in draws else None

    def sector_correlation(self, draws: Draws) -> np.ndarray:
        loading = np.sqrt(draws["share"])
        between = loading[:, :, None] * loading[:, None]
        if self.covariates:  # What they explain is common to all.
            between = (
                1 - (1 - between) * self._covariates.unexplained(ARRAYS, draws)[..., None] ** 2
            )
        return np.where(np.eye(loading.shape[1]), 1.0, between)

    def summaries(self, draws: Draws) -> xr.Dataset:
        dims = ("sample", "sector", "other_sector")
        return xr.Dataset({"sector_correlation": (dims, self.sector_correlation(draws))})

    def settable(self, data: xr.Dataset) -> dict[str, str]:
        names = {"factor": "factor"}
        for sector in self.anchors["sectors"]:
            aliases = [f"factor[{sector}]", *([] if sector in self.covariates else [sector])]
            names |= {alias.replace("/", "_"): f"factor[{sector}]" for alias in aliases}
        return names

    def simplified(self, draws: Draws, data: xr.Dataset) -> dict[str, tuple[Model, Draws]]:
        as_one = draws | {"share": np.ones_like(draws["share"])}
        as_one |= self._completed({k: v for k, v in as_one.items() if k != "threshold"})
        return super().simplified(as_one, data) | {"diversification": (self, as_one)}

    def _like(self, draws: Draws, like: np.ndarray) -> tuple[Self, Draws]:
        anchors = {**self.anchors, "member": self._member[like].tolist()}
        return replace(self, anchors=anchors), draws

    def geometry(self, built: Built, data: xr.Dataset) -> list[Description]:
        p = self._tensors(built)
        stretch = self.probit(1.0, self._bucket_rho(TENSORS, p), 0.0)
        probits = self._probits(TENSORS, p, data)
        return sector_geometry(built, self.placed(data), self._observation(data), probits, stretch)
