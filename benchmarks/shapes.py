"""Simulated default histories of four typical shapes."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

# name: periods, obligors by bucket, lowest and highest PD, rho, theta
SHAPES = {
    "mortgage": (6, np.geomspace(900_000, 30_000, 10), 0.001, 0.1, 0.02, 0.0),
    "corporate": (20, [1000, 1000, 1000, 1000, 90], 0.0005, 0.2, 0.12, 0.0),
    "low_default": (10, [100, 400, 300], 0.0002, 0.002, 0.2, 0.0),
    "long_ar1": (120, [50_000] * 20, 0.0005, 0.1, 0.05, 0.8),
}


def panel(periods, obligors, lowest, highest, rho, theta, *, seed=0, scale=1):
    """A long table of counts from the one-factor model, with cohorts `scale` times as large."""
    rng = np.random.default_rng(seed)
    factor = rng.standard_normal(periods)
    for t in range(1, periods):
        factor[t] = theta * factor[t - 1] + np.sqrt(1 - theta**2) * factor[t]
    obligors = np.round(np.multiply(obligors, scale)).astype(int)
    thresholds = ndtri(np.geomspace(lowest, highest, len(obligors)))
    rates = ndtr((thresholds - np.sqrt(rho) * factor[:, None]) / np.sqrt(1 - rho))
    return pd.DataFrame(
        {
            "period": np.repeat(1 + np.arange(periods), len(obligors)),
            "bucket": np.tile([f"G{b + 1}" for b in range(len(obligors))], periods),
            "obligors": np.tile(obligors, periods),
            "defaults": rng.binomial(obligors, rates).ravel(),
        }
    )


def shape(name, *, seed=0, scale=1):
    """One of `SHAPES`."""
    return panel(*SHAPES[name], seed=seed, scale=scale)


def matrices(table):
    """A complete long table's defaults and obligors, as (period, bucket)."""
    periods = table["period"].nunique()
    return tuple(table[name].to_numpy().reshape(periods, -1) for name in ("defaults", "obligors"))
