"""A model of one's own: Vasicek's, with a Student-t factor. The data is simulated."""

import pymc as pm

import creditbayes as cb


class HeavyTails(cb.Model):
    def build(self, data):
        obligors, defaults = data["obligors"].values, data["defaults"].values
        with pm.Model(coords=self.coords(data)) as model:
            rho = pm.Beta("rho", 2, 10)
            threshold = pm.Normal("level", -2.3, 1) + pm.ZeroSumNormal("spread", dims="bucket")
            factor = pm.StudentT("factor", nu=4, sigma=0.5**0.5, dims="period")
            pd = pm.math.invprobit((threshold - rho**0.5 * factor[:, None]) / (1 - rho) ** 0.5)
            pm.Binomial("defaults", obligors, pd, observed=defaults, dims=("period", "bucket"))
        return model


data = cb.read("example:simulated_grades")
models = {"heavy": HeavyTails(), "normal": cb.SingleFactor()}
fits = {name: cb.fit(model, data, seed=1) for name, model in models.items()}
print(cb.compare(fits)[["elpd", "dse"]].round(1))
print(cb.predict_loss(fits["heavy"], lgd=0.45, seed=1).summary())
