"""The steps of an analysis, from checking the request to the finished `Report`."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data import pooled_rate, yearly
from creditbayes.data.calendar import Calendar
from creditbayes.diagnostics.comparison import compare_quickly, is_clearly_worse
from creditbayes.diagnostics.diagnosis import Diagnosis, diagnose
from creditbayes.diagnostics.predictive import predictive_checks
from creditbayes.diagnostics.sensitivity import PriorDoubt
from creditbayes.errors import (
    DataError,
    NoteKind,
    input_doubt,
    note_attrs,
    notes_in,
    of_kind,
    warn,
)
from creditbayes.inference.bank import Bank, unpack_bank
from creditbayes.inference.fitting import fit
from creditbayes.inference.result import FittedModel, unpack
from creditbayes.models import Model
from creditbayes.projection.scenario import ScenarioSource
from creditbayes.projection.shocks import Plain
from creditbayes.report.answer import Answer, answer_from, procyclical, sector_shares
from creditbayes.report.assumptions import assumptions_table, shows_priors
from creditbayes.report.findings import label_of
from creditbayes.report.result import Report
from creditbayes.report.tables import misfits
from creditbayes.report.warming import Warming
from creditbayes.risk.average import Average
from creditbayes.risk.capital import capital_table, check_capital
from creditbayes.risk.grades import grade_table
from creditbayes.risk.loss import Loss
from creditbayes.risk.request import Request
from creditbayes.risk.tail.distribution import Distribution
from creditbayes.risk.tail.one_year import OneYearLoss, Year
from creditbayes.risk.tail.rules import Rules

_FEWEST_YEARS = 5


@dataclass(frozen=True)
class Job:
    """What was asked for, and the cautions that arise on the way."""

    asked: Year
    horizon: int
    cumulative: bool | None
    scenario: ScenarioSource | None
    rules: Rules | None
    draws: int
    seed: int
    progress: bool | None
    level: float
    cautions: list[str] = field(default_factory=list)
    warming: Warming = field(default_factory=lambda: Warming([]))

    def check(self, bank: Bank) -> None:
        """Refuse a bad request before any time is spent, given a stand-in for the fit."""
        request = self._request(bank)
        if request.book.severity.moves:
            request.run(Plain.spread(1, 1, seed=0), request.book.severity.along)
        if self._needs_capital and self.rules:
            check_capital(self.year(bank), self.rules)
        elif bank.is_combined:
            bank.calendar.check_year()

    @property
    def _needs_capital(self) -> bool:
        """Whether the user asked for Basel's K. The loans' own classes only offer it."""
        return self.rules is not None and self.rules.asset_class is not None

    def capital(self, year: OneYearLoss) -> tuple[pd.DataFrame | None, list[str]]:
        """The table of `capital`, where there are rules for it, and the notes on the year."""
        if self.rules is None:
            return None, list(year.notes)
        try:
            table, notes = capital_table(year, self.rules)
        except DataError as error:
            if self._needs_capital:
                raise
            return None, [*year.notes, input_doubt(f"Basel's K is left out. {error}")]
        table.attrs |= note_attrs(note for note in notes if not isinstance(note, PriorDoubt))
        return table, notes

    def _request(self, bank: Bank) -> Request:
        """The section Loss has the same LGD as the answer."""
        return Request.of_loss(self.asked.book(bank), self.horizon, self.cumulative, self.scenario)

    def loss(self, bank: Bank) -> Distribution:
        return Distribution.of(Average.of_one(self._request(bank)), self.seed)

    def year(self, bank: Bank, known: Distribution | None = None) -> OneYearLoss:
        """A fit's year. If that is just what its `known` loss is, it is not simulated again."""
        is_plain = self.scenario is None and self.cumulative is None
        known = known if is_plain and self.horizon == bank.calendar.per_year else None
        return replace(OneYearLoss.of(self.asked, bank, self.seed, self.level), known=known)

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
            is_made = Calendar.of(data).is_yearly and model.name in fits
            result = fits[model.name] if is_made else self.fit(model, years)
            if result.attrs["problems"]:
                raise DataError(f"That fit did not converge. {unpack(result).problems[0]}")
        except DataError as error:
            self.cautions.insert(
                0,
                f"The headline results fall back on the model that predicts best, in place of "
                f"{model.name} on whole years. {error}",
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
        paths = {name: self.loss(unpack_bank(result)) for name, result in fits.items()}
        losses = {name: as_loss(each) for name, each in paths.items()}
        name = best if lead is None else unpack(lead).model.name
        if lead is None:
            lead = fits[best]
        else:
            cautions += _outdone(name, lead, fits, comparisons)
        answer, tables, notes = self._answer(name, lead, fits, paths)
        label = label_of(answer, fits)
        diagnosis = diagnoses[name] if label in fits else diagnose(lead)
        checks = checks_of(lead, label, cautions, self.seed)

        notes = [
            *notes_in(data.attrs),
            *notes,
            *(n for loss in losses.values() for n in loss.notes),
        ]
        every = {label: diagnosis} | diagnoses
        found = self.warnings(notes, answer, every, [label], tables.get("assumptions"))
        return Report(
            data,
            fits,
            best,
            diagnoses,
            comparisons,
            losses,
            tables.get("capital"),
            classical,
            checks,
            found,
            settings,
            answer,
            diagnosis,
            grades_of(lead),
            tables.get("sectors"),
            tables.get("assumptions"),
        )

    def warnings(
        self,
        notes: list[str],
        answer: Answer,
        diagnoses: Mapping[str, Diagnosis],
        answering: list[str],
        assumptions: pd.DataFrame | None,
    ) -> list[str]:
        """A report's, with the doubts among the notes raised.

        Of the priors they speak only for the `answering` fits, and where the table does not.
        """
        is_tabled = shows_priors(assumptions)
        messages = [
            f"{name}: {text}"
            for name, each in diagnoses.items()
            for text in each.messages
            if not isinstance(text, PriorDoubt)
            or (name in answering and (text.is_large or not is_tabled))
        ]
        said = {*messages, *(text for each in diagnoses.values() for text in each.messages)}
        doubts = [note for note in of_kind(notes, NoteKind.DOUBT) if note not in said]
        doubts = [note for note in doubts if not isinstance(note, PriorDoubt)]
        warn(doubts)
        return list(dict.fromkeys([*doubts, *procyclical(answer), *self.cautions, *messages]))

    def _answer(
        self,
        name: str,
        lead: xr.DataTree,
        fits: Mapping[str, xr.DataTree],
        losses: Mapping[str, Distribution],
    ) -> tuple[Answer, dict[str, pd.DataFrame | None], list[str]]:
        """The answer, the report's tables that go with it, and the notes on them."""
        try:
            known = next((losses[key] for key in fits if fits[key] is lead), None)
            year = self.year(unpack_bank(lead), known)
            table, notes = self.capital(year)
        except DataError as error:
            if self._needs_capital:
                raise
            self.cautions.insert(0, f"There are no results for one year. {error}")
            return Answer(name, lead, level=self.level), {}, []
        tails = {}
        for other in (key for key, result in fits.items() if result is not lead):
            try:
                loss = self.year(unpack_bank(fits[other]), losses[other]).next_year
            except DataError as error:
                self.cautions.append(f"{other} gives no loss for one year. {error}")
                continue
            notes += as_loss(loss).notes
            tails[other] = loss.quantile(self.level)
        assumptions = assumptions_table(year, self.refit)
        tables = {"capital": table, "sectors": sector_shares(year), "assumptions": assumptions}
        return replace(answer_from(name, year, table), other_losses=tails), tables, notes

    def refit(self, model: Model, data: xr.Dataset) -> FittedModel:
        return unpack(fit(model, data, self.draws, seed=self.seed, progress=False))


def as_loss(paths: Distribution) -> Loss:
    """One fit's, with every note."""
    request = paths.request
    return Loss(paths, Average.of_one(request).gathered(paths.notes, request.projection))


def grades_of(fit: xr.DataTree) -> pd.DataFrame | None:
    bank = unpack_bank(fit)
    try:
        return grade_table(bank)[0] if bank.sampled else None
    except DataError:  # It has no long-run PD for one year, as the answer says.
        return None


def _outdone(
    name: str, lead: xr.DataTree, fits: Mapping[str, xr.DataTree], comparisons: list[pd.DataFrame]
) -> list[str]:
    """A caution if another model predicts the same years clearly better than the answer's."""
    return [
        f"{table.index[0]} predicts these years clearly better than {name}, which gives the "
        "headline results. The score judges the middle of the distribution and not its tail; "
        "look at both."
        for table in comparisons
        if fits.get(name) is lead and name in table.index and is_clearly_worse(table.loc[name])
    ]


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
                tables.append(compare_quickly(group, seed))
                names = list(tables[-1].index)
        except DataError as error:
            cautions.append(f"{', '.join(group)} were not compared. {error}")
        ranking += names
    return ranking, tables


def checks_of(
    result: xr.DataTree, name: str, cautions: list[str], seed: int
) -> pd.DataFrame | None:
    try:
        checks = predictive_checks(result, seed=seed)
    except DataError as error:
        cautions.append(f"The predictive checks were not made. {error}")
        return None
    if checks["misfit"].any():
        cautions.append(
            f"{name} does not reproduce this history. Histories simulated from it differ in: "
            f"{'; '.join(misfits(checks))}. Its tail may be wrong, so look at other models too."
        )
    cautions += of_kind(notes_in(checks.attrs), NoteKind.DOUBT)
    return checks
