"""The Vasicek maximum likelihood estimator (Martin's second and third methods)."""

from functools import partial
from numbers import Real

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from creditbayes.classical import independent
from creditbayes.classical.bootstrap import check_bootstrap, resampled, run
from creditbayes.classical.estimate import Estimate
from creditbayes.classical.history import NEEDS_TABLE, History
from creditbayes.classical.inputs import ByBucket, switch
from creditbayes.classical.persistent import MAX_THETA, Maximum, maximise, serial_algebra
from creditbayes.classical.profile import profile_interval
from creditbayes.data.reading import Source
from creditbayes.errors import DataError
from creditbayes.numerics.checks import Array, fraction, require
from creditbayes.runtime.cluster import Cluster

_WORTH_PROCESSES = 300  # So many AR(1) refits take longer than starting the workers.


def mle(
    data: Source,
    ar1: bool = False,
    pd: ByBucket | None = None,
    *,
    bootstrap: int = 0,
    seed: int | None = None,
    client: Cluster = None,
) -> Estimate:
    """Maximum likelihood for one ρ and each bucket's PD, with the factor y integrated out.

        defaults_tb ~ Binomial(obligors_tb, Φ((Φ⁻¹(pd_b) − √ρ y_t) / √(1 − ρ))),   y_t ~ N(0, 1)

    A rate without counts is the conditional PD itself. With `ar1`, successive factors have the
    correlation θ, from 0 to 1. `pd` holds the PDs at given values: a list, or a dict by bucket.
    `bootstrap` is the number of refits for intervals, on resampled periods or, with `ar1`, on
    histories simulated from the estimate. They run on the Dask `client` if there is one.

    Missing periods and cells drop out, and an AR(1) factor runs on through a gap.

    Parameters
    ----------
    data : path, DataFrame or Dataset
        The default history: anything that `read` takes.
    ar1 : bool, default False
        Whether the factor is AR(1).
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
    >>> rho = cb.classical.mle("example:simulated_grades").rho
    """
    if np.ndim(ar1) or (isinstance(ar1, Real) and float(ar1) > 1):  # mle(defaults, obligors)
        raise DataError(NEEDS_TABLE)
    ar1 = switch("ar1", ar1)
    check_bootstrap(bootstrap, seed)
    history = History.of(data, pd)
    with serial_algebra():
        best = _fit(history, ar1)
        if ar1:
            refit, processes = partial(_simulated, history, best), bootstrap >= _WORTH_PROCESSES
            refits = run(refit, bootstrap, seed, client, block=10, processes=processes)
        else:
            refits = run(partial(resampled, _weighted, history), bootstrap, seed, client)
        notes = _given_pd_notes(history, best)
    return Estimate._of(
        "Vasicek maximum likelihood" + (", AR(1) factor" if ar1 else ""),
        history,
        _row(best),
        refits,
        ar1=ar1,
        notes=notes,
        log_likelihood=best.value,
        profile=partial(_profile, history, ar1, best),
    )


def likelihood_surface(
    data: Source,
    *,
    rho: ArrayLike | None = None,
    theta: ArrayLike | None = None,
    pd: ByBucket | None = None,
) -> xr.DataArray:
    """The AR(1) log-likelihood by `rho` and `theta`, at the best PDs for each pair or at `pd`.

    The default grid, 20 by 10, reaches well beyond the maximum on each side. A point at which the
    PDs could not be maximised is NaN.

    Parameters
    ----------
    data : path, DataFrame or Dataset
        The default history: anything that `read` takes.
    rho : array_like, optional
        The grid's values of the asset correlation.
    theta : array_like, optional
        Its values of the persistence.
    pd : float, list or mapping, optional
        Holds the PDs at given values, by bucket.

    Returns
    -------
    DataArray
        The log-likelihood by `rho` and `theta`.

    Examples
    --------
    >>> data = cb.read("example:simulated_grades")
    >>> surface = cb.classical.likelihood_surface(data, rho=[0.1], theta=[0.5])
    """
    history = History.of(data, pd)
    best = _fit(history, ar1=True)
    if rho is None:
        rho = min(max(4 * best.rho, 0.02), independent.MAX_RHO) * np.arange(1, 21) / 20
    if theta is None:
        reach = max(1.5, 1.3 * np.arctanh(best.theta))
        theta = np.tanh(np.linspace(0, min(reach, np.arctanh(MAX_THETA) - 1e-6), 10))
    rhos, thetas = _axis("rho", rho, independent.MAX_RHO), _axis("theta", theta, MAX_THETA)
    with serial_algebra():
        values = [
            [maximise(history, rho=r, theta=t, pd=history.given_pd).value for t in thetas]
            for r in rhos
        ]
    return xr.DataArray(
        values,
        coords={"rho": rhos, "theta": thetas},
        name="log_likelihood",
        attrs={"maximum": best.value, "rho_at_maximum": best.rho, "theta_at_maximum": best.theta},
    )


