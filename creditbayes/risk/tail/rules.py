"""The options of Basel's formula, and each position's asset class."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from creditbayes.data.loans.terms import asset_class
from creditbayes.data.wording import counted, listed
from creditbayes.errors import DataError, check_choice
from creditbayes.formulas import irb_capital, irb_correlation
from creditbayes.formulas.basel import ASSET_CLASSES, floored_pd
from creditbayes.notes import warning
from creditbayes.numerics.labels import as_mapping
from creditbayes.risk.book.book import Book
from creditbayes.risk.book.names import by_name
from creditbayes.risk.book.placement import check_readable

type AssetClass = str | Mapping[Any, str] | pd.Series | None

_APPLIES_TO = {
    "turnover": ("corporate",),
    "large_financial": ("corporate", "bank"),
    "revolver": ("qualifying_revolving",),
}


@dataclass(frozen=True)
class Rules:
    """`asset_class` is one for all, a mapping by bucket or sector, or None for the loans' own."""

    asset_class: Any
    maturity: float = 2.5
    turnover: Any = None
    framework: str = "basel3"
    large_financial: Any = False
    revolver: bool = False
    maturity_floor: bool = True

    def __post_init__(self) -> None:
        if np.ndim(self.maturity) > 1:
            raise DataError("maturity must be a number, or one for each bucket or loan.")
        given = as_mapping("asset_class", self.asset_class)
        if isinstance(given, Mapping):
            object.__setattr__(self, "asset_class", {k: _known(v) for k, v in given.items()})
        elif given is not None:
            object.__setattr__(self, "asset_class", _known(given))
        if isinstance(self.asset_class, str):
            self.k(np.array(0.01), np.array(0.5), self.maturity)  # Checks the options.
        else:
            self.for_class("corporate")

    def for_class(self, name: str) -> Self:
        """With the options that apply to this class."""
        unset: dict[str, Any] = {"turnover": None, "large_financial": False, "revolver": False}
        others = {k: v for k, v in unset.items() if name not in _APPLIES_TO[k]}
        return replace(self, asset_class=name, **others)

    @property
    def _for_correlation(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("framework", *_APPLIES_TO)}

    def floored(self, pds: np.ndarray) -> np.ndarray:
        """The PDs that enter the formula."""
        return floored_pd(pds, self.asset_class, framework=self.framework, revolver=self.revolver)

    def rho(self, pds: np.ndarray) -> np.ndarray:
        """Basel's asset correlations."""
        return np.asarray(irb_correlation(pds, self.asset_class, **self._for_correlation))

    def k(self, pds: np.ndarray, lgds: np.ndarray, maturity: np.ndarray | float) -> np.ndarray:
        """Basel's capital."""
        terms: dict[str, Any] = {"maturity": maturity, "maturity_floor": self.maturity_floor}
        return irb_capital(pds, lgds, self.asset_class, **terms, **self._for_correlation)

    def notes(self, maturity: np.ndarray | float) -> list[str]:
        """What the options did that a reader might not expect."""
        notes = []
        if np.any(np.clip(maturity, 1 if self.maturity_floor else 0, 5) != maturity):
            notes.append(
                "Maturities are in years; those outside 1 to 5 count as 1 or 5, as in Basel. For "
                "exposures that are exempt from the floor, set maturity_floor=False."
                if self.maturity_floor
                else "Maturities are in years; those over 5 count as 5, as in Basel."
            )
        if self.turnover is not None and not np.ndim(self.turnover) and self.turnover >= 50:
            notes.append("Turnover is in millions of euros, and from 50 it gives no relief.")
        if self.asset_class == "qualifying_revolving":
            notes.append(
                "The borrowers count as revolvers, whose PD floor is 0.10% under Basel III."
                if self.revolver
                else "The borrowers count as transactors, who repay in full each month. For "
                "revolvers, whose PD floor is higher, set revolver=True."
            )
        if self.asset_class == "bank" and not np.any(self.large_financial):
            notes.append(
                "No bank counts as a large financial firm. To say which do, give the loans a "
                "column large_financial, or large_financial=True for all."
            )
        return notes


def _known(name: object) -> str:
    found = asset_class(name) if isinstance(name, str) else name
    check_choice("asset class", found, ASSET_CLASSES)
    return str(found)


