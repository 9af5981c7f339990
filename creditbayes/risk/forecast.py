"""`forecast`: labelled paths of the default rate, the LGD and the loss."""

from functools import partial

import numpy as np
import xarray as xr

from creditbayes.errors import DataError, check_count, check_seed
from creditbayes.inference.bank import Bank
from creditbayes.notes import note_attrs, warn
from creditbayes.numerics.weights import Weights
from creditbayes.projection.paths import PathBlock
from creditbayes.projection.scenario import ScenarioSource
from creditbayes.projection.shocks import Plain
from creditbayes.risk.average import Average, FitSource
from creditbayes.risk.book.book import Book, PortfolioSource, as_portfolio, make_book
from creditbayes.risk.book.severity import LgdSource
from creditbayes.risk.request import Request
from creditbayes.runtime import limits

_MOST_VALUES = 50_000_000
_RUN_OFF = (
    "loss is each period's own, on a portfolio whose defaults are replaced. cumulative_loss is "
    "that of today's portfolio, which runs off, as in predict_loss."
)
_NO_SUM = "cumulative_loss is missing after the first period: these rates are not new defaults."


def forecast(
    fit: FitSource,
    horizon: int = 1,
    *,
    portfolio: PortfolioSource = None,
    lgd: LgdSource = None,
    scenario: ScenarioSource | None = None,
    paths: int = 4000,
    weights: Weights = None,
    seed: int | None = None,
) -> xr.Dataset:
    """Simulate equally likely future paths, for fan charts and point-in-time PDs.

    For far quantiles, use `predict_loss`.

    Parameters
    ----------
    fit : DataTree or mapping
        A fit, a combined fit, or `{name: fit}` for an average over models.
    horizon : int, default 1
        How many of the data's periods to look ahead. They count from the loans' reporting date,
        or else from a dated scenario's start, or else from the end of the defaults.
    portfolio : mapping, DataFrame or path, optional
        `{bucket: exposure}` for an infinitely granular portfolio, or a table of loans. By default
        the buckets are weighted by the last period's obligors.
    lgd : float, mapping or BetaLGD, optional
        The loss given default. By default it is the loans' own, then the model's, then 1.
    scenario : mapping, DataFrame or path, optional
        Future values of the covariates or of `factor`. A name that ends in `_change` shifts every
        simulated path.
    paths : int, default 4000
        The number of paths.
    weights : mapping, DataFrame or "equal", optional
        For an average over models: `{name: weight}`, or the table from `compare`. By default they
        come from LOO, by stacking.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    Dataset
        `default_rate` by path, period and bucket, on the data's own basis. Its mean over paths is
        the point-in-time PD. `pooled_rate`, `lgd` and `loss` are for each single period, with
        defaulted loans replaced. `cumulative_loss` is that of today's portfolio, which runs off.
        From a reporting date inside a period, it comes from other paths than the rest.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> cb.forecast(fit, 3, seed=1)["pooled_rate"].shape
    (4000, 3)
    """
    seed = check_seed(seed)
    book = as_portfolio(portfolio)
    horizon = check_count("horizon", horizon, 1, limits.HORIZON)
    paths = check_count("paths", paths, 1, _MOST_VALUES)

    def request(bank: Bank) -> Request:
        return Request.of(make_book(bank, book, lgd).performing(), {None: scenario}, horizon)

    models = Average.of(fit, weights, seed, request)
    first = models.requests[0]
    if any(each.timeline.counted != first.timeline.counted for each in models.requests):
        raise DataError("The fits have different periods, so their paths cannot be averaged.")
    if paths * horizon * len(first.book.template) > _MOST_VALUES:
        raise DataError(f"That is over {_MOST_VALUES:,} values. Ask for fewer paths or periods.")

    counts = np.diff(np.round(np.cumsum([0, *models.shares]) * paths)).astype(int).tolist()
    parts = []
    notes = []
    for i, (own, count) in enumerate(zip(models.requests, counts, strict=True)):
        shocks = Plain.spread(own.projection.draw_count, max(count, 1), seed + i)
        run = own.run(shocks, partial(_series, own.book))
        found = _joined(run.results, count)
        if (alone := own.projection.by_calendar()) is not own.projection:
            by_period = _joined(alone.run(shocks, partial(_series, own.book)).results, count)
            found = by_period | {"cumulative_loss": found["cumulative_loss"]}
        parts.append(found)
        notes.append(own.notes({None: run.notes}))
    order = np.random.default_rng(seed).permutation(paths) if len(parts) > 1 else slice(None)
    series = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    adds_up = all(bank.calendar.has_new_defaults for bank in models.banks)
    if first.timeline.calendar.is_stock:
        series["cumulative_loss"] = series["loss"].copy()
    if not adds_up:
        series["cumulative_loss"][:, 1:] = np.nan
    said = models.gathered(notes, models.figures(of_tail=True))
    if len(first.timeline.counted) > 1:
        said.append(_RUN_OFF if adds_up else _NO_SUM)
    warn(said)
    return xr.Dataset(
        {name: (("path", "period", "bucket")[: v.ndim], v) for name, v in series.items()},
        coords={"period": first.timeline.counted, "bucket": first.book.bank.buckets},
        attrs=note_attrs(said),
    )


def _series(book: Book, block: PathBlock) -> dict[str, np.ndarray]:
    timeline = block.projection.timeline
    severity = book.loss_on_default(block)
    rate = block.paths.default_rate
    pooled = timeline.mean_by_period(np.maximum(rate, 1e-300) @ book.exposure, axis=2)
    lost = timeline.mean_by_period((np.maximum(rate, 1e-300) * severity).sum(axis=-1), axis=2)
    counted = 1 if timeline.calendar.is_stock else timeline.by_period(timeline.lengths, axis=0)
    running_off = timeline.by_period((block.default_shares * severity).sum(axis=-1), axis=2)
    return {
        "default_rate": timeline.mean_by_period(rate, axis=2),
        "pooled_rate": pooled,
        "lgd": lost / pooled,
        "loss": lost * timeline.calendar.rate_scale * counted,
        "cumulative_loss": running_off.cumsum(axis=2),
    }


def _joined(blocks: list[dict[str, np.ndarray]], count: int) -> dict[str, np.ndarray]:
    """So many paths in one axis, which cover the draws evenly."""
    series = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return {k: v.swapaxes(0, 1).reshape(-1, *v.shape[2:])[:count] for k, v in series.items()}
