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
from creditbayes.diagnostics.diagnosis import Diagnosis, diagnosis_of
from creditbayes.diagnostics.predictive import misfit_notes
from creditbayes.diagnostics.sensitivity import PRIOR_CODES
from creditbayes.errors import DataError
from creditbayes.inference.bank import Bank, unpack_bank
from creditbayes.inference.fitting import fit
from creditbayes.inference.result import FittedModel, unpack
from creditbayes.models import Model
from creditbayes.notes import (
    WARNINGS,
    Note,
    concerning,
    gravest,
    notes_in,
    warn,
    warning,
    with_code,
)
from creditbayes.projection.scenario import ScenarioSource
from creditbayes.projection.shocks import Plain
from creditbayes.report.answer import Answer, answer_from, procyclical, sector_shares
from creditbayes.report.assumptions import assumptions_table
from creditbayes.report.findings import label_of
from creditbayes.report.result import Report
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
    """What was asked for, and the notes that arise on the way."""

    asked: Year
    horizon: int
    cumulative: bool | None
    scenario: ScenarioSource | None
    rules: Rules | None
    draws: int
    seed: int
    progress: bool | None
    level: float
    notes: list[str] = field(default_factory=list)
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
        notes = list(year.notes)
        if self.rules is not None:
            try:
                return capital_table(year, self.rules)
            except DataError as error:
                if self._needs_capital:
                    raise
                notes.append(warning("asset-class", f"Basel's K is left out. {error}"))
        self.notes.extend(year.on_short_history)  # Otherwise the table would have it.
        return None, notes

    def _request(self, bank: Bank) -> Request:
        """The section Loss has the same LGD as the headline results."""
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

    def default_fit(
        self, model: Model, data: xr.Dataset, fits: Mapping[str, xr.DataTree]
    ) -> xr.DataTree | None:
        """The model's fit to whole years, or None and a warning that says why."""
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
            text = "The headline results fall back on the model that predicts best, in place of"
            self.notes.append(warning("incomplete", f"{text} {model.name} on whole years. {error}"))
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
        """The report on these fits, with headline results from `lead`, or else from the best."""
        diagnoses = {name: diagnosed(result) for name, result in fits.items()}
        ranking, comparisons = _ranked(fits, self.notes, self.seed)
        best = next((name for name in ranking if diagnoses[name].ok), ranking[0])
        paths = {name: self.loss(unpack_bank(result)) for name, result in fits.items()}
        losses = {name: as_loss(each) for name, each in paths.items()}
        name = best if lead is None else unpack(lead).model.name
        if lead is None:
            lead = fits[best]
        else:
            self.notes.extend(_outdone(name, lead, fits, comparisons))
        answer, tables, notes = self._answer(name, lead, fits, paths)
        label = label_of(answer, fits)
        diagnosis = diagnoses[name] if label in fits else diagnosed(lead)
        checks, on_checks = misfit_notes(unpack(lead), self.seed)
        self.notes.extend(concerning(label, note) for note in on_checks)
        notes += [*notes_in(data.attrs), *(n for loss in losses.values() for n in loss.notes)]
        found, rest = self.told(notes, answer, {label: diagnosis} | diagnoses, [label])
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
            notes=rest,
        )

    def told(
        self, notes: list[str], answer: Answer, fits: Mapping[str, Diagnosis], default: list[str]
    ) -> tuple[list[str], list[str]]:
        """A report's warnings and its further notes. The warnings among the `notes` are raised.

        The diagnoses speak of convergence and the priors. Only the `default` fits' priors can
        earn a warning.
        """
        of_fits = [
            concerning(k, _ranked_as(text)) for k, own in fits.items() for text in own.messages
        ]
        aside = [n for n in with_code(of_fits, *PRIOR_CODES) if n.subject[0] not in default]
        said = {Note.of(text).text for own in fits.values() for text in own.messages}
        codes = WARNINGS.keys() - {"not-converged", *PRIOR_CODES}
        raised = [note for note in with_code(notes, *codes) if note.text not in said]
        warn(raised)
        every = list(dict.fromkeys([*raised, *procyclical(answer), *self.notes, *of_fits]))
        is_bank = "portfolios" in answer.fit.attrs
        found = gravest((note for note in every if note not in aside), few=is_bank)
        return found, [note for note in every if note not in found]

    def _answer(
        self,
        name: str,
        lead: xr.DataTree,
        fits: Mapping[str, xr.DataTree],
        losses: Mapping[str, Distribution],
    ) -> tuple[Answer, dict[str, pd.DataFrame | None], list[str]]:
        """The headline results, the tables that go with them, and the notes on them."""
        try:
            known = next((losses[key] for key in fits if fits[key] is lead), None)
            year = self.year(unpack_bank(lead), known)
            table, notes = self.capital(year)
        except DataError as error:
            if self._needs_capital:
                raise
            self.notes.append(warning("incomplete", f"There are no results for one year. {error}"))
            return Answer(name, lead, level=self.level), {}, []
        tails = {}
        for other in (key for key, result in fits.items() if result is not lead):
            try:
                loss = self.year(unpack_bank(fits[other]), losses[other]).next_year
            except DataError as error:
                text = f"{other} gives no loss for one year. {error}"
                self.notes.append(warning("incomplete", text))
                continue
            notes += as_loss(loss).notes
            tails[other] = loss.quantile(self.level)
        assumptions = assumptions_table(year, self.refit)
        tables = {"capital": table, "sectors": sector_shares(year), "assumptions": assumptions}
        return replace(answer_from(name, year, table), other_losses=tails), tables, notes

    def refit(self, model: Model, data: xr.Dataset) -> FittedModel:
        return unpack(fit(model, data, self.draws, seed=self.seed, progress=False))


