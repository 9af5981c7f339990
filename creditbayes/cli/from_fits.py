"""The commands that work on saved fits."""

from argparse import Namespace

import pandas as pd
import xarray as xr

import creditbayes as cb
from creditbayes.cli import arguments
from creditbayes.cli.outcome import OUTLOOK, RULES, Outcome, check_output, load_fits, say, status_of
from creditbayes.errors import note_attrs
from creditbayes.report.export import check_table_name, write_table
from creditbayes.report.serial import with_notes


def _start(args: Namespace, *inputs: str | None) -> tuple[str, xr.DataTree]:
    """The fit and its name, once the output is known to be one that can be written."""
    if args.output:
        check_table_name(args.output)
        check_output(args, *inputs)
    ((name, fit),) = load_fits(args.files).items()
    return name, fit


def _write(args: Namespace, table: pd.DataFrame) -> None:
    if args.output:
        write_table(table, args.output)
        say(f"Wrote {args.output}")


def loss(args: Namespace) -> Outcome:
    from creditbayes.report.tables import loss_section

    name, fit = _start(args, args.portfolio, args.scenario)
    request = {key: getattr(args, key) for key in (*OUTLOOK, "through_the_cycle", "seed")}
    summary = cb.predict_loss(fit, **arguments.book(args), **request).summary(args.level)
    figures = {key: value for key, value in summary.items() if isinstance(value, float)}
    figures["interval_low"], figures["interval_high"] = summary["interval"]
    table = pd.DataFrame(figures, index=pd.Index([summary.span()], name="loss"))
    table.attrs |= note_attrs(summary["notes"])
    _write(args, table)
    return Outcome([loss_section({name: summary})], summary, status_of(fit))


def capital(args: Namespace) -> Outcome:
    from creditbayes.report.tables import capital_section

    name, fit = _start(args, args.portfolio)
    rules = {key: getattr(args, key) for key in (*RULES, "seed")}
    table = cb.capital(fit, args.asset_class, **arguments.book(args), **rules)
    _write(args, table)
    return Outcome([capital_section(table, name)], with_notes(table), status_of(fit))


def grades(args: Namespace) -> Outcome:
    from creditbayes.report.filings import grades_section

    name, fit = _start(args)
    order = args.order and [grade.strip() for grade in args.order.split(",")]
    table = cb.grades(fit, args.level, order=False if order == ["none"] else order)
    _write(args, table)
    return Outcome([grades_section(table, name)], with_notes(table), status_of(fit))


def ecl(args: Namespace) -> Outcome:
    from creditbayes.report.filings import ecl_section

    scenarios, weights = arguments.scenarios(args)
    _, fit = _start(args, args.portfolio, args.transitions, *(scenarios or {}).values())
    table = cb.expected_credit_loss(
        fit,
        **arguments.book(args),
        transitions=args.transitions,
        scenarios=scenarios,
        weights=weights,
        seed=args.seed,
    )
    _write(args, table)
    values = {key: table.attrs[key] for key in ("total", "interval", "by_stage", "by_bucket")}
    values["notes"] = table.attrs["notes"].splitlines()
    return Outcome([ecl_section(table)], values, status_of(fit))


def compare(args: Namespace) -> Outcome:
    from creditbayes.report.tables import comparison_section

    fits = load_fits(args.files)
    table = cb.compare(fits, args.criterion, seed=args.seed or 0)
    return Outcome([comparison_section([table])], with_notes(table), status_of(*fits.values()))
