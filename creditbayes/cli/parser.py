"""The command line's arguments. The work is done in `creditbayes.cli.commands`."""

import argparse
import shlex
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from typing import Any

import creditbayes
from creditbayes.cli.streams import Forgiving, reopen_closed
from creditbayes.runtime import collector, stopping
from creditbayes.runtime.files import CSV, FIT, PAGE, PRIORS, WORKBOOK, Kind

_MODELS = (
    "cycle-factor, sector-factor, macro-factor, single-factor, ar1-factor, dynamic-factor, "
    "joint-factor, cohort, loss-feedback, correlated-lgd"
)
_FILE = "a CSV, TSV, Excel or Parquet file, or example:NAME; further files add series by period"
_EPILOG = """example: creditbayes report example:simulated_grades --lgd 0.45 -o report.html
exit status: 0 done, 2 bad input, 3 not converged, 4 a warning on the data, under --strict"""


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name.strip(), value.strip()


_PAIRS: dict[str, Any] = {"action": "append", "type": _pair}


def _output(
    parser: argparse.ArgumentParser, *kinds: Kind, otherwise: Kind | None = None, **options: Any
) -> None:
    """The name's ending picks one of the `kinds`. Any other name is `otherwise`, or is refused."""
    parser.add_argument("-o", "--output", **options)
    parser.set_defaults(writes=kinds, otherwise=otherwise)


def _inputs(parser: argparse.ArgumentParser) -> dict[str, str]:
    """The arguments that name a file to read, and their forms, which say so by ending in FILE."""
    forms = {action.dest: str(action.metavar) for action in parser._actions}
    return {name: form for name, form in forms.items() if form.endswith("FILE")}


def _reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the data").add_argument
    add("--column", **_PAIRS, metavar="OURS=THEIRS", help="as in bucket=Rating")
    add("--units", choices=["fraction", "percent", "permille", "bps"], help="of the rates")
    add("--basis", choices=["flow", "stock", "annualised", "cumulative"], help="what a rate means")
    add("--obligors", action="append", metavar="[BUCKET=]N", help="cohort size: makes rates counts")
    add("--sheet", help="an Excel sheet's name, or its number from 1")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", help="of a text file, such as cp1252")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02 is 1 February")
    add("--overlapping", action="store_true", help="rows are one-year windows: keep one a year")
    add("--buckets", action="append", metavar="NAME", help="a live bucket: others are left out")
    add("--blanks", choices=["zero", "missing"], help="what a blank or a dash for defaults is")
    add("--epoch", choices=["excel", "sas"], help="whose day numbers the periods are")
    add("--frequency", choices=["year", "quarter", "month"], help="what numbered periods are")
    add(
        "--exclude",
        action="append",
        metavar="FIRST:LAST",
        help="periods whose defaults to leave out",
    )
    add("--last", metavar="PERIOD", help="the last period to read, such as 2024Q4")


def _file_option(add: Callable[..., object], kind: str, example: str) -> None:
    text = f"of read_{kind}, as in {example}"
    add(f"--{kind}-option", **_PAIRS, metavar="NAME=VALUE", help=text)


def _modelling(parser: argparse.ArgumentParser, **model: Any) -> None:
    add = parser.add_argument_group("the model").add_argument
    add("--model", metavar="NAME", help=f"one of {_MODELS}", **model)
    examples = '"rho=Beta(alpha=2, beta=10)", "rho=Beta.between(0.03, 0.24)" or rho=0.12'
    add("--prior", **_PAIRS, metavar="NAME=PRIOR", help=examples)
    add("--priors", metavar="FILE", help="for the cycle: reference, wide, or a file from learn")
    add("--option", **_PAIRS, metavar="NAME=VALUE", help="as in innovations=nig")
    add("--covariate", action="append", metavar="NAME", help="drives the factor; NAME[t-1] lags it")
    add(
        "--driver",
        action="append",
        metavar="NAME[:KIND:BAD[:HALF_LIFE]]",
        help="of macro-factor, as in unemployment or oil:index:up",
    )
    add("--draws", type=int, default=1000, help="from each of 4 chains (default 1000)")


