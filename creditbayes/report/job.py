"""The steps of an analysis, from checking the request to the finished `Report`."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data import pooled_rate, yearly
from creditbayes.diagnostics.comparison import compare, is_clearly_worse
from creditbayes.diagnostics.diagnosis import diagnose
from creditbayes.diagnostics.predictive import predictive_checks
from creditbayes.errors import (
    DataError,
    NoteKind,
    notes_in,
    of_kind,
)
from creditbayes.inference.fitting import fit
from creditbayes.inference.result import Unpacked, unpack
from creditbayes.models import Model
from creditbayes.report.answer import Answer, answer_from, procyclical, sector_shares
from creditbayes.report.findings import label_of
from creditbayes.report.result import Report
from creditbayes.report.tables import misfits
from creditbayes.report.warming import Warming
from creditbayes.risk.basel import STOCK_DOUBT, Rules
from creditbayes.risk.book import make_book
from creditbayes.risk.capital import LEVEL, capital_table, check_capital
from creditbayes.risk.grades import grade_table
from creditbayes.risk.loss import Loss
from creditbayes.risk.prediction import predict_loss
from creditbayes.risk.request import make_outlook
from creditbayes.risk.severity import moving_lgd
from creditbayes.risk.year import Year

_FEWEST_YEARS = 5


@dataclass(frozen=True)
class Job:
    """What was asked for, and the cautions that arise on the way."""

    portfolio: Any
    lgd: Any
    outlook: dict[str, Any]
    rules: Rules | None
    draws: int
    seed: int
    progress: bool | None
    cautions: list[str] = field(default_factory=list)
    warming: Warming = field(default_factory=lambda: Warming([]))

    def check(self, name: str, model: Model, data: xr.Dataset) -> None:
        """Refuse a bad request before any time is spent."""
        whole = _from_prior(model, data)
        try:
            with warnings.catch_warnings(action="ignore"):
                book = make_book(whole, self.portfolio, self.lgd)
                parts = book.fit
                outlook = make_outlook(parts, **self.outlook)
                if book.beta:
                    one_path = outlook.paths(parts.draws, np.zeros((1, 1, *outlook.shock_shape)))
                    moving_lgd(parts.model, book, parts.draws, one_path)
                if self.rules:
                    check_capital(Year.of(whole, self.portfolio, self.lgd, self.seed))
        except DataError as error:
            raise DataError(f"{name}: {error}") from None

    def fit(self, model: Model, data: xr.Dataset) -> xr.DataTree:
        self.warming.wait_for(model, data, self.progress)
        return fit(model, data, self.draws, seed=self.seed, progress=self.progress)

    def answering_fit(
        self, model: Model, data: xr.Dataset, fits: Mapping[str, xr.DataTree]
    ) -> xr.DataTree | None:
        """The model's fit to whole years, or None and a caution that says why."""
        try:
            years = yearly(data)
            count = np.sum(~np.isnan(pooled_rate(years)))
            if count < _FEWEST_YEARS:
                raise DataError(f"It needs {_FEWEST_YEARS} whole years, and there are {count}.")
            is_made = data.attrs["periods_per_year"] == 1 and model.name in fits
            result = fits[model.name] if is_made else self.fit(model, years)
            if result.attrs["problems"]:
                raise DataError(f"That fit did not converge. {unpack(result).problems[0]}")
        except DataError as error:
            self.cautions.insert(
                0,
                f"The answer falls back on the model that predicts best, in place of {model.name} "
                f"on whole years. {error}",
            )
            return None
        return result

    def report(
        self,
        data: xr.Dataset,
        fits: dict[str, xr.DataTree],
        lead: xr.DataTree | None,
        classical: pd.DataFrame | None,
        settings: dict[str, Any],
    ) -> Report:
        """The report on these fits, with its answer from `lead`, or else from the best of them."""
        cautions = self.cautions
        diagnoses = {name: diagnose(result) for name, result in fits.items()}
        ranking, comparisons = _ranked(fits, cautions, self.seed)
        best = next((name for name in ranking if diagnoses[name].ok), ranking[0])
        losses = {
            name: predict_loss(result, self.portfolio, self.lgd, **self.outlook, seed=self.seed)
            for name, result in fits.items()
        }
        name = best if lead is None else unpack(lead).model.name
        if lead is None:
            lead = fits[best]
        else:
            cautions += _outdone(name, lead, fits, comparisons)
        answer, table, sectors, notes = self._answer(name, lead, fits, losses)
        label = label_of(answer, fits)
        diagnosis = diagnoses[name] if label in fits else diagnose(lead)
        checks = _checks(lead, label, cautions, self.seed)

        notes = [
            *notes_in(data.attrs),
            *notes,
            *(n for loss in losses.values() for n in loss.notes),
        ]
        every = {label: diagnosis} | diagnoses
        messages = [f"{name}: {text}" for name, d in every.items() for text in d.messages]
        found = [*of_kind(notes, NoteKind.DOUBT), *procyclical(answer), *cautions, *messages]
        return Report(
            data,
            fits,
            best,
            diagnoses,
            comparisons,
            losses,
            table,
            classical,
            checks,
            list(dict.fromkeys(found)),
            settings,
            answer,
            diagnosis,
            _grades(lead),
            sectors,
        )

    def _answer(
        self,
        name: str,
        lead: xr.DataTree,
        fits: Mapping[str, xr.DataTree],
        losses: Mapping[str, Loss],
    ) -> tuple[Answer, pd.DataFrame | None, pd.DataFrame | None, list[str]]:
        """The answer, its capital table, the sectors' shares, and the notes on them."""
        try:
            year = self._year(lead, fits, losses)
            notes = [*year.next_year.notes, *year.precision_notes()]
        except DataError as error:
            if self.rules:
                raise
            self.cautions.insert(0, f"There is no answer for one year. {error}")
            return Answer(name, lead), None, None, []
        table = None
        if self.rules:
            check_capital(year)
            table = capital_table(year, self.rules)
            notes += notes_in(table.attrs)
        elif year.outlook.fit.data.attrs["basis"] == "stock":
            notes.append(STOCK_DOUBT)
        tails = {}
        for other in (key for key, result in fits.items() if result is not lead):
            try:
                loss = self._year(fits[other], fits, losses).next_year
            except DataError as error:
                self.cautions.append(f"{other} gives no loss for one year. {error}")
                continue
            notes += loss.notes
            tails[other] = loss.quantile(LEVEL)
        return (
            replace(answer_from(name, year, table), other_losses=tails),
            table,
            sector_shares(year),
            notes,
        )

    def _year(
        self, result: xr.DataTree, fits: Mapping[str, xr.DataTree], losses: Mapping[str, Loss]
    ) -> Year:
        """A fit's year. If that is just what `losses` was asked for, it is not simulated again."""
        year = Year.of(unpack(result), self.portfolio, self.lgd, self.seed)
        is_plain = self.outlook["scenario"] is None and self.outlook["cumulative"] is None
        is_a_year = self.outlook["horizon"] == len(year.outlook.periods)
        has_same_lgd = self.lgd is not None or "lgd" not in year.fit.data
        own = [losses[name] for name in fits if fits[name] is result]
        return (
            replace(year, known=own[0]) if own and is_plain and is_a_year and has_same_lgd else year
        )


