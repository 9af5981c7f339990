"""The model in Stan, through stanli, with Stan's defaults."""

from pathlib import Path

import numpy as np
import stanli
from shapes import matrices

CODE = Path(__file__).with_name("model.stan").read_text()


def prepare(table, ar1):
    defaults, obligors = matrices(table)
    data = {"T": len(defaults), "B": defaults.shape[1], "ar1": int(ar1)}
    data |= {"defaults": defaults.ravel(), "obligors": obligors.ravel()}
    model = stanli.Model(stan_code=CODE, data=data, fast_math=True)

    def run(seed):
        # Stan's default range of starting points often gives Phi(...) = 1, and no start.
        fit = model.sample(chains=4, seed=seed, refresh=0, init_radius=0.5)
        names = ["rho", "pd", "factor", *(["theta"] if ar1 else [])]
        return [fit.draws(name) for name in names], int(np.sum(fit.divergences))

    return run
