"""The steps of a bank's analysis: fit each portfolio, combine them, and set them side by side."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from creditbayes.data import bank, read, yearly
from creditbayes.data.calendar import Calendar
from creditbayes.diagnostics.diagnosis import of_portfolios
from creditbayes.diagnostics.predictive import misfit_notes
from creditbayes.errors import DataError, about
from creditbayes.inference.bank import Bank, unpack_bank
from creditbayes.inference.fixing import stand_in
from creditbayes.inference.segments import fit_many
from creditbayes.models import CycleFactor, Model
from creditbayes.models.latent.cycle_priors import PriorSource, borrowing, check_years
from creditbayes.notes import concerning, held, merged, notes_in
from creditbayes.report.answer import answer_from, procyclical_portfolios, sector_shares
from creditbayes.report.assumptions import assumptions_table
from creditbayes.report.job import Job, as_loss, diagnosed, grades_of
from creditbayes.report.result import Report
from creditbayes.risk.combine import combine, stand_in_bank
from creditbayes.risk.standalone import (
    alone,
    correlation_table,
    portfolio_table,
    rough_contributions,
)


def fitted_bank(
    job: Job, source: Any, models: Any, priors: PriorSource | None, client: Any
) -> xr.DataTree:
    """Each portfolio's own fit, combined. By default that is `CycleFactor` on whole years."""
    is_by_name = isinstance(source, Mapping) and not isinstance(source, xr.Dataset)
    if is_by_name:
        histories = {str(name): read(each) for name, each in source.items()}
    else:
        histories = bank.split(read(source))
    if models is None:
        histories = {name: yearly(data) for name, data in histories.items()}
        (model,) = borrowing([CycleFactor()], "reference" if priors is None else priors)
        chosen = dict.fromkeys(histories, model)
    else:
        chosen = _by_portfolio(models, histories, priors)
    options = {"seed": job.seed, "draws": job.draws, "progress": job.progress}
    return fit_and_combine(chosen, histories, job.check, client, **options)


def fit_and_combine(
    models: Mapping[str, Model],
    histories: Mapping[str, xr.Dataset],
    check: Callable[[Bank], object],
    client: Any,
    **options: Any,
) -> xr.DataTree:
    """The `options` are those of `fit_many`. First `check` may refuse a stand-in for the bank."""
    stand_ins = {}
    for name, data in histories.items():
        with about(name):
            stand_ins[name] = stand_in(models[name], data)
    check(stand_in_bank(stand_ins))

    fits: dict[str, xr.DataTree] = {}
    for model in {id(model): model for model in models.values()}.values():
        own = {name: data for name, data in histories.items() if models[name] is model}
        with held(UserWarning):  # The figures come with all that it would say.
            batch = fit_many(model, own, client, **options)
        for name, reason in batch.failures.items():
            raise DataError(f"{name} has no fit, so the bank has no figure. {reason}")
        fits |= batch
    return combine({name: fits[name] for name in histories}, seed=options["seed"])


def _by_portfolio(
    models: Any, histories: Mapping[str, xr.Dataset], priors: PriorSource | None
) -> dict[str, Model]:
    if isinstance(models, list | tuple) and len(models) == 1:
        (models,) = models
    chosen = dict.fromkeys(histories, models) if isinstance(models, Model) else models
    if not isinstance(chosen, Mapping) or set(map(str, chosen)) != set(histories):
        raise DataError(
            "To combine, give one model for all the portfolios, or {portfolio: model} for each of "
            f"{', '.join(histories)}."
        )
    chosen = {str(name): model for name, model in chosen.items()}
    if priors is None:
        return chosen
    for data in histories.values():
        check_years(priors, Calendar.of(data))
    return dict(zip(chosen, borrowing(list(chosen.values()), priors), strict=True))


def bank_report(job: Job, tree: xr.DataTree, settings: dict[str, Any]) -> Report:
    """The report on a combined fit."""
    whole = unpack_bank(tree)
    fits = {name: own.tree.copy() for name, own in whole.portfolios.items()}
    label = f"{whole.name} fit" if whole.name in fits else whole.name
    paths = job.loss(whole)
    loss = as_loss(paths)
    year = job.year(whole, paths)
    capital, notes = job.capital(year)
    on_their_own = alone(year)
    losses = {name: as_loss(own.next_year) for name, own in on_their_own.items()}
    for name, own in on_their_own.items():
        notes += [concerning(f"{name} alone", note) for note in own.errors]
    notes += rough_contributions(year)
    answer = answer_from(whole.name, year, capital)
    portfolios = portfolio_table(year, on_their_own, capital)
    job.notes.extend(procyclical_portfolios(answer, portfolios) if len(losses) > 1 else [])
    assumptions = assumptions_table(year, job.refit)

    diagnoses = {name: diagnosed(fit) for name, fit in fits.items()}
    diagnosis = of_portfolios(whole, diagnoses, refits=False)
    on_checks = {name: misfit_notes(own, job.seed)[1] for name, own in whole.portfolios.items()}
    job.notes.extend(whole.named(on_checks))
    notes += [*merged({k: notes_in(own.data.attrs) for k, own in whole.portfolios.items()})]
    found, rest = job.told([*notes, *loss.notes], answer, diagnoses, list(diagnoses))
    return Report(
        whole.data,
        {label: tree, **fits},
        label,
        {label: diagnosis, **diagnoses},
        [],
        {label: loss, **losses},
        capital,
        None,
        None,
        found,
        settings,
        answer,
        diagnosis,
        grades_of(tree),
        sector_shares(year),
        assumptions,
        portfolios,
        correlation_table(whole),
        rest,
    )
