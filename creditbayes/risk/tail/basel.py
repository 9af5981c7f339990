"""Basel's K for a book. Its inputs belong to the data, so every model gets the same figure."""

from typing import NamedTuple

import numpy as np

from creditbayes.inference.bank import Bank
from creditbayes.inference.result import FittedModel
from creditbayes.models.preparation import history_means
from creditbayes.notes import warning
from creditbayes.numerics.labels import aligned
from creditbayes.projection.shocks import Sobol, evenly
from creditbayes.risk.book.book import Book, usual_lgd
from creditbayes.risk.request import Request
from creditbayes.risk.tail.rules import Rules, by_class

ON_STOCK = warning(
    "stock-rates",
    "These rates are a stock of delinquent loans, and stand in here for a one-year PD. Loans that "
    "default and are written off or cured within the year are not in it, so both our capital and "
    "Basel's may be far too low; long workouts make them too high. Use new defaults if you can.",
)


class Basel(NamedTuple):
    """Basel's inputs and result for each of a book's positions."""

    pd: np.ndarray
    lgd: np.ndarray
    rho: np.ndarray
    k: np.ndarray
    notes: list[str]


def basel_pds(bank: Bank) -> tuple[np.ndarray, str]:
    """Each bucket's PD before the floor, and a note on where it came from."""
    bank.calendar.check_year()
    pds, notes = zip(*map(_portfolio_pds, bank.portfolios.values()), strict=True)
    return bank.side_by_side(pds) * np.ones(len(bank.buckets)), " ".join(dict.fromkeys(notes))


def _portfolio_pds(fit: FittedModel) -> tuple[np.ndarray, str]:
    own = None if fit.data.data_vars else Bank.of(fit).yearly_pd
    if own is not None:
        return np.median(own, axis=0), "The fit has no history, so Basel's PD is the fit's own."
    fit.require_data("Basel's long-run PD under this model")
    note = "Basel's PD is the mean of the history's one-year default rates, with Basel's floor."
    return history_means(fit.data)[0], note


def basel_for(request: Request, rules: Rules) -> Basel:
    """Basel's figures for the book of a request for one year."""
    book = request.book
    if book.own_pds is not None:
        pds = book.own_pds
        note = "Basel's PD is each loan's own, with Basel's floor."
    else:
        by_bucket, note = basel_pds(book.origin)
        pds = by_bucket[book.grade]
    lgds, on_lgd = _lgds(request)
    downturn = "Basel asks for a downturn LGD. If this one is an average, its K is too low."
    maturity = _maturity(book, rules)
    classes, on_classes = by_class(book, rules)
    notes = [note, *on_lgd, downturn, *on_classes]
    if np.ndim(maturity):
        notes.append("Each loan has its own maturity.")
    floored, rho, k = np.empty((3, len(pds)))
    for rows, own in classes:
        years = np.broadcast_to(maturity, len(pds))[rows]
        floored[rows] = own.floored(pds[rows])
        rho[rows] = own.rho(pds[rows])
        k[rows] = own.k(pds[rows], lgds[rows], years)
        notes += own.notes(years)
    return Basel(floored, lgds, rho, k, notes)


def _maturity(book: Book, rules: Rules) -> np.ndarray | float:
    """One for all, or one for each position."""
    if book.loans is None:
        return aligned("maturity", rules.maturity, {"bucket": np.array(book.rows)[book.bucket]})
    if "maturity" in book.loans:
        return book.loans["maturity"].to_numpy()
    return aligned("maturity", rules.maturity, {"loan": book.loans.index})


def _lgds(request: Request) -> tuple[np.ndarray, list[str]]:
    """Each position's LGD, with a note where ours is the model's own."""
    book = request.book
    lgds = np.broadcast_to(book.severity.mean(np.nan), len(book.share))
    if not np.isnan(lgds[0]):
        return lgds, []
    means = usual_lgd(book.origin)[book.template]
    source = "the history's, by defaults"
    if np.isnan(means).any():
        shocks = Sobol(evenly(request.projection.draw_count, 256), 32, seed=0)
        run = request.run(shocks, lambda block: book.severity.along(block)[0].mean((0, 1, 2)))
        means = np.mean(run.results, axis=0) * np.ones(len(means))
        source = "the model's mean next year"
    size = f"{means[0]:.4g}" if np.ptp(means) == 0 else "by bucket"
    return means[book.bucket], [f"Basel's LGD is {size}: {source}."]
