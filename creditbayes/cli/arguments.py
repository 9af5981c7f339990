"""From the command line's text to the library's values. Nothing typed is ever evaluated."""

import ast
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import creditbayes as cb
from creditbayes.cli.advice import PORTFOLIO_FLAGS, advising
from creditbayes.errors import DataError, check_choice


def reading(args: Namespace) -> dict[str, Any]:
    """The options of `read`."""
    plain = ("units", "basis", "decimal", "encoding", "dayfirst", "overlapping")
    return {
        **{name: getattr(args, name) for name in (*plain, "buckets", "blanks", "epoch")},
        "columns": _columns(args.column),
        "obligors": _by_bucket("--obligors", args.obligors, int),
        "sheet": _sheet(args.sheet),
    }


def _columns(pairs: list[tuple[str, str]] | None) -> dict[str, str | None] | None:
    return {ours: None if theirs == "None" else theirs for ours, theirs in pairs} if pairs else None


def _sheet(text: str | None) -> str | int | None:
    return int(text) if text and text.isdecimal() and len(text) < 4 else text


def _loans(args: Namespace) -> pd.DataFrame | None:
    options: dict[str, Any] = {
        "columns": _columns(args.portfolio_column),
        "sheet": _sheet(args.portfolio_sheet),
        "decimal": args.portfolio_decimal,
        "encoding": args.portfolio_encoding,
    }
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
        if lgd is None:
            raise DataError("--beta-lgd needs the mean LGD. Give it with --lgd.")
        lgd = cb.BetaLGD(lgd, args.beta_lgd)
    exposures = {
        bucket: _number("--exposure", text, float)
        for bucket, text in _once("--exposure", args.exposure or [])
    }
    loans = _loans(args)
    return {"portfolio": (exposures or None) if loans is None else loans, "lgd": lgd}


def scenarios(args: Namespace) -> tuple[dict[str, str | None] | None, dict[str, float] | None]:
    """The `scenarios` and `weights` of an expected credit loss. A file's name is its scenario's."""
    pairs = [
        text.partition("=")[::2] if "=" in text else (Path(text).stem, text)
        for text in args.scenario or []
    ]
    files = {name: file or None for name, file in _once("--scenario", pairs)}
    weights = {k: _number("--weight", v, float) for k, v in _once("--weight", args.weight or [])}
    return files or None, weights or None


def models(args: Namespace, names: Sequence[str]) -> list[Any]:
    """The named models. Each takes the priors and options that it has; one must take each."""
    from creditbayes.models.base import REGISTRY
    from creditbayes.models.specification import named

    priors = {name: _prior(text) for name, text in _once("--prior", args.prior or [])}
    options = {
        name.replace("-", "_"): _literal(text)
        for name, text in _once("--option", args.option or [])
    }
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


def lineup(args: Namespace, data: xr.Dataset) -> Any:
    """The models of a report. A prior or a lag is for the data's periods, and not for years."""
    from creditbayes.models.preparation import lag_of
    from creditbayes.report.lineup import usual_lineup

    if args.model:
        return models(args, args.model)
    usual = usual_lineup(data, lambda names: models(args, names))
    is_lagged = any(lag_of(name)[1] for name in args.covariate or [])
    if data.attrs["periods_per_year"] > 1 and (args.prior or is_lagged):
        return usual.models
    return usual


def _number(flag: str, text: str, kind: type) -> Any:
    try:
        return kind(text)
    except ValueError:
        example = "1000" if kind is int else "0.45"
        raise DataError(f"{flag} needs a plain number such as {example}, not {text!r}.") from None


def _by_bucket(flag: str, texts: list[str] | None, kind: type) -> Any:
    if not texts:
        return None
    if len(texts) == 1 and "=" not in texts[0]:
        return _number(flag, texts[0], kind)
    if not all("=" in text for text in texts):
        raise DataError(f"Give {flag} once as a number, or once for each bucket as BUCKET=NUMBER.")
    pairs = _once(flag, [text.rpartition("=")[::2] for text in texts])
    return {bucket: _number(flag, value, kind) for bucket, value in pairs}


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
