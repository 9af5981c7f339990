"""`Answer`: the report's figures for one year at 99.9%."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.errors import NoteKind, of_kind
from creditbayes.risk.capital import LEVEL
from creditbayes.risk.summary import percent
from creditbayes.risk.year import Year

_FAR_BELOW = 0.5
_NOT_IN_JSON = ("fit", "conditions")


@dataclass(frozen=True)
class Answer:
    """Figures for one year at 99.9%, as fractions of exposure; None where there is none.

    `expected_loss`, `loss` and `capital` are for next year, from today's state. Those that end in
    `_ttc` are through the cycle, and are the ones to set beside `basel_k`. `rho` is the asset
    correlation of a year's defaults. They come from `fit`, whose name is `model`. `plug_in` is
    next year's loss at the point estimates, and `other_losses` is that loss under other models.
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

    def to_dict(self) -> dict[str, Any]:
        """The figures, without the fit."""
        return {name: value for name, value in vars(self).items() if name not in _NOT_IN_JSON}


def answer_from(name: str, year: Year, table: pd.DataFrame | None) -> Answer:
    """The answer that one fit gives. `table` is its capital table, if Basel's was asked for."""
    loss = year.next_year
    answer = Answer(
        name,
        year.outlook.fit.tree,
        expected_loss=loss.mean(),
        loss=loss.quantile(LEVEL),
        capital=loss.quantile(LEVEL) - loss.mean(),
        basel_k=None if table is None else float(table["basel_k"].iloc[-1]),
        plug_in=loss.plug_in(LEVEL),
        lgd_assumed=year.book.lgd_assumed,
        conditions=tuple(of_kind(loss.notes, NoteKind.CONDITION)),
    )
    if long_run := year.through_the_cycle:
        tail = long_run.quantile(LEVEL)
        answer = replace(answer, loss_ttc=tail, capital_ttc=tail - long_run.mean())
    if year.rho is not None:
        share = year.book.total(year.book.share)
        low, rho, high = np.quantile((year.rho * share).sum(axis=1), [0.05, 0.5, 0.95]).tolist()
        answer = replace(answer, rho=rho, rho_interval=(low, high))
    return answer


def procyclical(answer: Answer) -> list[str]:
    """A warning if next year's capital is far below the figures that ignore the cycle."""
    others = {"through the cycle": answer.capital_ttc, "under Basel": answer.basel_k}
    known = {name: value for name, value in others.items() if value is not None}
    if answer.capital is None or not known or answer.capital > _FAR_BELOW * min(known.values()):
        return []
    beside = " and ".join(f"{percent(value)} {name}" for name, value in known.items())
    return [
        f"Next year's capital, {percent(answer.capital)}, is far below the {beside}. It counts on "
        "the recent past lasting one more year, and can multiply once the cycle turns. Do not hold "
        "capital on it alone."
    ]


def sector_shares(year: Year) -> pd.DataFrame | None:
    """Each sector's share of exposure and of next year's capital; None without sectors."""
    if year.fit.model.sector_correlation(year.fit.draws) is None:
        return None
    book = year.book
    amounts = {
        "exposure": book.total(book.share),
        "capital": year.next_year._unexpected_by_bucket(LEVEL),
    }
    table = pd.DataFrame(amounts).groupby(book.sectors(), sort=False).sum()
    return (table / table.sum()).rename_axis("sector")
