"""From the `horizon`, `cumulative` and `scenario` of the public functions to a `Projection`."""

from dataclasses import replace

import numpy as np
import xarray as xr

from creditbayes.data import future_periods
from creditbayes.data.wording import listed
from creditbayes.errors import DataError, condition, doubt, merged
from creditbayes.inference.result import FittedModel
from creditbayes.models import Draws, Model
from creditbayes.models.base import Label, check_has
from creditbayes.models.combined import Combined
from creditbayes.models.latent.macro import pressure_of
from creditbayes.models.preparation import up_to_last_default, whole_series
from creditbayes.projection.covariate_doubts import trends
from creditbayes.projection.covariates import CovariateForecast
from creditbayes.projection.drivers import DriverForecast
from creditbayes.projection.joint import Joint
from creditbayes.projection.paths import Projection
from creditbayes.projection.portfolios import shared_out
from creditbayes.projection.scenario import ScenarioSource, with_scenario


def project(
    fit: FittedModel,
    horizon: int = 1,
    cumulative: bool | None = None,
    scenario: ScenarioSource | None = None,
    *,
    through_the_cycle: bool = False,
    open_ended: bool = False,
) -> Projection:
    """The projection, with the fit's notes and one on each thing that it assumes.

    With `open_ended`, a built-in model carries on from where a short scenario stops.
    """
    if isinstance(scenario, dict) and not scenario:
        scenario = None
    if fit.portfolios:
        return _joint(fit, horizon, cumulative, scenario, through_the_cycle, open_ended)
    model = fit.model
    check_has(model, "forecast")
    history = up_to_last_default(fit.data)
    periods = future_periods(history, horizon)
    with fit.needing_data("This model's forecast"):
        covariates = covariate_forecast(model, history, periods)
    adds_up = fit.calendar.adds_up(horizon, cumulative)
    projection = Projection(fit, fit.draws, periods, covariates, adds_up)
    if through_the_cycle not in (True, False):
        raise DataError(f"through_the_cycle must be True or False, not {through_the_cycle!r}.")
    if through_the_cycle:
        projection = _from_long_run(projection)
    with fit.needing_data("This model's forecast"):
        if scenario is not None:
            carries_on = open_ended and model.takes_random_covariates
            projection = with_scenario(projection, scenario, carries_on)
        notes = [
            *_covariate_notes(projection),
            *trends(covariates),
            *model.cautions(fit.draws, fit.data),
        ]
    if fit.calendar.rate_scale != 1:
        notes.append("The rates are annualised, so each period's loss uses its share of a year.")
    return replace(projection, notes=(*projection.notes, *notes, *fit.notes))


def _joint(
    fit: FittedModel,
    horizon: int,
    cumulative: bool | None,
    scenario: ScenarioSource | None,
    long_run: bool,
    open_ended: bool,
) -> Projection:
    """Each portfolio's own projection, tied to the others'."""
    assert isinstance(fit.model, Combined)
    adds_up = fit.calendar.adds_up(horizon, cumulative)
    cases = zip(fit.model.members, fit.model.split(fit.draws), strict=True)
    # A member's model and draws are for other buckets where loans have PDs of their own.
    own = {
        m.name: replace(fit.portfolios[m.name], model=m.model, draws=draws)
        if fit.repriced
        else fit.portfolios[m.name]
        for m, draws in cases
    }

    def part(name: str, table: ScenarioSource | None = None) -> Projection:
        try:
            options = {"through_the_cycle": long_run, "open_ended": open_ended}
            return project(own[name], horizon, adds_up, table, **options)
        except DataError as error:
            raise DataError(f"{name}: {error}") from None

    def joined(parts: dict[str, Projection], notes: list[str]) -> Joint:
        of_parts = {k: [n for n in p.notes if n not in p.fit.notes] for k, p in parts.items()}
        covariates = CovariateForecast((), fit.data, random=False, long_run=long_run)
        return Joint(
            fit,
            (long_run and fit.model.through_the_cycle(fit.draws)) or fit.draws,
            future_periods(fit.data, horizon),
            covariates,
            adds_up,
            (*merged(of_parts), *notes, *fit.notes),
            parts=tuple(parts.values()),
        )

    baselines = {name: part(name) for name in own}
    baseline = joined(baselines, [])
    if scenario is None:
        return baseline
    tables, notes = shared_out(scenario, baselines)
    parts = baselines | {name: part(name, table) for name, table in tables.items()}
    has_baseline = all(parts[name].baseline for name in tables)
    return replace(joined(parts, notes), baseline=baseline if has_baseline else None)


def covariate_forecast(
    model: Model, history: xr.Dataset, periods: list[Label]
) -> CovariateForecast:
    """Of the model's covariates, for the `periods` that follow its default history."""
    if (pressure := pressure_of(model, history)) is None:
        return CovariateForecast(model.covariates, history, model.takes_random_covariates)
    later = whole_series(history, model.covariates).reindex(periods).dropna(axis=1, how="all")
    known = {str(name): path.to_numpy() for name, path in later.items()}
    return DriverForecast(model.covariates, history, True, pressure=pressure, known=known)


def hindcast(model: Model, draws: Draws, past: xr.Dataset, data: xr.Dataset) -> Projection:
    """The periods of `data` after `past`, with the covariates that they really had."""
    ahead = data.sel(period=data["period"] > past["period"][-1])
    actual = {name: ahead[name].values for name in model.covariates}
    covariates = CovariateForecast(model.covariates, past, random=False, levels=actual)
    fit = FittedModel(xr.DataTree(), model, past, draws, chains=1)
    return Projection(fit, draws, ahead["period"].values.tolist(), covariates)


def _from_long_run(projection: Projection) -> Projection:
    long_run = projection.through_the_cycle()
    if long_run is None:
        raise DataError(
            f"{projection.fit.model.name} forecasts from its latest values and has no long run, so "
            "it gives no figure through the cycle. Use a model that has one, such as CycleFactor."
        )
    note = condition("The figures are through the cycle: they ignore its current state.")
    return replace(long_run, notes=(note,))


def _covariate_notes(projection: Projection) -> list[str]:
    covariates = projection.covariates
    free = [k for k in covariates.series if k not in {*covariates.levels, *covariates.changes}]
    unset = [name for name in free if name in covariates.unset]
    if covariates.random:
        notes: list[str] = [
            condition(
                f"The data have {name} to {projection.periods[np.flatnonzero(~np.isnan(path))[-1]]}"
                ", after the defaults end. The forecast takes it as known."
            )
            for name, path in covariates.given.items()
            if name in free
        ]
        text = (
            f"No path was given for {listed(unset)}, so the future there is uncertain: "
            "it follows a stationary VAR(1), fitted to the covariates' history."
        )
        return [*notes, text] if unset else notes
    if not unset:
        return []
    last = covariates.data[unset].isel(period=-1)
    return [
        doubt(
            f"No path was given for {name}, so it is held fixed at {value.item():.4g}, its value "
            f"in {last['period'].item()}. The loss leaves its uncertainty out, and is too low."
        )
        for name, value in last.items()
    ]
