"""Each portfolio of a combined fit on its own, beside its part of the bank's capital."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from creditbayes.inference.bank import Bank
from creditbayes.notes import warning
from creditbayes.risk.book.book import Book, Loans, Portfolio
from creditbayes.risk.book.severity import BetaLGD, LgdSource
from creditbayes.risk.capital import with_amounts
from creditbayes.risk.tail.distribution import Distribution
from creditbayes.risk.tail.one_year import OneYearLoss, Year, remedy

_FIGURES = ("expected_loss", "stand_alone", "contribution", "stand_alone_ttc", "contribution_ttc")
_ERRORS = ("contribution_mcse", "contribution_ttc_mcse")
_ROUGH = 0.02  # Of the bank's capital.


def alone(bank: OneYearLoss) -> dict[str, OneYearLoss]:
    """Each portfolio in which there is an exposure, with its part of the loans and LGDs."""
    book = bank.book
    found = {}
    for name, fit, is_own, grade in book.portfolios():
        if not book.share[is_own].any():
            continue
        labels = np.array(fit.buckets, object)[grade]
        portfolio: Portfolio
        if book.loans is None:
            portfolio = pd.Series(book.share[is_own]).groupby(labels).sum().to_dict()
        else:
            loans = book.loans[is_own].drop(columns="sector", errors="ignore")
            portfolio = Loans(loans.assign(bucket=labels) if book.own_pds is None else loans)
        asked = Year(portfolio, _own_lgd(book, bank.asked.lgd, is_own, labels))
        found[name] = OneYearLoss.of(asked, Bank.of(fit), bank.seed, bank.level)
    return found


def _own_lgd(book: Book, lgd: LgdSource, is_own: np.ndarray, labels: np.ndarray) -> LgdSource:
    """What the bank's book has for these positions, as an argument for their own fit."""
    mean = lgd.mean if isinstance(lgd, BetaLGD) else lgd
    is_the_loans = book.column("lgd", None) is not None
    if mean is None and (is_the_loans or book.severity.moves or book.severity.is_assumed):
        return lgd
    values = np.broadcast_to(book.severity.mean(np.nan), len(is_own))[is_own]
    means = values[0] if np.ptp(values) == 0 else dict(zip(labels, values.tolist(), strict=True))
    return replace(lgd, mean=means) if isinstance(lgd, BetaLGD) else means


def portfolio_table(
    bank: OneYearLoss, alone: Mapping[str, OneYearLoss], capital: pd.DataFrame | None
) -> pd.DataFrame:
    """A row for each portfolio, and `total`. Figures are fractions of the row's own exposure."""
    book = bank.book

    def by_portfolio(by_bucket: np.ndarray) -> pd.Series:
        return pd.Series(book.by_portfolio(by_bucket), list(book.bank.columns))[list(alone)]

    def unexpected(loss: Distribution | None) -> np.ndarray:
        missing = np.full(len(book.exposure), np.nan)
        return missing if loss is None else loss.unexpected_by_bucket(bank.level)

    exposure = by_portfolio(book.exposure)
    columns = {
        "exposure": exposure,
        "expected_loss": by_portfolio(bank.next_year.by_bucket(bank.next_year.weight)),
    }
    for suffix, when in {"": "next_year", "_ttc": "through_the_cycle"}.items():
        own = [unexpected(getattr(year, when)).sum() for year in alone.values()]
        columns[f"stand_alone{suffix}"] = exposure * own
        columns[f"contribution{suffix}"] = by_portfolio(unexpected(getattr(bank, when)))
    if capital is not None:
        rows = capital.iloc[:-1]
        sector_of = dict(zip(book.rows, book.sectors(), strict=True))
        columns["basel_k"] = (rows["basel_k"] * rows["exposure"]).groupby(sector_of).sum()
    table = pd.DataFrame(columns, pd.Index(list(alone), name="portfolio"))
    table.loc["total (bank)" if "total" in alone else "total"] = table.sum(skipna=False)
    table.iloc[:, 1:] = table.iloc[:, 1:].div(table["exposure"], axis=0)
    if bank.asked.portfolio is not None:
        table = with_amounts(table, book.amount, [*_FIGURES, "basel_k"])
    rows = [*map(list(book.bank.columns).index, alone), -1]
    for name, loss in zip(_ERRORS, (bank.next_year, bank.through_the_cycle), strict=True):
        errors = loss.portfolio_errors(bank.level)[rows] if loss else np.nan
        table[name] = errors / table["exposure"]
    return table


def rough_contributions(bank: OneYearLoss) -> list[str]:
    """A warning wherever the Monte Carlo error blurs how the capital is shared out."""
    said: list[str] = []
    for when, loss in bank.losses.items():
        if (capital := loss.quantile(bank.level) - loss.mean()) <= 0:
            continue
        errors = loss.portfolio_errors(bank.level)[:-1]
        worst = int(np.argmax(errors))
        share = errors[worst] / capital
        if share > _ROUGH:
            of_paths = loss.portfolio_errors(bank.level, posterior=False)[worst] / errors[worst]
            text = (
                f"The contribution of {list(bank.book.bank.columns)[worst]} {when} has a Monte "
                f"Carlo error of {share:.1%} of the bank's capital, and {_ROUGH:.0%} is the aim."
            )
            said.append(warning("rough-contribution", f"{text} {remedy(share / _ROUGH, of_paths)}"))
    return said


def correlation_table(fit: Bank) -> pd.DataFrame:
    """Each pair's median correlation and 90% interval: of the shocks, and through the cycle."""
    assert fit.copula
    names = np.array(list(fit.portfolios))
    one, other = np.triu_indices(len(names), 1)
    columns: dict[str, np.ndarray] = {}
    for key, name in {
        "correlation": "correlation",
        "long_run_correlation": "correlation_ttc",
    }.items():
        points = np.quantile(fit.copula.draws[key][:, one, other], [0.5, 0.05, 0.95], axis=0)
        columns |= dict(zip([name, f"{name}_low", f"{name}_high"], points, strict=True))
    index = pd.MultiIndex.from_arrays([names[one], names[other]], names=["portfolio", "other"])
    return pd.DataFrame(columns, index)
