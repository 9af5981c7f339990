"""What a stress test found, apart from how it is shown."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from creditbayes.data.wording import percent
from creditbayes.errors import NoteKind, condition, doubt, merged, note_attrs, of_kind
from creditbayes.projection.covariate_doubts import matches_the_record
from creditbayes.projection.paths import Projection
from creditbayes.projection.request import project
from creditbayes.risk.average import Average
from creditbayes.risk.book.book import Portfolio, make_book, usual_lgd
from creditbayes.risk.book.severity import LgdSource
from creditbayes.risk.stress.losses import Losses
from creditbayes.risk.stress.scenarios import Scenarios, ordered_pairs, projected

_AMOUNTS = ["loss", "cumulative_loss", "cumulative_loss_low", "cumulative_loss_high"]
_BALANCE = {
    False: "The portfolio runs off: a loan that defaults is not replaced.",
    True: "The balance is constant: a loan that defaults is replaced.",
}
_STOCK = "These rates are a stock, so the loss is that at each date, and does not add up."
_NOISE = 0.002  # The relative gap between two losses that simulation could explain.


@dataclass(frozen=True, repr=False)
class Outcome:
    """The fields of a `StressTest`, which its text and its page both read."""

    table: pd.DataFrame
    contributions: pd.DataFrame
    worst_episode: pd.DataFrame | None
    notes: list[str]
    _projections: dict[Any, Projection]
    _losses: Losses

    @property
    def warnings(self) -> list[str]:
        """What a reader must know before using the figures."""
        failures = self._losses.book.fit.failures
        return [*failures, *of_kind(self.notes, NoteKind.DOUBT)]


def stress(
    models: Average,
    scenarios: Scenarios,
    portfolio: Portfolio,
    lgd: LgdSource,
    horizon: int | None,
    constant: bool,
    seed: int,
) -> Outcome:
    """The arguments are those of `stress_test`."""
    (fit,) = models.fits
    book = make_book(fit, portfolio, lgd, lgd_from_history=True).performing()
    projections, gap = projected(book.fit, scenarios, horizon)
    losses = Losses(book, gap, constant, seed)
    runs = {name: losses.by_period(projection) for name, projection in projections.items()}
    table = pd.concat({name: part for name, (part, _) in runs.items()}, names=["scenario"])
    if portfolio is not None:
        table[[f"{name}_amount" for name in _AMOUNTS]] = book.amount * table[_AMOUNTS]

    balance = condition(_STOCK if fit.calendar.is_stock else _BALANCE[constant])
    own = [balance, *book.notes, *merged({name: notes for name, (_, notes) in runs.items()})]
    length = len(table) // len(runs)
    worst = (
        losses.worst_episode(length, usual_lgd(book.fit)[book.bucket])
        if fit.data.data_vars
        else None
    )
    notes = [
        *models.gathered([own], project(fit)),
        *_out_of_order(projections, table),
        *_short_of_history(projections, table, worst),
    ]
    table.attrs = note_attrs(notes)
    return Outcome(table, _contributions(losses, projections), worst, notes, projections, losses)


def _contributions(losses: Losses, projections: Mapping[Any, Projection]) -> pd.DataFrame:
    first, *others = projections
    reference = projections[first] if others else projections[first].baseline
    shares = {
        name: losses.contributions(reference, projections[name])
        for name in others or [first]
        if reference
    }
    return pd.DataFrame.from_dict(shares, orient="index").fillna(0).rename_axis("scenario")


def _short_of_history(
    projections: Mapping[Any, Projection], table: pd.DataFrame, worst: pd.DataFrame | None
) -> list[str]:
    """A doubt if a scenario is as severe as the history's worst, and loses clearly less."""
    name = max(projections, key=lambda name: table.loc[name, "loss"].sum())
    projection = projections[name]
    if worst is None or not matches_the_record(projection.covariates, len(projection.periods)):
        return []
    total = "loss" if projection.fit.calendar.is_stock else "cumulative_loss"
    high = table.loc[name, f"{total}_high"].max()
    record = worst[total].max()
    text = (
        f"{name} takes a driver about as far as the history did, or further. Yet the top of its "
        f"interval, {percent(high)}, is below the {percent(record)} lost from {worst.index[0]} to "
        f"{worst.index[-1]}. The drivers explain only part of that episode, and the forecast "
        "starts from the latest rate. Do not take this loss as a worst case."
    )
    return [doubt(text)] if high < record else []


def _out_of_order(projections: Mapping[Any, Projection], table: pd.DataFrame) -> list[str]:
    totals = {name: table.loc[name, "loss"].sum() for name in projections}
    return [
        doubt(
            f"{worse} is a worse scenario than {better}, and yet its losses add up to less: "
            f"{percent(totals[worse])} against {percent(totals[better])}. Check that the files are "
            "not swapped, and the sign of each effect. MacroFactor holds each to its known sign."
        )
        for worse, better in ordered_pairs(projections)
        if totals[worse] < (1 - _NOISE) * totals[better]
    ]
