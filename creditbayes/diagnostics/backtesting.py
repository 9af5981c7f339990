"""`backtest`: refit on a growing or rolling window, and score each forecast."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data import pooled_rate
from creditbayes.data.calendar import Calendar
from creditbayes.data.dataset import has_bucket_rates, mean_rates
from creditbayes.data.reading import Source
from creditbayes.data.wording import listed
from creditbayes.diagnostics.scoring import HeldOutPeriod, score_sample
from creditbayes.errors import DataError, check_count, check_seed
from creditbayes.formulas import irb_correlation
from creditbayes.inference.fitting import fit
from creditbayes.inference.result import unpack
from creditbayes.models import Draws, Model, SingleFactor
from creditbayes.models.base import check_model
from creditbayes.models.from_graph.model import anchored, check_has
from creditbayes.models.from_graph.verdict import held_to_graph
from creditbayes.notes import warn, warning
from creditbayes.runtime import limits
from creditbayes.runtime.cluster import Cluster
from creditbayes.runtime.parallel import results_of, seed_for

_METHODS = ("posterior", "plug_in", "basel")
_PD_FLOOR = 0.0005


@dataclass(frozen=True, repr=False)
class Backtest:
    """Out-of-sample forecasts of the pooled default rate, from `backtest`.

    Attributes
    ----------
    table : DataFrame
        A row for each method and period: the `observed` rate, the forecast's quantiles, `pit`,
        `log_score`, `crps`, and whether the fit `converged`.
    failures : dict
        The reason for each period that could not be forecast.

    Examples
    --------
    >>> result = cb.backtest(cb.SingleFactor(), "example:simulated_grades", min_periods=19, seed=1)
    >>> table = result.summary()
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
    data: Source,
    *,
    min_periods: int | None = None,
    window: int | None = None,
    horizon: int = 1,
    asset_class: str = "corporate",
    draws: int = 1000,
    seed: int | None = None,
    client: Cluster = None,
    progress: bool | None = None,
) -> Backtest:
    """Forecast each period from those before it.

    The posterior's forecast stands beside two others: the same model at the posterior medians, and
    Basel's. Cohort sizes and covariates take their actual values.

    Parameters
    ----------
    model : Model
        The model, such as `CycleFactor()`.
    data : path, DataFrame or Dataset
        The default history: anything that `read` takes.
    min_periods : int, optional
        The number of periods in the first fit. By default it is `window`, or half of the history.
    window : int, optional
        Fit only this many latest periods.
    horizon : int, default 1
        How far ahead of the fit the period lies. Its own rate is scored, and not the total on the
        way.
    asset_class : str, default "corporate"
        For Basel's forecast, which is Vasicek's model at the window's mean default rates.
    draws : int, default 1000
        The number of posterior draws from each chain.
    seed : int, optional
        Makes the result repeatable.
    client : Dask client, cluster or address, optional
        Where the work runs. By default it runs on the local cores.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown on a terminal or in a notebook.

    Returns
    -------
    Backtest
        The forecasts and their scores.

    Examples
    --------
    >>> result = cb.backtest(cb.SingleFactor(), "example:simulated_grades", min_periods=19, seed=1)
    """
    check_model(model)
    data = model.prepare(data)
    check_has(held_to_graph(anchored(model, data), data).model, "forecast")
    seed = check_seed(seed)
    irb_correlation(0.01, asset_class)  # Checks the class.
    labels = data["period"].values.tolist()
    tasks = {
        labels[t]: (model, data.isel(period=span), horizon, asset_class, draws, seed_for(seed, t))
        for t, span in _spans(data, min_periods, window, horizon).items()
    }
    rows, failures = results_of("Backtesting", _test_period, tasks, client, progress)
    if not rows:
        raise DataError(f"No period could be forecast. {next(iter(failures.values()))}")
    if failures:
        message = f"{listed(failures)} could not be forecast. See the result's failures."
        warn([warning("incomplete", message)])
    if unsound := [period for period, row in rows.items() if not row["posterior"]["converged"]]:
        message = f"The fits that forecast {listed(unsound)} did not converge. Raise min_periods."
        warn([warning("not-converged", message)])
    ordered = {(m, period): rows[period][m] for m in _METHODS for period in rows}
    table = pd.DataFrame.from_dict(ordered, orient="index").rename_axis(["method", "period"])
    return Backtest(table, failures)


def _spans(
    data: xr.Dataset, min_periods: int | None, window: int | None, horizon: int
) -> dict[int, slice]:
    """For each period to forecast, the positions from the start of its fit's window to itself."""
    present = np.flatnonzero(~np.isnan(pooled_rate(data)))
    check_count("horizon", horizon, 1, min(limits.HORIZON, max(1, len(present) - 2)))
    known = np.searchsorted(present, present - horizon, side="right")
    if window is not None:
        check_count("window", window, 2, known[-1])
    if min_periods is None:
        min_periods = window or max(2, min(len(present) // 2, known[-1]))
    check_count("min_periods", min_periods, 2, known[-1])
    length = (window or limits.PERIODS) + horizon
    return {t: slice(max(0, t + 1 - length), t + 1) for t in present[known >= min_periods].tolist()}


def _test_period(
    model: Model, data: xr.Dataset, horizon: int, asset_class: str, draws: int, seed: int
) -> dict[str, dict[str, Any]]:
    past = unpack(fit(model, data.isel(period=slice(-horizon)), draws, seed=seed, progress=False))
    data = data.sel(period=slice(past.data["period"].values[0], None))
    point = past.model.point_estimate(past.draws, past.data)
    forecasters = [
        (past.model, past.draws),
        (past.model, point),
        basel_forecaster(past.data, asset_class),
    ]
    rng = np.random.default_rng(seed)
    scores = {}
    for method, (forecaster, values) in zip(_METHODS, forecasters, strict=True):
        held_out = HeldOutPeriod(forecaster, values, past.data, data, horizon)
        alike = forecaster.scored(data) == past.model.scored(data)
        alike &= method != "basel" or not has_bucket_rates(
            data
        )  # One factor gives them no density.
        log_score, sound = held_out.log_score(rng) if alike else (np.nan, True)
        scores[method] = {
            **score_sample(held_out.rates(rng), pooled_rate(data)[-1], rng),
            "log_score": log_score,
            "converged": sound and (method == "basel" or not past.problems),
        }
    return scores


def basel_forecaster(data: xr.Dataset, asset_class: str) -> tuple[Model, Draws]:
    """Vasicek's model at the history's mean rates and Basel's correlation."""
    calendar = Calendar.of(data)
    per_year = calendar.per_year if calendar.basis == "flow" else 1
    pds = mean_rates(data).clip(_PD_FLOOR / per_year, 0.999)
    rho = np.asarray(irb_correlation(1 - (1 - pds) ** per_year, asset_class))
    return SingleFactor(), {"pd": pds[None], "rho": rho[None]}
