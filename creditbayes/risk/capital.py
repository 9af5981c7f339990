"""`capital`: Basel's figure beside the posterior's, and the steps between them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from creditbayes.data.wording import level_name
from creditbayes.errors import DataError, check_seed
from creditbayes.formulas import vasicek_quantile
from creditbayes.inference.result import FittedModel
from creditbayes.notes import merged, note_attrs, qualifier, warn, warning
from creditbayes.numerics.weights import Weights
from creditbayes.risk.average import Average, FitSource
from creditbayes.risk.book.book import Book, PortfolioSource, as_portfolio
from creditbayes.risk.book.severity import Constant, LgdSource
from creditbayes.risk.tail.basel import basel_for, basel_pds
from creditbayes.risk.tail.distribution import Distribution
from creditbayes.risk.tail.one_year import LEVEL, OneYearLoss, Year, check_level, long_run
from creditbayes.risk.tail.rules import AssetClass, Rules, by_class

STEPS = {
    "maturity_and_scaling": "Without Basel's maturity and scaling",
    "estimated_rho": "Estimated asset correlation and PD",
    "tails": "Heavy tails",
    "diversification": "Diversification over sectors",
    "state_of_cycle": "State of the cycle",
    "parameter_uncertainty": "Parameter uncertainty",
    "correlated_lgd": "Correlated LGD",
    "concentration": "Name concentration",
}
_FIRST, *_LATER = STEPS.items()
STEPS_AT_ANY_LEVEL = dict([_FIRST, ("confidence_level", "Confidence level"), *_LATER])
NEEDS_LGD = "Capital needs an LGD. Give lgd, or a column 'lgd' in the table of loans."
_AMOUNTS = ("capital", "capital_ttc", "basel_k")
_AVERAGED = "An average over models has no one rho, and no steps from Basel's capital to its own."


def capital(
    fit: FitSource,
    asset_class: AssetClass = None,
    portfolio: PortfolioSource = None,
    *,
    lgd: LgdSource = None,
    maturity: float = 2.5,
    turnover: float | None = None,
    framework: str = "basel3",
    large_financial: bool = False,
    revolver: bool = False,
    maturity_floor: bool = True,
    level: float = LEVEL,
    weights: Weights = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Compute the capital for one year, beside Basel's K.

    The year starts at the loans' reporting date. Basel's PD is the mean of the history's
    one-year default rates.

    Parameters
    ----------
    fit : DataTree or mapping
        A fit, a combined fit, or `{name: fit}` for an average over models.
    asset_class : str or mapping, optional
        Basel's asset class, such as "corporate": one for all, or one for each bucket or sector. By
        default it is the loans' column `asset_class`.
    portfolio : mapping, DataFrame or path, optional
        `{bucket: exposure}` for an infinitely granular portfolio, or a table of loans. By default
        the buckets are weighted by the last period's obligors.
    lgd : float, mapping or BetaLGD, optional
        The loss given default: one for all, or one for each bucket or sector. By default it is the
        loans' own, then the model's, then the history's mean.
    maturity : float, default 2.5
        In years. It has no effect on the retail classes. A column `maturity` in a table of loans
        replaces it.
    turnover : float, optional
        A corporate's annual sales in millions of euros, for the SME adjustment. By default it is
        each loan's own.
    framework : {"basel3", "basel2"}, default "basel3"
        The version of Basel's rules.
    large_financial : bool, default False
        Whether the banks are large or unregulated financial institutions; in a book with no banks,
        the corporates. A column `large_financial` in a table of loans replaces it.
    revolver : bool, default False
        Whether revolving exposures are not repaid in full each month, which raises their PD floor.
    maturity_floor : bool, default True
        False for short-term exposures that are exempt from the floor of one year.
    level : float, default 0.999
        The confidence level of the capital. Basel's K stays at 99.9%.
    weights : mapping, DataFrame or "equal", optional
        For an average over models: `{name: weight}`, or the table from `compare`. By default they
        come from LOO, by stacking.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    DataFrame
        A row for each bucket, and a last row `total`. `capital` is next year's VaR less the
        expected loss. `capital_ttc` is the same through the cycle, and is the one to set beside
        `basel_k`. The columns between `basel_k` and `capital` reconcile the two. All are fractions
        of the row's own exposure. With a portfolio, `rwa` and the columns that end in `_amount` are
        in its currency. `rwa` is 12.5 times K, and `lgd` is the LGD in K. `p_rho_above_basel` is
        the chance that `rho` exceeds Basel's. The assumptions are in `.attrs["notes"]`.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> table = cb.capital(fit, "corporate", lgd=0.45, seed=1)
    >>> print(table.loc["total", "basel_k"].round(4))
    0.0919
    """
    seed = check_seed(seed)
    level = check_level(level)
    if turnover is not None and np.size(turnover) > 1:
        raise DataError("turnover must be one number. For each loan's, add a column turnover.")
    rules = Rules(
        asset_class, maturity, turnover, framework, large_financial, revolver, maturity_floor
    )
    asked = Year(as_portfolio(portfolio), lgd)
    year = OneYearLoss(asked, Average.of(fit, weights, seed, asked.request), seed, level)
    table, notes = capital_table(year, rules)
    warn(notes)
    return table


