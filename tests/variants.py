"""Every built-in model and its main variants, each with a short history."""

import numpy as np
from shapes import panel
from support import counts, rates

import creditbayes as cb

RNG = np.random.default_rng(1)
SERIES = rates(
    0.015 * np.exp(RNG.normal(0, 0.1, 12).cumsum()),
    lgd=0.3 + RNG.normal(0, 0.02, 12),
    house_price=100 * np.exp(RNG.normal(0.01, 0.02, 12).cumsum()),
    x=RNG.normal(size=12),
)
GAPPY = SERIES.assign(default_rate=SERIES["default_rate"].where(SERIES["period"] != 1805))
PANEL = counts([[10, 20], [14, 35], [9, 18], [12, 25]]).assign(
    lgd=("period", [0.3, 0.5, 0.3, 0.4]), x=("period", [0.5, -1.0, 1.0, 0.2])
)
QUARTERS = cb.read(
    PANEL.assign_coords(period=["2001Q3", "2001Q4", "2002Q1", "2002Q2"]).drop_attrs()
)
WIDE = panel(4, [300] * 24, 0.001, 0.1, 0.1, 0).eval("period = period + 2000")
DRIVERS = [cb.Driver("x", "level", "up"), "house_price"]
SEGMENTS = cb.yearly("example:us_segments").isel(period=slice(5), bucket=slice(3))
CASES = {
    "single-factor": (cb.SingleFactor(), PANEL),
    "single-factor by bucket": (cb.SingleFactor(correlation="bucket", covariates=["x"]), PANEL),
    "ar1-factor": (cb.AR1Factor(covariates=["x"]), GAPPY),
    "cycle-factor": (cb.CycleFactor(), PANEL),
    "cycle-factor on rates": (cb.CycleFactor("student_t"), GAPPY),
    "macro-factor": (cb.MacroFactor(DRIVERS), GAPPY),
    "macro-factor with seasons": (cb.MacroFactor(DRIVERS[0], seasonal=True), QUARTERS),
    "sector-factor": (cb.SectorFactor(covariates=["x"]), PANEL),
    "sector-factor on rates": (cb.SectorFactor(), SEGMENTS),
    "correlated-lgd": (cb.CorrelatedLGD("tasche"), PANEL),
    "correlated-lgd on rates": (cb.CorrelatedLGD(), SERIES),
    "dynamic-factor": (cb.DynamicFactor(covariates=["x"]), SERIES),
    "joint-factor": (cb.JointFactor(covariates=["x"]), SERIES),
    "joint-factor scaled": (cb.JointFactor(innovations="normal", scaled=True, c=1.0), SERIES),
    "cohort": (cb.CohortModel(corrected=True, term=16), SERIES),
    "loss-feedback": (cb.LossFeedback(covariates=["x"]), SERIES),
}
