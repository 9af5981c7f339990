"""The error-correction model of the default factor Y and the LGD factor I."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from creditbayes.errors import check_choice
from creditbayes.models.draws import Draws
from creditbayes.models.graph.backend import ARRAYS, Backend, Built, Value, Values
from creditbayes.models.graph.deferred import TENSORS, given
from creditbayes.models.graph.geometry import Description
from creditbayes.models.series.base import (
    ARCH,
    SHOCK_SD,
    Past,
    SeriesModel,
    Step,
    arch_scale,
    explosive_note,
    moments,
)
from creditbayes.models.series.cointegration import System, beta_geometry, coefficient_geometry
from creditbayes.priors import Parameter, Prior


@dataclass(frozen=True, kw_only=True, repr=False)
class ErrorCorrection(SeriesModel, register=False):
    """For F = (Y, I):

        ΔF_t = const + lag ΔF_(t−1) + alpha (Y_(t−1) + beta I_(t−1)) + effect x_t + (e_Y, e_I)
        e_Y = s_t ε₁,   e_I = lgd_sd (shock_correlation ε₁ + √(1 − shock_correlation²) ε₂)

    s_t is the ARCH scale, or `base_sd` if `volatility` is "constant". The coefficients' priors are
    on their `_std` twins, for which every series is centred and scaled.
    """

    volatility: str = "arch"

    has_lgd = True
    scenario_names = ("Y", "I")

    def __post_init__(self) -> None:
        check_choice("volatility", self.volatility, ("arch", "constant"))
        super().__post_init__()

    def parameters(self) -> dict[str, Parameter]:
        effects = {"effect_std": Parameter(Prior("Normal"), dims=("equation", "covariate"))}
        return {
            "const_std": Parameter(Prior("Normal"), dims=("equation",)),
            "lag_std": Parameter(Prior("Normal"), dims=("equation", "lagged")),
            "alpha_std": Parameter(Prior("Normal", sigma=0.3), dims=("equation",)),
            "beta_std": Parameter(Prior("Normal")),
            **(effects if self.covariates else {}),
            "base_sd": SHOCK_SD,
            **({"arch": ARCH} if self.volatility == "arch" else {}),
            "lgd_sd": SHOCK_SD,
            "shock_correlation": Parameter(Prior("Uniform", lower=-1, upper=1), -1, 1),
            **self.shape_parameters(),
        }

    def levels(self, xp: Backend, past: Past) -> Past:
        """The two series that the error correction applies to, one and two periods ago."""
        return past

    def _series(self, xp: Backend, factors: Sequence[Value]) -> tuple[list[Value], ...]:
        """For Y and I in the scored periods: the change, the change before, the level before."""
        past = self.past_of(factors)
        now = [[None, f[self.lags :], *p[1:-1]] for f, p in zip(factors, past, strict=True)]
        current = self.levels(xp, now)
        before = self.levels(xp, past)
        return [f[1] - f[2] for f in current], [f[1] - f[2] for f in before], [f[1] for f in before]

    def _typical_factors(self, data: xr.Dataset) -> list[np.ndarray]:
        return self.factors_of({"collateral_sd": 0.12}, data)

    def measure(self, data: xr.Dataset) -> dict[str, np.ndarray]:
        _, change, level = self._series(ARRAYS, self._typical_factors(data))
        found = moments("level", np.transpose(level)) | moments("change", np.transpose(change))
        return found | super().measure(data)

    def _system(self, xp: Backend, factors: Sequence[Value], data: xr.Dataset) -> System:
        def standard(name: str, rows: Sequence[Value]) -> list[Value]:
            pairs = (self.anchors.get(f"{name}_{moment}", ()) for moment in ("mean", "sd"))
            return [
                (row - xp.constant(mean)) / xp.constant(sd)
                for row, mean, sd in zip(rows, *pairs, strict=True)
            ]

        series = *self._series(xp, factors), list(map(xp.constant, self.covariates_of(data).T))
        return System(*map(standard, ("change", "change", "level", "covariate"), series))

    def geometry(self, built: Built, data: xr.Dataset) -> list[Description]:
        placed = self.placed(data)
        typical = self._typical_factors(data)
        last_change = self._series(ARRAYS, typical)[1][0] if "arch" in placed else None
        typical_system = self._system(ARRAYS, typical, data)
        factors = self._factors_in(built, data)
        first, second, loading = self._scales(TENSORS, built, self._series(TENSORS, factors)[1][0])
        y_unit, i_unit = map(given, self.anchors["change_sd"])
        scales = (first / y_unit, second / i_unit, loading / i_unit)
        return [
            *super().geometry(built, data),
            *beta_geometry(built["beta_std"], placed, typical_system, last_change),
            *coefficient_geometry(built, placed, self._system(TENSORS, factors, data), scales),
        ]

    def _scales(self, xp: Backend, p: Values, last_change: Value) -> tuple[Value, Value, Value]:
        """The standard deviations of e_Y and of the rest of e_I, and e_I's loading on ε₁."""
        first = arch_scale(xp, p, last_change) if "arch" in self.unknowns else p["base_sd"]
        r = p["shock_correlation"]
        return first, p["lgd_sd"] * xp.sqrt(1 - r**2), p["lgd_sd"] * r

    def in_data_units(self, xp: Backend, p: Values) -> dict[str, Value]:
        const, slopes = self.regression_in_data_units(xp, p, lag="change")
        _, sd = self.measured(xp, "change")
        centre, scale = self.measured(xp, "level")
        alpha = p["alpha_std"] * sd / scale[0]
        beta = p["beta_std"] * scale[0] / scale[1]
        const = const - alpha * (centre[0] + beta * centre[1])[..., None]
        return {"const": const, "alpha": alpha, "beta": beta, **slopes}

    def steps(self, xp: Backend, p: Values, past: Past, covariates: Value) -> list[Step]:
        y, i = self.levels(xp, past)
        dy = y[1] - y[2]
        di = i[1] - i[2]
        error = y[1] + p["beta"] * i[1]

        def change(row: int) -> Value:
            mean = p["const"][..., row] + p["alpha"][..., row] * error
            mean = mean + p["lag"][..., row, 0] * dy + p["lag"][..., row, 1] * di
            if self.covariates:
                mean = mean + (p["effect"][..., row, :] * covariates).sum(axis=-1)
            return mean

        first, second, loading = self._scales(xp, p, dy)
        return [Step(y[1] + change(0), first), Step(i[1] + change(1), second, loading)]

    def cautions(self, draws: Draws, data: xr.Dataset) -> list[str]:
        """One root is always 1, so look at the system in (ΔY, ΔI, Y + beta I)."""
        changes = np.concatenate([draws["lag"], draws["alpha"][..., None]], axis=-1)
        error = changes[:, 0] + draws["beta"][:, None] * changes[:, 1] + [0, 0, 1]
        return explosive_note(np.concatenate([changes, error[:, None]], axis=1))
