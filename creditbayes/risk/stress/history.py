"""What a book would have lost in its fit's history."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from creditbayes.data.dataset import bucket_rates, is_counted
from creditbayes.data.wording import counted, listed
from creditbayes.inference.result import FittedModel
from creditbayes.notes import qualifier
from creditbayes.projection.member import Member
from creditbayes.risk.book.book import Book, usual_lgd
from creditbayes.risk.stress.losses import Figures, Losses

_SHIFTS = np.linspace(-8, 8, 1601)  # Of the probit.


class Episodes(NamedTuple):
    """Every run of periods as long as a stress test. `figures` are by run, period and bucket.

    So is `seen`, which says where a bucket has both an exposure and an observed rate.
    """

    periods: list[pd.Index]
    figures: Figures
    seen: np.ndarray

    def worst(self, buckets: np.ndarray | slice = slice(None)) -> int | None:
        """The run in which these lost most, of those in which each period saw one of them."""
        totals = self.figures.loss[..., buckets].sum(axis=(1, 2))
        totals = np.where(self.seen[..., buckets].any(axis=2).all(axis=1), totals, np.nan)
        return None if np.isnan(totals).all() else int(np.nanargmax(totals))


class Past(NamedTuple):
    """The default rates of a book's buckets by period, and where they were `seen`.

    Elsewhere a bucket has its long-run rate, or 0 if it has no exposure.
    """

    rates: pd.DataFrame
    seen: np.ndarray

    def pooled(self, book: Book) -> pd.Series:
        """The whole book's rate; NaN where none of it was seen."""
        return (self.rates @ book.exposure).where(self.seen.any(axis=1))

    def notes(self, book: Book) -> list[str]:
        """Which parts of the book have had a long-run rate stand in."""
        is_filled = ~self.seen & self.seen.any(axis=1, keepdims=True) & (book.exposure > 0)
        parts = book.sectors() if book.origin.is_combined else np.array(book.rows)
        counts = pd.DataFrame(is_filled.T).groupby(parts, sort=False).any().sum(axis=1)
        unit = book.origin.calendar.unit
        gaps = [f"{name} in {counted(count, unit)}" for name, count in counts.items() if count]
        text = f"Where history's worst lacks data, it takes the long-run rate: {listed(gaps)}."
        return [qualifier(text)] if gaps else []


def past_rates(book: Book) -> Past:
    periods = book.origin.data["period"].values
    observed = []
    usual = []
    for name, fit in book.origin.portfolios.items():
        own = book.bank.paired[name]
        if not own.buckets:
            continue
        rates = np.full((fit.data.sizes["period"], len(own.buckets)), np.nan)
        if fit.data.data_vars and own.repriced is None:
            rates = bucket_rates(fit.data)
        elif fit.data.data_vars:
            template = book.template[book.bank.columns[name]] - book.origin.columns[name].start
            rates = _at_own_pds(book.origin.paired[name], own, template)
        table = pd.DataFrame(rates, fit.data["period"].values).reindex(periods)
        long_run = table.mean() if own.long_run_pd is None else np.median(own.long_run_pd, axis=0)
        observed.append(table.to_numpy())
        usual.append(np.broadcast_to(long_run, len(own.buckets)))
    is_seen = ~np.isnan(np.hstack(observed))
    is_held = book.exposure > 0
    filled = np.where(is_seen, np.hstack(observed), np.hstack(usual)) * book.bank.scales
    return Past(pd.DataFrame(np.where(is_held, filled, 0), periods), is_seen & is_held)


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


def episodes(losses: Losses, past: Past) -> Episodes | None:
    """None if the history is too short. Where the LGD is a model's, the history's mean serves."""
    book = losses.request.book
    rates = past.rates
    asked = losses.request.timeline
    timeline = replace(asked, start=0, end=asked.horizon)  # The history has whole periods.
    length = len(timeline.counted)
    if len(rates) < length:
        return None
    starts = np.arange(len(rates) - length + 1)
    runs = rates.to_numpy()[starts[:, None] + timeline.period]
    lgd = book.severity.mean(usual_lgd(book.origin)[book.grade])
    periods = [rates.index[start : start + length].rename("period") for start in starts]
    figures = losses.figures(timeline, runs, book.total(book.share * lgd))
    return Episodes(periods, figures, past.seen[starts[:, None] + np.arange(length)])
