"""From the command line's text to the library's values. Nothing typed is ever evaluated."""

import ast
import inspect
import re
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import creditbayes as cb
from creditbayes.cli.advice import HISTORY_FLAGS, PORTFOLIO_FLAGS, advising, flags_of
from creditbayes.data.dataset import check_history
from creditbayes.errors import DataError, check_choice
from creditbayes.runtime.files import expanded, text_of


def reading(args: Namespace) -> dict[str, Any]:
    """The options of `read`."""
    plain = ("units", "basis", "decimal", "encoding", "dayfirst", "overlapping")
    return {
        **{
            name: getattr(args, name)
            for name in (*plain, "buckets", "blanks", "epoch", "frequency", "exclude", "last")
        },
        "columns": _columns(args.column),
        "obligors": _by_bucket("--obligors", args.obligors, int),
        "sheet": _sheet(args.sheet),
    }


def history(args: Namespace) -> xr.Dataset:
    """The default history in the command's files."""
    with advising(HISTORY_FLAGS):
        data = cb.read(args.files if len(args.files) > 1 else args.files[0], **reading(args))
        check_history(data)
    return cb.yearly(data) if getattr(args, "yearly", False) else data


def check_saved(args: Namespace) -> None:
    """Refuse options that a saved fit has settled."""
    modelling = args.model or args.prior or args.option or args.covariate or args.driver
    if modelling or any(reading(args).values()):
        raise DataError("A saved fit has its data and model. Leave out the options that set them.")


def segments(args: Namespace) -> dict[str, Any]:
    """The histories that `--by` splits a file into."""
    if len(args.files) > 1:
        raise DataError("--by splits one file. Put the other series in it as columns.")
    return cb.read_segments(args.files[0], args.by, **reading(args))


def _columns(pairs: list[tuple[str, str]] | None) -> dict[str, str | None] | None:
    return {ours: None if theirs == "None" else theirs for ours, theirs in pairs} if pairs else None


def _sheet(text: str | None) -> str | int | None:
    return int(text) if text and text.isdecimal() and len(text) < 4 else text


def file_options(args: Namespace, kind: str) -> dict[str, Any]:
    """The options of `read_portfolio`, `read_transitions` or `read_scenario`."""
    known = list(inspect.signature(getattr(cb, f"read_{kind}")).parameters)[1:]
    options: dict[str, Any] = {}
    for name, text in getattr(args, f"{kind}_option") or []:
        check_choice(f"option of read_{kind}", name, known)
        if name == "columns":
            options[name] = options.get(name, {}) | (_columns([text.partition("=")[::2]]) or {})
        elif name in ("select", "grades"):
            options[name] = [item.strip() for item in text.split(",")]
        else:
            options[name] = _literal(text) if name in ("years", "transposed", "dayfirst") else text
    return options


def table(args: Namespace, kind: str, file: str | None) -> pd.DataFrame | None:
    """A matrix or a scenario, read with its options."""
    with advising(flags_of(kind)):
        reader = getattr(cb, f"read_{kind}")
        return reader(file, **file_options(args, kind)) if file else None


def forecast(args: Namespace) -> dict[str, Any]:
    """The `horizon`, `cumulative` and `scenario` arguments."""
    scenario = table(args, "scenario", args.scenario)
    return {"horizon": args.horizon, "cumulative": args.cumulative, "scenario": scenario}


def _loans(args: Namespace) -> pd.DataFrame | None:
    options: dict[str, Any] = {
        "columns": _columns(args.portfolio_column),
        "sheet": _sheet(args.portfolio_sheet),
        "decimal": args.portfolio_decimal,
        "encoding": args.portfolio_encoding,
        "as_of": args.as_of,
    } | file_options(args, "portfolio")
    if not args.portfolio:
        if any(value is not None for value in options.values()):
            raise DataError("The options for reading loans need their file. Give --portfolio.")
        return None
    with advising(PORTFOLIO_FLAGS):
        return cb.read_portfolio(args.portfolio, **options)


