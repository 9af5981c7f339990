"""From a table of loans to the buckets that they are simulated in."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from creditbayes.data.wording import counted, listed
from creditbayes.data.years import from_one_year, to_one_year
from creditbayes.errors import DataError, condition, warned
from creditbayes.inference.result import Unpacked
from creditbayes.models.preparation import bucket_labels

_MOST_EXACT_PDS = 64
_CLASS_WIDTH = 0.1  # In log odds.
_PD_RANGE = (1e-9, 1 - 1e-9)
_DIFFERS = 1.25


class Placement(NamedTuple):
    """Each loan's position among the `buckets` of `fit`, which is the fit to forecast with.

    Loans with PDs of their own are put in classes of like PD, which are then the buckets. `like`
    is the bucket of the user's fit from which each takes all but its PD, and `rows` is where each
    is reported.
    """

    fit: Unpacked
    buckets: list[str]
    bucket: np.ndarray
    notes: list[str]
    like: np.ndarray | None = None
    rows: list[str] | None = None


def place(fit: Unpacked, loans: pd.DataFrame, *, by_borrower: bool) -> Placement:
    """Put the loans in buckets; `by_borrower` keeps each borrower's loans in one."""
    borrower = pd.factorize(loans["borrower"])[0] if by_borrower and "borrower" in loans else None
    buckets = bucket_labels(fit.data)
    if "pd" in loans and "bucket" not in loans and (own := _by_own_pd(fit, loans, borrower)):
        return own
    labels = _labels(fit, loans, buckets)
    remedy = " Or leave the buckets out, to use the loans' own PDs." if "pd" in loans else ""
    bucket = positions_in(buckets, labels, loans.index, remedy)
    if borrower is None:
        return Placement(fit, buckets, bucket, [])
    exposure = loans["exposure"].to_numpy()
    shared = _of_largest_loan(bucket, borrower, exposure)
    moved = len(np.unique(borrower[shared != bucket]))
    notes = [_moved_doubt(fit, moved, exposure, bucket, shared)] if moved else []
    return Placement(fit, buckets, shared, notes)


def _moved_doubt(
    fit: Unpacked, borrowers: int, exposure: np.ndarray, before: np.ndarray, after: np.ndarray
) -> str:
    effect = ""
    if (pds := _mean_pds(fit)) is not None:
        old, new = (np.average(pds[bucket], weights=exposure) for bucket in (before, after))
        effect = f" That takes the book's mean PD from {old:.3%} to {new:.3%}."
    return warned(
        f"{counted(borrowers, 'borrower')} with loans in several buckets: all of a borrower's "
        f"loans default together, so they take the bucket of the largest.{effect} To choose "
        "otherwise, give each borrower one bucket."
    )


def _mean_pds(fit: Unpacked) -> np.ndarray | None:
    """Each bucket's long-run PD for one year, at its posterior mean."""
    if fit.long_run_pd is None:
        return None
    pds = to_one_year(fit.long_run_pd.mean(axis=0), fit.data)
    return pds * np.ones(len(bucket_labels(fit.data)))


def positions_in(
    buckets: list[str], labels: pd.Series, loans: pd.Index | None = None, remedy: str = ""
) -> np.ndarray:
    """Each label's place among the buckets."""
    codes, names = pd.factorize(labels)
    bucket = pd.Index(buckets).get_indexer(pd.Index(names))[codes]
    if (bucket < 0).any():
        at = int(np.argmin(bucket))
        raise DataError(
            f"{'The portfolio' if loans is None else f'Loan {loans[at]}'} has the bucket "
            f"{labels.iloc[at]!r}, which the fit does not know. Use one of: {', '.join(buckets)}."
            f"{remedy}"
        )
    return bucket


def unused_pds(
    fit: Unpacked, loans: pd.DataFrame, bucket: np.ndarray, at_risk: np.ndarray
) -> list[str]:
    """A note that the loans' own PDs are not used, and a warning if that matters."""
    pds = _mean_pds(fit)
    if pds is None:
        return [
            warned(f"The loans' own PDs are not used, because {fit.model.name} has no PD to set.")
        ]
    ours = at_risk @ pds[bucket]
    theirs = at_risk @ loans["pd"].to_numpy()
    if max(ours, theirs) <= _DIFFERS * min(ours, theirs):
        return ["Each loan has its bucket's PD, and not its own."]
    return [
        warned(
            f"Each loan has its bucket's PD, which gives a long-run expected loss of {ours:.3%} a "
            f"year. The loans' own PDs would give {theirs:.3%}. To use those, leave the "
            "buckets out."
        )
    ]