def _profile(history: History, ar1: bool, best: Maximum, name: str, level: float) -> Array:
    with serial_algebra():
        return profile_interval(history, ar1, best, name, level)


def _axis(name: str, values: ArrayLike, most: float) -> Array:
    axis = np.atleast_1d(fraction(name, values))
    require(name, axis, axis <= most, f"at most {most}")
    if axis.ndim > 1 or not axis.size:
        raise DataError(f"{name} must be a flat list of values, not an array shaped {axis.shape}.")
    return axis


def _fit(history: History, ar1: bool) -> Maximum:
    if (extreme := _extreme_rates(history)).any():
        t = extreme.argmax()
        raise DataError(
            f"Period {history.periods[t]} has a default rate of {history.pooled[t]:.0f}, which "
            "the Vasicek density rules out. Give counts of defaults and obligors, or use moments."
        )
    if ar1 and history.observed.sum() < 4:
        raise DataError("An AR(1) factor needs at least four periods with data. Use ar1=False.")
    best = maximise(history, theta=None if ar1 else 0.0, pd=history.given_pd)
    if np.isnan(best.value):
        raise DataError(
            "The search for the likelihood's maximum did not converge on this history. "
            "Use moments, or fit a Bayesian model."
        )
    return best


def _extreme_rates(history: History) -> np.ndarray:
    return (not history.counted) & history.observed & np.isin(history.pooled, (0, 1))


def _given_pd_notes(history: History, best: Maximum) -> tuple[str, ...]:
    """With its PDs held, the model can explain a wrong PD only by a wrong ρ."""
    if history.given_pd is None:
        return ()
    free = maximise(history, theta=best.theta)
    gain = free.value - best.value
    if not chdtrc(len(history.buckets), 2 * gain) < 0.01:
        return ()
    return (
        f"The data reject the given PD: estimating it adds {gain:.1f} to the log-likelihood and "
        f"gives a rho of {free.rho:.4g}. The rho reported here absorbs the misfit.",
    )


def _row(best: Maximum) -> Array:
    return np.array([np.nan if np.isnan(best.value) else best.rho, best.theta, *best.pd])


def _weighted(history: History, weights: Array) -> Array:
    found = independent.maximise(history, weights, pd=history.given_pd)
    rho, pd = independent.rho_and_pd(found.point, found.anchor)
    rho[np.isnan(found.value)] = np.nan
    pd[weights @ history.obligors == 0] = np.nan
    return np.column_stack([rho, np.zeros_like(rho), pd])


def _simulated(history: History, best: Maximum, count: int, rng: np.random.Generator) -> Array:
    rows = np.full((count, 2 + len(history.buckets)), np.nan)
    for row in rows:
        other = history.simulate(best.intercept, independent.scale_of(best.rho), best.theta, rng)
        if other.informative(other.once).all() and not _extreme_rates(other).any():
            row[:] = _row(maximise(other, pd=history.given_pd))
    rows[:, 2:][:, ~history.obligors.any(axis=0)] = np.nan
    return rows
