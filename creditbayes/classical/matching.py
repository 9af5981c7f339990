"""Estimators that match a feature of the default rates: a quantile (Fitch) or the variance."""

from functools import partial

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import betaincinv, ndtri

from creditbayes.classical.bootstrap import check_bootstrap, resampled, run
from creditbayes.classical.estimate import Estimate
from creditbayes.classical.history import History
from creditbayes.classical.inputs import ByBucket
from creditbayes.data.reading import Source
from creditbayes.errors import DataError
from creditbayes.formulas.vasicek import default_correlation
from creditbayes.numerics.checks import Array
from creditbayes.runtime.cluster import Cluster

_CONFIDENCE = 0.999


def fitch(
    data: Source,
    pd: ByBucket | None = None,
    *,
    bootstrap: int = 0,
    seed: int | None = None,
    client: Cluster = None,
) -> Estimate:
    """Fitch's implied ρ (Martin's first method), which makes Basel's quantile equal a beta's.

    A beta distribution takes the mean and variance (over T − 1) of the default rates. With q its
    99.9% quantile, ρ is the smallest root of

        Φ⁻¹(q) √(1 − ρ) = Φ⁻¹(pd) + √ρ Φ⁻¹(0.999)

    where `pd` defaults to the mean rate. Several buckets are pooled into one series.

    Parameters
    ----------
    data : path, DataFrame or Dataset
        The default history: anything that `read` takes.
    pd : float, list or mapping, optional
        Holds the PDs at given values, by bucket.
    bootstrap : int, default 0
        The number of refits for intervals.
    seed : int, optional
        Makes the bootstrap repeatable.
    client : Dask client, cluster or address, optional
        Where the refits run. By default they run on the local cores.

    Returns
    -------
    Estimate
        The point estimates.

    Examples
    --------
    >>> rho = cb.classical.fitch("example:simulated_grades").rho
    """
    check_bootstrap(bootstrap, seed)
    history = History.of(data, pd)
    row = _fitch(history, history.once)[0]
    if np.isnan(row[0]):
        raise DataError(
            "Fitch's method has no solution here: no beta distribution varies as much as these "
            "rates, or no rho reaches its 99.9% quantile at this PD. Use mle."
        )
    refits = run(partial(resampled, _fitch, history), bootstrap, seed, client)
    notes = _fitch_notes(history, row[0])
    return Estimate._of("Fitch's beta-implied correlation", history, row, refits, notes=notes)


def moments(
    data: Source,
    pd: ByBucket | None = None,
    *,
    bootstrap: int = 0,
    seed: int | None = None,
    client: Cluster = None,
) -> Estimate:
    """The ρ at which the model's variance of the default rate is the observed one.

    Each PD is its bucket's mean rate, unless given. With n_b obligors in a period, N in all,

        N² Var(rate) = Σ_b n_b pd_b (1 − pd_b) + Σ_bc n_b (n_c − δ_bc) cov_bc(ρ)
        cov_bc(ρ) = Φ₂(Φ⁻¹(pd_b), Φ⁻¹(pd_c); ρ) − pd_b pd_c

    so binomial noise is not taken for correlation. On rates without counts, Var(rate) = cov(ρ).
    The observed variance is over T − 1, or over T if the PDs are given.

    Parameters
    ----------
    data : path, DataFrame or Dataset
        The default history: anything that `read` takes.
    pd : float, list or mapping, optional
        Holds the PDs at given values, by bucket.
    bootstrap : int, default 0
        The number of refits for intervals.
    seed : int, optional
        Makes the bootstrap repeatable.
    client : Dask client, cluster or address, optional
        Where the refits run. By default they run on the local cores.

    Returns
    -------
    Estimate
        The point estimates.

    Examples
    --------
    >>> rho = cb.classical.moments("example:simulated_grades").rho
    """
    check_bootstrap(bootstrap, seed)
    history = History.of(data, pd)
    refits = run(partial(resampled, _moments, history), bootstrap, seed, client)
    return Estimate._of("Method of moments", history, _moments(history, history.once)[0], refits)


