"""The command `movement`: from two dates' fits and loans to the steps between their figures."""

from argparse import Namespace
from functools import partial
from typing import Any

import creditbayes as cb
from creditbayes.cli import arguments
from creditbayes.cli.outcome import Outcome, audit, status_of, write
from creditbayes.errors import DataError, about, check_seed
from creditbayes.notes import notes_in
from creditbayes.report.export import write_csv
from creditbayes.runtime.files import CSV, PAGE, WORKBOOK

_DATES = ("before", "after")
_OF_THE_ECL = ("transitions", "scenario", "weight", "payments_per_year", "use_loan_pd")


def movement(args: Namespace) -> Outcome:
    from creditbayes.report.movement_text import movement_sections, movement_sheets

    if len(args.files) > 2:
        raise DataError("Give the earlier fit and the later one, or one fit for both dates.")
    args.seed = check_seed(args.seed)
    dates = {date: _at(args, date) for date in _DATES}
    inputs: dict[str, str | None] = {}
    for (date, own), file in zip(dates.items(), (args.files[0], args.files[-1]), strict=True):
        files = {"fit": file, "loans": own.portfolio, **arguments.provision_files(own)}
        inputs |= {f"{date} {role}": name for role, name in files.items()}
    fits = [cb.load(file) for file in args.files]
    asked = {}
    for (date, own), fit in zip(dates.items(), (fits[0], fits[-1]), strict=True):
        with about(date):
            asked[date] = {"fit": fit, **_arguments(own)}
    table = cb.movement(asked["before"], asked["after"], args.figure, args.seed)
    table.attrs["settings"] = {
        "figure": args.figure,
        **audit(args, history=None, loans=None, **inputs),
    }
    as_csv = partial(write_csv, sheets=movement_sheets(table))
    write(args, {PAGE: table.write_html, WORKBOOK: table.write_xlsx, CSV: as_csv})
    values = {key: table.attrs[key] for key in ("figure", "by_portfolio", "by_stage", "settings")}
    values |= {"steps": table, "notes": notes_in(table.attrs)}
    return Outcome(movement_sections(table), values, status_of(*fits))


def _at(args: Namespace, date: str) -> Namespace:
    """The options, with one date's own in place of those for both."""
    own = {k.removeprefix(f"{date}_"): v for k, v in vars(args).items() if k.startswith(f"{date}_")}
    return Namespace(**(vars(args) | own))


def _arguments(args: Namespace) -> dict[str, Any]:
    if args.figure == "ecl":
        if not args.portfolio:
            raise DataError("The ECL needs loans. Give --before-portfolio and --after-portfolio.")
        if args.level is not None:
            raise DataError("--level is for capital. Leave it out, or give --figure capital.")
        return arguments.provision(args)
    if args.accrued_interest or not args.discount or any(getattr(args, k) for k in _OF_THE_ECL):
        raise DataError(f"The ECL's options have no effect on {args.figure}. Leave them out.")
    return arguments.book(args) | ({} if args.level is None else {"level": args.level})
