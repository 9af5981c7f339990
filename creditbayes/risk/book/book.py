"""A portfolio and its LGD, checked against a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from creditbayes.data import doubts, read_portfolio
from creditbayes.data.dataset import has_bucket_rates, is_counted
from creditbayes.data.files.sources import Tabular
from creditbayes.data.portfolio import at_default
from creditbayes.data.wording import counted, listed
from creditbayes.errors import DataError, condition, doubt, input_doubt, notes_in
from creditbayes.inference.result import FittedModel
from creditbayes.models.combined import Combined
from creditbayes.models.preparation import history_means
from creditbayes.numerics.labels import as_mapping
from creditbayes.projection.paths import PathBlock
from creditbayes.risk.book.names import aliases, by_bucket
from creditbayes.risk.book.placement import OwnPDs, Placement, place, positions_in, unused_pds
from creditbayes.risk.book.severity import (
    BetaLGD,
    ByBucket,
    Constant,
    LgdSource,
    Modelled,
    Severity,
    Tasche,
    Value,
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
    with doubts.through("read_portfolio"):
        return source if isinstance(source, Loans) else Loans(read_portfolio(source))


@dataclass(frozen=True)
class Book:
    """Positions: one for each loan, or for each bucket if there is no table of `loans`.

    `fit` is the one to forecast with, and `bucket` is each position's place among its buckets.
    `share` is its fraction of the whole `amount`. Unless it is `finite`, each position is spread
    over infinitely many borrowers.
    """

    fit: FittedModel
    bucket: np.ndarray
    share: np.ndarray
    severity: Severity
    loans: pd.DataFrame | None
    own_pds: OwnPDs | None
    notes: tuple[str, ...]
    amount: float
    finite: bool = False

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum of a value over each bucket's positions."""
        return np.bincount(self.bucket, values, len(self.fit.buckets))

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
        return self.severity.levels[1] * len(self.fit.buckets) + self.bucket

    @property
    def pool_bucket(self) -> np.ndarray:
        """Each pool's bucket."""
        return np.tile(np.arange(len(self.fit.buckets)), self.severity.levels[0])

    @cached_property
    def at_risk_by_pool(self) -> np.ndarray:
        return np.bincount(self.pool, self.at_risk, len(self.pool_bucket))

    def over_pools(self, values: np.ndarray) -> np.ndarray:
        """Values by pool along the last axis, added up for each bucket."""
        if self.severity.levels[0] == 1:
            return values
        return values.reshape(*values.shape[:-1], -1, len(self.fit.buckets)).sum(axis=-2)

    def loss_on_default(self, block: PathBlock) -> np.ndarray:
        """Each bucket's loss if all of it defaulted, along each path."""
        return self.over_pools(self.severity.along(block)[0] * self.at_risk_by_pool)

    @property
    def rows(self) -> list[str]:
        """What each bucket is reported as."""
        return self.own_pds.rows if self.own_pds else self.fit.buckets

    @property
    def row_labels(self) -> list[str]:
        """Each of those once."""
        return list(dict.fromkeys(self.rows))

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Values by bucket along the last axis, added up for each of `row_labels`."""
        return values @ (np.array(self.rows)[:, None] == np.array(self.row_labels))

    def sectors(self) -> np.ndarray:
        """Each bucket's sector, as the fit has it."""
        sectors = self.fit.model.sectors_of(self.fit.data)
        if sectors is None or (self.own_pds and self.row_labels == ["all"]):
            raise DataError(
                "The fit has no sectors. Give the loans a column 'sector', or use SectorFactor."
            )
        return np.array(self.rows if self.own_pds else sectors)

    def column[T](self, name: str, otherwise: T) -> np.ndarray | T:
        """A column of the table of loans, or `otherwise` if there is none."""
        if self.loans is None or name not in self.loans:
            return otherwise
        return self.loans[name].to_numpy()

    def infinitely_fine(self) -> Self:
        """The same exposures, spread over infinitely many borrowers."""
        return replace(self, finite=False) if self.finite else self

    def performing(self) -> Self:
        """The same with a doubt about any loans in default, for a figure that ignores stages."""
        shares = self.share[self.column("stage", np.ones(len(self.share))) == 3]
        text = (
            f"Stage 3 holds {counted(len(shares), 'loan')}, with {shares.sum():.1%} of the "
            "exposure. Such loans have defaulted already, but count here as performing. Remove "
            "them, and hold their capital apart."
        )
        return replace(self, notes=(*self.notes, doubt(text))) if len(shares) else self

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
        """A doubt if the table has one row for each grade, and nothing that names a loan."""
        assert self.loans is not None
        has_ids = self.loans.index.name == "loan_id" or "borrower" in self.loans
        if has_ids or self.own_pds or not np.bincount(self.bucket).max() == 1 < len(self.bucket):
            return []
        text = (
            f"The portfolio has one row for each of {len(self.bucket)} grades, and each is read "
            "as a single loan. That gives a far higher 99.9% loss than a pool has. For pools, give "
            "the portfolio as {bucket: exposure}. For single loans, add a column loan_id."
        )
        return [input_doubt(text)]


