"""Loans with one-year PDs of their own, in classes of nearly equal PD.

In each draw, a class has the default threshold that gives it its PD in the long run.
"""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logit, ndtr, ndtri

from creditbayes.data.portfolio import at_default
from creditbayes.data.wording import listed, percent
from creditbayes.errors import DataError
from creditbayes.inference.bank import Bank
from creditbayes.models.base import can_reprice
from creditbayes.notes import qualifier, warning
from creditbayes.risk.book.placement import (
    Placement,
    check_readable,
    positions_in,
    rating_scales,
)

_MOST_EXACT_PDS = 64
_CLASS_WIDTH = 0.1  # In log odds.
_PD_RANGE = (1e-9, 1 - 1e-9)
_WITH_OWN_PDS = (
    "To use those, leave the buckets out, or in the expected credit loss give use_loan_pd=True."
)
_IN_THE_ECL_ALONE = (
    "This model can use those only in the expected credit loss, by use_loan_pd=True."
)
_DIFFERS = 1.25  # The ratio of the expected losses by own PD and by grade that earns a warning.
_EXACT = qualifier(
    "Each loan has its own PD, taken as a long-run one for one year, and as exact: the figures "
    "leave out its estimation error."
)


def without_grades(bank: Bank, loans: pd.DataFrame) -> Placement | None:
    """Loans placed by their PD and sector; None if a model cannot take other PDs."""
    grade, names = _templates(bank, loans)
    placed = replace(Placement.plain(bank, grade), names=names)
    return _in_classes(placed, loans, loans["pd"].to_numpy(float), None)


def with_grades(
    placed: Placement, loans: pd.DataFrame, is_defaulted: np.ndarray, *, migrates: bool
) -> Placement:
    """Graded loans at their own PDs. One that `is_defaulted` keeps its grade's."""
    bank = placed.origin
    if "pd" not in loans:
        check_readable(loans, "pd")
        raise DataError("use_loan_pd needs a column 'pd' in the loans.")
    if (usual := _median_pds(bank)) is None:
        raise DataError(
            f"use_loan_pd needs a long-run PD, which {bank.name} lacks. In a model of "
            "your own, name a variable pd."
        )
    own = np.where(is_defaulted, usual[placed.bucket], loans["pd"].to_numpy(float))
    note = qualifier(
        "The model cannot take other PDs. So each loan defaults at a multiple of its grade's "
        "intensity, which gives it its own PD in the long run."
    )
    scaled = replace(placed, notes=(*placed.notes, note), own_pds=own, class_pds=usual)
    return _in_classes(placed, loans, own, usual if migrates else None) or scaled


def _median_pds(bank: Bank) -> np.ndarray | None:
    pds = bank.long_run_pd
    return None if pds is None else bank.calendar.to_one_year(np.median(pds, axis=0))


