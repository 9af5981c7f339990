"""`analyse`: the main job in one call."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import pandas as pd
import xarray as xr

from creditbayes.data import read, read_portfolio, yearly
from creditbayes.errors import (
    ConvergenceWarning,
    DataError,
    check_seed,
)
from creditbayes.inference.result import unpack
from creditbayes.models import Model
from creditbayes.report.estimates import classical_estimates
from creditbayes.report.job import Job
from creditbayes.report.lineup import Lineup, Models, usable, usual_lineup
from creditbayes.report.result import Report
from creditbayes.report.warming import Task, Warming
from creditbayes.risk.basel import Rules
from creditbayes.runtime.progress import busy

_REPORTING = "Checking, comparing and predicting"


def analyse(
    source: Any,
    models: Models | Lineup | None = None,
    *,
    portfolio: Any = None,
    lgd: Any = None,
    horizon: int = 1,
    cumulative: bool | None = None,
    scenario: Any = None,
    asset_class: str | None = None,
    maturity: float = 2.5,
    turnover: float | None = None,
    framework: str = "basel3",
    large_financial: bool = False,
    revolver: bool = False,
    maturity_floor: bool = True,
    draws: int = 1000,
    seed: int | None = None,
    progress: bool | None = None,
) -> Report:
    """Fit, check and compare models, and predict the loss; with `asset_class`, the capital too.

    `source` is anything that `read` takes, or `{name: fit}` for fits already made. `models`
    defaults to those that suit the data, and the report's `answer` then comes from `CycleFactor`
    on whole years; otherwise it comes from the model that predicts best. One that cannot take the
    data is left out with a warning. `horizon`, `cumulative` and `scenario` apply to the report's
    `losses`, and not to its answer. The arguments are those of `predict_loss`, `capital` and `fit`.
    """
    seed = check_seed(seed)
    outlook: dict[str, Any] = {"horizon": horizon, "cumulative": cumulative, "scenario": scenario}
    settings = {"portfolio": portfolio, "lgd": lgd, **outlook, "asset_class": asset_class}
    rules = None
    if asset_class is not None:
        rules = Rules(
            asset_class, maturity, turnover, framework, large_financial, revolver, maturity_floor
        )
        settings |= asdict(rules)
    if isinstance(portfolio, str | os.PathLike):
        portfolio = read_portfolio(portfolio)
    job = Job(portfolio, lgd, outlook, rules, draws, seed, progress)
    described = {k: _describe_argument(v) for k, v in (settings | {"seed": seed}).items()}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # It is reported.
        if fits := _given_fits(source, models):
            data = unpack(next(iter(fits.values()))).data
            classical = classical_estimates(data) if data.data_vars else None
            with busy(_REPORTING, progress):
                return job.report(data, fits, None, classical, described)
        data = read(source)
        if not isinstance(models, Lineup):
            models = usual_lineup(data) if models is None else Lineup(models)
        chosen = usable(data, models.models, job.cautions)
        for name, model in chosen.items():
            job.check(name, model, data)
        answering = [models.answering] if models.answering else []
        answering = [model for model in answering if model not in chosen.values()]
        tasks = [*((model, data) for model in chosen.values()), *_on_years(answering, data)]
        with Warming(tasks) as warming:
            job = replace(job, warming=warming)
            with busy("Making the classical estimates", progress):
                classical = classical_estimates(data)
            fits = {name: job.fit(model, data) for name, model in chosen.items()}
            lead = job.answering_fit(models.answering, data, fits) if models.answering else None
        with busy(_REPORTING, progress):
            return job.report(data, fits, lead, classical, described)


def _on_years(models: list[Model], data: xr.Dataset) -> list[Task]:
    try:
        return [(model, yearly(data)) for model in models]
    except DataError:  # The answer will fall back, and say why.
        return []


def _given_fits(source: Any, models: Any) -> dict[str, xr.DataTree] | None:
    if isinstance(source, xr.DataTree):
        source = {unpack(source).model.name: source}
    if not isinstance(source, Mapping) or not any(
        isinstance(v, xr.DataTree) for v in source.values()
    ):
        return None
    if models is not None:
        raise DataError("These fits already have their models. Give data and models, or only fits.")
    return dict(source)


def _describe_argument(value: Any) -> Any:
    if value is None or isinstance(value, int | float):
        return value
    return f"a table of {len(value):,} rows" if isinstance(value, pd.DataFrame) else str(value)