def make_book(
    fit: FittedModel,
    portfolio: Portfolio,
    lgd: LgdSource,
    *,
    lgd_from_history: bool = False,
    shifted: bool = False,
) -> Book:
    """It is infinitely granular. With `lgd_from_history`, that LGD is preferred to one of 1.

    With `shifted`, the caller will move each grade's PD to the loan's own.
    """
    loans = None
    if portfolio is None:
        exposure, note = _last_obligors(fit)
        placed = Placement(fit, np.arange(len(exposure)), [note])
    elif isinstance(portfolio, Loans):
        loans = portfolio.table
        exposure = at_default(loans)
        placed = place(fit, loans)
        placed.notes[:0] = notes_in(loans.attrs)
    else:
        exposure = _exposures(portfolio)
        known = aliases(fit)
        labels = pd.Series([known.get(str(key), str(key)) for key in portfolio], dtype=object)
        bucket = positions_in(fit.buckets, labels)
        note = "The portfolio is infinitely granular, with the given exposure in each bucket."
        placed = Placement(fit, bucket, [note])
    if not exposure.sum() > 0:
        raise DataError("The portfolio has no exposure. Give at least one positive amount.")

    share = exposure / exposure.sum()
    book = Book(
        placed.fit, placed.bucket, share, Modelled(), loans, placed.own_pds, (), exposure.sum()
    )
    severity, source = _severity(book, lgd, usual_lgd(placed.fit) if lgd_from_history else np.nan)
    notes = [*placed.notes, condition(f"The LGD is {source}.")]
    if shifted and not placed.own_pds:
        notes.append("Each loan follows its grade's curve, shifted to its own PD.")
    elif loans is not None and "pd" in loans and not placed.own_pds:
        at_risk = share * (book.column("stage", 1) != 3) * severity.mean(1.0)
        notes += unused_pds(fit, loans, placed.bucket, at_risk)
    return replace(book, severity=severity, notes=tuple(notes))


def usual_lgd(fit: FittedModel) -> np.ndarray:
    """By bucket, the mean LGD of its history, weighted by defaults; NaN if that has none."""
    histories = [(fit.data, len(fit.buckets))]
    if isinstance(fit.model, Combined):
        histories = [(member.data, member.buckets) for member in fit.model.members]
    means = [history_means(data)[1] if "lgd" in data else np.nan for data, _ in histories]
    return np.repeat(means, [size for _, size in histories])


