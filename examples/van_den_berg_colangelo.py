"""van den Berg and Colangelo (2014): the asset correlation of a mortgage book, from six years.

Their Dutch data is not public and the paper prints no figure, so this book is simulated, with
rho 0.02. It shows why their prior on the PDs is not our default.
"""

import numpy as np
import pandas as pd

import creditbayes as cb

buckets, years = [f"bucket {b}" for b in range(1, 11)], range(2008, 2014)
cells = pd.MultiIndex.from_product([years, buckets], names=["period", "bucket"]).to_frame(False)
design = cells.assign(obligors=np.tile(np.geomspace(900_000, 30_000, 10).round(), 6), defaults=0)
truth = cb.fix(cb.SingleFactor(), design, rho=0.02, pd=np.geomspace(0.001, 0.1, 10))
data = cb.simulate(truth, seed=1)

for label, priors in {
    "our prior": {},
    "the paper's": {"pd": cb.Prior("Beta", alpha=1, beta=1)},
}.items():
    fit = cb.fit(cb.SingleFactor(priors=priors), data, seed=1)
    low, median, high = np.quantile(fit.posterior["rho"], [0.05, 0.5, 0.95])
    print(f"With {label}: rho {median:.3f} ({low:.3f} to {high:.3f}). True 0.02; Basel 0.15.")
    print(cb.diagnose(fit), end="\n\n")
