"""The command `stress`: from a history and scenario files to losses by period."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import creditbayes as cb
from creditbayes.cli import arguments
from creditbayes.cli.advice import advising, flags_of
from creditbayes.cli.outcome import (
    Outcome,
    audit,
    audit_notes,
    is_fit,
    load_fits,
    say,
    status_of,
    write,
)
from creditbayes.data import bank
from creditbayes.data.columns.names import house_price_aliases
from creditbayes.data.wording import listed, percent
from creditbayes.errors import DataError, check_between, check_seed
from creditbayes.notes import note_attrs
from creditbayes.report.document import Section
from creditbayes.report.export import sheets_of, write_csv
from creditbayes.runtime.files import CSV, FIT, PAGE, WORKBOOK, text_of


def stress(args: Namespace) -> Outcome:
    """Fit the model, unless the file is a saved fit, and run each scenario."""
    from creditbayes.report.stress_text import stress_sections

    files = [text.partition("=")[2] or text for text in args.scenario]
    args.seed = check_seed(args.seed)
    if args.reverse is not None:
        check_between("--reverse", args.reverse, 0, 1)
    scenarios = _scenarios(args)
    request = arguments.book(args) | {"horizon": args.horizon}
    fit = _fit(args, scenarios, request)
    test = cb.stress_test(
        fit, scenarios, **request, constant_balance=args.constant_balance, seed=args.seed
    )
    inputs = {
        f"scenario {k}": file for k, file in zip(scenarios, files, strict=True) if "=" not in file
    }
    as_fits = {"history": None, "fit": args.files} if is_fit(args.files[0]) else {}
    test.settings.update(audit(args, **as_fits, **inputs))
    test.settings.update(portfolio=args.portfolio or test.settings["portfolio"], scenarios=None)
    notes = [*test.notes, *audit_notes(test.settings)]
    test.table.attrs = note_attrs(notes)
    as_csv = partial(write_csv, sheets=sheets_of(test.table))
    save = partial(cb.save, fit)
    write(args, {PAGE: test.write_html, WORKBOOK: test.write_xlsx, CSV: as_csv, FIT: save})
    sections = stress_sections(test)
    values = {
        "table": test.table.reset_index().to_dict("records"),
        "contributions": test.contributions,
        "worst_episode": test.worst_episode,
        "by_portfolio": test.by_portfolio.reset_index().to_dict("records"),
        "by_bucket": test.by_bucket.reset_index().to_dict("records"),
        "warnings": test.warnings,
        "notes": notes,
        "settings": test.settings,
    }
    if args.reverse is not None:
        found = {
            name: _reversed(test, args.reverse, name) for name in [*scenarios][1:] or scenarios
        }
        values["reverse"] = {name: multiple for name, (multiple, _) in found.items()}
        sentences = [f"{name}: {text}" for name, (_, text) in found.items()]
        sections.insert(1, Section("reverse", "Reverse stress test", sentences))
    return Outcome(sections, values, status_of(fit))


def _scenarios(args: Namespace) -> dict[str, pd.DataFrame | None]:
    """By the name given, or else that in the file, or else the file's own."""
    from creditbayes.projection.scenario import as_table

    found: dict[str, pd.DataFrame | None] = {}
    for text in args.scenario:
        name, file = text.partition("=")[::2] if "=" in text else ("", text)
        with advising(flags_of("scenario")):
            options = arguments.file_options(args, "scenario")
            table = as_table(file, name, **options) if file else None
        name = text_of(name or (table is not None and table.attrs["name"]) or Path(file).stem)
        if name in found:
            raise DataError(f"Two scenarios are named {name}. Give each as --scenario NAME=FILE.")
        found[name] = table
    return found


def _fit(args: Namespace, scenarios: dict[str, Any], request: dict[str, Any]) -> xr.DataTree:
    from creditbayes.inference.bank import Bank, unpack_bank
    from creditbayes.inference.fixing import stand_in
    from creditbayes.models.drivers import usual_drivers
    from creditbayes.risk.stress.outcome import stress_request

    if args.scheduler and not args.combine:
        raise DataError("--scheduler is for several portfolios. Add --combine, or leave it out.")
    if any(map(is_fit, args.files)):
        arguments.check_saved(args)
        if len(args.files) > 1 and args.combine:
            return cb.combine(load_fits(args.files), seed=args.seed)
        if len(args.files) > 1:
            raise DataError(
                "A stress test takes one saved fit, or one for each portfolio with --combine."
            )
        fit = cb.load(args.files[0])
        if args.combine and not unpack_bank(fit).is_combined:
            raise DataError("--combine needs the history, or a saved fit for each portfolio.")
        return fit
    data = arguments.history(args)
    args.model = args.model or "macro-factor"
    if args.model == "macro-factor" and not (args.driver or args.covariate):
        columns = {c for table in scenarios.values() if table is not None for c in table}
        columns |= {*house_price_aliases(list(map(str, data)), columns).values()}
        shared = [str(k) for k in data if {k, f"{k}_change"} & columns]
        args.driver = usual_drivers(shared)
        if not args.driver:
            raise DataError(
                "The data and the scenarios share no series with a usual name for unemployment, "
                f"GDP or house prices. The data has {listed(data, 25)}. Name each driver, as in "
                "--driver NAME:level:up."
            )
        say(f"The drivers are {listed(args.driver)}. To choose others, give --driver.")
    model = arguments.model(args, data)

    def check(whole: Bank) -> None:
        """Refuse a bad request before any time is spent."""
        stress_request(whole, scenarios, **request)

    if args.combine:
        from creditbayes.report.bank import fit_and_combine

        histories = bank.split(data)
        models = dict.fromkeys(histories, model)
        options = {"draws": args.draws, "seed": args.seed}
        return fit_and_combine(models, histories, check, args.scheduler, **options)
    check(Bank.of(stand_in(model, data)))
    return cb.fit(model, data, args.draws, seed=args.seed)


def _reversed(test: Any, loss: float, scenario: str) -> tuple[float | None, str]:
    try:
        multiple = test.reverse(loss, scenario)
    except DataError as error:
        return None, str(error)
    first = test.table.index[0][0]
    return multiple, (
        f"The expected loss reaches {percent(loss)} at {multiple:.2f} times this scenario's gap "
        f"from {first}."
    )