def diagnosed(fit: xr.DataTree) -> Diagnosis:
    """With no refits. A report makes its own predictive checks, for the headline fit alone."""
    return diagnosis_of(unpack_bank(fit), thorough=False)


def _ranked_as(message: str) -> str:
    """Plain text among a diagnosis's messages is the model's own, which a reader must be told."""
    return message if isinstance(message, Note) else warning("model", message)


def as_loss(paths: Distribution) -> Loss:
    """One fit's, with every note."""
    return Loss(paths, paths.said(Average.of_one(paths.request)))


def grades_of(fit: xr.DataTree) -> pd.DataFrame | None:
    bank = unpack_bank(fit)
    try:
        return grade_table(bank)[0] if bank.sampled else None
    except DataError:  # It has no long-run PD for one year, as the headline says.
        return None


def _outdone(
    name: str, lead: xr.DataTree, fits: Mapping[str, xr.DataTree], comparisons: list[pd.DataFrame]
) -> list[str]:
    """A warning if another model predicts the same years clearly better than the default one."""
    advice = "The score judges the middle of the distribution and not its tail; look at both."
    text = f"clearly better than {name}, which gives the headline results. {advice}"
    return [
        warning("outdone", f"{table.index[0]} predicts these years {text}")
        for table in comparisons
        if fits.get(name) is lead and name in table.index and is_clearly_worse(table.loc[name])
    ]


def _ranked(
    fits: dict[str, xr.DataTree], notes: list[str], seed: int
) -> tuple[list[str], list[pd.DataFrame]]:
    """The names, best first within each group that scores the same series, and the comparisons."""
    groups = defaultdict[str, dict[str, xr.DataTree]](dict)
    for name, result in fits.items():
        groups[result.attrs["scores"]][name] = result
    if len(groups) > 1:
        listed = "; ".join(", ".join(group) for group in groups.values())
        text = f"These groups score different series, so are not compared: {listed}."
        notes.append(warning("incomplete", text))
    ranking = []
    tables = []
    for group in groups.values():
        names = list(group)
        try:
            if len(group) > 1:
                tables.append(compare_quickly(group, seed))
                names = list(tables[-1].index)
        except DataError as error:
            notes.append(warning("incomplete", f"{', '.join(group)} were not compared. {error}"))
        ranking += names
    return ranking, tables
