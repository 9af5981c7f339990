"""`analyse`: the main job in one call."""

import os
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes import classical
from creditbayes.data import read, read_portfolio
from creditbayes.diagnostics.comparison import compare
from creditbayes.diagnostics.diagnosis import diagnose
from creditbayes.diagnostics.predictive import predictive_checks
from creditbayes.errors import (
    ConvergenceWarning,
    DataError,
    NoteKind,
    check_seed,
    notes_in,
    of_kind,
)
from creditbayes.inference.fitting import fit
from creditbayes.inference.result import Unpacked, unpack
from creditbayes.models import Model, usual_models
from creditbayes.models.base import REGISTRY, check_model
from creditbayes.report.result import Report
from creditbayes.report.tables import misfits
from creditbayes.risk.book import make_book
from creditbayes.risk.capital import capital, check_capital
from creditbayes.risk.outlook import make_outlook, moving_lgd
from creditbayes.risk.prediction import predict_loss


def analyse(
    source: Any,
    models: Sequence[Model] | Mapping[str, Model] | None = None,
    *,
    portfolio: Any = None,
    lgd: Any = None,
    horizon: int = 1,
    cumulative: bool | None = None,
    scenario: Any = None,
    asset_class: str | None = None,
    maturity: float = 2.5,
    turnover: float | None = None,
    framework: str = "basel3",
    draws: int = 1000,
    seed: int | None = None,
    progress: bool | None = None,
) -> Report:
    """Fit, check and compare models, and predict the loss; with `asset_class`, the capital too.

    `source` is anything that `read` takes, or `{name: fit}` for fits already made. `models`
    defaults to those that suit the data. One that cannot take the data is left out with a warning
    in the report. The other arguments are those of `predict_loss`, `capital` and `fit`.
    """
    seed, cautions = check_seed(seed), list[str]()
    request = {"horizon": horizon, "cumulative": cumulative, "scenario": scenario}
    rules: dict[str, Any] = {"maturity": maturity, "turnover": turnover, "framework": framework}
    settings = {"portfolio": portfolio, "lgd": lgd, **request, "asset_class": asset_class}
    settings |= {**(rules if asset_class else {}), "seed": seed}
    if isinstance(portfolio, str | os.PathLike):
        portfolio = read_portfolio(portfolio)

    def check_request(parts: Unpacked) -> None:
        outlook = make_outlook(parts, horizon, cumulative, scenario)
        book = make_book(parts, portfolio, lgd)
        if book.beta:
            one_path = outlook.paths(parts.draws, np.zeros((1, 1, *outlook.shock_shape)))
            moving_lgd(parts.model, book, parts.draws, one_path)
        if asset_class is not None:
            check_capital(parts, book, asset_class, rules)

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # Reported below.
        fits = _given_fits(source, models)
        if fits is None:
            data = read(source)
            chosen = _usable(data, models, cautions)
            for name, model in chosen.items():  # A bad request is refused before time is spent.
                try:
                    check_request(_from_prior(model, data))
                except DataError as error:
                    raise DataError(f"{name}: {error}") from None
            fits = {k: fit(m, data, draws, seed=seed, progress=progress) for k, m in chosen.items()}
        else:
            data = unpack(next(iter(fits.values()))).data
        diagnoses = {name: diagnose(result) for name, result in fits.items()}
        ranking, comparisons = _ranked(fits, cautions, seed)
        best = next((name for name in ranking if diagnoses[name].ok), ranking[0])
        losses = {k: predict_loss(f, portfolio, lgd, **request, seed=seed) for k, f in fits.items()}
        table = None
        if asset_class is not None:
            table = capital(fits[best], asset_class, portfolio, lgd=lgd, **rules, seed=seed)
        checks = _checks(fits[best], best, cautions, seed)

    messages = [f"{name}: {text}" for name, d in diagnoses.items() for text in d.messages]
    notes = [*notes_in(data.attrs), *losses[best].notes, *notes_in(getattr(table, "attrs", {}))]
    doubts = dict.fromkeys(of_kind(notes, NoteKind.DOUBT))
    return Report(
        data,
        fits,
        best,
        diagnoses,
        comparisons,
        losses,
        table,
        _classical(data) if data.data_vars else None,
        checks,
        [*doubts, *messages, *cautions],
        {name: _describe_argument(value) for name, value in settings.items()},
    )


