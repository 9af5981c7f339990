"""Default rates and house prices, with losses feeding back into both."""

from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from creditbayes.data.reading import Source
from creditbayes.errors import DataError, check_between
from creditbayes.models import preparation
from creditbayes.models.base import Label, Paths, Scenario
from creditbayes.models.draws import Draws
from creditbayes.models.graph.backend import ARRAYS, Backend, Value, Values, normal_logpdf
from creditbayes.models.parts import links
from creditbayes.models.series.base import (
    FACTORS,
    SHOCK_SD,
    Past,
    SeriesModel,
    Step,
    explosive_note,
    moments,
)
from creditbayes.numerics.lgd import collateral_lgd, collateral_slope
from creditbayes.priors import Parameter, Prior

# Each equation's regressors: the change of a series, so many periods ago.
_TERMS = {
    "Y": (("Y", 1), ("Y", 2), ("L", 3), ("L", 4), ("I", 2)),
    "I": (("Y", 2), ("Y", 3), ("DR", 3), ("DR", 4), ("I", 1), ("I", 2), ("I", 3)),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class LossFeedback(SeriesModel):
    """Defaults and house prices that react to past losses (Dufek and Šmíd).

        Y = −Φ⁻¹(default_rate),   I = log(house_price),   L_t = default_rate_t · h(ΔI_t; σ)
        ΔY_t ~ ΔY_(t−1), ΔY_(t−2), ΔL_(t−3), ΔL_(t−4), ΔI_(t−2)
        ΔI_t ~ ΔY_(t−2), ΔY_(t−3), ΔDR_(t−3), ΔDR_(t−4), ΔI_(t−1), ΔI_(t−2), ΔI_(t−3)

    Each line is a regression with a constant and its own shock. σ is `collateral_sd`.
    `feedback=False` drops the terms in the loss L and the default rate DR. One series may end
    before the other; forecasts start after the last default rate, and use what is known.

    Parameters
    ----------
    innovations : {"nig", "gh", "hyperbolic", "student_t", "normal"}
        The distribution of the shocks.
    priors : mapping, optional
        Maps a parameter to a `Prior`, a PreliZ distribution, or a number that fixes it. Print the
        model to see the defaults.
    covariates : sequence of str, optional
        Series of the data that explain part of the cycle. "gdp[t-1]" is "gdp" one period before.
    anchors : mapping
        Constants that a fit measures on its data. Leave it out.
    feedback : bool, default True
        Whether past losses and default rates enter the equations.
    collateral_sd : float
        σ, the standard deviation of a loan's own log collateral.

    Examples
    --------
    >>> model = cb.LossFeedback(feedback=False)
    """

    feedback: bool = True
    collateral_sd: float = 0.12

    name = "loss-feedback"
    series = MappingProxyType({"default_rate": links.PROBIT, "house_price": links.LOG})
    has_lgd = True
    takes_random_covariates = True
    scenario_names = ("Y", "house_price")

    def __post_init__(self) -> None:
        check_between("collateral_sd", self.collateral_sd, 0, 10)
        super().__post_init__()

    @property
    def lags(self) -> int:
        """ΔL_(t−4) needs ΔI_(t−5). The linear form conditions on as much, to score the same."""
        return 6

    @property
    def shock_count(self) -> int:
        """Two, and one for each period by which house prices must catch up."""
        return 2 + int(self.anchors.get("prices_behind", 0))

    def _terms(self, equation: str) -> list[tuple[str, int]]:
        return [term for term in _TERMS[equation] if self.feedback or term[0] in FACTORS]

    def coords(self, data: xr.Dataset) -> dict[str, list[Label]]:
        terms = {f"{f}_term": [f"d{name}[t-{k}]" for name, k in self._terms(f)] for f in FACTORS}
        return super().coords(data) | terms

    def parameters(self) -> dict[str, Parameter]:
        effects = {"effect_std": Parameter(Prior("Normal"), dims=("equation", "covariate"))}
        return {
            "const_std": Parameter(Prior("Normal"), dims=("equation",)),
            **{f"{f}_coef_std": Parameter(Prior("Normal"), dims=(f"{f}_term",)) for f in FACTORS},
            **(effects if self.covariates else {}),
            "base_sd": SHOCK_SD,
            "price_sd": SHOCK_SD,
            **self.shape_parameters(),
        }

    def prepare(self, data: Source) -> xr.Dataset:
        data = self._as_rates(data)
        both = self._complete(data)
        either = data[list(self.series)].notnull().to_dataarray().values.any(0)
        preparation.spanning(data, both, self.lags + 4)  # Refuses a history that is too short.
        data = preparation.spanning(data, either & (np.arange(len(both)) >= both.argmax()), 0)
        if len(bad := data["period"].values[data["house_price"].values <= 0]):
            raise DataError(
                f"house_price is not above 0 in {bad[0]}. Give the index, not its growth."
            )
        self._checked(self.sample_of(data))
        defaults = preparation.up_to_last_default(data)
        preparation.check_complete(defaults, ["default_rate", *self.covariates], "Fill the gap.")
        preparation.check_rates(defaults)
        last = self.sample_of(data)["period"].values[-1]
        if last == data["period"].values[-1]:
            return data
        return preparation.with_notes(
            data, [f"After {last} only one series is known. It serves the forecast."]
        )

    def _regressors(self, xp: Backend, past: Past, equation: str) -> list[Value]:
        y, i = past

        def level(name: str, k: int) -> Value:
            if name in FACTORS:
                return past[FACTORS.index(name)][k]
            lgd = (
                links.collateral_lgd(xp, i[k] - i[k + 1], self.collateral_sd) if name == "L" else 1
            )
            return xp.ndtr(-y[k]) * lgd

        return [level(name, k) - level(name, k + 1) for name, k in self._terms(equation)]

    def measure(self, data: xr.Dataset) -> dict[str, np.ndarray]:
        sample = self.sample_of(data)
        factors = self.factors_of({}, sample)
        found = moments("change", np.diff(factors).T[self.lags - 1 :])
        for f in FACTORS:
            found |= moments(f, np.column_stack(self._regressors(ARRAYS, self.past_of(factors), f)))
        behind = preparation.up_to_last_default(data).sizes["period"] - sample.sizes["period"]
        found["prices_behind"] = np.array(behind)
        return found | super().measure(sample)

    def in_data_units(self, xp: Backend, p: Values) -> dict[str, Value]:
        const, slopes = self.regression_in_data_units(xp, p)
        _, sd = self.measured(xp, "change")
        for row, f in enumerate(FACTORS):
            centre, scale = self.measured(xp, f)
            slopes[f"{f}_coef"] = coef = p[f"{f}_coef_std"] * sd[row] / scale
            const = const - (coef * centre).sum(axis=-1)[..., None] * xp.constant(np.eye(2)[row])
        return {"const": const, **slopes}

    def steps(self, xp: Backend, p: Values, past: Past, covariates: Value) -> list[Step]:
        steps = []
        for row, (f, sd) in enumerate(zip(FACTORS, ("base_sd", "price_sd"), strict=True)):
            mean = past[row][1] + p["const"][..., row]
            for column, regressor in enumerate(self._regressors(xp, past, f)):
                mean = mean + p[f"{f}_coef"][..., column] * regressor
            if self.covariates:
                mean = mean + (p["effect"][..., row, :] * covariates).sum(axis=-1)
            steps.append(Step(mean, p[sd]))
        return steps

    def forecast(
        self, draws: Draws, data: xr.Dataset, shocks: np.ndarray, scenario: Scenario
    ) -> Paths:
        sample = self.sample_of(data)
        horizon = shocks.shape[2]
        behind = self.shock_count - 2
        start = sample.sizes["period"]

        def known(name: str, ahead: np.ndarray | None) -> np.ndarray:
            values = np.r_[data[name].values[start:], np.full(behind + horizon, np.nan)]
            ahead = values[behind : behind + horizon] if ahead is None else ahead
            before = np.broadcast_to(values[:behind], (*ahead.shape[:-1], behind))
            return np.concatenate([before, ahead], axis=-1)

        prices = scenario.get("house_price")
        if prices is not None:
            if np.all(prices.reshape(-1, horizon) <= 0, axis=0).any():
                raise DataError("The scenario's house_price must be an index above 0.")
            # A change may take the lowest paths below 0.
            prices = np.where(prices <= 0, 0.01 * sample["house_price"].values[-1], prices)
        given = {name: known(name, scenario.get(name)) for name in self.covariates}
        unset = np.full(horizon, np.nan)
        given["Y"] = known("default_rate", scenario.get("Y", unset))
        given["Y"][..., :behind] = -ndtri(given["Y"][..., :behind])
        given["I"] = np.log(known("house_price", prices))
        catching_up = np.repeat(shocks[:, :, 0, 2:, None], 2, axis=-1)
        with np.errstate(over="ignore", invalid="ignore"):
            y, i = self.roll(
                draws, sample, np.concatenate([catching_up, shocks[..., :2]], 2), given
            )
            lgd = collateral_lgd(np.diff(i)[..., behind:], self.collateral_sd)
            drivers = {"Y": y[..., 1 + behind :], "house_price": np.exp(i[..., 1 + behind :])}
        return Paths(ndtr(-drivers["Y"][..., None]), lgd[..., None], drivers=drivers)

    def cautions(self, draws: Draws, data: xr.Dataset) -> list[str]:
        notes = [
            "This model's own LGD is that of a loan one period old, typically 3% to 6%, which is "
            "far below a real portfolio's. For a realistic loss, give lgd."
        ]
        ahead = data.sizes["period"] - preparation.up_to_last_default(data).sizes["period"]
        if ahead:
            notes.append(f"House prices are known for {ahead} periods ahead, and are used.")
        return notes + explosive_note(self._linearised(draws, self.sample_of(data)))

    def _linearised(self, draws: Draws, data: xr.Dataset) -> np.ndarray:
        """The companion matrix of (ΔY, ΔI) near a steady state at the last default rate."""
        rate = data["default_rate"].values[-1]
        density = np.exp(normal_logpdf(ARRAYS.ndtri(rate)))
        lgd = collateral_lgd(0.0, self.collateral_sd)
        slope = collateral_slope(0.0, self.collateral_sd)
        # Each regressor as (extra lag, factor, weight) on the factors' changes.
        parts = {
            "Y": [(0, 0, 1.0)],
            "I": [(0, 1, 1.0)],
            "DR": [(0, 0, -density)],
            "L": [(0, 0, -density * lgd), (0, 1, rate * slope), (1, 1, -rate * slope)],
        }
        companions = np.tile(np.eye(10, k=-2), (len(draws["const"]), 1, 1))
        for row, f in enumerate(FACTORS):
            for coef, (name, k) in zip(draws[f"{f}_coef"].T, self._terms(f), strict=True):
                for extra, factor, weight in parts[name]:
                    companions[:, row, 2 * (k + extra - 1) + factor] += coef * weight
        return companions
