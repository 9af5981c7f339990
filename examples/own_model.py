"""A new model in one class, which gets fitting, LOO, the loss and saving from the contract.

Here each period's default rate is Beta-distributed, as in Fitch's method.
"""

import tempfile
from pathlib import Path

import numpy as np
import pymc as pm
from scipy import stats

import creditbayes as cb


class BetaRates(cb.Model):
    """default_rate_t ~ Beta(mean · size, (1 − mean) · size)."""

    name = "beta-rates"

    def parameters(self):
        return {
            "mean": cb.Parameter(cb.Prior("Beta", alpha=1, beta=20), lower=0, upper=1),
            "size": cb.Parameter(cb.Prior("LogNormal", mu=5, sigma=2), lower=0),
        }

    def prepare(self, data):
        data = cb.read(data)
        if "default_rate" not in data or not (data["default_rate"] > 0).all():
            raise cb.DataError("BetaRates needs a default rate above 0 in every period.")
        return data[["default_rate"]]

    def build(self, data):
        data = self.prepare(data)
        with pm.Model(coords=self.coords(data)) as model:
            observed = pm.Data("observed", data["default_rate"].values, dims="period")
            pm.Beta("default_rate", *shapes(self.declare(data)), observed=observed, dims="period")
        return model

    def log_likelihood(self, draws, data):
        return beta(draws, 1).logpdf(data["default_rate"].values)

    def forecast(self, draws, data, shocks, scenario):
        return cb.Paths(beta(draws, 3).ppf(stats.norm.sf(shocks)))

    def simulate(self, draws, data, rng):
        shape = (len(draws["mean"]), data.sizes["period"])
        return {"default_rate": beta(draws, 1).rvs(shape, random_state=rng)}


def shapes(p):
    return p["mean"] * p["size"], (1 - p["mean"]) * p["size"]


def beta(draws, axes):
    """The distribution of each draw, with room for more axes after the draws'."""
    return stats.beta(*(np.expand_dims(x, tuple(range(1, axes + 1))) for x in shapes(draws)))


data = cb.example("us_mortgages")
fits = {
    "beta": cb.fit(BetaRates(), data, seed=1),
    "vasicek": cb.fit(cb.SingleFactor(), data, seed=1),
}
print(cb.compare(fits)[["elpd", "verdict"]].to_string())
with tempfile.TemporaryDirectory() as folder:
    cb.save(fits["beta"], Path(folder) / "beta.nc")
    loaded = cb.load(Path(folder) / "beta.nc")
print(cb.predict_loss(loaded, lgd=0.25, seed=1).summary())
