"""Basel's K for a book. Its inputs belong to the data, so every model gets the same figure."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from creditbayes.errors import doubt
from creditbayes.formulas import irb_capital, irb_correlation
from creditbayes.formulas.basel import floored_pd
from creditbayes.inference.result import Unpacked
from creditbayes.models.base import draw_count, take
from creditbayes.models.preparation import history_means
from creditbayes.risk.year import Year, check_basis, usual_lgd, yearly_pd

STOCK_DOUBT = doubt(
    "These rates are a stock of delinquent loans, and stand in here for a one-year PD. Loans that "
    "default and are written off or cured within the year are not in it, so both our capital and "
    "Basel's may be far too low; long workouts make them too high. Use new defaults if you can."
)


@dataclass(frozen=True)
class Rules:
    """The options of Basel's formula."""

    asset_class: str
    maturity: float = 2.5
    turnover: float | None = None
    framework: str = "basel3"
    large_financial: bool = False
    revolver: bool = False
    maturity_floor: bool = True

    def __post_init__(self) -> None:
        self.k(np.array(0.01), np.array(0.5), self.maturity)  # Checks the options.

    @property
    def _for_correlation(self) -> dict[str, Any]:
        names = ("turnover", "framework", "large_financial", "revolver")
        return {name: getattr(self, name) for name in names}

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
        if self.turnover is not None and self.turnover >= 50:
            notes.append("Turnover is in millions of euros, and from 50 it gives no relief.")
        if self.asset_class == "qualifying_revolving":
            notes.append(
                "The borrowers count as revolvers, whose PD floor is 0.10% under Basel III."
                if self.revolver
                else "The borrowers count as transactors, who repay in full each month. For "
                "revolvers, whose PD floor is higher, set revolver=True."
            )
        if self.asset_class == "bank" and not self.large_financial:
            notes.append(
                "No borrower counts as a large financial firm; large_financial=True would."
            )
        return notes


class Basel(NamedTuple):
    """Basel's inputs and result for each of a book's positions."""

    pd: np.ndarray
    lgd: np.ndarray
    rho: np.ndarray
    k: np.ndarray
    notes: list[str]


def basel_pds(fit: Unpacked) -> tuple[np.ndarray, str]:
    """Each bucket's PD before the floor, and a note on where it came from."""
    check_basis(fit)
    own = None if fit.data.data_vars else yearly_pd(fit)
    if own is not None:
        return np.median(own, axis=0), "The fit has no history, so Basel's PD is the fit's own."
    fit.require_data("Basel's long-run PD under this model")
    note = "Basel's PD is the mean of the history's one-year default rates, with Basel's floor."
    return history_means(fit.data)[0], note


def basel_for(year: Year, rules: Rules) -> Basel:
    """Basel's figures for the year's book."""
    fit = year.outlook.fit
    book = year.book
    if book.like is None:
        by_bucket, note = basel_pds(fit)
        pds = rules.floored(np.broadcast_to(by_bucket, len(book.buckets))[book.bucket])
    else:
        pds = rules.floored(book.column("pd", None))
        note = "Basel's PD is each loan's own, with Basel's floor."
    notes = [note, "Basel asks for a downturn LGD. If this one is an average, its K is too low."]
    lgds = book.lgd
    if lgds is None:
        mean = usual_lgd(fit)
        source = "the model's mean next year" if np.isnan(mean) else "the history's, by defaults"
        lgds = np.full(len(pds), _forecast_lgd(year) if np.isnan(mean) else mean)
        notes.insert(1, f"Basel's LGD is {lgds[0]:.4g}: {source}.")
    maturity = book.column("maturity", rules.maturity)
    notes += ["Each loan has its own maturity."] * bool(np.ndim(maturity))
    notes += rules.notes(maturity)
    notes += [STOCK_DOUBT] * (fit.data.attrs["basis"] == "stock")
    return Basel(pds, lgds, rules.rho(pds), rules.k(pds, lgds, maturity), notes)


def _forecast_lgd(year: Year) -> float:
    outlook = year.outlook
    rng = np.random.default_rng(year.seed)
    draws = take(outlook.draws, rng.integers(draw_count(outlook.draws), size=200))
    shocks = rng.standard_normal((200, 20, *outlook.shock_shape))
    paths = outlook.paths(draws, np.concatenate([shocks, -shocks], axis=1))
    assert paths.lgd is not None
    return float(paths.lgd.mean())