def _in_classes(
    placed: Placement, loans: pd.DataFrame, own: np.ndarray, grade_pds: np.ndarray | None
) -> Placement | None:
    """A class has one bucket. For loans that migrate from `grade_pds`, it has a whole scale.

    The other grades' PDs then move as far on the probit scale as the loan's is from its grade's.
    """
    bank = placed.origin
    pds = np.clip(own, *_PD_RANGE)
    notes = [*placed.notes, _EXACT, *_on_guessed_unit(placed, loans)]
    scales = [[b] for b in range(len(bank.buckets))]
    usual = np.zeros(len(scales))
    if grade_pds is not None:
        scales = [list(scale.values()) for scale in rating_scales(bank)]
        usual = ndtri(np.clip(grade_pds, *_PD_RANGE))
    shift = ndtri(pds) - usual[placed.bucket]
    level, distinct = pd.factorize(shift, sort=True)
    if len(distinct) > _MOST_EXACT_PDS and grade_pds is None:
        level = pd.factorize(np.floor(logit(pds) / _CLASS_WIDTH), sort=True)[0]
        notes.append("Loans whose PDs lie within 10% are simulated at their mean PD.")
    elif len(distinct) > _MOST_EXACT_PDS:
        level = np.floor((shift - distinct[0]) / np.ptp(shift) * (_MOST_EXACT_PDS - 1)).astype(int)
        notes.append(f"In each grade, the loans are simulated at up to {_MOST_EXACT_PDS} PDs.")

    scale_of, rung = np.zeros((2, len(bank.buckets)), int)
    for k, scale in enumerate(scales):
        scale_of[scale], rung[scale] = k, np.arange(len(scale))
    group, keys = pd.factorize(scale_of[placed.bucket] * len(distinct) + level, sort=True)
    copies = [scales[k] for k in keys // len(distinct)]
    sizes = list(map(len, copies))
    template = np.array([b for scale in copies for b in scale])
    bucket = np.cumsum([0, *sizes])[group] + rung[placed.bucket]

    exposure = at_default(loans) + 1e-300
    mean_shift = np.bincount(group, exposure * shift) / np.bincount(group, exposure)
    class_pds = np.clip(ndtr(usual[template] + np.repeat(mean_shift, sizes)), *_PD_RANGE)
    if grade_pds is None:
        class_pds = np.bincount(bucket, exposure * pds) / np.bincount(bucket, exposure)
    labels = [
        f"{placed.names[b]}, PD {pd_:.6g}" for b, pd_ in zip(template, class_pds, strict=True)
    ]
    by_period = bank.calendar.from_one_year(class_pds)
    reached = bank.calendar.to_one_year(by_period)
    if ((own < 1) & (class_pds > 1.001 * reached)[bucket]).any():
        text = (
            f"Annualised rates reach a one-year PD of {percent(reached.max())} at most, and some "
            "loans have more. Only the expected credit loss counts the rest. Fit yearly(data)."
        )
        notes.append(warning("own-pds-limited", text))
    repriced = bank.repriced(by_period, template, labels)
    if repriced is None:
        return None
    return replace(
        placed,
        bank=repriced,
        bucket=bucket,
        template=template,
        notes=tuple(notes),
        own_pds=own,
        class_pds=reached,
    )


def _templates(bank: Bank, loans: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """For each loan, a bucket of the fit with its ρ and factor; and each bucket's name as such."""
    buckets = bank.buckets
    rho = bank.asset_correlation
    if not bank.is_combined and (rho is None or rho.shape[1] == 1):
        return np.zeros(len(loans), int), buckets if len(buckets) == 1 else ["all"] * len(buckets)
    sectors = bank.sectors if bank.sector_correlation else None
    names = list(dict.fromkeys(sectors or buckets))
    if sectors is None or "sector" not in loans:
        column = "sector" if sectors else "bucket"
        raise DataError(
            f"This fit's rho differs by {column}, so a PD alone does not place a loan. Add "
            f"a column {column!r}, with one of: {listed(names, most=30)}."
        )
    for name in bank.portfolios.keys() & set(loans["sector"].unique()) if bank.is_combined else []:
        rho = bank.portfolios[name].asset_correlation
        if rho is not None and rho.shape[1] > 1:
            raise DataError(
                f"The rho of {name} differs by bucket, so a PD alone does not place a loan. Add a "
                "column 'bucket'."
            )
    first = np.array([sectors.index(name) for name in names])
    return first[positions_in(names, loans["sector"], loans.index)], sectors


def _on_guessed_unit(placed: Placement, loans: pd.DataFrame) -> list[str]:
    """If the PDs' unit was guessed, a warning where another would bring them nearer the fit's."""
    roles = json.loads(loans.attrs.get("columns", "{}")).values()
    if not any(re.fullmatch(r"pd .*by its size\)", role) for role in roles):
        return []
    said = {
        name: _on_unit(_median_pds(Bank.of(fit)), loans["pd"][is_own])
        for name, fit, is_own, _ in placed.portfolios()
    }
    return placed.origin.named(said)


def _on_unit(pds: np.ndarray | None, own: pd.Series) -> list[str]:
    if pds is None:
        return []
    typical = max(own.median(), _PD_RANGE[0])
    readings = np.log(typical * np.array([1, 0.01, 100]))
    misses = np.abs(readings - np.clip(readings, *np.log([pds.min(), pds.max()])))
    if not misses.argmin():
        return []
    text = (
        f"The loans' PDs are read as typically {percent(typical)}, and the fit's run from "
        f"{percent(pds.min())} to {percent(pds.max())}. Their unit may be wrong: end the column's "
        "name with '(bps)', '(%)' or '(fraction)'."
    )
    return [warning("pd-units", text)]


def unused_pds(
    placed: Placement, own: np.ndarray, share: np.ndarray, lost: np.ndarray
) -> list[str]:
    """A note that the loans' `own` PDs are not used, or a warning where that matters.

    `lost` is the part of each loan's `share` that a new default would lose.
    """
    bank = placed.origin
    said = {}
    for name, fit, is_own, grade in placed.portfolios():
        if not share[is_own].any():
            continue
        if fit.long_run_pd is None:
            text = f"The loans' own PDs are not used, because {fit.model.name} has no PD to set."
            said[name] = [warning("own-pds-limited", text)]
            continue
        pds = fit.calendar.to_one_year(fit.long_run_pd.mean(axis=0)) * np.ones(len(fit.buckets))
        at_risk = (share * lost)[is_own] / share[is_own].sum()
        ours, theirs = at_risk @ pds[grade], at_risk @ own[is_own]
        if max(ours, theirs) > _DIFFERS * min(ours, theirs):
            remedy = _WITH_OWN_PDS if can_reprice(fit.model) else _IN_THE_ECL_ALONE
            text = (
                f"Each loan has its bucket's PD, which gives a long-run expected loss of "
                f"{ours:.3%} a year. The loans' own PDs would give {theirs:.3%}. {remedy}"
            )
            said[name] = [warning("own-pds-unused", text)]
    return bank.named(said) or ["Each loan has its bucket's PD, and not its own."]
