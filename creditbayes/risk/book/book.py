"""A portfolio and its LGD, checked against a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from creditbayes.data import raising, read_portfolio
from creditbayes.data.dataset import has_bucket_rates, is_counted
from creditbayes.data.files.sources import Tabular
from creditbayes.data.loans.reporting import from_number
from creditbayes.data.portfolio import at_default
from creditbayes.data.wording import counted, listed
from creditbayes.errors import DataError
from creditbayes.inference.bank import Bank
from creditbayes.models.preparation import history_means
from creditbayes.notes import notes_in, qualifier, warning
from creditbayes.numerics.labels import as_mapping
from creditbayes.projection.paths import PathBlock
from creditbayes.risk.book import own_pds
from creditbayes.risk.book.names import aliases, by_name
from creditbayes.risk.book.placement import Placement, by_grade, positions_in
from creditbayes.risk.book.severity import (
    BetaLGD,
    ByBucket,
    Constant,
    LgdSource,
    Modelled,
    Severity,
    Tasche,
    lgd_by_bucket,
)


@dataclass(frozen=True)
class Loans:
    """A table that `read_portfolio` has read, and that needs no second reading."""

    table: pd.DataFrame


type Portfolio = Loans | dict[Any, float] | None
type PortfolioSource = Portfolio | Mapping[Any, Any] | pd.Series | Tabular


def as_portfolio(source: PortfolioSource) -> Portfolio:
    """The `portfolio` argument of the public functions, read once for every fit."""
    if source is None or isinstance(source, Loans):
        return source
    source = as_mapping("portfolio", source)
    if isinstance(source, Mapping) and not any(np.ndim(value) for value in source.values()):
        return dict(source)
    return as_loans(source)


def as_loans(source: PortfolioSource) -> Loans:
    """The same where it must be a table of loans."""
    with raising.through("read_portfolio"):
        return source if isinstance(source, Loans) else Loans(read_portfolio(source))


@dataclass(frozen=True, kw_only=True)
class Book(Placement):
    """Positions: one for each loan, or for each bucket if there is no table of `loans`.

    `share` is each one's fraction of the whole `amount`. Unless the book is `finite`, each is
    spread over infinitely many borrowers.
    """

    share: np.ndarray
    amount: float
    severity: Severity
    loans: pd.DataFrame | None
    finite: bool = False

    @property
    def as_of(self) -> np.datetime64 | None:
        """The loans' reporting date."""
        dates = self.column("as_of", None)
        return None if dates is None else from_number(dates[0])

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum of a value over each bucket's positions."""
        return np.bincount(self.bucket, values, len(self.template))

    @cached_property
    def exposure(self) -> np.ndarray:
        """Each bucket's share."""
        return self.total(self.share)

    @cached_property
    def at_risk(self) -> np.ndarray:
        """Each position's loss on default, before any LGD that moves with the cycle."""
        return self.share * self.severity.fixed

    @cached_property
    def pool(self) -> np.ndarray:
        """Each position's pool: those in one share their bucket and the moving part of the LGD."""
        return self.severity.levels[1] * len(self.template) + self.bucket

    @property
    def pool_bucket(self) -> np.ndarray:
        """Each pool's bucket."""
        return np.tile(np.arange(len(self.template)), self.severity.levels[0])

    @cached_property
    def at_risk_by_pool(self) -> np.ndarray:
        return np.bincount(self.pool, self.at_risk, len(self.pool_bucket))

    def over_pools(self, values: np.ndarray) -> np.ndarray:
        """Values by pool along the last axis, added up for each bucket."""
        if self.severity.levels[0] == 1:
            return values
        return values.reshape(*values.shape[:-1], -1, len(self.template)).sum(axis=-2)

    def loss_on_default(self, block: PathBlock) -> np.ndarray:
        """Each bucket's loss if all of it defaulted, along each path."""
        return self.over_pools(self.severity.along(block)[0] * self.at_risk_by_pool)

    def by_portfolio(self, values: np.ndarray) -> np.ndarray:
        """Values by bucket along the last axis, added up for each portfolio."""
        return np.stack([values[..., own].sum(axis=-1) for own in self.bank.columns.values()], -1)

    @property
    def has_shared_borrowers(self) -> bool:
        """Whether one borrower's default can strike several portfolios."""
        if not self.finite or (borrowers := self.column("borrower", None)) is None:
            return False
        counts = (len(pd.unique(borrowers[is_own])) for _, _, is_own, _ in self.portfolios())
        return sum(counts) > len(pd.unique(borrowers))

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Values by bucket along the last axis, added up for each of `row_labels`."""
        return values @ (np.array(self.rows)[:, None] == np.array(self.row_labels))

    def sectors(self) -> np.ndarray:
        """Each bucket's sector, as the fit has it."""
        if (sectors := self.origin_sectors) is None:
            raise DataError(
                "The fit has no sectors. Give the loans a column 'sector', or use SectorFactor."
            )
        return np.array(sectors)[self.template]

    @property
    def parts(self) -> np.ndarray:
        """Each bucket's portfolio or sector, or "all" if the fit has none."""
        return np.full(len(self.template), "all") if self.origin_sectors is None else self.sectors()

    def column[T](self, name: str, otherwise: T) -> np.ndarray | T:
        """A column of the table of loans, or `otherwise` if there is none."""
        if self.loans is None or name not in self.loans:
            return otherwise
        return self.loans[name].to_numpy()

    def infinitely_fine(self) -> Self:
        """The same exposures, spread over infinitely many borrowers."""
        return replace(self, finite=False) if self.finite else self

    def performing(self) -> Self:
        """The same with a warning about any loans in default, for a figure that ignores stages."""
        shares = self.share[self.column("stage", np.ones(len(self.share))) == 3]
        text = (
            f"Stage 3 holds {counted(len(shares), 'loan')}, with {shares.sum():.1%} of the "
            "exposure. Such loans have defaulted already, but count here as performing. Remove "
            "them, and hold their capital apart."
        )
        return replace(self, notes=(*self.notes, warning("stage-3", text))) if len(shares) else self

    def loan_by_loan(self) -> Self:
        """The same with each borrower's own default, if there is a table of loans."""
        if self.loans is None:
            return self
        owners = ""
        if "borrower" in self.loans:
            owners = f" of {self.loans['borrower'].nunique():,} borrowers"
        note = f"The portfolio has {len(self.loans):,} loans{owners}, so name concentration counts."
        if owners:
            note += " A borrower's loans share one idiosyncratic draw, and each keeps its own PD."
        return replace(self, finite=True, notes=(note, *self.performing().notes, *self._summary()))

    def _summary(self) -> list[str]:
        """A warning if the table has one row for each grade, and nothing that names a loan."""
        assert self.loans is not None
        has_ids = self.loans.index.name == "loan_id" or "borrower" in self.loans
        is_one_for_each = np.bincount(self.bucket).max() == 1 < len(self.bucket)
        if has_ids or self.own_pds is not None or not is_one_for_each:
            return []
        text = (
            f"The portfolio has one row for each of {len(self.bucket)} grades, and each is read "
            "as a single loan. That gives a far higher 99.9% loss than a pool has. For pools, give "
            "the portfolio as {bucket: exposure}. For single loans, add a column loan_id."
        )
        return [warning("one-row-per-grade", text)]


