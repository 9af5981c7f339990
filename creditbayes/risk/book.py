"""A portfolio and its LGD, checked against a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from creditbayes.data import read_portfolio
from creditbayes.data.dataset import has_bucket_rates, is_counted
from creditbayes.data.wording import counted, listed
from creditbayes.errors import DataError, condition, notes_in, warned
from creditbayes.inference.result import Unpacked
from creditbayes.models.preparation import bucket_labels
from creditbayes.risk.lgd import BetaLGD, lgd_by_bucket
from creditbayes.risk.positions import Placement, place, positions_in, unused_pds

_ASSUMED = "1 because none was given, so this is a default rate"


@dataclass(frozen=True)
class Book:
    """Positions: one for each loan in a finite book, or for each bucket in an infinitely fine one.

    `share` is the fraction of all exposure, and `lgd` is None where the model supplies it. With
    `beta`, the LGD is Tasche's around that mean. `fit` is the one to forecast with, and `like` and
    `rows` are those of a `Placement`.
    """

    fit: Unpacked
    buckets: list[str]
    bucket: np.ndarray
    share: np.ndarray
    lgd: np.ndarray | None
    beta: BetaLGD | None
    loans: pd.DataFrame | None
    finite: bool
    lgd_assumed: bool
    notes: tuple[str, ...]
    like: np.ndarray | None
    rows: list[str]

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum of a value over each bucket's positions."""
        return np.bincount(self.bucket, values, len(self.buckets))

    @property
    def at_risk(self) -> np.ndarray:
        """Each position's loss on default, before any LGD that moves with the cycle."""
        return self.share if self.lgd is None or self.beta else self.share * self.lgd

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Values by bucket along the last axis, added up for each of `row_labels`."""
        return values @ (np.array(self.rows)[:, None] == np.array(self.row_labels))

    @property
    def row_labels(self) -> list[str]:
        """What the buckets are reported as."""
        return list(dict.fromkeys(self.rows))

    def sectors(self) -> np.ndarray:
        """Each bucket's sector, as the fit has it."""
        sectors = self.fit.model.sectors_of(self.fit.data)
        if sectors is None or (self.like is not None and self.row_labels == ["all"]):
            raise DataError(
                "The fit has no sectors. Give the loans a column 'sector', or use SectorFactor."
            )
        return np.array(sectors if self.like is None else self.rows)

    def column(self, name: str, otherwise: Any) -> Any:
        """A column of the table of loans, or `otherwise` if there is none."""
        if self.loans is None or name not in self.loans:
            return otherwise
        return self.loans[name].to_numpy()

    def infinitely_fine(self) -> Self:
        """The same exposures, spread over infinitely many borrowers."""
        return replace(self, finite=False)


def make_book(
    fit: Unpacked, portfolio: Any, lgd: Any, *, usual_lgd: float = np.nan, by_borrower: bool = True
) -> Book:
    """Resolve the `portfolio` and `lgd` arguments of the public functions.

    `usual_lgd` is the history's, for a caller that prefers it to an LGD of 1. Without
    `by_borrower`, each loan keeps its own bucket and may be in default, as befits an expected loss.
    """
    buckets = bucket_labels(fit.data)
    loans = None
    if portfolio is None:
        exposure, note = _last_obligors(fit, buckets)
        placed = Placement(fit, buckets, np.arange(len(buckets)), [note])
    elif _is_by_bucket(portfolio):
        portfolio = dict(portfolio)
        exposure = _exposures(portfolio)
        bucket = positions_in(buckets, pd.Series([str(key) for key in portfolio], dtype=object))
        note = "The book is infinitely fine, with the given exposure in each bucket."
        placed = Placement(fit, buckets, bucket, [note])
    else:
        loans = read_portfolio(portfolio)
        exposure = loans["exposure"].to_numpy(float)
        placed = place(fit, loans, by_borrower=by_borrower)
        placed.notes[:0] = [*([_size_note(loans)] if by_borrower else []), *notes_in(loans.attrs)]
    if not exposure.sum() > 0:
        raise DataError("The portfolio has no exposure. Give at least one positive amount.")

    share = exposure / exposure.sum()
    values, source = _lgds(placed, share, loans, lgd, usual_lgd)
    notes = [*placed.notes, condition(f"The LGD is {source or _ASSUMED}.")]
    has_defaulted = np.zeros(len(share), bool) if loans is None else in_default(loans)
    if by_borrower and has_defaulted.any():
        notes.append(_defaulted_doubt(share[has_defaulted]))
    if loans is not None and "pd" in loans and placed.like is None:
        at_risk = share * ~has_defaulted * (1 if values is None else values)
        notes += unused_pds(fit, loans, placed.bucket, at_risk)
    return Book(
        placed.fit,
        placed.buckets,
        placed.bucket,
        share,
        values,
        lgd if isinstance(lgd, BetaLGD) else None,
        loans,
        finite=loans is not None,
        lgd_assumed=not source,
        notes=tuple(notes),
        like=placed.like,
        rows=placed.rows or placed.buckets,
    )


