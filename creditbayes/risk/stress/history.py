"""What a book would have lost in its fit's history."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from creditbayes.data.dataset import bucket_rates, is_counted
from creditbayes.inference.result import FittedModel
from creditbayes.projection.member import Member
from creditbayes.risk.book.book import Book, usual_lgd
from creditbayes.risk.stress.losses import Figures, Losses

_SHIFTS = np.linspace(-8, 8, 1601)  # Of the probit.


class Episodes(NamedTuple):
    """Every run of periods as long as a stress test. The first axis of `figures` is the run."""

    periods: list[pd.Index]
    figures: Figures

    def worst(self, portfolios: int | slice) -> int | None:
        """The run in which these lost most; None if each has a gap."""
        totals = self.figures.loss[..., portfolios].reshape(len(self.periods), -1).sum(axis=1)
        return None if np.isnan(totals).all() else int(np.nanargmax(totals))


def past_rates(book: Book) -> pd.DataFrame:
    """The default rates of the book's buckets by period. One with no exposure has 0."""
    periods = book.origin.data["period"].values
    parts = []
    for name, fit in book.origin.portfolios.items():
        own = book.bank.paired[name]
        rates = np.full((fit.data.sizes["period"], len(own.buckets)), np.nan)
        if fit.data.data_vars and own.repriced is None:
            rates = bucket_rates(fit.data)
        elif fit.data.data_vars and own.buckets:
            template = book.template[book.bank.columns[name]] - book.origin.columns[name].start
            rates = _at_own_pds(book.origin.paired[name], own, template)
        parts.append(pd.DataFrame(rates, fit.data["period"].values).reindex(periods))
    scaled = np.hstack(parts) * book.bank.scales
    return pd.DataFrame(np.where(book.exposure > 0, scaled, 0), periods)


def _at_own_pds(fit: FittedModel, repriced: FittedModel, template: np.ndarray) -> np.ndarray:
    """A period moves the probits of the buckets that share a factor by one amount.

    That is the amount which gives their observed pooled rate. It moves other PDs alike.
    """
    ours, theirs = (_median_probits(each) for each in (fit, repriced))
    rates = bucket_rates(fit.data)
    weights = np.where(np.isnan(rates), 0, fit.data["obligors"] if is_counted(fit.data) else 1)
    has_sectors = fit.model.sector_correlation(fit.draws) is not None
    sectors = np.array(fit.model.sectors_of(fit.data) if has_sectors else [""] * len(ours))
    found = np.full((len(rates), len(template)), np.nan)
    for sector in set(sectors[template]):
        own = weights * (sectors == sector)
        expected = own @ ndtr(ours[:, None] + _SHIFTS)
        observed = np.nansum(own * rates, axis=1)
        shifts = [np.interp(*period, _SHIFTS) for period in zip(observed, expected, strict=True)]
        shift = np.where(own.any(axis=1), shifts, np.nan)
        is_own = sectors[template] == sector
        found[:, is_own] = ndtr(theirs[is_own] + shift[:, None])
    return found


def _median_probits(fit: FittedModel) -> np.ndarray:
    """Of each bucket's default rate, in a middling period of the long run."""
    point = Member.of(fit, [None]).through_the_cycle().plug_in()
    return ndtri(point.at_median_shocks().default_rate.ravel()) * np.ones(len(fit.buckets))


def episodes(losses: Losses, rates: pd.DataFrame) -> Episodes | None:
    """None if the history is too short. Where the LGD is a model's, the history's mean serves."""
    book = losses.request.book
    asked = losses.request.timeline
    timeline = replace(asked, start=0, end=asked.horizon)  # The history has whole periods.
    length = len(timeline.counted)
    if len(rates) < length:
        return None
    starts = np.arange(len(rates) - length + 1)
    runs = rates.to_numpy()[starts[:, None] + timeline.period]
    lgd = book.severity.mean(usual_lgd(book.origin)[book.grade])
    periods = [rates.index[start : start + length].rename("period") for start in starts]
    return Episodes(periods, losses.figures(timeline, runs, book.total(book.share * lgd)))