def _labels(fit: Unpacked, loans: pd.DataFrame, buckets: list[str]) -> pd.Series:
    if "bucket" in loans:
        is_graded = "sector" in loans and "grade" in fit.data.coords
        if is_graded and not loans["bucket"].isin(buckets).all():
            return loans["sector"] + " / " + loans["bucket"]
        return loans["bucket"]
    if len(buckets) == 1:
        return pd.Series(buckets[0], index=loans.index)
    if "sector" in loans and loans["sector"].isin(buckets).any():
        return loans["sector"]
    check_readable(loans, "pd")
    raise DataError(f"The loans need a column 'bucket', with one of: {', '.join(buckets)}.")


def check_readable(loans: pd.DataFrame, *names: str) -> None:
    """Refuse loans whose column of one of these names was left out because it could not be read."""
    for name in names:
        if reason := loans.attrs.get("unreadable", {}).get(name):
            raise DataError(reason)


def _of_largest_loan(values: np.ndarray, borrower: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    largest = pd.Series(exposure).groupby(borrower).idxmax().to_numpy()
    return values[largest[borrower]]


def _by_own_pd(fit: Unpacked, loans: pd.DataFrame, borrower: np.ndarray | None) -> Placement | None:
    exposure = loans["exposure"].to_numpy(float) + 1e-300
    pds = np.clip(loans["pd"].to_numpy(float), *_PD_RANGE)
    like, row_names = _like(fit, loans)
    notes: list[str] = [
        condition(
            "Each loan has its own PD, taken as a long-run one for one year, and as exact: the "
            "figures leave out its estimation error."
        )
    ]
    if borrower is not None:
        shared = (np.bincount(borrower, exposure * pds) / np.bincount(borrower, exposure))[borrower]
        if not np.allclose(shared, pds):
            notes.append("A borrower's loans default together, at their mean PD by exposure.")
            pds = shared
        like = _of_largest_loan(like, borrower, exposure)
    grade, distinct = pd.factorize(pds, sort=True)
    if len(distinct) > _MOST_EXACT_PDS:
        grade = pd.factorize(np.floor(logit(pds) / _CLASS_WIDTH), sort=True)[0]
        notes.append("Loans whose PDs lie within 10% are simulated at their mean PD.")
    bucket, keys = pd.factorize(like * len(distinct) + grade, sort=True)
    class_pds = np.bincount(bucket, exposure * pds) / np.bincount(bucket, exposure)
    class_like = keys // len(distinct)
    by_period = from_one_year(class_pds, fit.data)
    with fit.needing_data("A loss with covariates"):
        found = fit.model.repriced(fit.draws, fit.data, by_period, class_like)
    if found is None:
        return None
    rows = [row_names[b] for b in class_like]
    names = [f"{row}, PD {pd_:.6g}" for row, pd_ in zip(rows, class_pds, strict=True)]
    repriced = replace(fit, model=found[0], draws=found[1])
    return Placement(repriced, names, bucket, notes, class_like, rows)


def _like(fit: Unpacked, loans: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """For each loan, a bucket of the fit with its ρ and factor; and each bucket's name as such."""
    buckets = bucket_labels(fit.data)
    rho = fit.asset_correlation
    if rho is None or rho.shape[1] == 1:
        return np.zeros(len(loans), dtype=int), buckets if len(buckets) == 1 else ["all"]
    has_sectors = fit.model.sector_correlation(fit.draws) is not None
    sectors = fit.model.sectors_of(fit.data) or buckets
    names = list(dict.fromkeys(sectors if has_sectors else buckets))
    if not has_sectors or "sector" not in loans:
        column = "sector" if has_sectors else "bucket"
        raise DataError(
            f"This fit's rho differs by {column}, so a PD alone does not place a loan. Add "
            f"a column {column!r}, with one of: {listed(names, most=30)}."
        )
    first = np.array([sectors.index(name) for name in names])
    return first[positions_in(names, loans["sector"], loans.index)], sectors