def _grades(fit: xr.DataTree) -> pd.DataFrame | None:
    try:
        return grade_table(unpack(fit)) if unpack(fit).sampled else None
    except DataError:  # It has no long-run PD for one year, as the answer says.
        return None


def _outdone(
    name: str, lead: xr.DataTree, fits: Mapping[str, xr.DataTree], comparisons: list[pd.DataFrame]
) -> list[str]:
    """A caution if another model predicts the same years clearly better than the answer's."""
    return [
        f"{table.index[0]} predicts these years clearly better than {name}, which gives the "
        "answer. The score judges the middle of the distribution and not its tail; look at both."
        for table in comparisons
        if fits.get(name) is lead and name in table.index and is_clearly_worse(table.loc[name])
    ]


def _from_prior(model: Model, source: xr.Dataset) -> Unpacked:
    """A stand-in for the fit to come, with one draw from the prior."""
    data = model.prepare(source)
    rng = np.random.default_rng(0)
    model = model.anchor(data)
    draws = {name: parameter.draw(1, rng) for name, parameter in model.placed(data).items()}
    return Unpacked(xr.DataTree(), model, data, draws | model.derive(draws, data), 1)


def _ranked(
    fits: dict[str, xr.DataTree], cautions: list[str], seed: int
) -> tuple[list[str], list[pd.DataFrame]]:
    """The names, best first within each group that scores the same series, and the comparisons."""
    groups = defaultdict[str, dict[str, xr.DataTree]](dict)
    for name, result in fits.items():
        groups[result.attrs["scores"]][name] = result
    if len(groups) > 1:
        listed = "; ".join(", ".join(group) for group in groups.values())
        cautions.append(f"These groups score different series, so are not compared: {listed}.")
    ranking = []
    tables = []
    for group in groups.values():
        names = list(group)
        try:
            if len(group) > 1:
                tables.append(compare(group, seed=seed))
                names = list(tables[-1].index)
        except DataError as error:
            cautions.append(f"{', '.join(group)} were not compared. {error}")
        ranking += names
    return ranking, tables


def _checks(result: xr.DataTree, name: str, cautions: list[str], seed: int) -> pd.DataFrame | None:
    try:
        checks = predictive_checks(result, seed=seed)
    except DataError as error:
        cautions.append(f"The predictive checks were not made. {error}")
        return None
    if checks["misfit"].any():
        cautions.append(
            f"{name} does not reproduce this history in: {'; '.join(misfits(checks))}. Its tail "
            "may be wrong, so look at other models too."
        )
    cautions += of_kind(notes_in(checks.attrs), NoteKind.DOUBT)
    return checks