def make_book(
    bank: Bank,
    portfolio: Portfolio,
    lgd: LgdSource,
    *,
    lgd_from_history: bool = False,
    staged: bool = False,
    use_loan_pd: bool = False,
    migrates: bool = False,
) -> Book:
    """It is infinitely granular. With `lgd_from_history`, that LGD is preferred to one of 1.

    If it is `staged`, loans in stage 3 have defaulted. If it `migrates`, they may change grade.
    """
    loans = None
    if portfolio is None:
        exposure, note = _last_obligors(bank)
        placed = Placement.plain(bank, np.arange(len(exposure)), note)
    elif isinstance(portfolio, Loans):
        loans = portfolio.table
        exposure = at_default(loans)
        placed = _placed(bank, loans, staged, use_loan_pd, migrates)
        placed = replace(placed, notes=(*notes_in(loans.attrs), *placed.notes))
    else:
        exposure = _exposures(portfolio)
        known = aliases(bank)
        labels = pd.Series([known.get(str(key), str(key)) for key in portfolio], dtype=object)
        note = "The portfolio is infinitely granular, with the given exposure in each bucket."
        placed = Placement.plain(bank, positions_in(bank.buckets, labels), note)
    if not (amount := exposure.sum()) > 0:
        raise DataError("The portfolio has no exposure. Give at least one positive amount.")

    share = exposure / amount
    book = Book(**vars(placed), share=share, amount=amount, severity=Modelled(), loans=loans)
    severity, source = _severity(book, lgd, lgd_from_history)
    notes = [*placed.notes, qualifier(f"The LGD is {source}.")]
    if loans is not None and "pd" in loans and placed.own_pds is None:
        lost = np.where(book.column("stage", 1) == 3, 0, severity.mean(1.0))
        notes += own_pds.unused_pds(placed, loans["pd"].to_numpy(), share, lost)
    return replace(book, severity=severity, notes=tuple(notes))


def each_bucket(bank: Bank) -> Book:
    """The same exposure in each, all of which a default loses."""
    return replace(make_book(bank, dict.fromkeys(bank.buckets, 1.0), 1.0), notes=())


def _placed(
    bank: Bank, loans: pd.DataFrame, staged: bool, use_loan_pd: bool, migrates: bool
) -> Placement:
    if "pd" in loans and "bucket" not in loans and (placed := own_pds.without_grades(bank, loans)):
        if migrates:
            raise DataError(
                "Transitions are between grades. Give the loans a column 'bucket', and keep their "
                "own PDs with use_loan_pd=True."
            )
        return placed
    is_defaulted = np.broadcast_to(loans.get("stage", 1) == 3, len(loans)) & staged
    placed = by_grade(bank, loans, is_defaulted)
    if not use_loan_pd:
        return placed
    return own_pds.with_grades(placed, loans, is_defaulted, migrates=migrates)