def by_class(book: Book, rules: Rules) -> tuple[list[tuple[np.ndarray, Rules]], list[str]]:
    """For each class in the book, a mask of its positions and its rules; and notes on those."""
    classes, notes = _classes(book, rules.asset_class)
    turnover = book.column("turnover", None) if rules.turnover is None else None
    is_large, on_size = _large_financial(book, classes, rules)
    notes += on_size
    found = []
    for name in classes.unique():
        is_own = (classes == name).to_numpy()
        own = rules.for_class(name)
        if name in _APPLIES_TO["large_financial"]:
            own = replace(own, large_financial=is_large[is_own])
        if name == "corporate" and turnover is not None:
            own = replace(own, turnover=np.nan_to_num(turnover[is_own], nan=50))
            count = counted(int(np.sum(own.turnover < 50)), "corporate loan")
            notes.append(
                f"The SME adjustment applies to {count}, with a turnover under 50 million."
            )
        found.append((is_own, own))
    for option, applies in _APPLIES_TO.items():
        if getattr(rules, option) and not {*applies} & {own.asset_class for _, own in found}:
            notes.append(f"{option} has no effect: it is for {' and '.join(applies)} exposures.")
    if len(found) > 1:
        shares = [f"{own.asset_class} {book.share[is_own].sum():.1%}" for is_own, own in found]
        notes.insert(0, f"Basel's asset classes, by share of exposure: {', '.join(shares)}.")
    elif rules.asset_class is None:
        notes.insert(0, f"Basel's asset class is the loans' own: {classes.iloc[0]}.")
    return found, notes


def _large_financial(book: Book, classes: pd.Series, rules: Rules) -> tuple[np.ndarray, list[str]]:
    """Which positions get Basel's multiplier, and a note on that.

    The loans' column says. Otherwise the option is for the banks, or if there are none, for the
    corporates, among whom insurers and funds are.
    """
    may_be = classes.isin(_APPLIES_TO["large_financial"]).to_numpy()
    is_bank = (classes == "bank").to_numpy()
    if book.loans is not None and rules.large_financial:
        check_readable(book.loans, "large_financial")
    if (flags := book.column("large_financial", None)) is not None:
        count = counted(int(np.sum(flags & may_be)), "loan")
        notes = [f"The multiplier for large financial firms applies to {count}, by their column."]
        if (flags & ~may_be).any():
            text = (
                f"large_financial is for corporates and banks, so it has no effect on "
                f"{counted(int(np.sum(flags & ~may_be)), 'loan')}. Check their asset class."
            )
            notes.append(warning("asset-class", text))
        return flags, notes
    if not rules.large_financial:
        return np.zeros(len(classes), bool), []
    if not (book.share[is_bank].any() and (may_be & ~is_bank).any()):
        return may_be, []
    return is_bank, [
        "large_financial applies to the banks, and not to the corporates. For financial firms "
        "among those, give the loans a column large_financial."
    ]


def _classes(book: Book, given: str | dict[Any, str] | None) -> tuple[pd.Series, list[str]]:
    own = pd.Series(book.column("asset_class", None), range(len(book.share)), object)
    chosen = (
        _mapped(book, given) if isinstance(given, dict) else pd.Series(given, own.index, object)
    )
    classes = chosen.where(chosen.notna(), own)
    classes = classes.where(classes.notna() | (book.share > 0), classes.bfill().ffill())
    known = ", ".join(ASSET_CLASSES)
    if classes.isna().any():
        rows = dict.fromkeys(np.array(book.rows)[book.bucket[classes.isna()]])
        raise DataError(
            f"Basel's K needs an asset class{f' for {listed(rows)}' if given else ''}. Give "
            f"asset_class, or a column 'asset_class' in the table of loans. The classes: {known}."
        )
    if not classes.isin(ASSET_CLASSES).all():
        at = int(np.argmin(classes.isin(ASSET_CLASSES)))
        assert book.loans is not None
        raise DataError(
            f"Loan {book.loans.index[at]} has the asset class {classes[at]!r}, which is not known. "
            f"Use one of: {known}. Or give asset_class, which replaces the column."
        )
    differs = (own.isin(ASSET_CLASSES) & (own != classes)).to_numpy()
    text = (
        f"asset_class replaces the loans' own class for {counted(differs.sum(), 'loan')}, with "
        f"{book.share[differs].sum():.1%} of the exposure: {listed(own[differs].unique())}. To use "
        "each loan's own class, leave asset_class out."
    )
    return classes, [warning("asset-class", text)] if differs.any() else []


def _mapped(book: Book, given: dict[Any, str]) -> pd.Series:
    """A position's class is its bucket's, or else that of its loan's sector."""
    classes = by_name(given, book.origin, book.names, book.origin_sectors)
    sectors = pd.Series(book.column("sector", None), range(len(book.share)), object)
    of_fit = book.origin.sectors or []
    known = dict.fromkeys([*book.names, *sectors.dropna().unique(), *of_fit])
    for name in classes:
        check_choice("bucket or sector in asset_class", name, known)
    by_row = pd.Series(book.rows, dtype=object).map(classes).to_numpy(object)
    mapped = pd.Series(by_row[book.bucket], dtype=object)
    return mapped.where(mapped.notna(), sectors.map({str(k): v for k, v in given.items()}))
