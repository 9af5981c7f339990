"""`backtest`: refit on a growing window, and score each next period."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data import pooled_rate
from creditbayes.data.dataset import mean_rates
from creditbayes.data.wording import listed
from creditbayes.diagnostics.reweighting import score_last
from creditbayes.errors import (
    ConvergenceWarning,
    DataError,
    ReliabilityWarning,
    check_count,
    check_seed,
)
from creditbayes.formulas import irb_correlation
from creditbayes.inference.fitting import fit
from creditbayes.inference.result import unpack
from creditbayes.models import Draws, Model, SingleFactor
from creditbayes.models.base import check_has, check_model, draw_count, take
from creditbayes.models.parts.observed import observation
from creditbayes.runtime.parallel import run_all, seed_for
from creditbayes.runtime.progress import progress_bar

_METHODS = ("posterior", "plug_in", "basel")
_QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95, "q99": 0.99, "q999": 0.999}
_PD_FLOOR = 0.0005


@dataclass(frozen=True, repr=False)
class Backtest:
    """Out-of-sample forecasts of the pooled default rate.

    `table` has a row for each method and period: the `observed` rate, the forecast's quantiles,
    `pit`, `log_score`, `crps`, and whether the fit `converged`. `failures` maps each period that
    could not be forecast to the reason.
    """

    table: pd.DataFrame
    failures: dict[Any, str]

    def summary(self) -> pd.DataFrame:
        """By method: coverage, exceptions, total log score (high is good) and mean CRPS."""
        t = self.table
        by_method = pd.DataFrame(
            {
                "periods": 1,
                "coverage_90": t["pit"].between(0.05, 0.95),
                "exceptions_99": t["observed"] > t["q99"],
                "exceptions_999": t["observed"] > t["q999"],
                "log_score": t["log_score"],
                "crps": t["crps"],
            }
        ).groupby(level="method", sort=False)
        means = by_method.mean()
        return by_method.sum(skipna=False).assign(
            coverage_90=means["coverage_90"], crps=means["crps"]
        )

    def __repr__(self) -> str:
        failures = [f"{period} failed: {reason}" for period, reason in self.failures.items()]
        return "\n".join([self.summary().to_string(), *failures])


def backtest(
    model: Model,
    data: Any,
    *,
    min_periods: int | None = None,
    asset_class: str = "corporate",
    draws: int = 1000,
    seed: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Backtest:
    """Forecast each period after the first `min_periods` (by default half) from those before it.

    The posterior's forecast stands beside the plug-in one, at the posterior medians, and Basel's:
    Vasicek's model at the window's mean default rates and `asset_class`'s correlation. Cohort sizes
    and covariates take their actual values. `client` is a Dask client or a scheduler's address.
    """
    check_model(model)
    check_has(model, "forecast")
    data, seed = model.prepare(data), check_seed(seed)
    irb_correlation(0.01, asset_class)  # Checks the class.
    rates, labels = pooled_rate(data), data["period"].values.tolist()
    present = np.flatnonzero(~np.isnan(rates))
    first = max(2, len(present) // 2) if min_periods is None else min_periods
    tasks = {
        labels[t]: (model, data.isel(period=slice(t + 1)), asset_class, draws, seed_for(seed, t))
        for t in present[check_count("min_periods", first, 2, len(present) - 1) :]
    }
    rows, failures = {}, {}
    with progress_bar("Backtesting", progress) as advance:
        for done, (period, result) in enumerate(
            run_all(_test_period, tasks, client, warm_up=True), 1
        ):
            if isinstance(result, Exception):
                failures[period] = str(result)
            else:
                rows[period] = result
            advance(done / len(tasks))
    if not rows:
        raise DataError(f"No period could be forecast. {next(iter(failures.values()))}")
    if failures:
        message = f"{listed(failures)} could not be forecast. See the result's failures."
        warnings.warn(message, ReliabilityWarning, stacklevel=2)
    doubtful = [p for p in tasks if p in rows and not rows[p]["posterior"]["converged"]]
    if doubtful:
        message = f"The fits that forecast {listed(doubtful)} did not converge. Raise min_periods."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    ordered = {(m, period): rows[period][m] for m in _METHODS for period in tasks if period in rows}
    table = pd.DataFrame.from_dict(ordered, orient="index").rename_axis(["method", "period"])
    return Backtest(table, failures)


def _test_period(
    model: Model, data: xr.Dataset, asset_class: str, draws: int, seed: int
) -> dict[str, dict[str, Any]]:
    past = unpack(fit(model, data.isel(period=slice(-1)), draws, seed=seed, progress=False))
    point = past.model.point_estimate(past.draws, past.data)
    contenders = [(past.model, past.draws), (past.model, point), _basel(past.data, asset_class)]
    rng, scores = np.random.default_rng(seed), {}
    for method, (contender, values) in zip(_METHODS, contenders, strict=True):
        alike = contender.scored(data) == model.scored(data)
        terms = contender.log_likelihood(values, data)[:, -1] if alike else np.array([np.nan])
        log_score, sound = score_last(contender, data, terms, rng)
        rates = _next_rates(contender, values, past.data, data, rng)
        scores[method] = {
            **_score_rate(rates, pooled_rate(data)[-1], rng),
            "log_score": log_score,
            "converged": sound and (method == "basel" or not past.problems),
        }
    return scores


def _basel(data: xr.Dataset, asset_class: str) -> tuple[Model, Draws]:
    per_year = data.attrs["periods_per_year"] if data.attrs["basis"] == "flow" else 1
    pds = mean_rates(data).clip(_PD_FLOOR / per_year, 0.999)
    rho = np.asarray(irb_correlation(1 - (1 - pds) ** per_year, asset_class))
    return SingleFactor(), {"pd": pds[None], "rho": rho[None]}


def _next_rates(
    model: Model, draws: Draws, past: xr.Dataset, data: xr.Dataset, rng: np.random.Generator
) -> np.ndarray:
    """Simulations of the last period's pooled default rate, from `past`."""
    ahead = data.sel(period=data["period"] > past["period"][-1])
    horizon, buckets = ahead.sizes["period"], data.sizes.get("bucket", 1)
    paths = int(np.clip(4e6 / (model.path_cost(horizon) * buckets), 20_000, 200_000))
    draws = take(draws, slice(paths))
    shape = (draw_count(draws), paths // draw_count(draws), horizon, model.shock_count)
    scenario = {name: ahead[name].values for name in model.covariates}
    rates = model.forecast(draws, past, rng.standard_normal(shape), scenario).default_rate[:, :, -1]
    return observation(data).pooled(rates, -1, rng).ravel()


def _score_rate(sample: np.ndarray, observed: float, rng: np.random.Generator) -> dict[str, float]:
    sample = np.sort(sample)
    below, up_to = np.mean(sample < observed), np.mean(sample <= observed)
    spread = np.mean(sample * (2 * (np.arange(len(sample)) + 0.5) / len(sample) - 1))
    return {
        "observed": observed,
        **{name: np.quantile(sample, q, method="inverted_cdf") for name, q in _QUANTILES.items()},
        "pit": rng.uniform(below, up_to),  # Randomised across a count's step, to be uniform.
        "crps": np.mean(np.abs(sample - observed)) - spread,
    }
