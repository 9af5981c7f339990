"""What changes when a latent model's factor is not normal: the long-run PD is no longer Φ(ν)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from creditbayes.data.periods import UNIT
from creditbayes.errors import DataError, check_choice
from creditbayes.models.base import Draws, Model
from creditbayes.models.graph.backend import ARRAYS
from creditbayes.models.latent.base import LatentModel
from creditbayes.models.parts.innovations import INNOVATIONS


@dataclass(frozen=True, repr=False)
class HeavyTailed(LatentModel, register=False):
    """A latent model whose shocks are of the family `innovations`."""

    innovations: str = "nig"

    acceptance = 0.9
    memory = 2
    either = ("pd", "threshold")

    def __post_init__(self) -> None:
        check_choice("innovations", self.innovations, INNOVATIONS)
        if isinstance(self.priors, Mapping):
            priors = {"normal_pd" if k == "pd" else k: v for k, v in self.priors.items()}
            ways = [{"normal_pd"}, {"threshold"}, {"level", "spread"}]
            if sum(not way.isdisjoint(priors) for way in ways) > 1:
                raise DataError("Give priors on only one of: pd, threshold, or level and spread.")
            object.__setattr__(self, "priors", priors)
        super().__post_init__()

    def derive(self, draws: Draws, data: xr.Dataset) -> Draws:
        derived = super().derive(draws, data)
        return derived | self.complete(
            {k: v for k, v in draws.items() if k != "pd"} | derived, data
        )

    def _heavy_loading(self, draws: Draws) -> np.ndarray:
        """The loading of each bucket's asset value on the heavy-tailed cycle."""
        scale = self._covariates.unexplained(ARRAYS, draws) if self.covariates else 1.0
        return np.sqrt(self._bucket_rho(ARRAYS, draws)) * scale

    def complete(self, draws: Draws, data: xr.Dataset) -> Draws:
        return self._completed(draws)

    def _with_pds(self, draws: Draws, pds: np.ndarray) -> Draws:
        draws = super()._with_pds(draws, pds)
        return draws | self._completed(draws)

    def _completed(self, draws: Draws) -> Draws:
        """pd_b = P(asset value < ν_b) in the long run, or the ν that gives a PD."""
        cycle = self._parts.cycle
        p = {name: ARRAYS.aligned(draws[name], 2) for name in cycle.parameters()}
        long_run = cycle.shocks.mixture(*cycle.stationary_shape(p))
        loading = self._heavy_loading(draws)
        if "threshold" in draws:
            return {"pd": long_run.diluted_cdf(draws["threshold"], loading)}
        return {"threshold": long_run.diluted_quantile(draws["pd"], loading)}

    def simplified(self, draws: Draws, data: xr.Dataset) -> dict[str, tuple[Model, Draws]]:
        normal = replace(self, innovations="normal", priors={})
        return {"tails": (normal, draws | {"threshold": ndtri(draws["pd"])})}

    def remedies(self, data: xr.Dataset) -> list[str]:
        return []

    def cautions(self, draws: Draws, data: xr.Dataset) -> list[str]:
        notes = []
        if "normal_pd" in self.priors:
            notes.append(
                "What was given for pd applies to normal_pd, which is Φ(threshold). Heavy tails "
                "lift a good grade's long-run pd above it."
            )
        if (per_year := data.attrs["periods_per_year"]) > 1:
            notes.append(
                f"The default priors suit years, and these periods are {UNIT[per_year]}s. For a "
                "year's risk, fit the model to yearly(data)."
            )
        return notes
