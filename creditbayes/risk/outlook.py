"""What is asked of a forecast: how far ahead, under which scenario, and how periods add up."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from creditbayes.data import future_periods, read_scenario
from creditbayes.errors import DataError, ReliabilityWarning, condition, doubt, notes_in
from creditbayes.inference.result import Unpacked
from creditbayes.models import Draws, Model, Paths
from creditbayes.models.base import check_has
from creditbayes.models.preparation import model_notes, up_to_last_default
from creditbayes.numerics.lgd import tasche_lgd
from creditbayes.risk.book import Book


@dataclass(frozen=True)
class Outlook:
    """A fit's forecast over the `periods` ahead. With `cumulative`, their losses add up."""

    fit: Unpacked
    draws: Draws
    periods: list[Any]
    scenario: dict[str, np.ndarray]
    cumulative: bool
    notes: tuple[str, ...]

    @property
    def shock_shape(self) -> tuple[int, int]:
        """The standard normal shocks behind one path."""
        return len(self.periods), self.fit.model.shock_count

    @property
    def rate_scale(self) -> float:
        """What turns the data's rate into the share that defaults in one period."""
        attrs = self.fit.data.attrs
        return 1 / attrs["periods_per_year"] if attrs["basis"] == "annualised" else 1.0

    def plug_in(self) -> Self:
        """The same forecast at the posterior medians."""
        return replace(self, draws=self.fit.model.point_estimate(self.draws, self.fit.data))

    def paths(self, draws: Draws, shocks: np.ndarray) -> Paths:
        """The model's forecast for some of the draws."""
        with self.fit.needing_data("This model's forecast"):
            paths = self.fit.model.forecast(draws, self.fit.data, shocks, self.scenario)
        if np.isnan(paths.default_rate).any() or (
            paths.lgd is not None and np.isnan(paths.lgd).any()
        ):
            raise DataError(
                f"The forecast overflows within {len(self.periods)} periods, because the fitted "
                "dynamics are explosive. Use a shorter horizon."
            )
        return paths

    def default_shares(self, paths: Paths) -> np.ndarray:
        """The share of today's borrowers that counts as defaulting in each period that counts."""
        rate = paths.default_rate * self.rate_scale
        if not self.cumulative:
            return rate[:, :, -1:]
        rate[:, :, 1:] *= np.cumprod(1 - rate[:, :, :-1], axis=2)
        return rate


def moving_lgd(
    model: Model, book: Book, draws: Draws, paths: Paths
) -> tuple[np.ndarray, np.ndarray | float]:
    """The multiplier of `book.at_risk` on each path, and one loan's dispersion around it."""
    if book.lgd is None:
        assert paths.lgd is not None
        return paths.lgd, paths.lgd_dispersion
    if book.beta is None:
        return np.ones((1, 1, 1, 1)), 0.0
    pd_ = model.long_run_pd(draws)
    rho = model.asset_correlation(draws)
    if paths.factor is None or pd_ is None or rho is None:
        raise DataError(
            "BetaLGD needs a model with an asset correlation, such as SingleFactor or AR1Factor. "
            "Choose one of those, or give a constant lgd."
        )
    mean = np.full(len(book.buckets), 0.5)
    mean[book.bucket] = book.lgd
    pd_ = pd_[:, None, None]
    rho = rho[:, None, None]
    lgd = tasche_lgd(pd_, rho, paths.factor, mean, book.beta.v)
    if not book.finite:
        return lgd, 0.0
    variance = tasche_lgd(pd_, rho, paths.factor, mean, book.beta.v, power=2) - lgd**2
    return lgd, np.clip(variance / np.maximum(lgd * (1 - lgd), 1e-12), 0, 0.999)


def make_outlook(fit: Unpacked, horizon: int, cumulative: bool | None, scenario: Any) -> Outlook:
    """Resolve the `horizon`, `cumulative` and `scenario` arguments of the public functions."""
    check_has(fit.model, "forecast")
    periods = future_periods(up_to_last_default(fit.data), horizon)
    cumulative = _adds_up(fit.data.attrs["basis"], horizon, cumulative)
    with fit.needing_data("This model's forecast"):
        paths, notes = _scenario(fit, periods, scenario)
        notes += fit.model.cautions(fit.draws, fit.data)
    if fit.data.attrs["basis"] == "annualised" and fit.data.attrs["periods_per_year"] > 1:
        notes.append("The rates are annualised, so each period's loss uses its share of a year.")
    notes += model_notes(fit.data)
    return Outlook(fit, fit.draws, periods, paths, cumulative, tuple(notes))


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
            "Over several periods it matters what the rate means. Read the data with "
            'basis="flow" (new defaults in each period), "stock" (the share delinquent at its '
            'end) or "annualised", or set cumulative.'
        )
    return basis != "stock" if cumulative is None else cumulative


def _scenario(
    fit: Unpacked, periods: list[Any], source: Any
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Every covariate's path, and anything else that the scenario sets, with notes on them."""
    model = fit.model
    paths = {}
    notes = []
    if source is not None and not (isinstance(source, dict) and not source):
        table = read_scenario(source)
        notes += notes_in(table.attrs)
        known = [*model.covariates, *model.scenario_names]
        for name in table.columns.difference(known):
            raise DataError(
                f"The scenario sets {name!r}, which this model does not use. It can set: "
                f"{', '.join(known) or 'nothing, as the model has no covariates'}."
            )
        if "factor" in table and len(table.columns) > 1:
            raise DataError("Covariates act through the factor. Set either it or them, not both.")
        if len(table) > len(periods):
            notes.append(f"The horizon uses {len(periods)} of the scenario's {len(table)} rows.")
        table = _rows_ahead(table, periods)
        paths = {name: table[name].to_numpy(float) for name in table.columns}
        notes += _far_from_history(fit, paths)
        note = f"The scenario sets {', '.join(paths)}; the figures are conditional on it."
        notes.append(condition(note))
    for name in model.covariates:
        if name not in paths:
            last = up_to_last_default(fit.data)[name][-1]
            paths[name] = np.full(len(periods), last.item())
            notes.append(
                f"No path was given for {name}, so it stays at {last.item():.4g}, its value in "
                f"{last['period'].item()}."
            )
    return paths, notes


def _far_from_history(fit: Unpacked, paths: dict[str, np.ndarray]) -> list[str]:
    """Warn of paths that are likelier to be in other units than to be meant."""
    notes: list[str] = []
    for name in [name for name in paths if name in fit.data]:
        low = float(fit.data[name].min())
        high = float(fit.data[name].max())
        if np.any(np.maximum(low - paths[name], paths[name] - high) > 2 * (high - low)):
            text = (
                f"The scenario's {name} lies far outside its history, {low:.4g} to {high:.4g}. "
                "Check that the units are the same."
            )
            notes.append(doubt(text))
            warnings.warn(notes[-1], ReliabilityWarning, stacklevel=5)
    return notes


def _rows_ahead(table: pd.DataFrame, periods: list[Any]) -> pd.DataFrame:
    if isinstance(table.index, pd.RangeIndex):
        if len(table) < len(periods):
            raise DataError(
                f"The scenario has {len(table)} periods, and the horizon is {len(periods)}. "
                "Lengthen the scenario or shorten the horizon."
            )
        return table.iloc[: len(periods)]
    for period in periods:
        if period not in table.index:
            raise DataError(
                f"The scenario has no row for {period}. It must cover {periods[0]} to "
                f"{periods[-1]}, the periods after the data; or leave its period column out."
            )
    return table.loc[periods]
