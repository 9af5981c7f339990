"""What each command does. Heavy modules are imported late, so that `check` starts quickly."""

import json
from argparse import Namespace
from contextlib import suppress
from typing import Any

import creditbayes as cb
from creditbayes.cli import arguments, checking, from_fits, learning, moving, stressing
from creditbayes.cli.advice import HISTORY_FLAGS, ONLY_HISTORY_FLAGS, advising, given
from creditbayes.cli.guard import checked_outputs
from creditbayes.cli.outcome import (
    BAD_INPUT,
    DONE,
    NOT_CONVERGED,
    RULES,
    WARNED,
    Outcome,
    audit,
    is_fit,
    load_fits,
    say,
    status_of,
    write,
)
from creditbayes.cli.streams import Forgiving
from creditbayes.data.wording import listed
from creditbayes.data.years import in_years
from creditbayes.errors import DataError, DataWarning, check_choice
from creditbayes.notes import WARNINGS, gravest, warning, with_code
from creditbayes.report.document import Listing, Section, TextTable, as_text
from creditbayes.report.serial import plain, warnings_in
from creditbayes.runtime import collector
from creditbayes.runtime.files import PAGE, WORKBOOK
from creditbayes.runtime.stopping import INTERRUPTED, never_swallowed, say_interrupted