def _lgd(add: Callable[..., object]) -> None:
    add("--lgd", action="append", metavar="[BUCKET=]LGD", help="a fraction, such as 0.45")
    add(
        "--beta-lgd",
        type=float,
        metavar="V",
        help="Tasche's LGD around --lgd or each loan's; V is often 0.25",
    )


def _portfolio(add: Callable[..., object], required: bool = False) -> None:
    add("--portfolio", metavar="FILE", required=required, help="a table of loans")
    add("--portfolio-column", **_PAIRS, metavar="OURS=THEIRS", help="as in pd=P1")
    add("--portfolio-sheet", metavar="SHEET", help="its sheet's name, or number from 1")
    add("--portfolio-decimal", choices=[".", ","], metavar="MARK", help="its decimal mark")
    add("--portfolio-encoding", metavar="ENCODING", help="its encoding, such as cp1252")
    add("--as-of", metavar="DATE", help="the loans' reporting date, such as 2024-12-31")
    _file_option(add, "portfolio", "dayfirst=true")


def _book(parser: argparse.ArgumentParser) -> None:
    _holdings(parser.add_argument_group("the portfolio").add_argument)


def _holdings(add: Callable[..., object]) -> None:
    _lgd(add)
    _portfolio(add)
    add("--exposure", **_PAIRS, metavar="BUCKET=AMOUNT", help="infinitely granular")


