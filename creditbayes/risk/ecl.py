"""`expected_credit_loss`: twelve-month and lifetime loss for each loan."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data import read_portfolio
from creditbayes.data.wording import counted
from creditbayes.errors import DataError, check_seed, note_attrs, prefixed, warned
from creditbayes.inference.result import Unpacked, unpack
from creditbayes.models.preparation import bucket_labels
from creditbayes.risk.book import Book, in_default, make_book
from creditbayes.risk.grades import rating_scales
from creditbayes.risk.lgd import BetaLGD
from creditbayes.risk.lifetime import Curves, default_curves
from creditbayes.risk.positions import check_readable
from creditbayes.risk.year import usual_lgd, yearly_pd

_ASSUMED = {
    "maturity": (
        1.0,
        "Every maturity is taken as one year, so a lifetime loss may be far too low.",
    ),
    "interest_rate": (0.0, "There is no column interest_rate, so nothing is discounted."),
    "stage": (
        1,
        "There is no column stage, so every loan is in stage 1. Under CECL use ecl_lifetime.",
    ),
    "amortisation": ("bullet", "There is no column amortisation, so every loan is a bullet."),
}
_AMOUNTS = ["exposure", "ecl_12m", "ecl_lifetime", "ecl"]


def expected_credit_loss(
    fit: xr.DataTree,
    portfolio: Any,
    lgd: Any = None,
    *,
    transitions: Any = None,
    scenarios: Any = None,
    weights: Any = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Each loan's `ecl_12m`, `ecl_lifetime` and, by its stage, `ecl`, in the exposure's units.

    A year's loss is its marginal PD times the LGD and the exposure at its start, discounted from
    its end. The loans may have `maturity`, `interest_rate`, `amortisation` and `stage`. `lgd` is as
    in `capital`, and `transitions` as in `lifetime_pd`. `scenarios` is `{name: scenario}`, where
    None is the model's own forecast, and `weights` is `{name: weight}`.

    `.attrs` has the `total`, its 90% `interval`, the sums `by_stage` and `by_bucket`, and `notes`.
    """
    parts = unpack(fit)
    seed = check_seed(seed)
    loans = read_portfolio(portfolio)
    check_readable(loans, *_ASSUMED)
    placeable, is_ungraded = _with_stand_in_grades(parts, loans, lgd)
    book = make_book(parts, placeable, lgd, usual_lgd=usual_lgd(parts), by_borrower=False)
    if book.lgd_assumed:
        raise DataError("An expected loss needs an LGD. Give lgd, or a column 'lgd' in the loans.")
    if transitions is not None and book.like is not None:
        raise DataError("Transitions are between grades. Give the loans a column 'bucket'.")
    terms = _Terms.of(book)
    years = max(1, int(np.ceil(terms.maturity.max())))
    cases, notes = _weighted(scenarios, weights)
    exposure = loans["exposure"].to_numpy(float)
    at_risk = book.at_risk * exposure.sum()

    results = []
    said = {}
    for name, (scenario, weight) in cases.items():
        curves = default_curves(
            book.fit, len(book.buckets), years, transitions, scenario, seed, book
        )
        results.append([weight * part for part in _losses(book, terms, at_risk, curves)])
        said[name] = curves.notes
    for name, own in said.items():
        for note in own:
            is_shared = all(note in other for other in said.values())
            notes.append(note if is_shared else prefixed(f"{name}: ", note))
    parts.warn_unless_converged()
    first_year, lifetime, totals = (np.sum(part, axis=0) for part in zip(*results, strict=True))

    bucket = pd.Categorical(book.rows, book.row_labels)[book.bucket]
    if is_ungraded.any():
        own_grades = loans["bucket"][is_ungraded]
        bucket = bucket.add_categories(own_grades.unique())
        bucket[is_ungraded] = own_grades.to_numpy()
    table = pd.DataFrame(
        {
            "bucket": bucket,
            "stage": terms.stage,
            "exposure": exposure,
            "ecl_12m": first_year,
            "ecl_lifetime": lifetime,
            "ecl": np.where(terms.stage == 1, first_year, lifetime),
        },
        index=loans.index,
    )
    total = float(table["ecl"].sum())
    interval = np.quantile(totals, [0.05, 0.95]) - totals.mean() + total
    sums = {key: table.groupby(key, observed=True)[_AMOUNTS].sum() for key in ("stage", "bucket")}
    table["bucket"] = table["bucket"].astype(str)
    table.attrs = {
        "total": total,
        "interval": tuple(interval.tolist()),
        **{f"by_{key}": rows.to_dict("index") for key, rows in sums.items()},
        **note_attrs([*book.notes, *terms.notes, *notes]),
    }
    return table


def _with_stand_in_grades(
    fit: Unpacked, loans: pd.DataFrame, lgd: Any
) -> tuple[pd.DataFrame, np.ndarray]:
    """The loans, and which of them are in default with a grade that the fit lacks, such as D.

    Those need no PD, so they borrow another loan's grade, unless the LGD goes by grade.
    """
    none = np.zeros(len(loans), bool)
    mean = lgd.mean if isinstance(lgd, BetaLGD) else lgd
    if "bucket" not in loans or not isinstance(mean, Real | None):
        return loans, none
    known = [*bucket_labels(fit.data), *(grade for scale in rating_scales(fit) for grade in scale)]
    is_ungraded = in_default(loans) & ~loans["bucket"].isin(known).to_numpy()
    if is_ungraded.all() or not is_ungraded.any():
        return loans, none
    placeable = loans.copy()
    for name in {"bucket", "sector"} & set(loans):
        placeable.loc[is_ungraded, name] = loans[name].iloc[np.argmin(is_ungraded)]
    return placeable, is_ungraded


