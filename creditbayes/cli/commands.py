"""What each command does. Heavy modules are imported late, so that `check` starts quickly."""

import json
import os
import sys
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import xarray as xr

import creditbayes as cb
from creditbayes.cli import arguments, from_fits
from creditbayes.cli.advice import HISTORY_FLAGS, advising, with_flags
from creditbayes.cli.outcome import (
    BAD_INPUT,
    DONE,
    INTERRUPTED,
    NOT_CONVERGED,
    OUTLOOK,
    RULES,
    Outcome,
    check_output,
    load_fits,
    say,
    status_of,
)
from creditbayes.data import describe
from creditbayes.data.dataset import check_history
from creditbayes.data.wording import listed
from creditbayes.errors import DataError, NoteKind, of_kind
from creditbayes.report.document import Listing, Section, Table, as_text
from creditbayes.report.serial import plain
from creditbayes.runtime.progress import busy

_HDF5_SIGNATURE = b"\x89HDF"


def run(args: Namespace) -> int:
    """Run the command: results to standard output, all else to standard error."""
    others = any(getattr(args, name, None) for name in ("portfolio", "scenario"))
    only_history = "units" in args and not others
    try:
        with advising(HISTORY_FLAGS if only_history else {}):
            outcome = _COMMANDS[args.command](args)
    except DataError as error:
        say(f"creditbayes: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        say("creditbayes: interrupted")
        return INTERRUPTED
    text = json.dumps(plain(outcome.values), indent=2) if args.json else as_text(outcome.sections)
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:  # The reader has seen enough, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return outcome.status


def _is_fit(name: str) -> bool:
    try:
        with Path(name).open("rb") as file:
            return name.endswith(".nc") or file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
    except OSError:
        return False


def _read(args: Namespace) -> xr.Dataset:
    source = args.files if len(args.files) > 1 else args.files[0]
    with advising(HISTORY_FLAGS):
        return cb.read(source, **arguments.reading(args))


def _history(args: Namespace) -> xr.Dataset:
    data = _read(args)
    check_history(data)
    return data


def _segments(args: Namespace) -> dict[str, Any]:
    if len(args.files) > 1:
        raise DataError("--by splits one file. Put the other series in it as columns.")
    return cb.read_segments(args.files[0], args.by, **arguments.reading(args))


def _check(args: Namespace) -> Outcome:
    sections = []
    values = dict[str, Any]()
    with warnings.catch_warnings(action="ignore", category=cb.DataWarning):  # Shown below.
        found = _segments(args) if args.by else {"Data": _read(args)}
    for name, data in found.items():
        if isinstance(data, DataError):
            sections.append(Section("data", name, [str(data)]))
            values[name] = {"error": str(data)}
            continue
        series = data.drop_vars("given_rate", errors="ignore")
        frame = series.to_dataframe(["period", "bucket"] if "bucket" in data.dims else None)
        shown = frame.to_string(max_rows=14, float_format="{:.10g}".format, na_rep="missing")
        doubts = of_kind(describe(data), NoteKind.DOUBT)
        facts = [line for line in describe(data) if line not in doubts]
        sections.append(Section("data", name, [*facts, Listing(shown)]))
        if doubts:
            title = f"Warnings for {name}" if args.by else "Warnings"
            advice = [with_flags(text, HISTORY_FLAGS) for text in doubts]
            sections.append(Section("warnings", title, [*advice]))
        rows = frame.reset_index().to_dict("records")
        values[name] = {"description": describe(data), "basis": data.attrs["basis"], "rows": rows}
        values[name]["warnings"] = doubts
    status = BAD_INPUT if any("error" in value for value in values.values()) else DONE
    return Outcome(sections, values if args.by else values["Data"], status)


def _report(args: Namespace) -> Outcome:
    if args.output:
        check_output(args, args.portfolio, args.scenario)
    book = arguments.book(args)
    models = None
    source: Any
    if any(map(_is_fit, args.files)):
        if (
            args.model
            or args.prior
            or args.option
            or args.covariate
            or any(arguments.reading(args).values())
        ):
            raise DataError(
                "A saved fit has its data and model. Leave out the options that set them."
            )
        source = load_fits(args.files)
    else:
        source = _history(args)
        models = arguments.lineup(args, source)
    from creditbayes.report.text import sections

    names = (*OUTLOOK, *RULES, "asset_class", "draws", "seed")
    report = cb.analyse(source, models, **book, **{name: getattr(args, name) for name in names})
    report.settings.update(command=args.typed)
    if args.portfolio:
        report.settings.update(portfolio=args.portfolio)
    if args.output:
        with busy("Drawing the page", None):
            report.write_html(args.output)
        say(f"Wrote {args.output}")
    if not report.converged:
        say("warning: a fit did not converge. See the report's warnings.")
    return Outcome(sections(report), report.to_dict(), status_of(*report.fits.values()))


def _fit(args: Namespace) -> Outcome:
    if args.by:
        return _fit_segments(args)
    if args.scheduler:
        raise DataError("--scheduler is for many segments. Add --by COLUMN, or leave it out.")
    check_output(args)
    data = _history(args)
    from creditbayes.report import tables

    (model,) = arguments.models(args, [args.model])
    fit = cb.fit(model, data, args.draws, seed=args.seed)
    cb.save(fit, args.output, include_data=not args.without_data)
    diagnosis = cb.diagnose(fit)
    sections = [
        tables.data_section(model.prepare(data)),
        tables.posterior_section({model.name: fit}),
        tables.checks_section({model.name: diagnosis}),
        Section(
            "saved",
            "Saved",
            [*diagnosis.messages, f"Wrote {args.output}, with seed {fit.attrs['seed']}."],
        ),
    ]
    values = {"file": args.output, "model": model.name, "seed": fit.attrs["seed"]}
    values |= {"posterior": tables.posterior_table(fit), "diagnosis": diagnosis}
    return Outcome(sections, values, status_of(fit))


def _fit_segments(args: Namespace) -> Outcome:
    if args.without_data:
        raise DataError("--without-data is for a single fit. Leave it out with --by.")
    segments = _segments(args)
    from creditbayes.diagnostics.sensitivity import prior_sensitivity
    from creditbayes.inference.result import unpack
    from creditbayes.report.tables import posterior_table

    (model,) = arguments.models(args, [args.model])
    fits = cb.fit_many(
        model, segments, args.scheduler, seed=args.seed, folder=args.output, draws=args.draws
    )
    values = {}
    rows = []
    for name, path in fits.paths.items():
        fit = fits[name]
        sound = name not in fits.not_converged
        table = posterior_table(fit)
        cautions = prior_sensitivity(unpack(fit))[1]
        values[name] = {"file": str(path), "converged": sound, "posterior": table}
        values[name]["cautions"] = cautions
        first = "{}: {:.3g} ({:.3g} to {:.3g})".format(table.index[0], *table.iloc[0])
        rows.append([name, first, "yes" if sound else "NO", path.name])
    summary = Table(["Segment", "Estimate (90% interval)", "Converged", "File"], rows)
    failures = [f"{name} was not fitted. {reason}" for name, reason in fits.failures.items()]
    status = BAD_INPUT if failures else NOT_CONVERGED if fits.not_converged else DONE
    swayed = [name for name, value in values.items() if value["cautions"]]
    note = f"The prior decides much for {listed(swayed)}. `creditbayes report` on a file says how."
    blocks: list[str | Table] = [summary, *([note] if swayed else []), *failures]
    section = Section("segments", f"Fits in {args.output}", blocks)
    return Outcome([section], {"fits": values, "failures": fits.failures}, status)


def _backtest(args: Namespace) -> Outcome:
    data = _history(args)
    from creditbayes.report.tables import backtest_section

    (model,) = arguments.models(args, [args.model])
    names = ("min_periods", "window", "horizon", "asset_class", "draws", "seed")
    options = {name: getattr(args, name) for name in names}
    data = cb.yearly(data) if args.yearly else data
    result = cb.backtest(model, data, client=args.scheduler, **options)
    values = {
        "model": model.name,
        "summary": result.summary(),
        "forecasts": result.table.reset_index().to_dict("records"),
        "failures": result.failures,
    }
    sound = result.table["converged"].all() and not result.failures
    section = backtest_section(result, model.name, args.horizon)
    return Outcome([section], values, DONE if sound else NOT_CONVERGED)


_COMMANDS = {
    "report": _report,
    "check": _check,
    "fit": _fit,
    "loss": from_fits.loss,
    "capital": from_fits.capital,
    "grades": from_fits.grades,
    "ecl": from_fits.ecl,
    "compare": from_fits.compare,
    "backtest": _backtest,
}
