"""Models that are only a PyMC graph, written in several styles."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

import creditbayes as cb

CELLS = ("period", "bucket")


class ByHand(cb.Model):
    """The single factor. A subclass changes one of its parts."""

    def rho(self, data):
        return pm.Beta("rho", 2, 10)

    def factor(self, data):
        return pm.Normal("factor", dims="period")

    def link(self, probit):
        return pm.math.invprobit(probit)

    def observe(self, data, pd):
        obligors, defaults = data["obligors"].values, data["defaults"].values
        pm.Binomial("defaults", obligors, pd, observed=defaults, dims=CELLS)

    def build(self, data):
        with pm.Model(coords=self.coords(data)) as model:
            rho = self.rho(data)
            threshold = pm.Normal("level", -2.3, 1) + pm.ZeroSumNormal("spread", dims="bucket")
            factor = self.factor(data)[:, None]
            self.observe(data, self.link((threshold - rho**0.5 * factor) / (1 - rho) ** 0.5))
        return model


class StudentFactor(ByHand):
    def factor(self, data):
        return pm.StudentT("factor", nu=4, sigma=0.5**0.5, dims="period")


class LogitLink(ByHand):
    def link(self, probit):
        return pm.math.sigmoid(2 * probit)


class Autoregressive(ByHand):
    def factor(self, data):
        theta = pm.Uniform("theta")
        first = pm.Normal.dist()
        return pm.AR("factor", theta, sigma=(1 - theta**2) ** 0.5, init_dist=first, dims="period")


class ByScan(ByHand):
    def factor(self, data):
        theta = pm.Uniform("theta")
        shocks = pm.Normal("shock", dims="period")
        later = pytensor.scan(
            lambda shock, last, theta: theta * last + (1 - theta**2) ** 0.5 * shock,
            sequences=[shocks[1:]],
            outputs_info=[shocks[0]],
            non_sequences=[theta],
            return_updates=False,
        )
        return pm.Deterministic("factor", pt.concatenate([shocks[:1], later]), dims="period")


class ByLoop(ByHand):
    def factor(self, data):
        theta = pm.Uniform("theta")
        shocks = pm.Normal("shock", shape=data.sizes["period"])
        path = [shocks[0]]
        for t in range(1, data.sizes["period"]):
            path.append(theta * path[-1] + (1 - theta**2) ** 0.5 * shocks[t])
        return pm.Deterministic("factor", pt.stack(path))


class ByMatrix(ByHand):
    def factor(self, data):
        theta = pm.Uniform("theta")
        time = np.arange(data.sizes["period"])
        lags = time[:, None] - time
        scales = pt.switch(time == 0, 1, (1 - theta**2) ** 0.5)
        weights = theta ** np.abs(lags) * (lags >= 0) * scales
        return pm.Deterministic("factor", weights @ pm.Normal("shock", dims="period"))


class Break(ByHand):
    YEAR = 1991

    def rho(self, data):
        regimes = pm.Beta("regimes", 2, 10, shape=2)
        rho = regimes[(data["period"].values >= self.YEAR).astype(int)]
        return pm.Deterministic("rho", rho, dims="period")[:, None]


class Wandering(ByHand):
    def rho(self, data):
        first = pm.Normal.dist(-2.3, 0.7)
        walk = pm.GaussianRandomWalk("walk", sigma=0.2, init_dist=first, dims="period")
        return pm.Deterministic("rho", pm.math.sigmoid(walk), dims="period")[:, None]


class Overdispersed(ByHand):
    def observe(self, data, pd):
        size = pm.LogNormal("size", 5, 1.5, dims="bucket")
        obligors, defaults = data["obligors"].values, data["defaults"].values
        pm.BetaBinomial("defaults", pd * size, (1 - pd) * size, obligors, observed=defaults)


class BetaRegression(cb.Model):
    def build(self, data):
        with pm.Model(coords=self.coords(data)) as model:
            line = pm.Normal("level", -4, 1) + pm.Normal("effect") * data[self.covariates[0]].values
            size = pm.LogNormal("size", 5, 2)
            rates = data["default_rate"].values
            pm.Beta("default_rate", mu=pm.math.sigmoid(line), nu=size, observed=rates)
        return model


class WithLgd(cb.Model):
    def build(self, data):
        with pm.Model(coords=self.coords(data)) as model:
            mean, sd = pm.Normal("mean", -4, 1), pm.HalfNormal("sd")
            rate = pm.LogitNormal("default_rate", mean, sd, observed=data["default_rate"].values)
            line = pm.Normal("level") + pm.Normal("slope") * (pm.math.logit(rate) + 4)
            size = pm.LogNormal("size", 4, 1)
            pm.Beta("lgd", mu=pm.math.sigmoid(line), nu=size, observed=data["lgd"].values)
        return model
