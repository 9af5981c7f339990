"""From the `horizon`, `cumulative` and `scenario` of the public functions to an `Outlook`."""

from dataclasses import replace

from creditbayes.data import future_periods
from creditbayes.data.dataset import GIVE_BASIS
from creditbayes.data.wording import listed
from creditbayes.errors import DataError, condition, warned
from creditbayes.inference.result import Unpacked
from creditbayes.models.base import check_has
from creditbayes.models.preparation import model_notes, up_to_last_default
from creditbayes.risk.covariates import CovariateForecast
from creditbayes.risk.outlook import Outlook
from creditbayes.risk.scenario import ScenarioSource, with_scenario


def make_outlook(
    fit: Unpacked,
    horizon: int,
    cumulative: bool | None,
    scenario: ScenarioSource | None,
    *,
    through_the_cycle: bool = False,
    open_ended: bool = False,
) -> Outlook:
    """The outlook, with a note on each thing that it assumes.

    With `open_ended`, a built-in model carries on from where a short scenario stops.
    """
    model = fit.model
    check_has(model, "forecast")
    history = up_to_last_default(fit.data)
    covariates = CovariateForecast(model.covariates, history, {}, model.takes_random_covariates)
    periods = future_periods(history, horizon)
    cumulative = _adds_up(fit.data.attrs["basis"], horizon, cumulative)
    outlook = Outlook(fit, fit.draws, periods, {}, covariates, cumulative, ())
    if through_the_cycle not in (True, False):
        raise DataError(f"through_the_cycle must be True or False, not {through_the_cycle!r}.")
    if through_the_cycle:
        outlook = _from_long_run(outlook)
    with fit.needing_data("This model's forecast"):
        if scenario is not None and not (isinstance(scenario, dict) and not scenario):
            outlook = with_scenario(outlook, scenario, open_ended and model.takes_random_covariates)
        notes = [*outlook.notes, *_covariate_notes(outlook), *model.cautions(fit.draws, fit.data)]
    if fit.data.attrs["basis"] == "annualised" and fit.data.attrs["periods_per_year"] > 1:
        notes.append("The rates are annualised, so each period's loss uses its share of a year.")
    return replace(outlook, notes=(*notes, *model_notes(fit.data)))


def _from_long_run(outlook: Outlook) -> Outlook:
    long_run = outlook.through_the_cycle()
    if long_run is None:
        raise DataError(
            f"{outlook.fit.model.name} forecasts from its latest values and has no long run, so it "
            "gives no figure through the cycle. Use a model that has one, such as CycleFactor."
        )
    note = condition("The figures are through the cycle: they ignore today's state.")
    return replace(long_run, notes=(note,))


def _covariate_notes(outlook: Outlook) -> list[str]:
    covariates = outlook.covariates
    unset = [name for name in covariates.series if name not in covariates.given]
    if not unset:
        return []
    last = covariates.data[unset].isel(period=-1)
    if covariates.random:
        return [
            f"No path was given for {listed(unset)}, so the future there is uncertain: "
            "it follows a stationary VAR(1), fitted to the covariates' history."
        ]
    return [
        warned(
            f"No path was given for {name}, so it is held fixed at {value.item():.4g}, its value "
            f"in {last['period'].item()}. The loss leaves its uncertainty out, and is too low."
        )
        for name, value in last.items()
    ]


def _adds_up(basis: str, horizon: int, cumulative: bool | None) -> bool:
    if cumulative not in (None, True, False):
        raise DataError(f"cumulative must be True, False or None, not {cumulative!r}.")
    if horizon == 1:
        return False
    if basis == "stock" and cumulative:
        raise DataError(
            "These rates are a stock, the share delinquent at each date, so adding them up would "
            "count the same loans several times. Leave cumulative unset."
        )
    if basis == "unknown" and cumulative is None:
        raise DataError(
            f"Over several periods it matters what the rate means. {GIVE_BASIS}, or set cumulative."
        )
    return basis != "stock" if cumulative is None else cumulative