def _bucket_pds(history: History, weights: Array) -> Array:
    """The given PDs, or each bucket's mean rate; NaN where a sample has no data on it."""
    if history.given_pd is not None:
        return np.tile(history.given_pd, (len(weights), 1))
    rates = history.defaults / np.maximum(history.obligors, 1)
    with np.errstate(invalid="ignore"):
        return weights @ rates / (weights @ (history.obligors > 0))


def _fitch(history: History, weights: Array) -> Array:
    size, pds = weights.sum(1), _bucket_pds(history, weights)
    mean = weights @ history.pooled / size
    variance = (weights * (history.pooled - mean[:, None]) ** 2).sum(1) / (size - 1)
    pd = mean if history.given_pd is None else (weights @ history.shares * pds).sum(1) / size
    with np.errstate(divide="ignore", invalid="ignore"):
        total = mean * (1 - mean) / variance - 1
        quantile = betaincinv(mean * total, (1 - mean) * total, _CONFIDENCE)
        quantile = np.where(variance < (1e-7 * mean) ** 2, mean, quantile)
        # With √ρ = sin(angle), the equation is b cos(angle) − u sin(angle) = Φ⁻¹(pd).
        b, u = ndtri(quantile), ndtri(_CONFIDENCE)
        angle = np.arccos(ndtri(pd) / np.hypot(b, u)) - np.arctan2(u, b)
    unsolved = (quantile < mean) | (angle > np.pi / 2)
    rho = np.select([unsolved, quantile <= pd * (1 + 1e-12)], [np.nan, 0], np.sin(angle) ** 2)
    return np.column_stack([rho, np.zeros_like(rho), pds])


def _fitch_notes(history: History, rho: float) -> tuple[str, ...]:
    notes = []
    if len(history.buckets) > 1:
        notes.append("The buckets are pooled, so a change in their mix counts as correlation.")
    rates = history.pooled[history.observed]
    if history.given_pd is not None:
        given = (history.shares @ history.given_pd)[history.observed].mean()
        if abs(rates.mean() - given) > 3 * rates.std(ddof=1) / np.sqrt(len(rates)) + 1e-12:
            notes.append(
                f"The given PD, {given:.4g}, is far from the mean rate, {rates.mean():.4g}. "
                "The rho reported here absorbs the difference."
            )
    if history.counted and rho > 0:
        noise = rates.mean() * (1 - rates.mean()) / history.obligors.sum(1)[history.observed]
        if (share := noise.mean() / max(rates.var(ddof=1), noise.mean())) > 0.1:
            notes.append(
                f"Binomial noise is about {share:.0%} of the rates' variance. This method counts "
                "it as correlation; mle and moments do not."
            )
    return tuple(notes)


def _moments(history: History, weights: Array) -> Array:
    pds = _bucket_pds(history, weights)
    known, shares, size = np.nan_to_num(pds), history.shares, weights.sum(1)
    squares = (weights * (history.pooled - known @ shares.T) ** 2).sum(1)
    if history.given_pd is None:
        squares *= size / (size - 1)
    # The share of a period's pairs of obligors that are one obligor twice, by bucket.
    alone = history.counted * shares / np.maximum(history.obligors.sum(1, keepdims=True), 1)
    pairs = (weights[:, None, :] * shares.T) @ shares
    pairs -= (weights @ alone)[:, None, :] * np.eye(len(history.buckets))
    spread = np.sqrt(known * (1 - known))
    excess = squares - (weights @ alone * spread**2).sum(1)

    def shortfall(rho: Array, rows: np.ndarray) -> Array:
        correlation = default_correlation(
            known[rows, :, None], rho[:, None, None], other_pd=known[rows, None, :]
        )
        modelled = np.einsum("rbc,rb,rc->r", pairs[rows] * correlation, spread[rows], spread[rows])
        return modelled - excess[rows]

    rows = np.arange(len(weights))
    root = find_root(shortfall, (0.0, 1.0), args=(rows,), tolerances={"xrtol": 1e-10})
    constant = excess <= 1e-24 * (spread**2).sum(1)
    rho = np.select([constant, root.success], [0, root.x], 1.0)
    return np.column_stack([rho, np.zeros_like(rho), pds])
