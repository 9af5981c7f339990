"""Reference values from SciPy alone, and histories whose mean rate is known."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import fftconvolve
from scipy.stats import norm

import creditbayes as cb

# Multiples of a mean. Each year has that mean, and ends on it.
SEASONS = np.tile([0.9, 1.1, 1.0, 1.0], 6)


def quarterly(mean, basis):
    """Six years of quarterly rates around this mean."""
    periods = pd.period_range("2001Q1", periods=len(SEASONS), freq="Q").astype(str)
    return cb.read(pd.DataFrame({"period": periods, "default_rate": mean * SEASONS}), basis=basis)


def conditional_rate(pd_, rho, factor):
    return norm.cdf((norm.ppf(pd_) - np.sqrt(rho) * factor) / np.sqrt(1 - rho))


def rate_quantile(q, pd_, rho):
    return conditional_rate(pd_, rho, norm.isf(q))


def rate_cdf(rate, pd_, rho):
    return norm.cdf((np.sqrt(1 - rho) * norm.ppf(rate) - norm.ppf(pd_)) / np.sqrt(rho))


def rate_logpdf(rate, pd_, rho):
    probit = norm.ppf(rate)
    centre = norm.ppf(pd_) / np.sqrt(1 - rho)
    return norm.logpdf(probit, centre, np.sqrt(rho / (1 - rho))) - norm.logpdf(probit)


def year_quantile(q, pd_, rho, scale=1.0):
    """The share that defaults in four independent quarters, each at `scale` times Vasicek's rate.

    The quarters' hazards add up, so the year's law is a convolution.
    """
    step = 1e-5
    edges = np.maximum(np.arange(100_000) - 0.5, 0) * step
    quarter = np.diff(rate_cdf(np.minimum(-np.expm1(-edges) / scale, 1), pd_, rho))
    half = fftconvolve(quarter, quarter)
    year = fftconvolve(half, half)
    return -np.expm1(-step * np.searchsorted(np.cumsum(year), q))


def corporate_rho(pd_):
    weight = np.expm1(-50 * pd_) / np.expm1(-50)
    return 0.12 * weight + 0.24 * (1 - weight)


def corporate_k(pd_, lgd, maturity=2.5, turnover=50):
    rho = corporate_rho(pd_) - 0.04 * (50 - turnover) / 45
    slope = (0.11852 - 0.05478 * np.log(pd_)) ** 2
    adjustment = (1 + (maturity - 2.5) * slope) / (1 - 1.5 * slope)
    return lgd * (rate_quantile(0.999, pd_, rho) - pd_) * adjustment


def collateral_lgd(log_cover, sd):
    """The mean of max(0, 1 − C), where log C is normal."""
    short = -log_cover / sd
    return norm.cdf(short) - np.exp(log_cover + sd**2 / 2) * norm.cdf(short - sd)


def with_draws(fit, **draws):
    """A fit from `fix`, with one chain of these draws in place of its given values."""
    count = len(next(iter(draws.values())))
    posterior = fit["posterior"].to_dataset().isel(draw=[0] * count)
    posterior = posterior.assign_coords(draw=range(count))
    given = {name: (posterior[name].dims, values[None]) for name, values in draws.items()}
    fit["posterior"] = posterior.assign(given)
    return fit


def as_draws(fits):
    """One fit whose draws are the given values and states of these fits from `fix`."""
    draws = xr.concat([fit["posterior"].to_dataset() for fit in fits], "draw")
    joined = fits[0].copy()
    joined["posterior"] = draws.assign_coords(draw=range(len(fits)))
    return joined
