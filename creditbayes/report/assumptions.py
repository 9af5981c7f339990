"""The headline results again, with one assumption changed at a time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from creditbayes.inference.result import FittedModel
from creditbayes.models import Model
from creditbayes.models.draws import take
from creditbayes.models.latent.variants import Variant, variants
from creditbayes.numerics.monte_carlo import reweighting
from creditbayes.risk.combine import recombined
from creditbayes.risk.tail.distribution import Distribution
from creditbayes.risk.tail.one_year import ROUGH, OneYearLoss

type Refit = Callable[[Model, xr.Dataset], FittedModel]

_EFFORT = 1 / 4  # Of the headline's paths. The draws' own error is still the larger.


def assumptions_table(year: OneYearLoss, refit: Refit) -> pd.DataFrame | None:
    """A row as `reported`, one for each of the model's `variants`, and `point_estimates`.

    `error` is the Monte Carlo error of `loss`, and `bayes_factor` is how many times as likely the
    history is under the row's assumption, where the weights behind that are reliable. Only
    a fit that converged has such a table.
    """
    bank = year.book.origin
    members = list(bank.portfolios.values())
    is_cut = any(own.is_cut for own in members)
    if bank.problems or is_cut or not (bank.sampled and bank.data.data_vars):
        return None
    losses = [year.next_year, year.through_the_cycle]
    rows = {"reported": _figures(losses, year.level) | {"method": "fitted"}}
    options = [variants(own.model, own.draws, own.data) for own in members]
    for name in dict.fromkeys(name for own in options for name in own):
        rows[name] = _row(year, members, [own.get(name) for own in options], refit)
        # Portfolios share their years, so their evidence does not multiply.
        if not bank.is_combined and reweighting(log_ratio := options[0][name].log_ratio)[1]:
            rows[name]["bayes_factor"] = np.exp(logsumexp(log_ratio) - np.log(len(log_ratio)))
    at_medians = [loss and loss.at_medians for loss in losses]
    rows["point_estimates"] = _figures(at_medians, year.level) | {"method": "medians"}
    table = pd.DataFrame(rows.values(), index=pd.Index(rows, name="assumption"))
    return table.reindex(columns=[*rows["reported"], "bayes_factor"])


def _row(
    year: OneYearLoss, members: list[FittedModel], changes: list[Variant | None], refit: Refit
) -> dict[str, Any]:
    """From the reweighted draws if they are precise enough, and otherwise from new fits.

    The `members` are the bank's portfolios. One without a variant stays as it is.
    """
    pairs = list(zip(members, changes, strict=True))

    def figures(fits: list[FittedModel]) -> dict[str, Any]:
        whole = recombined(year.book.origin, fits)
        other = OneYearLoss.of(year.asked, whole, year.seed, year.level, _EFFORT)
        return _figures([other.next_year, other.through_the_cycle], year.level)

    reweighted = [_reweighted(own, change) if change else own for own, change in pairs]
    if len(found := list(filter(None, reweighted))) == len(members):
        row = figures(found)
        if all(row[f"error{when}"] <= ROUGH * row[f"loss{when}"] for when in ("", "_ttc")):
            return row | {"method": "reweighted"}
        reweighted = [None if change else own for own, change in pairs]
    if any(own.imported for own in members):  # The user may have changed the model behind it.
        return {"method": "not found"}
    again = [
        kept or refit(change.model if change else own.model, own.data)
        for kept, (own, change) in zip(reweighted, pairs, strict=True)
    ]
    method = "not converged" if any(own.problems for own in again) else "refitted"
    return figures(again) | {"method": method}


def _reweighted(fit: FittedModel, variant: Variant) -> FittedModel | None:
    """Resampled in their order, so that a draw's copies count as one in the Monte Carlo error."""
    weights, is_reliable = reweighting(variant.log_ratio)
    count = len(weights)
    if not is_reliable:
        return None
    rows = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
    return replace(fit, model=variant.model, draws=take(variant.draws, rows))


def _figures(losses: list[Distribution | None], level: float) -> dict[str, Any]:
    figures = {}
    for when, loss in zip(("", "_ttc"), losses, strict=True):
        tail = loss.quantile(level) if loss else np.nan
        figures[f"capital{when}"] = tail - loss.mean() if loss else np.nan
        figures[f"loss{when}"] = tail
        figures[f"error{when}"] = loss.mcse(level) if loss else np.nan
    return figures