def _severity(book: Book, lgd: LgdSource, usual: Value) -> tuple[Severity, str]:
    """The first LGD that there is, and where it came from."""
    own = book.column("lgd", None)
    unused = "; the model's LGD is not used" if book.fit.model.has_lgd else ""
    mean = lgd.mean if isinstance(lgd, BetaLGD) else lgd
    if isinstance(lgd, BetaLGD) and mean is None:
        if own is None:
            raise DataError("BetaLGD() needs a mean, or loans with a column 'lgd'. Give one.")
        around = Tasche.around(own.astype(float), book.share, len(book.fit.buckets), lgd.v)
        return around, f"Tasche's Beta, with each loan's own as its mean{unused}"
    if mean is not None:
        means = _given_lgds(book, mean)
        values = means[book.bucket]
        size = f"{values[0]:.4g}" if np.ptp(values) == 0 else "given by bucket"
        size += ("" if own is None else ", in place of the loans' own") + unused
        if isinstance(lgd, BetaLGD):
            severity = Tasche(means[None], values, 0, 1.0, lgd.v)
            return severity, f"Tasche's Beta, with its mean {size}"
        return Constant(values), f"constant, {size}"
    if own is not None:
        return Constant(own.astype(float)), f"each loan's own, and constant{unused}"
    if book.fit.model.has_lgd:
        return Modelled(), "the model's own, and moves with the cycle"
    values = np.broadcast_to(usual, len(book.fit.buckets))[book.bucket]
    modelled = [name for name, own in book.fit.portfolios.items() if own.model.has_lgd]
    if np.isnan(values).any() and (modelled or not np.isnan(values).all()):
        raise DataError(
            "Some of the portfolios have an LGD of their own, and some have none. Give lgd for "
            "each, as {portfolio: lgd}, or a column 'lgd' in the table of loans."
        )
    if np.isnan(values).any():
        return Constant(1.0, True), "1 because none was given, so this is a default rate"
    size = f"{values[0]:.4g}" if np.ptp(values) == 0 else "by portfolio"
    unused = f"; the modelled LGD of {listed(modelled)} is not used" if modelled else ""
    return Constant(values), f"constant, {size}: the history's mean, weighted by defaults{unused}"


def _given_lgds(book: Book, lgd: ByBucket) -> np.ndarray:
    in_order = book.loans is not None or np.array_equal(book.bucket, np.arange(len(book.rows)))
    if isinstance(lgd, list | tuple | np.ndarray) and not in_order:
        raise DataError("A list of LGDs could follow either order. Give {bucket: lgd} instead.")
    sectors = book.fit.model.sectors_of(book.fit.data) or []
    lgd = as_mapping("lgd", lgd, {*book.rows, *sectors, *aliases(book.fit)})
    if isinstance(lgd, Mapping):
        lgd = by_bucket(lgd, book.fit)
    by_row = lgd_by_bucket(lgd, book.row_labels, book.by_row(book.exposure) > 0)
    return by_row[pd.factorize(np.array(book.rows))[0]]


def _exposures(portfolio: Mapping[Any, Any]) -> np.ndarray:
    for bucket, value in portfolio.items():
        if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
            raise DataError(
                f"The exposure of {bucket!r} is {value!r}. Give an amount of 0 or more."
            )
    return np.array(list(portfolio.values()), dtype=float)


def _last_obligors(fit: FittedModel) -> tuple[np.ndarray, str]:
    buckets = fit.buckets
    if len(buckets) == 1:
        return np.ones(1), "The portfolio is infinitely granular."
    if has_bucket_rates(fit.data):
        note = "No portfolio was given, so there is an equal exposure in each bucket."
        return np.ones(len(buckets)), condition(note)
    if not is_counted(fit.data):
        raise DataError(
            "This fit holds no data, so it has no obligors to weight its buckets by. Give a "
            f"portfolio, such as {{{buckets[0]!r}: 100, {buckets[1]!r}: 50}}."
        )
    last = np.nan_to_num(fit.data["obligors"].values[-1])
    period = fit.data["period"].values[-1]
    note = f"The portfolio is infinitely granular, weighted by the obligors of {period}."
    if fit.portfolios:
        note = condition(f"{note} So a loan counts the same in every portfolio.")
    if not last.all():
        note = doubt(
            f"{note} That leaves out {listed(np.array(buckets)[last == 0])}, with no count then, "
            "so the loss may be far from the whole portfolio's. To include every bucket, give a "
            "portfolio of exposures by bucket."
        )
    return last, note
