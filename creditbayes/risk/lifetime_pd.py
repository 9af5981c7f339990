"""`lifetime_pd`: the chance of default in each year ahead."""

import numpy as np
import xarray as xr

from creditbayes.errors import check_seed
from creditbayes.notes import note_attrs, warn
from creditbayes.numerics.weights import Weights
from creditbayes.projection.scenario import ScenarioSource
from creditbayes.risk.average import Average, FitSource
from creditbayes.risk.book.book import each_bucket
from creditbayes.risk.curves.defaults import default_curves, over_years
from creditbayes.risk.curves.migration import TransitionSource


def lifetime_pd(
    fit: FitSource,
    years: int,
    transitions: TransitionSource = None,
    scenario: ScenarioSource | None = None,
    *,
    weights: Weights = None,
    seed: int | None = None,
) -> xr.Dataset:
    """Compute the marginal and cumulative PD by year and bucket.

    They are conditional on the current state of the cycle. The years count from a dated
    scenario's start, and the model carries on from where a scenario ends.

    Parameters
    ----------
    fit : DataTree or mapping
        A fit, a combined fit, or `{name: fit}` for an average over models.
    years : int
        How many years ahead.
    transitions : DataFrame, path or mapping, optional
        A one-year transition matrix. Without one, loans stay in their grade. In a combined fit it
        serves the portfolios that have its grades, or each has its own: `{portfolio: matrix}`.
    scenario : mapping, DataFrame or path, optional
        Future values of the covariates or of `factor`. A name that ends in `_change` shifts every
        simulated path.
    weights : mapping, DataFrame or "equal", optional
        For an average over models: `{name: weight}`, or the table from `compare`. By default they
        come from LOO, by stacking.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    Dataset
        `marginal_pd` and `cumulative_pd`, with the 90% posterior interval `cumulative_pd_low` to
        `cumulative_pd_high`. The assumptions are in `.attrs["notes"]`.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> round(cb.lifetime_pd(fit, 5, seed=1)["cumulative_pd"][-1].item(), 3)
    0.096
    """
    seed = check_seed(seed)
    models = Average.of(
        fit, weights, seed, lambda bank: over_years(each_bucket(bank), years, {None: scenario})
    )
    found = [default_curves(request, transitions, seed) for request in models.requests]
    notes = models.gathered((notes for _, notes in found), models.figures(of_tail=False))
    warn(notes)
    buckets = models.banks[0].buckets
    by_step = [curves[None].marginal for curves, _ in found]
    by_year = [each.reshape(len(each), years, -1, len(buckets)).sum(axis=2) for each in by_step]
    marginal = models.mean(each.mean(axis=0) for each in by_year)
    low, high = models.quantiles([each.cumsum(axis=1) for each in by_year], [0.05, 0.95])
    values = {
        "marginal_pd": marginal,
        "cumulative_pd": marginal.cumsum(axis=0),
        "cumulative_pd_low": low,
        "cumulative_pd_high": high,
    }
    return xr.Dataset(
        {name: (("year", "bucket"), table) for name, table in values.items()},
        coords={"year": np.arange(1, years + 1), "bucket": buckets},
        attrs=note_attrs(notes),
    )
