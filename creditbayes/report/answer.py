"""`Answer`: the report's figures for one year."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data.wording import percent
from creditbayes.notes import concerning, warning, with_code
from creditbayes.risk.tail.one_year import LEVEL, OneYearLoss

_FAR_BELOW = 0.5  # Next year's capital, over the lesser of Basel's and that through the cycle.
_NOT_IN_JSON = ("fit", "conditions", "exposure", "span")


@dataclass(frozen=True)
class Answer:
    """A report's headline results for one year, as fractions of exposure, or None.

    Attributes
    ----------
    model : str
        The name of the model behind them.
    fit : DataTree
        Its fit.
    rho, rho_interval : float, tuple
        The asset correlation of a year's defaults, and its 90% interval.
    expected_loss, loss, capital : float
        Next year's expected loss, its VaR at `level`, and their difference. They are conditional on
        the current state of the cycle.
    loss_ttc, capital_ttc : float
        The same through the cycle. These are the ones to set beside Basel's.
    basel_k : float
        Basel's capital requirement.
    plug_in : float
        Next year's VaR at the point estimates.
    other_losses : mapping
        Next year's VaR under each other model.
    lgd_assumed : bool
        True if there was no LGD, so that the losses are default rates.
    conditions : tuple of str
        The notes without which the figures cannot be read.
    level : float
        The confidence level.
    exposure : float
        The whole exposure, if a portfolio was given.
    span : str
        The dates that next year covers, or its periods where those say the same.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), "example:simulated_grades", pd=0.02, rho=0.1)
    >>> report = cb.analyse(fit, lgd=0.45, asset_class="corporate", seed=1)
    >>> report.answer.capital > 0
    True
    """

    model: str
    fit: xr.DataTree = field(repr=False)
    rho: float | None = None
    expected_loss: float | None = None
    loss: float | None = None
    capital: float | None = None
    loss_ttc: float | None = None
    capital_ttc: float | None = None
    basel_k: float | None = None
    rho_interval: tuple[float, float] | None = field(default=None, repr=False)
    plug_in: float | None = field(default=None, repr=False)
    other_losses: Mapping[str, float] = field(default_factory=dict, repr=False)
    lgd_assumed: bool = field(default=False, repr=False)
    conditions: tuple[str, ...] = field(default=(), repr=False)
    level: float = field(default=LEVEL, repr=False)
    exposure: float | None = field(default=None, repr=False)
    span: str = field(default="", repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The figures, without the fit."""
        return {name: value for name, value in vars(self).items() if name not in _NOT_IN_JSON}


def answer_from(name: str, year: OneYearLoss, table: pd.DataFrame | None) -> Answer:
    """One fit's headline results. `table` is its capital table, if Basel's was asked for."""
    loss = year.next_year
    book = year.book
    answer = Answer(
        name,
        book.origin.tree,
        expected_loss=loss.mean(),
        loss=loss.quantile(year.level),
        capital=loss.quantile(year.level) - loss.mean(),
        basel_k=None if table is None else float(table["basel_k"].iloc[-1]),
        plug_in=loss.at_medians.quantile(year.level),
        lgd_assumed=book.severity.is_assumed,
        conditions=tuple(with_code(year.notes, "qualifier")),
        level=year.level,
        exposure=None if year.asked.portfolio is None else float(book.amount),
        span=loss.request.timeline.span,
    )
    if long_run := year.through_the_cycle:
        tail = long_run.quantile(year.level)
        answer = replace(answer, loss_ttc=tail, capital_ttc=tail - long_run.mean())
    if year.rho is not None:
        pooled = (year.rho * book.exposure).sum(axis=1)
        low, rho, high = np.quantile(pooled, [0.05, 0.5, 0.95]).tolist()
        answer = replace(answer, rho=rho, rho_interval=(low, high))
    return answer


def procyclical(answer: Answer) -> list[str]:
    """A warning if next year's capital is far below the figures that ignore the cycle."""
    others = {"through the cycle": answer.capital_ttc, "under Basel": answer.basel_k}
    known = {name: value for name, value in others.items() if value is not None}
    if answer.capital is None or not known or answer.capital > _FAR_BELOW * min(known.values()):
        return []
    beside = " and ".join(f"{percent(value)} {name}" for name, value in known.items())
    subject = "unexpected default rate" if answer.lgd_assumed else "capital"
    advice = "rely" if answer.lgd_assumed else "hold capital"
    text = (
        f"Next year's {subject}, {percent(answer.capital)}, is far below the {beside}. It counts "
        "on the recent past lasting one more year, and can multiply once the cycle turns. Do not "
        f"{advice} on it alone."
    )
    return [warning("procyclical", text)]


def procyclical_portfolios(answer: Answer, table: pd.DataFrame) -> list[str]:
    """The same for the stand-alone figures in each row of a bank's table."""
    columns = {"capital": "stand_alone", "capital_ttc": "stand_alone_ttc", "basel_k": "basel_k"}
    found: list[str] = []
    for name, row in table.iloc[:-1].iterrows():
        own = {ours: row.dropna().get(column) for ours, column in columns.items()}
        found += [concerning(f"{name} alone", text) for text in procyclical(replace(answer, **own))]
    return found


def sector_shares(year: OneYearLoss) -> pd.DataFrame | None:
    """Each sector's share of exposure and of next year's capital; None without sectors."""
    book = year.book
    if book.origin.sector_correlation is None:
        return None
    amounts = {
        "exposure": book.exposure,
        "capital": year.next_year.unexpected_by_bucket(year.level),
    }
    table = pd.DataFrame(amounts).groupby(book.sectors(), sort=False).sum()
    return (table / table.sum()).rename_axis("sector")