def check_capital(year: OneYearLoss, rules: Rules) -> None:
    """Refuse a request that cannot be met."""
    by_class(year.book, rules)
    if year.book.severity.is_assumed:
        raise DataError(NEEDS_LGD)
    for bank in year.models.banks:
        basel_pds(bank)


def capital_table(year: OneYearLoss, rules: Rules) -> tuple[pd.DataFrame, list[str]]:
    """The table of `capital`, and its notes."""
    check_capital(year, rules)
    models = year.models
    book = year.book
    next_year = year.next_year.unexpected_by_bucket(year.level)
    basels = [basel_for(request, rules) for request in models.requests]
    share = book.by_row(book.exposure)
    held = share > 0

    def per_exposure(amounts: np.ndarray) -> np.ndarray:
        rows = book.by_row(amounts)[..., held] / share[held]
        return np.concatenate([rows, amounts.sum(axis=-1, keepdims=True)], axis=-1)

    def with_total(values: np.ndarray) -> np.ndarray:
        return per_exposure(values * book.exposure)

    def summed(by_model: Iterable[np.ndarray]) -> np.ndarray:
        return book.total(book.share * models.mean(by_model))

    def by_formula(level: float) -> np.ndarray:
        return summed(b.lgd * (vasicek_quantile(level, b.pd, b.rho) - b.pd) for b in basels)

    basel_k = summed(each.k for each in basels)
    plain = by_formula(year.level)
    is_single = len(basels) == 1
    missing = np.full_like(plain, np.nan)
    steps = _walk(year, basels[0].lgd, plain) if is_single else dict.fromkeys(STEPS, missing)
    steps["maturity_and_scaling"] = by_formula(LEVEL) - basel_k
    if year.level != LEVEL:
        steps["confidence_level"] = plain - by_formula(LEVEL)
    any_year = year.through_the_cycle
    capital_ttc = missing if any_year is None else any_year.unexpected_by_bucket(year.level)

    pds = [_pd_draws(request.book) for request in models.requests]
    median, upper = models.quantiles(list(map(with_total, pds)), [0.5, 0.95])
    rho = with_total(np.full((1, 1), np.nan) if year.rho is None else year.rho)
    basel_rho = per_exposure(summed(each.rho for each in basels))
    labels = [bucket for bucket, used in zip(book.row_labels, held, strict=True) if used]
    table = pd.DataFrame(
        {
            "exposure": np.r_[share[held], 1],
            "pd": with_total(models.quantiles(pds, [0.5])[0]),
            "margin_of_conservatism": upper / median if min(map(len, pds)) > 1 else np.nan,
            "lgd": per_exposure(summed(each.lgd for each in basels)),
            "basel_pd": per_exposure(summed(each.pd for each in basels)),
            "basel_rho": basel_rho,
            "rho": np.median(rho, axis=0),
            "rho_low": np.quantile(rho, 0.05, axis=0),
            "rho_high": np.quantile(rho, 0.95, axis=0),
            "p_rho_above_basel": np.where(np.isnan(rho), np.nan, rho > basel_rho).mean(axis=0),
            "basel_k": per_exposure(basel_k),
            **{step: per_exposure(steps[step]) for step in STEPS_AT_ANY_LEVEL if step in steps},
            "capital": per_exposure(next_year),
            "capital_ttc": per_exposure(capital_ttc),
        },
        index=pd.Index([*labels, "total (book)" if "total" in labels else "total"], name="bucket"),
    )
    if year.asked.portfolio is not None:
        table = with_amounts(table, book.amount, _AMOUNTS)
    notes = [*year.notes, *(note for each in basels for note in each.notes)]
    for bank in models.banks:
        notes += merged({name: _model_notes(fit) for name, fit in bank.portfolios.items()})
    notes += [] if is_single else [_AVERAGED]
    if year.level != LEVEL:
        notes.insert(
            0, qualifier(f"Our capital is at {level_name(year.level)}, and Basel's K at 99.9%.")
        )
    table.attrs |= note_attrs(notes) | ({} if book.own_pds is None else {"own_pds": True})
    return table, notes


