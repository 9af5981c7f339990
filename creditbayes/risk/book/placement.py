"""From a table of loans to the buckets that they are simulated in."""

import json
import re
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from creditbayes.data.portfolio import at_default
from creditbayes.data.wording import listed, percent
from creditbayes.errors import DataError, condition, doubt, input_doubt
from creditbayes.inference.result import FittedModel
from creditbayes.risk.book.names import labels_in_bank

_MOST_EXACT_PDS = 64
_CLASS_WIDTH = 0.1  # In log odds.
_PD_RANGE = (1e-9, 1 - 1e-9)
_DIFFERS = 1.25


class OwnPDs(NamedTuple):
    """Loans with one-year PDs of their own are put in classes of nearly equal PD.

    The classes are then the buckets. Each has its `pd`, takes its ρ and its factor from the fit's
    bucket at `template`, and is reported in one of the `rows`.
    """

    by_loan: np.ndarray
    pd: np.ndarray
    template: np.ndarray
    rows: list[str]


class Placement(NamedTuple):
    """Each loan's position among the buckets of `fit`, which is the fit to forecast with."""

    fit: FittedModel
    bucket: np.ndarray
    notes: list[str]
    own_pds: OwnPDs | None = None


def place(fit: FittedModel, loans: pd.DataFrame) -> Placement:
    """Put the loans in buckets."""
    if "pd" in loans and "bucket" not in loans and (own := _by_own_pd(fit, loans)):
        return own
    labels = _labels(fit, loans, fit.buckets)
    remedy = " Or leave the buckets out, to use the loans' own PDs." if "pd" in loans else ""
    return Placement(fit, positions_in(fit.buckets, labels, loans.index, remedy), [])


def rating_scales(fit: FittedModel) -> list[dict[str, int]]:
    """The buckets as {grade: position}: one such scale, or one for each sector."""
    if fit.portfolios:
        starts = accumulate((len(own.buckets) for own in fit.portfolios.values()), initial=0)
        return [
            {grade: start + b for grade, b in scale.items()}
            for start, own in zip(starts, fit.portfolios.values(), strict=False)
            for scale in rating_scales(own)
        ]
    if "grade" not in fit.data.coords:
        return [{bucket: b for b, bucket in enumerate(fit.buckets)}]
    scales: dict[str, dict[str, int]] = {}
    for b, (sector, grade) in enumerate(
        zip(fit.data["sector"].values, fit.data["grade"].values, strict=True)
    ):
        scales.setdefault(sector, {})[str(grade)] = b
    return list(scales.values())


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
    fit: FittedModel, loans: pd.DataFrame, bucket: np.ndarray, at_risk: np.ndarray
) -> list[str]:
    """A note that the loans' own PDs are not used, and a doubt if that matters."""
    if fit.long_run_pd is None:
        return [
            doubt(f"The loans' own PDs are not used, because {fit.model.name} has no PD to set.")
        ]
    pds = fit.calendar.to_one_year(fit.long_run_pd.mean(axis=0)) * np.ones(len(fit.buckets))
    ours = at_risk @ pds[bucket]
    theirs = at_risk @ loans["pd"].to_numpy()
    if max(ours, theirs) <= _DIFFERS * min(ours, theirs):
        return ["Each loan has its bucket's PD, and not its own."]
    return [
        input_doubt(
            f"Each loan has its bucket's PD, which gives a long-run expected loss of {ours:.3%} a "
            f"year. The loans' own PDs would give {theirs:.3%}. To use those, leave the "
            "buckets out, or in the expected credit loss give use_loan_pd=True."
        )
    ]


def _labels(fit: FittedModel, loans: pd.DataFrame, buckets: list[str]) -> pd.Series:
    if fit.portfolios and {"bucket", "sector"} & set(loans):
        return labels_in_bank(fit, loans)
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


def _by_own_pd(fit: FittedModel, loans: pd.DataFrame) -> Placement | None:
    exposure = at_default(loans) + 1e-300
    own = loans["pd"].to_numpy(float)
    pds = np.clip(own, *_PD_RANGE)
    template, row_names = _templates(fit, loans)
    notes: list[str] = [
        condition(
            "Each loan has its own PD, taken as a long-run one for one year, and as exact: the "
            "figures leave out its estimation error."
        )
    ]
    notes += _unit_in_doubt(fit, loans)
    grade, distinct = pd.factorize(pds, sort=True)
    if len(distinct) > _MOST_EXACT_PDS:
        grade = pd.factorize(np.floor(logit(pds) / _CLASS_WIDTH), sort=True)[0]
        notes.append("Loans whose PDs lie within 10% are simulated at their mean PD.")
    bucket, keys = pd.factorize(template * len(distinct) + grade, sort=True)
    class_pds = np.bincount(bucket, exposure * pds) / np.bincount(bucket, exposure)
    templates = keys // len(distinct)
    by_period = fit.calendar.from_one_year(class_pds)
    with fit.needing_data("A loss with covariates"):
        found = fit.model.repriced(fit.draws, fit.data, by_period, templates)
    if found is None:
        return None
    rows = [row_names[b] for b in templates]
    names = [f"{row}, PD {pd_:.6g}" for row, pd_ in zip(rows, class_pds, strict=True)]
    repriced = replace(fit, model=found[0], draws=found[1], repriced=names)
    return Placement(repriced, bucket, notes, OwnPDs(own, class_pds, templates, rows))


def _unit_in_doubt(fit: FittedModel, loans: pd.DataFrame) -> list[str]:
    """A doubt if the PDs' unit was guessed, and another would bring them nearer the fit's."""
    roles = json.loads(loans.attrs.get("columns", "{}")).values()
    if fit.long_run_pd is None or not any(re.fullmatch(r"pd .*by its size\)", r) for r in roles):
        return []
    pds = fit.calendar.to_one_year(fit.long_run_pd.mean(axis=0))
    typical = max(loans["pd"].median(), _PD_RANGE[0])
    readings = np.log(typical * np.array([1, 0.01, 100]))
    misses = np.abs(readings - np.clip(readings, *np.log([pds.min(), pds.max()])))
    if not misses.argmin():
        return []
    text = (
        f"The loans' PDs are read as typically {percent(typical)}, and the fit's run from "
        f"{percent(pds.min())} to {percent(pds.max())}. Their unit may be wrong: end the column's "
        "name with '(bps)', '(%)' or '(fraction)'."
    )
    return [input_doubt(text)]


def _templates(fit: FittedModel, loans: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """For each loan, a bucket of the fit with its ρ and factor; and each bucket's name as such."""
    buckets = fit.buckets
    rho = fit.asset_correlation
    if fit.portfolios:
        _check_one_rho(fit, loans)
    elif rho is None or rho.shape[1] == 1:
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


def _check_one_rho(bank: FittedModel, loans: pd.DataFrame) -> None:
    for name in loans["sector"].unique() if "sector" in loans else []:
        rho = bank.portfolios[name].asset_correlation if name in bank.portfolios else None
        if rho is not None and rho.shape[1] > 1:
            raise DataError(
                f"The rho of {name} differs by bucket, so a PD alone does not place a loan. Add a "
                "column 'bucket'."
            )
