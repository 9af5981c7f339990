"""The commands that work on saved fits."""

from argparse import Namespace
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

import creditbayes as cb
from creditbayes.cli import arguments
from creditbayes.cli.outcome import (
    RULES,
    Outcome,
    audit,
    audit_notes,
    labelled,
    load_fits,
    status_of,
    write,
)
from creditbayes.errors import DataError, check_seed
from creditbayes.notes import note_attrs, notes_in
from creditbayes.report.document import Section
from creditbayes.report.export import Sheet, sheets_of, write_csv, write_workbook
from creditbayes.report.headings import Heading
from creditbayes.report.serial import with_notes
from creditbayes.runtime.files import CSV, WORKBOOK, expanded, text_of


def _named_fit(args: Namespace) -> tuple[str, xr.DataTree]:
    ((name, fit),) = load_fits(args.files).items()
    return name, fit


def _write(args: Namespace, sheets: dict[str, Sheet], **inputs: Any) -> None:
    """Any output file, which records the fit and these other inputs."""
    if args.output:
        settings = audit(args, history=None, fit=args.files, **inputs)
        as_workbook = partial(write_workbook, sheets=sheets, settings=settings)
        write(args, {CSV: partial(write_csv, sheets=sheets), WORKBOOK: as_workbook})


def loss(args: Namespace) -> Outcome:
    from creditbayes.report.tables import loss_section

    name, fit = _named_fit(args)
    args.seed = check_seed(args.seed)
    request = arguments.forecast(args) | {
        "through_the_cycle": args.through_the_cycle,
        "seed": args.seed,
    }
    summary = cb.predict_loss(fit, **arguments.book(args), **request).summary(args.level)
    figures = {key: value for key, value in summary.items() if isinstance(value, float)}
    figures["interval_low"], figures["interval_high"] = summary["interval"]
    table = pd.DataFrame(figures, index=pd.Index([summary.span()], name="loss"))
    table.attrs |= note_attrs(summary["notes"])
    _write(args, sheets_of(table, {"loss": Heading("Period")}), scenario=args.scenario)
    return Outcome([loss_section({name: summary})], summary, status_of(fit))


def capital(args: Namespace) -> Outcome:
    from creditbayes.report.tables import capital_section, own_headings

    name, fit = _named_fit(args)
    args.seed = check_seed(args.seed)
    rules = {key: getattr(args, key) for key in (*RULES, "seed")}
    table = cb.capital(fit, arguments.asset_class(args), **arguments.book(args), **rules)
    audited = table.copy()
    audited.attrs = note_attrs([*notes_in(table.attrs), *audit_notes(audit(args))])
    _write(args, sheets_of(audited, own_headings(table)))
    return Outcome([capital_section(table, name)], with_notes(table), status_of(fit))


def grades(args: Namespace) -> Outcome:
    from creditbayes.report.provision_tables import grades_section
    from creditbayes.report.tables import own_headings

    name, fit = _named_fit(args)
    order = args.order and [grade.strip() for grade in args.order.split(",")]
    table = cb.grades(fit, args.level, order=False if order == ["none"] else order)
    _write(args, sheets_of(table, own_headings(table)))
    return Outcome([grades_section(table, name)], with_notes(table), status_of(fit))


def ecl(args: Namespace) -> Outcome:
    from creditbayes.report.provision_tables import ecl_section, ecl_sheets, schedule_section
    from creditbayes.risk.expected_credit_loss import provision

    files = arguments.provision_files(args)
    _, fit = _named_fit(args)
    args.seed = check_seed(args.seed)
    found = provision(fit, **arguments.provision(args), seed=args.seed)
    table = found.table()
    schedules = {loan: found.schedule(loan) for loan in args.schedule or []}
    _write(args, ecl_sheets(table, schedules), **files)
    kept = ("total", "interval", "by_stage", "by_bucket", "by_scenario")
    values = {key: table.attrs[key] for key in kept} | {"schedules": schedules}
    sections = [ecl_section(table), *(schedule_section(*each) for each in schedules.items())]
    values["notes"] = notes_in(table.attrs)
    return Outcome(sections, values, status_of(fit))


def combine(args: Namespace) -> Outcome:
    from creditbayes.inference.bank import unpack_bank
    from creditbayes.report.bank_text import correlations_table
    from creditbayes.risk.standalone import correlation_table

    pairs = [text.partition("=")[::2] if "=" in text else ("", text) for text in args.files]
    args.files = [file for _, file in pairs]
    if len(set(args.files)) < len(pairs):
        twice = max(args.files, key=args.files.count)
        raise DataError(f"{twice} is given twice. Give each portfolio a saved fit of its own.")
    fits = {}
    for (name, file), stem in zip(pairs, labelled(args.files), strict=True):
        fit = cb.load(file)
        fits[text_of(name) or fit.attrs.get("segment", stem)] = fit
    if len(fits) < len(pairs):
        raise DataError("Two portfolios have the same name. Give each as NAME=FILE.")
    is_normal = args.tail_df.lower() == "none"
    tail_df = None if is_normal else arguments.number("--tail-df", args.tail_df, float)
    bank = cb.combine(fits, _correlation(args.correlation), tail_df, args.seed)
    cb.save(bank, args.output)
    table = correlation_table(unpack_bank(bank))
    section = Section("saved", "Combined", [correlations_table(table), f"Wrote {args.output}."])
    values = {"file": args.output, "correlations": table.reset_index().to_dict("records")}
    return Outcome([section], values, status_of(bank))


def _correlation(text: str | None) -> float | pd.DataFrame | None:
    if text is None or not expanded(text).is_file():
        return text and arguments.number("--correlation", text, float)
    try:
        return pd.read_csv(text, index_col=0, dtype=str, keep_default_na=False)
    except ValueError:
        raise DataError(
            f"{text} must be a CSV file with a row and a column for each portfolio."
        ) from None


def compare(args: Namespace) -> Outcome:
    from creditbayes.report.tables import comparison_section

    fits = load_fits(args.files)
    if len(fits) < 2:
        raise DataError(f"Only {args.files[0]} is given. Add another saved fit to compare it with.")
    given = {"given": args.given} if args.given else {}
    table = cb.compare(fits, args.criterion, **given, method=args.method, seed=args.seed or 0)
    return Outcome([comparison_section([table])], with_notes(table), status_of(*fits.values()))