@dataclass(frozen=True)
class _Terms:
    """Each loan's terms, and notes on those that were assumed."""

    maturity: np.ndarray
    interest_rate: np.ndarray
    stage: np.ndarray
    is_bullet: np.ndarray
    is_annuity: np.ndarray
    notes: list[str]

    @classmethod
    def of(cls, book: Book) -> Self:
        assert book.loans is not None
        values = {}
        notes = []
        for name, (default, note) in _ASSUMED.items():
            values[name] = np.broadcast_to(book.column(name, default), len(book.share))
            if name not in book.loans:
                notes.append(warned(note) if name == "maturity" else note)
        if ended := int(np.sum((values["maturity"] == 0) & (values["stage"] < 3))):
            notes.append(
                warned(f"A maturity of 0 gives no loss, which concerns {counted(ended, 'loan')}.")
            )
        if (values["stage"] == 3).any():
            notes.append("A loan in stage 3 has defaulted, and loses its exposure times its LGD.")
        kind = values.pop("amortisation")
        is_annuity = (kind == "annuity") & (values["interest_rate"] != 0)
        return cls(**values, is_bullet=kind == "bullet", is_annuity=is_annuity, notes=notes)

    def balance(self, years: int, rows: np.ndarray) -> np.ndarray:
        """The share of these loans' exposure that is left after so many years."""
        maturity = self.maturity[rows]
        growth = np.log1p(np.where(self.is_annuity[rows], self.interest_rate[rows], 1))
        annuity = np.expm1(-growth * (maturity - years)) / np.expm1(-growth * maturity)
        repaying = np.where(self.is_annuity[rows], annuity, 1 - years / maturity)
        return np.where(self.is_bullet[rows], 1, repaying)


def _losses(
    book: Book, terms: _Terms, at_risk: np.ndarray, curves: Curves
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each loan's loss over twelve months and over its life, and the book's total by draw."""
    marginal = curves.marginal.mean(axis=0)
    lost = curves.lost.mean(axis=0)
    alive = np.maximum(1 - marginal.cumsum(axis=0) + marginal, 1e-300)
    hazard = np.clip(marginal / alive, 1e-300, 1 - 1e-12)
    has_defaulted = terms.stage == 3
    severity = (lost[0] / np.maximum(marginal[0], 1e-300))[book.bucket]
    if book.lgd is not None:
        severity = book.lgd if book.beta else np.ones(len(at_risk))
    lifetime = np.where(has_defaulted, at_risk * severity, 0.0)
    first_year = lifetime.copy()
    totals = np.zeros(len(curves.lost))
    scale = at_risk * _own_over_class_pd(book)
    for year in range(len(marginal)):
        rows = np.flatnonzero((terms.maturity > year) & ~has_defaulted)
        bucket = book.bucket[rows]
        length = np.minimum(terms.maturity[rows] - year, 1)
        # Within a year the hazard is constant.
        part = -np.expm1(length * np.log1p(-hazard[year])[bucket]) / hazard[year, bucket]
        discount = (1 + terms.interest_rate[rows]) ** -(year + length)
        amount = scale[rows] * terms.balance(year, rows) * part * discount
        lifetime[rows] += amount * lost[year, bucket]
        if year == 0:
            first_year[rows] = lifetime[rows]
        counts = amount * ((year == 0) | (terms.stage[rows] == 2))
        totals += curves.lost[:, year] @ np.bincount(bucket, counts, len(book.buckets))
    return first_year, lifetime, totals


def _own_over_class_pd(book: Book) -> np.ndarray | float:
    """A loan with its own PD is simulated at its class's, which is within a few percent of it."""
    classes = None if book.like is None else yearly_pd(book.fit)
    return 1.0 if classes is None else book.column("pd", None) / classes[0, book.bucket]


def _weighted(scenarios: Any, weights: Any) -> tuple[dict[Any, tuple[Any, float]], list[str]]:
    """Each scenario with its weight, by name, and a note on the weights."""
    if scenarios is None:
        if weights is not None:
            raise DataError("weights are for scenarios. Give those too, as {name: scenario}.")
        return {"": (None, 1.0)}, []
    if isinstance(scenarios, list | tuple):
        scenarios = dict(enumerate(scenarios, 1))
    if (
        not isinstance(scenarios, Mapping)
        or not scenarios
        or any(map(_is_path, scenarios.values()))
    ):
        raise DataError(
            'Name each scenario, as in scenarios={"base": None, "bad": {"factor": [-2]}}.'
        )
    given = weights is not None
    if not given:
        weights = dict.fromkeys(scenarios, 1 / len(scenarios))
    elif not isinstance(weights, Mapping | pd.Series) and np.shape(weights) == (len(scenarios),):
        weights = dict(zip(scenarios, weights, strict=True))
    if not isinstance(weights, Mapping | pd.Series) or set(dict(weights)) != set(scenarios):
        raise DataError(f"Give one weight for each scenario: {', '.join(map(str, scenarios))}.")
    values = pd.to_numeric(
        pd.Series([weights[name] for name in scenarios]), errors="coerce"
    ).to_numpy()
    if not (np.all(values >= 0) and abs(values.sum() - 1) < 0.011):
        raise DataError(
            f"The weights must be fractions that add up to 1, not {list(dict(weights).values())}."
        )
    cases = dict(
        zip(scenarios, zip(scenarios.values(), values / values.sum(), strict=True), strict=True)
    )
    shares = ", ".join(f"{name} ({weight:.0%})" for name, (_, weight) in cases.items())
    return cases, [
        f"The loss is averaged over {shares}{'' if given else ', as no weights were given'}."
    ]


def _is_path(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray | int | float)