def _given_fits(source: Any, models: Any) -> dict[str, xr.DataTree] | None:
    if isinstance(source, xr.DataTree):
        source = {unpack(source).model.name: source}
    if not isinstance(source, Mapping) or not any(
        isinstance(v, xr.DataTree) for v in source.values()
    ):
        return None
    if models is not None:
        raise DataError("These fits already have their models. Give data and models, or only fits.")
    return dict(source)


def _usable(data: xr.Dataset, models: Any, cautions: list[str]) -> dict[str, Model]:
    if models is None:
        models = usual_models(data)
    if not isinstance(models, Mapping):
        listed, models = models if isinstance(models, Sequence) else [models], {}
        for i, model in enumerate(listed, 1):
            check_model(model)
            models[f"{model.name} ({i})" if model.name in models else model.name] = model
    usable, refusals = {}, []
    for name, model in models.items():
        try:
            model.prepare(data)
            usable[name] = model
        except DataError as error:
            refusals.append(error)
            cautions.append(f"{name} was left out. {error}")
    if not usable:
        raise refusals[0] if refusals else DataError("Give at least one model.")
    if "lgd" in data and not any(model.has_lgd for model in usable.values()):
        able = ", ".join(name for name, kind in REGISTRY.items() if kind.has_lgd)
        cautions.append(f"The data's lgd series is not used. Models with their own LGD: {able}.")
    return usable


def _from_prior(model: Model, source: xr.Dataset) -> Unpacked:
    """A stand-in for the fit to come, with one draw from the prior."""
    data, rng = model.prepare(source), np.random.default_rng(0)
    model = model.anchor(data)
    draws = {name: parameter.draw(1, rng) for name, parameter in model.placed(data).items()}
    return Unpacked(xr.DataTree(), model, data, draws | model.derive(draws, data), 1)


def _ranked(
    fits: dict[str, xr.DataTree], cautions: list[str], seed: int
) -> tuple[list[str], list[pd.DataFrame]]:
    """The names, best first within each group that scores the same series, and the comparisons."""
    groups = defaultdict[str, dict[str, xr.DataTree]](dict)
    for name, result in fits.items():
        groups[result.attrs["scores"]][name] = result
    if len(groups) > 1:
        listed = "; ".join(", ".join(group) for group in groups.values())
        cautions.append(f"These groups score different series, so are not compared: {listed}.")
    ranking, tables = [], []
    for group in groups.values():
        names = list(group)
        try:
            if len(group) > 1:
                tables.append(compare(group, seed=seed))
                names = list(tables[-1].index)
        except DataError as error:
            cautions.append(f"{', '.join(group)} were not compared. {error}")
        ranking += names
    return ranking, tables


def _checks(result: xr.DataTree, name: str, cautions: list[str], seed: int) -> pd.DataFrame | None:
    try:
        checks = predictive_checks(result, seed=seed)
    except DataError as error:
        cautions.append(f"The predictive checks were not made. {error}")
        return None
    if checks["misfit"].any():
        cautions.append(
            f"{name} does not reproduce this history in: {'; '.join(misfits(checks))}. Its tail "
            "may be wrong, so look at other models too."
        )
    return checks


def _classical(data: xr.Dataset) -> pd.DataFrame:
    methods = {
        "Maximum likelihood": (classical.mle, True),
        "Maximum likelihood, AR(1)": (lambda d: classical.mle(d, ar1=True), False),
        "Fitch's beta method": (classical.fitch, False),
        "Moments": (classical.moments, False),
    }
    rows, notes = {}, defaultdict[str, list[str]](list)
    for label, (method, profile) in methods.items():
        try:
            estimate = method(data)
            rows[label] = [estimate.rho, *(estimate.interval() if profile else [np.nan] * 2)]
            remarks = list(estimate.notes)
        except DataError as error:
            rows[label], remarks = [np.nan] * 3, [str(error)]
        for remark in remarks:
            notes[remark].append(label)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["rho", "5%", "95%"])
    lines = [f"{'; '.join(labels)}: {remark}" for remark, labels in notes.items()]
    table.attrs["notes"] = "\n".join(
        ["The classical interval is the profile likelihood's.", *lines]
    )
    return table


def _describe_argument(value: Any) -> Any:
    if value is None or isinstance(value, int | float):
        return value
    return f"a table of {len(value):,} rows" if isinstance(value, pd.DataFrame) else str(value)
