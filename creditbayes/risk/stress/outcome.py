"""What a stress test found, apart from how it is shown."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data.dataset import GIVE_BASIS
from creditbayes.diagnostics.sensitivity import EXPECTED, prior_notes
from creditbayes.errors import DataError
from creditbayes.inference.bank import Bank
from creditbayes.notes import gravest, note_attrs, qualifier, warn
from creditbayes.projection.project import Scenarios
from creditbayes.risk.book.book import Portfolio, make_book
from creditbayes.risk.book.severity import LgdSource
from creditbayes.risk.request import Request
from creditbayes.risk.stress import between, checks, history
from creditbayes.risk.stress.losses import Losses
from creditbayes.risk.stress.parts import by_part

_AMOUNTS = ["loss", "cumulative_loss", "cumulative_loss_low", "cumulative_loss_high"]
_BALANCE = {
    False: "The portfolio runs off: a loan that defaults is not replaced.",
    True: "The balance is constant: a loan that defaults is replaced.",
}
_STOCK = "These rates are a stock, so the loss is that at each date, and does not add up."
_SOME_ORDERS = (
    f"With over {between.MOST_SERIES} series, each one's contribution is its mean effect over a "
    "sample of the orders in which they could be set. They still add up."
)


@dataclass(frozen=True, repr=False)
class StressResults:
    """The fields of a `StressTest`, which its text and its page both read."""

    table: pd.DataFrame
    contributions: pd.DataFrame
    worst_episode: pd.DataFrame | None
    notes: list[str]
    warnings: list[str]
    history: pd.Series
    exposure: float | None
    fit: xr.DataTree
    seed: int
    by_portfolio: pd.DataFrame
    by_bucket: pd.DataFrame
    settings: dict[str, Any] = field(default_factory=dict, kw_only=True)


def by_scenario(table: pd.DataFrame) -> dict[object, pd.DataFrame]:
    """Each one's rows of a table."""
    parts = table.groupby(level="scenario", sort=False, dropna=False)
    return {name: part.droplevel("scenario") for name, part in parts}


def stress_request(
    bank: Bank, scenarios: Scenarios, portfolio: Portfolio, lgd: LgdSource, horizon: int | None
) -> Request:
    """The arguments are those of `stress_test`."""
    book = make_book(bank, portfolio, lgd, lgd_from_history=True).performing()
    if bank.calendar.basis == "unknown":
        raise DataError(f"For a stress test it matters what the rate means. {GIVE_BASIS}.")
    is_named = isinstance(scenarios, Mapping) and not any(
        isinstance(each, int | float | list | tuple | np.ndarray | pd.Series)
        for each in scenarios.values()
    )
    if not is_named or not scenarios:
        raise DataError('Name each scenario, as in {"base": "base.csv", "bad": {"factor": [-2]}}.')
    return Request.of(book, scenarios, horizon)


def stress(losses: Losses, *, in_money: bool) -> StressResults:
    """Each scenario's losses beside the history's, with the warnings raised."""
    request = losses.request
    book = request.book
    runs = {name: losses.paths(projection) for name, projection in request.projections.items()}
    figures = {name: found for name, (found, _) in runs.items()}
    tables = {name: losses.table(p, figures[name]) for name, p in request.projections.items()}
    table = pd.concat(tables, names=["scenario"])
    if in_money:
        table[[f"{name}_amount" for name in _AMOUNTS]] = book.amount * table[_AMOUNTS]

    past = history.past_rates(book)
    episodes = history.episodes(losses, past)
    worst = None
    if episodes and (at := episodes.worst()) is not None:
        series = losses.series(episodes.figures)
        worst = pd.DataFrame({k: values[at] for k, values in series.items()}, episodes.periods[at])

    shares = _contributions(losses)
    balance = qualifier(_STOCK if losses.is_stock else _BALANCE[losses.constant])
    own = [balance, *request.notes({name: notes for name, (_, notes) in runs.items()})]
    notes = list(dict.fromkeys([*own, *prior_notes(book.origin, [EXPECTED])]))
    notes += [*checks.on_one_factor(book.origin), *checks.on_losses(losses, figures, episodes)]
    notes += [] if worst is None else past.notes(book)
    if len(shares.columns) > between.MOST_SERIES:
        notes.append(_SOME_ORDERS)
    table.attrs = note_attrs(notes)
    warn(notes)
    return StressResults(
        table,
        shares,
        worst,
        notes,
        gravest(notes, few=book.origin.is_combined),
        past.pooled(book),
        float(book.amount) if in_money else None,
        book.origin.tree,
        losses.seed,
        *by_part(losses, episodes, in_money=in_money),
    )


def _contributions(losses: Losses) -> pd.DataFrame:
    projections = losses.request.projections
    first, *others = projections
    reference = projections[first] if others else projections[first].baseline
    shares = {
        name: between.contributions(losses, reference, projections[name])
        for name in others or [first]
        if reference
    }
    return pd.DataFrame.from_dict(shares, orient="index").fillna(0).rename_axis("scenario")