def in_default(loans: pd.DataFrame) -> np.ndarray:
    """Which loans are in stage 3."""
    return loans["stage"].to_numpy() == 3 if "stage" in loans else np.zeros(len(loans), bool)


def _defaulted_doubt(shares: np.ndarray) -> str:
    return warned(
        f"Stage 3 holds {counted(len(shares), 'loan')}, with {shares.sum():.1%} of the exposure. "
        "Such loans have defaulted already, but count here as performing. Remove them, and hold "
        "their capital apart."
    )


def _size_note(loans: pd.DataFrame) -> str:
    owners = ""
    if "borrower" in loans:
        owners = (
            f" of {loans['borrower'].nunique():,} borrowers, each of whom defaults on all or none"
        )
    return f"The book has {len(loans):,} loans{owners}, so its name concentration counts."


def _lgds(
    placed: Placement, share: np.ndarray, loans: pd.DataFrame | None, lgd: Any, usual: float
) -> tuple[np.ndarray | None, str]:
    """Each position's LGD, and where it came from: nothing if it is assumed to be 1."""
    has_own = loans is not None and "lgd" in loans
    unused = "; the model's LGD is not used" if placed.fit.model.has_lgd else ""
    if lgd is not None:
        beta = isinstance(lgd, BetaLGD)
        values = _given_lgds(placed, share, lgd.mean if beta else lgd, is_table=loans is not None)
        size = f"{values[0]:.4g}" if np.ptp(values) == 0 else "given by bucket"
        source = f"Tasche's Beta, with its mean {size}" if beta else f"constant, {size}"
        return values, source + (", in place of the loans' own" if has_own else "") + unused
    if loans is not None and has_own:
        return loans["lgd"].to_numpy(float), f"each loan's own, and constant{unused}"
    if placed.fit.model.has_lgd:
        return None, "the model's own, and moves with the cycle"
    if np.isnan(usual):
        return np.ones(len(share)), ""
    source = f"constant, {usual:.4g}: the history's mean, weighted by defaults"
    return np.full(len(share), usual), source


def _given_lgds(placed: Placement, share: np.ndarray, lgd: Any, *, is_table: bool) -> np.ndarray:
    in_order = np.array_equal(placed.bucket, np.arange(len(placed.buckets)))
    if isinstance(lgd, list | tuple | np.ndarray) and not (is_table or in_order):
        raise DataError("A list of LGDs could follow either order. Give {bucket: lgd} instead.")
    row, labels = pd.factorize(np.array(placed.rows or placed.buckets))
    row = row[placed.bucket]
    held = np.bincount(row, share, len(labels)) > 0
    return lgd_by_bucket(lgd, labels.tolist(), held)[row]


def _is_by_bucket(portfolio: Any) -> bool:
    if isinstance(portfolio, Mapping):
        return not any(np.ndim(value) for value in portfolio.values())
    return isinstance(portfolio, pd.Series)


def _exposures(portfolio: Mapping[Any, Any]) -> np.ndarray:
    for bucket, value in portfolio.items():
        if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
            raise DataError(
                f"The exposure of {bucket!r} is {value!r}. Give an amount of 0 or more."
            )
    return np.array(list(portfolio.values()), dtype=float)


def _last_obligors(fit: Unpacked, buckets: list[str]) -> tuple[np.ndarray, str]:
    if len(buckets) == 1:
        return np.ones(1), "The book is infinitely fine."
    if has_bucket_rates(fit.data):
        note = "No portfolio was given, so the book has an equal exposure in each bucket."
        return np.ones(len(buckets)), condition(note)
    if not is_counted(fit.data):
        raise DataError(
            "This fit holds no data, so it has no obligors to weight its buckets by. Give a "
            f"portfolio, such as {{{buckets[0]!r}: 100, {buckets[1]!r}: 50}}."
        )
    last = np.nan_to_num(fit.data["obligors"].values[-1])
    period = fit.data["period"].values[-1]
    note = f"The book is infinitely fine, weighted by the obligors of {period}."
    if not last.all():
        note = warned(
            f"{note} That leaves out {listed(np.array(buckets)[last == 0])}, with no count then, "
            "so the loss may be far from the whole book's. To include every bucket, give a "
            "portfolio of exposures by bucket."
        )
    return last, note