def _forecast(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the forecast").add_argument
    add("--horizon", type=int, default=1, help="in periods of the data (default 1)")
    add("--cumulative", action=argparse.BooleanOptionalAction, help="add the periods' losses up")
    add("--scenario", metavar="FILE", help="future values of covariates or of the factor")
    _file_option(add, "scenario", "select=adverse")


def _basel(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("Basel's formula").add_argument
    add(
        "--asset-class",
        action="append",
        metavar="[BUCKET=]CLASS",
        help="such as corporate or residential_mortgage (default: the loans' own)",
    )
    add("--level", type=float, default=0.999, help="of our capital; Basel's K stays at 0.999")
    add("--maturity", type=float, default=2.5, help="in years (default 2.5)")
    add("--turnover", type=float, help="of an SME, in millions of euros")
    add("--framework", choices=["basel2", "basel3"], default="basel3")
    add("--large-financial", action="store_true", help="large or unregulated financial firms")
    add("--revolver", action="store_true", help="cards that are not repaid in full each month")
    add("--no-maturity-floor", dest="maturity_floor", action="store_false", help="under a year too")


def _combining(add: Callable[..., object]) -> None:
    add("--combine", action="store_true", help="fit each sector on its own, and combine the fits")
    add("--scheduler", metavar="ADDRESS", help="with --combine, a Dask scheduler to use")


def _provisioning(add: Callable[..., object]) -> None:
    add("--transitions", action="append", metavar="[PORTFOLIO=]FILE", help="a one-year matrix")
    add("--scenario", action="append", metavar="[NAME=]FILE", help="NAME= alone is the baseline")
    add("--weight", **_PAIRS, metavar="NAME=WEIGHT", help="of a scenario")
    _file_option(add, "transitions", "sheet=Counts")
    _file_option(add, "scenario", "select=adverse")
    add("--payments-per-year", type=int, metavar="N", help="for loans that do not say, such as 12")
    add("--no-discount", dest="discount", action="store_false", help="as under CECL")
    add("--use-loan-pd", action="store_true", help="give a graded loan its own PD")
    add("--accrued-interest", action="store_true", help="add a step's interest to the exposure")


def _by_date(parser: argparse.ArgumentParser) -> Callable[..., object]:
    """Adds an option for both dates, and the same with --before- or --after- for each alone."""
    group = parser.add_argument_group(
        "the loans and the assumptions",
        "Each option holds for both dates. For one date, put before- or after- in its name, as in "
        "--before-portfolio 2024.csv --after-portfolio 2025.csv.",
    )

    def add(flag: str, **options: Any) -> None:
        name = group.add_argument(flag, **options).dest
        hidden = {"default": argparse.SUPPRESS, "help": argparse.SUPPRESS}
        for date in ("before", "after"):
            own: dict[str, Any] = options | hidden | {"dest": f"{date}_{name}"}
            group.add_argument(flag.replace("--", f"--{date}-"), **own)

    return add


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="creditbayes",
        description="Asset correlation, long-run PD and the 99.9% loss from a default history.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=creditbayes.__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, purpose: str, files: str, count: Any = "+", form: str = "FILE"
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        sub.add_argument("files", nargs=count, metavar=form, help=files)
        sub.add_argument("--json", action="store_true", help="print the result as JSON")
        sub.add_argument("--strict", action="store_true", help="fail on a warning about the data")
        exempt = "exempt a warning from --strict; repeat for each"
        sub.add_argument("--allow", action="append", default=[], metavar="CODE", help=exempt)
        if name != "check":
            sub.add_argument("--seed", type=int, help="makes the run repeatable")
        return sub

    report = command(
        "report", "fit, check, compare and predict the loss", f"{_FILE}; or saved fits"
    )
    add = report.add_argument
    written = "also write a .html page or a .xlsx workbook"
    _output(report, WORKBOOK, otherwise=PAGE, action="append", help=written)
    _combining(add)
    _book(report)
    _forecast(report)
    _basel(report)
    _modelling(report, action="append")
    _reading(report)

    stress = command("stress", "losses by period under scenarios", f"{_FILE}; or a saved fit")
    add = stress.add_argument
    add(
        "--scenario",
        action="append",
        required=True,
        metavar="[NAME=]FILE",
        help="once for each, the baseline first; NAME= alone is the model's own forecast",
    )
    _file_option(add, "scenario", "select=Germany")
    add("--horizon", type=int, help="in the scenarios' periods (default: all of them)")
    add("--constant-balance", action="store_true", help="replace the loans that default")
    add("--reverse", type=float, metavar="LOSS", help="how severe must each be to lose this much?")
    written = "a .html page, a .csv or .xlsx table, or a .nc fit"
    _output(stress, PAGE, CSV, WORKBOOK, FIT, action="append", help=written)
    _combining(add)
    _book(stress)
    _modelling(stress)
    _reading(stress)

    check = command("check", "print a history, loans, a matrix or a scenario as understood", _FILE)
    kinds = ["history", "portfolio", "transitions", "scenario"]
    check.add_argument("--kind", choices=kinds, help="what the file is, if its headings mislead")
    for kind, example in {
        "portfolio": "as_of=2024-12-31",
        "transitions": "years=5",
        "scenario": "select=base",
    }.items():
        _file_option(check.add_argument, kind, example)
    check.add_argument("--by", metavar="COLUMN", help="check each segment in this column")
    _reading(check)

    fit = command("fit", "fit one model and save it", _FILE)
    _output(fit, otherwise=FIT, required=True, help="the fit's file; with --by, a folder")
    fit.add_argument("--without-data", action="store_true", help="leave the data out of the file")
    fit.add_argument("--prior-only", action="store_true", help="save draws from the priors alone")
    fit.add_argument("--yearly", action="store_true", help="make whole years of the periods first")
    fit.add_argument("--by", metavar="COLUMN", help="fit each segment in this column")
    fit.add_argument("--scheduler", metavar="ADDRESS", help="with --by, a Dask scheduler to use")
    _modelling(fit, default="single-factor")
    _reading(fit)

    learn = command("learn", "learn priors for the cycle", "histories, or their saved fits")
    add = learn.add_argument
    _output(learn, otherwise=PRIORS, required=True, metavar="PRIORS.json", help="for --priors")
    add("--by", metavar="COLUMN", help="each segment in this column is a history")
    add("--weight", **_PAIRS, metavar="NAME=WEIGHT", help="of a history")
    add("--robust", type=float, default=0.2, help="the weight of the wide priors (default 0.2)")
    add("--folder", help="keeps the fits, so that a stopped run resumes")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler to use")
    _modelling(learn, default="cycle-factor")
    _reading(learn)

    purpose = "join portfolios' saved fits into one bank"
    combine = command("combine", purpose, "a saved fit for each", form="[NAME=]FILE")
    add = combine.add_argument
    _output(
        combine, otherwise=FIT, required=True, metavar="BANK.nc", help="the combined fit's file"
    )
    add("--correlation", metavar="NUMBER|FILE", help="in place of the estimated ones")
    add("--tail-df", default="6", metavar="DF", help="of the t copula, or none (default 6)")

    loss = command("loss", "predict the loss from a saved fit", "a saved fit", count=1)
    loss.add_argument("--level", type=float, default=0.999, help="of the quantile (default 0.999)")
    _book(loss)
    loss.add_argument(
        "--through-the-cycle", action="store_true", help="ignore the cycle's current state"
    )
    _forecast(loss)

    capital = command("capital", "set Basel's capital beside a saved fit's", "a saved fit", count=1)
    _basel(capital)
    _book(capital)

    grades = command(
        "grades", "long-run PDs with a margin, from a saved fit", "a saved fit", count=1
    )
    grades.add_argument("--level", type=float, default=0.9, help="of the margin (default 0.9)")
    grades.add_argument("--order", metavar="A,B,...", help="the grades, best first; or 'none'")

    ecl = command("ecl", "expected credit loss, from a saved fit", "a saved fit", count=1)
    add = ecl.add_argument
    _portfolio(add, required=True)
    _lgd(add)
    _provisioning(add)
    add("--schedule", action="append", metavar="LOAN", help="also work this loan step by step")
    ecl.set_defaults(exposure=None)
    for sub in (loss, capital, grades, ecl):
        _output(sub, CSV, WORKBOOK, metavar="TABLE", help="also write a .csv or .xlsx file")

    movement = command(
        "movement", "why the ECL or the capital changed", "the earlier saved fit, and any later one"
    )
    add = movement.add_argument
    add("--figure", choices=["ecl", "capital", "capital_ttc"], default="ecl", help="(default ecl)")
    written = "a .html page, or a .csv or .xlsx table"
    _output(movement, PAGE, CSV, WORKBOOK, action="append", help=written)
    dated = _by_date(movement)
    _holdings(dated)
    _provisioning(dated)
    dated("--level", type=float, help="of the capital (default 0.999)")

    compare = command("compare", "rank saved fits of the same data", "two saved fits or more")
    compare.add_argument("--criterion", choices=["loo", "lfo"], default="loo")
    compare.add_argument("--given", choices=["past", "others"], help="what predicts each period")
    methods = "stacking (the default), BB-pseudo-BMA or pseudo-BMA"
    compare.add_argument("--method", default="stacking", help=f"for the weights: {methods}")

    backtest = command("backtest", "forecast each period from those before it", _FILE)
    add = backtest.add_argument
    add("--window", type=int, help="fit only this many latest periods")
    add("--horizon", type=int, default=1, help="how many periods ahead (default 1)")
    add("--min-periods", type=int, help="in the first fit (default: the window, or half)")
    add("--yearly", action="store_true", help="make whole years of the periods first")
    add("--asset-class", default="corporate", help="for Basel's forecast (default corporate)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler to use")
    _modelling(backtest, default="cycle-factor")
    _reading(backtest)
    for sub in commands.choices.values():
        sub.set_defaults(reads=_inputs(sub))
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    if argv is None:
        reopen_closed()
        stopping.exit_soon_after_interrupt()
    results: Any = Forgiving(sys.stdout)
    errors: Any = Forgiving(sys.stderr)
    with redirect_stdout(results), redirect_stderr(errors):
        return _main(argv, results)


def _main(argv: Sequence[str] | None, results: Forgiving) -> int:
    try:
        arguments = _parser().parse_args(argv)
        arguments.typed = shlex.join(["creditbayes", *(sys.argv[1:] if argv is None else argv)])
        with collector.paused():
            from creditbayes.cli.commands import run
    except (KeyboardInterrupt, ImportError, RuntimeError) as error:
        # An extension module or a class that is interrupted as it loads raises an error of its own.
        causes = (error, error.__cause__, error.__context__)
        if not any(isinstance(cause, KeyboardInterrupt) for cause in causes):
            raise
        stopping.say_interrupted()
        return stopping.INTERRUPTED

    if argv is None:
        collector.relax()
    return run(arguments, results)
