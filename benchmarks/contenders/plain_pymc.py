"""The model as one would first write it in PyMC, sampled by nutpie with its defaults."""

import nutpie
import pymc as pm
from shapes import matrices


def prepare(table, ar1):
    defaults, obligors = matrices(table)
    periods, buckets = defaults.shape
    with pm.Model() as model:
        rho = pm.Uniform("rho")
        nu = pm.Normal("level", -2.3, 1) + pm.ZeroSumNormal("spread", 1, shape=buckets)
        pm.Deterministic("pd", pm.math.invprobit(nu))
        if ar1:
            theta = pm.Uniform("theta")
            noise = pm.math.sqrt(1 - theta**2)
            y = pm.AR("factor", theta, sigma=noise, init_dist=pm.Normal.dist(), shape=periods)
        else:
            y = pm.Normal("factor", shape=periods)
        probit = (nu - pm.math.sqrt(rho) * y[:, None]) / pm.math.sqrt(1 - rho)
        pm.Binomial("defaults", obligors, pm.math.invprobit(probit), observed=defaults)
    compiled = nutpie.compile_pymc_model(model)

    def run(seed):
        fit = nutpie.sample(compiled, chains=4, seed=seed, progress_bar=False)
        names = ["rho", "pd", "factor", *(["theta"] if ar1 else [])]
        return [fit.posterior[n].values for n in names], int(fit.sample_stats["diverging"].sum())

    return run
