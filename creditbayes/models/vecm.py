"""The error-correction model of the default factor Y and the LGD factor I."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from creditbayes.errors import check_choice
from creditbayes.models.base import Draws
from creditbayes.models.geometry import Located, describe
from creditbayes.models.ops import ARRAYS, given
from creditbayes.models.series import (
    ARCH,
    SHOCK_SD,
    Past,
    SeriesModel,
    Step,
    Values,
    arch_scale,
    explosive_caution,
    moments,
    regression_in_data_units,
)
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

    def levels(self, xp: Any, past: Past) -> Past:
        """The two series that the error correction applies to, one and two periods ago."""
        return past

    def _columns(self, data: xr.Dataset) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The responses and the groups of regressors, at a typical collateral_sd."""
        pairs = self._factors(ARRAYS, {"collateral_sd": 0.12}, self.observations(data)[0])
        # One more period, whose value is never read, makes the last one a lag as well.
        past = self.past_of([np.r_[factor, np.nan] for factor, _ in pairs])
        y, i = self.levels(ARRAYS, past)
        level, change = np.column_stack([y[1], i[1]]), np.column_stack([y[1] - y[2], i[1] - i[2]])
        covariates = {"covariate": self.covariates_of(data)} if self.covariates else {}
        return change[1:], {"level": level[:-1], "change": change[:-1], **covariates}

    def measure(self, data: xr.Dataset) -> dict[str, np.ndarray]:
        groups = self._columns(data)[1].items()
        return {k: v for name, columns in groups for k, v in moments(name, columns).items()}

    def describe_geometry(self, p: Values, data: xr.Dataset) -> None:
        """beta is free where alpha is near 0 and tight elsewhere, which makes a funnel.

        Given beta, each equation is a linear regression, so least squares locates the rest.
        """
        super().describe_geometry(p, data)

        def standard(name: str, columns: np.ndarray) -> np.ndarray:
            mean, sd = self.measured(ARRAYS, name)
            return (columns - mean) / sd

        response, groups = self._columns(data)
        levels, *rest = (standard(name, columns) for name, columns in groups.items())
        others = np.column_stack([np.ones(len(levels)), *rest])
        targets = np.column_stack([levels, standard("change", response)])
        ridge = others.T @ others + 0.5 * np.eye(others.shape[1])
        slopes = np.linalg.solve(ridge, others.T @ targets)
        products = targets.T @ (targets - others @ slopes)
        noise, beta = np.diag(products)[2:] / len(targets) + 1e-9, p["beta_std"]

        def along(first: Any, second: Any) -> Any:
            return given(first) + beta * given(second)

        size = along(products[0, 0], 2 * products[0, 1]) + beta**2 * given(products[1, 1])
        precision = size * given(1 / noise) + 0.3**-2
        centre = along(*products[:2, 2:] / noise) / precision
        describe(Located(p["alpha_std"], centre, precision**-0.5))
        for name, rows in (("lag_std", slice(1, 3)), ("effect_std", slice(3, None))):
            if name in p:
                taken = p["alpha_std"][:, None] * along(*slopes[rows, :2].T)
                describe(Located(p[name], given(slopes[rows, 2:].T) - taken))

    def in_data_units(self, xp: Any, p: Values) -> dict[str, Any]:
        change, (centre, scale) = self.measured(xp, "change"), self.measured(xp, "level")
        terms = {"lag": (p["lag_std"], *change)}
        if self.covariates:
            terms["effect"] = (p["effect_std"], *self.measured(xp, "covariate"))
        const, slopes = regression_in_data_units(p["const_std"], change, terms)
        alpha, beta = p["alpha_std"] * change[1] / scale[0], p["beta_std"] * scale[0] / scale[1]
        const = const - alpha * (centre[0] + beta * centre[1])[..., None]
        return {"const": const, "alpha": alpha, "beta": beta, **slopes}

    def steps(self, xp: Any, p: Values, past: Past, covariates: Any) -> list[Step]:
        y, i = self.levels(xp, past)
        dy, di, error = y[1] - y[2], i[1] - i[2], y[1] + p["beta"] * i[1]

        def change(row: int) -> Any:
            mean = p["const"][..., row] + p["alpha"][..., row] * error
            mean = mean + p["lag"][..., row, 0] * dy + p["lag"][..., row, 1] * di
            if self.covariates:
                mean = mean + (p["effect"][..., row, :] * covariates).sum(axis=-1)
            return mean

        r = p["shock_correlation"]
        return [
            Step(
                y[1] + change(0), arch_scale(xp, p, dy) if "arch" in self.unknowns else p["base_sd"]
            ),
            Step(i[1] + change(1), p["lgd_sd"] * xp.sqrt(1 - r**2), p["lgd_sd"] * r),
        ]

    def cautions(self, draws: Draws, data: xr.Dataset) -> list[str]:
        """One root is always 1, so look at the system in (ΔY, ΔI, Y + beta I)."""
        changes = np.concatenate([draws["lag"], draws["alpha"][..., None]], axis=-1)
        error = changes[:, 0] + draws["beta"][:, None] * changes[:, 1] + [0, 0, 1]
        return explosive_caution(np.concatenate([changes, error[:, None]], axis=1))