def with_amounts(table: pd.DataFrame, total: float, names: Iterable[str]) -> pd.DataFrame:
    """With each row's exposure and these figures in money, and its risk-weighted assets."""
    exposure = total * table["exposure"]
    amounts = {f"{name}_amount": exposure * table[name] for name in names if name in table}
    rwa = {"rwa": 12.5 * exposure * table["basel_k"]} if "basel_k" in table else {}
    return table.assign(exposure_amount=exposure, **amounts, **rwa)


def _pd_draws(book: Book) -> np.ndarray:
    """The long-run PD for one year, or the history's mean if a model has none."""
    pds = book.bank.yearly_pd
    return basel_pds(book.origin)[0][None, book.template] if pds is None else pds


def _model_notes(fit: FittedModel) -> list[str]:
    notes: list[str] = []
    unit = fit.calendar.unit
    if fit.long_run_draws(fit.draws) is None:
        notes.append(
            "This model has no long run, so all that its dynamics change "
            "counts as the state of the cycle."
        )
    elif fit.asset_correlation is None:
        notes.append(
            "This model has no asset correlation. So the step estimated_rho is the whole move from "
            "Basel's formula to this model's long run, at its posterior medians."
        )
    elif fit.long_run_pd is not None and fit.calendar.compounds:
        notes.append(
            f"The PD is compounded from {unit}s to one year, and rho is its yearly equivalent: "
            "that of the Vasicek distribution with the mean and variance of a year's rate."
        )
    if not fit.calendar.is_yearly:
        text = (
            f"This capital rests on a model of {unit}s, which on real histories has often been too "
            "low for a year. Set it beside CycleFactor's on yearly(data)."
        )
        notes.append(warning("short-periods", text))
    return notes


def _walk(year: OneYearLoss, basel_lgd: np.ndarray, start: np.ndarray) -> dict[str, np.ndarray]:
    """Change one assumption at a time, and give each step by bucket.

    The cycle comes before uncertainty. Under a persistent factor the long run is far less certain
    than next year, so the other order gives two huge steps that cancel.
    """
    (request,) = year.models.requests
    book = request.book
    constant = request.with_book(replace(book, severity=Constant(basel_lgd), finite=False))
    route = {}
    if any_year := long_run(book):
        point = any_year.projection.plug_in()
        simpler = point.simplified()
        views = map(constant.along, [*simpler.values(), point])
        route = dict(zip(["estimated_rho", *simpler], views, strict=True))
    route["state_of_cycle"] = constant.along(request.projection.plug_in())
    route["parameter_uncertainty"] = constant
    if book.severity.moves:
        route["correlated_lgd"] = request.with_book(book.infinitely_fine())
    if book.finite:
        route["concentration"] = request

    steps = dict.fromkeys(STEPS, np.zeros_like(start))
    for name, changed in route.items():
        is_last = name == list(route)[-1]
        loss = year.next_year if is_last else Distribution.of(Average.of_one(changed), year.seed)
        reached = loss.unexpected_by_bucket(year.level)
        steps[name] = reached - start
        start = reached
    return steps