def book(args: Namespace) -> dict[str, Any]:
    """The `portfolio` and `lgd` arguments."""
    if args.portfolio and args.exposure:
        raise DataError("Give --portfolio or --exposure, not both.")
    lgd = _by_bucket("--lgd", args.lgd, float)
    if args.beta_lgd is not None:
        if lgd is None and not args.portfolio:
            raise DataError("--beta-lgd needs the mean LGD. Give it with --lgd, or in --portfolio.")
        lgd = cb.BetaLGD(lgd, args.beta_lgd)
    exposures = {
        bucket: number("--exposure", text, float)
        for bucket, text in _once("--exposure", args.exposure or [])
    }
    from creditbayes.risk.book.book import Loans  # Slow to import.

    loans = _loans(args)
    return {"portfolio": (exposures or None) if loans is None else Loans(loans), "lgd": lgd}


def asset_class(args: Namespace) -> str | dict[str, str] | None:
    """One class for all, or one for each bucket or sector."""
    texts = args.asset_class or [None]
    return (
        _by_bucket("--asset-class", texts, str) if any("=" in str(t) for t in texts) else texts[-1]
    )


def scenarios(args: Namespace) -> tuple[dict[str, str | None] | None, dict[str, float] | None]:
    """The `scenarios` and `weights` of an expected credit loss. A file's name is its scenario's."""
    pairs = [
        text.partition("=")[::2] if "=" in text else (Path(text).stem, text)
        for text in args.scenario or []
    ]
    files = {text_of(name): file or None for name, file in _once("--scenario", pairs)}
    return files or None, weights(args)


def _matrix_files(args: Namespace) -> dict[str | None, str | None]:
    """By portfolio, or under None for all."""
    texts = args.transitions or []
    pairs = [
        text.partition("=")[::2] for text in texts if "=" in text and not expanded(text).is_file()
    ]
    if not pairs:
        return {None: texts[-1]} if texts else {}
    if len(pairs) < len(texts):
        raise DataError("Give --transitions once for all, or once for each as PORTFOLIO=FILE.")
    return {name: file or None for name, file in _once("--transitions", pairs)}


def provision_files(args: Namespace) -> dict[str, str | None]:
    """The matrices and scenarios of an expected credit loss, by their role."""
    matrices = {f"transitions {k or ''}".strip(): file for k, file in _matrix_files(args).items()}
    return matrices | {f"scenario {k}": file for k, file in (scenarios(args)[0] or {}).items()}


def provision(args: Namespace) -> dict[str, Any]:
    """The arguments of `expected_credit_loss`, but for the fit and the seed."""
    files, shares = scenarios(args)
    paths = files and {name: table(args, "scenario", file) for name, file in files.items()}
    # Without options, a matrix is read beside the fit, which names its grades.
    matrices: dict[Any, Any] = {
        name: table(args, "transitions", file) if args.transitions_option else file
        for name, file in _matrix_files(args).items()
    }
    plain = ("payments_per_year", "discount", "use_loan_pd", "accrued_interest")
    return {
        **book(args),
        "transitions": matrices.get(None, matrices or None),
        "scenarios": paths,
        "weights": shares,
        **{name: getattr(args, name) for name in plain},
    }


def weights(args: Namespace) -> dict[str, float] | None:
    """Those of `--weight`."""
    pairs = _once("--weight", args.weight or [])
    return {text_of(name): number("--weight", text, float) for name, text in pairs} or None


def models(args: Namespace, names: Sequence[str]) -> list[Any]:
    """The named models. Each takes the priors and options that it has; one must take each."""
    from creditbayes.models.base import REGISTRY
    from creditbayes.models.specification import named

    priors = {name: _prior(text) for name, text in _once("--prior", args.prior or [])}
    options = {
        name.replace("-", "_"): _literal(text)
        for name, text in _once("--option", args.option or [])
    }
    options |= {"drivers": tuple(map(_driver, args.driver))} if args.driver else {}
    built = []
    option_names = dict[str, None]()
    prior_names = dict[str, None]()
    for name in names:
        check_choice("model", name, REGISTRY)
        own = {
            f.name: None
            for f in fields(REGISTRY[name])
            if f.name not in ("priors", "anchors", "covariates")
        }
        settings = {k: v for k, v in options.items() if k in own} | {
            "covariates": args.covariate or ()
        }
        plain = named(name, settings)
        takes = dict.fromkeys([*plain.unknowns, *plain.essentials()])
        built.append(
            named(name, settings | {"priors": {k: v for k, v in priors.items() if k in takes}})
        )
        option_names = option_names | own
        prior_names = prior_names | takes
    for option in options:
        check_choice("option", option, option_names)
    for parameter in priors:
        check_choice("parameter", parameter, prior_names)
    return built