def run(args: Namespace, results: Forgiving) -> int:
    """Run the command: results to standard output, all else to standard error."""
    others = any(getattr(args, name, None) for name in ("portfolio", "scenario"))
    only_history = "units" in args and not others
    given.clear()
    args.unwritten = []
    try:
        with never_swallowed(), advising(HISTORY_FLAGS if only_history else ONLY_HISTORY_FLAGS):
            for code in args.allow:
                check_choice("code", code, WARNINGS)
            args.outputs = checked_outputs(args)
            outcome = _COMMANDS[args.command](args)
            text = _as_json(outcome) if args.json else as_text(outcome.sections)
    except DataError as error:
        say(f"creditbayes: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        say_interrupted()
        return INTERRUPTED
    results.write(f"{text}\n")
    if results.failure and not isinstance(results.failure, BrokenPipeError):  # As `head` causes.
        args.unwritten.append(f"Cannot write the results: {results.failure.strerror}.")
    for reason in args.unwritten:
        say(f"creditbayes: {reason}")
    if args.unwritten:
        return BAD_INPUT
    on_data = [code for code, kind in WARNINGS.items() if issubclass(kind, DataWarning)]
    codes = dict.fromkeys(n.code for n in with_code(given, *on_data) if n.code not in args.allow)
    if args.strict and codes and outcome.status == DONE:
        say(f"creditbayes: the data had warnings, and --strict is set: {listed(codes)}")
        return WARNED
    return outcome.status


def _as_json(outcome: Outcome) -> str:
    values = plain(outcome.values() if callable(outcome.values) else outcome.values)
    found = [*given, *warnings_in(values)]
    by_code = {code: notes for code in WARNINGS if (notes := with_code(found, code))}
    return json.dumps(values | ({} if outcome.is_by_name else {"warning_codes": by_code}), indent=2)


def _report(args: Namespace) -> Outcome:
    collector.load("creditbayes.risk.book.book")
    book = arguments.book(args)
    ahead = arguments.forecast(args)
    models = None
    source: Any
    if any(map(is_fit, args.files)):
        arguments.check_saved(args)
        source = load_fits(args.files)
    else:
        source = arguments.history(args)
        models = arguments.lineup(args, source)
    collector.load("creditbayes.report.analysis")
    from creditbayes.report.text import sections

    options = {name: getattr(args, name) for name in (*RULES, "priors", "combine", "draws", "seed")}
    options |= {"asset_class": arguments.asset_class(args), "client": args.scheduler}
    report = cb.analyse(source, models, **book, **ahead, **options)
    priors = None if args.priors in ("wide", "reference") else args.priors
    report.settings.update(audit(args, scenario=args.scenario, priors=priors))
    report.settings.update(
        {k: name for k in ("portfolio", "scenario") if (name := getattr(args, k))}
    )
    write(args, {PAGE: report.write_html, WORKBOOK: report.write_xlsx})
    if not report.converged:
        say("warning: a fit did not converge. See the report's warnings. [not-converged]")
    return Outcome(sections(report), report.to_dict, status_of(*report.fits.values()))


def _fit(args: Namespace) -> Outcome:
    if args.prior_only:
        return _prior(args)
    if args.by:
        return _fit_segments(args)
    if args.scheduler:
        raise DataError("--scheduler is for many segments. Add --by COLUMN, or leave it out.")
    data = arguments.history(args)
    from creditbayes.report import tables

    model = arguments.model(args, data)
    fit = cb.fit(model, data, args.draws, seed=args.seed)
    saved = "Wrote"
    try:
        cb.save(fit, args.output, include_data=not args.without_data)
    except DataError as error:
        args.unwritten.append(str(error))
        saved = "Could not write"
    diagnosis = cb.diagnose(fit)
    sections = [
        tables.data_section(model.prepare(data)),
        tables.posterior_section({model.name: fit}),
        tables.checks_section({model.name: diagnosis}),
        Section(
            "saved",
            "Saved",
            [*diagnosis.messages, f"{saved} {args.output}, with seed {fit.attrs['seed']}."],
        ),
    ]
    values = {"file": args.output, "model": model.name, "seed": fit.attrs["seed"]}
    values |= {"posterior": tables.posterior_table(fit), "diagnosis": diagnosis}
    return Outcome(sections, values, status_of(fit))


def _prior(args: Namespace) -> Outcome:
    if args.by or args.scheduler or args.without_data:
        raise DataError("--prior-only takes none of --by, --scheduler and --without-data.")
    data = arguments.history(args)
    model = arguments.model(args, data)
    prior = cb.sample_prior(model, data, 4 * args.draws, args.seed)
    cb.save(prior, args.output)
    done = f"Wrote {args.output}. `creditbayes loss` on it gives the loss that these priors imply."
    values = {"file": args.output, "model": model.name, "seed": prior.attrs["seed"]}
    return Outcome([Section("saved", "Saved", [Listing(str(model)), done])], values, DONE)


def _fit_segments(args: Namespace) -> Outcome:
    if args.without_data:
        raise DataError("--without-data is for a single fit. Leave it out with --by.")
    segments = arguments.segments(args)
    from creditbayes.diagnostics.sensitivity import LONG_RUN, NEXT, prior_notes
    from creditbayes.inference.bank import unpack_bank
    from creditbayes.report.tables import posterior_table

    if args.yearly:
        segments = {name: in_years(data) for name, data in segments.items()}
    model = arguments.model(args, *segments.values())
    fits = cb.fit_many(
        model, segments, args.scheduler, seed=args.seed, folder=args.output, draws=args.draws
    )
    values = {}
    rows = []
    for name, path in fits.paths.items():
        fit = fits[name]
        sound = name not in fits.not_converged
        table = posterior_table(fit)
        cautions = gravest(prior_notes(unpack_bank(fit), [NEXT, LONG_RUN]))
        with suppress(DataError):  # Now with that check. A failure leaves the file as it was.
            cb.save(fit, path)
        values[name] = {"file": str(path), "converged": sound, "posterior": table}
        values[name]["cautions"] = cautions
        first = "{}: {:.3g} ({:.3g} to {:.3g})".format(table.index[0], *table.iloc[0])
        rows.append([name, first, "yes" if sound else "NO", path.name])
    summary = TextTable(["Segment", "Estimate (90% interval)", "Converged", "File"], rows)
    args.unwritten += [
        f"The fit of {name} could not be saved." for name in fits if name not in fits.paths
    ]
    failures = [f"{name} was not fitted. {reason}" for name, reason in fits.failures.items()]
    status = BAD_INPUT if failures else NOT_CONVERGED if fits.not_converged else DONE
    swayed = [name for name, value in values.items() if value["cautions"]]
    note = warning(
        "prior-decides", f"The prior decides much for {listed(swayed)}. A report says how."
    )
    blocks: list[str | TextTable] = [summary, *([note] if swayed else []), *failures]
    section = Section("segments", f"Fits in {args.output}", blocks)
    return Outcome([section], {"fits": values, "failures": fits.failures}, status)


def _backtest(args: Namespace) -> Outcome:
    data = arguments.history(args)
    from creditbayes.report.tables import backtest_section

    model = arguments.model(args, data)
    names = ("min_periods", "window", "horizon", "asset_class", "draws", "seed")
    options = {name: getattr(args, name) for name in names}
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
    "stress": stressing.stress,
    "check": checking.check,
    "fit": _fit,
    "learn": learning.learn,
    "loss": from_fits.loss,
    "capital": from_fits.capital,
    "combine": from_fits.combine,
    "grades": from_fits.grades,
    "ecl": from_fits.ecl,
    "movement": moving.movement,
    "compare": from_fits.compare,
    "backtest": _backtest,
}
