"""A portfolio and its LGD, checked against a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from creditbayes.data import read_portfolio
from creditbayes.data.dataset import is_counted
from creditbayes.data.wording import listed
from creditbayes.errors import DataError, condition, notes_in
from creditbayes.inference.result import Unpacked
from creditbayes.models.preparation import bucket_labels
from creditbayes.risk.lgd import BetaLGD, lgd_by_bucket


@dataclass(frozen=True)
class Book:
    """Positions: one for each loan in a finite book, or for each bucket in an infinitely fine one.

    `share` is the fraction of all exposure, and `lgd` is None where the model supplies it. With
    `beta`, the LGD is Tasche's around that mean.
    """

    buckets: list[str]
    bucket: np.ndarray
    share: np.ndarray
    lgd: np.ndarray | None
    beta: BetaLGD | None
    loans: pd.DataFrame | None
    finite: bool
    lgd_assumed: bool
    notes: tuple[str, ...]

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum of a value over each bucket's positions."""
        return np.bincount(self.bucket, values, len(self.buckets))

    @property
    def at_risk(self) -> np.ndarray:
        """Each position's loss on default, before any LGD that moves with the cycle."""
        return self.share if self.lgd is None or self.beta else self.share * self.lgd

    def column(self, name: str, otherwise: Any) -> Any:
        """A column of the table of loans, or `otherwise` if there is none."""
        if self.loans is None or name not in self.loans:
            return otherwise
        return self.loans[name].to_numpy()

    def infinitely_fine(self) -> Self:
        """The same exposures, spread over infinitely many borrowers."""
        return replace(self, finite=False)


def make_book(fit: Unpacked, portfolio: Any, lgd: Any, *, usual_lgd: float = np.nan) -> Book:
    """Resolve the `portfolio` and `lgd` arguments of the public functions.

    `usual_lgd` is the history's, for a caller that prefers it to an LGD of 1.
    """
    buckets, loans = bucket_labels(fit.data), None
    if portfolio is None:
        labels, (exposure, note) = pd.Series(buckets), _last_obligors(fit, buckets)
    elif _is_by_bucket(portfolio):
        portfolio = dict(portfolio)
        labels, exposure = pd.Series([str(key) for key in portfolio]), _exposures(portfolio)
        note = "The book is infinitely fine, with the given exposure in each bucket."
    else:
        loans = read_portfolio(portfolio)
        labels, exposure = _loan_buckets(loans, buckets), loans["exposure"].to_numpy(float)
        note = f"The book has {len(loans):,} loans, so its name concentration counts."
    bucket = pd.Index(buckets).get_indexer(pd.Index(labels))
    if (bucket < 0).any():
        where = "The portfolio" if loans is None else f"Loan {loans.index[np.argmin(bucket)]}"
        raise DataError(
            f"{where} has the bucket {labels.iloc[int(np.argmin(bucket))]!r}, which the fit does "
            f"not know. Use one of: {', '.join(buckets)}."
        )
    if not exposure.sum() > 0:
        raise DataError("The portfolio has no exposure. Give at least one positive amount.")

    beta, own = lgd if isinstance(lgd, BetaLGD) else None, loans is not None and "lgd" in loans
    values: np.ndarray | None
    if lgd is not None:
        by_position = isinstance(beta.mean if beta else lgd, list | tuple | np.ndarray)
        if by_position and loans is None and labels.tolist() != buckets:
            raise DataError("A list of LGDs could follow either order. Give {bucket: lgd} instead.")
        held = np.bincount(bucket, exposure, len(buckets)) > 0
        values = lgd_by_bucket(beta.mean if beta else lgd, buckets, held)[bucket]
        size = f"{values[0]:.4g}" if np.ptp(values) == 0 else "given by bucket"
        source = f"Tasche's Beta, with its mean {size}" if beta else f"constant, {size}"
        source += ", in place of the loans' own" if own else ""
    elif loans is not None and own:
        values, source = loans["lgd"].to_numpy(float), "each loan's own, and constant"
    elif fit.model.has_lgd:
        values, source = None, "the model's own, and moves with the cycle"
    elif not np.isnan(usual_lgd):
        values = np.full(len(bucket), usual_lgd)
        source = f"constant, {usual_lgd:.4g}: the history's mean, weighted by defaults"
    else:
        values, source = np.ones(len(bucket)), "1 because none was given, so this is a default rate"
    if fit.model.has_lgd and values is not None:
        source += "; the model's LGD is not used"
    read_notes = [] if loans is None else notes_in(loans.attrs)
    return Book(
        buckets,
        bucket,
        exposure / exposure.sum(),
        values,
        beta,
        loans,
        finite=loans is not None,
        lgd_assumed=lgd is None and not own and not fit.model.has_lgd and bool(np.isnan(usual_lgd)),
        notes=(note, *read_notes, condition(f"The LGD is {source}.")),
    )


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
    if not is_counted(fit.data):
        raise DataError(
            "This fit holds no data, so it has no obligors to weight its buckets by. Give a "
            f"portfolio, such as {{{buckets[0]!r}: 100, {buckets[1]!r}: 50}}."
        )
    last, period = np.nan_to_num(fit.data["obligors"].values[-1]), fit.data["period"].values[-1]
    note = f"The book is infinitely fine, weighted by the obligors of {period}."
    if not last.all():
        note += f" That leaves out {listed(np.array(buckets)[last == 0])}, with none then."
    return last, note


def _loan_buckets(loans: pd.DataFrame, buckets: list[str]) -> pd.Series:
    if "bucket" in loans:
        return loans["bucket"]
    if len(buckets) > 1:
        raise DataError(f"The loans need a column 'bucket', with one of: {', '.join(buckets)}.")
    return pd.Series(buckets[0], index=loans.index)