def model(args: Namespace, *histories: xr.Dataset | DataError) -> Any:
    """The one model of a command, with any `--priors`, which must suit these histories."""
    from creditbayes.data.calendar import Calendar
    from creditbayes.models.latent.cycle_priors import borrowing, check_years

    chosen = models(args, [args.model])
    if args.priors is None:
        return chosen[0]
    for data in (data for data in histories if isinstance(data, xr.Dataset)):
        check_years(args.priors, Calendar.of(data))
    return borrowing(chosen, args.priors)[0]


def lineup(args: Namespace, data: xr.Dataset) -> Any:
    """The models of a report. A prior or a lag is for the data's periods, and not for years."""
    from creditbayes.models.preparation import lag_of
    from creditbayes.report.lineup import usual_lineup

    if args.model:
        return models(args, args.model)
    if args.combine:
        if args.prior or args.option or args.covariate or args.driver:
            raise DataError("With --combine, name the model that takes these options in --model.")
        return None
    usual = usual_lineup(data, lambda names: models(args, names))
    is_lagged = any(lag_of(name)[1] for name in args.covariate or [])
    if data.attrs["periods_per_year"] > 1 and (args.prior or is_lagged):
        return usual.models
    return usual


def _driver(text: str) -> Any:
    """NAME, or NAME:KIND:BAD with perhaps :HALF_LIFE. The name itself may hold a colon."""
    found = re.fullmatch(r"(.+?):([a-z]+):([a-z]+)(?::([\d.]+))?", text)
    if found is None:
        return text
    name, kind, bad, half_life = found.groups()
    return cb.Driver(
        name, kind, bad, *([number("--driver", half_life, float)] if half_life else [])
    )


def number(flag: str, text: str, kind: type) -> Any:
    try:
        return kind(text)
    except ValueError:
        example = "1000" if kind is int else "0.45"
        raise DataError(f"{flag} needs a plain number such as {example}, not {text!r}.") from None


def _by_bucket(flag: str, texts: list[str] | None, kind: type) -> Any:
    if not texts:
        return None
    if len(texts) == 1 and "=" not in texts[0]:
        return number(flag, texts[0], kind)
    if not all("=" in text for text in texts):
        what = "CLASS" if kind is str else "NUMBER"
        raise DataError(f"Give {flag} once for all, or once for each bucket as BUCKET={what}.")
    pairs = _once(flag, [text.rpartition("=")[::2] for text in texts])
    return {bucket: number(flag, value, kind) for bucket, value in pairs}


def _once(flag: str, pairs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    for name, count in Counter(name for name, _ in pairs).most_common(1):
        if count > 1:
            raise DataError(f"{flag} is given {count} times for {name}. Give it once.")
    return pairs


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval({"true": "True", "false": "False"}.get(text.lower(), text))
    except (ValueError, SyntaxError):
        return text


def _prior(text: str) -> Any:
    from creditbayes.priors.families import FAMILIES

    try:
        call = ast.parse(text, mode="eval").body
        if not isinstance(call, ast.Call):
            return ast.literal_eval(call)
        family, _, method = ast.unparse(call.func).partition(".")
        values = [ast.literal_eval(value) for value in call.args]
        named = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
        check_choice("distribution", family, FAMILIES)
        if method == "between":
            return cb.Prior.between(family, *values, **named)
        if not method:
            names = FAMILIES[family].parameters[: len(values)]
            return cb.Prior(family, **dict(zip(names, values, strict=True)), **named)
    except DataError:
        raise
    except (ValueError, SyntaxError, TypeError):
        pass
    raise DataError(
        f"Cannot read the prior {text!r}. Write a number, Beta(alpha=2, beta=10) or "
        "Beta.between(0.03, 0.24, mass=0.9)."
    )