def usual_lgd(bank: Bank) -> np.ndarray:
    """By bucket, the mean LGD of its history, weighted by defaults; NaN if that has none."""
    fits = bank.portfolios.values()
    means = [history_means(fit.data)[1] if "lgd" in fit.data else np.nan for fit in fits]
    return np.repeat(means, [len(fit.buckets) for fit in fits])


def _severity(book: Book, lgd: LgdSource, from_history: bool) -> tuple[Severity, str]:
    """The first LGD that there is, and where it came from."""
    origin = book.origin
    own = book.column("lgd", None)
    unused = "; the model's LGD is not used" if origin.has_lgd else ""
    mean = lgd.mean if isinstance(lgd, BetaLGD) else lgd
    if isinstance(lgd, BetaLGD) and mean is None:
        if own is None:
            raise DataError("BetaLGD() needs a mean, or loans with a column 'lgd'. Give one.")
        around = Tasche.around(own.astype(float), book.share, len(book.template), lgd.v)
        return around, f"Tasche's Beta, with each loan's own as its mean{unused}"
    if mean is not None:
        means = _given_lgds(book, mean)
        book.check_stand_ins(means)
        values = means[book.grade]
        size = f"{values[0]:.4g}" if np.ptp(values) == 0 else "given by bucket"
        size += ("" if own is None else ", in place of the loans' own") + unused
        if isinstance(lgd, BetaLGD):
            severity = Tasche(means[None, book.template], values, 0, lgd.v)
            return severity, f"Tasche's Beta, with its mean {size}"
        return Constant(values), f"constant, {size}"
    if own is not None:
        return Constant(own.astype(float)), f"each loan's own, and constant{unused}"
    if origin.has_lgd:
        sizes = [len(fit.buckets) for fit in origin.portfolios.values()]
        book.check_stand_ins(np.repeat(range(len(sizes)), sizes))
        return Modelled(), "the model's own, and moves with the cycle"
    means = usual_lgd(origin) if from_history else np.full(len(origin.buckets), np.nan)
    values = means[book.grade]
    modelled = [name for name, fit in origin.portfolios.items() if fit.model.has_lgd]
    if np.isnan(values).any() and (modelled or not np.isnan(values).all()):
        raise DataError(
            "Some of the portfolios have an LGD of their own, and some have none. Give lgd for "
            "each, as {portfolio: lgd}, or a column 'lgd' in the table of loans."
        )
    if np.isnan(values).any():
        return Constant(1.0, True), "1 because none was given, so this is a default rate"
    book.check_stand_ins(means)
    size = f"{values[0]:.4g}" if np.ptp(values) == 0 else "by portfolio"
    unused = f"; the modelled LGD of {listed(modelled)} is not used" if modelled else ""
    return Constant(values), f"constant, {size}: the history's mean, weighted by defaults{unused}"


def _given_lgds(book: Book, lgd: ByBucket) -> np.ndarray:
    """For each of the origin's buckets."""
    in_order = book.loans is not None or np.array_equal(book.bucket, book.template)
    if isinstance(lgd, list | tuple | np.ndarray) and not in_order:
        raise DataError("A list of LGDs could follow either order. Give {bucket: lgd} instead.")
    sectors = book.origin_sectors
    lgd = as_mapping("lgd", lgd, {*book.names, *(sectors or []), *aliases(book.origin)})
    if isinstance(lgd, Mapping):
        lgd = by_name(lgd, book.origin, book.names, sectors)
    held = book.by_row(book.exposure) > 0
    return lgd_by_bucket(lgd, book.row_labels, held)[pd.factorize(np.array(book.names))[0]]


def _exposures(portfolio: Mapping[Any, Any]) -> np.ndarray:
    for bucket, value in portfolio.items():
        if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
            raise DataError(
                f"The exposure of {bucket!r} is {value!r}. Give an amount of 0 or more."
            )
    return np.array(list(portfolio.values()), dtype=float)


def _last_obligors(fit: Bank) -> tuple[np.ndarray, str]:
    buckets = fit.buckets
    if len(buckets) == 1:
        return np.ones(1), "The portfolio is infinitely granular."
    if has_bucket_rates(fit.data):
        note = "No portfolio was given, so there is an equal exposure in each bucket."
        return np.ones(len(buckets)), qualifier(note)
    if not is_counted(fit.data):
        raise DataError(
            "This fit holds no data, so it has no obligors to weight its buckets by. Give a "
            f"portfolio, such as {{{buckets[0]!r}: 100, {buckets[1]!r}: 50}}."
        )
    last = np.nan_to_num(fit.data["obligors"].values[-1])
    period = fit.data["period"].values[-1]
    note = f"The portfolio is infinitely granular, weighted by the obligors of {period}."
    if fit.is_combined:
        note = qualifier(f"{note} So a loan counts the same in every portfolio.")
    if not last.all():
        note = warning(
            "empty-buckets",
            f"{note} That leaves out {listed(np.array(buckets)[last == 0])}, with no count then, "
            "so the loss may be far from the whole portfolio's. To include every bucket, give a "
            "portfolio of exposures by bucket.",
        )
    return last, note
